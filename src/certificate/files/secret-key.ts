import { type CborValue, decodeCbor, isArray, isMap, Major } from '../../cbor/index.js';
import { type AeadName, checkPublicKey, findAead, publicKeyFromRaw } from '../../crypto/index.js';
import { findMac, type MacName } from '../../crypto/mac.js';
import { SecretKey, type SecretKeyUse } from '../../crypto/secret-key.js';
import { assertObject, checkOptionalBytes } from '../../support/arguments.js';
import { isBytes } from '../../support/bytes.js';
import { CoseC509Error } from '../../support/errors.js';
import { importPublicKey } from './import-key.js';
import { parseCertificates } from './read.js';

// RFC 9052 7.1 and RFC 9053 7.3.
const Label = { kty: 1, kid: 2, alg: 3, keyOps: 4, k: -1 } as const;
const KTY_SYMMETRIC = 4;
const SHORTEST = 16;

type CoseKey = ReadonlyMap<CborValue, CborValue>;

/** Options of `importSecretKey`. */
export interface SecretKeyOptions {
  /** Bind the key to one algorithm. */
  readonly algorithm?: MacName | AeadName;
  /** Sent, unprotected, with each message that the key makes. */
  readonly kid?: Uint8Array;
}

export const isSymmetricKey = (key: CoseKey): boolean => key.get(Label.kty) === KTY_SYMMETRIC;

const findAlgorithm = (idOrName: number | string) => findMac(idOrName) ?? findAead(idOrName);

/** Random bytes may break any rule or limit of a reader, which only says that they are not its format. */
function ifReadable<T>(read: () => T): T | undefined {
  try {
    return read();
  } catch (error) {
    if (error instanceof CoseC509Error) return undefined;
    throw error;
  }
}

/** The lengths of a point in SEC 1 form, compressed and not. */
const POINTS = { 'P-256': [33, 65], 'P-384': [49, 97], 'P-521': [67, 133] } as const;

/** Whether the bytes are an asymmetric key or a certificate. Up to 32 bytes, a public key looks like any secret. */
function isPublished(bytes: Uint8Array): boolean {
  if (bytes.length <= 32) return false;
  const readers: (() => unknown)[] = [() => importPublicKey(bytes), () => parseCertificates(bytes)[0]];
  for (const curve of ['P-256', 'P-384', 'P-521'] as const) {
    if (!POINTS[curve].some((length) => length === bytes.length)) continue;
    readers.push(() => {
      checkPublicKey(publicKeyFromRaw(curve, bytes));
      return true;
    });
  }
  return readers.some((read) => ifReadable(read) !== undefined);
}

function notSecret(): CoseC509Error {
  return new CoseC509Error('input-wrong-kind', 'Expected a secret key, but this is an asymmetric key or a certificate');
}

function invalid(cause: string): never {
  throw new CoseC509Error('key-invalid', cause);
}

function readCoseKey(key: CoseKey): SecretKeyUse & { readonly bytes: Uint8Array } {
  if (!key.has(Label.kty)) invalid('The COSE_Key has no kty');
  if (!isSymmetricKey(key)) throw notSecret();
  const [bytes, kid, alg, keyOps] = [Label.k, Label.kid, Label.alg, Label.keyOps].map((label) => key.get(label));
  if (!isBytes(bytes)) invalid('k of a COSE_Key must be a byte string');
  if (kid !== undefined && !isBytes(kid)) invalid('kid of a COSE_Key must be a byte string');
  if (keyOps !== undefined && !isArray(keyOps)) invalid('key_ops must be an array');
  const algorithm = typeof alg === 'number' ? findAlgorithm(alg)?.name : undefined;
  if (alg !== undefined && algorithm === undefined) {
    throw new CoseC509Error('algorithm-unsupported', 'The alg of the COSE_Key is no supported MAC or AEAD');
  }
  return { bytes, kid, algorithm, operations: keyOps?.filter((value) => typeof value === 'number') };
}

/** The COSE_Key that the bytes are, if they are one. Random bytes are not, but for a chance below 2^-35. */
function decodeCoseKey(bytes: Uint8Array): CoseKey | undefined {
  if ((bytes[0] ?? 0) >> 5 !== Major.map) return undefined;
  const key = ifReadable(() => decodeCbor(bytes, { form: 'well-formed' }));
  return isMap(key) && isSymmetricKey(key) && isBytes(key.get(Label.k)) ? key : undefined;
}

/** A key for COSE_Mac0 and COSE_Encrypt0, from 16 or more raw bytes, or from a COSE_Key as bytes or a `Map`. */
export function importSecretKey(input: Uint8Array | CoseKey, options: SecretKeyOptions = {}): SecretKey {
  assertObject(options, 'options');
  if (!isBytes(input) && !isMap(input)) throw new TypeError('input must be a Uint8Array, or a COSE_Key as a Map');
  if (options.algorithm !== undefined && findAlgorithm(options.algorithm)?.name !== options.algorithm) {
    throw new TypeError("algorithm must name a MAC or an AEAD, such as 'HMAC 256/256' or 'A128GCM'");
  }
  const source = isBytes(input) ? (decodeCoseKey(input) ?? input) : input;
  const { bytes, ...own }: ReturnType<typeof readCoseKey> = isBytes(source) ? { bytes: source } : readCoseKey(source);
  if (bytes.length < SHORTEST) invalid(`A secret key needs at least ${SHORTEST} bytes, not ${bytes.length}`);
  if (isPublished(bytes)) throw notSecret();
  const { algorithm = own.algorithm } = options;
  if (algorithm !== (own.algorithm ?? algorithm)) {
    throw new CoseC509Error('key-mismatch', `The key is only for ${own.algorithm}, not for ${algorithm}`);
  }
  const kid = checkOptionalBytes(options.kid, 'kid') ?? own.kid;
  return new SecretKey(new Uint8Array(bytes), { ...own, algorithm, kid: kid && new Uint8Array(kid) });
}

export function secretToCoseKey(key: SecretKey): CoseKey {
  const { bytes, kid, algorithm, operations } = SecretKey.reveal(key);
  const members: [number, CborValue][] = [
    [Label.kty, KTY_SYMMETRIC],
    [Label.kid, kid],
    [Label.alg, algorithm && findAlgorithm(algorithm)?.id],
    [Label.keyOps, operations],
    [Label.k, bytes],
  ];
  return new Map(members.filter(([, value]) => value !== undefined));
}
