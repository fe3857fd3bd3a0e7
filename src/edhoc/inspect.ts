import { type CborItem, Major } from '../cbor/index.js';
import { assertBytes, viewOf } from '../support/bytes.js';
import { CoseC509Error, unlessRefused } from '../support/errors.js';
import { checkLimit, type LimitOptions, type Limits, resolveLimits } from '../support/limits.js';
import type { EadItem } from './ead.js';
import { type EdhocPeerError, ErrCode, parseErrorMessage } from './errors.js';
import { splitPrefix, TRUE } from './identifiers.js';
import { decodeMessage1 } from './messages.js';
import { COORDINATE_LENGTH } from './suites.js';
import { scan } from './wire.js';

/** What can be read of an EDHOC message without its handshake. Anyone may have written it. */
export type EdhocMessageInfo = {
  /** Each CBOR item under its name in RFC 9528. 'prefix' is what a CoAP client puts in front (its A.2). */
  readonly layout: readonly { readonly field: string; readonly bytes: Uint8Array }[];
} & (
  | {
      readonly type: 'message_1';
      readonly method: number;
      /** SUITES_I. The last is the selected one. */
      readonly suites: readonly number[];
      /** C_I. */
      readonly connectionId: Uint8Array;
      readonly ead: readonly EadItem[];
    }
  | { readonly type: 'error'; readonly error: EdhocPeerError }
  /** message_2, message_3 or message_4. Each is one byte string, so only the handshake can tell which, if any. */
  | { readonly type: 'encrypted' }
);

/** The shortest tag, which is all of a message_4 without EAD. */
const MIN_ENCRYPTED_BYTES = 8;
const MESSAGE_1_FIELDS = ['METHOD', 'SUITES_I', 'G_X', 'C_I'];

const named = (items: readonly CborItem[], names: readonly string[]): EdhocMessageInfo['layout'] =>
  items.map(({ bytes }, index) => ({ field: names[index] ?? 'EAD_1', bytes: bytes.slice() }));

function inspectBare(message: Uint8Array, limits: Limits): EdhocMessageInfo | undefined {
  const items = scan(message, 'EDHOC message', limits);
  const [first, second] = items;
  if (first?.major === Major.bytes && second === undefined) {
    return first.argument < MIN_ENCRYPTED_BYTES
      ? undefined
      : { type: 'encrypted', layout: named(items, ['ciphertext']) };
  }
  const error = parseErrorMessage(message, { limits });
  if (error !== undefined) {
    const isUnknownCredential = error.errorCode === ErrCode.unknownCredential && second?.bytes[0] === TRUE[0];
    if (!isUnknownCredential && (error.diagnostic ?? error.suites) === undefined) return undefined;
    return { type: 'error', error, layout: named(items, ['ERR_CODE', 'ERR_INFO']) };
  }
  const { method, suites, gX, connectionId, ead } = decodeMessage1(message, limits);
  if (!Object.values<number>(COORDINATE_LENGTH).includes(gX.length)) return undefined;
  return { type: 'message_1', method, suites, connectionId, ead, layout: named(items, MESSAGE_1_FIELDS) };
}

function inspectPrefixed(payload: Uint8Array, limits: Limits): EdhocMessageInfo | undefined {
  const { connectionId, message } = splitPrefix(payload);
  const info = inspectBare(message, limits);
  if (info === undefined || (info.type === 'message_1') !== (connectionId === undefined)) return undefined;
  const prefix = { field: 'prefix', bytes: viewOf(payload, 0, payload.length - message.length).slice() };
  return { ...info, layout: [prefix, ...info.layout] };
}

/** Reads an EDHOC message, with or without the prefix that it has in a CoAP request. It verifies nothing. */
export function inspectEdhocMessage(message: Uint8Array, options: LimitOptions = {}): EdhocMessageInfo {
  assertBytes(message, 'message');
  const limits = resolveLimits(options.limits);
  checkLimit(limits, 'edhocMessageBytes', message.length, 'Bytes in the EDHOC message');
  const info =
    unlessRefused(() => inspectBare(message, limits)) ?? unlessRefused(() => inspectPrefixed(message, limits));
  if (info === undefined) throw new CoseC509Error('edhoc-malformed', 'The input is no EDHOC message');
  return info;
}
