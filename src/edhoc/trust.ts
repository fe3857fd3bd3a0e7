import type { CborValue } from '../cbor/index.js';
import {
  checkCritical,
  checkFetcher,
  type Fetcher,
  type PeerOptions,
  PeerResolver,
  parameterSet,
  selfTimed,
} from '../headers/index.js';
import { checkChoice } from '../support/arguments.js';
import { isBytes, toHex } from '../support/bytes.js';
import { CoseC509Error } from '../support/errors.js';
import { checkLimit, type Limits, resolveLimits } from '../support/limits.js';
import { quote } from '../support/text.js';
import { readMoment } from '../support/time.js';
import { type Ccs, checkCcsUse, checkTrustedCcs, findCcs } from './ccs.js';
import { c509CredentialOf, credOf } from './credential.js';
import type { Candidate } from './explain.js';
import { type IdCred, KCCS, KID } from './messages.js';
import type { EdhocOptions } from './options.js';
import type { CertificatePeer, EdhocPeer } from './peer.js';
import type { Proof } from './suites.js';

/** Checks Signature_or_MAC_x against a candidate's key and CRED_x, and throws or rejects unless it holds. */
type ProofCheck = (candidate: Candidate) => true | Promise<true>;

const NO_HEADERS = new Map();

const kidsOfPeers = new WeakMap<EdhocPeer, Uint8Array>();

/** The kid by which a peer named its CCS, unless it sent the CCS. A look-up may file it under any kid. */
export const kidOf = (peer: EdhocPeer): Uint8Array | undefined => kidsOfPeers.get(peer);

/**
 * Whatever kept a fetch from giving a candidate, be it a failed handshake with that server or a body that holds
 * something else, is to our peer a credential out of reach (RFC 9528 6.4).
 */
function outOfReach(uri: string, cause: CoseC509Error): CoseC509Error {
  if (cause.code === 'uri-not-allowed' || cause.code === 'fetch-failed') return cause;
  return new CoseC509Error('fetch-failed', `Cannot get the certificate at ${quote(uri)}: ${cause.message}`, { cause });
}

function hasTrust(options: EdhocOptions): options is EdhocOptions & PeerOptions {
  return options.trust !== undefined;
}

/** A resolver fixes the time of validation, so each is made when it is needed. */
function createResolver(options: EdhocOptions & PeerOptions, proof: Proof, fetch?: Fetcher): PeerResolver {
  const { revision, peerRevision } = options;
  // Copying the options is slow, so it is left out where nothing changes.
  const isUnchanged = fetch === undefined && revision === peerRevision;
  const peerOptions = isUnchanged ? options : Object.assign({}, options, { fetch, revision: peerRevision });
  const use = proof === 'signature' ? 'digitalSignature' : 'keyAgreement';
  return new PeerResolver(peerOptions, { use, coversCertificate: true });
}

/** Checks the options by which peers are judged, and gives the limits that apply. */
export function checkTrust(options: EdhocOptions): Limits {
  const { trust, trustedCcs, time } = options;
  if (trust === undefined && trustedCcs === undefined && options.onUnverified === undefined) {
    throw new TypeError('trust must be a trust store, unless trustedCcs names the peers');
  }
  checkTrustedCcs(trustedCcs);
  checkFetcher(options.fetch);
  checkChoice(options.peerRevision, 'peerRevision', ['draft-17', 'draft-21']);
  c509CredentialOf(options);
  if (hasTrust(options)) return createResolver(options, 'signature').limits;
  readMoment(time);
  return resolveLimits(options.limits);
}

/** ID_CRED_x is a protected header, so its crit binds us (RFC 9052 3.1). */
function checkIdCred({ header }: IdCred, { labels }: EdhocOptions): void {
  const namesCredential = (label: CborValue): boolean =>
    label === KCCS || parameterSet(labels).find(label) !== undefined;
  checkCritical(header, namesCredential, 'ID_CRED_x can only name a credential');
}

/** The first candidate for which the proof holds, or else the reason why the first of them failed. */
async function proveCcs(candidates: readonly Ccs[], check: ProofCheck): Promise<Ccs | CoseC509Error | undefined> {
  let failure: CoseC509Error | undefined;
  for (const ccs of candidates) {
    try {
      await check({ publicKey: ccs.publicKey, cred: ccs.encoded });
      return ccs;
    } catch (error) {
      if (!(error instanceof CoseC509Error)) throw error;
      failure ??= error;
    }
  }
  return failure;
}

function unknownError({ header }: IdCred): CoseC509Error {
  const kid = header.get(KID);
  if (header.has(KCCS)) return new CoseC509Error('peer-unauthorized', "The peer's CCS is not among trustedCcs");
  if (!isBytes(kid)) return new CoseC509Error('certificate-missing', 'ID_CRED_x names no CCS, and trust is not given');
  return new CoseC509Error('certificate-unknown', `No credential is known for the kid ${quote(toHex(kid))}`);
}

async function resolveCertificate(
  { header }: IdCred,
  proof: Proof,
  check: ProofCheck,
  options: EdhocOptions & PeerOptions,
): Promise<CertificatePeer> {
  const { fetch, signal } = options;
  const form = c509CredentialOf(options);
  /** The URI last asked for, until a candidate comes of it. */
  let sought: string | undefined;
  const seek: Fetcher | undefined =
    fetch &&
    ((uri, request) => {
      sought = uri;
      return fetch(uri, request);
    });
  if (fetch && seek && selfTimed.has(fetch)) selfTimed.add(seek);
  try {
    const { certificate, path } = await createResolver(options, proof, seek).resolve(
      { protectedHeaders: header, unprotectedHeaders: NO_HEADERS },
      (candidate) => {
        sought = undefined;
        return check({ publicKey: candidate.publicKey, cred: credOf(candidate, form), certificate: candidate });
      },
    );
    return Object.freeze({ subject: certificate.subject, publicKey: certificate.publicKey, certificate, path });
  } catch (error) {
    throw sought !== undefined && error instanceof CoseC509Error && !signal?.aborted
      ? outOfReach(sought, error)
      : error;
  }
}

/** Finds the credential that ID_CRED_x carries or names, has `check` prove it, and validates it. */
export async function resolvePeer(
  idCred: IdCred,
  proof: Proof,
  check: ProofCheck,
  options: EdhocOptions,
  limits: Limits,
): Promise<EdhocPeer> {
  checkIdCred(idCred, options);
  const { trustedCcs } = options;
  const candidates = trustedCcs === undefined ? [] : await findCcs(trustedCcs, idCred, limits);
  checkLimit(limits, 'signerCandidates', candidates.length, 'CCS credentials that match');
  const outcome = candidates.length > 0 ? await proveCcs(candidates, check) : undefined;
  if (outcome !== undefined && !(outcome instanceof CoseC509Error)) {
    checkCcsUse(outcome, proof, readMoment(options.time));
    const peer = Object.freeze({ subject: outcome.subject, publicKey: outcome.publicKey, ccs: outcome });
    const kid = idCred.header.get(KID);
    if (idCred.ccs === undefined && isBytes(kid)) kidsOfPeers.set(peer, kid.slice());
    return peer;
  }
  if (!hasTrust(options) || idCred.ccs !== undefined) throw outcome ?? unknownError(idCred);

  try {
    return await resolveCertificate(idCred, proof, check, options);
  } catch (error) {
    // A kid that named a CCS was not unknown.
    throw error instanceof CoseC509Error && error.code === 'certificate-unknown' ? (outcome ?? error) : error;
  }
}
