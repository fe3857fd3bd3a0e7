import { decodeCbor, encodeSequence } from '../../cbor/index.js';
import { assertPrivateKey, checkPublicKey, PublicKey } from '../../crypto/index.js';
import { encodeString, isOid } from '../../der/index.js';
import { assertBytes, compareBytes, isBytes, noBytes } from '../../support/bytes.js';
import { checkLimit, type LimitOptions, type Limits, resolveLimits } from '../../support/limits.js';
import type { C509Form } from '../c509.js';
import { signatureValueOf } from '../c509-signature.js';
import { createExtension, type Extension, type ExtensionInit } from '../extensions/extension.js';
import { type FormatOptions, formOf } from '../issuing/issue.js';
import type { Name } from '../names/name.js';
import { toName } from '../names/name-text.js';
import { subjectKeyOf } from '../subject-key.js';
import {
  type Attribute,
  attributeFromDer,
  attributeName,
  isKnownCode,
  typedAttribute,
  writeAttribute,
} from './attributes.js';
import { decodeC509Request, encodeC509Request, requestItems } from './c509.js';
import { toC509Request } from './convert.js';
import { readingRequest } from './failures.js';
import { decodePkcs10, encodePkcs10, writeInfo } from './pkcs10.js';
import { type ProofOptions, type Prover, proverFor } from './prover.js';
import {
  type CertificateRequest,
  type RequestAttribute,
  type RequestFields,
  type RequestFormat,
  UNSIGNED,
} from './request.js';
import { assertTemplate, type RequestTemplate } from './template.js';
import { checkFields } from './template-check.js';
import { isUnregisteredId } from './template-create.js';
import { fillExtensions, fillSubject, withX509StringTypes } from './template-fill.js';

/** Options of `createRequest`. */
export interface RequestOptions extends ProofOptions, Omit<FormatOptions, 'format'>, LimitOptions {
  /** Default `'c509'`. */
  readonly format?: RequestFormat;
  /** Such as `CN=sensor 7,O=Example`. With `statement`, the default is the signer's. A template may supply it all. */
  readonly subject?: string | Name;
  /** The extensions to ask for. */
  readonly extensions?: readonly ExtensionInit[];
  /** A secret shared with the CA. The request carries it in the clear. */
  readonly challengePassword?: string;
  /** Other attributes: `{ oid, der }` with the DER of the SET of values, or `{ oid: 'c509:N', cbor }`. */
  readonly attributes?: readonly RequestAttribute[];
  /** A CA's template to fill in: its fixed values are added, and the result must fit it. */
  readonly template?: RequestTemplate;
}

function formFor({ format = 'c509', template, ...options }: RequestOptions): C509Form {
  if (format !== 'c509' && format !== 'pkcs10') throw new TypeError("format must be 'c509' or 'pkcs10'");
  const reencodedOnly = format === 'c509' && template?.types?.includes(3) && !template.types.includes(2);
  const type = options.type ?? (reencodedOnly ? 3 : undefined);
  return formOf({ ...options, type, format: format === 'c509' ? format : 'x509' });
}

function subjectFor({ subject, statement, template }: RequestOptions, limits: Limits): Name {
  const signer = statement?.chain[0];
  const given = subject ?? (signer && withX509StringTypes(signer.subjectName)) ?? (template?.subject && []);
  if (given === undefined) throw new TypeError('subject must be a name such as "CN=sensor 7,O=Example"');
  const name = toName(given, 'subject');
  return template?.fields.subject ? fillSubject(name, template.fields.subject, limits) : name;
}

function extensionsFor({ extensions = [], template }: RequestOptions): readonly Extension[] {
  const own = extensions.map(createExtension);
  if (new Set(own.map(({ oid }) => oid)).size < own.length) {
    throw new TypeError('extensions must not hold the same extension twice');
  }
  const rows = template?.extensions;
  return rows ? readingRequest(() => fillExtensions(own, rows)) : own;
}

function otherAttribute({ oid, der, cbor }: RequestAttribute, limits: Limits): Attribute {
  if (isUnregisteredId(oid) && !isKnownCode(oid)) {
    assertBytes(cbor, "An attribute's cbor");
    const unregistered = decodeCbor(new Uint8Array(cbor), { limits, what: `attribute ${oid}` });
    if (unregistered !== undefined) return { oid, unregistered };
  } else if (isOid(oid) && attributeName(oid) === undefined) {
    assertBytes(der, "An attribute's der");
    return attributeFromDer(oid, new Uint8Array(der), limits);
  }
  throw new TypeError('attributes takes { oid, der } or { oid, cbor }, for attributes with no option of their own');
}

function attributesFor(options: RequestOptions, prover: Prover, limits: Limits): Attribute[] {
  const { challengePassword: text } = options;
  // RFC 2985 5.4.1.
  if (
    text !== undefined &&
    !(typeof text === 'string' && /^.{1,255}$/su.test(text) && encodeString('utf8String', text))
  ) {
    throw new TypeError('challengePassword must be text of 1 to 255 characters');
  }
  const extensions = extensionsFor(options);
  return [
    ...(extensions.length > 0 ? [typedAttribute('extensionRequest', extensions)] : []),
    ...(text === undefined ? [] : [typedAttribute('challengePassword', { text, stringType: 'utf8String' })]),
    ...prover.attributes,
    ...(options.attributes ?? []).map((attribute) => otherAttribute(attribute, limits)),
  ];
}

async function proveNative(fields: RequestFields, key: PublicKey, prover: Prover, form: C509Form): Promise<Uint8Array> {
  const tbs = requestItems(fields, key, form, form.compressPoint);
  return encodeC509Request(tbs, await prover.prove(encodeSequence(tbs), true), form);
}

async function provePkcs10(fields: RequestFields, key: PublicKey, prover: Prover): Promise<Uint8Array> {
  // X.690 11.6.
  const attributes = fields.attributes.toSorted((a, b) => compareBytes(writeAttribute(a), writeAttribute(b)));
  const info = writeInfo({ ...fields, attributes }, key);
  const proof = await prover.prove(info, false);
  return encodePkcs10(info, fields, isBytes(proof) ? signatureValueOf(fields.signatureAlgorithm, proof) : proof);
}

/**
 * Makes a certificate request: natively signed C509 unless `format`, `type` or the template says otherwise.
 *
 * @example
 * ```js
 * const request = await createRequest({ subject: 'CN=lamp', key: await generateKey() });
 * console.log(request.subject); // CN=lamp
 * ```
 * @throws {CoseC509Error} `name-malformed` for a bad name; `template-mismatch` if it cannot follow the template.
 * @throws {TypeError} If an argument is missing or of the wrong type.
 */
export function createRequest(options: RequestOptions): Promise<CertificateRequest> {
  return makeRequest(options, undefined);
}

/** A request with the algorithm Unsigned (RFC 9925), for a key that the channel has proved. */
export function createUnsignedRequest(options: RequestOptions): Promise<CertificateRequest> {
  const algorithm = { oid: UNSIGNED, parameters: undefined };
  return makeRequest(options, { algorithm, attributes: [], prove: async () => noBytes() });
}

async function makeRequest(options: RequestOptions, given: Prover | undefined): Promise<CertificateRequest> {
  const key = options?.key;
  if (!(key instanceof PublicKey)) assertPrivateKey(key, 'key');
  const { template, format } = options;
  if (template !== undefined) assertTemplate(template);
  const limits = resolveLimits(options.limits);
  const publicKey = key instanceof PublicKey ? key : key.publicKey;
  // A statement is how a key that we cannot use, such as ML-KEM, is asked for.
  if (publicKey.type !== undefined) checkPublicKey(publicKey, { limits });
  const form = formFor(options);
  const prover = given ?? proverFor(options, template?.fields.signatureAlgorithms);
  const fields: RequestFields = {
    signatureAlgorithm: prover.algorithm,
    subject: subjectFor(options, limits),
    subjectKey: subjectKeyOf(publicKey),
    attributes: attributesFor(options, prover, limits),
  };
  if (template !== undefined) readingRequest(() => checkFields(fields, form.native ? 2 : 3, template));
  const bytes = await (form.native
    ? proveNative(fields, publicKey, prover, form)
    : provePkcs10(fields, publicKey, prover));
  // It is read back under the caller's limits, so that nothing is made that `parseRequest` would refuse.
  checkLimit(limits, 'certificateBytes', bytes.length, 'Bytes in the request');
  if (form.native) return decodeC509Request(bytes, limits, form.revision);
  const pkcs10 = decodePkcs10(bytes, limits);
  return format === 'pkcs10' ? pkcs10 : toC509Request(pkcs10, form);
}
