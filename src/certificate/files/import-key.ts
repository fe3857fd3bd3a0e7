import { Major } from '../../cbor/index.js';
import {
  decodePrivateKey,
  decodePublicKey,
  type KeyInput,
  type PrivateKey,
  type PrivateKeyOptions,
  type PublicKey,
} from '../../crypto/index.js';
import { decodeUtf8, isBytes, toLatin1 } from '../../support/bytes.js';
import { CoseC509Error } from '../../support/errors.js';
import { checkLimit, type LimitOptions, type Limits, resolveLimits } from '../../support/limits.js';
import { openC509PrivateKey } from './c509-private-key.js';
import { entriesOfKind, type FileEntry, onlyEntry, wrongKind } from './entry.js';
import { asRawKeyError, type CurveOption, checkCurve, checkOnCurve, rawKeyIn } from './raw-key.js';
import { certificateOf, unpackFile } from './read.js';
import type { FileInput } from './unpack.js';

function parseJwk(bytes: Uint8Array, limits: Limits): KeyInput {
  // JSON.parse has no bounds of its own, and can take twenty times its input in memory.
  checkLimit(limits, 'certificateBytes', bytes.length, 'Bytes in a JWK');
  let value: unknown;
  try {
    value = JSON.parse(decodeUtf8(bytes) ?? '');
  } catch {
    // The parser's own message would quote the key.
    throw new CoseC509Error('input-unrecognized', 'The input looks like a JWK, but is not valid JSON');
  }
  // A JWK Set (RFC 7517 section 5) of one key leaves no doubt.
  const keys: unknown = Reflect.get(Object(value), 'keys');
  if (Array.isArray(keys) && keys.length === 1 && !('kty' in Object(value))) [value] = keys;
  if (typeof value !== 'object' || value === null || !('kty' in value) || typeof value.kty !== 'string') {
    return wrongKind('The input is JSON, but not a single JWK: it has no kty, or is a set of several keys');
  }
  return { ...value, kty: value.kty };
}

function keyInputOf({ bytes }: FileEntry, limits: Limits): KeyInput {
  const head = toLatin1(bytes.subarray(0, 64)).trimStart();
  if (head.startsWith('{')) return parseJwk(bytes, limits);
  if (head.startsWith('Proc-Type')) {
    wrongKind("The key has OpenSSL's old PEM encryption. Turn it into PKCS#8: openssl pkcs8 -topk8 -in FILE");
  }
  if (head.startsWith('openssh-key')) {
    wrongKind("The key is in OpenSSH's format. Turn a copy into PKCS#8: ssh-keygen -p -m PKCS8 -f COPY");
  }
  return (bytes[0] ?? 0) >> 5 === Major.array ? openC509PrivateKey(bytes, limits) : bytes;
}

const isFile = (input: KeyInput | string): input is Uint8Array | string => typeof input === 'string' || isBytes(input);

/**
 * Reads a private key: PKCS#8 (also encrypted), SEC 1, PKCS#1, JWK, COSE_Key, C509PrivateKey or C509PEM, binary or
 * text; or a `KeyObject` or `CryptoKey`. Certificates in the same file are passed over.
 *
 * @example
 * ```js
 * const key = await importPrivateKey(await readFile('device.key'));
 * const identity = { key, chain: parseCertificates(await readFile('device.c509')) };
 * ```
 * @throws {CoseC509Error} `passphrase-required`, `passphrase-wrong`, `key-invalid`, or `input-wrong-kind` for no
 *   private key.
 */
export async function importPrivateKey(
  input: KeyInput | string,
  options: PrivateKeyOptions & CurveOption = {},
): Promise<PrivateKey> {
  const limits = resolveLimits(options.limits);
  const curve = checkCurve(options);
  const read = (file: FileInput): KeyInput =>
    (curve && rawKeyIn(file, curve, 'private', limits)) ??
    keyInputOf(onlyEntry(unpackFile(file, options), 'private-key'), limits);
  try {
    const key = await decodePrivateKey(isFile(input) ? read(input) : input, options);
    checkOnCurve(key.publicKey, curve);
    return key;
  } catch (error) {
    throw isFile(input) ? asRawKeyError(error, input, curve, 'private', limits) : error;
  }
}

function publicKeyIn(input: FileInput, options: LimitOptions): KeyInput {
  const entries = unpackFile(input, options);
  const kinds = ['public-key', 'certificate', 'private-key'] as const;
  const kind = kinds.find((wanted) => entries.some((entry) => entry.kind === wanted)) ?? 'public-key';
  return kind === 'certificate'
    ? certificateOf(entriesOfKind(entries, kind)[0], options).publicKey
    : keyInputOf(onlyEntry(entries, kind), resolveLimits(options.limits));
}

/** Reads and checks a public key: SPKI, PKCS#1, JWK or COSE_Key, or that of a private key or of a chain's first certificate. */
export function importPublicKey(input: KeyInput | string, options: LimitOptions & CurveOption = {}): PublicKey {
  const limits = resolveLimits(options.limits);
  const curve = checkCurve(options);
  const read = (file: FileInput): KeyInput =>
    (curve && rawKeyIn(file, curve, 'public', limits)) ?? publicKeyIn(file, options);
  try {
    const key = decodePublicKey(isFile(input) ? read(input) : input, options);
    checkOnCurve(key, curve);
    return key;
  } catch (error) {
    throw isFile(input) ? asRawKeyError(error, input, curve, 'public', limits) : error;
  }
}
