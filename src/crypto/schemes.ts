import { type AlgorithmIdentifier, constructed, type DerReader, der, readDer } from '../der/index.js';
import { CoseC509Error } from '../support/errors.js';
import { type HashName, type HmacHashName, hashLength, hashOid } from './hash-names.js';
import {
  type EdwardsCurve,
  isAbsentOrNull,
  KeyOid,
  keyAlgorithmOf,
  ML_DSA,
  ML_DSA_TYPES,
  type MlDsaType,
  type WeierstrassCurve,
} from './key-types.js';

export interface PssScheme {
  readonly family: 'rsa-pss';
  readonly name: string;
  readonly hash: HashName;
  /** The hash of MGF1, or a SHAKE, which is a mask function by itself (RFC 8692 4.1.1). */
  readonly maskHash: HashName;
  readonly saltLength: number;
}

/** A way to sign, with all its parameters, whether COSE or X.509 named it. `curve` is set where the name fixes it. */
export type SignatureScheme =
  | { readonly family: 'ecdsa'; readonly name: string; readonly hash: HashName; readonly curve?: WeierstrassCurve }
  | { readonly family: 'eddsa'; readonly name: string; readonly hash?: undefined; readonly curve?: EdwardsCurve }
  | { readonly family: 'rsa-pkcs1' | 'dsa' | 'sm2'; readonly name: string; readonly hash: HashName }
  | { readonly family: 'ml-dsa'; readonly name: MlDsaType; readonly hash?: undefined }
  | PssScheme;

export function ecdsa(hash: HashName, curve?: WeierstrassCurve): SignatureScheme {
  return { family: 'ecdsa', name: `ECDSA with ${hash}${curve ? ` on ${curve}` : ''}`, hash, curve };
}

export function eddsa(curve?: EdwardsCurve): SignatureScheme {
  return { family: 'eddsa', name: curve ?? 'EdDSA', curve };
}

export function pkcs1(hash: HashName): SignatureScheme {
  return { family: 'rsa-pkcs1', name: `RSASSA-PKCS1-v1_5 with ${hash}`, hash };
}

export function pss(hash: HashName, maskHash = hash, saltLength = hashLength(hash)): PssScheme {
  return { family: 'rsa-pss', name: `RSASSA-PSS with ${hash}`, hash, maskHash, saltLength };
}

/** The pure form with the empty context, which alone RFC 9881 and RFC 9964 allow. */
export function mlDsa(name: MlDsaType): SignatureScheme {
  return { family: 'ml-dsa', name };
}

function dsa(hash: HashName): SignatureScheme {
  return { family: 'dsa', name: `DSA with ${hash}`, hash };
}

export const SM2: SignatureScheme = { family: 'sm2', name: 'SM2 with SM3', hash: 'SM3' };

/**
 * C509 9.13, and what else RFC 3279, RFC 4055, RFC 5758 and RFC 9881 define. `nullable`: NULL parameters are read as
 * absent ones. RSA has both spellings, and issuers in the field carried the habit over to the older schemes.
 */
const X509_SCHEMES = new Map<string, { readonly scheme: SignatureScheme; readonly nullable?: true }>([
  ['1.2.840.10045.4.1', { scheme: ecdsa('SHA-1'), nullable: true }],
  ['1.2.840.10045.4.3.1', { scheme: ecdsa('SHA-224'), nullable: true }],
  ['1.2.840.10045.4.3.2', { scheme: ecdsa('SHA-256'), nullable: true }],
  ['1.2.840.10045.4.3.3', { scheme: ecdsa('SHA-384'), nullable: true }],
  ['1.2.840.10045.4.3.4', { scheme: ecdsa('SHA-512'), nullable: true }],
  ['1.3.6.1.5.5.7.6.32', { scheme: ecdsa('SHAKE128') }],
  ['1.3.6.1.5.5.7.6.33', { scheme: ecdsa('SHAKE256') }],
  ['1.3.101.112', { scheme: eddsa('Ed25519') }],
  ['1.3.101.113', { scheme: eddsa('Ed448') }],
  ['1.2.840.113549.1.1.5', { scheme: pkcs1('SHA-1'), nullable: true }],
  ['1.2.840.113549.1.1.14', { scheme: pkcs1('SHA-224'), nullable: true }],
  ['1.2.840.113549.1.1.11', { scheme: pkcs1('SHA-256'), nullable: true }],
  ['1.2.840.113549.1.1.12', { scheme: pkcs1('SHA-384'), nullable: true }],
  ['1.2.840.113549.1.1.13', { scheme: pkcs1('SHA-512'), nullable: true }],
  [KeyOid.pssShake128, { scheme: pss('SHAKE128') }],
  [KeyOid.pssShake256, { scheme: pss('SHAKE256') }],
  ['1.2.840.10040.4.3', { scheme: dsa('SHA-1'), nullable: true }],
  ['2.16.840.1.101.3.4.3.1', { scheme: dsa('SHA-224'), nullable: true }],
  ['2.16.840.1.101.3.4.3.2', { scheme: dsa('SHA-256'), nullable: true }],
  ['1.2.156.10197.1.501', { scheme: SM2, nullable: true }],
  ...ML_DSA_TYPES.map((type) => [ML_DSA[type].oid, { scheme: mlDsa(type) }] as const),
]);

const UNSIGNED = '1.3.6.1.5.5.7.6.36';
const MGF1 = '1.2.840.113549.1.1.8';

// RFC 8017 A.2.1.
const PSS_HASHES: readonly HmacHashName[] = [
  'SHA-1',
  'SHA-224',
  'SHA-256',
  'SHA-384',
  'SHA-512',
  'SHA-512/224',
  'SHA-512/256',
];

function unsupported(message: string): never {
  throw new CoseC509Error('algorithm-unsupported', message);
}

function readPssHash(reader: DerReader): HashName {
  const { oid, parameters } = reader.algorithm('the PSS hash');
  const name = PSS_HASHES.find((candidate) => hashOid(candidate) === oid);
  return name && isAbsentOrNull(parameters) ? name : unsupported(`RSASSA-PSS with the hash ${oid} is not supported`);
}

function readPssMaskHash(reader: DerReader): HashName {
  return reader.within('the PSS mask function', (content) => {
    const oid = content.oid('the PSS mask function');
    return oid === MGF1 ? readPssHash(content) : unsupported(`The PSS mask function ${oid} is not supported`);
  });
}

/** RSASSA-PSS-params (RFC 4055 3.1). That section has verifiers accept defaults that are written out. */
function readPssParameters(content: DerReader): PssScheme {
  const field = <T>(number: number, read: (reader: DerReader) => T): T | undefined =>
    content.optional(constructed(number), (tag) => content.within('a PSS parameter', read, tag));
  const hash = field(0, readPssHash) ?? 'SHA-1';
  const maskHash = field(1, readPssMaskHash) ?? 'SHA-1';
  const saltLength = field(2, (reader) => reader.uint('the PSS salt length')) ?? 20;
  const trailer = field(3, (reader) => reader.uint('the PSS trailer field')) ?? 1;
  return trailer === 1 ? pss(hash, maskHash, saltLength) : unsupported(`PSS trailer field ${trailer} is not defined`);
}

/** The scheme that an X.509 signature algorithm names. Throws `algorithm-unsupported`. */
export function schemeOf({ oid, parameters }: AlgorithmIdentifier): SignatureScheme {
  const entry = X509_SCHEMES.get(oid);
  if (entry) {
    if (parameters === undefined || (entry.nullable && isAbsentOrNull(parameters))) return entry.scheme;
    return unsupported(`${entry.scheme.name} takes no parameters`);
  }
  if (oid === UNSIGNED) return unsupported('The signature algorithm is Unsigned (RFC 9925), which never verifies');
  if (oid !== KeyOid.pss) return unsupported(`The signature algorithm ${oid} is not supported`);
  if (parameters === undefined) return unsupported('An RSASSA-PSS signature needs parameters');
  const what = 'RSASSA-PSS-params';
  return readDer(parameters, what, (reader) => reader.within(what, readPssParameters), 'algorithm-unsupported');
}

/** The X.509 identifier of a scheme that we sign with, spelt as in C509 9.13. */
export function schemeIdentifier(scheme: SignatureScheme): AlgorithmIdentifier {
  if (scheme.family === 'eddsa' && scheme.curve) return keyAlgorithmOf(scheme.curve);
  if (scheme.family === 'ml-dsa') return keyAlgorithmOf(scheme.name);
  for (const [oid, { scheme: known }] of X509_SCHEMES) {
    if (known.family !== scheme.family || known.hash !== scheme.hash) continue;
    return { oid, parameters: scheme.family === 'rsa-pkcs1' ? der.nullValue() : undefined };
  }
  if (scheme.family !== 'rsa-pss') return unsupported(`${scheme.name} has no X.509 identifier`);
  const hashIdentifier = (name: HashName): Uint8Array => der.sequence([der.oid(hashOid(name)), der.nullValue()]);
  const fields = [
    hashIdentifier(scheme.hash),
    der.sequence([der.oid(MGF1), hashIdentifier(scheme.maskHash)]),
    der.integer(scheme.saltLength),
  ];
  return { oid: KeyOid.pss, parameters: der.sequence(fields.map((field, i) => der.element(constructed(i), [field]))) };
}
