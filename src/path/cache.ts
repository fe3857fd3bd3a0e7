import {
  type Certificate,
  type CertificateFormat,
  decodeCertificate,
  isSignedBy,
  type Revision,
} from '../certificate/index.js';
import { equalAlgorithms, type PublicKey } from '../crypto/index.js';
import { equalBytes, toLatin1 } from '../support/bytes.js';
import type { Limits } from '../support/limits.js';
import { BoundedTable } from '../support/table.js';
import { mayWait } from '../support/tasks.js';
import type { Crl } from './crl/crl.js';
import { isSameEncoding, slotOf } from './encodings.js';
import { factsOf } from './facts.js';

/** The options that can make a signature check refuse. */
export interface Conditions {
  readonly allowWeakAlgorithms: boolean;
  readonly limits: Limits;
}

/** The result of checking a signature with some key. It holds for any call whose conditions are no stricter. */
interface Check<Verdict = boolean> extends Conditions {
  readonly verdict: Verdict;
}

interface Entry {
  readonly certificate: Certificate;
  /** Absent if the caller parsed it, in ways that are not known here. */
  readonly decoding: { readonly limits: Limits; readonly revision: Revision | undefined } | undefined;
  signer: (Conditions & { readonly key: PublicKey }) | undefined;
  /** The other keys of its CA that were tried first, by `nameOfKey`. Kept only while `#recent` holds the entry. */
  wrongKeys: Map<string, Conditions> | undefined;
  isRemembered: boolean;
}

/** Keys tried on one CRL: all that its CA has had. */
const KEYS_PER_CRL = 1024;

/** Keys tried on one certificate. The default budget allows a call fewer. */
const WRONG_KEYS = 128;

/** Whether whatever passed under `earlier` passes under `limits`. */
export function isAtLeast(limits: Limits, earlier: Limits): boolean {
  return limits === earlier || Object.entries(earlier).every(([name, value]) => Reflect.get(limits, name) >= value);
}

function holds<T extends Conditions>(earlier: T | undefined, conditions: Conditions): earlier is T {
  return (
    earlier !== undefined &&
    (conditions.allowWeakAlgorithms || !earlier.allowWeakAlgorithms) &&
    isAtLeast(conditions.limits, earlier.limits)
  );
}

/** Stricter than `equals`, since restrictions in a key's algorithm change what it verifies. */
function isSameKey(a: PublicKey, b: PublicKey): boolean {
  return a === b || (equalBytes(a.encoded, b.encoded) && equalAlgorithms(a.algorithm, b.algorithm));
}

const keyNames = new WeakMap<PublicKey, string>();

/** Equal only for keys of which `isSameKey` holds. */
function nameOfKey(key: PublicKey): string {
  let name = keyNames.get(key);
  if (name === undefined) {
    const { oid, parameters } = key.algorithm;
    name = `${oid} ${parameters?.length} ${parameters && toLatin1(parameters)} ${toLatin1(key.encoded)}`;
    keyNames.set(key, name);
  }
  return name;
}

function verdictIn(entry: Entry | undefined, key: PublicKey, conditions: Conditions): boolean | undefined {
  if (entry === undefined) return undefined;
  if (entry.signer && isSameKey(entry.signer.key, key) && holds(entry.signer, conditions)) return true;
  return holds(entry.wrongKeys?.get(nameOfKey(key)), conditions) ? false : undefined;
}

function checksOf<Signed extends object, T>(table: WeakMap<Signed, Map<string, T>>, signed: Signed): Map<string, T> {
  const checks = table.get(signed) ?? new Map<string, T>();
  if (checks.size === 0) table.set(signed, checks);
  return checks;
}

/**
 * Facts about exact bytes: their parsed form, and which keys signed them and which did not. Nothing here is ever
 * offered as an issuer, and no path's verdict is kept.
 */
export class FactCache {
  /** By object. A caller who keeps a certificate keeps its facts, however long ago `#recent` dropped them. */
  readonly #entries = new WeakMap<Certificate, Entry>();
  readonly #stored = new WeakMap<Certificate, Map<string, Check>>();
  readonly #crls = new WeakMap<Crl, Map<string, Check<boolean | Promise<boolean>>>>();
  /** Each issuer owns the entries of what it has issued, so a busy one pushes out only its own. */
  readonly #recent: BoundedTable<number, Entry>;

  constructor({ cachedCertificates, cachedCertificateBytes }: Limits) {
    this.#recent = new BoundedTable({
      maxEntries: cachedCertificates,
      maxBytes: cachedCertificateBytes,
      onDrop: (entry) => {
        entry.wrongKeys = undefined;
      },
    });
  }

  decode(bytes: Uint8Array, format: CertificateFormat, limits: Limits, revision: Revision | undefined): Certificate {
    const entry = this.#recent.get(slotOf(bytes));
    if (entry?.decoding && entry.decoding.revision === revision && isAtLeast(limits, entry.decoding.limits)) {
      const known = entry.certificate;
      if (known.format === format && equalBytes(known.encoded, bytes)) return known;
    }
    const certificate = decodeCertificate(bytes, format, limits, revision);
    this.#track(certificate, { limits, revision });
    return certificate;
  }

  /** Whether `key` signed the certificate, if that is known. */
  knownVerdict(certificate: Certificate, key: PublicKey, conditions: Conditions): boolean | undefined {
    return (
      verdictIn(this.#entries.get(certificate), key, conditions) ??
      verdictIn(this.#twinOf(certificate), key, conditions)
    );
  }

  /** Only for a certificate of a valid path, so that strangers cannot push out anything. */
  remember(certificate: Certificate, signer: PublicKey | undefined, conditions: Conditions): void {
    const entry = this.#entries.get(certificate) ?? this.#track(certificate, undefined);
    if (signer !== undefined && verdictIn(entry, signer, conditions) === undefined) {
      const { allowWeakAlgorithms, limits } = conditions;
      entry.signer = { key: signer, allowWeakAlgorithms, limits };
    }
    if (!entry.isRemembered) this.#file(entry);
  }

  /** After `remember`. Without key identifiers, each call tries a CA's keys in turn until it comes to the signer. */
  rememberWrongKey(certificate: Certificate, key: PublicKey, conditions: Conditions): void {
    const own = this.#entries.get(certificate);
    if (own !== undefined && this.#twinOf(certificate) === undefined) this.#file(own);
    const entry = this.#twinOf(certificate);
    if (entry === undefined) return;
    entry.wrongKeys ??= new Map();
    if (entry.wrongKeys.size >= WRONG_KEYS) entry.wrongKeys.clear();
    entry.wrongKeys.set(nameOfKey(key), {
      allowWeakAlgorithms: conditions.allowWeakAlgorithms,
      limits: conditions.limits,
    });
  }

  /** For a certificate and a key that are both the store's own, which bounds what is kept. Throws as `verify` does. */
  isStoredSignedBy(certificate: Certificate, key: PublicKey, conditions: Conditions): boolean {
    const checks = checksOf(this.#stored, certificate);
    const known = checks.get(nameOfKey(key));
    if (holds(known, conditions)) return known.verdict;
    const { allowWeakAlgorithms, limits } = conditions;
    const verdict = this.knownVerdict(certificate, key, conditions) ?? isSignedBy(certificate, key, conditions);
    checks.set(nameOfKey(key), { verdict, allowWeakAlgorithms, limits });
    return verdict;
  }

  /** Wrong keys and checks under way are remembered too, so a large CRL is hashed once for each key, not each call. */
  isCrlSignedBy(crl: Crl, key: PublicKey, conditions: Conditions): boolean | Promise<boolean> {
    const [checks, name] = [checksOf(this.#crls, crl), nameOfKey(key)];
    const known = checks.get(name);
    if (holds(known, conditions) && (mayWait() || typeof known.verdict === 'boolean')) return known.verdict;
    const { allowWeakAlgorithms, limits } = conditions;
    const verdict = crl.isSignedBy(key, conditions);
    if (checks.size >= KEYS_PER_CRL) checks.clear();
    checks.set(name, { verdict, allowWeakAlgorithms, limits });
    if (typeof verdict !== 'boolean') verdict.catch(() => checks.delete(name));
    return verdict;
  }

  #twinOf(certificate: Certificate): Entry | undefined {
    const entry = this.#recent.get(slotOf(certificate.encoded));
    return entry && isSameEncoding(entry.certificate, certificate) ? entry : undefined;
  }

  #file(entry: Entry): void {
    const { certificate } = entry;
    const slot = slotOf(certificate.encoded);
    const holder = this.#recent.peek(slot);
    entry.isRemembered = true;
    // An entry that `decode` can serve is worth more than one that it cannot.
    if (holder?.decoding && !entry.decoding) return;
    if (holder && isSameEncoding(holder.certificate, certificate)) entry.wrongKeys = holder.wrongKeys;
    if (holder) holder.wrongKeys = undefined;
    this.#recent.set(slot, entry, { owner: factsOf(certificate).issuer, bytes: certificate.encoded.length });
  }

  #track(certificate: Certificate, decoding: Entry['decoding']): Entry {
    const entry = { certificate, decoding, signer: undefined, wrongKeys: undefined, isRemembered: false };
    this.#entries.set(certificate, entry);
    return entry;
  }
}
