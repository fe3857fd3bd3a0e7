import { type CborValue, isTag } from '../../cbor/index.js';
import { type AlgorithmIdentifier, END_OF_TIME } from '../../der/index.js';
import { concatBytes } from '../../support/bytes.js';
import { timeOf } from '../c509.js';
import { bytesOf, serialNumberOf } from '../cbor-shapes.js';
import { EC_PUBLIC_KEY } from '../registries/algorithms.js';
import type { SubjectKey } from '../subject-key.js';
import { extensionsOf } from './compress-2021-extensions.js';
import { nameOf, taggedOid } from './compress-2021-names.js';
import { algorithmOfOid, type FieldReader, keyAlgorithms, lookUp, subjectKey } from './fields.js';

// The editor's copy of draft-mattsson-cose-cbor-cert-compress that followed -02.

const HSS_LMS = '1.2.840.113549.1.9.16.3.17';
// The draft gives only names. These are the OIDs that they had at the time, under ISARA's arc.
const XMSS = '0.4.0.127.0.15.1.1.13.0';
const XMSS_MT = '0.4.0.127.0.15.1.1.14.0';
const NIST_SIGNATURES = '2.16.840.1.101.3.4.3';

const SIGNATURE_ALGORITHMS = {
  [-256]: '1.2.840.113549.1.1.5', // RSA with SHA-1
  [-255]: '1.2.840.10045.4.1', // ECDSA with SHA-1
  1: '1.2.840.113549.1.1.11', // RSA with SHA-256, SHA-384 and SHA-512
  2: '1.2.840.113549.1.1.12',
  3: '1.2.840.113549.1.1.13',
  4: '1.3.6.1.5.5.7.6.30', // RSASSA-PSS with SHAKE128 and SHAKE256
  5: '1.3.6.1.5.5.7.6.31',
  6: '1.2.840.10045.4.3.2', // ECDSA with SHA-256, SHA-384, SHA-512, SHAKE128 and SHAKE256
  7: '1.2.840.10045.4.3.3',
  8: '1.2.840.10045.4.3.4',
  9: '1.3.6.1.5.5.7.6.32',
  10: '1.3.6.1.5.5.7.6.33',
  11: '1.3.101.112', // Ed25519
  12: '1.3.101.113', // Ed448
  13: HSS_LMS,
  14: XMSS,
  15: XMSS_MT,
  245: '1.2.840.113549.1.1.14', // RSA with SHA-224, then with SHA3-224 to SHA3-512
  246: `${NIST_SIGNATURES}.13`,
  247: `${NIST_SIGNATURES}.14`,
  248: `${NIST_SIGNATURES}.15`,
  249: `${NIST_SIGNATURES}.16`,
  251: '1.2.840.10045.4.3.1', // ECDSA with SHA-224, then with SHA3-224 to SHA3-512
  252: `${NIST_SIGNATURES}.9`,
  253: `${NIST_SIGNATURES}.10`,
  254: `${NIST_SIGNATURES}.11`,
  255: `${NIST_SIGNATURES}.12`,
};

const KEY_ALGORITHMS = {
  ...keyAlgorithms({ 0: 'RSA', 1: 'P-256', 2: 'P-384', 3: 'P-521', 4: 'X25519', 5: 'X448', 6: 'Ed25519', 7: 'Ed448' }),
  8: algorithmOfOid(HSS_LMS),
  9: algorithmOfOid(XMSS),
  10: algorithmOfOid(XMSS_MT),
};

/** FE and FD stand for the 02 and 03 of a point that the DER has compressed too. */
const KEPT_COMPRESSED: Readonly<Record<number, number>> = { 254: 0x02, 253: 0x03 };

function subjectKeyOf(identifier: CborValue, value: CborValue, native: boolean): SubjectKey {
  const what = 'subjectPublicKeyAlgorithm';
  const algorithm: AlgorithmIdentifier = isTag(identifier)
    ? algorithmOfOid(taggedOid(identifier, what))
    : lookUp(KEY_ALGORITHMS, identifier, what);
  const bytes = bytesOf(value, 'subjectPublicKey');
  const first = algorithm.oid === EC_PUBLIC_KEY ? KEPT_COMPRESSED[bytes[0] ?? 0] : undefined;
  if (first === undefined) return subjectKey(algorithm, bytes, native);
  return { algorithm, bytes: concatBytes([Uint8Array.of(first), bytes.subarray(1)]) };
}

export const readCompress2021: FieldReader = (items, native) => {
  const [serial, issuer, notBefore, notAfter, subject, keyAlgorithm, key, extensions, algorithm] = items;
  const what = 'issuerSignatureAlgorithm';
  return {
    serialNumber: serialNumberOf(serial, 'certificateSerialNumber'),
    issuer: nameOf(issuer, 'issuer', native),
    notBefore: timeOf(notBefore, 'validityNotBefore'),
    notAfter: notAfter === null ? END_OF_TIME : timeOf(notAfter, 'validityNotAfter'),
    subject: nameOf(subject, 'subject', native),
    subjectKey: subjectKeyOf(keyAlgorithm, key, native),
    extensions: extensionsOf(extensions, native),
    signatureAlgorithm: algorithmOfOid(
      isTag(algorithm) ? taggedOid(algorithm, what) : lookUp(SIGNATURE_ALGORITHMS, algorithm, what),
    ),
  };
};
