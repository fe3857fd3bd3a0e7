import type { CoapTransportOptions } from '../coap/settings.js';
import { planInitiator } from '../edhoc/initiator.js';
import type { InitiatorOptions, ResponderOptions, VerifiedMessage } from '../edhoc/options.js';
import type { EdhocPeer } from '../edhoc/peer.js';
import { planResponder } from '../edhoc/responder.js';
import { METHODS, rowsOf, SUITES } from '../edhoc/suites.js';
import type { Identity } from '../headers/index.js';
import type { ContextStore } from '../oscore/store.js';
import { TrustStore } from '../path/index.js';
import { assertCallback, assertObject } from '../support/arguments.js';
import { CoseC509Error } from '../support/errors.js';
import { type Limits, resolveLimits } from '../support/limits.js';
import type { GatewayEvent } from './events.js';
import { type CoapPeer, certificatePeer } from './peers/peer.js';

/** 'forward': the CoAP client is EDHOC's Initiator. 'reverse': the server is (RFC 9528 A.2). */
export type EdhocFlow = 'forward' | 'reverse';

/** What the gateway decides itself, or what would let in a peer that it could not validate again later. */
const RESERVED = [
  'connectionId',
  'method',
  'onUnverified',
  'peerSuites',
  'signal',
  'trustedCcs',
  'unsafeForTracesOnly',
] as const;

/** The options of both `createServer` and `createClient`. Those of `validatePath` and of EDHOC apply too. */
export interface GatewayOptions
  extends Omit<InitiatorOptions & ResponderOptions, (typeof RESERVED)[number] | 'authorize' | 'name'>,
    CoapTransportOptions {
  /** Who we are. Of several, the first whose key fits the method and cipher suite is used. */
  readonly identity: Identity | readonly Identity[];
  /** The anchors that a peer's certificate must lead to. */
  readonly trust: TrustStore;
  /**
   * The last word on a peer that has passed every other check. Only `true` lets it in. It is asked again, without a
   * `message`, whenever the peer of a context is validated again.
   */
  readonly authorize?: (peer: CoapPeer, message?: VerifiedMessage) => boolean | Promise<boolean>;
  /** Where contexts live. It stays open after `close`. Default: memory. */
  readonly store?: ContextStore;
  /** The path of the server's EDHOC resource. Default `'/.well-known/edhoc'`. */
  readonly edhocPath?: string;
  /** Hears what happens, for logs and counters. */
  readonly onEvent?: (event: GatewayEvent) => void;
}

/** What can be replaced while a server or client runs. For new CRLs, call `replaceCrls` on the trust store. */
export type GatewayUpdate = Partial<Pick<GatewayOptions, 'identity' | 'trust'>>;

/** The options of a handshake in either role. */
export type HandshakeOptions = InitiatorOptions & ResponderOptions & { readonly trust: TrustStore };

type Role = 'initiator' | 'responder';

/** OSCORE allows only HKDFs that are built on HMAC (RFC 8613 3.2.1). */
const OSCORE_SUITES = SUITES.filter(({ hash }) => hash !== 'SHAKE256');

/** The first of `methods` in which one of our identities can be the Initiator. */
function withMethod(options: HandshakeOptions): HandshakeOptions {
  if (options.methods === undefined) return options;
  const candidates = rowsOf(METHODS, options.methods, 'methods').map(({ id }) => ({ ...options, method: id }));
  return candidates.find((candidate) => unfitFor('initiator', candidate) === undefined) ?? candidates[0] ?? options;
}

/** Why no identity can play `role`. A mistake in the options is thrown. */
function unfitFor(role: Role, options: HandshakeOptions): CoseC509Error | undefined {
  try {
    (role === 'initiator' ? planInitiator : planResponder)(options);
    return undefined;
  } catch (error) {
    if (error instanceof CoseC509Error) return error;
    throw error;
  }
}

/** Checked options, as EDHOC takes them: the application profile of RFC 9528 3.9. */
export class Profile {
  readonly options: HandshakeOptions;
  /** Those of the roles asked for that an identity can play. There is at least one. */
  readonly roles: readonly Role[];
  readonly authorize: GatewayOptions['authorize'];
  /** Those by which certificates are read: ours, over the trust store's. */
  readonly limits: Limits;
  readonly #given: GatewayOptions;
  readonly #wanted: readonly Role[];

  constructor(given: GatewayOptions, roles: readonly Role[]) {
    for (const name of RESERVED) {
      if (Reflect.get(given, name) !== undefined) throw new TypeError(`${name} is not an option of the gateway`);
    }
    const { authorize } = given;
    if (!(given.trust instanceof TrustStore)) throw new TypeError('trust must come from createTrustStore');
    assertCallback(authorize, 'authorize');
    this.options = withMethod({
      ...given,
      suites: rowsOf(OSCORE_SUITES, given.suites, 'suites').map(({ id }) => id),
      authorize: authorize && ((peer: EdhocPeer, message) => authorize(certificatePeer(peer), message)),
    });
    const faults = roles.map((role) => unfitFor(role, this.options));
    this.roles = roles.filter((_, index) => faults[index] === undefined);
    if (this.roles.length === 0) throw faults[0];
    this.authorize = authorize;
    this.#given = { ...given };
    this.#wanted = roles;
    this.limits = resolveLimits(given.limits, given.trust.limits);
  }

  /** A new profile. This one stays in force if the changes are refused. */
  with(changes: GatewayUpdate): Profile {
    assertObject(changes, 'changes');
    const { identity = this.#given.identity, trust = this.#given.trust, ...others } = changes;
    for (const name of Object.keys(others)) throw new TypeError(`${name} cannot be updated`);
    return new Profile({ ...this.#given, identity, trust }, this.#wanted);
  }
}
