import { randomBytes } from 'node:crypto';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { createClient } from '@redis/client';
import { createKnownCertificates, createSign1, issueCertificate, verifySign1 } from 'cose-c509';
import { createRedisKnownCertificates } from 'cose-c509/stores';
import { startRedis } from '../support/redis.js';
import { createFixtures, PAYLOAD } from './fixtures.js';
import { median, race, report, row } from './measure.js';

const fixtures = await createFixtures();
const { device, trust } = fixtures;
const byChain = await createSign1(PAYLOAD, { identity: device });
const byThumbprint = await createSign1(PAYLOAD, { identity: { ...device, send: 'thumbprint' } });

export async function thumbprint() {
  const known = createKnownCertificates();
  await verifySign1(byChain, { trust, known });
  const label = "Verify by a remembered thumbprint, over a known signer's chain";
  await race(
    label,
    () => verifySign1(byThumbprint, { trust, known }),
    { 'the chain, without known': () => verifySign1(byChain, { trust }) },
    () => ({ label, atMost: 1.1 }),
  );
}

const SIZES = [1000, 100_000];
const SIGNERS = 200;
const ROUNDS = 20;

/** Times by the clock, since Redis's work is not in this process. Each size has a server of its own. */
export async function redis() {
  const directory = mkdtempSync(join(tmpdir(), 'known-'));
  const stores = [];
  try {
    for (const size of SIZES) {
      const server = await startRedis(directory);
      const store = { size, server, client: createClient({ url: server.url }), times: [] };
      stores.push(store);
      store.known = createRedisKnownCertificates(await store.client.connect(), { timeout: 60_000 });
    }
    const messages = [];
    const add = async (index) => {
      const subject = `CN=${randomBytes(8).toString('hex')}`;
      const certificate = await issueCertificate({ profile: 'device', subject, key: device.key, issuer: fixtures.ca });
      const chain = [certificate, ...device.chain.slice(1)];
      if (index < SIGNERS)
        messages.push(await createSign1(PAYLOAD, { identity: { key: device.key, chain, send: 'thumbprint' } }));
      for (const { size, known } of stores) if (index < size) await known.remember(chain);
    };
    for (let at = 0; at < SIZES.at(-1); at += 100)
      await Promise.all(Array.from({ length: 100 }, (_, i) => add(at + i)));

    for (let round = 0; round < ROUNDS; round++) {
      for (const message of messages) {
        for (const { known, times } of round % 2 ? stores.toReversed() : stores) {
          const start = performance.now();
          await verifySign1(message, { trust, known });
          times.push(1000 * (performance.now() - start));
        }
      }
    }
    console.log('\nVerify by a thumbprint on Redis');
    for (const { size, times, client } of stores) {
      const [, memory] = /used_memory_human:(\S+)/.exec(await client.info('memory'));
      report(`among ${size} chains`, median(times), 'us', ` in ${memory} of Redis`);
    }
    const [few, many] = stores.map(({ times }) => median(times));
    row('A thumbprint on Redis among 100,000 chains, over 1,000', many / few, { atMost: 1.2 });
  } finally {
    for (const { client, server } of stores) {
      if (client.isOpen) client.destroy();
      await server.kill();
    }
    rmSync(directory, { recursive: true });
  }
}
