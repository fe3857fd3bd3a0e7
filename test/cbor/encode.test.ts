import { Encoder } from 'cbor-x/index-no-eval';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { decodeCbor, encodeCbor } from '../../src/cbor/index.js';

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

test('what cbor-x writes is read back', () => {
  const property = fc.property(item, (value) => {
    const bytes = new Uint8Array(independent.encode(value));
    expect(encodeCbor(decodeCbor(bytes))).toEqual(bytes);
  });
  fc.assert(property, { seed: 1 });
});

test('floats of each width are read as cbor-x reads them', () => {
  const agrees = (bytes) => Object.is(decodeCbor(bytes, { form: 'well-formed' }).float, independent.decode(bytes));
  const halves = Array.from({ length: 2 ** 16 }, (_, bits) => Uint8Array.of(0xf9, bits >> 8, bits));
  expect(halves.filter((bytes) => !agrees(bytes))).toEqual([]);
  const property = fc.property(fc.uint8Array({ minLength: 8, maxLength: 8 }), (bits) =>
    [Uint8Array.of(0xfa, ...bits.subarray(4)), Uint8Array.of(0xfb, ...bits)].every(agrees),
  );
  fc.assert(property, { seed: 1 });
});
