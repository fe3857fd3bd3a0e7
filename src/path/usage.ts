import { ANY_EXTENDED_KEY_USAGE, type Certificate, type KeyUsage } from '../certificate/index.js';
import { listed, PathError, type Place } from './errors.js';
import type { Link } from './facts.js';

/** A bit of the keyUsage extension, or `'signing'` for either digitalSignature or nonRepudiation. */
export type RequiredKeyUsage = KeyUsage | 'signing';

/** What a protocol does with a key. The last three are key agreement: to send, to receive, or both, as in EDHOC. */
export type KeyOperation = RequiredKeyUsage | 'enciphering' | 'deciphering' | 'enciphering and deciphering';

/** The operations that are not one bit. Each needs one of some bits, and none of others. */
const OPERATIONS: Partial<Record<KeyOperation, { needs: readonly KeyUsage[]; barredBy: readonly KeyUsage[] }>> = {
  signing: { needs: ['digitalSignature', 'nonRepudiation'], barredBy: [] },
  enciphering: { needs: ['keyAgreement'], barredBy: ['decipherOnly'] },
  deciphering: { needs: ['keyAgreement'], barredBy: ['encipherOnly'] },
  'enciphering and deciphering': { needs: ['keyAgreement'], barredBy: ['encipherOnly', 'decipherOnly'] },
};

/** RFC 5280 4.2.1.3. Without the extension, every use is allowed. */
export function checkUsage(place: Place, allowed: readonly KeyUsage[] | undefined, operation: KeyOperation): void {
  if (allowed === undefined) return;
  const compound = OPERATIONS[operation];
  if (compound === undefined && (allowed as readonly KeyOperation[]).includes(operation)) return;
  const { needs = [operation], barredBy = [] } = compound ?? {};
  const hasBit = compound?.needs.some((bit) => allowed.includes(bit)) === true;
  const bar = barredBy.find((bit) => allowed.includes(bit));
  if (hasBit && bar === undefined) return;
  const refused = hasBit || needs.length > 1 ? operation : needs[0];
  throw new PathError('key-usage', place, `has a keyUsage that does not allow ${refused}`, {
    expected: hasBit ? `${needs[0]} without ${bar}` : needs.join(' or '),
    actual: listed(allowed),
  });
}

/** Checks an end entity's keyUsage where there is no path to validate, as for our own certificate. */
export function checkKeyUsage(certificate: Certificate, operation: KeyOperation): void {
  checkUsage({ certificate, position: 0 }, certificate.extension('keyUsage'), operation);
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
