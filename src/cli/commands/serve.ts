import { once } from 'node:events';
import { realpath, stat } from 'node:fs/promises';
import { basename, dirname, isAbsolute, join, relative, resolve } from 'node:path';
import {
  type CoapHandler,
  createPlainServer,
  createServer,
  folderHandler,
  type ListenOptions,
  type PlainServer,
} from '../../entries/coap.js';
import type { CallWith, Options } from '../command.js';
import { defineCommand } from '../execute.js';
import { Failure, systemFailure, UsageError, verdictOf } from '../failure.js';
import {
  ANY_SECURITY_OPTIONS,
  readTransport,
  SECURITY_NAMES,
  TRANSPORT_OPTIONS,
  withAnySecurity,
} from '../options/gateway.js';
import { integer } from '../options/values.js';
import { eventText, pathText } from '../views/traffic.js';

const OPTIONS = {
  public: { value: 'DIR', help: 'A folder that anyone may read, such as chains for c5u' },
  host: { value: 'HOST', help: 'The address to listen on. Default: 127.0.0.1; :: opens it to the network' },
  port: { value: 'PORT', help: 'Default: 5683. With 0, a free one is taken' },
  ...ANY_SECURITY_OPTIONS,
  'verify-addresses': { help: 'Make every client prove its address with Echo (RFC 9175)' },
  ...TRANSPORT_OPTIONS,
} satisfies Options;

type Call = CallWith<typeof OPTIONS>;

/** The real path of what may not exist yet. */
async function locate(path: string): Promise<string> {
  const absolute = resolve(path);
  return realpath(absolute).catch(async () => join(await locate(dirname(absolute)), basename(absolute)));
}

async function checkFolder({ args }: Call, folder: string): Promise<void> {
  const stats = await stat(folder).catch((error) => Promise.reject(systemFailure(`serve ${folder}`, error)));
  if (!stats.isDirectory()) throw new Failure(`cannot serve ${folder}: it is not a directory`);
  const store = args.text('store');
  if (store !== undefined && (await isWithin(store, folder))) {
    throw new UsageError(`--store holds session keys, and must not be inside ${folder}`);
  }
}

async function isWithin(inner: string, outer: string): Promise<boolean> {
  const path = relative(await locate(outer), await locate(inner));
  return !isAbsolute(path) && path.split(/[/\\]/)[0] !== '..';
}

/** `c509 serve .` is an easy thing to type in the folder that holds the keys. */
async function filesOf(call: Call, folder: string, isPublic: boolean): Promise<CoapHandler> {
  const { inputs, terminal, limits } = call;
  await checkFolder(call, folder);
  const handler = folderHandler(folder, { limits });
  return async (request) => {
    const response = await handler(request);
    if (!(response?.payload instanceof Uint8Array)) return response;
    const { buffer, byteOffset, length } = response.payload;
    const content = Buffer.from(buffer, byteOffset, length);
    if (!inputs.isSecret(content) && !(isPublic && content.includes('PRIVATE KEY-----'))) return response;
    terminal.warn(`${pathText(request.path)} is withheld: it holds a private key or its passphrase`);
    return undefined;
  };
}

async function listen(
  { terminal }: Call,
  server: Pick<PlainServer, 'listen' | 'close'>,
  where: ListenOptions,
): Promise<void> {
  try {
    await terminal.untilStopped(async (stop) => {
      const { uri } = await server.listen(where);
      terminal.warn(`listening on ${uri}`);
      if (!stop.aborted) await once(stop, 'abort');
    });
  } finally {
    await server.close();
  }
}

export const command = defineCommand({
  synopsis: '[DIR --key KEY --chain CHAIN --trust ROOTS] [--public DIR]\n[--host 127.0.0.1] [--port 5683]',
  description:
    "Serves DIR's files over CoAP, only through OSCORE and only to peers that finished EDHOC, and the files of " +
    '--public to anyone. Hidden files and links that lead out of a folder are never served. ' +
    'It logs to stderr, and runs until Ctrl-C or SIGTERM.',
  operand: 'DIR',
  options: OPTIONS,
  examples: [
    'c509 serve files --key gateway.key --chain gateway.c509 --trust root.c509',
    'c509 serve --public chains --port 0',
  ],
  async run(call) {
    const { args, terminal } = call;
    const [folder, publicFolder] = [args.operand, args.text('public')];
    const where = { host: args.text('host'), port: args.parse('port', integer(0, 0xffff)) };
    const options = {
      ...readTransport(call),
      verifyAddresses: args.has('verify-addresses'),
      onError: (error: unknown) => terminal.warn(`error: ${verdictOf(error, ['limit']).message}`),
    };
    const publicHandler = publicFolder === undefined ? undefined : await filesOf(call, publicFolder, true);
    if (folder === undefined) {
      if (publicHandler === undefined) throw new UsageError('nothing to serve: give DIR, --public DIR, or both');
      args.forbid(SECURITY_NAMES, 'needs DIR, the folder to protect');
      const handler: CoapHandler = async (request) => {
        const began = performance.now();
        const response = await publicHandler(request);
        const duration = performance.now() - began;
        const code = response === undefined ? '4.04' : (response.code ?? '2.05');
        const { remote, method, path } = request;
        terminal.note(eventText({ type: 'response', remote, method, path, code, peer: undefined, duration }));
        return response;
      };
      return listen(call, createPlainServer({ ...options, handler }), where);
    }

    if (publicFolder !== undefined && (await isWithin(folder, publicFolder))) {
      throw new UsageError(`${folder} is inside the --public folder, so anyone could read it`);
    }
    const files = await filesOf(call, folder, false);
    await withAnySecurity(
      call,
      (event) => terminal.note(eventText(event)),
      async (security) => {
        const handler: CoapHandler = async (request) => (await files(request)) ?? publicHandler?.(request);
        await listen(call, createServer({ ...security, ...options, handler, publicHandler }), where);
      },
    );
  },
});
