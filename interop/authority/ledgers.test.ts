import { spawn, spawnSync } from 'node:child_process';
import { randomInt, randomUUID } from 'node:crypto';
import { once } from 'node:events';
import { readdirSync, readFileSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import { fileURLToPath } from 'node:url';
import { afterAll, describe, expect, test } from 'vitest';
import { openPostgresLedger } from '../../src/entries/authority.js';
import { parseCrls } from '../../src/entries/index.js';
import { ask, authorityContract, ledgerContract, newAuthority } from '../../test/helpers/authority.js';
import { failure } from '../../test/helpers/errors.js';
import { MAIN } from '../cli/shell.js';
import { startPostgres } from '../support/postgres.js';

const WORKER = fileURLToPath(new URL('worker.js', import.meta.url));
const postgres = await startPostgres();
afterAll(() => postgres.stop());

describe('PostgreSQL', () => {
  ledgerContract(() => {
    const name = randomUUID();
    return () => openPostgresLedger(postgres.url, { name, create: true });
  });
  authorityContract(() => ({ ledger: postgres.url }));

  test('a crash of a server that is set not to flush loses nothing, and calls fail while it is down', async () => {
    const { ca, open } = await newAuthority({ ledger: `${postgres.url}?options=-c%20synchronous_commit%3Doff` });
    const { certificate } = await ask(ca, { subject: 'CN=lamp' });
    await ca.revoke({ certificate });
    await postgres.crash(async () => {
      await expect(ask(ca, { subject: 'CN=other' })).rejects.toThrow(failure('store-unavailable'));
      const error = await open({ ledger: postgres.url.replace('@', ':hunter2@') }).catch((thrown) => thrown);
      expect([error.code, error.message.includes('hunter2')]).toEqual(['store-unavailable', false]);
    });
    expect(await ca.list()).toMatchObject([{ status: 'revoked' }]);
    await expect(open({ ledger: postgres.url.replace(/postgres$/, 'template1') })).rejects.toThrow(
      /not in this database/,
    );
  });

  test('a stricter default isolation changes nothing', async () => {
    const { ca, open } = await newAuthority({
      ledger: `${postgres.url}?options=-c%20default_transaction_isolation%3Dserializable`,
    });
    const crls = await Promise.all([ca, await open(), await open(), await open()].map((handle) => handle.crl()));
    expect(crls.map((crl) => parseCrls(crl)[0].number).sort()).toEqual([1n, 2n, 3n, 4n]);
  });
});

test.each([
  ['files', undefined],
  ['PostgreSQL', postgres.url],
])('twelve processes that are killed at any point lose nothing in %s, and repeat no number', async (_, ledger) => {
  const { ca, directory } = await newAuthority({ ledger });
  const told = { issued: [], revoked: [], crl: [] };
  const live = async () => {
    const child = spawn(process.execPath, [WORKER, directory], {
      stdio: ['ignore', 'pipe', 'inherit'],
      timeout: 120_000,
    });
    let lines = randomInt(3, 12);
    createInterface(child.stdout).on('line', (line) => {
      const [kind, number] = line.split(' ');
      told[kind].push(BigInt(number));
      if (--lines === 0) setTimeout(() => child.kill('SIGKILL'), randomInt(15));
    });
    expect(await once(child, 'close')).toEqual([null, 'SIGKILL']);
  };
  await Promise.all(Array.from({ length: 12 }, () => live().then(live)));

  const serials = (await ca.list()).map(({ certificate }) => certificate.serialNumber);
  const [crl] = parseCrls(await ca.crl());
  expect(told.crl.length).toBeGreaterThanOrEqual(24);
  expect(serials).toEqual(expect.arrayContaining(told.issued));
  expect([...crl.entries()].map(({ serialNumber }) => serialNumber)).toEqual(expect.arrayContaining(told.revoked));
  for (const numbers of [serials, told.issued, told.crl]) expect(new Set(numbers).size).toBe(numbers.length);
  expect(told.crl.filter((number) => number >= crl.number)).toEqual([]);
  if (!ledger) expect(readdirSync(join(directory, 'ledger')).filter((name) => name.endsWith('.lock'))).toEqual([]);
});

test('a write that finds no room gives no certificate, and changes nothing', async () => {
  const { ca, directory } = await newAuthority();
  const journal = join(directory, 'ledger', 'journal');
  const issue = [
    process.execPath,
    MAIN,
    'ca',
    'issue',
    directory,
    '--key',
    join(directory, 'ca.key'),
    '--subject',
    'CN=lamp',
  ];
  const before = readFileSync(journal);
  // The kernel cuts the write short and fails the next, as on a full disk.
  const limited = spawnSync('prlimit', [`--fsize=${statSync(journal).size + 100}`, ...issue], { encoding: 'utf8' });
  expect(limited).toMatchObject({ status: 1, stdout: '', stderr: expect.stringContaining('[store-unavailable]') });
  expect(readFileSync(journal)).toEqual(before);
  expect(spawnSync(issue[0], issue.slice(1)).status).toBe(0);
  expect(await ca.list()).toHaveLength(1);
});
