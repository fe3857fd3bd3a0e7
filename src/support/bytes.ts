import { replaceEvery } from './text.js';

const HEX_PAIRS = Array.from({ length: 256 }, (_, byte) => byte.toString(16).padStart(2, '0'));
/** Appending is quickest up to here, but it takes 32 bytes of heap for each byte. */
const SHORT = 256;
const encoder = new TextEncoder();
const decoder = new TextDecoder('utf-8', { fatal: true, ignoreBOM: true });

/** A new array each time: a shared one could reach a user, who may transfer its buffer and so detach it for all. */
export function noBytes(): Uint8Array {
  return new Uint8Array(0);
}

/** Unlike `instanceof`, this also holds for arrays from another realm, such as a test sandbox. */
export function isBytes(value: unknown): value is Uint8Array {
  return (
    value instanceof Uint8Array ||
    (ArrayBuffer.isView(value) && Reflect.get(value, Symbol.toStringTag) === 'Uint8Array')
  );
}

/** Checks an argument at the public edge. */
export function assertBytes(value: unknown, name: string): asserts value is Uint8Array {
  if (!isBytes(value)) throw new TypeError(`${name} must be a Uint8Array`);
}

/** A plain view of the same memory. On a `Buffer`, `slice` would not copy. */
export function viewOf(bytes: Uint8Array, start = 0, end = bytes.length): Uint8Array {
  return new Uint8Array(bytes.buffer, bytes.byteOffset + start, end - start);
}

export function concatBytes(parts: readonly Uint8Array[]): Uint8Array {
  let length = 0;
  for (const part of parts) length += part.length;
  const result = new Uint8Array(length);
  let offset = 0;
  for (const part of parts) {
    result.set(part, offset);
    offset += part.length;
  }
  return result;
}

/** The time taken depends on the lengths alone, so this serves for MACs too. */
export function equalBytes(a: Uint8Array, b: Uint8Array): boolean {
  if (a.length !== b.length) return false;
  let difference = 0;
  for (let i = 0; i < a.length; i++) difference |= (a[i] ?? 0) ^ (b[i] ?? 0);
  return difference === 0;
}

/** Bytewise lexicographic order. */
export function compareBytes(a: Uint8Array, b: Uint8Array): number {
  const common = Math.min(a.length, b.length);
  for (let i = 0; i < common; i++) {
    if (a[i] !== b[i]) return (a[i] ?? 0) - (b[i] ?? 0);
  }
  return a.length - b.length;
}

export function toHex(bytes: Uint8Array): string {
  if (bytes.length > SHORT) return longHex(bytes);
  let text = '';
  for (const byte of bytes) text += HEX_PAIRS[byte];
  return text;
}

function longHex(bytes: Uint8Array): string {
  const digitOf = (nibble: number): number => nibble + (nibble < 10 ? 0x30 : 0x57);
  const digits = new Uint8Array(2 * bytes.length);
  for (let i = 0; i < bytes.length; i++) {
    const byte = bytes[i] ?? 0;
    digits[2 * i] = digitOf(byte >> 4);
    digits[2 * i + 1] = digitOf(byte & 0x0f);
  }
  return decoder.decode(digits);
}

/** For text that is known to be pairs of hex digits. */
export function fromHex(text: string): Uint8Array {
  const bytes = new Uint8Array(text.length >> 1);
  for (let i = 0; i < bytes.length; i++) bytes[i] = Number.parseInt(text.slice(2 * i, 2 * i + 2), 16);
  return bytes;
}

/** One character a byte: the cheapest exact `Map` key for bytes. */
export function toLatin1(bytes: Uint8Array): string {
  const chunk = 8192; // Arguments live on the stack.
  if (bytes.length <= chunk) return Reflect.apply(String.fromCharCode, undefined, bytes);
  let text = '';
  for (let i = 0; i < bytes.length; i += chunk) text += toLatin1(bytes.subarray(i, i + chunk));
  return text;
}

export function fromLatin1(text: string): Uint8Array {
  const bytes = new Uint8Array(text.length);
  for (let i = 0; i < text.length; i++) bytes[i] = text.charCodeAt(i);
  return bytes;
}

export function toBase64(bytes: Uint8Array): string {
  return btoa(toLatin1(bytes));
}

export function toBase64Url(bytes: Uint8Array): string {
  return toBase64(bytes).replaceAll('+', '-').replaceAll('/', '_').replaceAll('=', '');
}

/** Reads base64 or base64url, padded or not. Gives `undefined` for anything else. */
export function fromBase64(text: string): Uint8Array | undefined {
  try {
    return fromLatin1(atob(replaceEvery(replaceEvery(text, /-/g, '+'), /_/g, '/')));
  } catch {
    return undefined;
  }
}

export function encodeUtf8(text: string): Uint8Array {
  return encoder.encode(text);
}

/** Gives `undefined` for invalid UTF-8, and keeps a leading U+FEFF. */
export function decodeUtf8(bytes: Uint8Array): string | undefined {
  try {
    return decoder.decode(bytes);
  } catch {
    return undefined;
  }
}

/** Reads an unsigned big-endian integer. */
export function toBigInt(bytes: Uint8Array): bigint {
  return bytes.length === 0 ? 0n : BigInt(`0x${toHex(bytes)}`);
}

/** Writes an unsigned big-endian integer, padded to `length`. Without padding, zero has no bytes. */
export function fromBigInt(value: bigint, length = 0): Uint8Array {
  const digits = value === 0n ? '' : value.toString(16);
  return fromHex(digits.padStart(Math.max(2 * length, digits.length + (digits.length % 2)), '0'));
}

export function stripLeadingZeros(bytes: Uint8Array): Uint8Array {
  let start = 0;
  while (bytes[start] === 0) start++;
  return start === 0 ? bytes : bytes.subarray(start);
}

/** Left-pads with zeros. `bytes` must not be longer than `length`. */
export function padStart(bytes: Uint8Array, length: number): Uint8Array {
  const padded = new Uint8Array(length);
  padded.set(bytes, length - bytes.length);
  return padded;
}
