import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { withGrace } from '../../src/support/time.js';
import { day, makeChain, makeCrl } from '../helpers/hierarchy.js';
import { validate, verdictOf } from './support.js';

const chain = await makeChain({ leaf: { from: 10, to: 20 } });
const { root, ca, leaf } = chain;
const at = (time, options = {}, path = chain) => verdictOf(validate(path, { time, ...options }));

test('a function is asked on each call, and may give a bound', async () => {
  const readings = [day(9), day(15), day(21), { atLeast: day(9) }];
  const time = () => readings.shift();
  expect([await at(time), await at(time), await at(time), await at(time)]).toEqual([
    'certificate-not-yet-valid at 0',
    'valid',
    'certificate-expired at 0',
    'valid',
  ]);
});

test.each([
  [() => Date.now(), 'What time gives must be a valid Date'],
  [() => undefined, 'What time gives must be a valid Date'],
  [async () => day(15), 'What time gives must be a valid Date'],
  [{}, 'time must be a valid Date'],
  [null, 'time must be a valid Date'],
  [{ atLeast: 0 }, 'time.atLeast must be a valid Date'],
  [{ atLeast: undefined }, 'time.atLeast must be a valid Date'],
  [{ atLeast: day(0), atMost: day(1) }, 'time has no member atMost, only atLeast'],
])('%s is no time', async (time, message) => {
  await expect(validate(chain, { time })).rejects.toThrow(new TypeError(message));
});

describe('without a clock', () => {
  test('a path passes exactly if there is a later moment at which it does', async () => {
    const period = fc.tuple(fc.nat(6), fc.nat(3)).map(([from, days]) => ({ from, to: from + days }));
    const property = fc.asyncProperty(period, period, fc.nat(9), async (forCa, forLeaf, bound) => {
      const path = await makeChain({ cas: [forCa], leaf: forLeaf });
      const verdicts = [];
      for (let later = bound; later < 10; later++) verdicts.push(await at(day(later), {}, path));
      expect((await at({ atLeast: day(bound) }, {}, path)) === 'valid').toBe(verdicts.includes('valid'));
    });
    await fc.assert(property, { seed: 1, numRuns: 30 });
  });

  const bound = { atLeast: day(0) };
  const status = async (...crls) =>
    at(bound, { revocation: 'require', crls: await Promise.all([makeCrl(root, [], { to: 99 }), ...crls]) });

  test('a revocation counts whatever its date', async () => {
    const crls = [await makeCrl(ca, [{ ...leaf, on: 18 }], { from: 19, to: 20 })];
    expect(await at(day(15), { crls })).toBe('valid');
    expect(await at(bound, { crls })).toBe('certificate-revoked at 0');
  });

  test('a CRL vouches if it may be current while the certificate is', async () => {
    expect(await status(makeCrl(ca, [], { from: 15, to: 16 }))).toBe('valid');
    expect(await status(makeCrl(ca, [], { from: 1, to: 9 }))).toBe('revocation-unknown at 0');
    expect(await status(makeCrl(ca, [], { from: 21, to: 22 }))).toBe('revocation-unknown at 0');
  });

  test('a hold is not ended by a CRL that has dropped the expired certificate', async () => {
    const hold = makeCrl(ca, [{ ...leaf, reason: 'certificateHold' }], { from: 11, to: 12 });
    expect(await status(hold, makeCrl(ca, [], { number: 2, from: 13, to: 14 }))).toBe('valid');
    expect(await status(hold, makeCrl(ca, [], { number: 2, from: 21, to: 22 }))).toBe('certificate-revoked at 0');
  });
});

test('a grace is for the end entity alone, and ends', async () => {
  const graced = (days) => withGrace(day(days), 5 * 86_400_000);
  expect([await at(graced(9)), await at(graced(25)), await at(graced(25.001))]).toEqual([
    'certificate-not-yet-valid at 0',
    'valid',
    'certificate-expired at 0',
  ]);
  expect(await at(graced(21), {}, await makeChain({ cas: [{ to: 20 }] }))).toBe('certificate-expired at 1');
});
