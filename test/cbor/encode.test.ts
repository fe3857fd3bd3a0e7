import { Encoder } from 'cbor-x/index-no-eval';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { decodeScalars, decodeSequence, encodeCbor, encodeSequence } from '../../src/cbor/index.js';

const independent = new Encoder({
  useRecords: false,
  mapsAsObjects: false,
  tagUint8Array: false,
  variableMapSize: true,
});

// cbor-x writes the shortest form for a number within 32 bits, and for a bigint beyond.
const edges = [0n, 24n, 2n ** 8n, 2n ** 16n, 2n ** 32n, 2n ** 53n, 2n ** 64n - 3n].flatMap((edge) => [edge, -edge]);
const integers = fc
  .tuple(fc.constantFrom(...edges), fc.bigInt(-2n, 2n))
  .map(([edge, step]) => edge + step)
  .map((value) => (value >= -(2 ** 32) && value < 2 ** 32 ? Number(value) : value));
const scalars = fc.oneof(
  fc.string({ maxLength: 80, size: 'max' }),
  fc.string({ unit: 'binary' }),
  fc.uint8Array({ maxLength: 300, size: 'max' }),
  fc.constantFrom(true, false, null),
  fc.nat(),
);
const { item } = fc.letrec((tie) => ({
  item: fc.oneof(
    { maxDepth: 3 },
    scalars,
    integers,
    fc.array(tie('item'), { maxLength: 26 }),
    fc.array(tie('item')).map((values) => new Map(values.entries())),
  ),
}));

test('values are written as cbor-x writes them', () => {
  const agrees = (value) => expect(encodeCbor(value)).toEqual(new Uint8Array(independent.encode(value)));
  fc.assert(
    fc.property(item, (value) => void agrees(value)),
    { seed: 1, numRuns: 300 },
  );
});

test('a flat record is read as by the general decoder, and nothing is made of other items', () => {
  const property = fc.property(fc.array(scalars), (values) => {
    const bytes = encodeSequence(values);
    expect(decodeScalars(bytes)).toEqual(decodeSequence(bytes));
  });
  fc.assert(property, { seed: 1 });
  expect(decodeScalars(encodeSequence([[20], -1, 2n ** 60n, 7]))).toEqual([undefined, undefined, undefined, 7]);
  expect(() => decodeScalars(Uint8Array.of(1, 0x82, 1))).toThrow(/CBOR/);
});
