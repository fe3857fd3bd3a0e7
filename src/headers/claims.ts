import { type CborValue, expectText, isArray, isTag } from '../cbor/index.js';
import type { Certificate, CertificateFormat } from '../certificate/index.js';
import { isBytes } from '../support/bytes.js';
import { CoseC509Error, unlessRefused } from '../support/errors.js';
import { checkLimit, type Limits } from '../support/limits.js';
import { quote } from '../support/text.js';
import { amend } from './explain/explainer.js';
import { isAbsoluteUri } from './fetch.js';
import type { HeaderBuckets, HeaderMap, Parameter, ParameterSet } from './parameters.js';
import { readThumbprint, type Thumbprint } from './thumbprint.js';

/** What one parameter says. Nothing in it is trusted. */
export interface Claim<T> {
  readonly parameter: Parameter;
  readonly isProtected: boolean;
  readonly value: T;
}

/** All that two buckets say about one party's certificate, protected parameters first. */
export interface Claims {
  readonly chains: Claim<readonly Certificate[]>[];
  readonly bags: Claim<readonly Certificate[]>[];
  readonly thumbprints: Claim<Thumbprint>[];
  readonly uris: Claim<string>[];
  /** Of any type: beside another parameter it is only a hint. */
  kid: Claim<CborValue> | undefined;
}

/** Whether nothing but a kid could lead to the certificate. */
export function isOnlyKid({ chains, bags, thumbprints, uris }: Claims): boolean {
  return chains.length + bags.length + thumbprints.length + uris.length === 0;
}

export interface ClaimReader {
  readonly parameters: ParameterSet;
  readonly limits: Limits;
  readonly allowWeakAlgorithms: boolean;
  decode(bytes: Uint8Array, format: CertificateFormat): Certificate;
}

/** Takes a COSE_C509 or COSE_X509 apart. An array of one breaks the grammar, but is common and not ambiguous. */
export function splitCertificates(value: CborValue, { name }: Parameter, limits: Limits): readonly Uint8Array[] {
  const items = isArray(value) ? value : [value];
  checkLimit(limits, 'headerCertificates', items.length, `Certificates in ${name}`);
  if (items.length > 0 && items.every(isBytes)) return items;
  throw new CoseC509Error('header-malformed', `${name} must be a byte string or an array of byte strings`);
}

const URI_TAG = 32;

/** RFC 9360 calls it a text string, but gives it the type `uri`, which in CDDL is tagged. Both are read. */
function readUri(value: CborValue, { name }: Parameter, limits: Limits): string {
  const uri = expectText(isTag(value) && value.tag === URI_TAG ? value.value : value, name, 'header-malformed');
  checkLimit(limits, 'uriLength', uri.length, `Length of ${name}`);
  if (isAbsoluteUri(uri)) return uri;
  throw new CoseC509Error('header-malformed', `${name} is not an absolute URI: ${quote(uri)}`);
}

/** Refuses a value that is to be written, if a reader with these limits would. */
export function checkParameterLimits(value: CborValue, parameter: Parameter, limits: Limits): void {
  const { form, name } = parameter;
  if (form === 'uri' && typeof value === 'string') checkLimit(limits, 'uriLength', value.length, `Length of ${name}`);
  if (form !== 'chain' && form !== 'bag') return;
  for (const { length } of unlessRefused(() => splitCertificates(value, parameter, limits)) ?? []) {
    checkLimit(limits, 'certificateBytes', length, `Bytes of a certificate in ${name}`);
  }
}

/** By the first byte: DER's SEQUENCE, PEM's dash, and C509's type or array head. */
const FORMATS: Readonly<Record<number, readonly [CertificateFormat | undefined, string]>> = {
  48: ['x509', 'X.509 DER, which belongs in x5chain or x5bag'],
  45: [undefined, 'PEM text, and must be binary'],
  2: ['c509', 'C509, which belongs in c5c or c5b'],
  3: ['c509', 'C509, which belongs in c5c or c5b'],
  139: ['c509', 'C509, which belongs in c5c or c5b'],
};

function readCertificate(bytes: Uint8Array, { name, format }: Parameter, reader: ClaimReader): Certificate {
  try {
    return reader.decode(bytes, format);
  } catch (error) {
    const [seen, what] = FORMATS[bytes[0] ?? 0] ?? [format];
    if (error instanceof CoseC509Error && seen !== format) amend(error, `What ${name} holds looks like ${what}`);
    throw error;
  }
}

function readBucket(claims: Claims, bucket: HeaderMap, other: HeaderMap | undefined, reader: ClaimReader): void {
  const isProtected = other === undefined;
  for (const [label, value] of bucket) {
    const parameter = reader.parameters.find(label);
    if (parameter === undefined) continue;
    if (parameter.form === 'kid') {
      claims.kid ??= { parameter, isProtected, value: isBytes(value) ? new Uint8Array(value) : value };
    } else if (other?.has(label)) {
      throw new CoseC509Error('header-conflict', `${parameter.name} is in both buckets`);
    } else if (parameter.form === 'uri') {
      claims.uris.push({ parameter, isProtected, value: readUri(value, parameter, reader.limits) });
    } else if (parameter.form === 'thumbprint') {
      const thumbprint = readThumbprint(value, parameter, reader.allowWeakAlgorithms);
      claims.thumbprints.push({ parameter, isProtected, value: thumbprint });
    } else {
      const items = splitCertificates(value, parameter, reader.limits);
      const certificates = items.map((bytes) => readCertificate(bytes, parameter, reader));
      (parameter.form === 'chain' ? claims.chains : claims.bags).push({ parameter, isProtected, value: certificates });
    }
  }
}

export function readClaims({ protectedHeaders, unprotectedHeaders }: HeaderBuckets, reader: ClaimReader): Claims {
  const claims: Claims = { chains: [], bags: [], thumbprints: [], uris: [], kid: undefined };
  readBucket(claims, protectedHeaders, undefined, reader);
  readBucket(claims, unprotectedHeaders, protectedHeaders, reader);
  return claims;
}
