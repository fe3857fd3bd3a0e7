import { type Certificate, type CertificateFormat, c509Array, c509Sequence } from '../certificate/index.js';
import { type HashName, hash } from '../crypto/index.js';
import { equalBytes } from '../support/bytes.js';
import { runAtOnce, runInSlices, type Steps } from '../support/steps.js';

/** The bytes that a thumbprint may be over. A c5t does not say which framing was hashed. */
const FORMS: Record<CertificateFormat, readonly ((certificate: Certificate) => Uint8Array)[]> = {
  x509: [({ encoded }) => encoded],
  c509: [c509Sequence, c509Array],
};

/** Certificates hashed in one step. */
const STEP = 64;

const prefixOf = ([a = 0, b = 0, c = 0, d = 0]: Uint8Array): number => (a << 24) | (b << 16) | (c << 8) | d;

/**
 * The first four bytes of each digest under one hash, in about twelve bytes each. A hit is hashed again to confirm it.
 * Digests are numbered from 1 in the order of the certificates and their forms, and 0 ends a bucket's chain.
 */
class DigestTable {
  readonly #certificates: readonly Certificate[];
  readonly #forms: readonly ((certificate: Certificate) => Uint8Array)[];
  readonly #hash: HashName;
  #prefixes = new Int32Array(16);
  #chains = new Uint32Array(16);
  #buckets = new Uint32Array(16);
  /** How many of the certificates it has taken in. */
  #size = 0;
  #filling: Promise<void> | undefined;

  /** `certificates` may grow. */
  constructor(certificates: readonly Certificate[], format: CertificateFormat, name: HashName) {
    this.#certificates = certificates;
    this.#forms = FORMS[format];
    this.#hash = name;
  }

  prepare(): Promise<void> | undefined {
    if (this.#certificates.length - this.#size <= STEP) return undefined;
    this.#filling ??= runInSlices(this.#fill()).finally(() => {
      this.#filling = undefined;
    });
    return this.#filling;
  }

  find(digest: Uint8Array): Certificate[] {
    if (this.#size < this.#certificates.length) runAtOnce(this.#fill());
    const [prefix, { length }] = [prefixOf(digest), this.#forms];
    const found: Certificate[] = [];
    for (let n = this.#buckets[prefix & (this.#buckets.length - 1)]; n; n = this.#chains[n]) {
      const [certificate, form] = [this.#certificates[Math.floor((n - 1) / length)], this.#forms[(n - 1) % length]];
      if (this.#prefixes[n] !== prefix || certificate === undefined || form === undefined) continue;
      if (equalBytes(hash(this.#hash, form(certificate)).subarray(0, digest.length), digest))
        found.unshift(certificate);
    }
    return found;
  }

  *#fill(): Steps<void> {
    for (let next = this.#certificates[this.#size]; next; next = this.#certificates[this.#size]) {
      let n = this.#size * this.#forms.length;
      for (const form of this.#forms) this.#file(++n, prefixOf(hash(this.#hash, form(next))));
      if (++this.#size % STEP === 0) yield;
    }
  }

  #file(n: number, prefix: number): void {
    if (n === this.#prefixes.length) {
      const earlier = this.#prefixes;
      [this.#prefixes, this.#chains, this.#buckets] = [
        new Int32Array(2 * n),
        new Uint32Array(2 * n),
        new Uint32Array(n),
      ];
      for (let m = 1; m < n; m++) this.#file(m, earlier[m] ?? 0);
    }
    const bucket = prefix & (this.#buckets.length - 1);
    this.#prefixes[n] = prefix;
    this.#chains[n] = this.#buckets[bucket] ?? 0;
    this.#buckets[bucket] = n;
  }
}

/** Certificates by thumbprint. The table for a format and hash is filled when it is first asked for, by anyone. */
export class ThumbprintIndex {
  readonly #certificates: Record<CertificateFormat, Certificate[]> = { x509: [], c509: [] };
  readonly #tables: Record<CertificateFormat, Partial<Record<HashName, DigestTable>>> = { x509: {}, c509: {} };

  add(certificate: Certificate): void {
    this.#certificates[certificate.format].push(certificate);
  }

  /** What to wait for before `find`, if that would otherwise hash many certificates without a pause. */
  prepare(format: CertificateFormat, name: HashName): Promise<void> | undefined {
    return this.#tableFor(format, name).prepare();
  }

  /** `digest` may be cut short, as SHA-256/64 is. Its length must be that of a known algorithm, not a peer's choice. */
  find(format: CertificateFormat, name: HashName, digest: Uint8Array): Certificate[] {
    return this.#tableFor(format, name).find(digest);
  }

  #tableFor(format: CertificateFormat, name: HashName): DigestTable {
    const tables = this.#tables[format];
    tables[name] ??= new DigestTable(this.#certificates[format], format, name);
    return tables[name];
  }
}
