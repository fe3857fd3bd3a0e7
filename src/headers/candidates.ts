import { type Certificate, identityOf } from '../certificate/index.js';
import type { TrustStore } from '../path/index.js';
import { isBytes, toHex, toLatin1 } from '../support/bytes.js';
import { CoseC509Error, unlessRefused } from '../support/errors.js';
import { quote } from '../support/text.js';
import type { Chain } from './chain.js';
import type { Claim, Claims } from './claims.js';
import { namesCertificate, type Thumbprint } from './thumbprint.js';

/** Whether two encodings are of one certificate. */
export function isSameCertificate(a: Certificate, b: Certificate): boolean {
  return a === b || identityOf(a) === identityOf(b);
}

export function isNamedBy({ value, parameter }: Claim<Thumbprint>, certificate: Certificate): boolean {
  return namesCertificate(value, parameter.format, certificate);
}

/**
 * Keeps the candidates that every chain and thumbprint names. `source` gave them. A kid need not be unique, and so
 * rules out nothing (RFC 9052 3.1).
 */
export function agreeing(
  candidates: readonly Certificate[],
  source: Claim<unknown>,
  claims: Claims,
): readonly Certificate[] {
  const from = source.parameter.name;
  let kept = candidates;
  for (const chain of claims.chains) {
    if (chain === source) continue;
    const [first] = chain.value;
    kept = kept.filter((candidate) => first !== undefined && isSameCertificate(first, candidate));
    if (kept.length === 0) {
      throw new CoseC509Error('header-conflict', `${from} and ${chain.parameter.name} name different certificates`);
    }
  }
  for (const thumbprint of claims.thumbprints) {
    if (thumbprint === source) continue;
    const subject = kept[0];
    kept = kept.filter((candidate) => isNamedBy(thumbprint, candidate));
    if (kept.length === 0) {
      const what = `the certificate from ${from}${subject === undefined ? '' : `, ${quote(subject.subject)}`}`;
      throw new CoseC509Error('thumbprint-mismatch', `${thumbprint.parameter.name} does not match ${what}`);
    }
  }
  return kept;
}

/** Only a guess: path validation reports a malformed extension, should its certificate matter. */
export function isCa(certificate: Certificate): boolean {
  return unlessRefused(() => certificate.extension('basicConstraints'))?.ca === true;
}

/** Drops repeats, and puts CAs last: they seldom sign messages. Other encodings stay, as EDHOC's MAC tells them apart. */
export function inSearchOrder(certificates: readonly Certificate[]): readonly Certificate[] {
  if (certificates.length < 2) return certificates;
  const unique = [...new Map(certificates.map((certificate) => [toLatin1(certificate.encoded), certificate])).values()];
  return [...unique.filter((certificate) => !isCa(certificate)), ...unique.filter(isCa)];
}

/** Every certificate that came with the headers. Any of them may serve as an issuer, and none is trusted. */
export function poolOf({ chains, bags }: Claims, filed: readonly Chain[]): Certificate[] {
  const pool: Certificate[] = [];
  for (const { value } of chains) pool.push(...value);
  for (const { value } of bags) pool.push(...value);
  for (const chain of filed) pool.push(...chain);
  return pool;
}

/** The certificates at hand that a chain or thumbprint names, if there are any. */
export function namedCandidates(
  claims: Claims,
  pool: readonly Certificate[],
  trust: TrustStore,
): readonly Certificate[] | undefined {
  const [chain] = claims.chains;
  if (chain !== undefined) return agreeing(chain.value.slice(0, 1), chain, claims);
  for (const thumbprint of claims.thumbprints) {
    const { algorithm, digest } = thumbprint.value;
    const matches = pool.filter((certificate) => isNamedBy(thumbprint, certificate));
    matches.push(...trust.findByThumbprint(thumbprint.parameter.format, algorithm.hash, digest));
    if (matches.length > 0) return agreeing(inSearchOrder(matches), thumbprint, claims);
  }
  return undefined;
}

/** What is left to try if nothing is named: the certificates filed under the kid, then those of the bags. */
export function hintedCandidates(
  claims: Claims,
  filed: readonly Chain[],
  searchesBags: boolean,
): readonly Certificate[] {
  if (claims.thumbprints.length > 0) return [];
  const bagged = searchesBags ? claims.bags.flatMap(({ value }) => value) : [];
  return inSearchOrder([...filed.map(([first]) => first), ...bagged]);
}

/** Why the headers gave no candidate at all. */
export function unknownError({ bags: [bag], thumbprints: [thumbprint], uris: [uri], kid }: Claims): CoseC509Error {
  if (uri !== undefined) {
    const where = `${uri.parameter.name} ${quote(uri.value)}`;
    return new CoseC509Error('certificate-unknown', `The certificate at ${where} is not known, and fetching is off`);
  }
  if (thumbprint === undefined) {
    const what =
      kid !== undefined && isBytes(kid.value) ? `${kid.parameter.name} ${quote(toHex(kid.value))}` : 'the kid';
    return new CoseC509Error('certificate-unknown', `No certificate is known for ${what}`);
  }
  const what = `${thumbprint.parameter.name} ${toHex(thumbprint.value.digest)}`;
  if (bag === undefined) return new CoseC509Error('certificate-unknown', `No known certificate matches ${what}`);
  return new CoseC509Error('thumbprint-mismatch', `No certificate in ${bag.parameter.name} matches ${what}`);
}
