import type { Revision } from '../certificate/index.js';
import type { LabelOptions, PeerOptions, ThumbprintAlgorithm } from '../headers/index.js';
import type { TrustStore } from '../path/index.js';
import { assertCallback, assertObject, checkFlag, checkInteger } from '../support/arguments.js';
import { assertBytes } from '../support/bytes.js';
import type { TrustedCcs } from './ccs.js';
import type { C509Credential, EdhocIdentity } from './credential.js';
import type { EadItem } from './ead.js';
import { generateConnectionId } from './identifiers.js';
import type { EdhocPeer } from './peer.js';
import type { EdhocMethod, EdhocRole, EdhocSuite } from './suites.js';

type Awaitable<T> = T | Promise<T>;

/** What the two sides have settled on, as callbacks see it. */
export interface HandshakeInfo {
  /** Our role. */
  readonly role: EdhocRole;
  /** The authentication method. */
  readonly method: EdhocMethod;
  /** The selected cipher suite. */
  readonly suite: EdhocSuite;
  /** The Initiator's ephemeral public key, which EAD applications use as a nonce (RFC 9528 Appendix E). */
  readonly gX: Uint8Array;
  /** The Responder's ephemeral public key. */
  readonly gY: Uint8Array;
}

/** A message whose sender is not yet known. Anyone may have written any of it. */
export interface UnverifiedMessage extends HandshakeInfo {
  /** Always `false`. */
  readonly verified: false;
  /** Which message this is. */
  readonly number: 1 | 2 | 3;
  /** Its external authorization data, without padding. */
  readonly unverifiedEad: readonly EadItem[];
  /** ID_CRED_x as an encoded COSE header map. message_1 has none. */
  readonly unverifiedIdCred: Uint8Array | undefined;
}

/** message_2 or message_3, after the peer has proved its key and its credential has been validated. */
export interface VerifiedMessage extends HandshakeInfo {
  /** Always `true`. */
  readonly verified: true;
  /** Who sent it. */
  readonly peer: EdhocPeer;
  /** Its external authorization data, without padding. */
  readonly ead: readonly EadItem[];
}

/** EAD items to send, or a function that makes them from the message that is being answered. */
export type EadSource<Received> = readonly EadItem[] | ((received: Received) => Awaitable<readonly EadItem[]>);

/** Options that `onUnverified` may replace for one handshake, such as with an anchor from a voucher. */
export type TrustOverrides = Pick<EdhocOptions, 'trust' | 'crls' | 'kids' | 'trustedCcs'>;

/** Each of these gives away the session's keys. They are for reproducing and writing test vectors. */
export interface TraceOptions {
  /** The ephemeral private key, X or Y, in place of a fresh one. */
  readonly ephemeralKey?: Uint8Array;
  /** Gets every intermediate value, secrets included, under its name in RFC 9529. */
  readonly record?: (name: string, value: Uint8Array) => void;
}

/** The options of both roles. Those of `validatePath` apply to a peer that has a certificate. */
export interface EdhocOptions extends Omit<PeerOptions, 'trust' | 'revision'>, LabelOptions {
  /** Who we are. Of several, the first whose key fits the method and cipher suite is used. */
  readonly identity: EdhocIdentity | readonly EdhocIdentity[];
  /** The anchors that a peer's certificate must lead to. Without it, no certificate is accepted. */
  readonly trust?: TrustStore;
  /** The CCS credentials that peers may use. Without it, no CCS is accepted. */
  readonly trustedCcs?: TrustedCcs;
  /** The last word on a peer that has passed every other check. Only `true` lets it in. */
  readonly authorize?: (peer: EdhocPeer, message: VerifiedMessage) => Awaitable<boolean>;
  /** Accept a peer that holds one of our own keys. That is refused by default, as a reflection (RFC 9528 9.2). */
  readonly allowOwnIdentity?: boolean;
  /** The cipher suites to use, most preferred first. Those that no identity fits are left out. Default: all. */
  readonly suites?: readonly EdhocSuite[];
  /**
   * C_I or C_R, or a function that chooses it. The Responder's function is given C_I, once message_1 has passed every
   * check. Default: a short one that differs from the peer's and from every other that this process generates.
   */
  readonly connectionId?: Uint8Array | ((peerConnectionId: Uint8Array | undefined) => Awaitable<Uint8Array>);
  /** Whether the application profile has message_4: the Responder then writes it, and the Initiator can check it. */
  readonly message4?: boolean;
  /** The EAD labels that the application processes. A critical item with any other label ends the handshake. */
  readonly handledEad?: readonly number[];
  /**
   * Sees each of message_1, message_2 and message_3 that we receive, before any credential is resolved. It may
   * refuse by giving `false`, or give options by which to judge the credential in message_2 or message_3.
   */
  readonly onUnverified?: (
    message: UnverifiedMessage,
  ) => Awaitable<TrustOverrides | boolean | undefined> | Awaitable<void>;
  /** Pad message_1 and each plaintext that we send to a multiple of this many bytes (RFC 9528 3.8.1). */
  readonly padTo?: number;
  /** The hash of the c5t or x5t that we send. Default `'SHA-256/64'` (RFC 9528 9.3). */
  readonly thumbprintAlgorithm?: ThumbprintAlgorithm;
  /** The framing of the C509 certificates that we send. Default: each certificate's own. */
  readonly revision?: Revision;
  /** Read the peer's C509 certificates as this revision. Default: told by their framing. */
  readonly peerRevision?: Revision;
  /** The form of a C509 certificate as CRED_x, on which both sides must agree. Default `'array'`. */
  readonly c509Credential?: C509Credential;
  /** Never for real use: fixes the ephemeral key, or reveals every secret. */
  readonly unsafeForTracesOnly?: TraceOptions;
}

/** The options of `initiate`. */
export interface InitiatorOptions extends EdhocOptions {
  /** Default: 0 if the first identity signs, and 3 if it uses static DH. `respond` reads it if it has no `methods`. */
  readonly method?: EdhocMethod;
  /** Suites that the Responder is known to support, as after error 2. Our most preferred one of them is selected. */
  readonly peerSuites?: readonly number[];
  /** EAD_1, which travels in the clear. */
  readonly ead1?: EadSource<Omit<HandshakeInfo, 'gY'>>;
  /** EAD_3, which only the authenticated Responder can read. */
  readonly ead3?: EadSource<VerifiedMessage>;
}

/** The options of `respond`. */
export interface ResponderOptions extends EdhocOptions {
  /** The methods to accept. Default: all that an identity can serve. `initiate` reads it if it has no `method`. */
  readonly methods?: readonly EdhocMethod[];
  /** EAD_2, which anyone who sends a message_1 can read. */
  readonly ead2?: EadSource<UnverifiedMessage>;
  /** EAD_4. It needs `message4`. */
  readonly ead4?: EadSource<VerifiedMessage>;
}

export function checkIntegers(value: unknown, name: string, minimum = Number.NEGATIVE_INFINITY): void {
  if (value === undefined) return;
  if (Array.isArray(value) && value.every((item) => Number.isSafeInteger(item) && item >= minimum)) return;
  throw new TypeError(`${name} must be an array of ${minimum === 0 ? 'non-negative ' : ''}integers`);
}

export function checkEadSource(value: unknown, name: string): void {
  if (value === undefined || Array.isArray(value) || typeof value === 'function') return;
  throw new TypeError(`${name} must be an array of EAD items or a function`);
}

/** Checks the options that no other layer checks, before a message is read or written. */
export function checkOptions(options: EdhocOptions): void {
  assertObject(options, 'options');
  const { connectionId, padTo, unsafeForTracesOnly: tracing } = options;
  assertCallback(options.authorize, 'authorize');
  assertCallback(options.onUnverified, 'onUnverified');
  checkFlag(options.allowOwnIdentity, 'allowOwnIdentity');
  checkFlag(options.explain, 'explain');
  checkFlag(options.message4, 'message4');
  checkIntegers(options.handledEad, 'handledEad', 0);
  if (connectionId !== undefined && typeof connectionId !== 'function') assertBytes(connectionId, 'connectionId');
  if (padTo !== undefined) checkInteger(padTo, 'padTo', 1, 0xffff);
  if (tracing === undefined) return;
  assertObject(tracing, 'unsafeForTracesOnly');
  assertCallback(tracing.record, 'unsafeForTracesOnly.record');
  if (tracing.ephemeralKey !== undefined) assertBytes(tracing.ephemeralKey, 'unsafeForTracesOnly.ephemeralKey');
}

export async function chooseConnectionId(options: EdhocOptions, peerId: Uint8Array | undefined): Promise<Uint8Array> {
  const { connectionId = generateConnectionId } = options;
  const chosen = typeof connectionId === 'function' ? await connectionId(peerId?.slice()) : connectionId;
  assertBytes(chosen, 'connectionId');
  return new Uint8Array(chosen);
}
