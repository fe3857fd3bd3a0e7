import { setTimeout as sleep } from 'node:timers/promises';
import { setFlagsFromString } from 'node:v8';
import { runInNewContext } from 'node:vm';
import { expect, it } from 'vitest';
import { addPrefix, initiate } from '../../src/entries/edhoc.js';
import { device, newTrust, startDevice, startGateway, startProbe } from '../helpers/gateway.js';
import { message, option } from '../helpers/oscore.js';

setFlagsFromString('--expose-gc');
const collect = runInNewContext('gc');

async function memory() {
  collect();
  await sleep(20); // Buffers are freed a little later.
  collect();
  const { heapUsed, external } = process.memoryUsage();
  return heapUsed + external;
}

// `npm run bench -- abandoned` does this with 100,000 handshakes and the default limits.
it('holds no more memory after more abandoned handshakes, and still serves a client', async () => {
  const limits = { halfOpenHandshakes: 20, duplicateCacheBytes: 20_000 };
  const target = await startGateway({ limits, onEvent: undefined });
  const probe = await startProbe(target);
  const { message1 } = await initiate({ identity: device, trust: newTrust() });
  const request = message(2, [option(11, '.well-known'), option(11, 'edhoc')], addPrefix(message1));
  const memoryAfter = async (count) => {
    for (let i = 0; i < count; i++) if ((await probe(request)).code !== 0x44) throw new Error('no message_2');
    return memory();
  };
  const before = await memoryAfter(400);
  // One that was kept would hold several kB. Code that V8 is still compiling accounts for some hundred bytes.
  expect(((await memoryAfter(800)) - before) / 800).toBeLessThan(1200);
  expect(target.server.halfOpenHandshakes).toBe(20);
  expect((await startDevice().request(target.uri)).ok).toBe(true);
}, 180_000);
