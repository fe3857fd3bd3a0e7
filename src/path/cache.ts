import { LRUCache } from 'lru-cache';
import { equalBytes, toLatin1 } from '../bytes.js';
import { type Certificate, type CertificateFormat, decodeCertificate, type Revision } from '../certificate/index.js';
import { equalAlgorithms, type PublicKey } from '../crypto/index.js';
import { checkLimit, type Limits } from '../limits.js';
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
  /** The certificate's exact bytes, as a `Map` key. */
  readonly bytes: string;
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
export function isSameKey(a: PublicKey, b: PublicKey): boolean {
  return a === b || (equalBytes(a.encoded, b.encoded) && equalAlgorithms(a.algorithm, b.algorithm));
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
  readonly #recent: LRUCache<string, Entry> | undefined;

  constructor({ cachedCertificates, cachedCertificateBytes }: Limits) {
    if (cachedCertificates === 0 || cachedCertificateBytes === 0) return;
    // A least size for each entry bounds their number. `max` would too, but allocates all its slots at once.
    const least = Math.ceil(cachedCertificateBytes / cachedCertificates);
    this.#recent = new LRUCache({
      maxSize: least * cachedCertificates,
      sizeCalculation: ({ bytes }) => Math.max(bytes.length, least),
    });
  }

  decode(bytes: Uint8Array, format: CertificateFormat, limits: Limits, revision: Revision | undefined): Certificate {
    checkLimit(limits, 'certificateBytes', bytes.length, 'Bytes in a certificate');
    const text = toLatin1(bytes);
    const { certificate: known, decoding } = this.#recent?.get(text) ?? {};
    if (known?.format === format && decoding && decoding.revision === revision && isAtLeast(limits, decoding.limits)) {
      return known;
    }
    const certificate = decodeCertificate(bytes, format, limits, revision);
    this.#track(certificate, text, { limits, revision });
    return certificate;
  }

  /** Whether both are the same bytes, read in the same way. */
  isSame(a: Certificate, b: Certificate): boolean {
    return a === b || (a.revision === b.revision && this.#entryOf(a).bytes === this.#entryOf(b).bytes);
  }

  isKnownSigner(certificate: Certificate, key: PublicKey, conditions: Conditions): boolean {
    const entry = this.#entryOf(certificate);
    if (holds(entry.proof, key, conditions)) return true;
    const twin = this.#recent?.get(entry.bytes);
    if (twin === undefined || !this.isSame(twin.certificate, certificate)) return false;
    if (!holds(twin.proof, key, conditions)) return false;
    entry.proof = twin.proof;
    return true;
  }

  /** Only for a certificate of a valid path, so that strangers cannot push out anything. */
  remember(certificate: Certificate, signer: PublicKey | undefined, conditions: Conditions): void {
    const entry = this.#entryOf(certificate);
    if (signer !== undefined && !holds(entry.proof, signer, conditions)) {
      const { allowWeakAlgorithms, limits } = conditions;
      entry.proof = { key: signer, valid: true, allowWeakAlgorithms, limits };
    }
    if (entry.isRemembered) return;
    entry.isRemembered = true;
    // An entry that `decode` can serve is worth more than one that it cannot.
    if (entry.decoding || !this.#recent?.peek(entry.bytes)?.decoding) this.#recent?.set(entry.bytes, entry);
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

  #entryOf(certificate: Certificate): Entry {
    return this.#entries.get(certificate) ?? this.#track(certificate, toLatin1(certificate.encoded), undefined);
  }

  #track(certificate: Certificate, bytes: string, decoding: Entry['decoding']): Entry {
    const entry = { certificate, bytes, decoding, proof: undefined, isRemembered: false };
    this.#entries.set(certificate, entry);
    return entry;
  }
}
