import { randomBytes } from 'node:crypto';
import { cpSync, mkdtempSync, readFileSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import fc from 'fast-check';
import { afterEach, describe, expect, it, onTestFinished, vi } from 'vitest';
import { createCcs, initiate, parseCcs, respond } from '../../src/entries/edhoc.js';
import { importPrivateKey } from '../../src/entries/index.js';
import { addContext, createContext, loadContext } from '../../src/entries/oscore.js';
import { createMemoryStore, openFileStore, resumeHandshake, suspendHandshake } from '../../src/entries/stores.js';
import { hex } from '../helpers/bytes.js';
import { failure } from '../helpers/errors.js';
import { device, gateway, newTrust } from '../helpers/gateway.js';
import { firstStore } from '../helpers/links.js';
import { get, parameterPair } from '../helpers/oscore.js';
import { scaled } from '../helpers/runs.js';

const trust = newTrust();
const [client, server] = [device, gateway].map((identity) => ({ identity, trust }));
const toHex = (bytes) => Buffer.from(bytes).toString('hex');
afterEach(() => vi.useRealTimers());

function scratch() {
  const directory = mkdtempSync(join(tmpdir(), 'c509-'));
  onTestFinished(() => rmSync(directory, { recursive: true }));
  return directory;
}

async function files(directory = scratch()) {
  const store = await openFileStore(directory);
  onTestFinished(() => store.close());
  return store;
}

/** What a crash would leave of an open store. */
function crashed(directory) {
  const copy = scratch();
  cpSync(directory, copy, { recursive: true, filter: (path) => path === directory || path.endsWith('.context') });
  return files(copy);
}

const STORES = { memory: createMemoryStore, files, 'the first interface': () => firstStore(createMemoryStore()) };

/** A party with a raw key of its own, and the scalar of that. */
async function rawParty(curve, d = randomBytes(curve === 'X448' ? 56 : 32)) {
  const key = await importPrivateKey(d, { curve });
  return { d, key, ccs: createCcs({ publicKey: key.publicKey }) };
}

async function waiting(store, options = server, how) {
  const initiator = await initiate(client);
  const responder = await respond(initiator.message1, options);
  await suspendHandshake(store, 'a', responder, how);
  return { responder, ...(await initiator.finish(responder.message2)) };
}

describe('a suspended handshake', () => {
  it.each([
    ['P-256', 0],
    ['P-256', 1],
    ['P-256', 2],
    ['P-256', 3],
    ['X25519', 3],
    ['X448', 3],
  ])('goes on after each message, and stores only what the next needs: %s, method %i', async (curve, method) => {
    const store = createMemoryStore();
    const parties = [await rawParty(curve), await rawParty(curve)];
    const trace = {};
    const unsafeForTracesOnly = { record: (name, value) => Object.assign(trace, { [name]: toHex(value) }) };
    const [one, other] = parties.map(({ key, ccs }, i) => {
      return { identity: { key, ccs }, trustedCcs: [parties[1 - i].ccs], method, message4: true, unsafeForTracesOnly };
    });
    const stored = [];
    const move = async (handshake, options) => {
      await suspendHandshake(store, 'a', handshake);
      stored.push(toHex((await store.get('handshake:a')).value));
      return resumeHandshake(store, 'a', options);
    };
    const initiator = await move(await initiate(one), one);
    const responder = await move(await respond(initiator.message1, other), other);
    const { message3, session } = await initiator.finish(responder.message2);
    const confirmer = await move(initiator, one);
    const result = await responder.finish(message3);
    expect(await confirmer.confirm(result.message4)).toEqual({ ead: [] });
    expect(result.session.exporter(40_000, hex(''), 16)).toEqual(session.exporter(40_000, hex(''), 16));

    const secrets = ['G_XY', 'G_RX', 'G_IY', 'PRK_2e', 'PRK_3e2m', 'PRK_4e3m', 'PRK_out', 'K_3', 'K_4'];
    const found = stored.map((value) => [
      ...new Set(secrets.map((name) => trace[name]).filter((each) => each && value.includes(each))),
    ]);
    expect(found).toEqual([[], [trace.PRK_3e2m], [trace.K_4]]);
    for (const { d } of parties) expect(stored.join()).not.toContain(toHex(d));
  });

  it.each([0, 3])(
    'keeps the Responder’s ephemeral key only for a static DH key of the peer: method %i',
    async (method) => {
      const store = createMemoryStore();
      const [one, other] = [await rawParty('P-256'), await rawParty('P-256')];
      // With a leading zero, which OpenSSL drops.
      const ephemeralKey = Uint8Array.of(0, ...randomBytes(31));
      const options = { identity: other, trustedCcs: [one.ccs] };
      const initiator = await initiate({ identity: one, trustedCcs: [other.ccs], method });
      const responder = await respond(initiator.message1, { ...options, unsafeForTracesOnly: { ephemeralKey } });
      await suspendHandshake(store, 'a', responder);
      expect(toHex((await store.get('handshake:a')).value).includes(toHex(ephemeralKey))).toBe(method === 3);
      const { message3 } = await initiator.finish(responder.message2);
      expect((await (await resumeHandshake(store, 'a', options)).finish(message3)).session.method).toBe(method);
    },
  );

  it.each(Object.entries(STORES))('is taken once, and its object is spent: %s', async (_, open) => {
    const store = await open();
    const { responder, message3 } = await waiting(store);
    await expect(responder.finish(message3)).rejects.toThrow(failure('edhoc-step-spent'));
    await expect(suspendHandshake(store, 'b', responder)).rejects.toThrow(failure('edhoc-step-spent'));
    const taken = (await Promise.all(Array.from({ length: 8 }, () => resumeHandshake(store, 'a', server)))).filter(
      Boolean,
    );
    expect([taken.length, await store.get('handshake:a')]).toEqual([1, undefined]);
    const finishing = taken[0].finish(message3);
    await expect(suspendHandshake(store, 'a', taken[0])).rejects.toThrow(failure('edhoc-step-spent'));
    expect((await finishing).session.peer.subject).toBe(device.chain[0].subject);
  });

  it('is taken at most once, in any order of calls, failures and repeated additions', async () => {
    const source = createMemoryStore();
    await waiting(source);
    const record = await source.get('handshake:a');
    const property = fc.asyncProperty(fc.scheduler(), fc.nat(40), fc.boolean(), async (scheduler, failing, repeats) => {
      const inner = createMemoryStore();
      await inner.add(record);
      let steps = 0;
      const step = (call) =>
        scheduler.schedule(call.then((result) => (steps++ === failing ? Promise.reject(new Error('down')) : result)));
      const store = firstStore(inner, step);
      const calls = [1, 2, 3].map(() => resumeHandshake(store, 'a', server));
      const all = Promise.allSettled([
        ...calls,
        repeats &&
          store
            .get('b')
            .then(() => store.add(record))
            .then(() => resumeHandshake(store, 'a', server)),
      ]);
      const taken = (await scheduler.waitFor(all)).filter(({ value }) => value).length;
      expect(taken).toBeLessThanOrEqual(1);
      if (steps <= failing) expect(taken).toBe(1);
    });
    await fc.assert(property, { seed: 14, numRuns: scaled(150) });
  });

  it('outlives a crash of the file store, but not once it was taken', async () => {
    const directory = scratch();
    const store = await files(directory);
    await waiting(store);
    expect((await resumeHandshake(await crashed(directory), 'a', server)).role).toBe('responder');
    await resumeHandshake(store, 'a', server);
    expect(await resumeHandshake(await crashed(directory), 'a', server)).toBeUndefined();
  });

  it('is not taken from a store that has lost its window, or has kept it too long', async () => {
    const store = createMemoryStore();
    await waiting(store, { ...server, limits: { handshakeLifetime: 5000 } });
    const record = await store.get('handshake:a');
    const idle = { ...firstStore(store), get: async () => record, delete: async () => {} };
    expect(await resumeHandshake({ ...idle, accept: async () => 'unknown' }, 'a', server)).toBeUndefined();
    vi.useFakeTimers({ toFake: ['Date'], now: Date.now() + 5000 });
    expect(await resumeHandshake({ ...idle, accept: async () => 'accepted' }, 'a', server)).toBeUndefined();
  });

  it('is judged by the demands given at its resumption, and stays for options that fit', async () => {
    const store = createMemoryStore();
    const demanding = { ...server, name: { subject: 'CN=another' } };
    const { message3 } = await waiting(store, { ...server, name: { subject: device.chain[0].subject } });
    const resume = (options) => resumeHandshake(store, 'a', { ...demanding, ...options });
    await expect(resume({ name: undefined })).rejects.toThrow(/began with name/);
    await expect(resume({ authorise: () => false })).rejects.toThrow(TypeError);
    await expect(resume({ suites: [3] })).rejects.toThrow(failure('edhoc-suite-unsupported'));
    await expect(resume({ methods: [3] })).rejects.toThrow(failure('edhoc-method-unsupported'));
    await expect(resume({ identity: device })).rejects.toThrow(failure('key-mismatch'));
    expect(await resume({ role: 'initiator' })).toBeUndefined();
    await expect((await resume({ role: 'responder' })).finish(message3)).rejects.toThrow(failure('name-mismatch'));
  });

  it.each(Object.entries(STORES))('takes another’s place only on request, and no context’s: %s', async (_, open) => {
    const store = await open();
    for (const key of ['a', 'handshake:b']) await addContext(store, key, parameterPair().server);
    await waiting(store);
    await expect(waiting(store)).rejects.toThrow(failure('store-locked'));
    const { message3 } = await waiting(store, server, { replace: true });
    expect((await (await resumeHandshake(store, 'a', server)).finish(message3)).session.role).toBe('responder');
    await expect(suspendHandshake(store, 'b', await initiate(client), { replace: true })).rejects.toThrow(
      failure('store-corrupt'),
    );
    expect(await resumeHandshake(store, 'b', server)).toBeUndefined();
    for (const key of ['a', 'handshake:b']) expect((await loadContext(store, key)).key).toBe(key);
  });

  it('opens in version 1 of its format', async () => {
    const path = new URL('handshake-version-1.json', import.meta.url);
    const { parties, ...kept } = JSON.parse(readFileSync(path, 'utf8'));
    const [one, other] = await Promise.all(
      parties.map(async ({ d, ccs }) => ({ key: (await rawParty('P-256', hex(d))).key, ccs: parseCcs(hex(ccs)) })),
    );
    const resume = async (value, identity, peer) => {
      const store = createMemoryStore();
      await store.add({ key: 'handshake:a', instance: 'one', value: hex(value), expires: new Date('2100-01-01') });
      return resumeHandshake(store, 'a', { identity, trustedCcs: [peer.ccs], message4: true });
    };
    const responder = await resume(kept.awaits3, other, one);
    const { message3 } = await (await resume(kept.awaits2, one, other)).finish(responder.message2);
    const { session, message4 } = await responder.finish(message3);
    expect(toHex(session.oscore.masterSecret)).toBe(kept.masterSecret);
    expect(await (await resume(kept.awaits4, one, other)).confirm(message4)).toEqual({ ead: [] });
    await expect(resume(kept.awaits2.replace('6b6501', '6b6502'), one, other)).rejects.toThrow(/version 1/);
  });
});

describe('addContext with replace', () => {
  const fresh = () => parameterPair({ masterSecret: new Uint8Array(randomBytes(16)) });
  const requestOf = ({ client }) => createContext({ ...client, state: 'new' }).protectRequest(get()).message;
  const replace = (store, { server }) => addContext(store, 'a', { ...server, replace: true });

  it.each(Object.entries(STORES))('ends the old context, and leaves one of many that race: %s', async (_, open) => {
    const store = await open();
    const pairs = Array.from({ length: 6 }, fresh);
    const contexts = [
      await replace(store, pairs[0]),
      ...(await Promise.all(pairs.slice(1).map((pair) => replace(store, pair)))),
    ];
    const results = await Promise.allSettled(
      contexts.map((context, i) => context.unprotectRequest(requestOf(pairs[i]))),
    );
    expect(results.map(({ reason }) => reason?.code).sort()).toEqual([
      ...Array(5).fill('oscore-context-unknown'),
      undefined,
    ]);
    expect(results[0].status).toBe('rejected');
  });

  it.each(Object.entries(STORES))('never starts the same keys again: %s', async (_, open) => {
    const store = await open();
    // This process does not keep track of the first secret, just as it would not know one that another had stored.
    for (const pair of [parameterPair(), fresh()]) {
      const request = requestOf(pair);
      await (await replace(store, pair)).unprotectRequest(request);
      await expect(replace(store, pair)).rejects.toThrow(failure('oscore-key-in-use'));
      await expect((await loadContext(store, 'a')).unprotectRequest(request)).rejects.toThrow(failure('oscore-replay'));
    }
  });

  it('can be called again after an answer was lost', async () => {
    const store = createMemoryStore();
    const pair = fresh();
    await replace(store, fresh());
    const mute = {
      ...firstStore(store),
      replace: (...all) => store.replace(...all).then(() => Promise.reject(new Error('lost'))),
    };
    await expect(replace(mute, pair)).rejects.toThrow('lost');
    await store.nextSequenceNumber(await store.get('a'));
    expect(await store.nextSequenceNumber(await replace(store, pair))).toBe(1);
  });

  it('leaves no gap in the file store, and the new context on disk whatever the old one does meanwhile', async () => {
    const directory = scratch();
    const store = await files(directory);
    await replace(store, fresh());
    const old = await store.get('a');
    const replacing = store.replace({ ...old, instance: 'new' }, old.instance);
    expect((await store.get('a')).instance).toBe(old.instance);
    const numbers = Promise.all(Array.from({ length: 300 }, () => store.nextSequenceNumber(old)));
    await Promise.all([replacing, numbers, store.delete(old)]);
    expect((await numbers).slice(255, 257)).toEqual([255, undefined]);
    expect((await (await crashed(directory)).get('a')).instance).toBe('new');
  });
});
