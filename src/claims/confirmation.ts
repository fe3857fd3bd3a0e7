import { type CborValue, decodeCbor, isArray, isMap, isTag } from '../cbor/index.js';
import { importSecretKey, isSymmetricKey, secretToCoseKey } from '../certificate/files/secret-key.js';
import { assertPublicKey, decodePublicKey, isPrivateCoseKey, PublicKey, toCoseKey } from '../crypto/index.js';
import { assertSecretKey, SecretKey } from '../crypto/secret-key.js';
import { checkOptionalBytes } from '../support/arguments.js';
import { isBytes } from '../support/bytes.js';
import { CoseC509Error } from '../support/errors.js';
import type { Limits } from '../support/limits.js';
import { Claim, ClaimError, Cnf } from './registry.js';
import { encodeValue, isPlainObject } from './values.js';

/** The key that whoever presents a token must prove (RFC 8747). To ask for that proof is up to the application. */
export interface Confirmation {
  /** An asymmetric COSE_Key. */
  readonly publicKey?: PublicKey;
  /** A symmetric COSE_Key, which only an encrypted token may hold. */
  readonly secretKey?: SecretKey;
  /** A COSE_Encrypt0 or COSE_Encrypt whose plaintext is a COSE_Key. */
  readonly encryptedKey?: Uint8Array;
  /** The name of a key that the recipient has. */
  readonly kid?: Uint8Array;
}

const MEMBERS = ['publicKey', 'secretKey', 'encryptedKey', 'kid'];

function malformed(problem: string): never {
  throw new ClaimError('claim-malformed', Claim.cnf, problem);
}

function readKey(key: CborValue, isEncrypted: boolean, limits: Limits): Confirmation {
  if (!isMap(key)) malformed('has a COSE_Key that is not a map');
  const isSecret = isSymmetricKey(key);
  if (isSecret && !isEncrypted) malformed('shows a secret key, in a token that is not encrypted');
  if (isPrivateCoseKey(key)) malformed('holds a private key');
  try {
    return isSecret ? { secretKey: importSecretKey(key) } : { publicKey: decodePublicKey(key, { limits }) };
  } catch (error) {
    if (!(error instanceof CoseC509Error) || error.code === 'limit-exceeded') throw error;
    // What is not understood is ignored (RFC 8747 3.1), and stays in the claim's map.
    return error.code === 'algorithm-unsupported' ? {} : malformed(`has an unusable key (${error.message})`);
  }
}

export function readConfirmation(
  cnf: ReadonlyMap<CborValue, CborValue>,
  isEncrypted: boolean,
  limits: Limits,
): Confirmation {
  const [encrypted, kid] = [cnf.get(Cnf.Encrypted_COSE_Key), cnf.get(Cnf.kid)];
  if (cnf.has(Cnf.COSE_Key) && cnf.has(Cnf.Encrypted_COSE_Key)) malformed('must hold one key only');
  if (cnf.has(Cnf.kid) && !isBytes(kid)) malformed('has a kid that is not a byte string');
  if (cnf.has(Cnf.Encrypted_COSE_Key) && !isArray(isTag(encrypted) ? encrypted.value : encrypted)) {
    malformed('has an Encrypted_COSE_Key that is not a COSE message');
  }
  return {
    ...(cnf.has(Cnf.COSE_Key) && readKey(cnf.get(Cnf.COSE_Key), isEncrypted, limits)),
    ...(encrypted !== undefined && { encryptedKey: encodeValue(encrypted) }),
    ...(isBytes(kid) && { kid }),
  };
}

/** The map of a caller's `cnf`: a key, a `Confirmation`, or the map itself. */
export function writeConfirmation(given: unknown, limits: Limits): ReadonlyMap<unknown, unknown> {
  if (given instanceof Map) return given;
  if (given instanceof PublicKey) return writeConfirmation({ publicKey: given }, limits);
  if (given instanceof SecretKey) return writeConfirmation({ secretKey: given }, limits);
  if (!isPlainObject(given) || Object.keys(given).some((name) => !MEMBERS.includes(name))) {
    throw new TypeError(`cnf must be a PublicKey, a SecretKey, a Map, or an object with any of ${MEMBERS.join(', ')}`);
  }
  const { publicKey, secretKey } = given;
  const encryptedKey = checkOptionalBytes(given.encryptedKey, 'cnf.encryptedKey');
  if (publicKey !== undefined && secretKey !== undefined) throw new TypeError('cnf must hold one key only');
  const cnf = new Map<number, CborValue>();
  if (publicKey !== undefined) {
    assertPublicKey(publicKey, 'cnf.publicKey');
    cnf.set(Cnf.COSE_Key, toCoseKey(publicKey));
  }
  if (secretKey !== undefined) {
    assertSecretKey(secretKey, 'cnf.secretKey');
    cnf.set(Cnf.COSE_Key, secretToCoseKey(secretKey));
  }
  if (encryptedKey) {
    const message = decodeCbor(encryptedKey, { form: 'well-formed', limits, what: 'cnf.encryptedKey' });
    cnf.set(Cnf.Encrypted_COSE_Key, isTag(message) ? message.value : message);
  }
  if (given.kid !== undefined) cnf.set(Cnf.kid, checkOptionalBytes(given.kid, 'cnf.kid'));
  // A token that names no key would serve whoever holds it.
  if (cnf.size === 0) throw new TypeError('cnf must hold a key or a kid');
  return cnf;
}
