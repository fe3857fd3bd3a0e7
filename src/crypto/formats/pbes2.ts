import * as backend from '#backend';
import { type AlgorithmIdentifier, DerReader, der, Tag } from '../../der/index.js';
import { encodeUtf8, isBytes } from '../../support/bytes.js';
import { CoseC509Error } from '../../support/errors.js';
import { checkLimit, type Limits } from '../../support/limits.js';
import type { HmacHashName } from '../hash-names.js';
import type { CbcCipher } from '../primitives.js';
import { fromBer, readSequence } from './sequence.js';

const PBES2 = '1.2.840.113549.1.5.13';
const PBKDF2 = '1.2.840.113549.1.5.12';
const SCRYPT = '1.3.6.1.4.1.11591.4.11';
const HMAC_SHA256 = '1.2.840.113549.2.9';
const AES256_CBC = '2.16.840.1.101.3.4.1.42';

/** What we write: OWASP's figure for PBKDF2 with HMAC-SHA-256. */
const ITERATIONS = 600_000;

// RFC 8018 B.1 and B.2.
const PRFS = new Map<string, HmacHashName>([
  ['1.2.840.113549.2.7', 'SHA-1'],
  ['1.2.840.113549.2.8', 'SHA-224'],
  [HMAC_SHA256, 'SHA-256'],
  ['1.2.840.113549.2.10', 'SHA-384'],
  ['1.2.840.113549.2.11', 'SHA-512'],
  ['1.2.840.113549.2.12', 'SHA-512/224'],
  ['1.2.840.113549.2.13', 'SHA-512/256'],
]);
const CIPHERS = new Map<string, { name: CbcCipher; keyLength: number; blockLength: number }>([
  ['2.16.840.1.101.3.4.1.2', { name: 'AES', keyLength: 16, blockLength: 16 }],
  ['2.16.840.1.101.3.4.1.22', { name: 'AES', keyLength: 24, blockLength: 16 }],
  [AES256_CBC, { name: 'AES', keyLength: 32, blockLength: 16 }],
  ['1.2.840.113549.3.7', { name: 'DES-EDE3', keyLength: 24, blockLength: 8 }],
]);

type Derivation = (passphrase: Uint8Array) => Promise<Uint8Array>;

function unsupported(oid: string): never {
  const advice = 'Encrypt it anew with: openssl pkcs8 -topk8 -v2 aes-256-cbc';
  throw new CoseC509Error('algorithm-unsupported', `The key is encrypted using ${oid}. ${advice}`);
}

/** Text is taken as UTF-8, unnormalized, as OpenSSL takes it. */
export function passphraseBytes(passphrase: string | Uint8Array): Uint8Array {
  if (typeof passphrase === 'string') return encodeUtf8(passphrase);
  if (isBytes(passphrase)) return new Uint8Array(passphrase);
  throw new TypeError('passphrase must be a string or a Uint8Array');
}

function readCount(fields: DerReader, what: string): number {
  return fields.uint(what) || fields.fail(what, 'is zero');
}

function readKeyLength(fields: DerReader, length: number): void {
  const stated = fields.optional(Tag.integer, () => fields.uint('the key length')) ?? length;
  if (stated !== length) fields.fail('the key length', 'does not fit the cipher');
}

/** PBKDF2-params (RFC 8018 A.2). */
function readPbkdf2(fields: DerReader, length: number, limits: Limits): Derivation {
  const salt = fields.octetString('the salt');
  const rounds = readCount(fields, 'the iteration count');
  checkLimit(limits, 'passphraseIterations', rounds, 'PBKDF2 iterations');
  readKeyLength(fields, length);
  const oid = fields.optional(Tag.sequence, () => fields.algorithm('the PRF').oid);
  const hash = oid === undefined ? 'SHA-1' : (PRFS.get(oid) ?? unsupported(oid));
  return (passphrase) => backend.pbkdf2(hash, passphrase, salt, rounds, length);
}

/** scrypt-params (RFC 7914 7.1). */
function readScrypt(fields: DerReader, length: number, limits: Limits): Derivation {
  const salt = fields.octetString('the salt');
  const [N, r, p] = [readCount(fields, 'N'), readCount(fields, 'r'), readCount(fields, 'p')];
  checkLimit(limits, 'passphraseMemoryBytes', 128 * r * Math.max(N, p), 'scrypt memory');
  checkLimit(limits, 'passphraseIterations', N * r * p, 'scrypt work');
  if (N < 2 || 2 ** Math.round(Math.log2(N)) !== N || N >= 2 ** (16 * r))
    fields.fail('N', 'is not allowed by RFC 7914');
  readKeyLength(fields, length);
  return (passphrase) => backend.scrypt(passphrase, salt, { N, r, p }, length);
}

function parametersOf({ oid, parameters }: AlgorithmIdentifier): Uint8Array {
  if (parameters) return parameters;
  throw new CoseC509Error('key-invalid', `The encrypted key gives no parameters for ${oid}`);
}

/** Turns EncryptedPrivateKeyInfo (RFC 5958 section 3) into PrivateKeyInfo. */
export async function decryptPkcs8(
  bytes: Uint8Array,
  passphrase: Uint8Array | undefined,
  limits: Limits,
): Promise<Uint8Array> {
  const { scheme, ciphertext } = readSequence(bytes, 'EncryptedPrivateKeyInfo', (fields) => ({
    scheme: fields.algorithm('the encryption algorithm'),
    ciphertext: fields.octetString('the encrypted key'),
  }));
  if (scheme.oid !== PBES2) unsupported(scheme.oid);
  const { kdf, encryption } = readSequence(parametersOf(scheme), 'PBES2-params', (fields) => ({
    kdf: fields.algorithm('the key derivation'),
    encryption: fields.algorithm('the cipher'),
  }));
  const { name, keyLength, blockLength } = CIPHERS.get(encryption.oid) ?? unsupported(encryption.oid);
  const decrypt = backend.decryptCbc[name] ?? unsupported(name);
  const iv = new DerReader(parametersOf(encryption), 'key-invalid').octetString('the IV');
  if (iv.length !== blockLength || ciphertext.length === 0 || ciphertext.length % blockLength !== 0) {
    throw new CoseC509Error('key-invalid', 'The IV or the encrypted key does not fit the cipher');
  }
  const readKdf = kdf.oid === PBKDF2 ? readPbkdf2 : kdf.oid === SCRYPT ? readScrypt : unsupported(kdf.oid);
  const derive = readSequence(parametersOf(kdf), 'the KDF parameters', (fields) => readKdf(fields, keyLength, limits));
  if (passphrase === undefined) throw new CoseC509Error('passphrase-required', 'The key is encrypted');

  const key = await derive(passphrase);
  try {
    const plaintext = fromBer(decrypt(key, iv, ciphertext), 'PrivateKeyInfo');
    // One wrong passphrase in 256 leaves valid padding.
    readSequence(plaintext, 'PrivateKeyInfo', (fields) => {
      while (!fields.done) fields.element('a field');
    });
    return plaintext;
  } catch {
    throw new CoseC509Error('passphrase-wrong', 'The passphrase is wrong, or the encrypted key is damaged');
  } finally {
    key.fill(0);
  }
}

/** PBES2 with PBKDF2-HMAC-SHA-256 and AES-256-CBC, which every tool reads. */
export async function encryptPkcs8(plaintext: Uint8Array, passphrase: Uint8Array): Promise<Uint8Array> {
  const [salt, iv] = [backend.randomBytes(16), backend.randomBytes(16)];
  const key = await backend.pbkdf2('SHA-256', passphrase, salt, ITERATIONS, 32);
  const ciphertext = backend.encryptAesCbc(key, iv, plaintext);
  key.fill(0);
  const identifier = (oid: string, parameters: Uint8Array): Uint8Array => der.algorithm({ oid, parameters });
  const prf = identifier(HMAC_SHA256, der.nullValue());
  const kdf = identifier(PBKDF2, der.sequence([der.octetString(salt), der.integer(ITERATIONS), prf]));
  const scheme = identifier(PBES2, der.sequence([kdf, identifier(AES256_CBC, der.octetString(iv))]));
  return der.sequence([scheme, der.octetString(ciphertext)]);
}
