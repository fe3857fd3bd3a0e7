import type { Certificate } from '../certificate/index.js';
import { equalBytes, toLatin1 } from '../support/bytes.js';

/** Where a certificate is filed. It ends in its signature, which is as good as a hash. A hit is then compared in full. */
export function slotOf(bytes: Uint8Array): number {
  let slot = 0;
  for (let i = Math.max(0, bytes.length - 6); i < bytes.length; i++) slot = slot * 256 + (bytes[i] ?? 0);
  return slot;
}

/** Whether both are the same bytes, read in the same way. */
export function isSameEncoding(a: Certificate, b: Certificate): boolean {
  return a === b || (a.revision === b.revision && equalBytes(a.encoded, b.encoded));
}

/** A set of certificates by their encoding, which as a rule copies none of them. */
export class EncodingSet {
  readonly #bySlot = new Map<number, Certificate>();
  /** Those whose slot another had taken. */
  readonly #others = new Set<string>();

  /** False if it was there already. */
  add(certificate: Certificate): boolean {
    const slot = slotOf(certificate.encoded);
    const holder = this.#bySlot.get(slot);
    if (holder === undefined) {
      this.#bySlot.set(slot, certificate);
      return true;
    }
    if (isSameEncoding(holder, certificate)) return false;
    const { size } = this.#others;
    return this.#others.add(`${certificate.revision} ${toLatin1(certificate.encoded)}`).size > size;
  }
}
