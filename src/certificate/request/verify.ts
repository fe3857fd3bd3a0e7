import { assertPrivateKey, hash as digest, type PublicKey, schemeOf, verify } from '../../crypto/index.js';
import { assertCallback } from '../../support/arguments.js';
import { encodeUtf8, equalBytes, isBytes } from '../../support/bytes.js';
import { CoseC509Error } from '../../support/errors.js';
import { resolveLimits } from '../../support/limits.js';
import { optionNames, RESTRICTING_REQUESTS } from '../../support/option-names.js';
import { quote } from '../../support/text.js';
import { assertCertificate, Certificate } from '../certificate.js';
import type { Issuer } from '../issuing/issue.js';
import { type SignatureOptions, signatureIn } from '../signature.js';
import { identityOf } from '../wire.js';
import { agreementHashOf, agreementMac } from './agreement.js';
import { describeId, identifies } from './certificate-id.js';
import { generalNameKey } from './comparison.js';
import { writeInfo } from './pkcs10.js';
import { assertRequest, type CertificateRequest, type ProofOfPossession } from './request.js';
import type { PossessionStatement } from './statement.js';
import { assertTemplate, type RequestTemplate } from './template.js';
import { checkRequest } from './template-check.js';

/** Options of `verifyRequest`. */
export interface VerifyRequestOptions extends SignatureOptions {
  /** For an RFC 6955 proof: the key agreement key that it was made for, with that key's certificate first in `chain`. */
  readonly recipient?: Issuer;
  /**
   * For an RFC 9883 statement, which is refused without it: `(certificate) => validatePath(certificate, { trust })`.
   * It must resolve to the signer's validated path, or reject.
   */
  readonly validateSigner?: (
    certificate: Certificate,
  ) => Promise<{ readonly certificates: readonly Certificate[]; readonly anchor: Certificate }>;
  /** Where to look for the signer of a statement that does not carry its certificate. */
  readonly signers?: readonly Certificate[];
  /** Accepts a statement for names that its signer lacks. The caller must then tell that they are the same entity's. */
  readonly allowOtherNames?: boolean;
  /** A template that the request must fit. */
  readonly template?: RequestTemplate;
  /** The secret that the request must carry. */
  readonly challengePassword?: string;
}

/** What `verifyRequest` established. */
export interface VerifiedRequest {
  readonly proof: ProofOfPossession;
  /** For a statement, the validated certificate whose key signed it. */
  readonly signer?: Certificate;
}

/** The key and the certificate of an option that has the shape of an identity. */
export function holderOf(holder: Issuer, name: string): Certificate {
  assertPrivateKey(holder?.key, `${name}.key`);
  const certificate = holder.chain?.[0];
  assertCertificate(certificate, `${name}.chain[0]`);
  if (certificate.publicKey.equals(holder.key.publicKey)) return certificate;
  throw new CoseC509Error('key-mismatch', `${name}.key is not the key of ${quote(certificate.subject)}`);
}

function signedBytes({ encoding, fields, publicKey }: CertificateRequest): Uint8Array {
  return encoding.tbs ?? writeInfo(fields, publicKey);
}

function checkSignature(request: CertificateRequest, key: PublicKey, options: SignatureOptions): void {
  const { signatureAlgorithm } = request.fields;
  const { type, signature } = request.encoding;
  const scheme = schemeOf(signatureAlgorithm);
  if (isBytes(signature)) {
    const [value, encoding] = signatureIn(type, signatureAlgorithm, signature);
    const { allowWeakAlgorithms, limits } = options;
    if (verify(key, scheme, signedBytes(request), value, { encoding, allowWeakAlgorithms, limits })) return;
  }
  throw new CoseC509Error('signature-invalid', "The request's signature is not valid");
}

async function checkAgreement(request: CertificateRequest, holder: Issuer | undefined): Promise<void> {
  const hash = agreementHashOf(request.fields.signatureAlgorithm);
  const { signature } = request.encoding;
  if (holder === undefined || hash === undefined || isBytes(signature)) {
    const cause = 'The request proves possession by key agreement (RFC 6955), which only its recipient can check';
    throw new CoseC509Error('recipient-unknown', cause);
  }
  const recipient = holderOf(holder, 'recipient');
  if (signature.recipient && !identifies(signature.recipient, recipient)) {
    throw new CoseC509Error('recipient-unknown', `The request's proof is for ${describeId(signature.recipient)}`);
  }
  const input = { hash, own: holder.key, peer: request.publicKey, recipient, native: request.type === 2 };
  if (!equalBytes(await agreementMac(input, signedBytes(request)), signature.hashValue)) {
    throw new CoseC509Error('signature-invalid', "The request's proof of possession is not valid");
  }
}

function findSigner(statement: PossessionStatement, known: readonly Certificate[]): Certificate {
  const signer = statement.certificate ?? known.find((certificate) => identifies(statement, certificate));
  if (signer === undefined) {
    throw new CoseC509Error('certificate-unknown', `The request is signed by ${describeId(statement)}: not in signers`);
  }
  if (identifies(statement, signer)) return signer;
  throw new CoseC509Error('request-malformed', `The statement names ${describeId(statement)}, but carries another`);
}

/** RFC 9883 section 3 leaves other names to the CA's policy, so by default none is accepted. */
function checkSameEntity(request: CertificateRequest, signer: Certificate): void {
  if (request.subject !== signer.subject) {
    const names = `${quote(request.subject)}, but its signer is ${quote(signer.subject)}`;
    throw new CoseC509Error('name-mismatch', `The request is for ${names}`);
  }
  const held = new Set(signer.extension('subjectAltName')?.map(generalNameKey));
  const foreign = request.extension('subjectAltName')?.find((name) => !held.has(generalNameKey(name)));
  if (foreign) throw new CoseC509Error('name-mismatch', `The request has a ${foreign.type} that its signer does not`);
}

async function checkStatement(
  request: CertificateRequest,
  statement: PossessionStatement,
  options: VerifyRequestOptions,
): Promise<Certificate> {
  if (options.validateSigner === undefined) {
    const cause = "The request is signed by another certificate's key (RFC 9883), so it needs validateSigner";
    throw new CoseC509Error('no-trust-anchors', cause);
  }
  const signer = findSigner(statement, options.signers ?? []);
  checkSignature(request, signer.publicKey, options);
  if (signer.extension('keyUsage')?.some((bit) => bit === 'digitalSignature' || bit === 'nonRepudiation') === false) {
    throw new CoseC509Error('key-usage', `The request's signer ${quote(signer.subject)} has no signing key usage`);
  }
  if (options.allowOtherNames !== true) checkSameEntity(request, signer);
  // A function that forgets to wait for the validation, or answers `false`, must not let the signer through.
  const path = await options.validateSigner(signer);
  const validated = path?.certificates?.[0] ?? path?.anchor;
  if (validated instanceof Certificate && identityOf(validated) === identityOf(signer)) return signer;
  throw new TypeError('validateSigner must resolve to what validatePath gives for that certificate');
}

/** Digests are compared, so that the time taken tells nothing of the secret, not even its length. */
function checkPassword({ challengePassword: given }: CertificateRequest, expected: string): void {
  const digestOf = (text: string): Uint8Array => digest('SHA-256', encodeUtf8(text));
  if (given !== undefined && equalBytes(digestOf(given), digestOf(expected))) return;
  throw new CoseC509Error(
    'peer-unauthorized',
    `The request has ${given === undefined ? 'no' : 'another'} challengePassword`,
  );
}

async function checkProof(request: CertificateRequest, options: VerifyRequestOptions): Promise<VerifiedRequest> {
  const { proof, statement } = request;
  if (proof === 'none') {
    throw new CoseC509Error('algorithm-unsupported', 'The request is Unsigned (RFC 9925), so it proves no possession');
  }
  if (statement !== undefined) return { proof, signer: await checkStatement(request, statement, options) };
  if (proof === 'key-agreement') await checkAgreement(request, options.recipient);
  else checkSignature(request, request.publicKey, options);
  return { proof };
}

const FOR_THE_SIGNER = "give it to validatePath inside validateSigner, where it applies to a statement's signer";
const FOR_THE_REQUEST = `hold the request to it with a template, or ${FOR_THE_SIGNER}`;

/** The check of option names for `verifyRequest` and `issueFromRequest`, which may be given the same object. */
export function requestOptionNames(caller: string): (options: unknown) => void {
  const honoured = ['template', 'challengePassword', 'validateSigner', 'limits', 'grant', 'pathLength', 'notAfter'];
  const advice = Object.fromEntries([
    ...['time', 'crls', 'revocation', 'checkRevocation', 'policy', 'strict'].map((name) => [name, FOR_THE_SIGNER]),
    ...['keyUsage', 'extendedKeyUsage', 'name'].map((name) => [name, FOR_THE_REQUEST]),
  ]);
  return optionNames(caller, honoured, advice, RESTRICTING_REQUESTS);
}

const checkNames = /* @__PURE__ */ requestOptionNames('verifyRequest');

/** Checks a request's proof of possession, or rejects. It says nothing of the requester's right to the names in it. */
export async function verifyRequest(
  request: CertificateRequest,
  options: VerifyRequestOptions = {},
): Promise<VerifiedRequest> {
  checkNames(options);
  assertRequest(request);
  const { template, challengePassword } = options;
  resolveLimits(options.limits);
  assertCallback(options.validateSigner, 'validateSigner');
  for (const signer of options.signers ?? []) assertCertificate(signer, 'Each member of signers');
  if (template !== undefined) assertTemplate(template);
  // An unset variable must not pass for a secret.
  if (challengePassword !== undefined && (typeof challengePassword !== 'string' || challengePassword === '')) {
    throw new TypeError('challengePassword must be text, and not empty');
  }
  const verified = await checkProof(request, options);
  if (challengePassword !== undefined) checkPassword(request, challengePassword);
  if (template !== undefined) checkRequest(request, template);
  return verified;
}
