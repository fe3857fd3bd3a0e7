import { once } from 'node:events';
import { mkdirSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { createServer, request as httpRequest } from 'node:http';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import { onTestFinished } from 'vitest';
import { createClient } from '../../src/entries/coap.js';
import { createTrustStore, encodeCertificates, exportPrivateKey } from '../../src/entries/index.js';
import { startService } from '../../src/entries/service.js';
import { createPki } from '../helpers/pki.js';

export const TOKEN = 'the-long-admin-token';
export const pki = await createPki();
export const gateway = await pki.issue({ subject: 'CN=gateway' });
const gatewayKey = await exportPrivateKey(gateway.key);

export const BASE = {
  listen: { port: 0 },
  identity: { key: 'gateway.key', chain: 'gateway.c509' },
  trust: { anchors: ['root.c509'] },
  admin: { port: 0, tokenFile: 'admin.token' },
  rateLimit: { rate: 100_000 },
  drainTimeout: '200ms',
};

export const textOf = ({ payload }) => Buffer.from(payload).toString();
export const option = (number, value) => ({ number, value: Buffer.from(value) });

/** A folder with the files that `BASE` names. */
export function site(files = {}) {
  const directory = mkdtempSync(join(tmpdir(), 'c509-service-'));
  onTestFinished(() => rmSync(directory, { recursive: true }));
  const write = (name, content) => {
    mkdirSync(dirname(join(directory, name)), { recursive: true });
    writeFileSync(join(directory, name), content);
    return join(directory, name);
  };
  const basics = {
    'gateway.key': gatewayKey,
    'gateway.c509': encodeCertificates(gateway.chain),
    'root.c509': encodeCertificates(pki.anchors),
    'admin.token': `${TOKEN}\r\n`,
  };
  for (const [name, content] of Object.entries({ ...basics, ...files })) write(name, content);
  return { directory, write };
}

/** An HTTP server on loopback that keeps what it was asked. */
export async function backend(answer = (_, response) => response.end('ok'), create = createServer) {
  const seen = [];
  const server = create(async (request, response) => {
    const body = Buffer.concat(await request.toArray()).toString();
    const { method, url, headers, socket } = request;
    seen.push({ method, url, headers, body, port: socket.remotePort });
    answer(request, response);
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const close = () => server.close().closeAllConnections();
  onTestFinished(close);
  return { seen, close, url: `http://127.0.0.1:${server.address().port}` };
}

/** Starts a service on `BASE` and these settings. */
export async function run(settings, where = site(), env = {}) {
  let written = '';
  const log = { write: (text) => (written += text) };
  const service = await startService({ ...BASE, ...settings }, { directory: where.directory, env, log });
  onTestFinished(() => service.close());
  return {
    ...service,
    ...where,
    reload: (changes) => service.reload({ ...BASE, ...settings, ...changes }),
    logged: () => written,
    events: () => written.split('\n').filter(Boolean).map(JSON.parse),

    /** A device. `ask` takes a path. */
    device(identity = pki.device, options = {}) {
      const client = createClient({ identity, trust: createTrustStore({ anchors: pki.anchors }), ...options });
      onTestFinished(() => client.close());
      return { client, ask: (path, init) => client.request(service.uri + path, init) };
    },

    /** The path is sent as it is, which `fetch` would not do. */
    async admin(path, { method, headers, body, token = TOKEN } = {}) {
      const all = { ...(token && { authorization: `Bearer ${token}` }), ...headers };
      const sent = httpRequest(service.adminUri, { path, method, headers: all, agent: false }).end(body);
      const [response] = await once(sent, 'response');
      const text = Buffer.concat(await response.toArray()).toString();
      const { statusCode: status, statusMessage: reason } = response;
      return { status, reason, headers: response.headers, text, json: () => JSON.parse(text) };
    },
  };
}
