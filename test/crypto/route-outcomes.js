import { createPublicKey, verify, verifyOrWait } from '../../src/crypto/index.js';

// This also runs in a browser.

const ROUTES = {
  synchronous: verify,
  chosen: verifyOrWait,
  'off the thread': (key, scheme, data, signature, options) =>
    verifyOrWait(key, scheme, data, signature, { ...options, offThread: true }),
};

async function outcomeBy(route, { name, key, scheme, data, signature }) {
  try {
    return [
      name,
      await route(createPublicKey(key.algorithm, key.bytes), scheme, data, signature, { encoding: 'fixed' }),
    ];
  } catch (error) {
    return [name, error.code ?? String(error)];
  }
}

/** For each route, the verdict or error code of each case. The cases of a route start together. */
export async function routeOutcomes(cases) {
  const outcomes = {};
  for (const [name, route] of Object.entries(ROUTES)) {
    outcomes[name] = Object.fromEntries(await Promise.all(cases.map((one) => outcomeBy(route, one))));
  }
  return outcomes;
}

export function expectedOutcomes(cases) {
  const expected = Object.fromEntries(cases.map(({ name, expected }) => [name, expected]));
  return Object.fromEntries(Object.keys(ROUTES).map((route) => [route, expected]));
}
