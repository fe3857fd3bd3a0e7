import {
  assertCertificate,
  type Certificate,
  createExtension,
  type Extension,
  type IssueOptions,
  type Issuer,
  type Name,
} from '../certificate/index.js';
import { formOf, secondsOf } from '../certificate/issuing/issue.js';
import { refuseIssuance } from '../certificate/issuing/profiles.js';
import { toName } from '../certificate/names/name-text.js';
import { verifyRequest, type WithheldExtension } from '../certificate/request/index.js';
import { planIssuance } from '../certificate/request/issue.js';
import { assertRequest } from '../certificate/request/request.js';
import { assertPrivateKey, checkPublicKey, isAgreementCurve, PublicKey } from '../crypto/index.js';
import { assertObject, checkChoice, checkFlag } from '../support/arguments.js';
import { CoseC509Error } from '../support/errors.js';
import { type Limits, resolveLimits } from '../support/limits.js';
import { snapshot } from '../support/snapshot.js';
import { checkLifetime, checkOptions } from './options.js';
import type { Settings } from './settings.js';
import type { AuthorityIssueOptions } from './types.js';

// What a certificate would hold. Nothing here asks the ledger.

const PROOF_OPTIONS = [
  'recipient',
  'validateSigner',
  'signers',
  'allowOtherNames',
  'template',
  'challengePassword',
] as const;
const OPTIONS = [
  ...['request', 'key', 'subject', 'profile', 'grant', 'enrols', 'renews', 'takeOver', ...PROOF_OPTIONS],
  ...['usage', 'pathLength', 'extensions', 'lifetime', 'notBefore', 'notAfter', 'algorithm', 'allowWeakAlgorithms'],
  ...['format', 'type', 'revision', 'compressPoint', 'limits'],
];

export interface Plan extends Pick<AuthorityIssueOptions, 'enrols' | 'renews'> {
  readonly content: Omit<IssueOptions, 'extensions'> & {
    readonly key: PublicKey;
    readonly subject: Name;
    readonly extensions: Extension[];
  };
  readonly withheld: readonly WithheldExtension[];
  /** The certificate that signed a statement in place of a proof. */
  readonly signer: Certificate | undefined;
  readonly takeOver: boolean;
}

function checkAsker(options: AuthorityIssueOptions): void {
  const { request, key, enrols, renews } = options;
  if ((request === undefined) === (key === undefined)) throw new TypeError('Give exactly one of request and key');
  if (request !== undefined) assertRequest(request);
  const needless =
    request === undefined && [...PROOF_OPTIONS, 'grant' as const].find((name) => options[name] !== undefined);
  if (needless) throw new TypeError(`${needless} needs a request`);
  if (enrols === undefined && renews === undefined) return;
  if (enrols === undefined) assertCertificate(renews, 'renews');
  else if (renews !== undefined) throw new TypeError('Give at most one of enrols and renews');
  else {
    assertObject(enrols, 'enrols');
    assertCertificate(enrols.certificate, 'enrols.certificate');
    assertCertificate(enrols.anchor, 'enrols.anchor');
  }
  if (options.profile === 'intermediate' || options.takeOver) {
    throw new TypeError('takeOver and the intermediate profile are for the operator, not with enrols or renews');
  }
}

function notAfterOf(options: AuthorityIssueOptions, { chain }: Issuer, settings: Settings): Date | undefined {
  const { notBefore, notAfter, profile } = options;
  if (notAfter !== undefined && options.lifetime !== undefined)
    throw new TypeError('Give at most one of lifetime and notAfter');
  const end = Math.min(...chain.map((certificate) => certificate.notAfter.getTime()));
  const start = notBefore === undefined ? Date.now() : 1000 * secondsOf(notBefore, 'notBefore');
  if (end <= start) refuseIssuance(`the CA's chain ends on ${new Date(end).toISOString()}`);
  if (notAfter !== undefined) return new Date(Math.min(1000 * secondsOf(notAfter, 'notAfter'), end));
  const lifetime =
    checkLifetime(options.lifetime, 'lifetime') ?? (profile === 'intermediate' ? undefined : settings.lifetime);
  return lifetime === undefined ? undefined : new Date(Math.min(start + lifetime, end));
}

/** The caller's extensions, then those of the authority and of the renewed certificate that they do not replace. */
function extensionsOf({ extensions = [], renews }: AuthorityIssueOptions, { crlUri }: Settings): Extension[] {
  const own = extensions.map(createExtension);
  const kept = renews?.extensions.filter(({ name }) => name === 'subjectAltName' || name === 'extKeyUsage') ?? [];
  if (crlUri !== undefined) {
    const fullName = [{ type: 'uniformResourceIdentifier', value: crlUri } as const];
    kept.push(createExtension({ name: 'cRLDistributionPoints', value: [{ fullName }] }));
  }
  return [...own, ...kept.filter(({ oid }) => own.every((other) => other.oid !== oid))];
}

/** A key for static Diffie-Hellman is renewed as one, although its request is signed. */
function usageOf(
  { usage, renews, enrols, request }: AuthorityIssueOptions,
  { type }: PublicKey,
): AuthorityIssueOptions['usage'] {
  const model = renews ?? (request === undefined ? enrols?.certificate : undefined);
  const agrees = model?.extension('keyUsage')?.join() === 'keyAgreement' && isAgreementCurve(type);
  return usage ?? (agrees ? 'key-agreement' : undefined);
}

/** Without a request, a device has proved no key but the one that it authenticated with. */
function keyToCertify({ request, key }: AuthorityIssueOptions, device: Certificate | undefined): PublicKey {
  if (request !== undefined) return request.publicKey;
  if (!(key instanceof PublicKey)) assertPrivateKey(key, 'key');
  const publicKey = key instanceof PublicKey ? key : key.publicKey;
  if (device === undefined || device.publicKey.equals(publicKey)) return publicKey;
  throw new CoseC509Error(
    'key-mismatch',
    'A device needs a request for any key but the one that it authenticated with',
  );
}

/** Checks the options and the proof of possession. What it gives shares nothing that the caller can change. */
export async function plan(
  given: AuthorityIssueOptions,
  issuer: Issuer,
  settings: Settings,
  base: Limits,
): Promise<Plan> {
  checkOptions('issue', given, OPTIONS);
  const options = {
    ...snapshot({ ...given, key: undefined, recipient: undefined }),
    key: given.key,
    recipient: given.recipient,
  };
  checkAsker(options);
  const { request, enrols, renews, takeOver, ...rest } = options;
  const device = renews ?? enrols?.certificate;
  const publicKey = keyToCertify(options, device);
  const subject = options.subject === undefined ? device?.subjectName : toName(options.subject, 'subject');
  const common = {
    ...rest,
    issuer,
    subject,
    profile: checkChoice(options.profile, 'profile', ['device', 'intermediate']),
    type: options.type ?? (formOf(options).native ? 2 : undefined),
    usage: usageOf(options, publicKey),
    notAfter: notAfterOf(options, issuer, settings),
    extensions: extensionsOf(options, settings),
    limits: resolveLimits(options.limits, base),
  };
  const asker = { enrols, renews, takeOver: checkFlag(takeOver, 'takeOver') };
  if (request === undefined) {
    checkPublicKey(publicKey, common);
    if (subject === undefined) throw new TypeError('key needs a subject');
    return { ...asker, content: { ...common, key: publicKey, subject }, withheld: [], signer: undefined };
  }
  const verified = await verifyRequest(request, common);
  const grant = options.grant ?? (device === undefined ? ['subjectAltName'] : []);
  const { content, withheld } = planIssuance(request, verified, { ...common, grant });
  const extensions = (content.extensions ?? []).map(createExtension);
  const reworded = withheld.map(({ extension, reason }) => ({
    extension,
    reason: options.grant === undefined && reason === 'it is not in grant' ? 'only the issuer chooses it' : reason,
  }));
  return {
    ...asker,
    content: { ...content, key: publicKey, subject: toName(content.subject, 'subject'), extensions },
    withheld: reworded,
    signer: verified.signer,
  };
}
