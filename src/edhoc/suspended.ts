// A handshake that waits for its next message, as bytes. They hold the secrets of that one step, and no long-term key.

import { decodeSequence, encodeSequence, expectBytes, expectText } from '../cbor/index.js';
import { aead, hashLength } from '../crypto/index.js';
import { curveLength } from '../crypto/key-types.js';
import { CoseC509Error } from '../support/errors.js';
import type { Credential } from './credential.js';
import type { EdhocOptions } from './options.js';
import type { ScheduleState } from './schedule.js';
import { COORDINATE_LENGTH, METHODS, type Method, SUITES, type Suite } from './suites.js';

const FORMAT = 'edhoc handshake';
const VERSION = 1;

/** Options that narrow which peer is accepted. They cannot be stored, so they must be given again. */
const DEMANDS = [
  'name',
  'authorize',
  'onUnverified',
  'crls',
  'revocation',
  'checkRevocation',
  'policy',
  'keyUsage',
  'extendedKeyUsage',
  'requireExplicitPurpose',
  'strict',
  'peerRevision',
  'message4',
] as const satisfies (keyof EdhocOptions)[];

/** The names of the demands that these options make. */
export const demandsOf = (options: EdhocOptions): string[] =>
  DEMANDS.filter((name) => options[name] !== undefined && options[name] !== false);

/** Which of our identities a handshake uses. */
export const publicKeyOf = ({ key }: Credential): Uint8Array => key.publicKey.encoded;

/** What a message has settled with the peer. The Initiator has none of it before message_2. */
export interface PeerState {
  readonly peerConnectionId: Uint8Array;
  readonly peerX: Uint8Array;
}

export interface Suspended extends ScheduleState, PeerState {
  readonly awaits: 2 | 3 | 4;
  readonly method: Method;
  readonly suite: Suite;
  readonly publicKey: Uint8Array;
  readonly demands: readonly string[];
  /** message_1 or message_2, whichever is ours. */
  readonly sent: Uint8Array;
  readonly connectionId: Uint8Array;
}

export function wipeSuspended({ ephemeralKey, prk, keyAndIv4 }: ScheduleState): void {
  for (const secret of [ephemeralKey, prk, keyAndIv4]) secret.fill(0);
}

/** Wipes the secrets in `state`. */
export function encodeSuspended(state: Suspended): Uint8Array {
  const terms = [state.awaits, state.method.id, state.suite.id, state.publicKey, state.demands.join(' ')];
  const exchange = [state.sent, state.connectionId, state.peerConnectionId, state.ephemeralX, state.peerX];
  const schedule = [state.transcript, state.ephemeralKey, state.prk, state.keyAndIv4];
  const bytes = encodeSequence([FORMAT, VERSION, ...terms, ...exchange, ...schedule]);
  wipeSuspended(state);
  return bytes;
}

/** The secrets of the result are copies. */
export function decodeSuspended(bytes: Uint8Array): Suspended {
  try {
    const [format, version, awaits, methodId, suiteId, publicKey, demands, ...fields] = decodeSequence(bytes);
    if (format !== FORMAT || version !== VERSION) throw new Error(`it is no handshake of version ${VERSION}`);
    const method = METHODS.find(({ id }) => id === methodId);
    const suite = SUITES.find(({ id }) => id === suiteId);
    if ((awaits !== 2 && awaits !== 3 && awaits !== 4) || !method || !suite) throw new Error('its terms are unknown');
    const next = (name: string, length?: number): Uint8Array => {
      const value = expectBytes(fields.shift(), name);
      if (length !== undefined && value.length !== length) throw new Error(`${name} has the wrong length`);
      return new Uint8Array(value);
    };
    const { keyLength, nonceLength } = aead(suite.aead);
    const needsEphemeral = awaits === 2 || (awaits === 3 && method.initiator !== 'signature');
    const state: Suspended = {
      awaits,
      method,
      suite,
      publicKey: new Uint8Array(expectBytes(publicKey, 'the public key')),
      demands: expectText(demands, 'the demands').split(' ').filter(Boolean),
      sent: next('the message'),
      connectionId: next('our identifier'),
      peerConnectionId: next("the peer's identifier"),
      ephemeralX: next('our ephemeral public key', COORDINATE_LENGTH[suite.curve]),
      peerX: next("the peer's ephemeral key", awaits === 3 ? COORDINATE_LENGTH[suite.curve] : 0),
      transcript: next('the transcript hash', hashLength(suite.hash)),
      ephemeralKey: next('the ephemeral key', needsEphemeral ? curveLength(suite.curve) : 0),
      prk: next('PRK_3e2m', awaits === 3 ? hashLength(suite.hash) : 0),
      keyAndIv4: next('K_4 and IV_4', awaits === 4 ? keyLength + nonceLength : 0),
    };
    if (fields.length > 0) throw new Error('it has further items');
    return state;
  } catch (cause) {
    const reason = cause instanceof Error ? cause.message : 'it is damaged';
    throw new CoseC509Error('store-corrupt', `the suspended handshake cannot be read: ${reason}`, { cause });
  }
}
