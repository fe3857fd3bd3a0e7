import { spawn } from 'node:child_process';
import { createHash } from 'node:crypto';
import { once } from 'node:events';
import fs from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { afterEach, describe, expect, it } from 'vitest';
import { addContext, createContext, loadContext } from '../../src/entries/oscore.js';
import { openFileStore } from '../../src/entries/stores.js';
import { failure } from '../helpers/errors.js';
import { get, option, optionValue, parameterPair } from '../helpers/oscore.js';
import { expectVersion1, fakeClock, owned, record, storeContract } from '../helpers/store-contract.js';
import version1 from './version-1.json' with { type: 'json' };

const directories = [];
const stores = [];

function scratch() {
  directories.push(fs.mkdtempSync(join(tmpdir(), 'store-')));
  return directories.at(-1);
}

async function open(directory, options) {
  const store = await openFileStore(directory, options);
  stores.push(store);
  return store;
}

const contextFiles = (directory) => fs.readdirSync(directory).filter((name) => name.endsWith('.context'));

/** What a crash at this moment would leave on the disk. */
function afterCrash(directory) {
  const copy = scratch();
  fs.cpSync(directory, copy, { recursive: true, filter: (path) => !path.endsWith('.lock') });
  return copy;
}

/** A closed store with one record, and that record's file. */
async function closedStore() {
  const directory = scratch();
  const store = await open(directory);
  await store.add(record('a'));
  await store.close();
  return { directory, file: join(directory, contextFiles(directory)[0]) };
}

afterEach(async () => {
  await Promise.allSettled(stores.splice(0).map((store) => store.close()));
  for (const directory of directories.splice(0)) fs.rmSync(directory, { recursive: true, force: true });
});

describe('the file store', () => {
  storeContract((options) => open(scratch(), options), fakeClock());

  it('keeps its files from other users', async () => {
    const directory = join(scratch(), 'new', 'store');
    const store = await open(directory);
    await store.add(record('a'));
    const modes = () => fs.readdirSync(directory).map((name) => fs.statSync(join(directory, name)).mode & 0o777);
    expect(modes()).toEqual([0o600, 0o600]);
    await store.close();
    expect(modes()).toEqual([0o600, 0o600]);
    expect(fs.statSync(directory).mode & 0o777).toBe(0o700);
  });

  it('does not let a record arrive after its deletion, or two under one key', async () => {
    const directory = scratch();
    const store = await open(directory);
    const calls = [store.add(record('a')), store.add(record('a', 'two')), store.delete(record('a'))];
    expect(await Promise.all(calls)).toEqual([true, false, undefined]);
    expect([await store.get('a'), contextFiles(directory)]).toEqual([undefined, []]);
  });

  it('removes the file of a deleted or evicted record', async () => {
    const directory = scratch();
    const store = await open(directory, { limits: { contexts: 2 } });
    for (const key of 'abc') await store.add(record(key));
    await store.delete(record('b'));
    await store.close();
    expect(contextFiles(directory)).toHaveLength(1);
  });
});

describe('after a restart', () => {
  it('opens the files of version 1', async () => {
    const directory = scratch();
    for (const [name, text] of Object.entries(version1.files)) fs.writeFileSync(join(directory, name), text, 'base64');
    await expectVersion1(await open(directory), { createContext, loadContext });
  });

  it('knows who owns each record', async () => {
    const directory = scratch();
    const first = await open(directory);
    for (const each of [owned('quiet', 0), owned('loop', 1), owned('loop', 2)]) await first.add(each);
    const store = await open(afterCrash(directory), { limits: { contexts: 3 } });
    const evicted = [];
    store.onEvicted(({ owner }) => evicted.push(owner));
    for (const key of ['loop 1', 'loop 2']) await store.get(key);
    await store.add(owned('new', 3));
    expect([evicted, (await store.get('quiet 0')).owner]).toEqual([['loop'], 'quiet']);
  });

  it('takes an Echo value from any copy of the context, but not from before the last crash', async () => {
    const directory = scratch();
    const parameters = parameterPair();
    const client = createContext({ ...parameters.client, state: 'new' });
    await addContext(await open(directory), 'device', parameters.server);
    const deliver = async (store, { message }) => (await loadContext(store, 'device')).unprotectRequest(message);

    const second = await open(afterCrash(directory));
    const sent = client.protectRequest(get());
    const { options } = sent.unprotectResponse((await deliver(second, sent).catch((error) => error)).response);
    // Replays in between do not use the value up.
    for (let i = 0; i < 100; i++) await expect(deliver(second, sent)).rejects.toThrow(/window was lost/);
    const proof = client.protectRequest(get(...options));
    expect((await deliver(second, proof)).message).toEqual(get(...options));
    await expect(deliver(await open(afterCrash(directories.at(-1))), proof)).rejects.toThrow(/window was lost/);
  });

  it('has the exact window if the store was closed, but only once', async () => {
    const directory = scratch();
    const first = await open(directory);
    await first.add(record('a'));
    await first.accept(record('a'), 5, false);
    await first.close();
    const second = await open(directory);
    expect(await second.accept(record('a'), 5, false)).toBe('replay');
    expect(await second.accept(record('a'), 4, false)).toBe('accepted');
    const third = await open(afterCrash(directory));
    expect(await third.accept(record('a'), 4, false)).toBe('unknown');
    await third.close();
    expect(await (await open(directories.at(-1))).accept(record('a'), 4, false)).toBe('unknown');
  });

  it('goes on above every number given, wherever the crash falls', async () => {
    const directory = scratch();
    const store = await open(directory);
    await store.add(record('a'));
    for (let i = 0; i <= 520; i++) {
      const number = await store.nextSequenceNumber(record('a'));
      if (![0, 255, 256, 257, 512, 513, 514].includes(i)) continue;
      const recovered = await open(afterCrash(directory));
      const next = await recovered.nextSequenceNumber(record('a'));
      expect(next).toBeGreaterThan(number);
      const again = await open(afterCrash(directories.at(-1)));
      expect(await again.nextSequenceNumber(record('a'))).toBeGreaterThan(next);
    }
  });

  it('accepts no old request, and resumes once the client has answered Echo', async () => {
    const directory = scratch();
    const parameters = parameterPair();
    const client = createContext({ ...parameters.client, state: 'new' });
    const old = client.protectRequest(get());
    await (await addContext(await open(directory), 'device', parameters.server)).unprotectRequest(old.message);

    const server = await loadContext(await open(afterCrash(directory)), 'device');
    const replayed = await server.unprotectRequest(old.message).catch((error) => error);
    expect(replayed).toEqual(failure('oscore-replay', /window was lost/));
    expect(optionValue(replayed.response, 9).length).toBeGreaterThan(1); // Its own Partial IV.
    const sent = client.protectRequest(get());
    const challenge = sent.unprotectResponse((await server.unprotectRequest(sent.message).catch((e) => e)).response);
    const proof = client.protectRequest(get(option(252, optionValue(challenge, 252))));
    await server.unprotectRequest(proof.message);
    for (const { message } of [old, sent, proof]) {
      await expect(server.unprotectRequest(message)).rejects.toThrow(failure('oscore-replay', /seen before/));
    }
    expect((await server.unprotectRequest(client.protectRequest(get()).message)).message).toEqual(get());
  });

  it('clears away its own half-written files, and no others', async () => {
    const { directory, file } = await closedStore();
    for (const path of [`${file}.tmp`, join(directory, 'notes.tmp')]) fs.writeFileSync(path, 'half');
    expect((await (await open(directory)).get('a')).instance).toBe('one');
    expect(fs.readdirSync(directory).filter((name) => name.endsWith('.tmp'))).toEqual(['notes.tmp']);
  });
});

describe('a damaged store', () => {
  it('is refused for a changed or shortened file, and opens once that is mended', async () => {
    const { directory, file } = await closedStore();
    const good = fs.readFileSync(file);
    const flipped = [0, 20, good.length - 34, good.length - 1].map((at) => good.map((b, i) => (i === at ? b ^ 1 : b)));
    for (const bytes of [...flipped, good.subarray(0, -1), good.subarray(0, 0)]) {
      fs.writeFileSync(file, bytes);
      await expect(open(directory)).rejects.toThrow(failure('store-corrupt', /\.context/));
    }
    fs.writeFileSync(file, good);
    expect(await (await open(directory)).accept(record('a'), 0, false)).toBe('accepted');
  });

  it('is refused for a later version', async () => {
    const { directory, file } = await closedStore();
    const body = fs.readFileSync(file).subarray(0, -32);
    body[16] = 2;
    fs.writeFileSync(file, Buffer.concat([body, createHash('sha256').update(body).digest()]));
    await expect(open(directory)).rejects.toThrow(failure('store-corrupt', /version 1/));
  });

  it('is refused for a copy of a file under another name', async () => {
    const { directory, file } = await closedStore();
    fs.copyFileSync(file, join(directory, `${'0'.repeat(64)}.context`));
    await expect(open(directory)).rejects.toThrow(failure('store-corrupt', /another name/));
  });

  it('gives out no number, and keeps no record, that it could not write', async () => {
    const { directory } = await closedStore();
    const store = await open(directory);
    fs.rmSync(directory, { recursive: true });
    await expect(store.nextSequenceNumber(record('a'))).rejects.toThrow(failure('store-unavailable'));
    await expect(store.nextSequenceNumber(record('a'))).rejects.toThrow(failure('store-unavailable'));
    await expect(store.add(record('b'))).rejects.toThrow(failure('store-unavailable'));
    expect(await store.get('b')).toBeUndefined();
  });

  it('names a path that is no directory', async () => {
    const { file } = await closedStore();
    await expect(open(file)).rejects.toThrow(failure('store-unavailable', /\.context/));
    await expect(open(undefined)).rejects.toThrow(TypeError);
  });
});

describe('the lock', () => {
  it.each(['short', 'long'.repeat(40)])('admits one owner at a time under the name %s', async (name) => {
    const directory = join(scratch(), name);
    const first = await open(directory);
    await expect(open(directory)).rejects.toThrow(failure('store-locked'));
    await first.close();
    await open(directory);
  });

  it('admits at most one of many that start together', async () => {
    const directory = scratch();
    const results = await Promise.allSettled(Array.from({ length: 6 }, () => open(directory)));
    const refused = results.filter(({ status }) => status === 'rejected');
    expect(refused.length).toBeGreaterThanOrEqual(5);
    for (const { reason } of refused) expect(reason).toEqual(failure('store-locked'));
  });

  it('holds while another process lives, and ends when it is killed', async () => {
    const directory = scratch();
    const listen = "require('net').createServer().listen(process.argv[1], () => console.log('ready'))";
    const owner = spawn(process.execPath, ['-e', listen, join(directory, '0123456789ab.lock')]);
    try {
      await once(owner.stdout, 'data');
      await expect(open(directory)).rejects.toThrow(failure('store-locked'));
    } finally {
      owner.kill('SIGKILL');
    }
    await once(owner, 'exit');
    await open(directory);
    expect(fs.readdirSync(directory)).toHaveLength(1);
  });
});
