import type { Certificate, Extension, ExtensionName, ExtensionValues } from '../certificate/index.js';
import { equalAlgorithms, type PublicKey } from '../crypto/index.js';
import { compareBytes, toLatin1 } from '../support/bytes.js';
import { CoseC509Error, unlessRefused } from '../support/errors.js';
import type { Place } from './errors.js';
import { nameKey } from './names/distinguished.js';

/** The extensions that validation enforces. Any other fails the path if it is critical. */
const ENFORCED = [
  'basicConstraints',
  'keyUsage',
  'extKeyUsage',
  'subjectAltName',
  'issuerAltName',
  'nameConstraints',
  'certificatePolicies',
  'policyMappings',
  'policyConstraints',
  'inhibitAnyPolicy',
  'cRLDistributionPoints',
  'ipAddrBlocks',
  'autonomousSysIds',
] as const satisfies readonly ExtensionName[];

type Enforced = (typeof ENFORCED)[number];
type Values = Partial<Pick<ExtensionValues, Enforced>>;

const ENFORCED_NAMES = new Set<ExtensionName | undefined>(ENFORCED);
const isEnforced = (name: ExtensionName | undefined): name is Enforced => ENFORCED_NAMES.has(name);

/** What validation reads from one certificate. It follows from the bytes alone, so it is worked out once. */
export interface Facts {
  /** The names as `nameKey` gives them. */
  readonly subject: string;
  readonly issuer: string;
  /** Key identifiers only put candidates in order, so a broken one counts as absent. */
  readonly keyId: string | undefined;
  readonly authorityKeyId: string | undefined;
  readonly extensions: Readonly<Values>;
  /** The critical extensions that are not enforced here. */
  readonly otherCritical: readonly Extension[] | undefined;
  /** Why `extensions` is incomplete. Such a certificate is in no valid path. */
  readonly defect: CoseC509Error | undefined;
}

/** A certificate in a candidate path, whose links run from the anchor down to the end entity. */
export interface Link extends Place {
  readonly facts: Facts;
  /** The working_public_key that its signature was verified with. A certificate that is trusted as it is has none. */
  readonly issuerKey: PublicKey | undefined;
}

declare module '../certificate/certificate.js' {
  interface Memo {
    facts?: Facts;
  }
}

export function factsOf(certificate: Certificate): Facts {
  const { memo } = certificate;
  memo.facts ??= readFacts(certificate);
  return memo.facts;
}

export function isSelfIssued({ subject, issuer }: Facts): boolean {
  return subject === issuer;
}

function readFacts({ fields }: Certificate): Facts {
  const extensions: Values = {};
  let keyId: Uint8Array | undefined;
  let authorityKeyId: Uint8Array | undefined;
  let otherCritical: Extension[] | undefined;
  let defect = findRepeated(fields.extensions);
  for (const extension of fields.extensions) {
    const { name } = extension;
    if (isEnforced(name) && extension.isNegligible) continue;
    if (isEnforced(name)) defect ??= readValue(extensions, extension, name);
    else if (extension.critical) {
      otherCritical ??= [];
      otherCritical.push(extension);
    }
    if (name === 'subjectKeyIdentifier') keyId = unlessRefused(() => extension.typed(name));
    if (name === 'authorityKeyIdentifier') authorityKeyId = unlessRefused(() => extension.typed(name).keyIdentifier);
  }
  return {
    subject: nameKey(fields.subject),
    issuer: nameKey(fields.issuer),
    keyId: keyId && toLatin1(keyId),
    authorityKeyId: authorityKeyId && toLatin1(authorityKeyId),
    extensions,
    otherCritical,
    defect,
  };
}

function readValue<N extends Enforced>(values: Values, extension: Extension, name: N): CoseC509Error | undefined {
  try {
    values[name] = extension.typed(name);
    return undefined;
  } catch (error) {
    if (error instanceof CoseC509Error) return error;
    throw error;
  }
}

/** RFC 5280 4.2: no extension may appear twice. */
function findRepeated(extensions: readonly Extension[]): CoseC509Error | undefined {
  const seen = new Set<string>();
  for (const { oid, name = oid } of extensions) {
    if (seen.has(oid)) return new CoseC509Error('certificate-malformed', `${name} appears more than once`);
    seen.add(oid);
  }
  return undefined;
}

type Subject = Pick<Link, 'certificate' | 'facts'>;

/** Whether both certify one key for one name. */
export function isSameSubject(a: Subject, b: Subject): boolean {
  if (a.facts.subject !== b.facts.subject) return false;
  const [first, second] = [a.certificate.fields.subjectKey, b.certificate.fields.subjectKey];
  return compareBytes(first.bytes, second.bytes) === 0 && equalAlgorithms(first.algorithm, second.algorithm);
}
