import { type AlgorithmIdentifier, der, readDer, Tag } from '../../der/index.js';
import { CoseC509Error } from '../../support/errors.js';
import { KeyOid } from '../key-types.js';
import { readSequence } from './sequence.js';

// SubjectPublicKeyInfo (RFC 5280 4.1).

export function unsupportedKey({ oid, parameters }: AlgorithmIdentifier): CoseC509Error {
  let message = `The key algorithm ${oid} is not supported${parameters ? ' with these parameters' : ''}`;
  if (oid === KeyOid.ec) {
    message =
      parameters?.[0] === Tag.oid
        ? `The curve ${readDer(parameters, 'the curve', (reader) => reader.oid('the curve'))} is not supported`
        : 'The key does not name its curve (RFC 5480 2.1.1). Have it named: openssl ec -param_enc named_curve';
  }
  return new CoseC509Error('algorithm-unsupported', message);
}

export function encodeSpki(algorithm: AlgorithmIdentifier, bytes: Uint8Array): Uint8Array {
  return der.sequence([der.algorithm(algorithm), der.bitString(bytes)]);
}

export function readSpki(spki: Uint8Array): { algorithm: AlgorithmIdentifier; bytes: Uint8Array } {
  return readSequence(spki, 'SubjectPublicKeyInfo', (fields) => {
    const algorithm = fields.algorithm('the key algorithm');
    return { algorithm, bytes: fields.bitStringBytes('the public key') };
  });
}
