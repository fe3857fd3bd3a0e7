import fs from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { afterEach, beforeEach, describe, expect, it, onTestFinished, vi } from 'vitest';
import { addContext } from '../../src/entries/oscore.js';
import { Disk } from '../../src/stores/disk.js';
import { openFileStore } from '../../src/stores/file.js';
import { openKnownCertificates } from '../../src/stores/known/file.js';
import { gate } from '../helpers/coap.js';
import { failure } from '../helpers/errors.js';
import { referenceTo } from '../helpers/known-contract.js';
import { spyOnBuiltin } from '../helpers/modules.js';
import { parameterPair } from '../helpers/oscore.js';
import { overwrite } from '../helpers/ownership.js';
import { alice, bob } from '../helpers/parties.js';
import { record } from '../helpers/store-contract.js';

const disk = { flushed: [], open: 0, mostOpen: 0, fails: undefined };

async function step(name, path, work) {
  if (disk.fails?.(name, path)) throw new Error('ENOSPC: no space left on device');
  if (disk.stall?.steps.includes(name)) await disk.stall.wait(path);
  return work();
}

// Real files, which are counted, and whose flushes are noted instead of made.
spyOnBuiltin(fs.promises, 'rename', (rename) => (from, to) => step('rename', to, () => rename(from, to)));
for (const name of ['rm', 'stat']) {
  spyOnBuiltin(fs.promises, name, (real) => (path, options) => step(name, path, () => real(path, options)));
}
spyOnBuiltin(fs.promises, 'open', (open) => async (path, ...others) => {
  const file = await open(path, ...others);
  disk.mostOpen = Math.max(disk.mostOpen, ++disk.open);
  return {
    writeFile: (bytes) => step('write', path, () => file.writeFile(bytes)),
    sync: () => step(path.endsWith('.tmp') ? 'flush' : 'flush directory', path, () => disk.flushed.push(path)),
    close: () => file.close().then(() => disk.open--),
  };
});

let root;
beforeEach(() => {
  root = fs.realpathSync(fs.mkdtempSync(join(tmpdir(), 'disk-')));
  Object.assign(disk, { flushed: [], mostOpen: 0, fails: undefined, stall: undefined });
});
afterEach(() => fs.rmSync(root, { recursive: true }));

const names = () => fs.readdirSync(root).filter((name) => !name.endsWith('.lock'));

it('flushes the parent of each directory that it makes', async () => {
  const store = await openFileStore(`${root}/a/b/c/`);
  expect(disk.flushed).toEqual([join(root, 'a/b'), join(root, 'a'), root]);
  await store.close();
});

it('keeps the limits that it was opened with', async () => {
  const options = { limits: { contexts: 1 } };
  const opening = openFileStore(root, options);
  overwrite(options);
  const store = await opening;
  for (const key of 'ab') await store.add(record(key));
  expect(await store.get('a')).toBeUndefined();
  await store.close();
});

it('has at most 32 files open in a burst of writes or removals', async () => {
  const store = await openFileStore(root);
  const records = Array.from({ length: 150 }, (_, n) => record(`device ${n}`));
  expect(await Promise.all(records.map((each) => store.add(each)))).not.toContain(false);
  await Promise.all(records.map((each) => store.delete(each)));
  expect([disk.mostOpen <= 32, disk.mostOpen > 1, names()]).toEqual([true, true, []]);
  await store.close();
});

it.each(['write', 'flush', 'rename', 'flush directory'])('loses and leaves nothing when a %s fails', async (step) => {
  const store = await openFileStore(root, { limits: { contexts: 1 } });
  await store.add(record('kept'));
  const before = names();
  disk.fails = (name) => name === step;
  for (const key of 'abc') await expect(store.add(record(key))).rejects.toThrow(failure('store-unavailable', /ENOSPC/));
  expect([names(), (await store.get('kept')).key]).toEqual([before, 'kept']);
  disk.fails = undefined;
  await store.close();
});

it('leaves no draft when it cannot be closed or locked', async () => {
  const store = await openFileStore(root);
  disk.fails = (name) => name === 'rename';
  await expect(store.close()).rejects.toThrow(failure('store-unavailable', /ENOSPC/));
  await expect(openFileStore(root)).rejects.toThrow(failure('store-unavailable', /ENOSPC/));
  expect(fs.readdirSync(root)).toEqual([]);
});

describe('on a stalled disk', () => {
  const timeout = 1000;
  const late = failure('store-unavailable', /did not answer within 1000 ms/);
  beforeEach(() => void vi.useFakeTimers({ toFake: ['setTimeout', 'clearTimeout', 'performance'] }));
  afterEach(() => void vi.useRealTimers());

  /** Holds up these steps until `end`. `outcomeOf` lets the deadline pass once one of them has been reached. */
  function stall(...steps) {
    const [reached, over] = [gate(), gate()];
    const wait = () => {
      reached.open();
      return over.opened;
    };
    disk.stall = { steps, wait };
    return {
      async outcomeOf(promise) {
        const outcome = promise.catch((error) => error);
        await reached.opened;
        await vi.advanceTimersByTimeAsync(timeout);
        return outcome;
      },
      end() {
        disk.stall = undefined;
        over.open();
      },
    };
  }

  /** Once the last owner has let go. Each attempt takes real time. */
  async function reopen() {
    vi.useRealTimers();
    return vi.waitFor(() => openFileStore(root), { timeout: 20_000, interval: 5 });
  }

  it.each(['the deadline', 'their signals'])('writes that have not started leave the line at %s', async (cause) => {
    const store = await openFileStore(root, { timeout });
    const stalled = stall('flush');
    const calls = Array.from({ length: 500 }, () => new AbortController());
    const adds = Promise.allSettled(calls.map((call, n) => store.add(record(`${n}`), call)));
    if (cause === 'their signals') for (const call of calls) call.abort();
    else await stalled.outcomeOf(adds);
    expect((await adds).filter(({ status }) => status === 'rejected')).toHaveLength(500);
    stalled.end();
    await store.close();
    // The writes that had started, and the windows.
    expect(names()).toHaveLength(32 + 1);
  });

  it.each(['write', 'flush', 'rename', 'flush directory'])(
    'no number comes twice when a %s is given up',
    async (step) => {
      const [store, id] = [await openFileStore(root, { timeout }), record('a')];
      await store.add(id);
      const take = (count) => Promise.all(Array.from({ length: count }, () => store.nextSequenceNumber(id)));
      const numbers = await take(256);
      const stalled = stall(step);
      expect(await stalled.outcomeOf(take(1))).toEqual(late);
      // A write that comes later, with a higher bound, must not overtake the one that hangs.
      disk.stall = undefined;
      expect(await stalled.outcomeOf(take(600))).toEqual(late);
      const waiting = take(1);
      stalled.end();
      numbers.push(...(await waiting));
      await store.close();
      const next = await reopen();
      expect([new Set(numbers).size, numbers.at(-1)]).toEqual([257, 857]);
      expect(await next.nextSequenceNumber(id)).toBeGreaterThan(857);
      await next.close();
    },
  );

  it('closing gives up, and the lock stays until the last write has ended', async () => {
    const store = await openFileStore(root, { timeout });
    const stalled = stall('rename');
    expect(await stalled.outcomeOf(store.add(record('a')))).toEqual(late);
    expect(await stalled.outcomeOf(store.close())).toEqual(late);
    disk.stall = undefined;
    vi.useRealTimers();
    await expect(openFileStore(root)).rejects.toThrow(failure('store-locked'));
    stalled.end();
    await (await reopen()).close();
  });

  it('opening gives up, and leaves neither a lock nor a loss once the disk is back', async () => {
    const first = await openFileStore(root);
    await first.add(record('a'));
    await first.accept(record('a'), 0, false);
    await first.close();
    const stalled = stall('flush directory');
    expect(await stalled.outcomeOf(openFileStore(root, { timeout }))).toEqual(late);
    stalled.end();
    const store = await reopen();
    expect(await store.accept(record('a'), 0, false)).toBe('replay');
    await store.close();
  });

  it('addContext can be retried, and finds its own attempt', async () => {
    const store = await openFileStore(root, { timeout });
    const { server } = parameterPair({ masterSecret: crypto.getRandomValues(new Uint8Array(16)) });
    const stalled = stall('flush');
    for (const _ of [0, 1]) expect(await stalled.outcomeOf(addContext(store, 'a', server))).toEqual(late);
    stalled.end();
    expect((await addContext(store, 'a', server)).instance).toBe((await store.get('a')).instance);
    await store.close();
  });

  it('a deletion goes on, and no retry succeeds before it', async () => {
    const store = await openFileStore(root, { timeout });
    await store.add(record('a'));
    const stalled = stall('rm');
    for (const _ of [0, 1]) expect(await stalled.outcomeOf(store.delete(record('a')))).toEqual(late);
    stalled.end();
    await store.delete(record('a'));
    expect(names()).toEqual([]);
    await store.close();
  });

  it('closing waits for as long as one file after another gets done', async () => {
    const work = gate();
    const slow = new Disk('slow', timeout, 1);
    for (let n = 0; n < 5; n++) void slow.change(`${n}`, () => new Promise((done) => setTimeout(done, 0.9 * timeout)));
    const outcomes = [slow.idle(), work.opened].map((each) => slow.whileMoving(each).catch((error) => error));
    await vi.advanceTimersByTimeAsync(5.5 * timeout);
    expect(await Promise.all(outcomes)).toEqual([undefined, late]);
  });

  it('the known chains give up each call', async () => {
    const warning = vi.spyOn(process, 'emitWarning').mockImplementation(() => {});
    onTestFinished(() => warning.mockRestore());
    const known = await openKnownCertificates(root, { timeout });
    const stalled = stall('stat', 'flush');
    for (const call of [
      () => known.remember(alice.chain),
      () => known.find(referenceTo(alice)),
      () => known.close(),
      () => openKnownCertificates(root, { timeout }),
    ]) {
      expect(await stalled.outcomeOf(call())).toEqual(late);
    }
    stalled.end();
    await known.close();
  });

  it('a chain that was pushed out does not come back while its file waits for removal', async () => {
    const known = await openKnownCertificates(root, { limits: { knownChains: 1 } });
    await known.remember(alice.chain);
    const [file] = fs.readdirSync(join(root, 'known-v1'));
    const removal = gate();
    disk.stall = { steps: ['rm'], wait: (path) => path.endsWith(file) && removal.opened };
    await known.remember(bob.chain);
    const found = known.find(referenceTo(bob));
    // By the time that another opener has read the folder, that scan has had its chance too.
    await (await openKnownCertificates(root)).close();
    removal.open();
    expect([(await found).length, (await known.find(referenceTo(alice))).length]).toEqual([1, 0]);
    await known.close();
  });
});

it('any number of callers can wait for a disk to be idle', async () => {
  for (let callers = 1; callers <= 8; callers++) {
    const [work, busy] = [gate(), new Disk('busy', 1000, 1)];
    const { inOrder } = busy;
    let calls = 0;
    // Callers that kept each other busy would starve the timer that ends this test.
    busy.inOrder = (...given) => (++calls > 100 ? Promise.reject(new Error('spins')) : inOrder.apply(busy, given));
    void busy.change('a', () => work.opened);
    const idle = Array.from({ length: callers }, () => busy.idle());
    work.open();
    await expect(Promise.all(idle)).resolves.toHaveLength(callers);
  }
});

it.each([openFileStore, openKnownCertificates])('refuses a timeout that is no positive integer', async (open) => {
  await expect(open(root, { timeout: 0 })).rejects.toThrow(TypeError);
});
