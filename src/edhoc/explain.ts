import { encodeParts } from '../cbor/index.js';
import type { Certificate } from '../certificate/index.js';
import { coseSignatureAlgorithm, type PublicKey, verify } from '../crypto/index.js';
import {
  amend,
  type CertificateForm,
  type Explainer,
  formsOf,
  type Guess,
  showBytes,
  signatureGuesses,
} from '../headers/explain/index.js';
import { equalBytes, isBytes, noBytes } from '../support/bytes.js';
import type { CoseC509Error } from '../support/errors.js';
import { C509_CREDENTIALS, credOf } from './credential.js';
import { identifierPart } from './identifiers.js';
import { KID, kccsMap, type Plaintext } from './messages.js';
import type { Authenticated, KeySchedule } from './schedule.js';
import type { Proof } from './suites.js';

/** A credential against which Signature_or_MAC_x is checked. */
export interface Candidate {
  readonly publicKey: PublicKey;
  readonly cred: Uint8Array;
  /** A CCS has none. */
  readonly certificate?: Certificate;
}

/** A proof that held for no candidate. */
export interface FailedProof {
  readonly plaintext: Plaintext;
  readonly proof: Proof;
  readonly schedule: KeySchedule;
  readonly candidates: readonly Candidate[];
}

export function authenticatedBy({ number, prefix, idCred, eadBytes }: Plaintext, cred: Uint8Array): Authenticated {
  return { number, prefix, idCred: idCred.bytes, cred, ead: eadBytes };
}

/** Each other CRED_x, with the option that selects it, if one does. */
function otherCreds({ cred, certificate }: Candidate): CertificateForm[] {
  if (certificate === undefined) {
    return [
      { name: 'the CCS, wrapped in a byte string', bytes: encodeParts([[cred]]) },
      { name: 'the map { 14: CCS }', bytes: kccsMap(cred) },
    ];
  }
  return formsOf(certificate)
    .filter(({ bytes }) => !equalBytes(bytes, cred))
    .map(({ name, bytes }) => {
      const option = C509_CREDENTIALS.find((form) => equalBytes(credOf(certificate, form), bytes));
      return { name: option === undefined ? name : `${name} (c509Credential: '${option}')`, bytes };
    });
}

const FIXED = { encoding: 'fixed' } as const;

/** Whether the proof would hold over other fields. */
function holds({ plaintext, proof, schedule }: FailedProof, key: PublicKey, fields: Authenticated): boolean {
  const { scheme } = coseSignatureAlgorithm(schedule.suite.signature);
  return proof === 'signature'
    ? verify(key, scheme, schedule.prove(fields), plaintext.signatureOrMac, FIXED)
    : equalBytes(schedule.prove(fields, schedule.deriveSecret(key)), plaintext.signatureOrMac);
}

function* guessesFor(candidate: Candidate, failed: FailedProof): Generator<Guess> {
  const { plaintext, proof, schedule } = failed;
  const { publicKey: key, cred } = candidate;
  const { number, idCred, signatureOrMac: signature } = plaintext;
  const right = authenticatedBy(plaintext, cred);
  const party = number === 2 ? 'R' : 'I';
  const guess = (mistake: string, change: Partial<Authenticated>): Guess => [
    mistake,
    () => holds(failed, key, { ...right, ...change }),
  ];
  for (const { name, bytes } of otherCreds(candidate)) yield guess(`CRED_${party} is ${name}`, { cred: bytes });
  yield guess(`ID_CRED_${party} is wrapped in a byte string`, { idCred: encodeParts([[right.idCred]]) });
  const kid = idCred.header.get(KID);
  if (isBytes(kid)) {
    const compact = encodeParts([identifierPart(kid)]);
    yield guess(`ID_CRED_${party} is the kid as it is sent, not the map { 4: kid }`, { idCred: compact });
  }
  if (number === 2) yield guess('C_R is missing from context_2, as in drafts of EDHOC', { prefix: noBytes() });
  if (right.ead.length > 0) yield guess(`EAD_${number} or its padding is not covered`, { ead: noBytes() });
  if (proof !== 'signature') return;

  const { macLength, signature: algorithm } = schedule.suite;
  yield guess(`MAC_${number} has the suite's ${macLength} bytes, where a signature needs the hash's`, { macLength });
  const { scheme } = coseSignatureAlgorithm(algorithm);
  const toBeSigned = schedule.prove(right);
  yield* signatureGuesses({ key, scheme, toBeSigned, signature, options: FIXED });
}

function* guessesOf(failed: FailedProof): Generator<Guess> {
  for (const candidate of failed.candidates) yield* guessesFor(candidate, failed);
}

/** Adds to a refusal what the peer got wrong. TH_x, MAC_x and EAD_x are named, and never shown. */
export function explainProof(error: CoseC509Error, failed: FailedProof, explainer: Explainer): void {
  const [first] = failed.candidates;
  if (first === undefined) return;
  const { number: n, prefix, idCred } = failed.plaintext;
  amend(error, explainer.judge(guessesOf(failed), 'the peer has another key, credential or transcript'));
  // A trace ends with the right values, and not with those of the last guess.
  holds(failed, first.publicKey, authenticatedBy(failed.plaintext, first.cred));
  const party = n === 2 ? 'R' : 'I';
  const cR = n === 2 ? `C_R ${showBytes(prefix)}, ` : '';
  const context = `${cR}ID_CRED_${party} ${showBytes(idCred.bytes)}, TH_${n}, CRED_${party} ${showBytes(first.cred)}`;
  amend(error, `Expected context_${n}: ${context}, then any EAD_${n}`);
}
