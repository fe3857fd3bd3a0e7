import { afterAll, expect, test } from 'vitest';
import { hexOf } from '../helpers/bytes.js';
import { scaled } from '../helpers/runs.js';
import { startFuzzer } from './engine/fuzzer.js';

// The short run. It is seeded, so it fails the same way each time; `npm run fuzz` is the long one.

/** An input of `fleet` takes several handshakes. */
const runsOf = (name) => scaled(name === 'fleet' ? 40 : 600);
const fuzzer = await startFuzzer();
afterAll(() => fuzzer.stop());

test('there is a target for each parser', () => expect(fuzzer.names).toHaveLength(35));

test.each(fuzzer.names)('%s gives a result or a CoseC509Error', async (name) => {
  const runs = runsOf(name);
  const { findings, accepted, seeds, corpus } = await fuzzer.run(name, { runs, seed: 1 });
  expect(findings.map(({ input, error }) => `${error}\nInput: ${hexOf(input)}`)).toEqual([]);
  // A target whose seeds have gone stale, or whose counters are dead, would find nothing either.
  expect(accepted).toBeGreaterThan(runs / 50);
  expect(accepted).toBeLessThan(runs);
  expect(corpus.length).toBeGreaterThan(seeds + scaled(10));
});
