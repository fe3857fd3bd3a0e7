import { type Certificate, identityOf, isSignedBy } from '../certificate/index.js';
import { nameKey } from '../path/names/distinguished.js';
import { unlessRefused } from '../support/errors.js';
import { type Fact, restore, store } from './facts.js';
import { keyId, namesIn } from './identifiers.js';
import type { View } from './view.js';

// What the ledger knows of one certificate.

export type IssuedFact = Fact<'issued'>;
export type Origin = Pick<IssuedFact, 'parents' | 'askers' | 'factory' | 'request' | 'date'>;

export const serialOf = ({ serialNumber }: { readonly serialNumber: bigint }): string => serialNumber.toString(16);

/** Some CAs have issued negative serial numbers. */
export const serialNumberOf = (serial: string): bigint =>
  serial.startsWith('-') ? -BigInt(`0x${serial.slice(1)}`) : BigInt(`0x${serial}`);

export function issuedFact(
  certificate: Certificate,
  issuer: string,
  origin: Origin = { parents: [], askers: [] },
): IssuedFact {
  const [subject, ...others] = namesIn(certificate.fields.subject, certificate.extension('subjectAltName'));
  return {
    type: 'issued',
    serial: serialOf(certificate),
    certificate: store(certificate),
    issuer,
    subject: certificate.subject,
    names: [subject.id, ...others.map(({ id }) => id)],
    key: keyId(certificate.publicKey),
    notAfter: certificate.fields.notAfter,
    ...origin,
  };
}

/** Whether a CA's key signed what it was once asked to. How strong that signature is does not come into it. */
export function isIssuedBy(certificate: Certificate, ca: Certificate): boolean {
  if (nameKey(certificate.fields.issuer) !== nameKey(ca.fields.subject)) return false;
  return unlessRefused(() => isSignedBy(certificate, ca.publicKey, { allowWeakAlgorithms: true })) === true;
}

/** A certificate that a key of this authority signed. One from before the CA was adopted may not be `listed` yet. */
export interface Own {
  readonly fact: IssuedFact;
  readonly listed: boolean;
}

/** `undefined` for a certificate of anyone else's, and for a CA's own. */
export async function recognise(view: View, certificate: Certificate): Promise<Own | undefined> {
  const fact = await view.last('issued', 'serial', serialOf(certificate));
  if (fact && identityOf(restore(fact.certificate)) === identityOf(certificate)) return { fact, listed: true };
  for (const { key, chain } of await view.all('authority', 'all')) {
    const ca = chain[0] && restore(chain[0]);
    if (!ca || !isIssuedBy(certificate, ca)) continue;
    if (certificate.subject === ca.subject && certificate.publicKey.equals(ca.publicKey)) return undefined;
    const own = issuedFact(certificate, key);
    // Anyone can give an ECDSA signature a second form.
    return fact?.key === own.key ? { fact, listed: true } : { fact: own, listed: false };
  }
  return undefined;
}

/** The entry that a serial number has, or had, on the CRL. */
export async function revocationOf(view: View, serial: string): Promise<Fact<'status'> | undefined> {
  const status = await view.last('status', 'serial', serial);
  return status?.reason === undefined ? undefined : status;
}

export async function isBlocked(view: View, name: string): Promise<boolean> {
  return (await view.last('block', 'name', name))?.blocked === true;
}

export async function isCompromised(view: View, key: string): Promise<boolean> {
  return (await view.last('compromise', 'key', key)) !== undefined;
}

export async function certificatesOf(view: View, subject: string): Promise<IssuedFact[]> {
  return (await view.all('issued', 'name', subject)).filter(({ names }) => names[0] === subject);
}

/** All that devices obtained with these certificates, and with those in turn. */
export async function descendantsOf(view: View, serials: Iterable<string>): Promise<IssuedFact[]> {
  const reached = new Set(serials);
  const found: IssuedFact[] = [];
  for (const serial of reached) {
    for (const child of await view.all('issued', 'parent', serial)) {
      if (reached.size < reached.add(child.serial).size) found.push(child);
    }
  }
  return found;
}
