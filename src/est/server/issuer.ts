// /sen and /sren: from a request of an authenticated device to a certificate.

import type { Authority, AuthorityIssueOptions, Issued } from '../../authority/types.js';
import { findExtension } from '../../certificate/extensions/extension.js';
import {
  type Certificate,
  createExtension,
  type DeviceUsage,
  formatName,
  identityOf,
  type Name,
} from '../../certificate/index.js';
import { toName } from '../../certificate/names/name-text.js';
import {
  type CertificateRequest,
  checkRequest,
  parseRequest,
  type VerifyRequestOptions,
  verifyRequest,
} from '../../certificate/request/index.js';
import type { CoapResponseInit } from '../../coap/server/response.js';
import { checkPublicKey } from '../../crypto/index.js';
import type { CoapPeer } from '../../gateway/peer.js';
import { SERVER_CERTIFICATES, type WithServerCertificates } from '../../gateway/server/enrolment.js';
import type { AuthenticatedRequest } from '../../gateway/server/server.js';
import { nameKey } from '../../path/names/distinguished.js';
import { generalNameKey } from '../../path/names/general.js';
import { peerNamesIn } from '../../path/names/peer.js';
import { abortError } from '../../support/deadline.js';
import { CoseC509Error } from '../../support/errors.js';
import type { Limits } from '../../support/limits.js';
import { quote } from '../../support/text.js';
import { type C509ContentFormats, Format } from '../resources.js';
import { suits, usageOf } from '../usage.js';
import { c509Answer, x509Answer } from './documents.js';
import { checkNotReserved, namesOf } from './names.js';
import type { EstApplication, EstGrant, EstHandlerOptions } from './options.js';
import { asBadRequest, asRefusal, forbid, Refusal } from './refusal.js';

export interface Policy extends Pick<EstHandlerOptions, 'authorize' | 'template'> {
  readonly authority: Authority;
  /** By `nameKey`. */
  readonly allowed: ReadonlySet<string> | undefined;
  readonly formats: C509ContentFormats;
  readonly limits: Limits;
}

/** A request whose proof of possession holds. */
interface Proven {
  readonly request: CertificateRequest;
  /** By which the authority checks that again. */
  readonly proof: AuthorityIssueOptions;
  readonly usage: DeviceUsage | undefined;
}

const GRANTED = ['subject', 'extensions', 'usage', 'lifetime'];

function checkFormats({ contentFormat, accept }: AuthenticatedRequest, formats: C509ContentFormats): void {
  const refuse = (code: string, message: string): never => {
    throw new Refusal(code, new CoseC509Error('input-wrong-kind', message));
  };
  if (![undefined, Format.pkcs10, formats.request].includes(contentFormat)) {
    refuse('4.15', `Content-Format ${contentFormat} is not that of a certificate request`);
  }
  if (![undefined, Format.certsOnly, Format.certificate, formats.certificate].includes(accept)) {
    refuse('4.06', `A certificate cannot be sent in Content-Format ${accept}`);
  }
}

/** Only the peer may vouch for a key (RFC 9883). The name is judged apart, for every kind of proof. */
function statementsBy({ certificate, path }: CoapPeer): VerifyRequestOptions {
  return {
    signers: [certificate],
    allowOtherNames: true,
    validateSigner: async (signer) =>
      identityOf(signer) === identityOf(certificate)
        ? path
        : forbid('peer-unauthorized', 'The statement is not signed with the certificate of this connection'),
  };
}

async function prove(
  { payload, contentFormat, peer }: AuthenticatedRequest,
  { template, limits }: Policy,
): Promise<Proven> {
  const request = parseRequest(payload, { limits });
  if (contentFormat !== undefined && (contentFormat === Format.pkcs10) !== (request.format === 'pkcs10')) {
    throw new CoseC509Error('request-malformed', `The request is not in Content-Format ${contentFormat}`);
  }
  const key = request.publicKey;
  checkPublicKey(key, { limits });
  const usage = request.proof === 'statement' ? 'key-agreement' : usageOf(request);
  if (usage !== undefined && !suits(key, usage)) {
    throw new CoseC509Error('key-usage', `A key of type ${key.type} cannot be used for ${usage}`);
  }
  // The handshake has proved this key, which may be one that cannot sign.
  if (request.proof === 'none' && key.equals(peer.certificate.publicKey)) {
    if (template !== undefined) checkRequest(request, template);
    return { request, proof: { key }, usage };
  }
  const checks = { ...statementsBy(peer), template, limits };
  await verifyRequest(request, checks);
  return { request, proof: { ...checks, request }, usage };
}

async function grantFor(application: EstApplication, { authorize }: Policy): Promise<EstGrant> {
  const answer = authorize === undefined ? true : await authorize(application);
  if (answer === true) return {};
  if (typeof answer !== 'object' || answer === null) {
    return forbid('peer-unauthorized', `The device may not ${application.operation}`);
  }
  if ('subject' in answer && answer.subject === undefined && application.operation === 'enrol') {
    // Such as from a look-up that found nothing. The factory's own name must not take its place.
    forbid('peer-unauthorized', 'The device has been given no name');
  }
  // An error or a look-up's result that was returned by mistake must not pass for a yes.
  const isPlain = [Object.prototype, null].includes(Object.getPrototypeOf(answer));
  if (isPlain && Object.keys(answer).every((key) => GRANTED.includes(key))) return answer;
  throw new TypeError(`authorize must give a boolean, or an object with any of ${GRANTED.join(', ')}`);
}

/** An empty subject leaves the name to us. */
function checkSubject(request: CertificateRequest, subject: Name): void {
  if (subject.length === 0) forbid('name-mismatch', 'The device has no subject to put in a certificate');
  if (request.subjectName.length === 0 || nameKey(request.subjectName) === nameKey(subject)) return;
  forbid('name-mismatch', `The subject must be ${quote(formatName(subject))}`);
}

/** `factory` is the anchor of a peer that enrols. Throws a `Refusal`, unless the fault is ours. */
export async function issueFor(
  received: AuthenticatedRequest & WithServerCertificates,
  factory: Certificate | undefined,
  policy: Policy,
): Promise<{ issued: Issued; response: CoapResponseInit }> {
  const { authority, allowed, formats } = policy;
  const { peer, accept, signal } = received;
  const { certificate } = peer;
  checkFormats(received, formats);
  if (factory && allowed?.has(nameKey(certificate.subjectName)) === false) {
    forbid('peer-unauthorized', 'The device is not on the list of those that may enrol');
  }
  const { request, proof, usage } = await prove(received, policy).catch((error: unknown) => {
    throw asBadRequest(error);
  });

  const grant = await grantFor({ operation: factory ? 'enrol' : 'renew', peer, request, signal }, policy);
  const subject = factory && grant.subject !== undefined ? toName(grant.subject, 'subject') : certificate.subjectName;
  const extensions = grant.extensions?.map(createExtension);
  checkSubject(request, subject);
  if (
    grant.usage !== undefined &&
    (!suits(request.publicKey, grant.usage) || (request.proof === 'statement' && grant.usage !== usage))
  ) {
    forbid('key-usage', `The device must ask for a key for ${grant.usage}`);
  }
  // A server renews its own names like any device.
  const held = new Set(factory ? [] : namesOf(certificate).map(generalNameKey));
  const wanted = peerNamesIn(subject, findExtension(extensions ?? [], 'subjectAltName'));
  checkNotReserved(
    wanted.filter((name) => !held.has(generalNameKey(name))),
    [...authority.chain, ...(received[SERVER_CERTIFICATES]?.() ?? [])],
  );
  if (signal.aborted) throw abortError(signal);

  // The draft's 4.3: without Accept, the answer is encoded as the request was.
  const isC509 = accept === undefined ? request.format === 'c509' : accept === formats.certificate;
  const form = isC509 ? { type: request.type, revision: certificate.revision } : ({ format: 'x509' } as const);
  const asker = factory ? { enrols: { certificate, anchor: factory } } : { renews: certificate };
  const granted = { subject, extensions, usage: grant.usage ?? usage, lifetime: grant.lifetime };
  const issued = await authority.issue({ ...proof, ...asker, ...form, ...granted }).catch((error: unknown) => {
    throw asRefusal(error);
  });
  // RFC 7030 4.2.3 allows no issuers beside an X.509 certificate. With C509 they save a request for /crts.
  const response = isC509
    ? c509Answer(issued.chain, formats)
    : x509Answer([issued.certificate], accept ?? Format.certsOnly);
  return { issued, response };
}
