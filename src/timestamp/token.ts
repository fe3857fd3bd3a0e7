import type { Name } from '../certificate/index.js';
import { type GeneralName, readGeneralName, readGeneralNames } from '../certificate/names/general-name.js';
import { readName } from '../certificate/names/name-der.js';
import { hashOid } from '../crypto/hash-names.js';
import { type AlgorithmIdentifier, constructed, type DerReader, primitive, readDer, Tag } from '../der/index.js';
import { toLatin1 } from '../support/bytes.js';
import { checkLimit, type Limits } from '../support/limits.js';

const SIGNED_DATA = '1.2.840.113549.1.7.2';
const TST_INFO = '1.2.840.113549.1.9.16.1.4';

// RFC 5652 section 11, RFC 2634 5.4 and RFC 5035.
const Attribute = {
  contentType: '1.2.840.113549.1.9.3',
  messageDigest: '1.2.840.113549.1.9.4',
  signingCertificate: '1.2.840.113549.1.9.16.2.12',
  signingCertificateV2: '1.2.840.113549.1.9.16.2.47',
} as const;

export const MALFORMED = 'timestamp-malformed';

/** A hash, with the OID of its function. */
export interface Digest {
  readonly oid: string;
  readonly value: Uint8Array;
}

/** What an authority states (RFC 3161 2.4.2). */
export interface TstInfo {
  readonly policy: string;
  readonly imprint: Digest;
  readonly serialNumber: bigint;
  /** Milliseconds since 1970. */
  readonly time: number;
  /** Milliseconds. */
  readonly accuracy: number | undefined;
  readonly nonce: bigint | undefined;
  readonly authority: GeneralName | undefined;
  /** The OID of a critical extension. None is defined that we process. */
  readonly critical: string | undefined;
}

/** One way in which a token names its signer's certificate. All that is present must fit. */
export interface CertificateId {
  readonly hash?: Digest;
  readonly issuer?: Name;
  readonly serialNumber?: bigint;
  readonly keyId?: Uint8Array;
}

interface SignerInfo {
  /** The SignerIdentifier, and the first ESSCertID of each signing-certificate attribute. */
  readonly ids: readonly CertificateId[];
  readonly messageDigest: Digest;
  /** As received, with the implicit tag. */
  readonly signedAttributes: Uint8Array;
  readonly signatureAlgorithm: AlgorithmIdentifier;
  readonly signature: Uint8Array;
}

/** A TimeStampToken that is well-formed. Nothing in it has been verified. It shares memory with its bytes. */
export interface Token extends SignerInfo {
  readonly info: TstInfo;
  readonly content: Uint8Array;
  readonly certificates: readonly Uint8Array[];
}

function expectOid(reader: DerReader, what: string, oid: string): void {
  if (reader.oid(what) !== oid) reader.fail(what, `is not ${oid}`);
}

/** The parameters are absent or NULL (RFC 5754 section 2). */
function readHashOid(reader: DerReader, what: string): string {
  return reader.within(what, (algorithm) => {
    const oid = algorithm.oid(what);
    if (!algorithm.done) algorithm.null(what);
    return oid;
  });
}

function readGenTime(reader: DerReader): number {
  const start = reader.position;
  const seconds = reader.leniently(() => reader.time('genTime'));
  const element = reader.since(start);
  // Some authorities keep trailing zeros, against DER. They have one meaning, and are under the signature.
  const form = element[0] === Tag.generalizedTime ? /^\d{14}(\.\d+)?Z$/.exec(toLatin1(element.subarray(2))) : null;
  if (form === null) reader.fail('genTime', 'is not a GeneralizedTime in UTC, with seconds');
  return 1000 * seconds + Number((form[1] ?? '').slice(1, 4).padEnd(3, '0'));
}

function readAccuracy(reader: DerReader): number {
  const [seconds = 0, millis = 0, micros = 0] = [Tag.integer, primitive(0), primitive(1)].map((tag) =>
    reader.optional(tag, () => reader.uint('accuracy', tag)),
  );
  return 1000 * seconds + millis + micros / 1000;
}

function readExtension(reader: DerReader): { oid: string; isCritical: boolean } {
  const what = 'an extension';
  return reader.within(what, (extension) => {
    const oid = extension.oid(what);
    const isCritical = extension.optional(Tag.boolean, () => extension.boolean(what)) ?? false;
    extension.octetString(what);
    return { oid, isCritical };
  });
}

function readTstInfo(reader: DerReader): TstInfo {
  if (reader.uint('the version of TSTInfo') !== 1) reader.fail('the version of TSTInfo', 'is not 1');
  const policy = reader.oid('the policy');
  const imprint = reader.within('messageImprint', (content) => ({
    oid: readHashOid(content, 'the hash of messageImprint'),
    value: content.octetString('hashedMessage'),
  }));
  const serialNumber = reader.integer('serialNumber');
  const time = readGenTime(reader);
  const accuracy = reader.optional(Tag.sequence, () => reader.within('accuracy', readAccuracy));
  reader.optional(Tag.boolean, () => reader.boolean('ordering'));
  const nonce = reader.optional(Tag.integer, () => reader.integer('the nonce'));
  const authority = reader.optional(constructed(0), (tag) =>
    reader.within('tsa', (name) => readGeneralName(name, 'tsa'), tag),
  );
  const extensions = reader.optional(constructed(1), (tag) => reader.list('extensions', readExtension, tag));
  const critical = extensions?.find(({ isCritical }) => isCritical)?.oid;
  return { policy, imprint, serialNumber, time, accuracy, nonce, authority, critical };
}

/** The first ESSCertID or ESSCertIDv2, which is the signer's. `usual` is the hash if it names none. */
function readSigningCertificate(reader: DerReader, usual: 'SHA-1' | 'SHA-256'): CertificateId {
  const what = 'the signing certificate';
  return reader
    .enter(what)
    .enter(what)
    .within(what, (id) => {
      const oid = usual === 'SHA-256' && id.peek() === Tag.sequence ? readHashOid(id, what) : hashOid(usual);
      const hash = { oid, value: id.octetString(what) };
      if (id.done) return { hash };
      return id.within(what, (issuerSerial) => {
        const [name, another] = readGeneralNames(issuerSerial, what);
        if (name?.type !== 'directoryName' || another)
          return id.fail(what, 'must name its issuer by one directoryName');
        return { hash, issuer: name.value, serialNumber: issuerSerial.integer(what) };
      });
    });
}

function readSignedAttributes(reader: DerReader): { digest: Uint8Array; ids: CertificateId[] } {
  const found = new Map<string, DerReader>();
  const known: readonly string[] = Object.values(Attribute);
  while (!reader.done) {
    reader.within('a signed attribute', (attribute) => {
      const [oid, values] = [attribute.oid('a signed attribute'), attribute.enter('a signed attribute', Tag.set)];
      if (found.has(oid)) reader.fail(`the attribute ${oid}`, 'occurs twice');
      if (known.includes(oid)) found.set(oid, values);
    });
  }
  const single = <T>(name: keyof typeof Attribute, read: (value: DerReader) => T): T | undefined => {
    const values = found.get(Attribute[name]);
    const value = values && read(values);
    values?.expectEnd(`the ${name} attribute`);
    return value;
  };
  if (single('contentType', (value) => value.oid('contentType')) !== TST_INFO) {
    reader.fail('the contentType attribute', 'is missing, or is not TSTInfo');
  }
  const digest = single('messageDigest', (value) => value.octetString('messageDigest'));
  const ids = [
    single('signingCertificate', (value) => readSigningCertificate(value, 'SHA-1')),
    single('signingCertificateV2', (value) => readSigningCertificate(value, 'SHA-256')),
  ].filter((id) => id !== undefined);
  if (ids.length === 0) reader.fail('the signingCertificate attribute', 'is missing');
  return { digest: digest ?? reader.fail('the messageDigest attribute', 'is missing'), ids };
}

function readSignerInfo(reader: DerReader): SignerInfo {
  reader.uint('the version of SignerInfo');
  const sid: CertificateId =
    reader.optional(primitive(0), (tag) => ({ keyId: reader.octetString('sid', tag) })) ??
    reader.within('sid', (id) => ({ issuer: readName(id, 'sid'), serialNumber: id.integer('sid') }));
  const oid = readHashOid(reader, 'digestAlgorithm');
  const start = reader.position;
  const { digest, ids } = reader.within('signedAttrs', readSignedAttributes, constructed(0));
  const signedAttributes = reader.since(start);
  const [signatureAlgorithm, signature] = [reader.algorithm('signatureAlgorithm'), reader.octetString('the signature')];
  reader.optional(constructed(1), (tag) => reader.element('unsignedAttrs', tag));
  return { ids: [...ids, sid], messageDigest: { oid, value: digest }, signedAttributes, signatureAlgorithm, signature };
}

function readCertificates(reader: DerReader, limits: Limits): Uint8Array[] {
  const certificates: Uint8Array[] = [];
  for (let count = 1; !reader.done; count++) {
    checkLimit(limits, 'headerCertificates', count, 'Certificates in the timestamp');
    const { tag, bytes } = reader.element('a certificate');
    // The other choices are attribute certificates, which some authorities add.
    if (tag === Tag.sequence) certificates.push(bytes);
  }
  return certificates;
}

function readSignedData(reader: DerReader, limits: Limits): Token {
  reader.uint('the version of SignedData');
  reader.element('digestAlgorithms', Tag.set);
  const content = reader.within('encapContentInfo', (encapsulated) => {
    expectOid(encapsulated, 'eContentType', TST_INFO);
    return encapsulated.within('eContent', (wrapped) => wrapped.octetString('eContent'), constructed(0));
  });
  const certificates = reader.optional(constructed(0), (tag) =>
    readCertificates(reader.enter('certificates', tag), limits),
  );
  reader.optional(constructed(1), (tag) => reader.element('crls', tag));
  // A token has the authority's signature, and no other.
  const signer = reader.within('signerInfos', (infos) => infos.within('SignerInfo', readSignerInfo), Tag.set);
  const info = readDer(content, 'eContent', (bytes) => bytes.within('TSTInfo', readTstInfo), MALFORMED);
  return { ...signer, info, content, certificates: certificates ?? [] };
}

/** Reads a TimeStampToken: the SignedData of RFC 5652 section 5 around a TSTInfo. */
export function readToken(bytes: Uint8Array, limits: Limits): Token {
  checkLimit(limits, 'certificateBytes', bytes.length, 'Bytes in the timestamp');
  const readContentInfo = (reader: DerReader): Token => {
    expectOid(reader, 'the type of the timestamp', SIGNED_DATA);
    const read = (content: DerReader): Token => content.within('SignedData', (data) => readSignedData(data, limits));
    return reader.within('the content of the timestamp', read, constructed(0));
  };
  return readDer(bytes, 'the timestamp', (reader) => reader.within('the timestamp', readContentInfo), MALFORMED);
}
