import { generate, parse } from 'coap-packet';
import fc from 'fast-check';
import { afterEach, expect, it, vi } from 'vitest';
import { createServer } from '../../src/entries/coap.js';
import { addPrefix, initiate } from '../../src/entries/edhoc.js';
import { createKnownCertificates } from '../../src/entries/index.js';
import { createMemoryStore } from '../../src/entries/stores.js';
import { device, edhocPacket, gateway, identityOf, newTrust, pki, startDevice } from '../helpers/gateway.js';
import { firstStore, openGateway, URI } from '../helpers/links.js';
import { scaled } from '../helpers/runs.js';

const from = 'device';
const POST = { method: 'POST', payload: 'once' };
const codeOf = (datagram) => parse(Buffer.from(datagram)).code;
afterEach(() => vi.useRealTimers());

/** A back end that makes a server for each datagram, and closes it after the answer. */
function stateless({ store = createMemoryStore(), ...options } = {}, vary = () => ({})) {
  const opened = [];
  const all = (name) => opened.flatMap((each) => each[name]);
  const exchange = async (datagram) => {
    const one = openGateway({ store, shareHandshakes: true, ...options, ...vary(opened.length) });
    opened.push(one);
    return one.exchange(datagram).finally(() => one.server.close());
  };
  return { exchange, all, opened, seen: (type) => all('events').filter((event) => event.type === type) };
}

async function message1(messageId = 1) {
  const initiator = await initiate({ identity: device, trust: newTrust() });
  return generate({ confirmable: true, messageId, ...edhocPacket(addPrefix(initiator.message1)) });
}

it.each([
  ['the combined request', {}, {}],
  ['message_3 alone', {}, { combined: false }],
  ['static DH', { methods: [3] }, { methods: [3] }],
  ['message_4', { message4: true }, { message4: true }],
  ['the reverse flow', {}, { flow: 'reverse' }],
  ['the reverse flow and message_4', { message4: true }, { flow: 'reverse', message4: true }],
  ['the reverse flow and another suite', {}, { flow: 'reverse', suites: [3] }],
  ['our thumbprint, which the client does not know', { identity: { ...gateway, send: 'thumbprint' } }, {}],
  ['the same in reverse', { identity: { ...gateway, send: 'thumbprint' } }, { flow: 'reverse' }],
  ['chains in blocks', { blockSize: 32 }, { blockSize: 32 }],
  ['chains in blocks, in reverse', { blockSize: 32 }, { blockSize: 64, flow: 'reverse' }],
  ['Echo and blocks', { verifyAddresses: true, blockSize: 64 }, { blockSize: 64 }],
  ['Echo under load, in blocks', { limits: { echoThreshold: 0 } }, { blockSize: 16 }],
  ['a store of the first release', { store: firstStore(createMemoryStore()), blockSize: 64 }, { blockSize: 64 }],
])('takes each datagram in another server: %s', async (_, serverOptions, clientOptions) => {
  const agreeing = async (subject) =>
    identityOf(await pki.issue({ subject, extensions: [{ name: 'keyUsage', value: ['keyAgreement'] }] }));
  const own = async (subject) => (clientOptions.methods ? { identity: await agreeing(subject) } : {});
  const { exchange, all, seen } = stateless({ ...serverOptions, ...(await own('CN=gateway')) });
  const client = startDevice({ exchange, ...clientOptions, ...(await own('CN=device')) });
  for (const _ of [1, 2]) expect((await client.request(URI, POST)).ok).toBe(true);
  expect([all('requests').length, all('errors')]).toEqual([2, []]);
  expect(seen('handshake').at(-1).peer.subject).toBe(all('requests')[0].peer.subject);
});

it('answers a repeated last block as before, from any server', async () => {
  const { exchange, all } = stateless({ blockSize: 64 });
  const [pairs, others] = [[], []];
  const repeating = async (datagram) => {
    const answer = await exchange(datagram);
    const block = parse(Buffer.from(datagram)).options.find(({ name }) => name === 'Block1')?.value;
    if (block?.length > 0 && (block.at(-1) & 8) === 0) {
      pairs.push([answer, await exchange(datagram)].map((each) => Buffer.from(each).toString('hex')));
      others.push(codeOf(await exchange(Uint8Array.of(...datagram.subarray(0, -1), datagram.at(-1) ^ 1))));
    }
    return answer;
  };
  expect((await startDevice({ exchange: repeating, blockSize: 64 }).request(URI, POST)).ok).toBe(true);
  expect(pairs.length).toBeGreaterThan(0);
  for (const [first, again] of pairs) expect(again).toBe(first);
  expect([new Set(others), all('requests').length]).toEqual([new Set(['4.08']), 1]);
});

it('falls back to the chain once, and is short with any server after that', async () => {
  const { exchange, opened } = stateless({ known: createKnownCertificates() });
  const connect = () => startDevice({ exchange, identity: { ...device, send: 'thumbprint' } }).request(URI, POST);
  await connect();
  const first = opened.length;
  await connect();
  expect([first, opened.length - first]).toEqual([5, 3]);
});

it.each([true, false])(
  'names itself by thumbprint again once it has sent its chain: shared %s',
  async (shareHandshakes) => {
    const identity = { ...gateway, send: 'thumbprint' };
    const { exchange } = openGateway({ identity, store: createMemoryStore(), shareHandshakes });
    const known = createKnownCertificates();
    const [first, second] = [startDevice({ exchange, known }), startDevice({ exchange, known })];
    for (const client of [first, second]) await client.request(URI);
    expect([first.sent.length, second.sent.length]).toEqual([4, 2]);
    expect(second.received[0].payload.length).toBe(first.received[0].payload.length);
  },
);

it('serves a GET in blocks from any server, and refuses an upload whose blocks are spread', async () => {
  const body = 'x'.repeat(3000);
  const { exchange, all } = stateless({ handler: () => ({ payload: body }) });
  const client = startDevice({ exchange });
  expect((await client.request(URI)).payload).toHaveLength(3000);
  const outcome = await client.request(URI, { method: 'POST', payload: body }).catch((error) => error);
  expect(outcome.code).toMatch(/^4\.08$|^transfer-failed$/);
  expect(all('requests').filter(({ method }) => method === 'POST')).toEqual([]);
});

it('runs no handler twice and repeats no nonce, however the copies of each datagram race', async () => {
  const flows = [{}, { combined: false }, { flow: 'reverse' }, { flow: 'reverse', message4: true }, { blockSize: 128 }];
  const trust = newTrust();
  const property = fc.asyncProperty(
    fc.constantFrom(...flows),
    fc.infiniteStream(fc.nat(5)),
    fc.boolean(),
    async (options, turns, isFirst) => {
      const step = async (call) => {
        for (let left = turns.next().value; left > 0; left--) await new Promise(setImmediate);
        return call;
      };
      const inner = createMemoryStore();
      const added = [];
      const counting = {
        ...firstStore(inner, step),
        add: (record) => step(inner.add(record)).then((isAdded) => added.push(record) && isAdded),
      };
      const { message4, blockSize } = options;
      const { exchange, all } = stateless({
        store: isFirst ? firstStore(counting) : counting,
        trust,
        message4,
        blockSize,
      });
      const log = [];
      const racing = async (datagram) => {
        log.push(datagram);
        const answers = await Promise.all([exchange(datagram), exchange(datagram)]);
        return answers.find((answer) => codeOf(answer) < '3') ?? answers[0];
      };
      const client = startDevice({ exchange: racing, trust, ...options });
      for (const payload of ['a', 'b']) expect((await client.request(URI, { method: 'POST', payload })).ok).toBe(true);
      for (const datagram of log) await exchange(datagram);
      expect(all('requests').map(({ payload }) => String.fromCharCode(...payload))).toEqual(['a', 'b']);
      expect([added.filter(({ key }) => key.startsWith('recipient:')).length, all('errors')]).toEqual([1, []]);
    },
  );
  await fc.assert(property, { seed: 14, numRuns: scaled(15) });
});

it('judges the peer by the options of the server that finishes', async () => {
  for (const options of [{}, { flow: 'reverse', message4: true }]) {
    const last = options.message4 ? 2 : 1;
    const { exchange, all } = stateless({ message4: options.message4 }, (index) => ({ authorize: () => index < last }));
    await expect(startDevice({ exchange, ...options }).request(URI)).rejects.toMatchObject({
      code: 'edhoc-peer-error',
    });
    expect(all('requests')).toEqual([]);
  }
});

it('has the client start over when the next server has another key', async () => {
  const identity = identityOf(await pki.issue({ subject: 'CN=gateway 2' }));
  const { exchange } = stateless({}, (index) => (index > 0 ? { identity } : {}));
  expect((await startDevice({ exchange }).request(URI)).peer.subject).toBe('CN=gateway 2');
});

it('lets a flood of handshakes and blocks cost neither a context nor another sender’s handshake', async () => {
  const store = createMemoryStore({ limits: { contexts: 1, halfOpenHandshakes: 2 } });
  const options = { store, shareHandshakes: true, blockSize: 128 };
  const [one, other] = [openGateway(options), openGateway(options)];
  let messageId = 0;
  const flood = async () => {
    for (let i = 0; i < 8; i++) await one.server.handle(await message1(++messageId), { from: 'stranger' });
  };
  const exchange = (datagram) => flood().then(() => other.exchange(datagram));
  const client = startDevice({ exchange });
  for (const _ of [1, 2]) expect((await client.request(URI, POST)).ok).toBe(true);
  expect(other.events.filter(({ type }) => type.startsWith('handshake')).map(({ type }) => type)).toEqual([
    'handshake',
  ]);
});

it('removes from the store what a full table drops, and stops counting what another server has finished', async () => {
  vi.useFakeTimers({ toFake: ['setTimeout', 'clearTimeout', 'performance'] });
  const inner = createMemoryStore();
  const keys = [];
  const store = { ...firstStore(inner), add: (record) => keys.push(record.key) && inner.add(record) };
  const [one, other] = [1, 2].map(() =>
    openGateway({ store, shareHandshakes: true, limits: { halfOpenHandshakes: 1 } }),
  );
  await one.server.handle(await message1(), { from: 'stranger' });
  await vi.advanceTimersByTimeAsync(4000);
  let sent = 0;
  await startDevice({ exchange: (datagram) => (sent++ ? other : one).exchange(datagram) }).request(URI);
  expect([await inner.get(keys[0]), one.server.halfOpenHandshakes]).toEqual([undefined, 1]);
  await vi.advanceTimersByTimeAsync(200_000);
  expect(one.events.filter(({ type }) => type === 'handshake-dropped').map(({ reason }) => reason)).toEqual([
    'evicted',
  ]);
  expect([one.server.halfOpenHandshakes, (await inner.get(keys.at(-1))).key]).toEqual([0, keys.at(-1)]);
});

it('refuses a message in blocks that is too large, or has a gap', async () => {
  const { exchange } = stateless({ limits: { sharedMessageBytes: 32 } });
  const block = async (num) => {
    const { options, ...packet } = edhocPacket(new Uint8Array(16));
    const block1 = { name: 'Block1', value: Buffer.of((num << 4) | 8) };
    return codeOf(await exchange(generate({ ...packet, confirmable: true, options: [...options, block1] })));
  };
  expect([await block(1), await block(0), await block(1), await block(0), await block(2)]).toEqual([
    '4.08',
    '2.31',
    '2.31',
    '2.31',
    '4.13',
  ]);
});

it('needs a store, and answers 5.00 while that is down', async () => {
  const options = { identity: gateway, trust: newTrust(), handler() {}, shareHandshakes: true };
  expect(() => createServer(options)).toThrow(/needs the store/);
  const store = createMemoryStore();
  const { server, errors } = openGateway({ store, shareHandshakes: true });
  await store.close();
  expect(codeOf(await server.handle(await message1(), { from }))).toBe('5.00');
  expect([errors.map(({ code }) => code), server.halfOpenHandshakes]).toEqual([['store-unavailable'], 0]);
});
