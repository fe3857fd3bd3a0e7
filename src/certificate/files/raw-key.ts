import { type KeyHalf, rawLengths, readRawKey } from '../../crypto/formats/raw.js';
import { CURVE_NAMES, type Curve, decodePublicKey, type PrivateKey, type PublicKey } from '../../crypto/index.js';
import { isBytes, toLatin1 } from '../../support/bytes.js';
import { CoseC509Error } from '../../support/errors.js';
import type { Limits } from '../../support/limits.js';
import { type FileInput, unpack } from './unpack.js';

/** The option for keys as firmware holds them. */
export interface CurveOption {
  /** Also read a bare scalar or point of this curve, in binary, hex or base64. A key of another type is refused. */
  readonly curve?: Curve;
}

export function checkCurve({ curve }: CurveOption): Curve | undefined {
  if (curve === undefined || CURVE_NAMES.includes(curve)) return curve;
  throw new TypeError(`curve must be one of ${CURVE_NAMES.join(', ')}`);
}

/** Any refusal counts, even a limit: random bytes may read as the head of a huge CBOR map. */
function attempt<T>(read: () => T): T | undefined {
  try {
    return read();
  } catch (error) {
    if (error instanceof CoseC509Error) return undefined;
    throw error;
  }
}

/** What the file holds, if that is one run of bytes which is no key in a format of its own. */
function bareBytesIn(input: FileInput, lengths: readonly number[], limits: Limits): Uint8Array | undefined {
  // A key's random bytes may look like the start of text, but hardly like hex from end to end.
  const isBinary = isBytes(input) && lengths.includes(input.length) && !/^[\da-fx\s:,]*$/i.test(toLatin1(input));
  const [block, ...others] = isBinary ? [{ bytes: input }] : (attempt(() => unpack(input, limits)) ?? []);
  if (block === undefined || block.label !== undefined || others.length > 0) return undefined;
  return attempt(() => decodePublicKey(block.bytes, { limits })) ? undefined : block.bytes;
}

export function rawKeyIn(
  input: FileInput,
  curve: Curve,
  half: KeyHalf,
  limits: Limits,
): PublicKey | PrivateKey | undefined {
  const lengths = rawLengths(curve, half);
  const bytes = bareBytesIn(input, lengths, limits);
  return bytes && lengths.includes(bytes.length) ? readRawKey(bytes, curve, half) : undefined;
}

/** The longest raw key is a point of P-521. Text of it, with commas and 0x, is several times longer. */
const [LONGEST_RAW, LONGEST_FILE] = [133, 4096];

/** A better error for a file that was not understood, if it may be meant as a raw key. */
export function asRawKeyError(
  error: unknown,
  input: FileInput,
  curve: Curve | undefined,
  half: KeyHalf,
  limits: Limits,
): unknown {
  if (!(error instanceof CoseC509Error) || input.length > LONGEST_FILE) return error;
  if (!/^input-|-malformed$|^limit-|type-unsupported$/.test(error.code)) return error;
  const lengths = (curve ? [curve] : CURVE_NAMES).flatMap((each) => rawLengths(each, half));
  const length = bareBytesIn(input, lengths, limits)?.length;
  if (length === undefined || (curve ? length > LONGEST_RAW : !lengths.includes(length))) return error;
  const cause = curve
    ? `A raw ${curve} ${half} key has ${lengths.join(' or ')} bytes, not ${length}`
    : `${error.message}. If its ${length} bytes are a raw key, name its curve`;
  return new CoseC509Error(curve ? 'key-invalid' : error.code, cause, { cause: error });
}

export function checkOnCurve({ type }: PublicKey, curve: Curve | undefined): void {
  if (curve === undefined || type === curve) return;
  throw new CoseC509Error('key-mismatch', `The key is ${type ?? 'of an unknown type'}, not ${curve}`);
}
