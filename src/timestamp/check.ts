import type { Certificate, GeneralName } from '../certificate/index.js';
import { hash } from '../crypto/hash.js';
import { type HashName, hashOid } from '../crypto/hash-names.js';
import { KeyOid } from '../crypto/key-types.js';
import { ecdsa, pkcs1, type SignatureScheme, schemeOf } from '../crypto/schemes.js';
import { verify } from '../crypto/verify.js';
import { Tag } from '../der/index.js';
import { nameKey } from '../path/names/distinguished.js';
import { generalNameKey } from '../path/names/general.js';
import { equalBytes } from '../support/bytes.js';
import { CoseC509Error } from '../support/errors.js';
import type { Limits } from '../support/limits.js';
import { quote } from '../support/text.js';
import { TIME_STAMPING } from './purpose.js';
import { type CertificateId, type Digest, readToken, type Token, type TstInfo } from './token.js';

const HASHES: readonly HashName[] = ['SHA-256', 'SHA-384', 'SHA-512', 'SHA-512/256', 'SHA-224', 'SHA-1'];
const EXTENDED_KEY_USAGE = '2.5.29.37';
const RSA_ENCRYPTION = '1.2.840.113549.1.1.1';

export interface CheckOptions {
  readonly limits: Limits;
  readonly allowWeakAlgorithms: boolean;
  /** Where the authority's certificate may be, if the token lacks it. */
  readonly certificates: readonly Certificate[];
  /** Reads an X.509 certificate. A trust store gives one that it has seen, with what it knows of it. */
  decode(bytes: Uint8Array): Certificate;
}

/** A token that is sound in itself. Whether its authority is to be trusted is still open. */
export interface CheckedToken {
  readonly info: TstInfo;
  readonly authority: Certificate;
  /** Those that the token carries. */
  readonly certificates: readonly Certificate[];
}

export function invalid(cause: string): CoseC509Error {
  return new CoseC509Error('timestamp-invalid', `The timestamp ${cause}`);
}

function hashNamed({ oid }: Digest, allowWeak: boolean): HashName {
  const name = HASHES.find((candidate) => hashOid(candidate) === oid);
  if (name === undefined)
    throw new CoseC509Error('algorithm-unsupported', `The timestamp's hash ${oid} is not supported`);
  if (name !== 'SHA-1' || allowWeak) return name;
  throw new CoseC509Error('algorithm-weak', "The timestamp's SHA-1 is weak, and needs allowWeakAlgorithms");
}

const isDigestOf = (digest: Digest, data: Uint8Array, allowWeak: boolean): boolean =>
  equalBytes(hash(hashNamed(digest, allowWeak), data), digest.value);

/** SHA-1 is all that an ESSCertID has. It only picks a certificate, whose key and path are still checked. */
function isNamed(certificate: Certificate, { hash: digest, issuer, serialNumber, keyId }: CertificateId): boolean {
  const ownKeyId = keyId && certificate.extension('subjectKeyIdentifier');
  return (
    (digest === undefined || isDigestOf(digest, certificate.encoded, true)) &&
    (serialNumber === undefined || serialNumber === certificate.serialNumber) &&
    (issuer === undefined || nameKey(issuer) === nameKey(certificate.fields.issuer)) &&
    (keyId === undefined || (ownKeyId !== undefined && equalBytes(keyId, ownKeyId)))
  );
}

/** CMS may name only the type of key, and leave the hash to digestAlgorithm (RFC 3370 3.2). */
function schemeOfToken({ signatureAlgorithm, messageDigest }: Token): SignatureScheme {
  const ofKeyType = { [RSA_ENCRYPTION]: pkcs1, [KeyOid.ec]: ecdsa }[signatureAlgorithm.oid];
  return ofKeyType ? ofKeyType(hashNamed(messageDigest, true)) : schemeOf(signatureAlgorithm);
}

/** RFC 3161 2.3 and 2.4.2. */
function checkAuthority(authority: Certificate, claimed: GeneralName | undefined): void {
  const [purposes, subject] = [authority.extension('extKeyUsage'), quote(authority.subject)];
  const isCritical = authority.extensions.some(({ oid, critical }) => oid === EXTENDED_KEY_USAGE && critical);
  if (!isCritical || purposes?.length !== 1 || purposes[0] !== TIME_STAMPING) {
    throw invalid(`is by ${subject}, whose extKeyUsage must be critical, and be timeStamping alone`);
  }
  const own: GeneralName = { type: 'directoryName', value: authority.fields.subject };
  const names = [own, ...(authority.extension('subjectAltName') ?? [])].map(generalNameKey);
  if (claimed && !names.includes(generalNameKey(claimed))) throw invalid(`names an authority other than ${subject}`);
}

/** Checks that a token is over `data`, and that the certificate that it names signed it (RFC 5652 5.6, RFC 5816). */
export function checkToken(bytes: Uint8Array, data: Uint8Array, options: CheckOptions): CheckedToken {
  const { limits, allowWeakAlgorithms } = options;
  const token = readToken(bytes, limits);
  const { info } = token;
  if (!isDigestOf(info.imprint, data, allowWeakAlgorithms))
    throw invalid('has an imprint that is not of this signature');
  if (!isDigestOf(token.messageDigest, token.content, allowWeakAlgorithms)) {
    throw invalid('has a messageDigest that is not of its content');
  }
  if (info.critical !== undefined) throw invalid(`has the unhandled critical extension ${info.critical}`);
  const certificates = token.certificates.map((encoded) => options.decode(encoded.slice()));
  const authority = [...certificates, ...options.certificates].find((certificate) =>
    token.ids.every((id) => isNamed(certificate, id)),
  );
  if (authority === undefined) throw invalid('has a signingCertificate that is none of the certificates at hand');
  // They are signed as a SET, not under their implicit tag (RFC 5652 5.4).
  const signed = new Uint8Array(token.signedAttributes).fill(Tag.set, 0, 1);
  const rules = { encoding: 'der', allowWeakAlgorithms, limits } as const;
  if (!verify(authority.publicKey, schemeOfToken(token), signed, token.signature, rules)) {
    throw invalid(`has a signature that the key of ${quote(authority.subject)} does not verify`);
  }
  checkAuthority(authority, info.authority);
  return { info, authority, certificates };
}
