import type { CborValue } from '../../cbor/index.js';
import { constructed, type DerReader, der, primitive, Tag } from '../../der/index.js';
import { concatBytes } from '../../support/bytes.js';
import { groupsOf, listOf, nullable, tupleOf } from '../cbor-shapes.js';
import { malformed } from '../failures.js';
import {
  type GeneralName,
  readGeneralName,
  readGeneralNames,
  writeGeneralName,
  writeGeneralNames,
} from '../names/general-name.js';
import { generalNamesFromCbor, generalNamesToCbor } from '../names/general-name-c509.js';
import { attributeFromCbor, attributeToCbor } from '../names/name-c509.js';
import { readAttributeValue, writeAttributeValue } from '../names/name-der.js';
import { writeRegisteredOid } from '../registries/registry.js';
import type { C509Context } from '../revision.js';
import { type Codec, ifPresent } from './codec.js';
import type { ExtensionValues, GeneralSubtree } from './values.js';

// The extensions that hold or constrain names.

export const altName: Codec<readonly GeneralName[]> = {
  readDer: (reader, what) => readGeneralNames(reader, what),
  writeDer: (names) => writeGeneralNames(names),
  fromCbor: (value, what, context) =>
    typeof value === 'string' ? [{ type: 'dNSName', value }] : generalNamesFromCbor(value, what, context),
  toCbor: (names, what, context) =>
    names.length === 1 && names[0]?.type === 'dNSName' ? names[0].value : generalNamesToCbor(names, what, context),
};

export const subjectDirectoryAttributes: Codec<ExtensionValues['subjectDirectoryAttributes']> = {
  readDer: (reader, what) =>
    reader.list(what, (attributes) =>
      attributes.within(what, (fields) => {
        const type = fields.oid(what);
        return fields.list(what, (values) => readAttributeValue(values, type, what), Tag.set);
      }),
    ),
  writeDer: (attributes) =>
    der.sequence(
      attributes.map((values) =>
        der.sequence([
          ifPresent(values[0]?.type, writeRegisteredOid),
          der.element(Tag.set, values.map(writeAttributeValue)),
        ]),
      ),
    ),
  fromCbor: (value, what, context) =>
    groupsOf(value, what, 2).map(([type, values]) =>
      listOf(values, what).map((item) => attributeFromCbor(type, item, what, context)),
    ),
  toCbor: (attributes, _, context) =>
    attributes.flatMap((values) => {
      let pairs = values.map((attribute) => attributeToCbor(attribute, context));
      // One integer names one string type, so values of mixed types go as DER.
      if (pairs.some(([type]) => type !== pairs[0]?.[0])) {
        pairs = values.map((one) => attributeToCbor({ type: one.type, value: writeAttributeValue(one) }, context));
      }
      return [pairs[0]?.[0], pairs.map(([, item]) => item)];
    }),
};

function readSubtree(reader: DerReader, what: string): GeneralSubtree {
  return reader.within(what, (fields) => ({
    base: readGeneralName(fields, what),
    minimum: fields.optional(primitive(0), (tag) => fields.uint(what, tag)),
    maximum: fields.optional(primitive(1), (tag) => fields.uint(what, tag)),
  }));
}

function writeSubtree({ base, minimum, maximum }: GeneralSubtree): Uint8Array {
  return der.sequence([
    writeGeneralName(base),
    ifPresent(minimum, (distance) => der.integer(distance, primitive(0))),
    ifPresent(maximum, (distance) => der.integer(distance, primitive(1))),
  ]);
}

/** C509 gives an address block's mask as a number of bits. */
function withPrefixLength(block: Uint8Array): Uint8Array {
  const half = block.length >> 1;
  const bits = block.subarray(half).reduce((sum, octet) => sum + Math.clz32(~(octet << 24)), 0);
  return concatBytes([block.subarray(0, half), Uint8Array.of(bits)]);
}

function withMask(block: Uint8Array, what: string): Uint8Array {
  const address = block.subarray(0, -1);
  const bits = block.at(-1) ?? 0;
  if ((address.length !== 4 && address.length !== 16) || bits > 8 * address.length) {
    malformed(what, 'has an iPAddress that is not an address and a prefix length');
  }
  return concatBytes([address, address.map((_, i) => 0xff00 >> Math.max(0, Math.min(8, bits - 8 * i)))]);
}

function mapAddress(name: GeneralName, change: (block: Uint8Array) => Uint8Array): GeneralName {
  return name.type === 'iPAddress' ? { type: name.type, value: change(name.value) } : name;
}

function subtreesFromCbor(value: CborValue, what: string, context: C509Context): GeneralSubtree[] {
  return generalNamesFromCbor(value, what, context).map((name) => ({
    base: mapAddress(name, (block) => withMask(block, what)),
    minimum: undefined,
    maximum: undefined,
  }));
}

export const nameConstraints: Codec<ExtensionValues['nameConstraints']> = {
  readDer: (reader, what) =>
    reader.within(what, (fields) => {
      const read = (tag: number): GeneralSubtree[] => fields.list(what, (list) => readSubtree(list, what), tag);
      return { permitted: fields.optional(constructed(0), read), excluded: fields.optional(constructed(1), read) };
    }),
  writeDer: ({ permitted, excluded }) =>
    der.sequence([permitted, excluded].map((list, n) => list && der.sequence(list.map(writeSubtree), constructed(n)))),
  fromCbor(value, what, context) {
    const [permitted, excluded] = tupleOf(value, what, 2).map((list) =>
      nullable(list, what, () => subtreesFromCbor(list, what, context)),
    );
    return { permitted, excluded };
  },
  toCbor: ({ permitted, excluded }, what, context) =>
    [permitted, excluded].map((list) => {
      const names = list?.map(({ base }) => mapAddress(base, withPrefixLength));
      return names === undefined ? null : generalNamesToCbor(names, what, context);
    }),
};
