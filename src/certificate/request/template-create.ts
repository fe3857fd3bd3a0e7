import { type CborValue, encodeCbor } from '../../cbor/index.js';
import { schemeOfAlgorithm } from '../../crypto/algorithms.js';
import { isMlDsa, type KeyType, keyAlgorithmOf, type SignatureAlgorithm } from '../../crypto/index.js';
import { eddsa, schemeIdentifier } from '../../crypto/schemes.js';
import { type AlgorithmIdentifier, isOid } from '../../der/index.js';
import { isBytes } from '../../support/bytes.js';
import { CoseC509Error } from '../../support/errors.js';
import { checkLimit, type LimitOptions, resolveLimits } from '../../support/limits.js';
import { optionNames } from '../../support/option-names.js';
import { createExtension, type ExtensionInit } from '../extensions/extension.js';
import { extensionToCbor } from '../extensions/list-c509.js';
import { EXTENSION_TABLE, EXTENSIONS, isExtensionName } from '../extensions/table.js';
import type { ExtensionName, ExtensionValues } from '../extensions/values.js';
import { attributeToCbor } from '../names/name-c509.js';
import { attributeFromDer } from '../names/name-der.js';
import { attributeType, textAttribute } from '../names/name-text.js';
import { PUBLIC_KEY_ALGORITHMS, SIGNATURE_ALGORITHMS } from '../registries/algorithms.js';
import { ATTRIBUTES } from '../registries/attributes.js';
import { type C509Context, checkRevision, DEFAULT_REVISION, type Revision } from '../revision.js';
import { decodeTemplate, type RequestTemplate, SIMPLE_TEMPLATE } from './template.js';

/** An attribute that the subject must or may have. */
export interface AttributeTemplateInit {
  /** A label such as `'CN'`, a dotted OID, or `c509:N`. */
  readonly type: string;
  /** Default 1. */
  readonly minOccurs?: number;
  /** Default: `minOccurs`, but at least 1. */
  readonly maxOccurs?: number;
  /** Text, or the value's whole DER. Default: the requester picks it. */
  readonly value?: string | Uint8Array;
}

/** An extension that a request must ask for, or may if it is `optional`. With no value, the requester picks one. */
export type ExtensionTemplateInit = { readonly optional?: boolean } & (
  | { [N in ExtensionName]: { readonly name: N; readonly value: ExtensionValues[N] } }[ExtensionName]
  | { readonly name: ExtensionName; readonly value?: undefined }
  | { readonly oid: string; readonly der: Uint8Array }
  | { readonly oid: string; readonly der?: undefined }
);

/** Each field that is left out is the requester's to choose. */
export interface RequestTemplateOptions extends LimitOptions {
  /** 2 for natively signed requests, and 3 for re-encoded ones and PKCS#10. */
  readonly types?: readonly (2 | 3)[];
  /** Names such as `'ES256'`, or X.509 identifiers. */
  readonly signatureAlgorithms?: readonly (SignatureAlgorithm | AlgorithmIdentifier)[];
  /** Every attribute that the subject may have, in the order of its encoding: the reverse of its text. */
  readonly subject?: readonly AttributeTemplateInit[];
  /** Key types such as `'P-256'`, or X.509 identifiers. */
  readonly keyAlgorithms?: readonly (Exclude<KeyType, 'DSA'> | AlgorithmIdentifier)[];
  /** Every extension that may be asked for. */
  readonly extensions?: readonly ExtensionTemplateInit[];
  /** Default `'draft-17'`. */
  readonly revision?: Revision;
}

/** Whether this is `c509:N`, the name of an integer code that no registry here knows. */
export function isUnregisteredId(id: unknown): id is string {
  return typeof id === 'string' && /^c509:(?:0|-?[1-9]\d{0,18})$/.test(id);
}

// What is left out is the requester's to choose, so a misspelt member would lift the very demand that it makes.

const FIELDS = {
  types: [],
  signatureAlgorithms: ['algorithms'],
  subject: ['subjectName'],
  keyAlgorithms: ['keyTypes', 'publicKeyAlgorithms'],
  extensions: [],
  limits: [],
};
const MEMBERS = { value: [], der: [], minOccurs: ['min'], maxOccurs: ['max'] };

const checkNames = /* @__PURE__ */ optionNames('createRequestTemplate', Object.keys(FIELDS), {}, FIELDS);
const checkAttribute = /* @__PURE__ */ optionNames(
  'An attribute of a template',
  ['value', 'minOccurs', 'maxOccurs'],
  { der: 'give the DER as value' },
  MEMBERS,
);
const checkNamed = /* @__PURE__ */ optionNames(
  'An extension with a name',
  ['value'],
  { der: 'give value, or oid and der' },
  MEMBERS,
);
const checkNumbered = /* @__PURE__ */ optionNames(
  'An extension with an oid',
  ['der'],
  { value: 'give der, or name and value' },
  MEMBERS,
);

function signatureIdentifiers(algorithm: SignatureAlgorithm | AlgorithmIdentifier): AlgorithmIdentifier[] {
  if (typeof algorithm === 'object') return [algorithm];
  // X.509 has no one identifier for both curves.
  const schemes = algorithm === 'EdDSA' ? [eddsa('Ed25519'), eddsa('Ed448')] : [schemeOfAlgorithm(algorithm)];
  return schemes.map(schemeIdentifier);
}

function attributeItems(init: AttributeTemplateInit, context: C509Context): CborValue[] {
  checkAttribute(init);
  const { value, minOccurs = 1, maxOccurs = Math.max(minOccurs, 1) } = init;
  const type = isUnregisteredId(init.type) ? init.type : typeof init.type === 'string' && attributeType(init.type);
  if (!type) throw new TypeError(`subject has the unknown attribute type ${init.type}`);
  if (value === undefined) return [ATTRIBUTES.toCbor(type, context.revision), minOccurs, maxOccurs, undefined];
  if (typeof value !== 'string' && !isBytes(value)) throw new TypeError("An attribute's value must be text or DER");
  const attribute = isBytes(value) ? attributeFromDer(type, value, init.type) : textAttribute(type, value);
  const [id, item] = attributeToCbor(attribute, context);
  return [id, minOccurs, maxOccurs, item];
}

function extensionItems(init: ExtensionTemplateInit, context: C509Context): CborValue[] {
  const { optional = false } = init;
  const fixed = (value: ExtensionInit): CborValue[] => {
    const [id, item] = extensionToCbor(createExtension(value), context);
    return [id, optional, item];
  };
  const open = (oid: string): CborValue[] => [EXTENSIONS.toCbor(oid, context.revision), optional, undefined];
  if ('oid' in init) {
    if (init.der === undefined) checkNumbered(init);
    if (!isOid(init.oid) && !isUnregisteredId(init.oid)) throw new TypeError("An extension's oid must be a dotted OID");
    return init.der === undefined ? open(init.oid) : fixed({ oid: init.oid, der: init.der });
  }
  if (init.value === undefined) checkNamed(init);
  if (!isExtensionName(init.name)) throw new TypeError(`${init.name} is not the name of an extension`);
  return init.value === undefined ? open(EXTENSION_TABLE[init.name].oid) : fixed({ ...init, critical: false });
}

function keyIdentifier(key: KeyType | AlgorithmIdentifier): AlgorithmIdentifier {
  if (typeof key === 'object') return key;
  if (isMlDsa(key)) return keyAlgorithmOf(key); // C509 has no code for it.
  const entry = PUBLIC_KEY_ALGORITHMS.entries.find(({ name }) => name === key);
  if (entry === undefined) throw new TypeError(`keyAlgorithms has the unknown key type ${key}`);
  return { oid: entry.oid, parameters: entry.parameters };
}

function requestType(type: 2 | 3): number {
  if (type !== 2 && type !== 3) throw new TypeError('types must hold only 2 and 3');
  return type;
}

/** Makes a C509 Certificate Request Template, for a CA to tell requesters what it expects. */
export function createRequestTemplate(options: RequestTemplateOptions = {}): RequestTemplate {
  checkNames(options);
  const limits = resolveLimits(options.limits);
  const revision = checkRevision(options.revision) ?? DEFAULT_REVISION;
  const context = { revision, native: true, template: true };
  const bytes = encodeCbor([
    SIMPLE_TEMPLATE,
    options.types?.map(requestType),
    options.signatureAlgorithms
      ?.flatMap(signatureIdentifiers)
      .map((identifier) => SIGNATURE_ALGORITHMS.identifierToCbor(identifier, revision)),
    options.subject?.flatMap((init) => attributeItems(init, context)),
    options.keyAlgorithms?.map((type) => PUBLIC_KEY_ALGORITHMS.identifierToCbor(keyIdentifier(type), revision)),
    undefined,
    options.extensions?.flatMap((init) => extensionItems(init, context)),
  ]);
  checkLimit(limits, 'certificateBytes', bytes.length, 'Bytes in the template');
  try {
    return decodeTemplate(bytes, limits, revision);
  } catch (error) {
    // The reader holds the rules of 4.4. Here it is the caller who broke one.
    throw error instanceof CoseC509Error && error.code !== 'limit-exceeded'
      ? new TypeError(error.message, { cause: error })
      : error;
  }
}
