import { createSign1, createTrustStore, verifySign1 } from 'cose-c509';
import { createFixtures, handshake, PAYLOAD } from './fixtures.js';

// The part of the benchmark that runs in a browser.

/** A browser's clock is coarse, so a round is long enough for that not to matter. */
async function timePerCall(job, milliseconds) {
  const start = performance.now();
  let calls = 0;
  for (; performance.now() - start < milliseconds; calls++) await job();
  return (1000 * (performance.now() - start)) / calls;
}

async function bareVerify() {
  const [algorithm, data] = [{ name: 'ECDSA', namedCurve: 'P-256', hash: 'SHA-256' }, new Uint8Array(400)];
  const { privateKey, publicKey } = await crypto.subtle.generateKey(algorithm, false, ['sign', 'verify']);
  const signature = await crypto.subtle.sign(algorithm, privateKey, data);
  return () => crypto.subtle.verify(algorithm, publicKey, signature, data);
}

/** The microseconds of each job, by round. */
export async function measure() {
  const fixtures = await createFixtures();
  const { device, anchors, trust } = fixtures;
  const message = await createSign1(PAYLOAD, { identity: device });
  const jobs = {
    known: () => verifySign1(message, { trust }),
    bare: await bareVerify(),
    fresh: () => verifySign1(message, { trust: createTrustStore({ anchors }) }),
    edhoc: () => handshake(fixtures),
  };
  await timePerCall(jobs.known, 2500);
  const rounds = [];
  for (let round = 0; round < 21; round++) {
    const times = {};
    for (const [name, job] of Object.entries(jobs)) times[name] = await timePerCall(job, 60);
    rounds.push(times);
  }
  return rounds;
}
