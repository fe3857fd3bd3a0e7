import { existsSync, readFileSync } from 'node:fs';
import { type Client, createClient } from '../../entries/coap.js';
import { EnrolmentError, type EnrolOptions, enrol, keepRenewed, renew } from '../../entries/est.js';
import {
  CoseC509Error,
  type Identity,
  importPrivateKey,
  KEY_ALGORITHMS,
  type PrivateKey,
} from '../../entries/index.js';
import type { CallWith, Options } from '../command.js';
import { defineCommand } from '../execute.js';
import { ExitCode, Failure, quote, UsageError, verdictOf } from '../failure.js';
import { ENCODING_OPTION, openEncoded } from '../io/encoded.js';
import { holdsDer, isFile, type KeyAlgorithm, NextKey } from '../io/next-key.js';
import { asOnlyWriter } from '../io/only-writer.js';
import { OUTPUT_OPTIONS, Output } from '../io/output.js';
import { certificatesFile, type Target } from '../options/format.js';
import { readTransport, SECURITY_OPTIONS, TRANSPORT_OPTIONS, withSecurity } from '../options/gateway.js';
import { needsPassphrase, passphraseNames, readPrivateKey } from '../options/keys.js';
import { seconds, time } from '../options/values.js';
import { isoTime } from '../views/text.js';
import { eventText } from '../views/traffic.js';

const OPTIONS = {
  renew: { help: 'Renew the certificate in --chain. Without this, it is the factory certificate to enrol with' },
  daemon: { help: 'Keep running, and renew at two thirds of each lifetime' },
  'new-key': { value: 'KEY', input: true, help: 'The key to certify, which is made if it is missing. Default: --key' },
  rekey: { help: 'Renew with a new key, which replaces --key together with the chain' },
  alg: { value: 'NAME', help: 'The algorithm of a key that is made, as for keygen. Default: that of --key' },
  usage: { choices: ['signing', 'key-agreement'], help: 'What the key is for. Default: signing, or as before' },
  subject: {
    value: 'NAME',
    help: "The subject to enrol under, or '' to leave it to the server. Default: that of --chain",
  },
  to: { choices: ['c509', 'der', 'pem'], help: 'C509 (default), or X.509 as DER or PEM. A renewal keeps its format' },
  ...ENCODING_OPTION,
  ...OUTPUT_OPTIONS,
  output: { short: 'o', value: 'CHAIN', help: 'Write the new chain to this file instead of stdout' },
  'at-least': { value: 'TIME', help: 'For a device without a clock: it is no earlier than this' },
  timeout: { value: 'SECONDS', help: 'The time for one try. Default: 30' },
  ...TRANSPORT_OPTIONS,
  ...SECURITY_OPTIONS,
} as const satisfies Options;

type Call = CallWith<typeof OPTIONS>;

const DEFAULT_TIMEOUT = 30_000;
const NO_ANSWER = ['timeout', 'network-failed', 'transfer-failed', 'aborted'];

/** Whether the server may have issued a certificate that we have not stored. */
function isInDoubt(error: unknown): boolean {
  if (error instanceof EnrolmentError) return error.responseCode.startsWith('5');
  return error instanceof CoseC509Error ? NO_ANSWER.includes(error.code) : !(error instanceof TypeError);
}

function checkFlags({ args }: Call): void {
  args.atMostOne('new-key', 'rekey');
  if (args.has('renew')) args.forbid(['subject'], 'is for a first enrolment: a renewal keeps its subject');
  else args.forbid(['daemon', 'rekey'], 'needs --renew');
  if (!args.has('new-key') && !args.has('rekey')) args.forbid(['alg'], 'needs --new-key or --rekey');
  if ([undefined, '-'].includes(args.text('output'))) args.forbid(['daemon', 'rekey'], 'needs -o CHAIN');
}

/** A key can be replaced only together with the file that has its certificate, and must not lose its passphrase. */
async function checkRekey(call: Call, output: Output): Promise<void> {
  const { args, limits } = call;
  const [key, chain = '-'] = [args.required('key'), ...args.all('chain')];
  if (!isFile(key)) throw new UsageError('--rekey needs --key to be a file');
  if (!isFile(chain) || !output.collidesWith(Output.owned(call, chain, false))) {
    throw new UsageError('--rekey needs -o to name the file of --chain, which would be left without its key');
  }
  if (passphraseNames('').some((name) => args.has(name))) return;
  if (await importPrivateKey(readFileSync(key), { limits }).then(() => false, needsPassphrase)) {
    throw new UsageError('--rekey needs --passphrase-file or --passphrase-env, to encrypt the new key too');
  }
}

function targetOf({ args }: Call, { chain }: Identity): Target {
  const given = args.choice('to', OPTIONS.to.choices);
  if (given !== undefined || !args.has('renew') || chain[0]?.format !== 'x509') return given ?? 'c509';
  return holdsDer(args.all('chain')[0] ?? '-') ? 'der' : 'pem';
}

function algorithmOf({ args }: Call, { publicKey }: PrivateKey): KeyAlgorithm {
  const same = KEY_ALGORITHMS.find((name) => name === publicKey.type);
  return args.choice('alg', KEY_ALGORITHMS) ?? same ?? 'ES256';
}

/** The files that take each new identity. */
interface Files {
  readonly format: 'c509' | 'x509';
  /** The key to certify next, unless it is the current one. */
  nextKey(current: PrivateKey): Promise<PrivateKey>;
  save(identity: Identity): Promise<void>;
  /** No certificate has come of the key that was made. */
  abandon(): void;
}

async function openFiles(call: Call, identity: Identity, chosen: PrivateKey | undefined): Promise<Files> {
  const { args, terminal, limits } = call;
  const isRekey = args.has('rekey');
  const keyPath = isRekey ? args.text('key') : args.text('new-key');
  const to = targetOf(call, identity);
  // The keys have been read by now, so this refuses to write over one of them.
  const { output, encode } = await openEncoded(call, to !== 'pem');
  let next = keyPath === undefined || chosen ? undefined : new NextKey(call, keyPath);
  if (next && !isRekey && (await Output.open(call, keyPath)).collidesWith(output)) {
    throw new UsageError('--new-key and -o must name different files');
  }
  const wasWaiting = next?.isWaiting;
  let [key, replaces] = [chosen, args.has('force')];
  return {
    format: to === 'c509' ? 'c509' : 'x509',
    nextKey: async (current) => (next ? next.make(algorithmOf(call, current)) : (key ?? current)),
    async save(issued) {
      const content = encode(certificatesFile(issued.chain, to, limits));
      const chain = { output: output.path === undefined ? output : Output.owned(call, output.path, replaces), content };
      // Killed between the two, a new file's key only lacks its chain. A replaced key is finished by `recover`.
      const deliveries = !next ? [chain] : isRekey ? [chain, next.delivery(true)] : [next.delivery(false), chain];
      await Output.writeTogether(call, deliveries, { goesOn: args.has('daemon') });
      next?.discard();
      [key, replaces, next] = [issued.key, true, isRekey ? next : undefined];
      for (const { subject, notAfter } of issued.chain.slice(0, 1)) {
        terminal.note(`${args.has('renew') ? 'Renewed' : 'Enrolled as'} ${subject}, valid until ${isoTime(notAfter)}`);
      }
    },
    abandon: () => wasWaiting || next?.discard(),
  };
}

interface Run {
  readonly client: Client;
  readonly uri: string;
  readonly key: PrivateKey;
  readonly files: Files;
  readonly options: EnrolOptions;
}

function keepGoing({ terminal }: Call, { client, uri, key, files, options }: Run): Promise<void> {
  return keepRenewed(client, uri, {
    ...options,
    newKey: () => files.nextKey(key),
    save: files.save,
    onError: (error, retryIn) =>
      terminal.warn(`Not renewed: ${verdictOf(error, []).message}. The next try is in ${Math.ceil(retryIn / 1000)} s`),
  });
}

async function once(
  { args }: Call,
  { client, uri, key, files, options }: Run,
  wasHeard: () => boolean,
): Promise<Identity> {
  try {
    return await (args.has('renew') ? renew : enrol)(client, uri, { ...options, key: await files.nextKey(key) });
  } catch (error) {
    if (!wasHeard() || !isInDoubt(error)) files.abandon();
    if (error instanceof CoseC509Error && error.code === 'aborted')
      throw new Failure('interrupted', ExitCode.interrupted);
    throw error;
  }
}

async function obtain(call: Call, uri: string): Promise<void> {
  const { args, terminal } = call;
  const atLeast = args.parse('at-least', time);
  const demands = {
    subject: args.text('subject'),
    usage: args.choice('usage', OPTIONS.usage.choices),
    timeout: args.parse('timeout', seconds) ?? DEFAULT_TIMEOUT,
  };
  let isHeard = false;
  const transport = readTransport(call, ({ direction }) => {
    isHeard ||= direction === 'received';
  });
  const [keyPath, newKeyPath] = [args.text('key'), args.text('new-key')];
  if (keyPath !== undefined) await new NextKey(call, keyPath).recover(args.all('chain')[0]);
  if (newKeyPath !== undefined) await new NextKey(call, newKeyPath).recover(undefined);
  const output = await Output.open(call);
  if (args.has('rekey')) await checkRekey(call, output);
  let finish: (() => Promise<void>) | undefined;

  const onEvent: Parameters<typeof withSecurity>[1] = (event) => args.has('verbose') && terminal.warn(eventText(event));
  await withSecurity(call, onEvent, async (security) => {
    const [given] = [security.identity].flat();
    if (given === undefined) throw new UsageError('--key is missing');
    const exists = newKeyPath !== undefined && (newKeyPath === '-' || existsSync(newKeyPath));
    const chosen = exists ? await readPrivateKey(call, newKeyPath, '') : undefined;
    // After a renewal in place, the same command line finds the chain under the new key.
    const identity = chosen && given.chain[0]?.publicKey.equals(chosen.publicKey) ? { ...given, key: chosen } : given;
    const files = await openFiles(call, identity, chosen);
    const client = createClient({ ...security, ...transport, identity, time: atLeast && { atLeast } });
    try {
      await terminal.untilStopped(async (signal) => {
        const run = { client, uri, key: identity.key, files, options: { ...demands, format: files.format, signal } };
        if (args.has('daemon')) return keepGoing(call, run);
        const issued = await once(call, run, () => isHeard);
        finish = () => files.save(issued);
      });
    } finally {
      await client.close();
    }
  });
  // Last of all, since closing the client or its store can still fail.
  await finish?.();
}

export const command = defineCommand({
  synopsis: 'URI --key KEY --chain CHAIN --trust ROOTS [--renew] -o CHAIN',
  description:
    'Obtains or renews a certificate by EST over OSCORE. Nothing is written until it is known to be for the key and ' +
    'name, and to lead to --trust. Without --name, any certificate below the anchors may be the server.',
  operand: 'URI',
  options: OPTIONS,
  examples: [
    "c509 enrol coap://127.0.0.1 --key factory.key --chain factory.c509\n--trust root.c509 --name 'CN=gateway' --new-key device.key -o device.c509",
    'c509 enrol coap://127.0.0.1 --key device.key --chain device.c509\n--trust root.c509 --renew --daemon -o device.c509 --force',
  ],
  async run(call) {
    const uri = call.args.requiredOperand();
    if (!/^coap:\/\//i.test(uri)) throw new UsageError(`the URI must start with coap://, not ${quote(uri)}`);
    checkFlags(call);
    // Beside another run, one's chain could end up with the other's key.
    await asOnlyWriter(call.args.text('output'), () => obtain(call, uri));
  },
});
