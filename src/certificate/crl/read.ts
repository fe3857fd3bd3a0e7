import { equalAlgorithms } from '../../crypto/index.js';
import { constructed, DerReader, primitive, readDer, Tag } from '../../der/index.js';
import { checkLimit, type Limits } from '../../support/limits.js';
import type { Extension } from '../extensions/extension.js';
import { readExtensions } from '../extensions/list-der.js';
import { readDistributionPointName } from '../extensions/locations.js';
import { EXTENSION_TABLE } from '../extensions/table.js';
import { readGeneralNames } from '../names/general-name.js';
import { readName } from '../names/name-der.js';
import { readSigned } from '../x509.js';
import {
  type CertificateList,
  CRL_OIDS,
  type IssuingDistributionPoint,
  type RevokedCertificate,
  type RevokedCertificates,
} from './model.js';

type Read<T> = (reader: DerReader, what: string) => T;
type ExtensionReader = (reader: DerReader) => Extension[];

/** Reads all but the entries, in a time that does not depend on their number. The result keeps `bytes`. */
export function decodeCrl(bytes: Uint8Array, limits: Limits): CertificateList {
  checkLimit(limits, 'crlBytes', bytes.length, 'Bytes in a CRL');
  const read = (reader: DerReader): CertificateList => {
    const { content, tbs, algorithm, signature, whole } = readSigned(reader, 'the CRL', (tbs) => readTbs(tbs, limits));
    if (!equalAlgorithms(algorithm, content.signatureAlgorithm))
      reader.fail('the CRL', 'names two signature algorithms');
    return { ...content, encoded: bytes, tbs, signature: whole ? signature : undefined };
  };
  return readDer(bytes, 'the input', read, 'crl-malformed');
}

function readTbs(tbs: DerReader, limits: Limits): Omit<CertificateList, 'encoded' | 'tbs' | 'signature'> {
  const version = tbs.optional(Tag.integer, () => tbs.uint('version'));
  if (version !== undefined && version !== 1) tbs.fail('version', 'is not that of a version 2 CRL');
  const signatureAlgorithm = tbs.algorithm('signature');
  const issuer = readBounded(tbs, 'issuer', limits, readName);
  if (issuer.length === 0) tbs.fail('issuer', 'is empty');
  const thisUpdate = tbs.time('thisUpdate');
  const hasNextUpdate = tbs.peek() === Tag.utcTime || tbs.peek() === Tag.generalizedTime;
  const nextUpdate = hasNextUpdate ? tbs.time('nextUpdate') : undefined;
  const readList: ExtensionReader = (reader) =>
    readBounded(reader, 'extensions', limits, (list) => readExtensionList(list, version !== undefined));
  const entries = tbs.optional(Tag.sequence, () => tbs.element('revokedCertificates').content);
  const extensions = tbs.optional(constructed(0), (tag) => tbs.within('crlExtensions', readList, tag)) ?? [];
  const { oid, codec } = EXTENSION_TABLE.authorityKeyIdentifier;
  return {
    version: version === undefined ? 1 : 2,
    signatureAlgorithm,
    issuer,
    thisUpdate,
    nextUpdate,
    revokedCertificates: entries && entriesIn(entries, readList),
    extensions,
    number: valueIn(extensions, CRL_OIDS.cRLNumber, readNumber),
    baseNumber: valueIn(extensions, CRL_OIDS.deltaCRLIndicator, readNumber),
    authorityKeyId: valueIn(extensions, oid, codec.readDer)?.keyIdentifier,
    issuingDistributionPoint: valueIn(extensions, CRL_OIDS.issuingDistributionPoint, readIssuingDistributionPoint),
  };
}

function entriesIn(encoded: Uint8Array, readList: ExtensionReader): RevokedCertificates {
  return {
    encoded,
    at: (offset) => readEntry(new DerReader(encoded, 'crl-malformed', offset), readList),
    *[Symbol.iterator]() {
      for (const list = new DerReader(encoded, 'crl-malformed'); !list.done; ) yield readEntry(list, readList);
    },
  };
}

function readEntry(list: DerReader, readList: ExtensionReader): RevokedCertificate {
  const offset = list.position;
  const fields = list.leniently(() => list.enter('an entry'));
  const serialNumber = fields.integer('userCertificate');
  const revocationDate = fields.time('revocationDate');
  const extensions = fields.done ? [] : readList(fields);
  fields.expectEnd('an entry');
  return {
    serialNumber,
    revocationDate,
    reasonCode: valueIn(extensions, CRL_OIDS.reasonCode, (reader, what) => reader.uint(what, Tag.enumerated)),
    invalidityDate: valueIn(extensions, CRL_OIDS.invalidityDate, (reader, what) => reader.time(what)),
    certificateIssuer: valueIn(extensions, CRL_OIDS.certificateIssuer, readGeneralNames),
    extensions,
    offset,
  };
}

/** Only the list of entries may be larger than a certificate. */
function readBounded<T>(reader: DerReader, what: string, limits: Limits, read: Read<T>): T {
  const { bytes } = reader.element(what);
  checkLimit(limits, 'certificateBytes', bytes.length, `Bytes in a CRL's ${what}`);
  return readPart(bytes, what, read);
}

/** Lenient, as for all that stands under a signature. */
function readPart<T>(bytes: Uint8Array, what: string, read: Read<T>): T {
  return readDer(bytes, what, (reader) => reader.leniently(() => read(reader, what)), 'crl-malformed');
}

function readExtensionList(reader: DerReader, allowed: boolean): Extension[] {
  if (!allowed) reader.fail('a version 1 CRL', 'has extensions');
  const extensions = readExtensions(reader, 'extensions');
  const isRepeated = extensions.length > 1 && new Set(extensions.map(({ oid }) => oid)).size < extensions.length;
  return isRepeated ? reader.fail('an extension', 'appears more than once') : extensions;
}

function valueIn<T>(extensions: readonly Extension[], oid: string, read: Read<T>): T | undefined {
  const extension = extensions.find((candidate) => candidate.oid === oid);
  return extension && readPart(extension.encoded, `extension ${oid}`, read);
}

function readNumber(reader: DerReader, what: string): bigint {
  const value = reader.integer(what);
  return value >= 0n ? value : reader.fail(what, 'is negative');
}

function readIssuingDistributionPoint(reader: DerReader): IssuingDistributionPoint {
  const what = 'issuingDistributionPoint';
  const start = reader.position;
  const point = reader.within(what, (fields) => {
    const flag = (number: number): boolean =>
      fields.optional(primitive(number), (tag) => fields.boolean(what, tag)) ?? false;
    return {
      ...readDistributionPointName(fields, what),
      onlyContainsUserCerts: flag(1),
      onlyContainsCACerts: flag(2),
      onlySomeReasons: fields.optional(primitive(3), (tag) => fields.namedBits(what, tag)),
      indirectCRL: flag(4),
      onlyContainsAttributeCerts: flag(5),
    };
  });
  return { ...point, encoded: reader.since(start) };
}
