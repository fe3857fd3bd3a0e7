import type { PublicKey } from '../crypto/index.js';
import type { AlgorithmIdentifier } from '../der/index.js';
import { toBase64 } from '../support/bytes.js';
import { type Extension, findExtension } from './extensions/extension.js';
import type { ExtensionName, ExtensionValues } from './extensions/values.js';
import { handOut } from './freeze.js';
import type { Name } from './names/name.js';
import { formatName } from './names/name-text.js';
import type { Revision } from './revision.js';
import { publicKeyOf, type SubjectKey } from './subject-key.js';

/** CBOR or DER. */
export type CertificateFormat = 'c509' | 'x509';

/** What an issuer signs, in whichever format. */
export interface TbsFields {
  /** 1, 2 or 3, or the 4 that some issuers write for 3. C509 holds only version 3. */
  readonly version: number;
  readonly serialNumber: bigint;
  readonly signatureAlgorithm: AlgorithmIdentifier;
  readonly issuer: Name;
  /** POSIX seconds. */
  readonly notBefore: number;
  readonly notAfter: number;
  readonly subject: Name;
  readonly subjectKey: SubjectKey;
  readonly extensions: readonly Extension[];
}

/** How a certificate was encoded. */
export interface Encoding {
  readonly type: 2 | 3 | undefined;
  readonly revision: Revision | undefined;
  readonly bytes: Uint8Array;
  /** The span that the signature covers. Type 3 has none: its DER is signed. */
  readonly tbs: Uint8Array | undefined;
  readonly signature: Uint8Array;
  /** X.509 that can be read, but breaks a rule that the meaning of its signature rests on. */
  readonly unverifiable?: boolean;
}

/** What follows from a certificate's bytes alone, kept with it. Later layers add members: a WeakMap would slow the GC. */
export interface Memo {
  identity?: string;
}

/**
 * An immutable certificate, C509 or X.509. Having one proves nothing: only `validatePath` and the calls built on it
 * say whether it can be trusted.
 */
export class Certificate {
  readonly format: CertificateFormat;
  /** For C509, 2 if natively signed and 3 if re-encoded from X.509. */
  readonly type: 2 | 3 | undefined;
  /** For C509, the revision whose framing and code points it is sent in. */
  readonly revision: Revision | undefined;
  readonly #fields: TbsFields;
  readonly #encoding: Encoding;
  readonly #memo: Memo = {};
  #subject: string | undefined;
  #issuer: string | undefined;
  #publicKey: PublicKey | undefined;

  /** @internal */
  constructor(fields: TbsFields, encoding: Encoding) {
    this.format = encoding.type === undefined ? 'x509' : 'c509';
    this.type = encoding.type;
    this.revision = encoding.revision;
    this.#fields = fields;
    this.#encoding = encoding;
    Object.freeze(this);
  }

  /** A copy of the certificate as it was received, without any container. */
  get bytes(): Uint8Array {
    return this.#encoding.bytes.slice();
  }

  /** The X.509 version. It is 3 for all C509. */
  get version(): number {
    return this.#fields.version;
  }

  get serialNumber(): bigint {
    return this.#fields.serialNumber;
  }

  /** As RFC 4514 text, such as `CN=sensor 7,O=Example`, safe to print. */
  get subject(): string {
    this.#subject ??= formatName(this.#fields.subject);
    return this.#subject;
  }

  /** As RFC 4514 text, safe to print. */
  get issuer(): string {
    this.#issuer ??= formatName(this.#fields.issuer);
    return this.#issuer;
  }

  /** The subject's attributes, with their values not escaped. */
  get subjectName(): Name {
    return handOut(this.#fields.subject);
  }

  /** The issuer's attributes, with their values not escaped. */
  get issuerName(): Name {
    return handOut(this.#fields.issuer);
  }

  get notBefore(): Date {
    return new Date(this.#fields.notBefore * 1000);
  }

  /** The last second of validity. The end of the year 9999 stands for "no expiry". */
  get notAfter(): Date {
    return new Date(this.#fields.notAfter * 1000);
  }

  /** The subject's key. Throws `key-invalid` if re-encoded C509 holds a compressed point that is not on its curve. */
  get publicKey(): PublicKey {
    this.#publicKey ??= publicKeyOf(this.#fields.subjectKey);
    return this.#publicKey;
  }

  get signatureAlgorithm(): AlgorithmIdentifier {
    const { oid, parameters } = this.#fields.signatureAlgorithm;
    return { oid, parameters: parameters?.slice() };
  }

  /** A copy of the signature. For ECDSA it is r || s in C509, and DER in X.509. */
  get signature(): Uint8Array {
    return this.#encoding.signature.slice();
  }

  /** Every extension, in order. */
  get extensions(): readonly Extension[] {
    return Object.freeze(this.#fields.extensions);
  }

  /** An extension's typed value, if it is present. Throws `certificate-malformed` if it is broken or repeated. */
  extension<N extends ExtensionName>(name: N): ExtensionValues[N] | undefined {
    return handOut(findExtension(this.#fields.extensions, name));
  }

  /** A summary for logs, with the bytes in base64. */
  toJSON(): Record<string, string | number | undefined> {
    const { format, type, revision, subject, issuer } = this;
    const validity = { notBefore: this.notBefore.toISOString(), notAfter: this.notAfter.toISOString() };
    const serialNumber = this.serialNumber.toString(16);
    return { format, type, revision, subject, issuer, serialNumber, ...validity, bytes: toBase64(this.encoded) };
  }

  /** @internal What `console.log` shows on Node. */
  [Symbol.for('nodejs.util.inspect.custom')](): string {
    return `Certificate <${this.format} ${this.subject}, issued by ${this.issuer}>`;
  }

  /** @internal */
  get fields(): TbsFields {
    return this.#fields;
  }

  /** @internal */
  get encoding(): Encoding {
    return this.#encoding;
  }

  /** @internal */
  get memo(): Memo {
    return this.#memo;
  }

  /** @internal `bytes`, without the copy. */
  get encoded(): Uint8Array {
    return this.#encoding.bytes;
  }
}

export function assertCertificate(value: unknown, name: string): asserts value is Certificate {
  if (!(value instanceof Certificate)) throw new TypeError(`${name} must be a Certificate, as parseCertificate gives`);
}
