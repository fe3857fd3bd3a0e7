import { LRUCache } from 'lru-cache';
import { type Certificate, type CertificateFormat, decodeCertificate, type Revision } from '../certificate/index.js';
import { equalAlgorithms, type PublicKey } from '../crypto/index.js';
import { equalBytes } from '../support/bytes.js';
import type { Limits } from '../support/limits.js';
import type { Crl } from './crl/crl.js';

/** The options that can make a signature check refuse. */
export interface Conditions {
  readonly allowWeakAlgorithms: boolean;
  readonly limits: Limits;
}

/** The result of checking a signature with a key. It holds for any call whose conditions are no stricter. */
interface Proof extends Conditions {
  readonly key: PublicKey;
  readonly valid: boolean;
}

interface Entry {
  readonly certificate: Certificate;
  /** Absent if the caller parsed it, in ways that are not known here. */
  readonly decoding: { readonly limits: Limits; readonly revision: Revision | undefined } | undefined;
  proof: Proof | undefined;
  isRemembered: boolean;
}

/** Keys tried on one CRL. More than one is needed only while a CA changes its key. */
const PROOFS_PER_CRL = 8;

/** Whether whatever passed under `earlier` passes under `limits`. */
export function isAtLeast(limits: Limits, earlier: Limits): boolean {
  return limits === earlier || Object.entries(earlier).every(([name, value]) => Reflect.get(limits, name) >= value);
}

/** Stricter than `equals`, since restrictions in a key's algorithm change what it verifies. */
function isSameKey(a: PublicKey, b: PublicKey): boolean {
  return a === b || (equalBytes(a.encoded, b.encoded) && equalAlgorithms(a.algorithm, b.algorithm));
}

/** Where a certificate is filed. It ends in its signature, which is as good as a hash. A hit is then compared in full. */
function slotOf(bytes: Uint8Array): number {
  let slot = 0;
  for (let i = Math.max(0, bytes.length - 6); i < bytes.length; i++) slot = slot * 256 + (bytes[i] ?? 0);
  return slot;
}

/** Whether both are the same bytes, read in the same way. */
export function isSameEncoding(a: Certificate, b: Certificate): boolean {
  return a.revision === b.revision && equalBytes(a.encoded, b.encoded);
}

function holds(proof: Proof | undefined, key: PublicKey, conditions: Conditions): proof is Proof {
  return (
    proof !== undefined &&
    (conditions.allowWeakAlgorithms || !proof.allowWeakAlgorithms) &&
    isSameKey(proof.key, key) &&
    isAtLeast(conditions.limits, proof.limits)
  );
}

/**
 * Facts about exact bytes: their parsed form, with its imported key, and which key signed them. Nothing here is ever
 * offered as an issuer, and no verdict is kept.
 */
export class FactCache {
  /** By object. A caller who keeps a certificate keeps its facts, however long ago `#recent` dropped them. */
  readonly #entries = new WeakMap<Certificate, Entry>();
  readonly #crls = new WeakMap<Crl, Proof[]>();
  readonly #recent: LRUCache<number, Entry> | undefined;

  constructor({ cachedCertificates, cachedCertificateBytes }: Limits) {
    if (cachedCertificates === 0 || cachedCertificateBytes === 0) return;
    // A least size for each entry bounds their number. `max` would too, but allocates all its slots at once.
    const least = Math.floor(cachedCertificateBytes / (cachedCertificates + 1)) + 1;
    this.#recent = new LRUCache({
      maxSize: cachedCertificateBytes,
      sizeCalculation: ({ certificate }) => Math.max(certificate.encoded.length, least),
    });
  }

  decode(bytes: Uint8Array, format: CertificateFormat, limits: Limits, revision: Revision | undefined): Certificate {
    const entry = this.#recent?.get(slotOf(bytes));
    if (entry?.decoding && entry.decoding.revision === revision && isAtLeast(limits, entry.decoding.limits)) {
      const known = entry.certificate;
      if (known.format === format && equalBytes(known.encoded, bytes)) return known;
    }
    const certificate = decodeCertificate(bytes, format, limits, revision);
    this.#track(certificate, { limits, revision });
    return certificate;
  }

  isKnownSigner(certificate: Certificate, key: PublicKey, conditions: Conditions): boolean {
    if (holds(this.#entries.get(certificate)?.proof, key, conditions)) return true;
    const twin = this.#recent?.get(slotOf(certificate.encoded));
    return twin !== undefined && isSameEncoding(twin.certificate, certificate) && holds(twin.proof, key, conditions);
  }

  /** Only for a certificate of a valid path, so that strangers cannot push out anything. */
  remember(certificate: Certificate, signer: PublicKey | undefined, conditions: Conditions): void {
    const entry = this.#entries.get(certificate) ?? this.#track(certificate, undefined);
    if (signer !== undefined && !holds(entry.proof, signer, conditions)) {
      const { allowWeakAlgorithms, limits } = conditions;
      entry.proof = { key: signer, valid: true, allowWeakAlgorithms, limits };
    }
    if (entry.isRemembered) return;
    entry.isRemembered = true;
    // An entry that `decode` can serve is worth more than one that it cannot.
    const slot = slotOf(certificate.encoded);
    if (entry.decoding || !this.#recent?.peek(slot)?.decoding) this.#recent?.set(slot, entry);
  }

  /** Wrong keys are remembered too: hashing a large CRL for each call would make look-ups slow with its size. */
  isCrlSignedBy(crl: Crl, key: PublicKey, conditions: Conditions): boolean {
    const proofs = this.#crls.get(crl) ?? [];
    const known = proofs.find((proof) => holds(proof, key, conditions));
    if (known) return known.valid;
    const { allowWeakAlgorithms, limits } = conditions;
    const valid = crl.isSignedBy(key, conditions);
    this.#crls.set(crl, [{ key, valid, allowWeakAlgorithms, limits }, ...proofs].slice(0, PROOFS_PER_CRL));
    return valid;
  }

  #track(certificate: Certificate, decoding: Entry['decoding']): Entry {
    const entry = { certificate, decoding, proof: undefined, isRemembered: false };
    this.#entries.set(certificate, entry);
    return entry;
  }
}
