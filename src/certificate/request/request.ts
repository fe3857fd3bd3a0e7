import { encodeCbor } from '../../cbor/index.js';
import type { PublicKey } from '../../crypto/index.js';
import type { AlgorithmIdentifier } from '../../der/index.js';
import { type Extension, findExtension } from '../extensions/extension.js';
import type { ExtensionName, ExtensionValues } from '../extensions/values.js';
import { deepFreeze, handOut } from '../freeze.js';
import type { Name } from '../names/name.js';
import { formatName } from '../names/name-text.js';
import type { Revision } from '../revision.js';
import { publicKeyOf, type SubjectKey } from '../subject-key.js';
import { agreementHashOf, type DhSigStatic } from './agreement.js';
import { type Attribute, type AttributeName, attributeDer, attributeName, attributeValue } from './attributes.js';
import { readingRequest } from './failures.js';
import type { PossessionStatement } from './statement.js';

/** A C509 Certificate Request, or the DER of RFC 2986. */
export type RequestFormat = 'c509' | 'pkcs10';

/** How a request shows that its subject holds the key: a signature, a MAC (RFC 6955) or a statement (RFC 9883). */
export type ProofOfPossession = 'signature' | 'key-agreement' | 'statement';

/** One attribute of a request. Those with a `name` are read through the request's own properties. */
export interface RequestAttribute {
  /** The dotted OID, or `c509:N` for an integer code that no registry here knows. */
  readonly oid: string;
  readonly name?: AttributeName;
  /** For another OID, the DER of its SET of values. */
  readonly der?: Uint8Array;
  /** For `c509:N`, its value in CBOR. */
  readonly cbor?: Uint8Array;
}

/** What a subject signs, in whichever format. */
export interface RequestFields {
  readonly signatureAlgorithm: AlgorithmIdentifier;
  readonly subject: Name;
  readonly subjectKey: SubjectKey;
  readonly attributes: readonly Attribute[];
}

/** How a request was encoded. */
export interface RequestEncoding {
  readonly type: 2 | 3 | undefined;
  readonly revision: Revision | undefined;
  readonly bytes: Uint8Array;
  /** The span that the proof covers. Type 3 has none: its DER is signed. */
  readonly tbs: Uint8Array | undefined;
  readonly signature: Uint8Array | DhSigStatic;
}

export const UNSIGNED = '1.3.6.1.5.5.7.6.36';

function describeAttribute(attribute: Attribute): RequestAttribute {
  const { oid, unregistered } = attribute;
  const name = attributeName(oid);
  if (name !== undefined) return { oid, name };
  return unregistered === undefined
    ? { oid, der: attributeDer(attribute).slice() }
    : { oid, cbor: encodeCbor(unregistered) };
}

/**
 * An immutable certificate request, C509 or PKCS#10. All of it is the requester's claim: `verifyRequest` shows only
 * that they hold the key.
 */
export class CertificateRequest {
  readonly format: RequestFormat;
  /** For C509, 2 if natively signed and 3 if re-encoded from PKCS#10. */
  readonly type: 2 | 3 | undefined;
  /** For C509, the revision that it was made in or read as. */
  readonly revision: Revision | undefined;
  readonly #fields: RequestFields;
  readonly #encoding: RequestEncoding;
  #publicKey: PublicKey | undefined;

  /** @internal */
  constructor(fields: RequestFields, encoding: RequestEncoding) {
    this.format = encoding.type === undefined ? 'pkcs10' : 'c509';
    this.type = encoding.type;
    this.revision = encoding.revision;
    this.#fields = fields;
    this.#encoding = encoding;
    Object.freeze(this);
  }

  /** A copy of the request as it was received, without any container. */
  get bytes(): Uint8Array {
    return this.#encoding.bytes.slice();
  }

  /** As RFC 4514 text, safe to print. */
  get subject(): string {
    return formatName(this.#fields.subject);
  }

  /** The subject's attributes, with their values not escaped. */
  get subjectName(): Name {
    return handOut(this.#fields.subject);
  }

  /** The key to certify. Throws `key-invalid` if type 3 holds a compressed point that is not on its curve. */
  get publicKey(): PublicKey {
    this.#publicKey ??= publicKeyOf(this.#fields.subjectKey);
    return this.#publicKey;
  }

  get signatureAlgorithm(): AlgorithmIdentifier {
    const { oid, parameters } = this.#fields.signatureAlgorithm;
    return { oid, parameters: parameters?.slice() };
  }

  /** The kind of proof that it offers, not yet checked. `'none'` is the algorithm Unsigned, which never verifies. */
  get proof(): ProofOfPossession | 'none' {
    const { signatureAlgorithm } = this.#fields;
    if (signatureAlgorithm.oid === UNSIGNED) return 'none';
    if (this.statement !== undefined) return 'statement';
    return agreementHashOf(signatureAlgorithm) === undefined ? 'signature' : 'key-agreement';
  }

  /** Every attribute, in order. */
  get attributes(): readonly RequestAttribute[] {
    return deepFreeze(this.#fields.attributes.map(describeAttribute));
  }

  /** The extensions that it asks for, in order. */
  get extensions(): readonly Extension[] {
    return Object.freeze(attributeValue(this.#fields.attributes, 'extensionRequest') ?? []);
  }

  /** The typed value of an extension that it asks for. Throws `request-malformed` if it is broken or repeated. */
  extension<N extends ExtensionName>(name: N): ExtensionValues[N] | undefined {
    return readingRequest(() => handOut(findExtension(this.extensions, name)));
  }

  /** A secret shared with the CA (RFC 2985 5.4.1). The request carries it in the clear. */
  get challengePassword(): string | undefined {
    return attributeValue(this.#fields.attributes, 'challengePassword')?.text;
  }

  /** Names the certificate whose key signed this request in place of the requested key (RFC 9883). */
  get statement(): PossessionStatement | undefined {
    return handOut(attributeValue(this.#fields.attributes, 'privateKeyPossessionStatement'));
  }

  /** A summary for logs. It leaves out the bytes, which may hold a password. */
  toJSON(): Record<string, string | number | undefined> {
    const { format, type, revision, subject, proof } = this;
    return { format, type, revision, subject, proof };
  }

  /** @internal What `console.log` shows on Node. */
  [Symbol.for('nodejs.util.inspect.custom')](): string {
    return `CertificateRequest <${this.format} ${this.subject}>`;
  }

  /** @internal */
  get fields(): RequestFields {
    return this.#fields;
  }

  /** @internal */
  get encoding(): RequestEncoding {
    return this.#encoding;
  }
}

export function assertRequest(value: unknown): asserts value is CertificateRequest {
  if (!(value instanceof CertificateRequest)) {
    throw new TypeError('request must be a CertificateRequest, as parseRequest gives');
  }
}
