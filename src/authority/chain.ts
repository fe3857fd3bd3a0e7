import { type Certificate, type Issuer, toC509, toX509 } from '../certificate/index.js';
import { unlessRefused } from '../support/errors.js';
import { isIssuedBy } from './records.js';

/** The CA as it signs. `id` is the ledger's word for its key. */
export interface Signing extends Issuer {
  readonly id: string;
}

const roots = new WeakMap<Certificate, boolean>();

export function isRoot(certificate: Certificate): boolean {
  const isSelfSigned = roots.get(certificate) ?? isIssuedBy(certificate, certificate);
  roots.set(certificate, isSelfSigned);
  return isSelfSigned;
}

/** All in one format, or `undefined` if one of them has no such form. */
export function converted(
  chain: readonly Certificate[],
  convert: (certificate: Certificate) => Certificate,
): Certificate[] | undefined {
  return unlessRefused(() => chain.map((certificate) => convert(certificate)));
}

/** What a device sends: its certificate, then the CA's chain without the root. */
export function chainFor(certificate: Certificate, chain: readonly Certificate[]): Certificate[] {
  const { format, revision } = certificate;
  const convert = (ca: Certificate): Certificate => (format === 'x509' ? toX509(ca) : toC509(ca, { revision }));
  return [certificate, ...chain.filter((ca) => !isRoot(ca)).map((ca) => unlessRefused(() => convert(ca)) ?? ca)];
}
