import { type Certificate, type CertificateFormat, c509Array, c509Sequence } from '../certificate/index.js';
import { type HashName, hash } from '../crypto/index.js';
import { toLatin1 } from '../support/bytes.js';
import { addTo } from './multimap.js';

interface Table {
  readonly byDigest: Map<string, Certificate[]>;
  /** How many of the certificates it has taken in. */
  size: number;
}

/** Certificates by thumbprint. The table for a format and hash is filled when it is first asked for. */
export class ThumbprintIndex {
  readonly #certificates: Certificate[] = [];
  readonly #tables = new Map<string, Table>();

  add(certificate: Certificate): void {
    this.#certificates.push(certificate);
  }

  /** `digest` may be cut short, as SHA-256/64 is. Its length must be that of a known algorithm, not a peer's choice. */
  find(format: CertificateFormat, name: HashName, digest: Uint8Array): Certificate[] {
    const kind = `${format} ${name} ${digest.length}`;
    const table = this.#tables.get(kind) ?? { byDigest: new Map<string, Certificate[]>(), size: 0 };
    this.#tables.set(kind, table);
    for (const certificate of this.#certificates.slice(table.size)) {
      if (certificate.format !== format) continue;
      // A c5t does not say which framing was hashed.
      const forms = format === 'x509' ? [certificate.encoded] : [c509Sequence(certificate), c509Array(certificate)];
      for (const form of forms)
        addTo(table.byDigest, toLatin1(hash(name, form).subarray(0, digest.length)), certificate);
    }
    table.size = this.#certificates.length;
    return [...(table.byDigest.get(toLatin1(digest)) ?? [])];
  }
}
