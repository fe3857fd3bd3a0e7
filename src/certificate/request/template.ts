import { type CborValue, isArray, isInteger } from '../../cbor/index.js';
import type { AlgorithmIdentifier } from '../../der/index.js';
import { noBytes } from '../../support/bytes.js';
import type { Limits } from '../../support/limits.js';
import { bytesOf, groupsOf, intOf, listOf, uintOf } from '../cbor-shapes.js';
import type { Extension } from '../extensions/extension.js';
import { extensionFromCbor } from '../extensions/list-c509.js';
import { EXTENSIONS } from '../extensions/table.js';
import type { ExtensionName } from '../extensions/values.js';
import { malformed } from '../failures.js';
import { handOut } from '../freeze.js';
import type { NameAttribute } from '../names/name.js';
import { attributeFromCbor } from '../names/name-c509.js';
import { PUBLIC_KEY_ALGORITHMS, SIGNATURE_ALGORITHMS } from '../registries/algorithms.js';
import { ATTRIBUTES } from '../registries/attributes.js';
import { type C509Context, type Revision, revisionOfFraming } from '../revision.js';
import { scanItems } from './c509.js';

// The Simple C509 Certificate Request Template (4.4).

export const SIMPLE_TEMPLATE = 0;

/** How often an attribute must appear in the subject. */
export interface AttributeTemplate {
  /** The dotted OID, or `c509:N` for an integer code that no registry here knows. */
  readonly type: string;
  readonly minOccurs: number;
  readonly maxOccurs: number;
  /** The attribute to use, or `undefined` if the requester picks the value. */
  readonly attribute: NameAttribute | undefined;
}

/** An extension that a request must or may ask for. A template does not say whether it is critical. */
export interface ExtensionTemplate {
  /** The dotted OID, or `c509:N` for an integer code that no registry here knows. */
  readonly oid: string;
  readonly name: ExtensionName | undefined;
  readonly optional: boolean;
  /** The extension to use, or `undefined` if the requester picks the value. An empty alternative name is a blank. */
  readonly extension: Extension | undefined;
}

export type TemplateFields = Pick<
  RequestTemplate,
  'types' | 'signatureAlgorithms' | 'subject' | 'keyAlgorithms' | 'extensions'
>;

/** What a CA expects of a request. A field that is `undefined` is left to the requester. Immutable. */
export class RequestTemplate {
  /** The revision that it was made in or read as. */
  readonly revision: Revision;
  /** The request types to choose from. PKCS#10 counts as 3. */
  readonly types: readonly number[] | undefined;
  /** The signature or proof-of-possession algorithms to choose from. */
  readonly signatureAlgorithms: readonly AlgorithmIdentifier[] | undefined;
  /** Every attribute that the subject may have. */
  readonly subject: readonly AttributeTemplate[] | undefined;
  /** The public key algorithms to choose from. */
  readonly keyAlgorithms: readonly AlgorithmIdentifier[] | undefined;
  /** Every extension that may be asked for. */
  readonly extensions: readonly ExtensionTemplate[] | undefined;
  readonly #fields: TemplateFields;
  readonly #bytes: Uint8Array;

  /** @internal */
  constructor(fields: TemplateFields, revision: Revision, bytes: Uint8Array) {
    this.revision = revision;
    this.types = handOut(fields.types);
    this.signatureAlgorithms = handOut(fields.signatureAlgorithms);
    this.subject = handOut(fields.subject);
    this.keyAlgorithms = handOut(fields.keyAlgorithms);
    this.extensions = handOut(fields.extensions);
    this.#fields = fields;
    this.#bytes = bytes;
    Object.freeze(this);
  }

  /** A copy of the template as it was received, without any container. */
  get bytes(): Uint8Array {
    return this.#bytes.slice();
  }

  /** @internal What requests are held to. The public members show copies of its bytes. */
  get fields(): TemplateFields {
    return this.#fields;
  }
}

export function assertTemplate(value: unknown): asserts value is RequestTemplate {
  if (!(value instanceof RequestTemplate)) {
    throw new TypeError('template must be a RequestTemplate, as parseRequestTemplate gives');
  }
}

function notNegative(id: CborValue, what: string): CborValue {
  return isInteger(id) && id < 0 ? malformed(what, 'must not be negative in a template') : id;
}

function attributeTemplate([id, min, max, value]: readonly CborValue[], context: C509Context): AttributeTemplate {
  const type = ATTRIBUTES.fromCbor(notNegative(id, 'attributeType'), 'attributeType');
  const [minOccurs, maxOccurs] = [uintOf(min, 'minOccurs'), uintOf(max, 'maxOccurs')];
  if (maxOccurs < Math.max(minOccurs, 1)) malformed('maxOccurs', 'must be positive, and at least minOccurs');
  const attribute = value === undefined ? undefined : attributeFromCbor(id, value, 'subject', context);
  return { type, minOccurs, maxOccurs, attribute };
}

export type AltName = 'subjectAltName' | 'issuerAltName';

export function isAltName(name: ExtensionName | undefined): name is AltName {
  return name === 'subjectAltName' || name === 'issuerAltName';
}

/** The empty value of each general name type (9.12) that is not text. */
const BLANKS = new Map<CborValue, CborValue>([
  [-3, noBytes()],
  [4, []],
  [7, noBytes()],
]);

/** 4.4 marks a general name to fill in both with `undefined` and with an empty value. The model has the second. */
function withEmptyBlanks(names: CborValue): CborValue {
  return isArray(names)
    ? names.map((item, n) => (item === undefined ? (BLANKS.get(names[n - 1]) ?? '') : item))
    : names;
}

function extensionTemplate([id, optional, value]: readonly CborValue[], context: C509Context): ExtensionTemplate {
  const oid = EXTENSIONS.fromCbor(notNegative(id, 'extensionID'), 'extensionID');
  const name = EXTENSIONS.byOid(oid)?.name;
  if (typeof optional !== 'boolean') malformed('optional', 'must be a boolean');
  if (value === undefined) return { oid, name, optional, extension: undefined };
  const compact = isAltName(name) ? withEmptyBlanks(value) : value;
  const extension = extensionFromCbor(id, isInteger(id) ? compact : bytesOf(value, `extension ${oid}`), context);
  return { oid, name, optional, extension };
}

function extensionTemplates(value: CborValue, context: C509Context): ExtensionTemplate[] {
  const templates = groupsOf(value, 'extensionsRequest', 3, 0).map((group) => extensionTemplate(group, context));
  if (new Set(templates.map(({ oid }) => oid)).size < templates.length) {
    malformed('extensionsRequest', 'has the same extension twice');
  }
  return templates;
}

function choices<T>(value: CborValue, what: string, read: (value: CborValue, what: string) => T): T[] | undefined {
  return value === undefined ? undefined : listOf(value, what).map((choice) => read(choice, what));
}

/** The template keeps `bytes`. */
export function decodeTemplate(bytes: Uint8Array, limits: Limits, named?: Revision): RequestTemplate {
  const { items, framed } = scanItems(bytes, 'C509 request template', [SIMPLE_TEMPLATE], limits);
  const [, types, algorithms, subject, keyAlgorithms, key, extensions] = items.map((item) => item.decode());
  if (key !== undefined) malformed('subjectPublicKey', 'must be undefined in a template');
  const context = { revision: named ?? revisionOfFraming(framed), native: false };
  const fields = {
    types: choices(types, 'c509CertificateRequestType', intOf),
    signatureAlgorithms: choices(algorithms, 'subjectSignatureAlgorithm', (choice, what) =>
      SIGNATURE_ALGORITHMS.identifierFromCbor(choice, what),
    ),
    subject:
      subject === undefined
        ? undefined
        : groupsOf(subject, 'subject', 4, 0).map((group) => attributeTemplate(group, context)),
    keyAlgorithms: choices(keyAlgorithms, 'subjectPublicKeyAlgorithm', (choice, what) =>
      PUBLIC_KEY_ALGORITHMS.identifierFromCbor(choice, what),
    ),
    extensions: extensions === undefined ? undefined : extensionTemplates(extensions, context),
  };
  return new RequestTemplate(fields, context.revision, bytes);
}
