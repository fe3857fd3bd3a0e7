import { isBytes, toHex } from '../bytes.js';
import { escapeText } from '../text.js';
import { type CborValue, isArray, isFloat, isMap, isTag } from './value.js';

/** Diagnostic notation (RFC 8949 section 8) on one line, safe to print. */
export function diagnose(value: CborValue): string {
  if (typeof value === 'string') return escapeText(JSON.stringify(value));
  if (isBytes(value)) return `h'${toHex(value)}'`;
  if (isArray(value)) return `[${value.map(diagnose).join(', ')}]`;
  if (isMap(value)) return `{${[...value].map(([key, item]) => `${diagnose(key)}: ${diagnose(item)}`).join(', ')}}`;
  if (isTag(value)) return `${value.tag}(${diagnose(value.value)})`;
  if (isFloat(value)) return Number.isInteger(value.float) ? value.float.toFixed(1) : String(value.float);
  return String(value);
}
