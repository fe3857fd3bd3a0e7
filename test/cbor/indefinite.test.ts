import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { decodeCbor, encodeCbor, scanCbor } from '../../src/cbor/index.js';
import { resolveLimits } from '../../src/support/limits.js';
import { hex, hexOf } from '../helpers/bytes.js';
import { failure } from '../helpers/errors.js';
import { streamed } from '../helpers/indefinite.js';

const loose = { form: 'well-formed' };

describe('indefinite lengths', () => {
  // RFC 8949 Appendix A.
  test.each([
    ['5f42010243030405ff', hex('0102030405')],
    ['7f657374726561646d696e67ff', 'streaming'],
    ['9fff', []],
    ['9f018202039f0405ffff', [1, [2, 3], [4, 5]]],
    ['83019f0203ff820405', [1, [2, 3], [4, 5]]],
    ['bf61610161629f0203ffff', new Map(Object.entries({ a: 1, b: [2, 3] }))],
    ['826161bf61626163ff', ['a', new Map([['b', 'c']])]],
  ])('%s is read by the well-formed form alone', (encoded, value) => {
    expect(decodeCbor(hex(encoded), loose)).toEqual(value);
    for (const form of ['deterministic', 'shortest']) {
      expect(() => scanCbor(hex(encoded), { form })).toThrow(failure('cbor-malformed', /indefinite/));
    }
  });

  test.each([
    ['5f4100', /unexpected end/],
    ['9f0102', /unexpected end/],
    ['9f9f9fffff', /unexpected end/],
    ['5f00ff', /chunk/],
    ['5f6100ff', /chunk/],
    ['5f5f4100ffff', /chunk/],
    ['7f61c361a9ff', /UTF-8/],
    ['bf00ff', /break code/],
    ['9f81ff', /break code/],
    ['9fc1ff', /break code/],
    ['9fffff', /stray/],
    ['bf01000100ff', /duplicate/],
    ['a2 62616200 7f6161606162ff00', /duplicate/],
    ['a2 5fff00 4000', /duplicate/],
    [`a2 590190${'00'.repeat(400)}00 5f${`58c8${'00'.repeat(200)}`.repeat(2)}ff00`, /duplicate/],
  ])('case %# is refused: $1', (encoded, cause) => {
    expect(() => scanCbor(hex(encoded), loose)).toThrow(failure('cbor-malformed', cause));
  });

  test('an item has its count, and its span as received', () => {
    const item = scanCbor(hex('9f 5f4101420203ff bf0102ff ff'), loose);
    expect([item, ...item.children()].map(({ argument, bytes }) => [argument, hexOf(bytes)])).toEqual([
      [2, '9f5f4101420203ffbf0102ffff'],
      [3, '5f4101420203ff'],
      [1, 'bf0102ff'],
    ]);
  });

  test('depth and items are limited, and empty chunks count', () => {
    expect(() => scanCbor(hex('9f'.repeat(5000)), loose)).toThrow(failure('limit-exceeded', /cborDepth/));
    const options = { ...loose, limits: resolveLimits({ cborItems: 3 }) };
    expect(decodeCbor(hex('5f4040ff'), options)).toEqual(hex(''));
    for (const encoded of ['5f404040ff', '9f000000ff', 'bf00000100ff']) {
      expect(() => scanCbor(hex(encoded), options)).toThrow(failure('limit-exceeded', /cborItems/));
    }
  });

  test('a value is the same whichever of its lengths are left open', () => {
    const { value } = fc.letrec((tie) => ({
      value: fc.oneof(
        { maxDepth: 3 },
        fc.integer(),
        fc.string({ unit: 'grapheme' }),
        fc.uint8Array(),
        fc.array(tie('value'), { maxLength: 4 }),
        fc.dictionary(fc.string(), tie('value'), { maxKeys: 4 }).map((object) => new Map(Object.entries(object))),
      ),
    }));
    fc.assert(
      fc.property(value, fc.infiniteStream(fc.boolean()), (original, choices) => {
        const definite = encodeCbor(original);
        const open = streamed(definite, () => choices.next().value);
        expect(hexOf(encodeCbor(decodeCbor(open, loose)))).toBe(hexOf(definite));
      }),
      { seed: 1, numRuns: 300 },
    );
  });
});
