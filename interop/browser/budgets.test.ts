import { expect, test } from 'vitest';
import { BUDGETS, bundleAll } from './bundles.js';

const bundles = await bundleAll();
const holds = (name, pattern) =>
  Object.entries(bundles[name].inputs).some(([file, { bytesInOutput }]) => bytesInOutput > 0 && pattern.test(file));

test.each(Object.entries(BUDGETS))('the %s bundle keeps to its budget', (name, { bytes }) => {
  expect(bundles[name].minified).toBeLessThanOrEqual(bytes);
});

test.each([
  ['verify', /@noble\/ciphers/],
  ['verify', /crypto\/(?:private-key|formats\/pbes2)\.js/],
  ['verify', /weierstrass-keys\.js|@noble\/(?:curves\/ed25519|hashes\/hmac)\.js/],
  ['oscore', /@noble\/curves/],
  ['oscore', /@noble\/hashes\/.*sha3/],
])('the %s bundle leaves out %s', (name, pattern) => {
  expect([holds('all', pattern), holds(name, pattern)]).toEqual([true, false]);
});
