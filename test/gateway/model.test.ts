import { afterAll, expect, it } from 'vitest';
import { gateway, identityOf, newTrust, pki } from '../helpers/gateway.js';
import { simulateNetwork } from '../helpers/network.js';
import { seededRandom } from '../helpers/relay.js';
import { runFleet } from './model.js';

const SEEDS = Array.from({ length: Number(process.env.SEEDS ?? 8) }, (_, index) => index + 1);
const devices = await Promise.all([0, 1, 2].map(async (n) => identityOf(await pki.issue({ subject: `CN=d${n}` }))));

const shares = [];

// Programs in which nearly everything failed would keep to the model too.
afterAll(() => expect(shares.reduce((sum, share) => sum + share, 0)).toBeGreaterThanOrEqual(shares.length / 2));

it.each(SEEDS)('a fleet keeps to the model through loss, copies, restarts and replays, with seed %i', async (seed) => {
  const random = seededRandom(seed);
  const program = [seed, ...Array.from({ length: 100 }, () => Math.floor(256 * random()))];
  const parties = { gateway, devices, trust: newTrust() };
  const { requests, answered } = await runFleet(simulateNetwork({ seed }), parties, program);
  expect(requests).toBeGreaterThan(8);
  shares.push(answered / requests);
});
