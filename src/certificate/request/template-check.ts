import { equalAlgorithms } from '../../crypto/index.js';
import type { AlgorithmIdentifier } from '../../der/index.js';
import { quote } from '../../support/text.js';
import type { Extension } from '../extensions/extension.js';
import { type GeneralName, isBlank } from '../names/general-name.js';
import type { Name, NameAttribute } from '../names/name.js';
import { formatName } from '../names/name-text.js';
import { PUBLIC_KEY_ALGORITHMS, SIGNATURE_ALGORITHMS } from '../registries/algorithms.js';
import { ATTRIBUTES } from '../registries/attributes.js';
import { attributeValue } from './attributes.js';
import { extensionKey, generalNameKey } from './comparison.js';
import { mismatch, readingRequest } from './failures.js';
import { assertRequest, type CertificateRequest, type RequestFields } from './request.js';
import {
  type AttributeTemplate,
  assertTemplate,
  type ExtensionTemplate,
  isAltName,
  type RequestTemplate,
} from './template.js';

export const attributeKey = (attribute: NameAttribute): string => formatName([[attribute]]);

/** How often each key appears. */
export function tally(keys: readonly string[]): Map<string, number> {
  const counts = new Map<string, number>();
  for (const key of keys) counts.set(key, (counts.get(key) ?? 0) + 1);
  return counts;
}

export function allows(choices: readonly AlgorithmIdentifier[] | undefined, algorithm: AlgorithmIdentifier): boolean {
  return choices?.some((choice) => equalAlgorithms(choice, algorithm)) ?? true;
}

interface Range {
  min: number;
  max: number;
}

function widen(ranges: Map<string, Range>, key: string, min: number, max: number): void {
  const range = ranges.get(key) ?? { min: 0, max: 0 };
  ranges.set(key, { min: range.min + min, max: range.max + max });
}

/** A type may have several rows, some with a value and some open. What the first cannot take, the second must. */
function checkSubject(subject: Name, rows: readonly AttributeTemplate[]): void {
  if (subject.some((rdn) => rdn.length !== 1)) mismatch('the subject has a multi-valued RDN');
  const attributes = subject.flat();
  const counts = tally(attributes.map(attributeKey));
  const [fixed, open, spare] = [new Map<string, Range>(), new Map<string, Range>(), new Map<string, Range>()];
  for (const { type, attribute, minOccurs, maxOccurs } of rows) {
    widen(attribute ? fixed : open, attribute ? attributeKey(attribute) : type, minOccurs, maxOccurs);
  }
  for (const [key, { min }] of fixed) {
    if ((counts.get(key) ?? 0) < min) mismatch(`the subject needs ${quote(key)}${min > 1 ? ` ${min} times` : ''}`);
  }
  for (const [key, { type }] of new Map(attributes.map((attribute) => [attributeKey(attribute), attribute]))) {
    const [count, { min, max }] = [counts.get(key) ?? 0, fixed.get(key) ?? { min: 0, max: 0 }];
    if (count > max && !open.has(type)) mismatch(`the subject has ${quote(key)}${max > 0 ? ' too often' : ''}`);
    widen(spare, type, Math.max(0, count - max), count - min);
  }
  for (const [type, { min, max }] of open) {
    const label = ATTRIBUTES.byOid(type)?.name ?? type;
    if ((spare.get(type)?.max ?? 0) < min) mismatch(`the subject needs at least ${min} ${label}`);
    if ((spare.get(type)?.min ?? 0) > max) mismatch(`the subject may have at most ${max} ${label}`);
  }
}

/** The names must be the template's own, and one of the right type for each blank, in any order. */
function checkAltNames(names: readonly GeneralName[], wanted: readonly GeneralName[], what: string): void {
  const fixed = tally(wanted.filter((name) => !isBlank(name)).map(generalNameKey));
  const blanks = tally(wanted.filter(isBlank).map(({ type }) => type));
  const take = (counts: Map<string, number>, key: string): boolean => {
    const count = counts.get(key) ?? 0;
    if (count > 0) counts.set(key, count - 1);
    return count > 0;
  };
  for (const name of names) {
    if (isBlank(name)) mismatch(`${what} has an empty ${name.type}`);
    if (!take(fixed, generalNameKey(name)) && !take(blanks, name.type))
      mismatch(`${what} has an unwanted ${name.type}`);
  }
  for (const [key, count] of [...fixed, ...blanks]) if (count > 0) mismatch(`${what} lacks ${quote(key)}`);
}

function checkExtensions(extensions: readonly Extension[], rows: readonly ExtensionTemplate[]): void {
  const unused = new Map(rows.map((row) => [row.oid, row]));
  for (const extension of extensions) {
    const { oid, name } = extension;
    const what = name ?? `extension ${oid}`;
    const wanted = (unused.get(oid) ?? mismatch(`${what} is not allowed, or is repeated`)).extension;
    unused.delete(oid);
    if (wanted === undefined) continue;
    if (isAltName(name)) checkAltNames(extension.typed(name), wanted.typed(name), what);
    else if (extensionKey(extension) !== extensionKey(wanted)) mismatch(`${what} has another value`);
  }
  for (const { oid, name, optional } of unused.values()) {
    if (!optional) mismatch(`${name ?? `extension ${oid}`} is missing`);
  }
}

export function checkFields(fields: RequestFields, type: number, given: RequestTemplate): void {
  const template = given.fields;
  const { signatureAlgorithm, subjectKey } = fields;
  if (template.types?.includes(type) === false) mismatch(`type ${type} is not allowed`);
  if (!allows(template.keyAlgorithms, subjectKey.algorithm)) {
    const name = PUBLIC_KEY_ALGORITHMS.entryOf(subjectKey.algorithm)?.name ?? subjectKey.algorithm.oid;
    mismatch(`the key algorithm ${name} is not allowed`);
  }
  if (!allows(template.signatureAlgorithms, signatureAlgorithm)) {
    const name = SIGNATURE_ALGORITHMS.entryOf(signatureAlgorithm)?.name ?? signatureAlgorithm.oid;
    mismatch(`the signature algorithm ${name} is not allowed`);
  }
  if (template.subject) checkSubject(fields.subject, template.subject);
  if (template.extensions) {
    checkExtensions(attributeValue(fields.attributes, 'extensionRequest') ?? [], template.extensions);
  }
}

/** Throws `template-mismatch`, naming the difference, unless the request fits. Its proof is not checked. */
export function checkRequest(request: CertificateRequest, template: RequestTemplate): void {
  assertRequest(request);
  assertTemplate(template);
  readingRequest(() => checkFields(request.fields, request.type ?? 3, template));
}
