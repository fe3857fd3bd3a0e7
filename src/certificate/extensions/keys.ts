import { isArray } from '../../cbor/index.js';
import { constructed, der, primitive, Tag } from '../../der/index.js';
import { bytesOf, intOf, oneOrMore, oneOrMoreOf, serialNumberOf, serialNumberToCbor, tupleOf } from '../cbor-shapes.js';
import { malformed, notConvertible } from '../failures.js';
import { readGeneralNames, writeGeneralNames } from '../names/general-name.js';
import { generalNamesFromCbor, generalNamesToCbor } from '../names/general-name-c509.js';
import { KEY_PURPOSES } from '../registries/identifiers.js';
import { writeRegisteredOid } from '../registries/registry.js';
import { bitsOfNames, type Codec, ifPresent, namedBitsFromCbor, namesOfBits } from './codec.js';
import { type ExtensionValues, KEY_USAGES } from './values.js';

// The extensions that identify a key and say what it is for.

export const subjectKeyIdentifier: Codec<Uint8Array> = {
  readDer: (reader, what) => reader.octetString(what),
  writeDer: (value) => der.octetString(value),
  fromCbor: bytesOf,
  toCbor: (value) => value,
};

export const authorityKeyIdentifier: Codec<ExtensionValues['authorityKeyIdentifier']> = {
  readDer: (reader, what) =>
    reader.within(what, (fields) => ({
      keyIdentifier: fields.optional(primitive(0), (tag) => fields.octetString(what, tag)),
      issuer: fields.optional(constructed(1), (tag) => readGeneralNames(fields, what, tag)),
      serialNumber: fields.optional(primitive(2), (tag) => fields.integer(what, tag)),
    })),
  writeDer: ({ keyIdentifier, issuer, serialNumber }) =>
    der.sequence([
      keyIdentifier && der.octetString(keyIdentifier, primitive(0)),
      issuer && writeGeneralNames(issuer, constructed(1)),
      ifPresent(serialNumber, (serial) => der.integer(serial, primitive(2))),
    ]),
  fromCbor(value, what, context) {
    if (!isArray(value)) return { keyIdentifier: bytesOf(value, what), issuer: undefined, serialNumber: undefined };
    const [keyIdentifier, issuer, serialNumber] = tupleOf(value, what, 3);
    return {
      keyIdentifier: bytesOf(keyIdentifier, what),
      issuer: generalNamesFromCbor(issuer, what, context),
      serialNumber: serialNumberOf(serialNumber, what),
    };
  },
  toCbor({ keyIdentifier, issuer, serialNumber }, what, context) {
    if (keyIdentifier === undefined) notConvertible(what, 'it has no keyIdentifier');
    if (issuer === undefined || serialNumber === undefined) return keyIdentifier;
    return [keyIdentifier, generalNamesToCbor(issuer, what, context), serialNumberToCbor(serialNumber, what)];
  },
};

export const keyUsage: Codec<ExtensionValues['keyUsage']> = {
  readDer: (reader, what) => namesOfBits(KEY_USAGES, reader.namedBits(what)),
  writeDer: (value) => der.namedBits(bitsOfNames(KEY_USAGES, value)),
  fromCbor: (value, what) => namedBitsFromCbor(KEY_USAGES, value, what),
  toCbor: (value) => bitsOfNames(KEY_USAGES, value),
};

export const extKeyUsage: Codec<ExtensionValues['extKeyUsage']> = {
  readDer: (reader, what) => reader.list(what, (purposes) => purposes.oid(what)),
  writeDer: (value) => der.sequence(value.map(writeRegisteredOid)),
  fromCbor: (value, what) => oneOrMoreOf(value, what).map((purpose) => KEY_PURPOSES.fromCbor(purpose, what)),
  toCbor: (value, _, { revision }) => oneOrMore(value.map((purpose) => KEY_PURPOSES.toCbor(purpose, revision))),
};

const NOT_A_CA = -2;
const NO_PATH_LENGTH = -1;

export const basicConstraints: Codec<ExtensionValues['basicConstraints']> = {
  // DER forbids writing out cA FALSE, but many issuers do.
  readDer: (reader, what) =>
    reader.within(what, (fields) => ({
      ca: fields.optional(Tag.boolean, () => fields.boolean(what)) ?? false,
      pathLength: fields.optional(Tag.integer, () => fields.uint(what)),
    })),
  writeDer: ({ ca, pathLength }) =>
    der.sequence([ca ? der.boolean(true) : undefined, ifPresent(pathLength, der.integer)]),
  fromCbor(value, what) {
    const code = intOf(value, what);
    if (code < NOT_A_CA) malformed(what, `must be at least ${NOT_A_CA}`);
    return { ca: code !== NOT_A_CA, pathLength: code >= 0 ? code : undefined };
  },
  toCbor: ({ ca, pathLength }) => (ca ? (pathLength ?? NO_PATH_LENGTH) : NOT_A_CA),
};
