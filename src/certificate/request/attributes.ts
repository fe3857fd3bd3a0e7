import { type CborValue, isInteger, isTag } from '../../cbor/index.js';
import { type DerReader, der, encodeOid, readDer, type StringType, stringTypeOf, Tag } from '../../der/index.js';
import { equalBytes } from '../../support/bytes.js';
import { unlessRefused } from '../../support/errors.js';
import type { Limits } from '../../support/limits.js';
import { bytesOf, groupsOf, textOf } from '../cbor-shapes.js';
import type { Extension } from '../extensions/extension.js';
import { extensionsFromCbor, extensionsToCbor } from '../extensions/list-c509.js';
import { readExtensions, writeExtensions } from '../extensions/list-der.js';
import { malformed, notConvertible } from '../failures.js';
import { TRUSTED_LIMITS } from '../layout.js';
import { type Entry, Registry, unregisteredCode, writeRegisteredOid } from '../registries/registry.js';
import type { AttributeCodec, ReadContext, WriteContext } from './attribute-codec.js';
import { type PossessionStatement, possessionStatement } from './statement.js';

// The attributes field (4.3).

interface AttributeValues {
  extensionRequest: readonly Extension[];
  challengePassword: { readonly text: string; readonly stringType: StringType };
  privateKeyPossessionStatement: PossessionStatement;
}

/** The request attributes that have a compact form. */
export type AttributeName = keyof AttributeValues;

/** DER gives `der`, and `typed` too for a known OID. A compact form gives `typed`, or `unregistered`. */
export interface Attribute {
  readonly oid: string;
  /** The whole SET of values. */
  readonly der?: Uint8Array;
  readonly typed?: Partial<AttributeValues>;
  readonly unregistered?: CborValue;
}

const extensionRequest: AttributeCodec<readonly Extension[]> = {
  readDer: (reader, what) => readExtensions(reader, what),
  writeDer: writeExtensions,
  fromCbor: (value, _, context) => extensionsFromCbor(value, context),
  toCbor: (extensions, _, context) => extensionsToCbor(extensions, context),
};

const PRINTABLE_STRING_TAG = 121;

const challengePassword: AttributeCodec<AttributeValues['challengePassword']> = {
  readDer(reader, what) {
    const stringType = stringTypeOf(reader.peek() ?? 0) ?? reader.fail(what, 'is not a string');
    return { text: reader.string(what, stringType), stringType };
  },
  writeDer: ({ text, stringType }) => der.string(stringType, text),
  fromCbor(value, what) {
    if (!isTag(value) || value.tag !== PRINTABLE_STRING_TAG)
      return { text: textOf(value, what), stringType: 'utf8String' };
    const text = textOf(value.value, what);
    // Left to the DER writer, the refusal would quote the password.
    if (!/^\p{ASCII}*$/u.test(text)) malformed(what, 'is not a valid printableString');
    return { text, stringType: 'printableString' };
  },
  toCbor: ({ text, stringType }) =>
    stringType === 'printableString' ? { tag: PRINTABLE_STRING_TAG, value: text } : text,
};

/** C509 CR Attributes (9.6). */
const TABLE: {
  readonly [N in AttributeName]: Entry & { readonly name: N; readonly codec: AttributeCodec<AttributeValues[N]> };
} = {
  extensionRequest: { code: 0, oid: '1.2.840.113549.1.9.14', name: 'extensionRequest', codec: extensionRequest },
  challengePassword: { code: 1, oid: '1.2.840.113549.1.9.7', name: 'challengePassword', codec: challengePassword },
  privateKeyPossessionStatement: {
    code: 2,
    oid: '1.3.6.1.4.1.22112.2.1',
    name: 'privateKeyPossessionStatement',
    codec: possessionStatement,
  },
};

const CR_ATTRIBUTES: Registry<Entry & { readonly name: AttributeName }> = new Registry(Object.values(TABLE));

export function attributeName(oid: string): AttributeName | undefined {
  return CR_ATTRIBUTES.byOid(oid)?.name;
}

/** Whether `c509:N` spells a code that has a meaning here. */
export function isKnownCode(id: string): boolean {
  return CR_ATTRIBUTES.fromCbor(unregisteredCode(id), id) !== id;
}

export function typedAttribute<N extends AttributeName>(name: N, value: AttributeValues[N]): Attribute {
  const typed: Partial<AttributeValues> = {};
  typed[name] = value;
  return { oid: TABLE[name].oid, typed };
}

export function attributeValue<N extends AttributeName>(
  attributes: readonly Attribute[],
  name: N,
): AttributeValues[N] | undefined {
  return attributes.find(({ oid }) => oid === TABLE[name].oid)?.typed?.[name];
}

/** A known attribute must appear once and hold at most one value, or two readers could see two different requests. */
function withoutRepeats(attributes: Attribute[]): Attribute[] {
  for (const { oid, name } of CR_ATTRIBUTES.entries) {
    if (attributes.filter((attribute) => attribute.oid === oid).length > 1) malformed(name, 'appears more than once');
  }
  return attributes;
}

/** An attribute from the DER of its SET of values. */
export function attributeFromDer(oid: string, set: Uint8Array, limits: Limits): Attribute {
  const name = attributeName(oid);
  const what = name ?? `attribute ${oid}`;
  const readOne = <N extends AttributeName>(known: N, values: DerReader): Attribute =>
    typedAttribute(known, TABLE[known].codec.readDer(values, what, limits));
  const read = (reader: DerReader): Attribute => {
    if (name !== undefined) {
      return reader.within(what, (values) => (values.done ? { oid } : readOne(name, values)), Tag.set);
    }
    reader.list(what, (values) => values.element(what), Tag.set, 0);
    return { oid };
  };
  return { ...readDer(set, what, (reader) => reader.leniently(() => read(reader)), 'request-malformed'), der: set };
}

export function attributeDer(attribute: Attribute): Uint8Array {
  const write = <N extends AttributeName>(name: N | undefined): Uint8Array => {
    const value = name && attributeValue([attribute], name);
    if (!name || !value) notConvertible(`attribute ${attribute.oid}`, 'its code is not registered');
    return der.element(Tag.set, [TABLE[name].codec.writeDer(value)]);
  };
  return attribute.der ?? write(attributeName(attribute.oid));
}

export function readAttributes(reader: DerReader, tag: number, limits: Limits): Attribute[] {
  const what = 'attributes';
  const read = (fields: DerReader) => attributeFromDer(fields.oid(what), fields.element(what).bytes, limits);
  return withoutRepeats(reader.list(what, (list) => list.within(what, read), tag, 0));
}

export function writeAttribute(attribute: Attribute): Uint8Array {
  return der.sequence([writeRegisteredOid(attribute.oid), attributeDer(attribute)]);
}

function typedFromCbor<N extends AttributeName>(name: N, value: CborValue, context: ReadContext): Attribute {
  return typedAttribute(name, TABLE[name].codec.fromCbor(value, name, context));
}

function attributeFromCbor(type: CborValue, value: CborValue, context: ReadContext): Attribute {
  const oid = CR_ATTRIBUTES.fromCbor(type, 'attributeType');
  if (!isInteger(type)) return attributeFromDer(oid, bytesOf(value, `attribute ${oid}`), context.limits);
  const name = attributeName(oid);
  if (name !== undefined) return typedFromCbor(name, value, context);
  return value === undefined ? malformed(`attribute ${type}`, 'is undefined') : { oid, unregistered: value };
}

export function attributesFromCbor(value: CborValue, context: ReadContext): Attribute[] {
  const attributes = groupsOf(value, 'attributes', 2, 0).map(([type, item]) => attributeFromCbor(type, item, context));
  const stringType = attributeValue(attributes, 'challengePassword')?.stringType ?? 'utf8String';
  if (context.native && stringType !== 'utf8String') {
    malformed('challengePassword', 'must be a UTF8String in a natively signed request');
  }
  return withoutRepeats(attributes);
}

/** The compact value. In type 3 it must lead back to exactly the attribute's DER. */
function compactValue<N extends AttributeName>(name: N, attribute: Attribute, context: WriteContext): CborValue {
  const typed = attributeValue([attribute], name);
  const write = (): CborValue => typed && TABLE[name].codec.toCbor(typed, name, context);
  if (context.native && attribute.der === undefined) return write();
  return unlessRefused(() => {
    const value = write();
    const restored = typedFromCbor(name, value, { ...context, limits: TRUSTED_LIMITS });
    return equalBytes(attributeDer(restored), attributeDer(attribute)) ? value : undefined;
  });
}

/** The compact form whenever it is exact (3.6), and the OID form otherwise. */
export function attributesToCbor(attributes: readonly Attribute[], context: WriteContext): CborValue[] {
  return attributes.flatMap((attribute) => {
    const { oid } = attribute;
    const name = attributeName(oid);
    const value = name === undefined ? attribute.unregistered : compactValue(name, attribute, context);
    if (value === undefined) return [encodeOid(oid), attributeDer(attribute)];
    return [CR_ATTRIBUTES.toCbor(oid, context.revision), value];
  });
}
