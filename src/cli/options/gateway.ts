import type {
  BlockSize,
  CcsServerOptions,
  CoapTransportOptions,
  GatewayEvent,
  GatewayOptions,
  GatewayPeer,
} from '../../entries/coap.js';
import type { EdhocIdentity } from '../../entries/edhoc.js';
import type { PathOptions } from '../../entries/index.js';
import { openFileStore } from '../../entries/stores.js';
import { type CallWith, namesOf, type Options } from '../command.js';
import { UsageError } from '../failure.js';
import { datagramText } from '../views/traffic.js';
import { C509_CREDENTIAL_OPTION, CCS_OPTIONS, readC509Credential, readCcs, readTrustedCcs } from './ccs.js';
import { IDENTITY_OPTIONS, readIdentity, readOwnKey, requireKey } from './keys.js';
import { KIDS_OPTION, REMEMBER_OPTION, readKids, readSending, SEND_OPTIONS, withKnown } from './send.js';
import { EXPLAIN_OPTION, FETCH_OPTION, readFetcher, readTrust, TRUST_OPTIONS } from './trust.js';
import { hexBytes } from './values.js';

const BLOCK_SIZES: readonly BlockSize[] = [16, 32, 64, 128, 256, 512, 1024];

export const TRANSPORT_OPTIONS = {
  'block-size': { value: 'BYTES', help: 'The largest block: a power of two from 16 to 1024 (default)' },
  verbose: { short: 'v', help: 'Show every datagram' },
} satisfies Options;

/** Any one of these asks for EDHOC and OSCORE, so a forgotten one is an error and never a plain request. */
export const SECURITY_OPTIONS = {
  ...IDENTITY_OPTIONS,
  ...TRUST_OPTIONS,
  ...SEND_OPTIONS,
  ...C509_CREDENTIAL_OPTION,
  ...FETCH_OPTION,
  ...KIDS_OPTION,
  ...REMEMBER_OPTION,
  ...EXPLAIN_OPTION,
  'allow-own-identity': { help: 'Accept a peer that holds our own key' },
  store: { value: 'DIR', help: 'Keep OSCORE contexts in DIR, so that they outlast this process' },
} satisfies Options;

/** The same, where either side may have a raw public key. */
export const ANY_SECURITY_OPTIONS = {
  ...SECURITY_OPTIONS,
  ...CCS_OPTIONS,
  send: {
    choices: [...SEND_OPTIONS.send.choices, 'ccs'],
    help: 'Send the chain (default), the same as a bag, or only a reference. A CCS goes by its kid, or whole with ccs',
  },
} satisfies Options;

export const SECURITY_NAMES = namesOf(ANY_SECURITY_OPTIONS);

export function readTransport(
  { args, terminal, limits }: CallWith<typeof TRANSPORT_OPTIONS>,
  onDatagram?: CoapTransportOptions['onDatagram'],
): CoapTransportOptions {
  const size = args.choice('block-size', BLOCK_SIZES.map(String));
  return {
    limits,
    blockSize: BLOCK_SIZES.find((known) => String(known) === size),
    onDatagram(event) {
      if (args.has('verbose')) terminal.warn(datagramText(event));
      onDatagram?.(event);
    },
  };
}

type SecurityCall = CallWith<typeof ANY_SECURITY_OPTIONS>;

/** Without `--chain`, `--send` and `--kid` are about the CCS. */
async function readIdentities(call: SecurityCall): Promise<EdhocIdentity[]> {
  const { args } = call;
  const path = args.text('ccs');
  const sendsCcs = path !== undefined && args.text('send')?.toLowerCase() === 'ccs';
  if (args.has('chain')) {
    if (sendsCcs) args.forbid(['uri', 'kid'], 'does not go with --send ccs');
    const sending = sendsCcs ? {} : readSending(call);
    const certified = { ...(await readIdentity(call)), ...sending };
    if (path === undefined) return [certified];
    return [certified, { key: certified.key, ccs: await readCcs(call, path), send: sendsCcs ? 'ccs' : undefined }];
  }
  args.forbid(['uri'], 'needs --chain');
  const send = args.choice('send', ['kid', 'ccs']);
  const ccs = await readCcs(call, args.required('ccs'), args.parse('kid', hexBytes));
  if (send === 'kid' && ccs.kid === undefined) throw new UsageError('--send kid needs --kid, since the CCS holds none');
  return [{ key: await readOwnKey(call), ccs, send }];
}

async function readAnchors(call: CallWith<typeof TRUST_OPTIONS>): Promise<PathOptions> {
  const { options, addTwins } = await readTrust(call);
  addTwins();
  return options;
}

async function readPathOptions(call: SecurityCall): Promise<Partial<PathOptions>> {
  const { args, limits } = call;
  if (args.has('trust-ccs')) {
    const requiresStatus = args.choice('revocation', TRUST_OPTIONS.revocation.choices) === 'require';
    const demands = [
      'name',
      'eku',
      'explicit-eku',
      'policy',
      ...(requiresStatus ? ['revocation' as const] : []),
    ] as const;
    args.forbid(demands, 'is met only by a certificate, so a peer of --trust-ccs would skip it');
    if (!args.has('trust') && !args.has('pin')) {
      args.forbid(['crl', 'known', 'known-kid', 'remember', 'allow-fetch'], 'is for certificates, and needs --trust');
      return { limits };
    }
  }
  return readAnchors(call);
}

type OnEvent = (event: GatewayEvent<GatewayPeer>) => void;
type Shared = Omit<CcsServerOptions, 'handler' | 'identity' | 'trust' | 'trustedCcs'>;

async function withCredentials<Credentials extends object>(
  call: CallWith<typeof SECURITY_OPTIONS>,
  onEvent: OnEvent,
  read: () => Promise<Credentials>,
  work: (options: Shared & Credentials) => Promise<void>,
): Promise<void> {
  const { args, limits } = call;
  const shared: Shared = {
    c509Credential: readC509Credential(call),
    fetch: await readFetcher(call),
    kids: await readKids(call),
    explain: args.has('explain'),
    allowOwnIdentity: args.has('allow-own-identity'),
    onEvent,
  };
  const credentials = await read();
  const directory = args.text('store');
  const store = directory === undefined ? undefined : await openFileStore(directory, { limits });
  try {
    await withKnown(call, (known) => work({ ...shared, known, store, ...credentials }));
  } finally {
    await store?.close();
  }
}

/** Runs `work` with the options of a server or client, and closes their store afterwards. */
export function withSecurity(
  call: CallWith<typeof SECURITY_OPTIONS>,
  onEvent: OnEvent,
  work: (options: GatewayOptions & PathOptions) => Promise<void>,
): Promise<void> {
  requireKey(call);
  call.args.required('chain');
  const sending = readSending(call);
  const read = async () => ({ ...(await readAnchors(call)), identity: { ...(await readIdentity(call)), ...sending } });
  return withCredentials(call, onEvent, read, work);
}

/** The same, where either side may have a raw public key. */
export function withAnySecurity(
  call: SecurityCall,
  onEvent: OnEvent,
  work: (options: Omit<CcsServerOptions, 'handler'>) => Promise<void>,
): Promise<void> {
  requireKey(call);
  // Mistakes in these are reported before any file is read.
  if (!call.args.has('ccs')) {
    call.args.required('chain');
    readSending(call);
  }
  const read = async () => ({
    ...(await readPathOptions(call)),
    trustedCcs: await readTrustedCcs(call),
    identity: await readIdentities(call),
  });
  return withCredentials(call, onEvent, read, work);
}
