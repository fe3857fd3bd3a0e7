import { type CborValue, isArray, isInteger, narrowInteger } from '../../cbor/index.js';
import { type BitString, type DerReader, decodeBitString, der, Tag } from '../../der/index.js';
import { concatBytes, fromBigInt, isBytes, toBigInt } from '../../support/bytes.js';
import { unlessRefused } from '../../support/errors.js';
import { bytesOf, groupsOf, listOf, nullable, tupleOf, uintOf } from '../cbor-shapes.js';
import { malformed, notConvertible } from '../failures.js';
import { REVISIONS } from '../revision.js';
import { readInheritOr } from './as-identifiers.js';
import type { Codec } from './codec.js';
import type { IpAddressFamily, IpAddressOrRange } from './values.js';

// IPAddrBlocks (RFC 3779 2.2.3).

function readFamily(fields: DerReader, what: string): IpAddressFamily {
  const family = fields.octetString(what);
  if (family.length !== 2 && family.length !== 3) fields.fail(what, 'has an addressFamily that is not 2 or 3 octets');
  const addresses = readInheritOr(fields, what, (list) =>
    list.peek() === Tag.bitString
      ? { prefix: list.bitString(what) }
      : list.within(what, (range) => ({ min: range.bitString(what), max: range.bitString(what) })),
  );
  return { afi: Number(toBigInt(family.subarray(0, 2))), safi: family[2], addresses };
}

const endsOf = (block: IpAddressOrRange): BitString[] => ('prefix' in block ? [block.prefix] : [block.min, block.max]);
const isLong = ({ bytes }: BitString): boolean => bytes.length >= 8;
const writeAddress = ({ bytes, unusedBits }: BitString): Uint8Array => der.bitString(bytes, unusedBits);

function writeFamily({ afi, safi, addresses }: IpAddressFamily): Uint8Array {
  if (afi !== (afi & 0xffff) || (safi !== undefined && safi !== (safi & 0xff))) {
    throw new TypeError('afi must be an integer of 16 bits, and safi one of 8');
  }
  const writeBlock = (block: IpAddressOrRange): Uint8Array =>
    'prefix' in block ? writeAddress(block.prefix) : der.sequence(endsOf(block).map(writeAddress));
  return der.sequence([
    der.octetString(Uint8Array.of(afi >> 8, afi, ...(safi === undefined ? [] : [safi]))),
    addresses === 'inherit' ? der.nullValue() : der.sequence(addresses.map(writeBlock)),
  ]);
}

function addressOf(content: Uint8Array, what: string): BitString {
  return decodeBitString(content) ?? malformed(what, 'has an address with wrong unused bits');
}

interface AddressForm {
  fromCbor(items: readonly CborValue[], what: string): IpAddressOrRange[];
  toCbor(blocks: readonly IpAddressOrRange[], what: string): CborValue;
}

/**
 * From draft-18 on. An address is its BIT STRING content. If all of a family's fit 8 octets, each is read as an
 * integer, with one added to the first octet to keep its length, and given as the difference from the one before.
 */
const differences: AddressForm = {
  fromCbor(items, what) {
    let previous = 0n;
    // Held to exactly: the array head is not signed, and a mixture is how draft-17's pairs would look with one added.
    const asBytes = items.flat().some((item) => isBytes(item) && item.length > 8);
    const next = (item: CborValue): BitString => {
      if (asBytes) return addressOf(bytesOf(item, what), what);
      if (!isInteger(item)) malformed(what, 'has a short address that is not an integer');
      previous += BigInt(item);
      if (previous <= 0n || previous >= 2n ** 64n) malformed(what, 'has an address out of range');
      const content = fromBigInt(previous).map((octet, i) => (i === 0 ? octet - 1 : octet));
      return addressOf(content, what);
    };
    return items.map((item) => {
      if (!isArray(item)) return { prefix: next(item) };
      const [min, max] = tupleOf(item, what, 2);
      return { min: next(min), max: next(max) };
    });
  },
  toCbor(blocks) {
    const asBytes = blocks.flatMap(endsOf).some(isLong);
    let previous = 0n;
    const next = ({ bytes, unusedBits }: BitString): CborValue => {
      if (asBytes) return concatBytes([Uint8Array.of(unusedBits), bytes]);
      const difference = (BigInt(unusedBits + 1) << BigInt(8 * bytes.length)) + toBigInt(bytes) - previous;
      previous += difference;
      return narrowInteger(difference);
    };
    return blocks.map((block) => ('prefix' in block ? next(block.prefix) : endsOf(block).map(next)));
  },
};

/** A range's end without the trailing `fill` bits that RFC 3779 2.1.2 leaves out. */
function trimmed(address: Uint8Array, fill: 0x00 | 0xff): BitString {
  const bytes = address.slice(0, address.findLastIndex((octet) => octet !== fill) + 1);
  const last = bytes.at(-1);
  if (last === undefined) return { bytes, unusedBits: 0 };
  const differing = last ^ fill;
  const unusedBits = 31 - Math.clz32(differing & -differing);
  bytes[bytes.length - 1] = last & (0xff << unusedBits);
  return { bytes, unusedBits };
}

/** Draft-17, whose prose and CDDL disagree. The CDDL's shape is read, and never written. */
const pairs: AddressForm = {
  fromCbor(items, what) {
    // The array head is not signed. Without this check, cutting it off could change a certificate's addresses.
    if (
      unlessRefused(() => differences.fromCbor(items, what))
        ?.flatMap(endsOf)
        .some(isLong)
    ) {
      malformed(what, 'has address ranges that mean something else in draft-21');
    }
    return items.map((item) => {
      const [first, second] = tupleOf(item, what, 2);
      const address = bytesOf(second, what);
      if (isBytes(first)) return { min: trimmed(first, 0x00), max: trimmed(address, 0xff) };
      return { prefix: addressOf(concatBytes([Uint8Array.of(Math.min(uintOf(first, what), 8)), address]), what) };
    });
  },
  toCbor: (_, what) => notConvertible(what, 'draft-17 does not settle the form of addresses'),
};

const FORMS = { pairs, differences };

export const ipAddrBlocks: Codec<readonly IpAddressFamily[]> = {
  readDer: (reader, what) => reader.list(what, (list) => list.within(what, (fields) => readFamily(fields, what))),
  writeDer: (families) => der.sequence(families.map(writeFamily)),
  fromCbor: (value, what, { revision }) =>
    groupsOf(value, what, 3).map(([afi, safi, choice]) => {
      const family = { afi: uintOf(afi, what), safi: nullable(safi, what, uintOf) };
      if (family.afi > 0xffff || (family.safi ?? 0) > 0xff) malformed(what, 'has an address family out of range');
      const form = FORMS[REVISIONS[revision].ipAddresses];
      return { ...family, addresses: choice === null ? 'inherit' : form.fromCbor(listOf(choice, what), what) };
    }),
  toCbor: (families, what, { revision }) =>
    families.flatMap(({ afi, safi, addresses }) => [
      afi,
      safi ?? null,
      addresses === 'inherit' ? null : FORMS[REVISIONS[revision].ipAddresses].toCbor(addresses, what),
    ]),
};
