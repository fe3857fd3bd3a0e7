import { type CborValue, decodeCbor, expectArray, expectBytes, expectMap } from '../../cbor/index.js';
import {
  decodePublicKey,
  equalAlgorithms,
  type KeyInput,
  type PrivateKey,
  toCoseKey,
  toPkcs8,
} from '../../crypto/index.js';
import { DerReader, der } from '../../der/index.js';
import { CoseC509Error } from '../../support/errors.js';
import type { Limits } from '../../support/limits.js';
import { PUBLIC_KEY_ALGORITHMS } from '../registries/algorithms.js';
import type { Revision } from '../revision.js';
import { writeAlgorithm } from '../subject-key.js';

// C509PrivateKey (3.5). Type 0 holds the PrivateKey octets of RFC 5958, and type 1 a COSE_Key.

export type C509PrivateKeyType = 0 | 1;

/** The key inside, as PKCS#8 or a COSE_Key. */
export function openC509PrivateKey(bytes: Uint8Array, limits: Limits): KeyInput {
  const what = 'C509PrivateKey';
  const [type, identifier, key] = expectArray(
    decodeCbor(bytes, { form: 'well-formed', limits, what }),
    what,
    'key-invalid',
  );
  const algorithm = PUBLIC_KEY_ALGORITHMS.identifierFromCbor(identifier, 'subjectPrivateKeyAlgorithm');
  if (type === 0) {
    const octets = expectBytes(key, 'subjectPrivateKey', 'key-invalid');
    return der.sequence([der.integer(0), writeAlgorithm(algorithm), der.octetString(octets)]);
  }
  if (type !== 1) throw new CoseC509Error('key-invalid', 'C509PrivateKeyType must be 0 or 1');
  const coseKey = expectMap(key, 'subjectPrivateKey', 'key-invalid');
  if (equalAlgorithms(decodePublicKey(coseKey, { limits }).algorithm, algorithm)) return coseKey;
  throw new CoseC509Error('key-invalid', 'The COSE_Key is not of the algorithm that its C509PrivateKey names');
}

function privateKeyOctets(pkcs8: Uint8Array): Uint8Array {
  const fields = new DerReader(pkcs8).enter('PrivateKeyInfo');
  fields.uint('version');
  fields.algorithm('privateKeyAlgorithm');
  return fields.octetString('privateKey');
}

export async function c509PrivateKey(
  key: PrivateKey,
  type: C509PrivateKeyType,
  revision: Revision,
): Promise<CborValue> {
  const content = type === 0 ? privateKeyOctets(await toPkcs8(key)) : toCoseKey(key);
  return [type, PUBLIC_KEY_ALGORITHMS.identifierToCbor(key.publicKey.algorithm, revision), content];
}
