import type { PublicKey } from '../../crypto/index.js';
import type { AlgorithmIdentifier } from '../../der/index.js';
import type { Certificate } from '../certificate.js';
import type { Extension } from '../extensions/extension.js';
import type { ExtensionName, ExtensionValues } from '../extensions/values.js';
import type { Name } from '../names/name.js';

/** Revision -02 of draft-mattsson-cose-cbor-cert-compress, and the editor's copy that followed it in 2021. */
export const LEGACY_FORMATS = Object.freeze(['compress-02', 'compress-2021'] as const);

/** One of the formats that came before C509. Their bytes do not tell them apart. */
export type LegacyFormat = (typeof LEGACY_FORMATS)[number];

/**
 * An immutable certificate of type 0 or 1, with the fields of a `Certificate`. It is not one, so that nothing can
 * validate or send it by mistake.
 */
export class LegacyCertificate {
  readonly format: LegacyFormat;
  /** 0 if natively signed, and 1 if re-encoded from X.509. */
  readonly type: 0 | 1;
  readonly serialNumber: bigint;
  /** As RFC 4514 text, safe to print. */
  readonly subject: string;
  /** As RFC 4514 text, safe to print. */
  readonly issuer: string;
  /** The subject's attributes, with their values not escaped. */
  readonly subjectName: Name;
  /** The issuer's attributes, with their values not escaped. */
  readonly issuerName: Name;
  readonly publicKey: PublicKey;
  readonly signatureAlgorithm: AlgorithmIdentifier;
  /** Every extension, in order. */
  readonly extensions: readonly Extension[];
  readonly #bytes: Uint8Array;
  readonly #model: Certificate;

  /** @internal */
  constructor(format: LegacyFormat, type: 0 | 1, bytes: Uint8Array, model: Certificate) {
    this.format = format;
    this.type = type;
    this.serialNumber = model.serialNumber;
    this.subject = model.subject;
    this.issuer = model.issuer;
    this.subjectName = model.subjectName;
    this.issuerName = model.issuerName;
    this.publicKey = model.publicKey;
    this.signatureAlgorithm = model.signatureAlgorithm;
    this.extensions = model.extensions;
    this.#bytes = bytes;
    this.#model = model;
    Object.freeze(this);
  }

  /** A copy of the certificate as it was received, without any container. */
  get bytes(): Uint8Array {
    return this.#bytes.slice();
  }

  get notBefore(): Date {
    return this.#model.notBefore;
  }

  /** The last second of validity. The end of the year 9999 stands for "no expiry". */
  get notAfter(): Date {
    return this.#model.notAfter;
  }

  /** An extension's typed value, if it is present. Throws `certificate-malformed` if it is broken or repeated. */
  extension<N extends ExtensionName>(name: N): ExtensionValues[N] | undefined {
    return this.#model.extension(name);
  }

  /** A summary for logs. */
  toJSON(): Record<string, string | number | undefined> {
    const { subject, issuer, serialNumber, notBefore, notAfter } = this.#model.toJSON();
    return { format: this.format, type: this.type, subject, issuer, serialNumber, notBefore, notAfter };
  }

  /** @internal The restored X.509 for type 1. For type 0 it holds the fields and the signed span, and must not escape. */
  get model(): Certificate {
    return this.#model;
  }
}
