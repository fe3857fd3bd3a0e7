import { encodeSequence } from '../../cbor/index.js';
import {
  assertPrivateKey,
  checkPublicKey,
  defaultSignatureAlgorithm,
  identifierOf,
  type PrivateKey,
  PublicKey,
  randomBytes,
  type SignatureAlgorithm,
  sign,
} from '../../crypto/index.js';
import { END_OF_TIME } from '../../der/index.js';
import { checkFlag } from '../../support/arguments.js';
import { toBigInt } from '../../support/bytes.js';
import { CoseC509Error } from '../../support/errors.js';
import { type LimitOptions, resolveLimits } from '../../support/limits.js';
import { quote } from '../../support/text.js';
import { type C509Form, encodeC509, tbsItems } from '../c509.js';
import { signatureValueOf } from '../c509-signature.js';
import { assertCertificate, type Certificate, type CertificateFormat, type TbsFields } from '../certificate.js';
import { toC509 } from '../convert.js';
import { createExtension, type Extension, type ExtensionInit } from '../extensions/extension.js';
import type { Name } from '../names/name.js';
import { toName } from '../names/name-text.js';
import { checkRevision, DEFAULT_REVISION, type Revision } from '../revision.js';
import { subjectKeyOf } from '../subject-key.js';
import { decodeCertificate } from '../wire.js';
import { writeSigned, writeTbs } from '../x509.js';
import {
  checkIssuerChain,
  type DeviceUsage,
  extensionsFor,
  PROFILES,
  type Profile,
  refuseIssuance,
} from './profiles.js';

/** A CA's key, and its certificate followed by any of its issuers. It has the shape of an identity. */
export interface Issuer {
  readonly key: PrivateKey;
  readonly chain: readonly Certificate[];
}

/** How a certificate or request is encoded. */
export interface FormatOptions {
  /** Default `'c509'`. */
  readonly format?: CertificateFormat;
  /** For C509: 2, natively signed (default), or 3, re-encoded X.509 that converts back. */
  readonly type?: 2 | 3;
  /** For C509. Default `'draft-17'`. */
  readonly revision?: Revision;
  /** For C509. Default `true`. */
  readonly compressPoint?: boolean;
}

/** Options of `issueCertificate`. */
export interface IssueOptions extends FormatOptions, LimitOptions {
  readonly profile: Profile;
  /** Such as `CN=sensor 7,O=Example`. */
  readonly subject: string | Name;
  /** The subject's key. Only a self-signed certificate needs the private one. */
  readonly key: PrivateKey | PublicKey;
  /** Required but for a root. `'self'` makes a self-signed device certificate, for a peer to pin. */
  readonly issuer?: Issuer | 'self';
  /** For a device. Default `'signing'`, or `'key-agreement'` for X25519 and X448. */
  readonly usage?: DeviceUsage;
  /** For a CA: how many CAs may stand below it. Default: any number. */
  readonly pathLength?: number;
  /** Default: five minutes ago, for clocks that lag. */
  readonly notBefore?: Date;
  /** Default: 20 years for a root, 10 for an intermediate and 2 for a device, but not past the issuer's. */
  readonly notAfter?: Date;
  /** Default: 70 random bits. */
  readonly serialNumber?: bigint;
  /** The issuer's signature algorithm. Default: that of its key. */
  readonly algorithm?: SignatureAlgorithm;
  /** More extensions. One that the profile sets too replaces the profile's. */
  readonly extensions?: readonly ExtensionInit[];
}

const CLOCK_SKEW = 300;
const DAY = 86_400;

/** Checks the format options. X.509 gets the form that it would convert to. */
export function formOf({ format = 'c509', type, revision, compressPoint = true }: FormatOptions): C509Form {
  if (format !== 'c509' && format !== 'x509') throw new TypeError("format must be 'c509' or 'x509'");
  if (type !== undefined && (format === 'x509' || (type !== 2 && type !== 3))) {
    throw new TypeError("type is for format 'c509', and must be 2 or 3");
  }
  checkFlag(compressPoint, 'compressPoint');
  return {
    native: format === 'c509' && type !== 3,
    revision: checkRevision(revision) ?? DEFAULT_REVISION,
    compressPoint,
  };
}

export function secondsOf(date: Date, name: string): number {
  const seconds = date instanceof Date ? Math.floor(date.getTime() / 1000) : Number.NaN;
  if (!(seconds >= 0 && seconds <= END_OF_TIME)) throw new TypeError(`${name} must be a Date from 1970 through 9999`);
  return seconds;
}

function validityOf(options: IssueOptions, issuer: Certificate | undefined): { notBefore: number; notAfter: number } {
  const given = (name: 'notBefore' | 'notAfter'): number | undefined => {
    const date = options[name];
    return date === undefined ? undefined : secondsOf(date, name);
  };
  const notBefore = given('notBefore') ?? Math.floor(Date.now() / 1000) - CLOCK_SKEW;
  const latest = issuer?.fields.notAfter ?? END_OF_TIME;
  const notAfter = given('notAfter') ?? Math.min(notBefore + PROFILES[options.profile].days * DAY, latest);
  if (notAfter >= notBefore) return { notBefore, notAfter };
  if (options.notAfter !== undefined) throw new TypeError('notAfter must not be before notBefore');
  return refuseIssuance(`its issuer expired on ${issuer?.notAfter.toISOString()}`);
}

function serialNumberOf({ serialNumber }: IssueOptions): bigint {
  // Nine bytes that start with the bits 01, so that every serial number is positive and of one length.
  if (serialNumber === undefined) return (1n << 70n) | BigInt.asUintN(70, toBigInt(randomBytes(9)));
  if (typeof serialNumber === 'bigint' && serialNumber > 0n && serialNumber < 1n << 159n) return serialNumber;
  throw new TypeError('serialNumber must be a positive bigint of at most 20 octets'); // RFC 5280 4.1.2.2
}

/** Checks the shape of an issuer, and that its key is its certificate's. Gives that certificate. */
export function checkIssuer(issuer: Issuer): Certificate {
  const certificate = issuer?.chain?.[0];
  if (certificate === undefined) throw new TypeError('issuer must be { key, chain }');
  for (const member of issuer.chain) assertCertificate(member, 'Each member of issuer.chain');
  assertPrivateKey(issuer.key, 'issuer.key');
  if (certificate.publicKey.equals(issuer.key.publicKey)) return certificate;
  throw new CoseC509Error('key-mismatch', `The issuer's key is not that of ${quote(certificate.subject)}`);
}

function signerOf({ profile, issuer, key }: IssueOptions): { key: PrivateKey; certificate?: Certificate } {
  if (profile === 'root' || issuer === 'self') {
    if (profile === 'intermediate' || typeof issuer === 'object') {
      throw new TypeError('A root has no issuer but itself, and an intermediate must have another');
    }
    assertPrivateKey(key, 'The key of a self-signed certificate');
    return { key };
  }
  if (issuer?.chain?.[0] === undefined) throw new TypeError(`issuer must be { key, chain } for the ${profile} profile`);
  const certificate = checkIssuer(issuer);
  checkIssuerChain(issuer.chain, profile);
  return { key: issuer.key, certificate };
}

/** A subject may be empty only if a critical subjectAltName names it, and a CA's never (RFC 5280 4.1.2.6). */
function checkSubject(subject: Name, extensions: readonly Extension[], isIssuer: boolean): void {
  if (subject.length > 0) return;
  if (isIssuer || !extensions.some(({ name, critical }) => name === 'subjectAltName' && critical)) {
    refuseIssuance('the subject is empty, which only a device with a critical subjectAltName may be');
  }
}

/** Signs exactly these fields, and applies no profile. */
export async function signCertificate(
  content: Omit<TbsFields, 'version' | 'signatureAlgorithm' | 'subjectKey'> & { readonly publicKey: PublicKey },
  key: PrivateKey,
  options: FormatOptions & LimitOptions & { readonly algorithm?: SignatureAlgorithm },
): Promise<Certificate> {
  const { format } = options;
  const form = formOf(options);
  // The result is read under these, so that nothing is issued that a reader with the same limits would refuse.
  const limits = resolveLimits(options.limits);
  const { publicKey } = content;
  const algorithm = options.algorithm ?? defaultSignatureAlgorithm(key);
  const signatureAlgorithm = identifierOf(algorithm, key.publicKey);
  const fields = { ...content, version: 3, signatureAlgorithm, subjectKey: subjectKeyOf(publicKey) };
  if (form.native) {
    const tbs = tbsItems(fields, publicKey, form);
    const signature = await sign(key, algorithm, encodeSequence(tbs));
    return decodeCertificate(encodeC509(tbs, signature, form.revision), 'c509', limits, form.revision);
  }
  const tbs = writeTbs(fields, publicKey);
  const signature = signatureValueOf(signatureAlgorithm, await sign(key, algorithm, tbs));
  const x509 = decodeCertificate(writeSigned(tbs, signatureAlgorithm, signature), 'x509', limits);
  return format === 'x509' ? x509 : toC509(x509, form);
}

/**
 * Issues a certificate: natively signed C509 unless `format` or `type` says otherwise.
 *
 * @example
 * ```js
 * const [rootKey, key] = [await generateKey(), await generateKey()];
 * const root = await issueCertificate({ profile: 'root', subject: 'CN=Root', key: rootKey });
 * const issuer = { key: rootKey, chain: [root] };
 * const device = await issueCertificate({ profile: 'device', subject: 'CN=lamp', key: key.publicKey, issuer });
 * console.log(device.issuer); // CN=Root
 * ```
 * @throws {CoseC509Error} `issuance-refused` if no verifier would accept it; `name-malformed` for a bad name.
 * @throws {TypeError} If an argument is missing or of the wrong type.
 */
export async function issueCertificate(options: IssueOptions): Promise<Certificate> {
  if (!Object.hasOwn(PROFILES, options?.profile))
    throw new TypeError("profile must be 'root', 'intermediate' or 'device'");
  const { profile, key, usage, pathLength } = options;
  if (!(key instanceof PublicKey)) assertPrivateKey(key, 'key');
  const publicKey = key instanceof PublicKey ? key : key.publicKey;
  checkPublicKey(publicKey, options);
  const subject = toName(options.subject, 'subject');
  const { key: signingKey, certificate: issuer } = signerOf(options);
  const own = (options.extensions ?? []).map(createExtension);
  const extensions = extensionsFor({ profile, publicKey, issuer, form: formOf(options), usage, pathLength }, own);
  checkSubject(subject, extensions, PROFILES[profile].ca || issuer === undefined);
  const names = { issuer: issuer?.fields.subject ?? subject, subject };
  const content = {
    serialNumber: serialNumberOf(options),
    ...names,
    ...validityOf(options, issuer),
    publicKey,
    extensions,
  };
  return signCertificate(content, signingKey, options);
}
