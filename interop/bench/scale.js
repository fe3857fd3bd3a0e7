import { spawnSync } from 'node:child_process';
import { fileURLToPath } from 'node:url';
import { createSign1, createTrustStore, issueCertificate, verifySign1 } from 'cose-c509';
import { createFixtures, PAYLOAD } from './fixtures.js';
import { compare, median, report, verdict } from './measure.js';

export async function certificates() {
  const { ca, device, anchors } = await createFixtures();
  const known = [];
  for (let i = 0; i < 100_000; i++) {
    known.push(await issueCertificate({ profile: 'device', subject: `CN=sensor ${i}`, key: device.key, issuer: ca }));
  }
  // The same 500 signers take turns in both stores, so that only the number of known certificates differs.
  const sign = (certificate) =>
    createSign1(PAYLOAD, { identity: { key: device.key, chain: [certificate], send: 'thumbprint' } });
  const messages = await Promise.all(known.slice(0, 500).map(sign));
  const verifyAmong = (count) => {
    const trust = createTrustStore({ anchors, certificates: [...ca.chain, ...known.slice(0, count)] });
    let next = 0;
    return () => verifySign1(messages[next++ % messages.length], { trust });
  };
  await compare('verifySign1 by c5t among 100,000 known certificates', verifyAmong(100_000), [
    ['among 1,000', verifyAmong(1000), { atMost: 1.2 }],
  ]);
}

export async function detached() {
  const { device, trust } = await createFixtures();
  const payload = new Uint8Array(100e6).fill(1);
  const before = process.memoryUsage.rss();
  // The peak only rises, so after a collection the second call shows only if it needs more than the first.
  const copies = () => (process.resourceUsage().maxRSS * 1024 - before) / payload.length;
  console.log('\nA detached payload of 100 MB: growth of peak memory');
  const message = await createSign1(payload, { identity: device, detached: true });
  report('createSign1', copies(), 'x', verdict(copies() < 1.1, 'one copy'));
  while (process.memoryUsage.rss() - before > payload.length / 2) {
    globalThis.gc();
    await new Promise((resolve) => setTimeout(resolve, 50));
  }
  await verifySign1(message, { trust, payload });
  report('and verifySign1', copies(), 'x', verdict(copies() < 1.1, 'one copy'));
}

export function startup() {
  // NODE_EXTRA_CA_CERTS, for one, makes every start so slow that the ratio would say nothing.
  const env = Object.fromEntries(Object.entries(process.env).filter(([name]) => !name.startsWith('NODE_')));
  const elapsed = (args) => {
    const start = performance.now();
    if (spawnSync(process.execPath, args, { env }).status !== 0) throw new Error(`node ${args.join(' ')} failed`);
    return performance.now() - start;
  };
  const command = fileURLToPath(new URL('../../dist/cli/main.js', import.meta.url));
  const rounds = Array.from({ length: 41 }, () => [elapsed([command, '--help']), elapsed(['-e', '0'])]);
  const ratio = median(rounds.map(([ours, bare]) => ours / bare));
  console.log('\nStart-up, by the wall clock');
  report('c509 --help', median(rounds.map(([ours]) => ours)), 'ms');
  report(
    'node -e 0',
    median(rounds.map(([, bare]) => bare)),
    'ms',
    ` ours takes ${ratio.toFixed(2)} x ${verdict(ratio <= 1.5, '1.5 x')}`,
  );
}
