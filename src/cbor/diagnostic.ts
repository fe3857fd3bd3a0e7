import { assertBytes, isBytes, toHex } from '../support/bytes.js';
import { type LimitOptions, resolveLimits } from '../support/limits.js';
import { escapeText } from '../support/text.js';
import { decodeSequence } from './decode.js';
import { type CborValue, isArray, isFloat, isMap, isTag } from './value.js';

/** A value in CBOR diagnostic notation (RFC 8949 section 8), on one line and safe to print. */
export function diagnose(value: CborValue): string {
  if (typeof value === 'string') return escapeText(JSON.stringify(value));
  if (isBytes(value)) return `h'${toHex(value)}'`;
  if (isArray(value)) return `[${value.map(diagnose).join(', ')}]`;
  if (isMap(value)) return `{${[...value].map(([key, item]) => `${diagnose(key)}: ${diagnose(item)}`).join(', ')}}`;
  if (isTag(value)) return `${value.tag}(${diagnose(value.value)})`;
  if (isFloat(value)) return Number.isInteger(value.float) ? value.float.toFixed(1) : String(value.float);
  return String(value);
}

/** Encoded CBOR, one item or a sequence, in diagnostic notation. */
export function diagnoseCbor(bytes: Uint8Array, options: LimitOptions = {}): string {
  assertBytes(bytes, 'bytes');
  return decodeSequence(bytes, { form: 'well-formed', limits: resolveLimits(options.limits) })
    .map(diagnose)
    .join(', ');
}
