import { equalAlgorithms, type PublicKey } from '../crypto/index.js';
import { type AlgorithmIdentifier, constructed, type DerReader, der, primitive, readDer, Tag } from '../der/index.js';
import { Certificate, type TbsFields } from './certificate.js';
import { readExtensions, writeExtensions } from './extensions/list-der.js';
import { readName, writeName } from './names/name-der.js';
import { readSubjectKey, writeAlgorithm, writeSubjectKey } from './subject-key.js';

// Certificates in DER (RFC 5280 4.1).

function readTbs(tbs: DerReader): TbsFields & { readonly subjectKey: { readonly whole: boolean } } {
  const version =
    1 + (tbs.optional(constructed(0), (tag) => tbs.within('version', (v) => v.uint('version'), tag)) ?? 0);
  // Programs write 3 for version 3, whose number is 2, or leave it out although they add extensions.
  if (version > 4) tbs.fail('version', 'is not 1, 2 or 3');
  const serialNumber = tbs.integer('serialNumber');
  const signatureAlgorithm = tbs.algorithm('signature');
  const issuer = readName(tbs, 'issuer');
  const [notBefore, notAfter] = tbs.within(
    'validity',
    (times) => [times.time('notBefore'), times.time('notAfter')] as const,
  );
  const subject = readName(tbs, 'subject');
  const subjectKey = readSubjectKey(tbs);
  tbs.optional(primitive(1), (tag) => tbs.octetString('issuerUniqueID', tag));
  tbs.optional(primitive(2), (tag) => tbs.octetString('subjectUniqueID', tag));
  const read = (list: DerReader) => readExtensions(list, 'extensions');
  const extensions = tbs.optional(constructed(3), (tag) => tbs.within('extensions', read, tag)) ?? [];
  return { version, serialNumber, signatureAlgorithm, issuer, notBefore, notAfter, subject, subjectKey, extensions };
}

/** The three parts of anything that X.509 signs. */
export interface Signed<T> {
  readonly content: T;
  readonly tbs: Uint8Array;
  readonly algorithm: AlgorithmIdentifier;
  readonly signature: Uint8Array;
  /** Whether the signature's BIT STRING is whole octets, as every valid one is. */
  readonly whole: boolean;
}

/** The signed part is read leniently. The rest must be DER, as anyone could vary it. */
export function readSigned<T>(reader: DerReader, what: string, read: (tbs: DerReader) => T): Signed<T> {
  return reader.within(what, (parts) => {
    const start = parts.position;
    const content = parts.leniently(() => parts.within(what, read));
    const tbs = parts.since(start);
    const algorithm = parts.algorithm('signatureAlgorithm');
    const bits = parts.octetString('signatureValue', Tag.bitString);
    return { content, tbs, algorithm, signature: bits.subarray(1), whole: bits[0] === 0 };
  });
}

export function writeSigned(tbs: Uint8Array, algorithm: AlgorithmIdentifier, signature: Uint8Array): Uint8Array {
  return der.sequence([tbs, writeAlgorithm(algorithm), der.bitString(signature)]);
}

/** The certificate keeps `bytes`. */
export function decodeX509(bytes: Uint8Array): Certificate {
  const read = (reader: DerReader) => readSigned(reader, 'the certificate', readTbs);
  const { content, tbs, algorithm, signature, whole } = readDer(bytes, 'the input', read, 'certificate-malformed');
  const unverifiable = !whole || !content.subjectKey.whole || !equalAlgorithms(algorithm, content.signatureAlgorithm);
  return new Certificate(content, { type: undefined, revision: undefined, bytes, tbs, signature, unverifiable });
}

const VERSION_3 = der.element(constructed(0), [der.integer(2)]);

/** `publicKey` is that of `fields`, which the caller has at hand. */
export function writeTbs(fields: TbsFields, publicKey: PublicKey): Uint8Array {
  return der.sequence([
    VERSION_3,
    der.integer(fields.serialNumber),
    writeAlgorithm(fields.signatureAlgorithm),
    writeName(fields.issuer),
    der.sequence([der.time(fields.notBefore), der.time(fields.notAfter)]),
    writeName(fields.subject),
    writeSubjectKey(publicKey),
    fields.extensions.length > 0 ? der.element(constructed(3), [writeExtensions(fields.extensions)]) : undefined,
  ]);
}
