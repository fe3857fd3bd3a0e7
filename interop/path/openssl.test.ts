import { spawnSync } from 'node:child_process';
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { createTrustStore, PathError, parseCertificate, toC509, validatePath } from 'cose-c509';
import { afterAll, expect, test } from 'vitest';
import { randomHierarchy } from './random-hierarchy.js';

// Set HIERARCHIES for a longer run. The seeds after the first ones are known to show the rarer differences.
const FIRST = Array.from({ length: Number(process.env.HIERARCHIES ?? 300) }, (_, n) => n + 1);
const SEEDS = [...new Set([...FIRST, 391, 645, 794, 969])];

/** Where the verdicts may differ. `valid` is ours. Each must occur, so that none stays listed without cause. */
const DIFFERENCES = [
  {
    reason: 'OpenSSL commits to one issuer for each certificate, and misses a valid path through another',
    // Given that path alone, it must agree.
    applies: (hierarchy, { path }) =>
      path &&
      opensslVerdicts([{ ...hierarchy, anchors: [path.anchor], intermediates: path.certificates.slice(1) }])[0].valid,
  },
  {
    reason: "OpenSSL ignores an anchor's policies and policy constraints",
    applies: ({ shapes: [root] }, ours) =>
      ours.code === 'policy-constraint' && (root.policyConstraints || root.certificatePolicies),
  },
  {
    reason: "OpenSSL maps a policy out of a CA's anyPolicy although that is inhibited, against RFC 5280 6.1.3 (d) (2)",
    applies: ({ shapes }, ours) =>
      ours.code === 'policy-constraint' &&
      ours.actual.includes('2.5.29.32.0') &&
      shapes.at(-1 - ours.position).policyMappings,
  },
  {
    reason: 'OpenSSL accepts "inherit" from an issuer without the extension, against RFC 3779 2.3 and 3.3',
    applies: ({ shapes }, ours) => {
      const name = /^(\w+) in the issuer's certificate/.exec(ours.expected)?.[1];
      return name !== undefined && JSON.stringify(shapes.at(-1 - ours.position)[name]).includes('inherit');
    },
  },
  {
    reason: 'OpenSSL lets a wildcard through that covers an excluded name',
    applies: (_, ours) =>
      ours.code === 'name-constraint' && ours.actual.startsWith('*.') && /outside/.test(ours.expected),
  },
  {
    reason: 'OpenSSL checks a kind of RFC 3779 resource only if the end entity has it',
    applies: ({ shapes }, ours) =>
      ours.code === 'resource-constraint' &&
      ours.position > 0 &&
      !shapes.at(-1)[/^(IPv4|ipAddr)/.test(ours.expected) ? 'ipAddrBlocks' : 'autonomousSysIds'],
  },
];

const folder = mkdtempSync(join(tmpdir(), 'c509-paths-'));
afterAll(() => rmSync(folder, { recursive: true }));

function pemFile(name, label, items) {
  const lines = (bytes) =>
    Buffer.from(bytes)
      .toString('base64')
      .replace(/.{1,64}/g, '$&\n');
  const blocks = items.map((bytes) => `-----BEGIN ${label}-----\n${lines(bytes)}-----END ${label}-----\n`);
  writeFileSync(join(folder, name), blocks.join(''));
  return join(folder, name);
}

function flagsOf({ theme, policy }) {
  const flags = [
    theme === 'revocation' && '-crl_check_all',
    policy?.initial.flatMap((oid) => ['-policy', oid]),
    policy?.requireExplicit && '-explicit_policy',
    policy?.inhibitMapping && '-inhibit_map',
    policy?.inhibitAny && '-inhibit_any',
  ];
  return flags.filter(Boolean).flat();
}

/** One run for hierarchies with the same flags. They share no subject, so none can serve another. */
function opensslVerdicts(hierarchies) {
  const option = (flag, label, pick) => {
    const items = hierarchies.flatMap(pick).map((item) => item.bytes ?? item);
    return items.length > 0 ? [flag, pemFile(`all${flag}.pem`, label, items)] : [];
  };
  const leaves = hierarchies.map(({ leaf }, n) => pemFile(`leaf-${n}.pem`, 'CERTIFICATE', [leaf.bytes]));
  const options = [
    ...option('-trusted', 'CERTIFICATE', ({ anchors }) => anchors),
    ...option('-untrusted', 'CERTIFICATE', ({ intermediates }) => intermediates),
    ...option('-CRLfile', 'X509 CRL', ({ crls }) => crls),
    ...flagsOf(hierarchies[0]),
  ];
  const run = spawnSync('openssl', ['verify', ...options, ...leaves], { encoding: 'utf8' });
  if (run.error) throw run.error;
  const failures = run.stderr.matchAll(/^(error \d+ at [^\n]*).*?^error ([^\n]*): verification failed$/gms);
  const messages = new Map([...failures].map(([, message, file]) => [file, message]));
  return leaves.map((file) => {
    const valid = run.stdout.includes(`${file}: OK`);
    // Any other failure is one of the set-up, and no verdict.
    expect(messages.has(file), run.stderr).toBe(!valid);
    return { valid, message: messages.get(file) };
  });
}

async function ourVerdict({ theme, leaf, anchors, intermediates, crls, policy }, encode = (same) => same) {
  const read = ({ bytes }) => encode(parseCertificate(bytes));
  try {
    const path = await validatePath(read(leaf), {
      trust: createTrustStore({ anchors: anchors.map(read), crls }),
      intermediates: intermediates.map(read),
      revocation: theme === 'revocation' ? 'require' : 'if-available',
      policy,
    });
    return { valid: true, path };
  } catch (error) {
    if (!(error instanceof PathError)) throw error;
    const { code, position, expected, actual, message } = error;
    return { valid: false, code, position, expected, actual, message };
  }
}

test(`${SEEDS.length} seeded hierarchies agree with openssl verify, as X.509, re-encoded and natively signed`, async () => {
  const unexplained = [];
  const seen = new Map(DIFFERENCES.map(({ reason }) => [reason, 0]));
  const tally = {};
  const batches = new Map();
  for (const seed of SEEDS) {
    const hierarchy = { seed, ...(await randomHierarchy(seed, { format: 'x509' })) };
    const flags = flagsOf(hierarchy).join(' ');
    batches.set(flags, [...(batches.get(flags) ?? []), hierarchy]);
  }
  const judged = [...batches.values()].flatMap((batch) =>
    opensslVerdicts(batch).map((theirs, n) => ({ hierarchy: batch[n], theirs })),
  );
  expect(judged).toHaveLength(SEEDS.length);
  for (const { hierarchy, theirs } of judged) {
    const { seed } = hierarchy;
    const ours = await ourVerdict(hierarchy);
    expect((await ourVerdict(hierarchy, toC509)).valid, `seed ${seed} re-encoded`).toBe(ours.valid);
    expect((await ourVerdict(await randomHierarchy(seed, {}))).valid, `seed ${seed} native`).toBe(ours.valid);

    if (ours.valid === theirs.valid) {
      const outcome = `${hierarchy.theme} ${ours.valid ? 'valid' : 'invalid'}`;
      tally[outcome] = (tally[outcome] ?? 0) + 1;
      continue;
    }
    const known = DIFFERENCES.find(({ applies }) => applies(hierarchy, ours));
    if (known) seen.set(known.reason, seen.get(known.reason) + 1);
    else
      unexplained.push(`seed ${seed} (${hierarchy.theme}): ${ours.message ?? 'valid'} / ${theirs.message ?? 'valid'}`);
  }
  console.log({ agreed: tally, differed: Object.fromEntries(seen) });
  expect(unexplained).toEqual([]);
  expect([...seen].filter(([, count]) => count === 0)).toEqual([]);
  // Agreement means something only if each theme has both outcomes.
  expect(Object.values(tally).filter((count) => count >= 5)).toHaveLength(12);
});
