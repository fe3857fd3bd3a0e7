import { checkPublicKey } from '../../crypto/index.js';
import { resolveLimits } from '../../support/limits.js';
import type { Certificate } from '../certificate.js';
import { createExtension, type Extension, findExtension } from '../extensions/extension.js';
import type { KeyUsage } from '../extensions/values.js';
import { type IssueOptions, type Issuer, issueCertificate } from '../issuing/issue.js';
import { refuseIssuance } from '../issuing/profiles.js';
import type { Name } from '../names/name.js';
import { toName } from '../names/name-text.js';
import { readingRequest } from './failures.js';
import { establishmentUsages, grantExtensions, type WithheldExtension } from './grant.js';
import type { CertificateRequest } from './request.js';
import { withX509StringTypes } from './template-fill.js';
import { requestOptionNames, type VerifiedRequest, type VerifyRequestOptions, verifyRequest } from './verify.js';

/** Options of `issueFromRequest`. */
export interface IssueFromRequestOptions
  extends Omit<IssueOptions, 'profile' | 'subject' | 'key' | 'issuer'>,
    VerifyRequestOptions {
  /** A root signs itself, so it is never issued from a request. */
  readonly profile: 'intermediate' | 'device';
  readonly issuer: Issuer;
  /** Replaces the subject that was asked for. Alternative names are still granted, unless `grant` leaves them out. */
  readonly subject?: string | Name;
  /** The extensions, by name or OID, to take from the request. Default: the profile's list. */
  readonly grant?: readonly string[];
}

/** A certificate, and what became of the request that it answers. */
export interface Issuance extends VerifiedRequest {
  readonly certificate: Certificate;
  /** The requested extensions that it has, as it has them. */
  readonly granted: readonly Extension[];
  /** Those that it lacks. One that was narrowed is in both lists. */
  readonly withheld: readonly WithheldExtension[];
}

const ESTABLISHMENT: readonly KeyUsage[] = ['keyAgreement', 'keyEncipherment', 'encipherOnly', 'decipherOnly'];

/** A statement must not obtain a signature certificate (RFC 9883 section 6). Gives the usage to fall back on. */
function usageForStatement(request: CertificateRequest, options: IssueFromRequestOptions, own: Extension[]): Extension {
  const value = establishmentUsages(request.publicKey);
  const signs =
    options.profile !== 'device' ||
    options.usage === 'signing' ||
    findExtension(own, 'keyUsage')?.some((usage) => !ESTABLISHMENT.includes(usage));
  if (signs || value.length === 0)
    refuseIssuance('a statement of possession obtains only a key establishment certificate');
  return createExtension({ name: 'keyUsage', value });
}

const checkNames = /* @__PURE__ */ requestOptionNames('issueFromRequest');

/** The options as they are now. They are used once the proof has been checked, by when the caller may reuse them. */
function snapshot(options: IssueFromRequestOptions): IssueFromRequestOptions {
  const { issuer, subject, extensions, grant, notBefore, notAfter } = options;
  const copyOf = (date: Date | undefined): Date | undefined => (date instanceof Date ? new Date(date) : date);
  return {
    ...options,
    issuer: Array.isArray(issuer?.chain) ? { key: issuer.key, chain: [...issuer.chain] } : issuer,
    subject: subject === undefined ? undefined : toName(subject, 'subject'),
    extensions: extensions?.map(createExtension),
    grant: Array.isArray(grant) ? [...grant] : grant,
    notBefore: copyOf(notBefore),
    notAfter: copyOf(notAfter),
    limits: resolveLimits(options.limits),
  };
}

/**
 * Verifies a request's proof of possession, then issues a certificate for its key and names. Its extensions are
 * granted only as far as the profile allows. Whether the requester has a right to the names is for the caller to judge.
 */
export async function issueFromRequest(
  request: CertificateRequest,
  options: IssueFromRequestOptions,
): Promise<Issuance> {
  checkNames(options);
  const profile = options?.profile;
  if (profile !== 'intermediate' && profile !== 'device')
    throw new TypeError("profile must be 'intermediate' or 'device'");
  const kept = snapshot(options);
  const verified = await verifyRequest(request, options);
  const { content, granted, withheld } = planIssuance(request, verified, kept);
  return { ...verified, certificate: await issueCertificate(content), granted, withheld };
}

/** What `issueCertificate` is to be given for a request whose proof has been checked. */
export function planIssuance(
  request: CertificateRequest,
  verified: VerifiedRequest,
  options: IssueFromRequestOptions,
): Pick<Issuance, 'granted' | 'withheld'> & { readonly content: IssueOptions } {
  const { profile } = options;
  const { publicKey, subjectName } = request;
  checkPublicKey(publicKey, options);
  const asked = (): Name => (request.type === 2 ? withX509StringTypes(subjectName) : subjectName);
  const subject = toName(options.subject ?? asked(), 'subject');
  const own = (options.extensions ?? []).map(createExtension);
  const fallback = verified.proof === 'statement' ? [usageForStatement(request, options, own)] : [];
  const usage = fallback.length > 0 ? 'key-agreement' : options.usage;
  const { grant, pathLength } = options;
  const policy = { profile, publicKey, usage, pathLength, emptySubject: subject.length === 0, grant, own };
  const { granted, withheld } = readingRequest(() => grantExtensions(request.extensions, policy));

  const chosen = [...granted, ...own];
  const agrees = verified.proof === 'key-agreement' && profile === 'device';
  const content: IssueOptions = {
    ...options,
    key: publicKey,
    subject,
    usage: options.usage ?? (agrees ? 'key-agreement' : undefined),
    // 4.1: by default, the certificate is of the request's type.
    type: options.type ?? (options.format === 'x509' ? undefined : request.type),
    extensions: findExtension(chosen, 'keyUsage') ? chosen : [...fallback, ...chosen],
  };
  return { content, granted, withheld };
}
