import { type Certificate, identityOf } from '../certificate/index.js';
import { PublicKey } from '../crypto/index.js';
import { CoseC509Error } from '../support/errors.js';
import { quote } from '../support/text.js';
import type { Crl } from './crl/crl.js';
import { applicableCrls } from './crl/scope.js';
import { CrlStatus, type CrlTrust, type Unauthenticated, unknownStatus } from './crl/status.js';
import { PathError } from './errors.js';
import { type Facts, factsOf, type Link } from './facts.js';
import type { RevocationHook, RevocationStatus } from './options.js';
import type { Call } from './search.js';
import { workingKey } from './signatures.js';

/** The way to CRL signers that are not on the path. */
export interface SignerSource {
  /** Untrusted certificates whose subject has this `nameKey`. */
  named(subject: string): readonly Certificate[];
  /** Validates one of them up to the anchor of the path, and gives its link. */
  validate(signer: Certificate): Promise<Link>;
}

/** RFC 5280 6.1.3 (a) (3) for each certificate below the anchor, from the top down. */
export async function checkRevocation(links: readonly Link[], source: SignerSource, call: Call): Promise<void> {
  const { crls, hook, requiresStatus, time } = call.settings;
  for (const [index, link] of links.entries()) {
    const issuer = links[index - 1];
    if (issuer === undefined && link.position > 0) continue;
    // No trusted issuer speaks for a certificate that is trusted as it is. Only the hook can.
    const applicable = issuer ? applicableCrls(link.facts, crls) : [];
    const status =
      applicable.length > 0
        ? new CrlStatus(link, applicable, new CrlSigners(links.slice(0, index + 1), source, call), time)
        : undefined;
    if (status) await status.checkNotListed();
    const answer = hook ? await ask(hook, link, issuer, time) : 'unknown';
    if (answer === 'revoked') {
      throw new PathError('certificate-revoked', link, 'is revoked by checkRevocation', {
        expected: "'good' or 'unknown'",
        actual: "'revoked'",
      });
    }
    if (answer === 'good' || !requiresStatus || issuer === undefined) continue;
    const gap = status ? await status.findGap() : `no CRL of ${quote(link.certificate.issuer)} whose scope holds it`;
    if (gap !== undefined) throw unknownStatus(link, gap);
  }
}

async function ask(
  hook: RevocationHook,
  link: Link,
  issuer: Link | undefined,
  time: number,
): Promise<RevocationStatus> {
  let answer: RevocationStatus;
  try {
    answer = await hook(link.certificate, { issuer: issuer?.certificate, time: new Date(time * 1000) });
  } catch (cause) {
    // Not a PathError: a source that is down must end the call, not send the search on to a path that avoids it.
    const message = `checkRevocation failed for ${quote(link.certificate.subject)}`;
    throw new CoseC509Error('revocation-unknown', message, { cause });
  }
  if (answer === 'good' || answer === 'revoked' || answer === 'unknown') return answer;
  throw new TypeError("checkRevocation must give 'good', 'revoked' or 'unknown'");
}

/** Finds who signed a CRL (RFC 5280 6.3.3 (f) and (g)). */
class CrlSigners implements CrlTrust {
  /** From the anchor down to the certificate in question, which may itself be the signer that its CA appointed. */
  readonly #links: readonly Link[];
  readonly #source: SignerSource;
  readonly #call: Call;

  constructor(links: readonly Link[], source: SignerSource, call: Call) {
    this.#links = links;
    this.#source = source;
    this.#call = call;
  }

  isSignedBy(crl: Crl, key: PublicKey): boolean {
    return this.#call.signatures.check(crl, key) === true;
  }

  async signerOf(crl: Crl): Promise<PublicKey | Unauthenticated> {
    const { issuer } = crl.fields;
    const problems: Unauthenticated[] = [];
    const onPath = this.#links.filter(({ facts }) => facts.subject === issuer).reverse();
    for (const link of onPath) {
      const result = this.#try(crl, link);
      if (result instanceof PublicKey) return result;
      problems.push(result);
    }
    for (const certificate of this.#others(crl, onPath)) {
      try {
        const result = this.#try(crl, await this.#source.validate(certificate));
        if (result instanceof PublicKey) return result;
        problems.push(result);
      } catch (error) {
        if (!(error instanceof PathError)) throw error;
        problems.unshift({ problem: `has no valid signer (${error.message})`, undecided: false });
      }
    }
    const unknown = { problem: 'is signed by no known certificate with cRLSign', undecided: false };
    const found = problems.find(({ undecided }) => undecided) ?? problems[0] ?? unknown;
    // If the path has no signer for this CRL, the real one is off it, and a revoked peer may have withheld it.
    return onPath.some(isCrlSigner) ? found : { ...found, undecided: true };
  }

  #try(crl: Crl, link: Link): PublicKey | Unauthenticated {
    if (!isCrlSigner(link)) return { problem: 'is from an issuer whose keyUsage lacks cRLSign', undecided: false };
    const key = workingKey(link.certificate, link.issuerKey);
    const outcome = key instanceof PublicKey ? this.#call.signatures.check(crl, key) : key;
    if (outcome === true && key instanceof PublicKey) return key;
    if (outcome instanceof CoseC509Error)
      return { problem: `cannot be verified (${outcome.message})`, undecided: true };
    return { problem: "has a signature that its issuer's key does not verify", undecided: false };
  }

  /** Signers off the path, in an order that does not depend on the input's. */
  #others({ fields }: Crl, onPath: readonly Link[]): Certificate[] {
    const rank = (certificate: Certificate): string =>
      `${factsOf(certificate).keyId === fields.authorityKeyId ? 0 : 1}${identityOf(certificate)}`;
    return this.#source
      .named(fields.issuer)
      .filter((certificate) => maySignCrls(factsOf(certificate), false))
      .filter((certificate) => !onPath.some((link) => identityOf(link.certificate) === identityOf(certificate)))
      .sort((a, b) => (rank(a) < rank(b) ? -1 : 1));
  }
}

const isCrlSigner = ({ facts, position }: Link): boolean => maySignCrls(facts, position > 0);

/** A CA without keyUsage may sign anything. Any other certificate must have been given the bit. */
function maySignCrls({ extensions }: Facts, hasIssued: boolean): boolean {
  return extensions.keyUsage?.includes('cRLSign') ?? (hasIssued || extensions.basicConstraints?.ca === true);
}
