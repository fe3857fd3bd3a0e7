import { type CoapMessage, encodeUint, optionNumbers } from '../coap-message/message.js';
import { noBytes } from '../support/bytes.js';
import { malformed } from './errors.js';

/** The fields of the OSCORE option (RFC 8613 6.1). */
export interface OscoreOption {
  readonly partialIv: Uint8Array | undefined;
  readonly kid: Uint8Array | undefined;
  readonly kidContext: Uint8Array | undefined;
}

export interface RequestOption extends OscoreOption {
  readonly partialIv: Uint8Array;
  readonly kid: Uint8Array;
}

const PARTIAL_IV_LENGTH = 0x07;
const HAS_KID = 0x08;
const HAS_KID_CONTEXT = 0x10;
const RESERVED = 0xe0;
const MAX_PARTIAL_IV_BYTES = 5;
const MAX_OPTION_BYTES = 255;

/** No leading zeros, but zero is one byte (RFC 8613 section 5). */
export const encodePartialIv = (sequenceNumber: number): Uint8Array =>
  sequenceNumber === 0 ? new Uint8Array(1) : encodeUint(sequenceNumber);

export function encodeOption(partialIv: Uint8Array, kid?: Uint8Array, kidContext?: Uint8Array): Uint8Array {
  const kidStart = 1 + partialIv.length + (kidContext ? 1 + kidContext.length : 0);
  const value = new Uint8Array(kidStart + (kid?.length ?? 0));
  value[0] = partialIv.length | (kid ? HAS_KID : 0) | (kidContext ? HAS_KID_CONTEXT : 0);
  value.set(partialIv, 1);
  if (kidContext) {
    value[1 + partialIv.length] = kidContext.length;
    value.set(kidContext, 2 + partialIv.length);
  }
  if (kid) value.set(kid, kidStart);
  return value;
}

/** Copies. A view would move a small array off the heap, and a Buffer's `slice` would not copy. */
function field(value: Uint8Array, start: number, end: number): Uint8Array {
  if (end > value.length) throw malformed('the option is cut short');
  if (end === start) return noBytes();
  const bytes = new Uint8Array(end - start);
  for (let i = start; i < end; i++) bytes[i - start] = value[i] ?? 0;
  return bytes;
}

function decodeOption(value: Uint8Array): OscoreOption {
  const flags = value[0] ?? 0;
  if (value.length > MAX_OPTION_BYTES) throw malformed('the option is longer than 255 bytes');
  if (flags === 0 && value.length > 0) throw malformed('an option without flags must be empty');
  let offset = 1 + (flags & PARTIAL_IV_LENGTH);
  if (flags & RESERVED || offset > 1 + MAX_PARTIAL_IV_BYTES) throw malformed('the option has reserved flag bits');
  const partialIv = offset > 1 ? field(value, 1, offset) : undefined;
  if (offset > 2 && value[1] === 0) throw malformed('the Partial IV has a leading zero');
  let kidContext: Uint8Array | undefined;
  if (flags & HAS_KID_CONTEXT) {
    kidContext = field(value, offset + 1, offset + 1 + (value[offset] ?? 0));
    offset += 1 + kidContext.length;
  }
  if (flags & HAS_KID) return { partialIv, kid: field(value, offset, value.length), kidContext };
  if (offset < value.length) throw malformed('bytes follow the last field of the option');
  return { partialIv, kid: undefined, kidContext };
}

export function readOption(message: CoapMessage): OscoreOption {
  let value: Uint8Array | undefined;
  for (const option of message.options) {
    if (option.number !== optionNumbers.oscore) continue;
    if (value) throw malformed('the option is repeated');
    value = option.value;
  }
  if (!value) throw malformed('the message is not protected');
  if (message.payload.length === 0) throw malformed('the message has no ciphertext');
  return decodeOption(value);
}

export function readRequestOption(request: CoapMessage): RequestOption {
  const { partialIv, kid, kidContext } = readOption(request);
  if (!partialIv || !kid) throw malformed("a request needs a Partial IV and a 'kid'");
  return { partialIv, kid, kidContext };
}
