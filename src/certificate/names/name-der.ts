import { type DerReader, decodeString, der, readDer, stringTypeOf, Tag } from '../../der/index.js';
import { writeRegisteredOid } from '../registries/registry.js';
import type { Name, NameAttribute, RelativeDistinguishedName } from './name.js';

export function readAttributeValue(reader: DerReader, type: string, what: string): NameAttribute {
  const { tag, bytes, content } = reader.element(what);
  const stringType = stringTypeOf(tag);
  const value = stringType && decodeString(stringType, content);
  return stringType && value !== undefined ? { type, value, stringType } : { type, value: bytes };
}

/** An attribute from its value's whole DER. */
export function attributeFromDer(type: string, bytes: Uint8Array, what: string): NameAttribute {
  return readDer(bytes, what, (reader) => readAttributeValue(reader, type, what));
}

export function writeAttributeValue(attribute: NameAttribute): Uint8Array {
  return attribute.stringType === undefined ? attribute.value : der.string(attribute.stringType, attribute.value);
}

export function readRdn(reader: DerReader, what: string, tag: number = Tag.set): RelativeDistinguishedName {
  return reader.list(what, (set) => set.within(what, (pair) => readAttributeValue(pair, pair.oid(what), what)), tag);
}

/** The order is kept as read, even where an issuer did not sort the SET, so that a name is copied exactly. */
export function writeRdn(rdn: RelativeDistinguishedName, tag: number = Tag.set): Uint8Array {
  const pairs = rdn.map((attribute) =>
    der.sequence([writeRegisteredOid(attribute.type), writeAttributeValue(attribute)]),
  );
  return der.element(tag, pairs);
}

export function readName(reader: DerReader, what: string): Name {
  return reader.list(what, (rdns) => readRdn(rdns, what), Tag.sequence, 0);
}

export function writeName(name: Name): Uint8Array {
  return der.sequence(name.map((rdn) => writeRdn(rdn)));
}
