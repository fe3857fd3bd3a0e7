import type { BlockSize, CoapTransportOptions, GatewayEvent, GatewayOptions } from '../../entries/coap.js';
import type { PathOptions } from '../../entries/index.js';
import { openFileStore } from '../../entries/stores.js';
import { type CallWith, namesOf, type Options } from '../command.js';
import { datagramText } from '../views/traffic.js';
import { IDENTITY_OPTIONS, readIdentity, requireKey } from './keys.js';
import { KIDS_OPTION, REMEMBER_OPTION, readKids, readSending, SEND_OPTIONS, withKnown } from './send.js';
import { EXPLAIN_OPTION, FETCH_OPTION, readFetcher, readTrust, TRUST_OPTIONS } from './trust.js';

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
  ...FETCH_OPTION,
  ...KIDS_OPTION,
  ...REMEMBER_OPTION,
  ...EXPLAIN_OPTION,
  'allow-own-identity': { help: 'Accept a peer that holds our own key' },
  store: { value: 'DIR', help: 'Keep OSCORE contexts in DIR, so that they outlast this process' },
} satisfies Options;

export const SECURITY_NAMES = namesOf(SECURITY_OPTIONS);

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

/** Runs `work` with the options of a server or client, and closes their store afterwards. */
export async function withSecurity(
  call: CallWith<typeof SECURITY_OPTIONS>,
  onEvent: (event: GatewayEvent) => void,
  work: (options: GatewayOptions & PathOptions) => Promise<void>,
): Promise<void> {
  const { args, limits } = call;
  requireKey(call);
  args.required('chain');
  const sending = readSending(call);
  const fetch = await readFetcher(call);
  const { options, addTwins } = await readTrust(call);
  addTwins();
  const peers = { ...options, fetch, kids: await readKids(call), explain: args.has('explain') };
  const identity = { ...(await readIdentity(call)), ...sending };
  const directory = args.text('store');
  const store = directory === undefined ? undefined : await openFileStore(directory, { limits });
  try {
    const allowOwnIdentity = args.has('allow-own-identity');
    await withKnown(call, (known) => work({ ...peers, known, identity, store, onEvent, allowOwnIdentity }));
  } finally {
    await store?.close();
  }
}
