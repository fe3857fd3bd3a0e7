import { type Certificate, wireBytes } from '../../certificate/index.js';
import type { TrustStore } from '../../path/index.js';
import { equalBytes } from '../../support/bytes.js';
import { CoseC509Error } from '../../support/errors.js';
import { type Task, wait } from '../../support/tasks.js';
import { quote } from '../../support/text.js';
import type { Claim } from '../claims.js';
import { digestOf, type Thumbprint } from '../thumbprint.js';
import { amend, type Explainer, type Guess, showBytes } from './explainer.js';
import { formsOf } from './mistakes.js';

/** The certificates that a thumbprint may have been meant for. */
interface AtHand {
  readonly pool: readonly Certificate[];
  readonly trust: TrustStore;
}

function* guesses({ algorithm, digest }: Thumbprint, { pool, trust }: AtHand): Generator<Guess> {
  for (const certificates of [pool, trust.certificates()]) {
    for (const certificate of certificates) {
      const form = formsOf(certificate).find(({ bytes }) => equalBytes(digestOf(algorithm, bytes), digest));
      const right = showBytes(digestOf(algorithm, wireBytes(certificate)));
      const known = certificate.format === 'c509' ? 'C509 with the c5t' : 'X.509 with the x5t';
      yield [
        `the thumbprint is over ${form?.name}, of ${quote(certificate.subject)}, which is here as ${known} ${right}`,
        () => form !== undefined,
      ];
    }
  }
}

/** Adds to the refusal of a thumbprint what it was taken over. A mere wrong label is said without an explainer too. */
export function* explainThumbprint(
  error: unknown,
  claim: Claim<Thumbprint> | undefined,
  atHand: AtHand,
  explainer: Explainer | undefined,
): Task<void> {
  if (claim === undefined || !(error instanceof CoseC509Error)) return;
  if (error.code !== 'certificate-unknown' && error.code !== 'thumbprint-mismatch') return;
  const { algorithm, digest } = claim.value;
  const [other, name] = claim.parameter.format === 'c509' ? (['x509', 'x5t'] as const) : (['c509', 'c5t'] as const);
  yield* wait(atHand.trust.prepareThumbprints(other, algorithm.hash));
  const [mislabelled] = atHand.trust.findByThumbprint(other, algorithm.hash, digest);
  if (mislabelled !== undefined) {
    const over = other === 'x509' ? 'X.509 DER' : 'C509';
    amend(error, `It is the ${name} of ${quote(mislabelled.subject)}, over ${over}, under the wrong label`);
  } else if (explainer !== undefined) {
    amend(error, explainer.judge(guesses(claim.value, atHand), 'it names a certificate that is not here'));
  }
}
