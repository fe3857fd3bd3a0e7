// Nothing waits for ever: each hook, key and store call in turn gives no answer, once.

import { describe, expect, it, onTestFinished, vi } from 'vitest';
import { initiate, respond } from '../../src/entries/edhoc.js';
import { createMemoryStore, createRedisKnownCertificates, createRedisStore } from '../../src/entries/stores.js';
import { Cancellation } from '../../src/gateway/deadlines.js';
import { EdhocProfile } from '../../src/gateway/profile.js';
import { defaultLimits } from '../../src/support/limits.js';
import { failure } from '../helpers/errors.js';
import { device, fleetOf, gateway, newTrust, pki, startDevice, startGateway } from '../helpers/gateway.js';
import { pause, simulateNetwork } from '../helpers/network.js';

const timing = {};
const trust = newTrust();
const hookTimeout = 5000;
const kid = Uint8Array.of(7);
const [bystander] = await fleetOf(1);
const outcomeOf = (promise) => promise.catch((error) => error);

/** `trap(work)` is `work`, except for its first call while `trap.isSet`, which never answers. */
function createTrap() {
  const trap =
    (work) =>
    (...parameters) => {
      if (!trap.isSet) return work(...parameters);
      Object.assign(trap, { isSet: false, signal: parameters.at(-1)?.signal });
      return new Promise(() => {});
    };
  return trap;
}

function storeWith(method, trap) {
  const store = createMemoryStore();
  store[method] = trap(store[method].bind(store));
  return { store };
}

/** A key of the caller's own, whose methods show their signal to the trap. */
function external({ key, chain }, trap) {
  const withSignal = (signal) => ({
    publicKey: key.publicKey,
    sign: (data, algorithm) => trap(() => key.sign(data, algorithm))({ signal }),
    deriveSecret: (peer) => trap(() => key.deriveSecret(peer))({ signal }),
    withSignal,
  });
  return { chain, key: withSignal(undefined) };
}

/** The options of the side that hangs, given its own identity and its peer's, and those of the other side. */
const HOOKS = [
  ['authorize', (trap) => ({ authorize: trap(() => true) })],
  ['checkRevocation', (trap) => ({ checkRevocation: trap(() => 'good') })],
  ['kids', (trap, _, peer) => ({ kids: trap(() => peer.chain) }), { send: 'kid', kid }],
  ['fetch', (trap) => ({ fetch: trap(() => Promise.reject(new Error('no'))) }), { send: 'uri', uri: 'coap://a/' }],
  ['known', (trap, _, peer) => ({ known: { find: trap(() => [peer.chain]) } }), { send: 'thumbprint' }],
  ['EAD', (trap) => Object.fromEntries(['ead1', 'ead2'].map((name) => [name, trap(() => [])]))],
  ['a key', (trap, own) => ({ identity: external(own, trap) })],
  ['store.add', (trap) => storeWith('add', trap)],
];

describe.each(['forward', 'reverse'])('in a handshake of the %s flow', (flow) => {
  it.each([...HOOKS, ['store.claim', (trap) => storeWith('claim', trap)]])(
    'a server gives up on %s',
    async (name, options, send) => {
      const [network, trap] = [simulateNetwork(), createTrap()];
      const limits = { halfOpenHandshakes: 1, pendingRequests: 2 };
      const target = await network.run(
        startGateway({ timing, hookTimeout, limits, ...options(trap, gateway, device) }),
      );
      const client = startDevice({ timing, flow, identity: { ...device, ...send } });
      trap.isSet = true;
      const error = await network.run(outcomeOf(client.request(target.uri, { method: 'POST' })), hookTimeout + 1000);
      expect(error).toEqual(failure('edhoc-peer-error', /Internal error/));
      // The store's own deadline and that of the step around it fall together.
      expect(target.seen('timeout')[0].during).toMatch(name.startsWith('store') ? /store|handshake/ : /handshake/);
      expect([target.errors.length, target.server.halfOpenHandshakes, target.requests]).toEqual([1, 0, []]);
      // Others may share a look-up, so it has a deadline of its own.
      if (name === 'known') await network.run(pause(defaultLimits.lookupTimeout));
      expect(trap.signal.aborted).toBe(true);
      expect((await network.run(client.request(target.uri))).code).toBe('2.05');
    },
  );

  it.each([
    ...HOOKS,
    ...['get', 'nextSequenceNumber'].map((name) => [`store.${name}`, (trap) => storeWith(name, trap)]),
  ])('a client gives up on %s', async (name, options, send) => {
    const [network, trap] = [simulateNetwork(), createTrap()];
    const target = await network.run(startGateway({ timing, identity: { ...gateway, ...send } }));
    const client = startDevice({ timing, hookTimeout, flow, ...options(trap, device, gateway) });
    trap.isSet = true;
    const error = await network.run(outcomeOf(client.request(target.uri)), hookTimeout + 1000);
    const isStore = name.startsWith('store');
    expect(error).toEqual(failure(isStore ? 'store-unavailable' : 'timeout', /hookTimeout \(5000 ms\)/));
    expect(client.seen('timeout')).toEqual([{ type: 'timeout', during: isStore ? 'store' : 'handshake', error }]);
    if (name === 'known') await network.run(pause(defaultLimits.lookupTimeout));
    expect(trap.signal.aborted).toBe(true);
    expect((await network.run(client.request(target.uri))).code).toBe('2.05');
  });
});

it.each([
  ['authorize', true],
  ['checkRevocation', 'good'],
])('a device that reboots into a hanging %s keeps no neighbour at its address out', async (hook, verdict) => {
  const network = simulateNetwork();
  const answer = ({ subject }) => (subject === device.chain[0].subject ? new Promise(() => {}) : verdict);
  const target = await network.run(startGateway({ timing, [hook]: answer, limits: { pendingRequests: 4 } }));
  for (let boot = 0; boot < 8; boot++) {
    void outcomeOf(startDevice({ timing }).request(target.uri));
    await network.run(pause(50));
  }
  expect(target.server.stats().held.requests).toBe(4);
  expect((await network.run(startDevice({ timing, identity: bystander }).request(target.uri), 100)).code).toBe('2.05');
  expect([target.seen('handshake-failed'), target.errors]).toEqual([[], []]);
});

describe('under a context', () => {
  const REVALIDATING = HOOKS.slice(0, 2);
  const limits = { revalidationInterval: 0 };

  it.each([...REVALIDATING, ['store.accept', (trap) => storeWith('accept', trap)]])(
    'a server gives up on %s, serves others meanwhile, and keeps the context',
    async (_, options) => {
      const [network, trap] = [simulateNetwork(), createTrap()];
      const target = await network.run(startGateway({ timing, hookTimeout, limits, ...options(trap) }));
      const [client, other] = [startDevice({ timing }), startDevice({ timing, identity: bystander })];
      await network.run(client.request(target.uri));
      trap.isSet = true;
      const outcome = outcomeOf(client.request(target.uri));
      await network.run(pause(10));
      expect((await network.run(other.request(target.uri), 100)).code).toBe('2.05');
      expect(await network.run(outcome, hookTimeout)).toEqual(failure('response-unprotected', /5\.03/));
      expect([trap.signal.aborted, target.seen('timeout').length, target.errors.length]).toEqual([true, 1, 1]);
      expect(target.server.stats()).toMatchObject({ timeouts: 1, held: { requests: 0 } });
      await network.run(client.request(target.uri, { method: 'POST' }));
      expect(client.seen('handshake')).toHaveLength(1);
    },
  );

  it.each(REVALIDATING)('a client gives up on %s, and keeps the context', async (_, options) => {
    const [network, trap] = [simulateNetwork(), createTrap()];
    const target = await network.run(startGateway({ timing }));
    const client = startDevice({ timing, hookTimeout, limits, ...options(trap) });
    await network.run(client.request(target.uri));
    trap.isSet = true;
    expect(await network.run(outcomeOf(client.request(target.uri)), hookTimeout)).toEqual(failure('timeout'));
    expect([trap.signal.aborted, client.seen('timeout')[0].during]).toEqual([true, 'revalidation']);
    await network.run(client.request(target.uri));
    expect(client.seen('handshake')).toHaveLength(1);
  });

  it('one device whose hook hangs takes only its own share of the pending requests', async () => {
    const network = simulateNetwork();
    const authorize = ({ subject }, message) => !!message || subject === 'CN=device 0' || new Promise(() => {});
    const target = await network.run(startGateway({ timing, authorize, limits: { ...limits, pendingRequests: 4 } }));
    const client = startDevice({ timing: { nstart: 20 } });
    for (let i = 0; i < 20; i++) void outcomeOf(client.request(target.uri));
    await network.run(pause(5000));
    const other = startDevice({ timing, identity: bystander });
    expect((await network.run(other.request(target.uri), 100)).code).toBe('2.05');
  });
});

describe('by default', () => {
  it('a hook has limits.exchangeLifetime', async () => {
    const network = simulateNetwork();
    const target = await network.run(startGateway({ timing }));
    const within = (milliseconds) =>
      startDevice({ timing, flow: 'reverse', authorize: () => pause(milliseconds).then(() => true) });
    expect((await network.run(within(246_000).request(target.uri))).code).toBe('2.05');
    await expect(network.run(within(248_000).request(target.uri))).rejects.toThrow(failure('timeout', /247000 ms/));
  });

  it.each([HOOKS[0], HOOKS.at(-1)])('closing ends the wait for %s, and leaves no timer', async (_, options) => {
    const [network, traps] = [simulateNetwork(), [createTrap(), createTrap()]];
    const target = await network.run(startGateway({ timing, ...options(traps[0]) }));
    const clients = [startDevice({ timing }), startDevice({ timing, ...options(traps[1]) })];
    for (const trap of traps) trap.isSet = true;
    const outcomes = clients.map((client) => outcomeOf(client.request(target.uri)));
    await network.run(pause(100));
    await network.run(Promise.all([...clients.map((client) => client.close()), target.server.close({ grace: 0 })]));
    expect(await Promise.all(outcomes)).toEqual([failure('aborted'), failure('aborted')]);
    await network.advance(1000);
    expect([traps.map(({ signal }) => signal.aborted), target.errors, vi.getTimerCount()]).toEqual([
      [true, true],
      [],
      0,
    ]);
  });
});

it('hookTimeout alone decides how long checkRevocation and kids may take', async () => {
  const network = simulateNetwork();
  const slowly = (answer) => () => pause(100).then(() => answer);
  const hooks = { checkRevocation: slowly('good'), kids: slowly(device.chain) };
  const target = await network.run(startGateway({ timing, hookTimeout, limits: { lookupTimeout: 10 }, ...hooks }));
  const client = startDevice({ timing, identity: { ...device, send: 'kid', kid } });
  expect((await network.run(client.request(target.uri), hookTimeout)).code).toBe('2.05');
});

it('a key that agrees gets the signal too, and one that takes none costs none', async () => {
  const [network, trap] = [simulateNetwork(), createTrap()];
  const { key, chain } = await pki.issue({ subject: 'CN=gateway', usage: 'key-agreement' });
  const deriveSecret = (peer) => key.deriveSecret(peer);
  const identity = { chain, key: { publicKey: key.publicKey, deriveSecret } };
  const signals = vi.spyOn(Cancellation.prototype, 'signal', 'get');
  onTestFinished(() => signals.mockRestore());
  const call = new Cancellation();
  const options = new EdhocProfile({ identity, trust }, ['responder']).bind(call, {});
  const { message1 } = await initiate({ identity: device, trust, method: 1 });
  await respond(message1, options);
  expect(signals).not.toHaveBeenCalled();

  const target = await network.run(startGateway({ timing, hookTimeout, identity: external({ key, chain }, trap) }));
  trap.isSet = true;
  await network.run(outcomeOf(startDevice({ timing, methods: [1] }).request(target.uri)), hookTimeout + 1000);
  expect(trap.signal.aborted).toBe(true);
});

describe("a store's own deadline", () => {
  const silentRedis = { sendCommand: () => new Promise(() => {}) };

  it('counts as a timeout, and aborts the signal', async () => {
    const network = simulateNetwork();
    const store = createRedisStore(silentRedis);
    const claim = vi.spyOn(store, 'claim');
    const target = await network.run(startGateway({ timing, store }));
    await network.run(outcomeOf(startDevice({ timing }).request(target.uri)), 3000);
    const error = failure('store-unavailable', /2000 ms/);
    expect(target.seen('timeout')).toEqual([{ type: 'timeout', during: 'store', error }]);
    expect([claim.mock.calls[0].at(-1).signal.aborted, target.server.stats().timeouts]).toEqual([true, 1]);
    expect([target.seen('store-failed'), target.errors]).toEqual([[], [error]]);
  });

  it.each([
    ['find', /known.find did not answer/, () => ({ find: () => new Promise(() => {}) })],
    ['find', /Redis.*2000 ms/, () => createRedisKnownCertificates(silentRedis)],
    ['remember', /known.remember did not answer/, () => ({ find: () => [], remember: () => new Promise(() => {}) })],
  ])('counts for known.%s too: %s', async (method, message, known) => {
    const network = simulateNetwork();
    const target = await network.run(startGateway({ timing, known: known() }));
    const identity = { ...device, send: method === 'find' ? 'thumbprint' : 'chain' };
    const outcome = await network.run(
      outcomeOf(startDevice({ timing, identity }).request(target.uri, { method: 'POST' })),
    );
    await network.advance(defaultLimits.lookupTimeout);
    expect(outcome.code).toBe(method === 'find' ? 'edhoc-peer-error' : '2.04');
    const error = failure('store-unavailable', message);
    expect(target.seen('timeout')).toEqual([{ type: 'timeout', during: 'store', error }]);
  });
});

describe('a failure that fails no request is an event', () => {
  const cause = new Error('down');
  const eventFor = (operation) => ({
    type: 'store-failed',
    operation,
    error: expect.objectContaining({ code: 'store-unavailable', cause }),
  });

  it('for known.remember, at a server and at a client', async () => {
    const network = simulateNetwork();
    const known = () => ({ find: () => [], remember: () => Promise.reject(cause) });
    const target = await network.run(startGateway({ timing, known: known() }));
    const client = startDevice({ timing, known: known() });
    expect((await network.run(client.request(target.uri))).code).toBe('2.05');
    for (const side of [target, client]) expect(side.seen('store-failed')).toEqual([eventFor('known.remember')]);
  });

  it.each([
    ['the claim of a dropped handshake', {}, 1],
    ['a shared handshake and its claim', { shareHandshakes: true }, 2],
  ])('for the deletion of %s', async (_, options, count) => {
    const network = simulateNetwork();
    const store = Object.assign(createMemoryStore(), { delete: () => Promise.reject(cause) });
    const target = await network.run(startGateway({ timing, store, ...options }));
    const client = startDevice({ timing, authorize: () => new Promise(() => {}) });
    void outcomeOf(client.request(target.uri));
    await network.advance(defaultLimits.handshakeLifetime + 1000);
    expect(target.seen('store-failed')).toEqual(Array(count).fill(eventFor('delete')));
  });
});

it("outside a gateway, a key gets the handshake's signal if there is one", async () => {
  const { signal } = new AbortController();
  const identity = external(gateway, createTrap());
  const withSignal = vi.spyOn(identity.key, 'withSignal');
  for (const more of [{}, { signal }]) {
    await respond((await initiate({ identity: device, trust })).message1, { identity, trust, ...more });
  }
  expect(withSignal.mock.calls.map(([given]) => given === signal)).toEqual([true]);
});

it.each([
  ['sign', 'signature', 0],
  ['deriveSecret', 'key-agreement', 1],
])("a key's %s may have further parameters of its own", async (name, usage, method) => {
  const network = simulateNetwork();
  const { key, chain } = method === 0 ? gateway : await pki.issue({ subject: 'CN=gateway', usage });
  const own = vi.fn((...given) => key[name](...given));
  const identity = { chain, key: { publicKey: key.publicKey, [name]: own } };
  const target = await network.run(startGateway({ timing, identity }));
  await network.run(startDevice({ timing, methods: [method] }).request(target.uri));
  expect(own.mock.lastCall).toHaveLength(name === 'sign' ? 2 : 1);
});
