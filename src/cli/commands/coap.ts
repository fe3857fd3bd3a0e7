import {
  type CoapRequestOptions,
  type CoapResponse,
  createClient,
  createPlainClient,
  describeCode,
  describeOption,
  type PlainClient,
} from '../../entries/coap.js';
import { CoseC509Error } from '../../entries/index.js';
import type { CallWith, Options } from '../command.js';
import { defineCommand } from '../execute.js';
import { ExitCode, Failure, quote, ReaderLeft, UsageError } from '../failure.js';
import { OUTPUT_OPTIONS, Output } from '../io/output.js';
import {
  ANY_SECURITY_OPTIONS,
  readTransport,
  SECURITY_NAMES,
  TRANSPORT_OPTIONS,
  withAnySecurity,
} from '../options/gateway.js';
import { integer, seconds } from '../options/values.js';
import { count, isText, startOfText } from '../views/text.js';
import { eventText, progressText, remoteText } from '../views/traffic.js';

const METHODS = ['GET', 'POST', 'PUT', 'DELETE', 'FETCH', 'PATCH', 'iPATCH'] as const;

const OPTIONS = {
  method: {
    short: 'm',
    value: 'METHOD',
    help: 'GET (default), POST (default with data), PUT, DELETE, FETCH, PATCH or iPATCH',
  },
  data: { short: 'd', value: 'TEXT', help: "The request's payload" },
  'data-file': { short: 'f', value: 'FILE', input: true, help: 'The payload from a file, byte for byte' },
  'content-format': { value: 'N', help: "The payload's Content-Format, such as 0 for text or 60 for CBOR" },
  accept: { value: 'N', help: 'The Content-Format to ask for' },
  observe: { help: 'Print each new state of the resource, until Ctrl-C' },
  timeout: { value: 'SECONDS', help: 'The time for the whole request. Default: 25 for the first answer' },
  ...TRANSPORT_OPTIONS,
  ...OUTPUT_OPTIONS,
  ...ANY_SECURITY_OPTIONS,
  flow: { choices: ['forward', 'reverse'], help: 'Who starts EDHOC: the client (default), or the server' },
  'no-combined': { help: 'Finish EDHOC before the request, for servers without RFC 9668' },
} as const satisfies Options;

type Call = CallWith<typeof OPTIONS>;

/** Milliseconds between two updates of the progress line. */
const PROGRESS_INTERVAL = 100;
/** Milliseconds for a first sign of life. It allows four transmissions; a wrong address is likelier than a fifth's success. */
const FIRST_ANSWER = 25_000;
/** The CoAP option of a combined request (RFC 9668). */
const EDHOC_OPTION = 21;

async function readRequest({ args, inputs, terminal }: Call): Promise<CoapRequestOptions> {
  args.atMostOne('data', 'data-file');
  args.atMostOne('observe', 'output');
  const hasData = args.has('data') || args.has('data-file');
  const method = args.choice('method', METHODS) ?? (hasData ? 'POST' : 'GET');
  if (method !== 'GET' && method !== 'FETCH') args.forbid(['observe'], 'needs GET or FETCH');
  const path = args.text('data-file');
  let shown = 0;
  return {
    method,
    contentFormat: args.parse('content-format', integer(0, 0xffff)),
    accept: args.parse('accept', integer(0, 0xffff)),
    timeout: args.parse('timeout', seconds),
    payload: path === undefined ? args.text('data') : (await inputs.read(path, 'bodyBytes')).bytes,
    onProgress(progress) {
      if (Date.now() - shown < PROGRESS_INTERVAL) return;
      shown = Date.now();
      terminal.status(progressText(progress));
    },
  };
}

/** The payload of a successful response. That of an error is a diagnostic, and never goes to the output. */
function payloadOf(
  { args, terminal }: Call,
  { ok, code, payload, options }: CoapResponse,
  isPlain: boolean,
): Uint8Array {
  const details = [...options.map(describeOption), count(payload.length, 'byte')];
  if (args.has('verbose')) terminal.warn(`Response ${describeCode(code)}: ${details.join(', ')}`);
  else if (ok && payload.length === 0) terminal.note(describeCode(code));
  if (ok) return payload;
  const diagnostic = startOfText(payload)?.slice(0, 200);
  const advice = isPlain && code === '4.01' ? '; to authenticate, give --key, --chain and --trust' : '';
  throw new Failure(`the server answered ${describeCode(code)}${diagnostic ? `: ${quote(diagnostic)}` : ''}${advice}`);
}

export const command = defineCommand({
  synopsis: 'URI [-m METHOD] [--key KEY --chain CHAIN --trust ROOTS]',
  description:
    'Sends a CoAP request, and prints the payload of a successful response. With a key it runs EDHOC first, and ' +
    'protects the request with OSCORE. Without --name, any certificate below the anchors may be the server.',
  operand: 'URI',
  options: OPTIONS,
  examples: [
    'c509 coap coap://127.0.0.1/device.c509 -o fetched.c509',
    "c509 coap coap://127.0.0.1/hello.txt --key device.key --chain device.c509\n--trust root.c509 --name 'CN=gateway' -v",
    "c509 coap coap://127.0.0.1/lamp -m PUT -d 'on'",
  ],
  async run(call) {
    const { args, terminal } = call;
    const uri = args.requiredOperand();
    if (!/^coap:\/\//i.test(uri)) throw new UsageError(`the URI must start with coap://, not ${quote(uri)}`);
    const isPlain = ![...SECURITY_NAMES, 'flow' as const, 'no-combined' as const].some((name) => args.has(name));
    let isHeard = false;
    let wasCombined = false;
    const transport = readTransport(call, ({ direction, retransmission, remote, options }) => {
      if (direction === 'sent') wasCombined ||= options.some(({ number }) => number === EDHOC_OPTION);
      isHeard ||= direction === 'received';
      if (retransmission) terminal.status(`No answer from ${remoteText(remote)} yet; sending again`);
    });
    const request = await readRequest(call);
    const output = await Output.open(call);
    let body: Uint8Array | undefined;

    async function observe(client: PlainClient, signal: AbortSignal): Promise<void> {
      for await (const response of client.observe(uri, { ...request, signal })) {
        const state = payloadOf(call, response, isPlain);
        // States of text must not run together in a pipe.
        const needsEnd = isText(state) && state.at(-1) !== 0x0a;
        await output.write({ untrusted: needsEnd ? Buffer.concat([state, Buffer.from('\n')]) : state });
      }
    }

    async function send(client: PlainClient): Promise<void> {
      const silence = new AbortController();
      const timer = setTimeout(() => {
        if (isHeard || args.has('timeout')) return;
        silence.abort(new CoseC509Error('timeout', `no answer within ${FIRST_ANSWER / 1000} seconds`));
      }, FIRST_ANSWER);
      try {
        await terminal.untilStopped(async (stop) => {
          const signal = AbortSignal.any([stop, silence.signal]);
          if (args.has('observe')) return observe(client, signal);
          const response = await client.request(uri, { ...request, signal });
          terminal.status('');
          body = payloadOf(call, response, isPlain);
        });
      } catch (error) {
        // An observation has no end of its own, so its reader may end it.
        if (error instanceof ReaderLeft) return;
        if (!(error instanceof CoseC509Error)) throw error;
        // A safe request has been tried sequentially by now. For another, no later run would remember to.
        if (
          error.code === 'edhoc-peer-error' &&
          wasCombined &&
          request.method !== 'GET' &&
          request.method !== 'FETCH'
        ) {
          const advice = 'it refused this device, and its log says why, or it lacks RFC 9668 and needs --no-combined';
          throw new CoseC509Error(error.code, `${error.message}; ${advice}`);
        }
        if (error.code !== 'aborted') throw error;
        if (!args.has('observe')) throw new Failure('interrupted', ExitCode.interrupted);
      } finally {
        clearTimeout(timer);
        terminal.status('');
        await client.close();
      }
    }

    const handshake = { flow: args.choice('flow', OPTIONS.flow.choices), combined: !args.has('no-combined') };
    if (isPlain) await send(createPlainClient(transport));
    else
      await withAnySecurity(
        call,
        (event) => args.has('verbose') && terminal.warn(eventText(event)),
        async (security) => {
          // The keys have been read by now. A request must not have its effect if its answer would replace one.
          await Output.open(call);
          await send(createClient({ ...security, ...transport, ...handshake }));
        },
      );
    // Last of all, since closing the client or its store can still fail.
    if (body !== undefined) await output.write({ untrusted: body });
  },
});
