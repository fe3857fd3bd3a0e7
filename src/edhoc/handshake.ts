import { encodeParts, encodeTransient, headLength, type Part, partsLength } from '../cbor/index.js';
import {
  coseSignatureAlgorithm,
  deriveSecret,
  type PrivateKey,
  type PublicKey,
  sign,
  verifyOrWait,
} from '../crypto/index.js';
import { describeLength, Explainer } from '../headers/explain/index.js';
import { assertBytes, equalBytes, noBytes } from '../support/bytes.js';
import { CoseC509Error } from '../support/errors.js';
import { checkCreated, type Limits } from '../support/limits.js';
import { snapshot } from '../support/snapshot.js';
import { supervisionOf } from '../support/supervision.js';
import { quote } from '../support/text.js';
import type { Credential, Offer } from './credential.js';
import { checkCriticalEad, countEad, encodeEad, padEad } from './ead.js';
import { isUnknownCredential, steersHandshake } from './errors.js';
import { authenticatedBy, type Candidate, explainProof } from './explain.js';
import { type Plaintext, unwrapMessage } from './messages.js';
import type {
  EadSource,
  EdhocOptions,
  HandshakeInfo,
  TrustOverrides,
  UnverifiedMessage,
  VerifiedMessage,
} from './options.js';
import type { EdhocPeer } from './peer.js';
import { KeySchedule } from './schedule.js';
import { type EdhocRole, keyTypeFor, type Method, noSuiteNote, type Proof, proofLength } from './suites.js';
import { demandsOf, encodeSuspended, publicKeyOf, type Suspended } from './suspended.js';
import { checkTrust, resolvePeer } from './trust.js';
import { malformed } from './wire.js';

/** What is known before the ephemeral key is made. */
export interface Setup<Options extends EdhocOptions = EdhocOptions> {
  readonly role: EdhocRole;
  readonly method: Method;
  readonly offer: Offer;
  /** All of our identities, the chosen one included. */
  readonly credentials: readonly Credential[];
  readonly options: Options;
  readonly limits: Limits;
}

/** A handshake that has left its object, and the milliseconds for which it may wait. */
export interface Suspension {
  readonly value: Uint8Array;
  readonly lifetime: number;
}

const REPLACEABLE: readonly string[] = ['trust', 'crls', 'kids', 'trustedCcs'] satisfies (keyof TrustOverrides)[];

export async function eadFrom<T>(source: EadSource<T> | undefined, received: T, option: string): Promise<Uint8Array> {
  if (typeof source !== 'function') return encodeEad(source, option);
  return encodeEad(await source(received), option);
}

/** The work that the two roles share. Each authenticates itself in one message, and the peer in another. */
export class Handshake {
  readonly schedule: KeySchedule;
  readonly #setup: Setup;
  /** The number of the message that may come next. */
  #expected: Suspended['awaits'] | undefined;
  #aborted = false;
  /** A failure that arose from the peer's message itself, and not in a callback. */
  #ownFailure: unknown;

  constructor(setup: Setup, state?: Suspended) {
    this.#setup = setup;
    this.schedule = new KeySchedule(setup.offer.suite, setup.options.unsafeForTracesOnly, state);
    this.#expected = state?.awaits;
  }

  /** Runs the work of one step, which may name the message that it then waits for. Any failure is final. */
  async run<T>(work: () => Promise<T>, next?: Suspended['awaits']): Promise<T> {
    try {
      const result = await work();
      this.#expected = next;
      return result;
    } catch (error) {
      this.schedule.wipe();
      if (!(error instanceof CoseC509Error && this.#isBorrowed(error))) throw error;
      throw new Error(`A callback of the handshake failed: ${error.message}`, { cause: error });
    } finally {
      if (next === undefined) this.schedule.wipe();
    }
  }

  /** Takes a message, once. A second one is refused without disturbing the first (RFC 9528 5.1). */
  accept(number: number, message: Uint8Array): void {
    assertBytes(message, `message${number}`);
    if (this.#aborted) throw new CoseC509Error('aborted', 'The handshake was aborted');
    if (this.#expected !== number) {
      throw new CoseC509Error('edhoc-step-spent', `This handshake is not waiting for message_${number}`);
    }
    this.#expected = undefined;
  }

  /** The content of message_2, message_3 or message_4. An error message in its place is thrown. */
  unwrap(number: number, message: Uint8Array): Uint8Array {
    try {
      return unwrapMessage(message, `message_${number}`, this.#setup.limits);
    } catch (error) {
      this.#ownFailure = error;
      throw error;
    }
  }

  /** EAD_x as it is sent, after `before` bytes of other fields. */
  pad(items: Uint8Array, before: number): Uint8Array {
    const { options, limits } = this.#setup;
    const ead = padEad(items, before, options.padTo);
    if (ead.length > 0) checkCreated(limits, 'edhocEadItems', countEad(ead), 'EAD items to send');
    return ead;
  }

  /** Writes a message that a peer with the default limits, or with ours, can read. */
  encode(number: number, parts: readonly Part[]): Uint8Array {
    checkCreated(this.#setup.limits, 'edhocMessageBytes', partsLength(parts), `Bytes in message_${number}`);
    return encodeParts(parts);
  }

  /** Hands over the state between two steps, and keeps none of it. */
  suspend(exchange: Pick<Suspended, 'sent' | 'connectionId' | 'peerConnectionId' | 'peerX'>): Suspension {
    const awaits = this.#expected;
    if (this.#aborted) throw new CoseC509Error('aborted', 'The handshake was aborted');
    if (awaits === undefined)
      throw new CoseC509Error('edhoc-step-spent', 'This handshake is not waiting for a message');
    const { method, offer, options, limits } = this.#setup;
    const terms = { awaits, method, suite: offer.suite, publicKey: publicKeyOf(offer.credential) };
    const state = { ...terms, demands: demandsOf(options), ...exchange, ...this.schedule.save(awaits) };
    this.#expected = undefined;
    this.schedule.wipe();
    return { value: encodeSuspended(state), lifetime: Math.min(Math.max(limits.handshakeLifetime, 1), 2 ** 31) };
  }

  abort(): void {
    this.#aborted = true;
    this.schedule.wipe();
  }

  /** What callbacks are told. They get copies of the keys. */
  info(peerX: Uint8Array): HandshakeInfo {
    const { role, method, offer } = this.#setup;
    const ownX = this.schedule.ephemeralX.slice();
    const [gX, gY] = role === 'initiator' ? [ownX, peerX.slice()] : [peerX.slice(), ownX];
    return { role, method: method.id, suite: offer.suite.id, gX, gY };
  }

  /** Shows a message to the application, and gives the options by which to judge its credential. */
  async inspect(message: UnverifiedMessage): Promise<EdhocOptions> {
    const { options } = this.#setup;
    const verdict = await options.onUnverified?.(message);
    if (verdict === undefined || verdict === true) return options;
    if (verdict === false) {
      throw new CoseC509Error('peer-unauthorized', `onUnverified refused message_${message.number}`);
    }
    if (typeof verdict !== 'object' || verdict === null || message.number === 1) {
      throw new TypeError('onUnverified must give nothing, a boolean, or for message_2 and message_3 trust options');
    }
    const given = Object.entries(verdict).filter(([, value]) => value !== undefined);
    const stray = given.find(([name]) => !REPLACEABLE.includes(name));
    if (stray !== undefined) throw new TypeError(`onUnverified cannot replace ${stray[0]}`);
    const replaced = { ...options, ...Object.fromEntries(given.map(([name, value]) => [name, snapshot(value)])) };
    checkTrust(replaced);
    return replaced;
  }

  /** A gateway's signal is made only for a key that takes one. */
  #ownKey(): PrivateKey {
    const { offer, options } = this.#setup;
    const { key } = offer.credential;
    if (key.withSignal === undefined) return key;
    const { signal } = supervisionOf(options)?.call ?? options;
    return signal === undefined ? key : key.withSignal(signal);
  }

  /** Writes PLAINTEXT_2 or PLAINTEXT_3 (RFC 9528 5.3.2 and 5.4.2), and gives it encrypted. */
  async authenticateSelf(prefix: Uint8Array, items: Uint8Array, peerEphemeral: PublicKey): Promise<Uint8Array> {
    const { role, method, offer } = this.#setup;
    const { idCred, sentIdCred, cred } = offer.credential;
    const key = this.#ownKey();
    const { schedule } = this;
    const number = role === 'responder' ? 2 : 3;
    const length = proofLength(offer.suite, method[role]);
    const ead = this.pad(items, prefix.length + sentIdCred.length + headLength(length) + length);
    const fields = { number, prefix, idCred, cred, ead } as const;
    const signatureOrMac =
      method[role] === 'signature'
        ? await sign(key, offer.suite.signature, schedule.prove(fields))
        : schedule.prove(fields, await deriveSecret(key, peerEphemeral));
    const plaintext = encodeTransient([prefix, sentIdCred, [signatureOrMac], ead]);
    const ciphertext = number === 2 ? schedule.applyKeystream(plaintext) : schedule.crypt('seal', 3, plaintext);
    schedule.kdf.record?.(`Signature_or_MAC_${number}`, signatureOrMac);
    schedule.kdf.record?.(`CIPHERTEXT_${number}`, ciphertext);
    schedule.advance(number, plaintext, cred);
    return ciphertext;
  }

  /** Steps 4 to 6 of RFC 9528 5.3.3 and 5.4.3, with the checks of its Appendix D. */
  async authenticatePeer(plaintext: Plaintext, peerX: Uint8Array): Promise<VerifiedMessage> {
    const { role, method, offer, limits } = this.#setup;
    const { number, idCred, signatureOrMac, ead } = plaintext;
    const proof = method[role === 'initiator' ? 'responder' : 'initiator'];
    const length = proofLength(offer.suite, proof);
    if (signatureOrMac.length !== length) {
      throw malformed(`Signature_or_MAC_${number} ${describeLength(signatureOrMac, length)}`);
    }
    let { options } = this.#setup;
    checkCriticalEad(ead, options.handledEad, `EAD_${number}`);
    if (options.onUnverified !== undefined) {
      const unverified = { unverifiedEad: structuredClone(ead), unverifiedIdCred: idCred.bytes.slice() };
      options = await this.inspect({ verified: false, number, ...unverified, ...this.info(peerX) });
    }

    // The peer that is found is always the last one checked, so the schedule goes on from its key.
    let provenCred = noBytes();
    const candidates: Candidate[] = [];
    const check = (candidate: Candidate): true | Promise<true> => {
      const { publicKey, cred } = candidate;
      const accept = (holds: boolean): true => {
        if (!holds) {
          candidates.push(candidate);
          throw new CoseC509Error('edhoc-authentication-failed', `Signature_or_MAC_${number} does not verify`);
        }
        provenCred = cred;
        return true;
      };
      const verdict = this.#isProven(plaintext, proof, publicKey, cred);
      return typeof verdict === 'boolean' ? accept(verdict) : verdict.then(accept);
    };
    const peer = await resolvePeer(idCred, proof, check, options, limits).catch((error: unknown) => {
      if (isUnknownCredential(error)) this.#ownFailure = error;
      if (options.explain && error instanceof CoseC509Error && error.code === 'edhoc-authentication-failed') {
        explainProof(error, { plaintext, proof, schedule: this.schedule, candidates }, new Explainer(limits));
      }
      throw error;
    });
    this.schedule.destroyEphemeralKey();
    this.schedule.advance(number, plaintext.bytes, provenCred);

    const message = { verified: true, peer, ead, ...this.info(peerX) } as const;
    this.#refuseReflection(peer);
    if (options.authorize !== undefined && (await options.authorize(peer, message)) !== true) {
      throw new CoseC509Error('peer-unauthorized', `authorize did not give true for the peer ${describePeer(peer)}`);
    }
    return message;
  }

  /** A callback may use this library too. The error message that its own peer sent it is not one from ours. */
  #isBorrowed(error: CoseC509Error): boolean {
    const isOurAbort = error.code === 'aborted' && (this.#aborted || this.#setup.options.signal?.aborted);
    return steersHandshake(error) && error !== this.#ownFailure && !isOurAbort;
  }

  #isProven(plaintext: Plaintext, proof: Proof, publicKey: PublicKey, cred: Uint8Array): boolean | Promise<boolean> {
    const { schedule } = this;
    const { signatureOrMac } = plaintext;
    const needed = keyTypeFor(schedule.suite, proof);
    if (publicKey.type !== needed) {
      const use = `${proof} in cipher suite ${schedule.suite.id}`;
      throw new CoseC509Error(
        'key-mismatch',
        `The peer's key is ${publicKey.type ?? 'unknown'}; ${use} needs ${needed}${noSuiteNote([publicKey.type])}`,
      );
    }
    const fields = authenticatedBy(plaintext, cred);
    if (proof !== 'signature')
      return equalBytes(schedule.prove(fields, schedule.deriveSecret(publicKey)), signatureOrMac);
    const { scheme } = coseSignatureAlgorithm(schedule.suite.signature);
    const options = { encoding: 'fixed', limits: this.#setup.limits } as const;
    return verifyOrWait(publicKey, scheme, schedule.prove(fields), signatureOrMac, options);
  }

  #refuseReflection(peer: EdhocPeer): void {
    const { credentials, options } = this.#setup;
    const isPeers = ({ key }: Credential): boolean =>
      peer.ccs?.hasKey(key.publicKey) ?? peer.publicKey.equals(key.publicKey);
    if (options.allowOwnIdentity || !credentials.some(isPeers)) return;
    const reason = 'holds our own key, so our messages may have been reflected (see allowOwnIdentity)';
    throw new CoseC509Error('peer-unauthorized', `The peer ${describePeer(peer)} ${reason}`);
  }
}

function describePeer({ subject }: EdhocPeer): string {
  return subject ? quote(subject) : 'without a subject';
}
