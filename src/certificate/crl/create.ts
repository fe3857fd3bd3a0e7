import { defaultSignatureAlgorithm, identifierOf, type SignatureAlgorithm, sign } from '../../crypto/index.js';
import { constructed, der, Tag } from '../../der/index.js';
import { assertObject } from '../../support/arguments.js';
import { fromLatin1 } from '../../support/bytes.js';
import { CoseC509Error } from '../../support/errors.js';
import { checkCreated, type LimitOptions, resolveLimits } from '../../support/limits.js';
import { quote } from '../../support/text.js';
import { signatureValueOf } from '../c509-signature.js';
import { assertCertificate, Certificate } from '../certificate.js';
import { createExtension, type Extension, type ExtensionInit } from '../extensions/extension.js';
import { writeExtensions } from '../extensions/list-der.js';
import { checkIssuer, type Issuer, secondsOf } from '../issuing/issue.js';
import { authorityKeyIdentifierOf } from '../issuing/profiles.js';
import { writeName } from '../names/name-der.js';
import { writeAlgorithm } from '../subject-key.js';
import { writeSigned } from '../x509.js';
import { nonconformityOfCrl } from './conformance.js';
import { CRL_OIDS, CRL_REASONS, type CrlReason } from './model.js';
import { decodeCrl } from './read.js';

/** One entry of a CRL to be made. It has either `certificate` or `serialNumber`. */
export interface CrlEntryInit {
  readonly certificate?: Certificate;
  readonly serialNumber?: bigint;
  /** Default `'unspecified'`. `'removeFromCRL'` is for a delta CRL: a complete one ends a hold by leaving it out. */
  readonly reason?: CrlReason;
  /** Default: the CRL's `thisUpdate`. */
  readonly revocationDate?: Date;
  /** Since when the certificate is known or suspected to have been invalid. */
  readonly invalidityDate?: Date;
}

/** Options of `createCrl`. */
export interface CrlOptions extends LimitOptions {
  /** Its certificate may be C509 or X.509. */
  readonly issuer: Issuer;
  /** Each certificate once. It may be empty. */
  readonly revoked: readonly (Certificate | CrlEntryInit)[];
  /** Greater than that of the issuer's previous CRL. */
  readonly number: bigint | number;
  /** Makes it a delta CRL, with the changes since the complete CRL of this number. */
  readonly baseNumber?: bigint | number;
  /** Default: the present. */
  readonly thisUpdate?: Date;
  /** When it becomes stale. */
  readonly nextUpdate: Date;
  /** Default: that of the issuer's key. */
  readonly algorithm?: SignatureAlgorithm;
  /** More extensions of the CRL, such as an issuingDistributionPoint by its OID and DER. */
  readonly extensions?: readonly ExtensionInit[];
}

/** Entries are often rows of a database, with whatever else those hold. These would be a date or reason that is lost. */
const MISNAMED =
  /^(?:date|time|revoked(?:At|Date)|revocationTime|invalid(?:Since|Date|ityTime)|\w+Reason|reasonCode)$/i;

/** Gives the number of the reason (5.3.1). */
export function checkReason(reason: CrlReason = 'unspecified'): number {
  const code = CRL_REASONS.indexOf(reason);
  if (code >= 0) return code;
  throw new TypeError(`reason must be one of ${CRL_REASONS.filter((name) => name !== undefined).join(', ')}`);
}

/** Always a GeneralizedTime (5.3.2). */
function writeInvalidityDate(date: Date): Uint8Array {
  const text = new Date(1000 * secondsOf(date, 'invalidityDate')).toISOString();
  return der.element(Tag.generalizedTime, [fromLatin1(`${text.slice(0, 19).replace(/\D/g, '')}Z`)]);
}

/** Names are compared in path validation, above this layer. This tells apart only those that surely differ. */
const skeletonOf = (name: string): string =>
  name
    .normalize('NFKC')
    .toUpperCase()
    .replace(/[^A-Z\d]/g, '');

function serialNumberIn({ certificate, serialNumber }: CrlEntryInit, issuer: Certificate): bigint {
  if (certificate === undefined) {
    if (typeof serialNumber === 'bigint') return serialNumber;
    throw new TypeError('Each member of revoked must be a Certificate, or have a certificate or a bigint serialNumber');
  }
  assertCertificate(certificate, "An entry's certificate");
  if (serialNumber !== undefined && serialNumber !== certificate.serialNumber) {
    throw new TypeError("An entry's serialNumber must be that of its certificate");
  }
  if (skeletonOf(certificate.issuer) === skeletonOf(issuer.subject)) return certificate.serialNumber;
  const cause = `${quote(certificate.subject)} was issued by ${quote(certificate.issuer)}`;
  throw new CoseC509Error('issuance-refused', `A CRL of ${quote(issuer.subject)} would not revoke it: ${cause}`);
}

function writeEntries({ revoked, baseNumber }: CrlOptions, issuer: Certificate, thisUpdate: number): Uint8Array[] {
  if (!Array.isArray(revoked)) throw new TypeError('revoked must be an array');
  const listed = new Set<bigint>();
  return revoked.map((member: Certificate | CrlEntryInit) => {
    assertObject(member, 'Each member of revoked');
    const entry = member instanceof Certificate ? { certificate: member } : member;
    const misnamed = Object.keys(entry).find((name) => MISNAMED.test(name));
    if (misnamed) throw new TypeError(`An entry has no ${misnamed}: use reason, revocationDate or invalidityDate`);
    const { reason, revocationDate, invalidityDate } = entry;
    const serialNumber = serialNumberIn(entry, issuer);
    if (listed.size === listed.add(serialNumber).size) {
      throw new TypeError(`revoked has serial number ${serialNumber.toString(16)} twice`);
    }
    if (reason === 'removeFromCRL' && baseNumber === undefined) {
      throw new TypeError('removeFromCRL needs baseNumber: a complete CRL releases a hold by leaving the entry out');
    }
    const code = checkReason(reason);
    const extensions: ExtensionInit[] = [];
    // 5.3.1: `unspecified` is left out.
    if (code !== 0) extensions.push({ oid: CRL_OIDS.reasonCode, der: der.integer(code, Tag.enumerated) });
    if (invalidityDate !== undefined) {
      extensions.push({ oid: CRL_OIDS.invalidityDate, der: writeInvalidityDate(invalidityDate) });
    }
    return der.sequence([
      der.integer(serialNumber),
      der.time(revocationDate === undefined ? thisUpdate : secondsOf(revocationDate, 'revocationDate')),
      extensions.length > 0 ? writeExtensions(extensions.map(createExtension)) : undefined,
    ]);
  });
}

function writeNumber(value: bigint | number, name: string): Uint8Array {
  const isWhole = typeof value === 'bigint' || Number.isSafeInteger(value);
  if (isWhole && value >= 0 && value < 1n << 159n) return der.integer(value);
  throw new TypeError(`${name} must be a non-negative integer of at most 20 octets`); // 5.2.3
}

function extensionsOf({ number, baseNumber, extensions = [] }: CrlOptions, issuer: Certificate): Extension[] {
  const own = [authorityKeyIdentifierOf(issuer), { oid: CRL_OIDS.cRLNumber, der: writeNumber(number, 'number') }];
  if (baseNumber !== undefined) {
    own.push({ oid: CRL_OIDS.deltaCRLIndicator, der: writeNumber(baseNumber, 'baseNumber'), critical: true });
    if (baseNumber >= number) throw new TypeError('baseNumber must be below number');
  }
  const all = [...own, ...extensions].map(createExtension);
  if (new Set(all.map(({ oid }) => oid)).size === all.length) return all;
  throw new TypeError('extensions must not hold one twice, or one that createCrl writes itself');
}

/** Signs an X.509 CRL (RFC 5280 section 5), which covers the issuer's C509 certificates too. Resolves to its DER. */
export async function createCrl(options: CrlOptions): Promise<Uint8Array> {
  assertObject(options, 'options');
  const issuer = checkIssuer(options.issuer);
  if (issuer.extension('keyUsage')?.includes('cRLSign') === false) {
    throw new CoseC509Error('issuance-refused', `Cannot issue the CRL: ${quote(issuer.subject)} lacks cRLSign`);
  }
  const { key } = options.issuer;
  const limits = resolveLimits(options.limits);
  const thisUpdate = secondsOf(options.thisUpdate ?? new Date(), 'thisUpdate');
  const nextUpdate = secondsOf(options.nextUpdate, 'nextUpdate');
  if (nextUpdate < thisUpdate) throw new TypeError('nextUpdate must not be before thisUpdate');
  const algorithm = options.algorithm ?? defaultSignatureAlgorithm(key);
  const identifier = identifierOf(algorithm, key.publicKey);
  const entries = writeEntries(options, issuer, thisUpdate);
  const tbs = der.sequence([
    der.integer(1),
    writeAlgorithm(identifier),
    writeName(issuer.fields.subject),
    der.time(thisUpdate),
    der.time(nextUpdate),
    entries.length > 0 ? der.sequence(entries) : undefined,
    der.element(constructed(0), [writeExtensions(extensionsOf(options, issuer))]),
  ]);
  const crl = writeSigned(tbs, identifier, signatureValueOf(identifier, await sign(key, algorithm, tbs)));
  checkCreated(limits, 'crlBytes', crl.length, 'Bytes in the CRL');
  const fault = nonconformityOfCrl(decodeCrl(crl, { ...limits, crlBytes: crl.length }));
  if (fault !== undefined) throw new CoseC509Error('issuance-refused', `Cannot issue a CRL that ${fault}`);
  return crl;
}
