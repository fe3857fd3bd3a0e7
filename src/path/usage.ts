import { ANY_EXTENDED_KEY_USAGE, type Certificate, type KeyUsage } from '../certificate/index.js';
import { listed, PathError, type Place } from './errors.js';
import type { Link } from './facts.js';

/** A bit of the keyUsage extension, or `'signing'` for either digitalSignature or nonRepudiation. */
export type RequiredKeyUsage = KeyUsage | 'signing';

const SIGNING: readonly KeyUsage[] = ['digitalSignature', 'nonRepudiation'];

/** RFC 5280 4.2.1.3. Without the extension, every use is allowed. */
export function checkUsage(place: Place, allowed: readonly KeyUsage[] | undefined, usage: RequiredKeyUsage): void {
  if (allowed === undefined) return;
  const bits = usage === 'signing' ? SIGNING : [usage];
  if (bits.some((bit) => allowed.includes(bit))) return;
  throw new PathError('key-usage', place, `has a keyUsage that does not allow ${usage}`, {
    expected: bits.join(' or '),
    actual: listed(allowed),
  });
}

/** Checks an end entity's keyUsage where there is no path to validate, as for our own certificate. */
export function checkKeyUsage(certificate: Certificate, usage: RequiredKeyUsage): void {
  checkUsage({ certificate, position: 0 }, certificate.extension('keyUsage'), usage);
}

/** RFC 5280 4.2.1.12. With `explicit`, neither anyExtendedKeyUsage nor a missing extension will do. */
export function checkPurpose(link: Link, purpose: string, explicit: boolean): void {
  const { extKeyUsage } = link.facts.extensions;
  if (extKeyUsage?.includes(purpose)) return;
  if (!explicit && (extKeyUsage === undefined || extKeyUsage.includes(ANY_EXTENDED_KEY_USAGE))) return;
  throw new PathError('extended-key-usage', link, 'is not for the required purpose', {
    expected: purpose,
    actual: listed(extKeyUsage ?? []),
  });
}
