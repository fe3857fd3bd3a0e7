import { randomBytes } from 'node:crypto';
import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { addContext, contextFromEdhoc, createContext, loadContext } from '../../src/entries/oscore.js';
import { createMemoryStore } from '../../src/entries/stores.js';
import { KeyUse } from '../../src/oscore/key-use.js';
import { encodeContext } from '../../src/oscore/stored-context.js';
import { handshake, pair } from '../edhoc/support.js';
import { hex, hexOf } from '../helpers/bytes.js';
import { failure } from '../helpers/errors.js';
import { content, get, option, optionValue, parameterPair, thrown } from '../helpers/oscore.js';
import { scaled } from '../helpers/runs.js';

const secretPair = () => parameterPair({ masterSecret: randomBytes(16) });
const fresh = (parameters) => createContext({ ...parameters, state: 'new' });
const partialIv = ({ message }) => optionValue(message, 9)[1];
const inUse = failure('oscore-key-in-use');

/** Every way from a session to a context. `world` has the session, an earlier copy of its secret, and two stores. */
const ROUTES = {
  session: ({ session }) => contextFromEdhoc(session),
  lookalike: ({ session }) => contextFromEdhoc({ oscore: session.oscore }),
  spread: ({ session }) => fresh(session.oscore),
  clone: ({ copy }) => fresh(structuredClone(copy)),
  exporter: ({ session }) => {
    const [masterSecret, masterSalt] = [session.exporter(0, hex(''), 16), session.exporter(1, hex(''), 8)];
    return fresh({ ...session.oscore, masterSecret, masterSalt });
  },
  resumed: ({ copy }) => createContext({ ...copy, state: { senderSequenceNumber: 1 } }),
  otherRecipient: ({ copy }) => fresh({ ...copy, recipientId: hex('abcdef') }),
  otherSender: ({ copy }) => fresh({ ...copy, senderId: hex('abcdef') }),
  add: ({ session, stores }) => addContext(stores[0], 'a', session.oscore),
  addUnderOtherKey: ({ copy, stores }) => addContext(stores[0], 'b', copy),
  addToOtherStore: ({ copy, stores }) => addContext(stores[1], 'a', copy),
  addOtherRecipient: ({ copy, stores }) => addContext(stores[1], 'c', { ...copy, recipientId: hex('abcdef') }),
  load: ({ stores }) => loadContext(stores[0], 'a'),
  delete: async ({ stores }) => void (await (await loadContext(stores[0], 'a'))?.delete()),
  keyUpdate: ({ session }) => void session.keyUpdate(hex('01')),
};

it('only a secret that anyone can guess starts again, as test vectors need', () => {
  const numbersOf = (secret) => {
    const parameters = parameterPair({ masterSecret: hex(secret) }).client;
    return [1, 2].map(() => partialIv(fresh(parameters).protectRequest(get())));
  };
  expect(numbersOf('0102030405060708090a0b0c0d0e0f10')).toEqual([0, 0]);
  const [first, second] = numbersOf('0102030405060708090a0b0c0d0e0f11');
  expect(second).toBe(first + 1);
});

describe('one secret, by any routes in any order', () => {
  it('never gives a nonce twice, and never accepts a request twice', async () => {
    const options = await pair({ method: 3, forms: ['ccs by kid', 'ccs by kid'] });
    const step = fc.tuple(fc.constantFrom(...Object.keys(ROUTES)), fc.nat(7), fc.constantFrom('send', 'receive', ''));
    const totals = { sent: 0, accepted: 0, refused: 0 };
    const refusal = (error) => {
      expect(error.code).toMatch(/^(oscore-|store-locked|decryption-failed)/);
      if (error.code === 'oscore-key-in-use') totals.refused++;
    };
    const property = fc.asyncProperty(fc.array(step, { minLength: 2, maxLength: 12 }), async (steps) => {
      const { left, right: session } = await handshake(...options);
      const world = { session, copy: session.oscore, stores: [createMemoryStore(), createMemoryStore()] };
      const request = contextFromEdhoc(left).protectRequest(get()).message;
      const [contexts, keystreams] = [[], []];
      let accepted = 0;
      for (const [route, pick, action] of steps) {
        try {
          const made = await ROUTES[route](world);
          if (made) contexts.push(made);
          const context = contexts[pick % contexts.length];
          // The plaintext is always the same, so two ciphertexts start alike exactly when key and nonce do.
          if (context && action === 'send') {
            const { message } = await context.protectRequest({ ...get(), payload: new Uint8Array(8) });
            keystreams.push(hexOf(message.payload.subarray(0, 10)));
          } else if (context && action === 'receive') {
            await context.unprotectRequest(request);
            accepted++;
          }
        } catch (error) {
          refusal(error);
        }
      }
      expect(new Set(keystreams).size).toBe(keystreams.length);
      expect(accepted).toBeLessThanOrEqual(1);
      totals.sent += keystreams.length;
      totals.accepted += accepted;
    });
    await fc.assert(property, { seed: 8613, numRuns: scaled(150) });
    for (const total of Object.values(totals)) expect(total).toBeGreaterThan(scaled(40));
  });
});

describe('contexts in memory with one secret', () => {
  it('share the counter and the window', () => {
    const { client, server } = secretPair();
    const clients = [fresh(client), fresh(client)];
    const sent = [0, 1, 0, 1].map((index) => clients[index].protectRequest(get()));
    expect(sent.map(partialIv)).toEqual([0, 1, 2, 3]);
    expect(clients[0].senderSequenceNumber).toBe(4);
    fresh(server).unprotectRequest(sent[1].message);
    expect(() => fresh(server).unprotectRequest(sent[1].message)).toThrow(failure('oscore-replay'));
    expect(fresh(server).unprotectRequest(sent[0].message).message).toEqual(get());
  });

  it('keep each number that was asked for, unless it was used', () => {
    const { client } = secretPair();
    const at = (senderSequenceNumber) => createContext({ ...client, state: { senderSequenceNumber } });
    expect([50, 3, 4, 3, 50].map((number) => partialIv(at(number).protectRequest(get())))).toEqual([50, 3, 4, 51, 52]);
  });

  it('resume with Echo, and then close the window of the others too', () => {
    const parameters = secretPair();
    const [client, before] = [fresh(parameters.client), fresh(parameters.server)];
    const after = createContext({ ...parameters.server, state: { senderSequenceNumber: 9 } });
    const first = client.protectRequest(get());
    const { options } = first.unprotectResponse(thrown(() => after.unprotectRequest(first.message)).response);
    const proof = client.protectRequest(get(...options));
    expect(after.unprotectRequest(proof.message).message).toEqual(get(...options));
    for (const { message } of [first, proof]) expect(() => before.unprotectRequest(message)).toThrow(/seen before/);
  });

  it('are still known after 65,536 other keys', () => {
    const { client } = secretPair();
    const kept = fresh(client);
    kept.protectRequest(get());
    const [senderKey, secret] = [randomBytes(16), randomBytes(16)];
    for (let i = 0; i <= 32_768; i++) {
      senderKey.writeUInt32BE(i);
      new KeyUse({ senderKey, recipientKey: senderKey }, secret);
    }
    expect([fresh(client), kept].map((context) => partialIv(context.protectRequest(get())))).toEqual([1, 2]);
  });

  it('start anew if the secret is a test pattern', () => {
    const { client } = parameterPair({ masterSecret: hex('0102030405060708090a0b0c0d0e0f10') });
    expect([fresh(client), fresh(client)].map((context) => partialIv(context.protectRequest(get())))).toEqual([0, 0]);
  });
});

describe('a store and memory', () => {
  it('leave a secret to the store if the context in memory was never used', async () => {
    const { client, server } = secretPair();
    const unused = fresh(server);
    const { message } = fresh(client).protectRequest(get());
    expect(() => unused.unprotectRequest({ ...message, payload: new Uint8Array(9) })).toThrow(/not authentic/);
    const stored = await addContext(createMemoryStore(), 'a', server);
    expect(() => unused.unprotectRequest(message)).toThrow(inUse);
    expect(() => unused.protectRequest(get())).toThrow(inUse);
    expect((await stored.unprotectRequest(message)).message).toEqual(get());
  });

  it('leave it in memory if the store did not take it', async () => {
    const [store, { server }] = [createMemoryStore(), secretPair()];
    await addContext(store, 'a', secretPair().server);
    await expect(addContext(store, 'a', server)).rejects.toThrow(failure('store-locked'));
    expect(partialIv(fresh(server).protectRequest(get()))).toBe(0);
  });

  it('say store-locked when a program provisions at every start', async () => {
    const [store, { server }] = [createMemoryStore(), secretPair()];
    await (await addContext(store, 'a', server)).protectRequest(get());
    await expect(addContext(store, 'a', server)).rejects.toThrow(failure('store-locked'));
    expect(partialIv(await (await loadContext(store, 'a')).protectRequest(get()))).toBe(1);
  });

  it('give a secret to one of two stores that ask at once', async () => {
    const { server } = secretPair();
    const results = await Promise.allSettled([1, 2].map(() => addContext(createMemoryStore(), 'a', server)));
    expect(results).toMatchObject([{ status: 'fulfilled' }, { reason: inUse }]);
  });

  it('let only one of two records serve, which other processes made of one secret', async () => {
    const [store, { server }] = [createMemoryStore(), secretPair()];
    for (const key of 'ab') await store.add({ key, instance: key, value: encodeContext(server), expires: undefined });
    await (await loadContext(store, 'a')).protectRequest(get());
    await expect((await loadContext(store, 'b')).protectRequest(get())).rejects.toThrow(inUse);
  });

  it('give no number again from a record that was copied', async () => {
    const [store, copy] = [createMemoryStore(), createMemoryStore()];
    await (await addContext(store, 'a', secretPair().server)).protectRequest(get());
    await copy.add(await store.get('a'));
    await expect((await loadContext(copy, 'a')).protectRequest(get())).rejects.toThrow(
      failure('store-corrupt', /gone back/),
    );
  });

  it('let one Sender ID answer many peers', async () => {
    const [store, { client, server }] = [createMemoryStore(), secretPair()];
    for (const id of ['01', '02']) {
      const stored = await addContext(store, id, { ...server, recipientId: hex(id) });
      const sent = fresh({ ...client, senderId: hex(id) }).protectRequest(get());
      const response = await (await stored.unprotectRequest(sent.message)).protectResponse(content(id));
      expect(sent.unprotectResponse(response)).toEqual(content(id));
    }
  });
});

describe('an addContext that got no answer', () => {
  async function interrupted(lands) {
    const [store, { server }] = [createMemoryStore(), secretPair()];
    const add = async (record) => Promise.reject(new Error(`no answer, added: ${lands && (await store.add(record))}`));
    const silent = { ...Object.fromEntries(METHODS.map((name) => [name, store[name].bind(store)])), add };
    await expect(addContext(silent, 'a', server)).rejects.toThrow(`added: ${lands}`);
    return { store, server };
  }

  it.each([true, false])('can be made again, whether it was added (%s) or not', async (lands) => {
    const { store, server } = await interrupted(lands);
    await (await loadContext(store, 'a'))?.protectRequest(get());
    expect(partialIv(await (await addContext(store, 'a', server)).protectRequest(get()))).toBe(lands ? 1 : 0);
    await expect(addContext(store, 'a', server)).rejects.toThrow(failure('store-locked'));
  });

  it('is not taken for an attempt with another secret', async () => {
    const { store } = await interrupted(true);
    await expect(addContext(store, 'a', secretPair().server)).rejects.toThrow(failure('store-locked'));
  });

  it('does not serve beside a retry under another key', async () => {
    const { store, server } = await interrupted(true);
    await addContext(store, 'b', server);
    await expect((await loadContext(store, 'a')).protectRequest(get())).rejects.toThrow(inUse);
  });
});

const METHODS = ['claim', 'add', 'get', 'delete', 'nextSequenceNumber', 'accept'];

/** A store that can lose its window. Each `view()` is another process's way to it, whose calls `delay` holds up. */
function forgetfulStore(hasChallenge, delay = (call) => call()) {
  let [record, next, loss, window] = [undefined, 0, randomBytes(8), { floor: -1, seen: new Set() }];
  const methods = {
    claim: () => false,
    delete: () => {},
    get: () => record,
    add(added) {
      record = added;
      return true;
    },
    nextSequenceNumber: () => next++,
    accept(_, number, isFresh) {
      if (!window && !isFresh) return 'unknown';
      window ??= { floor: number - 1, seen: new Set() };
      if (number <= window.floor || window.seen.has(number)) return 'replay';
      window.seen.add(number);
      return 'accepted';
    },
    ...(hasChallenge ? { challenge: () => loss } : {}),
  };
  const delayed = ([name, method]) => [name, async (...values) => delay(() => method(...values), name)];
  return {
    view: () => Object.fromEntries(Object.entries(methods).map(delayed)),
    lose() {
      [window, loss] = [undefined, randomBytes(8)];
    },
  };
}

describe.each([true, false])('a lost window, in a store with challenge: %s', (hasChallenge) => {
  async function setUp(delay) {
    const [store, parameters] = [forgetfulStore(hasChallenge, delay), secretPair()];
    await addContext(store.view(), 'a', parameters.server);
    const client = fresh(parameters.client);
    /** Hands a request to a new copy, and gives `true` or the options of its challenge. */
    const deliver = async (sent) => {
      const error = await (await loadContext(store.view(), 'a')).unprotectRequest(sent.message).catch((e) => e);
      if (!(error instanceof Error)) return true;
      expect(error).toEqual(failure('oscore-replay'));
      return (
        optionValue(error.response, 9) && sent.expects(error.response) && sent.unprotectResponse(error.response).options
      );
    };
    return { store, client, deliver };
  }

  it('is recovered by any copy, with a whole window of requests in flight', async () => {
    const { store, client, deliver } = await setUp();
    store.lose();
    const challenges = await Promise.all(Array.from({ length: 32 }, () => deliver(client.protectRequest(get()))));
    const verdicts = [];
    for (const options of challenges) verdicts.push(await deliver(client.protectRequest(get(...options))));
    expect(verdicts).toEqual(challenges.map(() => true));
  });

  it('is not recovered by an Echo value that the context did not make', async () => {
    const { store, client, deliver } = await setUp();
    store.lose();
    for (const value of [hex(''), new Uint8Array(12), randomBytes(40)]) {
      expect(await deliver(client.protectRequest(get(option(252, value))))).toMatchObject([{ number: 252 }]);
    }
  });

  it('never accepts a request twice, however requests are held back, replayed and interleaved', async () => {
    const move = fc.tuple(fc.constantFrom('new', 'echo', 'echo', 'hold', 'replay'), fc.nat(30), fc.nat(3));
    const rounds = fc.array(fc.tuple(fc.boolean(), fc.array(move, { maxLength: 4 })), { minLength: 8, maxLength: 16 });
    let recoveries = 0;
    const property = fc.asyncProperty(rounds, fc.infiniteStream(fc.nat(12)), async (script, waits) => {
      const { store, client, deliver } = await setUp(async (call) => {
        for (let turns = waits.next().value; turns > 0; turns--) await undefined;
        return call();
      });
      const [recorded, echoes, accepted] = [[], [], []];
      const play = async ([kind, pick, age]) => {
        if (kind !== 'replay')
          recorded.push(client.protectRequest(get(...((kind !== 'new' && echoes.at(-1 - age)) || []))));
        const sent = kind === 'replay' ? recorded[pick % recorded.length] : recorded.at(-1);
        if (kind === 'hold' || sent === undefined) return;
        const outcome = await deliver(sent);
        if (outcome === true) accepted.push(sent);
        else if (outcome) echoes.push(outcome);
      };
      store.lose();
      for (const [loses, moves] of script) {
        await Promise.all(moves.map(play));
        if (!loses) continue;
        store.lose();
        const before = accepted.length;
        for (const sent of recorded) if ((await deliver(sent)) === true) accepted.push(sent);
        recoveries += Number(before > 0);
      }
      expect(new Set(accepted).size).toBe(accepted.length);
    });
    await fc.assert(property, { seed: 9175, numRuns: scaled(25) });
    expect(recoveries).toBeGreaterThan(scaled(10));
  });
});
