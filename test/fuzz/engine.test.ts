import { expect, test } from 'vitest';
import { CoseC509Error } from '../../src/support/errors.js';
import { hex, hexOf } from '../helpers/bytes.js';
import { read } from '../project/sources.js';
import { instrument } from './engine/instrument.js';
import { fuzz } from './engine/loop.js';
import { nodesOf, replace } from './engine/structure.js';

/** Evaluates a function with counters, under the prelude's definitions but without its clock. */
function counted(source) {
  let next = 0;
  const allocate = (count) => {
    next += count;
    return next - count;
  };
  const code = instrument(`(${source})`, allocate, new Set());
  return new Function('Date', 'CoseC509Error', `${read('test/fuzz/engine/prelude.js')}; return ${code}`)(
    {},
    CoseC509Error,
  );
}

const options = { runs: 60_000, seed: 1, words: ['1.2.3'], saved: [], announce() {} };

test('counters lead the fuzzer to a fault that four exact bytes guard', async () => {
  const run = counted(`(input) => {
    if (input[0] === 0x17 && input[1] === 0x5c && input[2] === 0xd0 && input[3] === 0x2e) return input.missing.length;
    throw new CoseC509Error('cbor-malformed', 'refused');
  }`);
  const { findings } = await fuzz({ seeds: [hex('ffffffffffff')], run }, options);
  expect(findings.map(({ input, error }) => [hexOf(input).slice(0, 8), error.split(':')[0]])).toEqual([
    ['175cd02e', 'TypeError'],
  ]);
});

test('counted code computes what it did before', () => {
  const run = counted(`(n) => {
    let sum = 0;
    for (let i = 0; i < n; i++) if (i % 2) sum += i > 2 ? 10 : 1; else sum += (i || undefined) ?? 100;
    switch (n) { case 4: case 5: sum *= 2; break; default: }
    try { throw sum; } catch (thrown) { return (() => ({ thrown }))(); }
  }`);
  expect([run(3), run(4)]).toEqual([{ thrown: 103 }, { thrown: 226 }]);
});

test.each([
  ['DER', '3006 0404 3002 0500', '020101', 0, '300704053003020101'],
  ['CBOR', '82 01 42 81 00', '0203', 1, '820143820203'],
])('a change deep in %s leaves the lengths around it right', (_, input, replacement, added, expected) => {
  expect(hexOf(replace(hex(input), nodesOf(hex(input)).at(-1), hex(replacement), added))).toBe(expected);
});
