import type { Certificate } from '../certificate/index.js';
import type { CoapTransportOptions } from '../coap/settings.js';
import type { Ccs, CcsQuery } from '../edhoc/ccs.js';
import type { EdhocIdentity } from '../edhoc/credential.js';
import type { EadItem } from '../edhoc/ead.js';
import type {
  HandshakeInfo,
  InitiatorOptions,
  ResponderOptions,
  UnverifiedMessage,
  VerifiedMessage,
} from '../edhoc/options.js';
import { EDHOC_ADVICE, EDHOC_DEMANDS, EDHOC_OPTIONS } from '../edhoc/own-options.js';
import type { Identity } from '../headers/index.js';
import type { KidEntry } from '../headers/kid.js';
import type { ContextStore } from '../oscore/store.js';
import type { RevocationContext, RevocationStatus, TrustStore } from '../path/index.js';
import { assertObject } from '../support/arguments.js';
import { optionNames, type Vocabulary } from '../support/option-names.js';
import type { HookCall } from './deadlines.js';
import type { GatewayEvent } from './events.js';
import type { CcsCoapPeer, CoapPeer } from './peer.js';

/** What the gateway decides itself, or what would let in a peer that it could not validate again later. */
export const RESERVED = [
  'connectionId',
  'method',
  'onUnverified',
  'peerSuites',
  'signal',
  'unsafeForTracesOnly',
] as const;

type Hook<Argument, Result> = (argument: Argument, call?: HookCall) => Result | Promise<Result>;
type EadOption<Received> = readonly EadItem[] | Hook<Received, readonly EadItem[]>;

/** The hooks of EDHOC and of `validatePath`. Here each also gets a signal, which is aborted at its deadline. */
interface GatewayHooks<Peer = CoapPeer> {
  /**
   * The last word on a peer that has passed every other check. Only `true` lets it in. It is asked again, without a
   * `message`, whenever the peer of a context is validated again.
   */
  readonly authorize?: (peer: Peer, message?: VerifiedMessage, call?: HookCall) => boolean | Promise<boolean>;
  /** Asked after the CRLs, in a handshake and whenever the peer of a context is validated again. */
  readonly checkRevocation?: (
    certificate: Certificate,
    context: RevocationContext & Partial<HookCall>,
  ) => RevocationStatus | Promise<RevocationStatus>;
  /** The chains that a `kid` can name. A `Map` is read at each handshake. */
  readonly kids?: ReadonlyMap<Uint8Array, KidEntry> | Hook<Uint8Array, KidEntry>;
  /** EAD_1, which travels in the clear. */
  readonly ead1?: EadOption<Omit<HandshakeInfo, 'gY'>>;
  /** EAD_2, which anyone who sends a message_1 can read. */
  readonly ead2?: EadOption<UnverifiedMessage>;
  /** EAD_3, which only the authenticated Responder can read. */
  readonly ead3?: EadOption<VerifiedMessage>;
  /** EAD_4. It needs `message4`. */
  readonly ead4?: EadOption<VerifiedMessage>;
}

/** The options of both `createServer` and `createClient`. Those of `validatePath` and of EDHOC apply too. */
export interface GatewayOptions<Peer = CoapPeer>
  extends Omit<
      InitiatorOptions & ResponderOptions,
      (typeof RESERVED)[number] | keyof GatewayHooks | 'name' | 'trustedCcs'
    >,
    GatewayHooks<Peer>,
    CoapTransportOptions {
  /** Who we are. Of several, the first whose key fits the method and cipher suite is used. */
  readonly identity: Identity | readonly Identity[];
  /** The anchors that a peer's certificate must lead to. */
  readonly trust: TrustStore;
  /** Where contexts live. It stays open after `close`. Default: memory. */
  readonly store?: ContextStore;
  /** The path of the server's EDHOC resource. Default `'/.well-known/edhoc'`. */
  readonly edhocPath?: string;
  /**
   * Milliseconds for one call to the store, and for the hooks and keys of one handshake message or revalidation.
   * Default: `limits.exchangeLifetime`.
   */
  readonly hookTimeout?: number;
  /** Hears what happens, for logs and counters. */
  readonly onEvent?: (event: GatewayEvent<Peer>) => void;
}

/** The same options, where our own identities may be `{ key, ccs }` too. */
export type WithAnyIdentity<Options> = Omit<Options, 'identity'> & {
  /** Who we are. Of several, the first whose key fits the method and cipher suite is used. */
  readonly identity: EdhocIdentity | readonly EdhocIdentity[];
};

/** The same options, where peers may have raw public keys too. */
export type WithCcs<Options> = Omit<WithAnyIdentity<Options>, 'trust'> & {
  /** The anchors that a peer's certificate must lead to. Without it, no certificate is accepted. */
  readonly trust?: TrustStore | undefined;
  /** The CCS credentials that peers may use. A look-up is asked again whenever a peer is validated again. */
  readonly trustedCcs: readonly Ccs[] | Hook<CcsQuery, Ccs | readonly Ccs[] | undefined> | undefined;
};

/** What can be replaced while a server or client runs. For new CRLs, call `replaceCrls` on the trust store. */
export type GatewayUpdate<Peer = CoapPeer> = Partial<
  Pick<WithCcs<GatewayOptions>, 'identity' | 'trust' | 'revocation' | (CcsCoapPeer extends Peer ? 'trustedCcs' : never)>
>;

/**
 * The check of the options of `caller`: a demand is met or refused, never skipped. `own` has its options beyond those
 * of EDHOC that a slip would switch off, each with its other likely names.
 */
export function gatewayOptionNames(caller: string, own: Vocabulary = {}): (options: unknown) => void {
  const demands = { hookTimeout: [], ...own };
  const names = [...EDHOC_OPTIONS, ...Object.keys(demands)];
  const checks = [
    optionNames(caller, names, EDHOC_ADVICE),
    optionNames(caller, names, {}, { ...EDHOC_DEMANDS, ...demands }),
  ];
  return (options) => {
    assertObject(options, 'options');
    for (const check of checks) check(options);
  };
}
