import { checkTrustedCcs } from '../edhoc/ccs.js';
import { type EdhocIdentity, isCcsIdentity } from '../edhoc/credential.js';
import { planInitiator } from '../edhoc/initiator.js';
import type { InitiatorOptions, ResponderOptions } from '../edhoc/options.js';
import { EDHOC_OPTIONS, withInherited } from '../edhoc/own-options.js';
import { planResponder } from '../edhoc/responder.js';
import { type EdhocRole, METHODS, rowsOf, SUITES } from '../edhoc/suites.js';
import type { Identity } from '../headers/index.js';
import { type PathOptions, TrustStore } from '../path/index.js';
import { assertCallback, assertObject } from '../support/arguments.js';
import { timedByCaller } from '../support/deadline.js';
import { CoseC509Error } from '../support/errors.js';
import { type Limits, resolveLimits } from '../support/limits.js';
import { snapshot } from '../support/snapshot.js';
import { SUPERVISION, type Supervision } from '../support/supervision.js';
import type { Deadlines, HookCall } from './deadlines.js';
import { type GatewayOptions, type GatewayUpdate, RESERVED, type WithCcs } from './options.js';
import { type GatewayPeer, shownPeer } from './peer.js';
import { type CcsIndex, certificateDemands, indexCcs } from './trusted-ccs.js';

/** The options of a handshake in either role. */
export type HandshakeOptions = InitiatorOptions & ResponderOptions;

type ProfileOptions = WithCcs<GatewayOptions<GatewayPeer>> & Pick<PathOptions, 'name'>;

/** OSCORE allows only HKDFs that are built on HMAC (RFC 8613 3.2.1). */
const OSCORE_SUITES = SUITES.filter(({ hash }) => hash !== 'SHAKE256');

/** The key stays the caller's object, which may have state. */
function copyIdentity(identity: EdhocIdentity): EdhocIdentity {
  assertObject(identity, 'identity');
  if (isCcsIdentity(identity)) return { key: identity.key, ccs: identity.ccs, send: identity.send };
  const { key, chain, send, uri, kid } = identity;
  return { key, chain: snapshot(chain), send, uri, kid: snapshot(kid) };
}

/** The options that EDHOC honours, as they are now. `kids` and `known` stay live, like the trust store. */
function copyOf(options: ProfileOptions): ProfileOptions {
  const given = withInherited(options);
  const { identity, trust, kids, known, limits } = given;
  const trustedCcs = snapshot(given.trustedCcs);
  const copy = {
    identity: [identity].flat().map(copyIdentity),
    trust,
    trustedCcs,
    kids,
    known,
    limits: limits && { ...limits },
  };
  for (const name of EDHOC_OPTIONS) {
    const value: unknown = Reflect.get(given, name);
    if (value !== undefined && !(name in copy)) Reflect.set(copy, name, snapshot(value));
  }
  return copy;
}

/** A demand is met or refused. With `authorize`, the caller has its own word on the peers that cannot meet it. */
function checkCcsOptions(options: ProfileOptions, demands: readonly string[]): void {
  checkTrustedCcs(options.trustedCcs);
  if (options.trustedCcs === undefined || options.authorize !== undefined) return;
  const [unmet] = [...demands, ...certificateDemands(options)];
  if (unmet === undefined) return;
  throw new TypeError(`a peer of trustedCcs has no certificate, so it would skip ${unmet}: give authorize to judge it`);
}

/** The first of `methods` in which one of our identities can be the Initiator. */
function withMethod(options: HandshakeOptions): HandshakeOptions {
  if (options.methods === undefined) return options;
  const candidates = rowsOf(METHODS, options.methods, 'methods').map(({ id }) => ({ ...options, method: id }));
  return candidates.find((candidate) => unfitFor('initiator', candidate) === undefined) ?? candidates[0] ?? options;
}

/** Why no identity can play `role`. A mistake in the options is thrown. */
function unfitFor(role: EdhocRole, options: HandshakeOptions): CoseC509Error | undefined {
  try {
    (role === 'initiator' ? planInitiator : planResponder)(options);
    return undefined;
  } catch (error) {
    if (error instanceof CoseC509Error) return error;
    throw error;
  }
}

/** Checked options, as EDHOC takes them: the application profile of RFC 9528 3.9. It keeps its own copy of them. */
export class EdhocProfile {
  /** Pass them through `bind` before a handshake or validation. */
  readonly options: HandshakeOptions;
  /** Those of the roles asked for that an identity can play. There is at least one. */
  readonly roles: readonly EdhocRole[];
  readonly identities: readonly EdhocIdentity[];
  /** Those of the identities that have a chain. */
  readonly certified: readonly Identity[];
  /** `trustedCcs`, if that is a list. */
  readonly ccsIndex: CcsIndex | undefined;
  /** `trustedCcs` is a function, which may change its mind. */
  readonly looksUpCcs: boolean;
  readonly authorize: ProfileOptions['authorize'];
  /** Those by which certificates are read: ours, over the trust store's. */
  readonly limits: Limits;
  readonly #given: ProfileOptions;
  readonly #hasHooks: boolean;
  readonly #wanted: readonly EdhocRole[];
  readonly #demands: readonly string[];

  /** `demands` names the options that the caller itself holds a peer's certificate to. */
  constructor(options: ProfileOptions, roles: readonly EdhocRole[], demands: readonly string[] = []) {
    for (const name of RESERVED) {
      if (Reflect.get(options, name) !== undefined) throw new TypeError(`${name} is not an option of the gateway`);
    }
    if (!(options.trust instanceof TrustStore) && (options.trust !== undefined || options.trustedCcs === undefined)) {
      throw new TypeError('trust must come from createTrustStore, unless trustedCcs names all the peers');
    }
    const given = copyOf(options);
    checkCcsOptions(given, demands);
    this.#demands = demands;
    this.#given = given;
    this.#wanted = roles;
    this.authorize = given.authorize;
    this.identities = [given.identity].flat();
    this.#hasHooks =
      given.known !== undefined ||
      this.identities.some(({ key }) => key.withSignal !== undefined) ||
      Object.values(given).some((value) => typeof value === 'function');
    this.certified = this.identities.flatMap((identity) => (isCcsIdentity(identity) ? [] : identity));
    this.ccsIndex = typeof given.trustedCcs === 'object' ? indexCcs(given.trustedCcs) : undefined;
    this.looksUpCcs = typeof given.trustedCcs === 'function';
    const trustedCcs = this.ccsIndex ?? given.trustedCcs;
    this.limits = resolveLimits(given.limits, given.trust?.limits);
    const suites = rowsOf(OSCORE_SUITES, given.suites, 'suites').map(({ id }) => id);
    this.options = withMethod({ ...given, trustedCcs, suites, limits: this.limits, authorize: undefined });
    assertCallback(given.authorize, 'authorize');
    const faults = roles.map((role) => unfitFor(role, this.options));
    this.roles = roles.filter((_, index) => faults[index] === undefined);
    if (this.roles.length === 0) throw faults[0];
  }

  /** A new profile. This one stays in force if the changes are refused. */
  with(changes: GatewayUpdate<GatewayPeer>): EdhocProfile {
    assertObject(changes, 'changes');
    const given = this.#given;
    const { identity = given.identity, trust = given.trust, trustedCcs = given.trustedCcs, ...rest } = changes;
    const { revocation = given.revocation, ...others } = rest;
    for (const name of Object.keys(others)) throw new TypeError(`${name} cannot be updated`);
    return new EdhocProfile({ ...given, identity, trust, trustedCcs, revocation }, this.#wanted, this.#demands);
  }

  /** `options`, which are this profile's or a variant for a retry, with hooks and keys that hear when `call` is over. */
  bind(call: HookCall, { onStoreFailure }: Deadlines, options = this.options): HandshakeOptions {
    if (!this.#hasHooks) return options;
    const { authorize, checkRevocation, kids, trustedCcs, ead1, ead2, ead3, ead4 } = this.#given;
    // A spread with further members takes several times as long.
    return Object.assign({}, options, {
      [SUPERVISION]: { call, onStoreFailure },
      signal: (options.fetch ?? options.known) && call.signal,
      authorize: authorize && ((peer, message) => authorize(shownPeer(peer), message, call)),
      checkRevocation:
        checkRevocation &&
        timedByCaller((certificate, context) => checkRevocation(certificate, { ...context, signal: call.signal })),
      kids: typeof kids === 'function' ? timedByCaller((kid: Uint8Array) => kids(kid, call)) : kids,
      trustedCcs: typeof trustedCcs === 'function' ? (query) => trustedCcs(query, call) : options.trustedCcs,
      ead1: typeof ead1 === 'function' ? (received) => ead1(received, call) : ead1,
      ead2: typeof ead2 === 'function' ? (received) => ead2(received, call) : ead2,
      ead3: typeof ead3 === 'function' ? (received) => ead3(received, call) : ead3,
      ead4: typeof ead4 === 'function' ? (received) => ead4(received, call) : ead4,
    } satisfies Partial<HandshakeOptions> & { [SUPERVISION]: Supervision });
  }
}
