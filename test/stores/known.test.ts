import { mkdirSync, mkdtempSync, readdirSync, readFileSync, rmSync, statSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { afterAll, describe, expect, onTestFinished, test, vi } from 'vitest';
import { createKnownCertificates, parseCertificate } from '../../src/entries/index.js';
import { openKnownCertificates } from '../../src/entries/stores.js';
import { failure } from '../helpers/errors.js';
import { knownContract, referenceTo } from '../helpers/known-contract.js';
import { alice, bob } from '../helpers/parties.js';

const scratch = mkdtempSync(join(tmpdir(), 'known-'));
afterAll(() => rmSync(scratch, { recursive: true }));
const newDirectory = () => mkdtempSync(join(scratch, 'd'));
const filesIn = (directory) =>
  readdirSync(join(directory, 'known-v1')).map((name) => join(directory, 'known-v1', name));
const count = async (known, party) => (await known.find(referenceTo(party))).length;

describe('in memory', () => knownContract(createKnownCertificates));

describe('in files', () => {
  knownContract((options) => openKnownCertificates(newDirectory(), options));

  test('two openers share a directory, and a repeat writes nothing', async () => {
    const directory = newDirectory();
    const both = await Promise.all([openKnownCertificates(directory), openKnownCertificates(directory)]);
    await Promise.all(both.map((known) => known.remember(alice.chain)));
    const [file, ...others] = filesIn(directory);
    const { ino } = statSync(file);
    await both[1].remember(alice.chain);
    expect([others, statSync(file).ino]).toEqual([[], ino]);
    await both[0].remember(bob.chain);
    expect(await count(both[1], bob)).toBe(1);
    rmSync(file);
    expect(await count(both[1], alice)).toBe(0);
  });

  test('a damaged file is unknown until its chain comes again', async () => {
    const directory = newDirectory();
    await (await openKnownCertificates(directory)).remember(alice.chain);
    writeFileSync(filesIn(directory)[0], 'damaged');
    const known = await openKnownCertificates(directory);
    expect(await count(known, alice)).toBe(0);
    await known.remember(alice.chain);
    expect(await count(await openKnownCertificates(directory), alice)).toBe(1);
  });

  test('what is pushed out leaves the disk', async () => {
    const directory = newDirectory();
    const known = await openKnownCertificates(directory, { limits: { knownChains: 1 } });
    for (const { chain } of [alice, bob]) await known.remember(chain);
    await known.close();
    expect(filesIn(directory)).toHaveLength(1);
  });

  test('a directory that is gone is unavailable, and the operator is warned once', async () => {
    const warning = vi.spyOn(process, 'emitWarning').mockImplementation(() => {});
    onTestFinished(() => warning.mockRestore());
    const directory = newDirectory();
    const known = await openKnownCertificates(directory);
    rmSync(directory, { recursive: true });
    await expect(count(known, alice)).rejects.toThrow(failure('store-unavailable'));
    for (const { chain } of [alice, bob])
      await expect(known.remember(chain)).rejects.toThrow(failure('store-unavailable'));
    expect(warning).toHaveBeenCalledOnce();
  });

  test('a directory of version 1 opens', async () => {
    const { name, file, certificate } = JSON.parse(
      readFileSync(new URL('known-version-1.json', import.meta.url), 'utf8'),
    );
    const directory = newDirectory();
    mkdirSync(join(directory, 'known-v1'));
    writeFileSync(join(directory, 'known-v1', name), file, 'base64');
    const chain = [parseCertificate(Buffer.from(certificate, 'base64'))];
    const [[found]] = await (await openKnownCertificates(directory)).find(referenceTo({ chain }));
    expect(found.subject).toBe('CN=version 1');
  });
});
