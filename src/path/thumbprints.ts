import { type Certificate, type CertificateFormat, c509Array, c509Sequence } from '../certificate/index.js';
import { type HashName, hash } from '../crypto/index.js';
import { equalBytes } from '../support/bytes.js';
import { runAtOnce, runInSlices, type Steps } from '../support/steps.js';
import { mayWait } from '../support/tasks.js';
import { HashIndex } from './hash-index.js';

/** The bytes that a thumbprint may be over. A c5t does not say which framing was hashed. */
const FORMS: Record<CertificateFormat, readonly ((certificate: Certificate) => Uint8Array)[]> = {
  x509: [({ encoded }) => encoded],
  c509: [c509Sequence, c509Array],
};

/** Certificates hashed in one step. */
const STEP = 64;

const prefixOf = ({ 0: a = 0, 1: b = 0, 2: c = 0, 3: d = 0 }: Uint8Array): number =>
  (a << 24) | (b << 16) | (c << 8) | d;

/** The digests under one hash. Only four bytes of each are kept, so a hit is hashed again to confirm it. */
class DigestTable {
  readonly #certificates: readonly Certificate[];
  readonly #forms: readonly ((certificate: Certificate) => Uint8Array)[];
  readonly #hash: HashName;
  /** Each form of the first certificate, then each of the next. */
  readonly #index = new HashIndex();
  #filling: Promise<void> | undefined;

  /** `certificates` may grow. */
  constructor(certificates: readonly Certificate[], format: CertificateFormat, name: HashName) {
    this.#certificates = certificates;
    this.#forms = FORMS[format];
    this.#hash = name;
  }

  /** How many of the certificates it has taken in. */
  get #size(): number {
    return this.#index.size / this.#forms.length;
  }

  prepare(): Promise<void> | undefined {
    if (this.#certificates.length - this.#size <= STEP || !mayWait()) return undefined;
    this.#filling ??= runInSlices(this.#fill()).finally(() => {
      this.#filling = undefined;
    });
    return this.#filling;
  }

  find(digest: Uint8Array): Certificate[] {
    if (this.#size < this.#certificates.length) runAtOnce(this.#fill());
    const { length } = this.#forms;
    const found: Certificate[] = [];
    for (const item of this.#index.find(prefixOf(digest))) {
      const [certificate, form] = [this.#certificates[Math.floor(item / length)], this.#forms[item % length]];
      if (certificate === undefined || form === undefined) continue;
      if (equalBytes(hash(this.#hash, form(certificate)).subarray(0, digest.length), digest)) found.push(certificate);
    }
    return found;
  }

  *#fill(): Steps<void> {
    for (let next = this.#certificates[this.#size]; next; next = this.#certificates[this.#size]) {
      for (const form of this.#forms) this.#index.add(prefixOf(hash(this.#hash, form(next))));
      if (this.#size % STEP === 0) yield;
    }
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
