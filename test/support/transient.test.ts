import { expect, test } from 'vitest';
import { transientBytes, withoutNeighbours } from '../../src/support/transient.js';

const LENGTHS = Array.from({ length: 250 }, (_, n) => (n * 97) % 2500);

test('transient bytes start as zeros and never overlap, across many slabs', () => {
  const parts = LENGTHS.map((length, n) => {
    const bytes = transientBytes(length);
    expect([bytes.length, bytes.some(Boolean)]).toEqual([length, false]);
    return bytes.fill(n + 1);
  });
  expect(parts.filter((bytes, n) => bytes.some((byte) => byte !== n + 1))).toEqual([]);
});

test('without their neighbours they fill their buffer', () => {
  const sizes = LENGTHS.map((length) => withoutNeighbours(transientBytes(length)).buffer.byteLength);
  expect(sizes).toEqual(LENGTHS);
});
