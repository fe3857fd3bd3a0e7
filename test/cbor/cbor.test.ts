import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import {
  decodeCbor,
  decodeSequence,
  diagnoseCbor,
  encodeCbor,
  encodeHead,
  encodeSequence,
  Major,
  scanCbor,
  scanSequence,
} from '../../src/cbor/index.js';
import { CoseC509Error } from '../../src/support/errors.js';
import { resolveLimits } from '../../src/support/limits.js';
import { hex, hexOf } from '../helpers/bytes.js';
import { failure } from '../helpers/errors.js';

const loose = { form: 'well-formed' };

describe('values', () => {
  test.each([
    [0, '00'],
    [23, '17'],
    [24, '1818'],
    [256, '190100'],
    [65536, '1a00010000'],
    [2 ** 32 - 1, '1affffffff'],
    [2 ** 32, '1b0000000100000000'],
    [2 ** 53 - 1, '1b001fffffffffffff'],
    [2n ** 53n, '1b0020000000000000'],
    [2n ** 64n - 1n, '1bffffffffffffffff'],
    [-1, '20'],
    [-(2 ** 32), '3affffffff'],
    [-(2 ** 32) - 1, '3b0000000100000000'],
    [-(2n ** 53n), '3b001fffffffffffff'],
    ['ü', '62c3bc'],
    [hex('0102'), '420102'],
    [[1, [2]], '82018102'],
    [[2 ** 32], '811b0000000100000000'],
    [null, 'f6'],
    [undefined, 'f7'],
    [true, 'f5'],
    [{ tag: 48, value: hex('01') }, 'd8304101'],
    [
      new Map([
        [1, 2],
        ['1', 3],
      ]),
      'a20102613103',
    ],
  ])('%o is %s', (value, encoded) => {
    expect(hexOf(encodeCbor(value))).toBe(encoded);
    expect(decodeCbor(hex(encoded))).toEqual(value);
  });

  test('a small bigint takes the shortest form', () => expect(hexOf(encodeCbor(1n))).toBe('01'));

  test('keys are sorted by their encoding', () => {
    expect(
      hexOf(
        encodeCbor(
          new Map([
            ['a', 0],
            [-1, 0],
            [100, 0],
            [10, 0],
          ]),
        ),
      ),
    ).toBe('a40a001864002000616100');
  });

  test('a Buffer is a plain byte string, and none is given back', () => {
    expect(hexOf(encodeCbor([Buffer.of(1), Uint8Array.of(1)]))).toBe('8241014101');
    expect(decodeCbor(Buffer.from('814101', 'hex'))[0].constructor).toBe(Uint8Array);
  });

  test.each([
    1.5,
    Number.NaN,
    2 ** 53,
    2n ** 64n,
    -(2n ** 64n),
    '\ud800',
    { float: 1 },
    {},
    new Date(),
    new Map([
      [1, 0],
      [1n, 0],
    ]),
  ])('refuses to write %o', (value) => expect(() => encodeCbor(value)).toThrow(TypeError));

  test('output has a buffer of its own', () => {
    encodeCbor('a secret');
    expect(encodeCbor(1).buffer.byteLength).toBe(1);
  });

  test('input is left as it was', () => {
    const input = hex('8101');
    decodeCbor(input);
    expect(Object.getOwnPropertyNames(input)).toEqual(['0', '1']);
  });

  test('a leading U+FEFF is kept in long text', () => {
    const text = `\ufeff${'x'.repeat(500)}`;
    expect(decodeCbor(encodeCbor([text]))).toEqual([text]);
  });

  test.each([0, 1, 2, 27, 28, 29, 51, 64, 105, 258, 259, 55799, 57342, 57343])('tag %i is not interpreted', (tag) => {
    const bytes = Uint8Array.of(0x81, ...encodeHead(Major.tag, tag), 0x41, 0x01);
    expect(decodeCbor(bytes)).toEqual([{ tag, value: hex('01') }]);
  });

  test('sequences may be empty, and give spans', () => {
    expect(decodeSequence(hex(''))).toEqual([]);
    expect(hexOf(encodeSequence(Array(30).fill(1)))).toBe('01'.repeat(30));
    expect(scanSequence(hex('01 820203 6161')).map(({ start, end }) => [start, end])).toEqual([
      [0, 1],
      [1, 4],
      [4, 6],
    ]);
  });

  test('diagnostic notation escapes what a terminal would obey', () => {
    expect(diagnoseCbor(hex('a1 01 82 41ff f93c00  64 1b e280ae  d830 f6'))).toBe(
      `{1: [h'ff', 1.0]}, "\\u001b\\u202e", 48(null)`,
    );
  });
});

describe('strictness', () => {
  test.each([
    ['ff', /break code/],
    ['1f', /reserved/],
    ['df00ff', /reserved/],
    ['1c', /reserved/],
    ['f814', /simple/],
    ['f0', /simple/],
    ['4201', /unexpected end/],
    ['5bffffffffffffffff', /unexpected end/],
    ['9bffffffffffffffff', /unexpected end/],
    ['', /unexpected end/],
    ['0000', /stray/],
    ['61ff', /UTF-8/],
    ['63eda080', /UTF-8/],
    ['a201000100', /duplicate/],
    ['a2410100410100', /duplicate/],
  ])('%s is refused in every form', (encoded, cause) => {
    for (const form of ['deterministic', 'shortest', 'well-formed']) {
      expect(() => scanCbor(hex(encoded), { form })).toThrow(failure('cbor-malformed', cause));
    }
  });

  test.each([
    ['1801', 1],
    ['1b0000000000000001', 1],
    ['580101', hex('01')],
    ['f93c00', { float: 1 }],
    ['3bffffffffffffffff', -(2n ** 64n)],
  ])('%s is only well-formed', (encoded, value) => {
    expect(() => scanCbor(hex(encoded), { form: 'shortest' })).toThrow(failure('cbor-malformed'));
    expect(decodeCbor(hex(encoded), loose)).toEqual(value);
  });

  test('order is demanded only by the deterministic form', () => {
    expect(() => scanCbor(hex('a202000100'))).toThrow(failure('cbor-malformed', /order/));
    expect([...decodeCbor(hex('a202000100'), { form: 'shortest' }).keys()]).toEqual([2, 1]);
  });

  test.each(['a2 0100 180100', 'a2 0100 1b000000000000000100', 'a2 616100 78016100'])(
    '%s repeats a key in another width',
    (encoded) => {
      expect(() => scanCbor(hex(encoded), loose)).toThrow(failure('cbor-malformed', /duplicate/));
    },
  );

  test('the key 1.0 is not the key 1', () => expect(decodeCbor(hex('a1f93c0000'), loose).has(1)).toBe(false));

  test('depth and size are limited', () => {
    expect(() => scanCbor(hex(`${'81'.repeat(5000)}00`))).toThrow(failure('limit-exceeded', /cborDepth/));
    expect(() => scanCbor(hex(`${'c1'.repeat(5000)}00`))).toThrow(failure('limit-exceeded', /cborDepth/));
    const limits = resolveLimits({ cborItems: 3 });
    expect(decodeCbor(hex('820000'), { limits })).toEqual([0, 0]);
    expect(() => scanCbor(hex('83000000'), { limits })).toThrow(failure('limit-exceeded', /cborItems/));
  });

  test('whatever the deterministic form accepts is written back byte for byte', () => {
    const original = encodeCbor([
      1,
      -300,
      2 ** 40,
      'tëxt',
      hex('0102'),
      new Map([
        [1, [null]],
        ['k', { tag: 48, value: true }],
      ]),
    ]);
    let accepted = 0;
    fc.assert(
      fc.property(
        fc.array(fc.tuple(fc.nat(original.length - 1), fc.nat(255)), { minLength: 1, maxLength: 2 }),
        (changes) => {
          const bytes = original.slice();
          for (const [at, byte] of changes) bytes[at] = byte;
          let value;
          try {
            value = decodeCbor(bytes);
          } catch (error) {
            return error instanceof CoseC509Error;
          }
          accepted++;
          return hexOf(encodeCbor(value)) === hexOf(bytes);
        },
      ),
      { seed: 1, numRuns: 10_000 },
    );
    expect(accepted).toBeGreaterThan(1000);
  });
});
