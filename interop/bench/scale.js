import { spawnSync } from 'node:child_process';
import { mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { createSign1, createTrustStore, issueCertificate, verifySign1 } from 'cose-c509';
import { createFixtures, PAYLOAD } from './fixtures.js';
import { median, race, report, row, verdict } from './measure.js';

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
  await race(
    'verifySign1 by c5t among 100,000 known certificates',
    verifyAmong(100_000),
    { 'among 1,000': verifyAmong(1000) },
    (name) => ({ label: `Verify by c5t among 100,000 known certificates, over the same ${name}`, atMost: 1.2 }),
  );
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

export async function startup() {
  const { device, anchors } = await createFixtures();
  const folder = mkdtempSync(join(tmpdir(), 'c509-bench-'));
  const file = (name, content) => {
    writeFileSync(join(folder, name), content);
    return join(folder, name);
  };
  const root = new URL('../../', import.meta.url);
  const command = fileURLToPath(new URL(JSON.parse(readFileSync(new URL('package.json', root))).bin.c509, root));
  const message = file('message.cose', await createSign1(PAYLOAD, { identity: device }));
  const runs = {
    'c509 verify': [command, 'verify', message, '--trust', file('root.c509', anchors[0].bytes)],
    'c509 --help': [command, '--help'],
    'an empty script': [file('empty.js', '')],
  };
  // NODE_EXTRA_CA_CERTS, for one, makes every start so slow that the ratio would say nothing.
  const env = Object.fromEntries(Object.entries(process.env).filter(([name]) => !name.startsWith('NODE_')));
  const elapsed = (args) => {
    const start = performance.now();
    if (spawnSync(process.execPath, args, { env }).status !== 0) throw new Error(`node ${args.join(' ')} failed`);
    return performance.now() - start;
  };
  try {
    const rounds = Array.from({ length: 21 }, () => Object.values(runs).map(elapsed));
    const typical = (pick) => median(rounds.map(pick));
    console.log('\nStart-up, by the wall clock');
    for (const [index, name] of Object.keys(runs).entries())
      report(
        name,
        typical((times) => times[index]),
        'ms',
      );
    row(
      '`c509 verify`, over an empty Node script',
      typical(([verify, , empty]) => verify / empty),
      { atMost: 2.5 },
    );
    row(
      '`c509 --help`, over an empty Node script',
      typical(([, help, empty]) => help / empty),
      { atMost: 1.5 },
    );
  } finally {
    rmSync(folder, { recursive: true });
  }
}
