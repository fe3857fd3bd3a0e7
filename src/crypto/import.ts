import { decodeCbor, expectMap, Major } from '../cbor/index.js';
import { Tag } from '../der/index.js';
import { isBytes, viewOf } from '../support/bytes.js';
import { CoseC509Error } from '../support/errors.js';
import { checkLimit, type LimitOptions, type Limits, resolveLimits } from '../support/limits.js';
import { schemeOfAlgorithm } from './algorithms.js';
import { regularKeyBytes } from './families/public.js';
import { readCoseKey } from './formats/cose-key.js';
import { exportPublicCryptoKey, importCryptoKey, isCryptoKey, publicHalfOf } from './formats/crypto-key.js';
import { type Jwk, readJwk } from './formats/jwk.js';
import { keyFromParameters } from './formats/parameters.js';
import { decryptPkcs8, passphraseBytes } from './formats/pbes2.js';
import { readPkcs8, readSec1 } from './formats/pkcs8.js';
import { readRsaPrivateKey, regularRsaPublicKey } from './formats/rsa-keys.js';
import { derKeyKind, fromBer } from './formats/sequence.js';
import { readSpki } from './formats/spki.js';
import { assertPrivateKey, LocalKey, type PrivateKey } from './private-key.js';
import { checkPublicKey, createPublicKey, PublicKey, publicKeyFromRaw } from './public-key.js';

/** A WebCrypto `CryptoKey`. It is spelt out here so that our types need neither the DOM's nor Node's. */
export interface CryptoKeyLike {
  readonly type: string;
  readonly extractable: boolean;
  readonly algorithm: { readonly name: string };
  readonly usages: readonly string[];
}

/** A `KeyObject` of `node:crypto`. It is spelt out here so that our types do not need Node's. */
export interface KeyObjectLike {
  readonly type: string;
  export(options: { type: 'pkcs8' | 'spki'; format: 'der' }): Uint8Array;
}

/** What WebCrypto's `generateKey` and Node's `generateKeyPair` give. */
export interface KeyPair {
  readonly privateKey: CryptoKeyLike | KeyObjectLike;
  readonly publicKey: CryptoKeyLike | KeyObjectLike;
}

/** A key as DER or COSE_Key bytes, a COSE_Key `Map`, a JWK, or an object of the platform or of this library. */
export type KeyInput =
  Uint8Array | ReadonlyMap<unknown, unknown> | Jwk | KeyObjectLike | CryptoKeyLike | KeyPair | PublicKey | PrivateKey;

/** Options of `importPrivateKey`. */
export interface PrivateKeyOptions extends LimitOptions {
  /** Opens an encrypted PKCS#8 key. Text is taken as UTF-8. */
  readonly passphrase?: string | Uint8Array;
  /** The public key that the private key must belong to. In a browser, a non-extractable `CryptoKey` needs it. */
  readonly publicKey?: KeyInput;
}

function isKeyObject(value: object): value is KeyObjectLike {
  return Reflect.get(value, Symbol.toStringTag) === 'KeyObject';
}

function isKeyPair(value: KeyInput): value is KeyPair {
  // A JWK comes from outside, and may have members of any name.
  if (typeof value !== 'object' || value === null || 'kty' in value) return false;
  return 'privateKey' in value && 'publicKey' in value;
}

function exportKeyObject(key: KeyObjectLike): Uint8Array {
  if (key.type === 'secret') throw new CoseC509Error('input-wrong-kind', 'The KeyObject is a symmetric key');
  return viewOf(key.export({ type: key.type === 'private' ? 'pkcs8' : 'spki', format: 'der' }));
}

function decodeBytes(input: Uint8Array, limits: Limits): PublicKey | LocalKey {
  checkLimit(limits, 'fileBytes', input.length, 'Key');
  const bytes = input[0] === Tag.sequence ? fromBer(input, 'the key') : new Uint8Array(input);
  if ((bytes[0] ?? 0) >> 5 === Major.map) {
    const map = expectMap(decodeCbor(bytes, { form: 'well-formed', limits, what: 'COSE_Key' }), 'A COSE_Key');
    return keyFromParameters(readCoseKey(map), { limits });
  }
  switch (bytes[0] === Tag.sequence ? derKeyKind(bytes) : undefined) {
    case 'spki': {
      const spki = readSpki(bytes);
      return createPublicKey(spki.algorithm, regularKeyBytes(spki.algorithm, spki.bytes));
    }
    case 'pkcs1-public':
      return publicKeyFromRaw('RSA', regularRsaPublicKey(bytes));
    case 'pkcs1':
      return new LocalKey({ material: readRsaPrivateKey(bytes), claims: [] }, {}, { limits });
    case 'pkcs8':
      return new LocalKey(readPkcs8(bytes), {}, { limits });
    case 'sec1':
      return new LocalKey(readSec1(bytes));
    case 'encrypted':
      throw new CoseC509Error('input-wrong-kind', 'Expected a public key, but this is an encrypted private key');
    default:
      throw new CoseC509Error(
        'input-unrecognized',
        'The input is no key in PKCS#8, SEC 1, PKCS#1, SPKI or COSE_Key form',
      );
  }
}

/** Every form that can be read without waiting. */
function decodeKey(input: unknown, limits: Limits): PublicKey | PrivateKey {
  if (input instanceof PublicKey) return input;
  if (isBytes(input)) return decodeBytes(input, limits);
  if (input instanceof Map) return keyFromParameters(readCoseKey(input), { limits });
  if (typeof input === 'object' && input !== null) {
    if (isKeyObject(input)) return decodeBytes(exportKeyObject(input), limits);
    if ('kty' in input) return keyFromParameters(readJwk(input), { limits });
    if ('publicKey' in input) {
      assertPrivateKey(input, 'input');
      return input;
    }
  }
  throw new TypeError('input must be a key: bytes, a JWK, a COSE_Key Map, a KeyObject, a CryptoKey or a PrivateKey');
}

/** Reads and checks a public key, or takes the public half of a private one. */
export function decodePublicKey(input: KeyInput, options: LimitOptions = {}): PublicKey {
  const limits = resolveLimits(options.limits);
  const source: unknown = isKeyPair(input) ? input.publicKey : input;
  const key = isCryptoKey(source) ? publicHalfOf(source) : decodeKey(source, limits);
  const publicKey = key instanceof PublicKey ? key : key.publicKey;
  // A key that we cannot use can still be certified.
  if (publicKey.type !== undefined) checkPublicKey(publicKey, { limits });
  return publicKey;
}

async function decodeSecret(input: unknown, passphrase: Uint8Array | undefined, limits: Limits): Promise<PrivateKey> {
  if (isBytes(input) && input[0] === Tag.sequence) {
    checkLimit(limits, 'fileBytes', input.length, 'Key');
    const bytes = fromBer(input, 'the key');
    if (derKeyKind(bytes) === 'encrypted') {
      return new LocalKey(readPkcs8(await decryptPkcs8(bytes, passphrase, limits)), {}, { limits });
    }
  }
  const key = decodeKey(input, limits);
  if (key instanceof PublicKey)
    throw new CoseC509Error('input-wrong-kind', 'Expected a private key, but this is a public key');
  if (typeof key.sign !== 'function' && typeof key.deriveSecret !== 'function') {
    throw new TypeError('input must have a sign or a deriveSecret method to be a PrivateKey');
  }
  if (key.algorithm !== undefined) schemeOfAlgorithm(key.algorithm);
  return key;
}

/** Reads a private key, and checks it against every statement of its public half. */
export async function decodePrivateKey(input: KeyInput, options: PrivateKeyOptions = {}): Promise<PrivateKey> {
  const limits = resolveLimits(options.limits);
  const passphrase = options.passphrase === undefined ? undefined : passphraseBytes(options.passphrase);
  const pair = isKeyPair(input) ? input : undefined;
  const secret = pair ? pair.privateKey : input;
  // Everything that the caller could change is read before the first wait.
  const halves = [pair?.publicKey, options.publicKey]
    .filter((given) => given !== undefined)
    .map((given) => (isCryptoKey(given) ? given : decodePublicKey(given, { limits })));
  const read = isCryptoKey(secret) ? secret : await decodeSecret(secret, passphrase, limits);
  const expected: PublicKey[] = [];
  for (const half of halves) {
    expected.push(isCryptoKey(half) ? decodePublicKey(await exportPublicCryptoKey(half), { limits }) : half);
  }
  const key = isCryptoKey(read) ? await importCryptoKey(read, expected[0], { limits }) : read;
  if (expected.every((publicKey) => publicKey.equals(key.publicKey))) return key;
  throw new CoseC509Error('key-mismatch', 'The private key does not belong to the given public key');
}
