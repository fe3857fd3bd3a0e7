// A call works on its arguments as they were when it was made, and what it gives is the caller's.

import { describe, expect, it, onTestFinished } from 'vitest';
import { Certificate } from '../../src/certificate/index.js';
import { PublicKey } from '../../src/crypto/index.js';
import { createClient, createServer, discoverEdhoc } from '../../src/entries/coap.js';
import { createMemoryStore } from '../../src/entries/stores.js';
import { utf8 } from '../helpers/bytes.js';
import { text } from '../helpers/coap.js';
import { device, gateway, newTrust, pki, startDevice, startGateway, startTap } from '../helpers/gateway.js';
import { makeCrl } from '../helpers/hierarchy.js';
import { option } from '../helpers/oscore.js';
import { expectOwnership, overwrite } from '../helpers/ownership.js';
import { pattern } from '../helpers/udp.js';

const own = ({ key, chain }, more) => ({ key, chain: [...chain], ...more });
const shown = ({ subject, path }) => [subject, path.certificates.map(({ bytes }) => bytes), [...path.policies]];
/** The getters of certificates and keys include internal ones, and their own tests cover the public. */
const enters = (value) => !(value instanceof Certificate || value instanceof PublicKey);
const revoking = await makeCrl(pki.ca, [pki.device, { certificate: gateway.chain[0] }]);
const codeOf = (promise) => promise.catch((error) => error).then(({ code }) => code);

/** What each side is given, and whether it then accepts its peer. Overwritten, each would do the opposite or fail. */
const OPTIONS = [
  ['identity', () => ({}), true],
  ['name', (subject) => ({ name: [{ subject }] }), true],
  ['time', () => ({ time: new Date() }), true],
  ['suites and methods', () => ({ suites: [2], methods: [0] }), true],
  ['keyUsage', () => ({ keyUsage: ['keyCertSign'] }), false],
  ['policy', () => ({ policy: { initial: ['1.2.3'], requireExplicit: true } }), false],
  ['crls', () => ({ crls: [new Uint8Array(revoking)] }), false],
  ['limits', () => ({ limits: { pathLength: 1 } }), false],
  ['authorize', () => ({ authorize: () => false }), false],
];

describe.each(OPTIONS)('%s, overwritten after the call', (_, more, isAccepted) => {
  it('makes no difference to a server, also after an update', async () => {
    const trust = newTrust();
    const options = { identity: own(gateway), trust, handler: () => ({}), ...more('CN=sensor 7,O=Example') };
    const server = createServer(options);
    onTestFinished(() => server.close({ grace: 0 }));
    overwrite(options);
    const { uri } = await server.listen({ port: 0 });
    const before = await codeOf(startDevice().request(uri));
    const changes = { identity: [own(gateway)], trust };
    server.update(changes);
    overwrite(changes);
    const expected = isAccepted ? '2.05' : 'edhoc-peer-error';
    expect([before, await codeOf(startDevice().request(uri))]).toEqual([expected, expected]);
  });

  it('makes no difference to a client', async () => {
    const options = { identity: own(device), trust: newTrust(), ...more('CN=gateway,O=Example') };
    const client = createClient(options);
    onTestFinished(() => client.close());
    overwrite(options);
    const target = await startGateway();
    await codeOf(client.request(target.uri));
    expect(target.requests).toHaveLength(isAccepted ? 1 : 0);
  });
});

describe('the arguments and results of', () => {
  const handler = ({ method, payload, options }) => ({
    payload: Uint8Array.of(
      ...utf8(method),
      ...payload,
      ...options.flatMap((o) => (o.number === 2048 ? [...o.value] : [])),
    ),
  });
  const outcome = ({ code, payload, peer }) => [code, payload, shown(peer)];
  const inputs = (method, length) => () => [{ method, payload: pattern(length), options: [option(2048, 'mine')] }];

  it.each([
    ['the first request', 20, true],
    ['a later request', 20, false],
    ['an upload', 3000, false],
  ])('%s', async (_, length, isFirst) => {
    const { uri } = await startGateway({ handler });
    const client = startDevice();
    const call = (init) => (isFirst ? startDevice() : client).request(uri, init);
    await expectOwnership({ inputs: inputs('POST', length), call, outcome, enters });
  });

  it('an observation', async () => {
    const { uri } = await startGateway({ handler });
    const client = startDevice();
    const call = (init) => {
      const responses = client.observe(uri, init);
      return Promise.resolve().then(async () => (await responses.next()).value);
    };
    await expectOwnership({ inputs: inputs('FETCH', 20), call, outcome, enters });
  });

  it('discoverEdhoc', async () => {
    const { uri } = await startGateway();
    await expectOwnership({
      inputs: () => [{ limits: { bodyBytes: 5000 } }],
      call: (init) => discoverEdhoc(uri, init),
    });
  });
});

it('what hooks, events and handlers do to their arguments reaches no later request, and no store', async () => {
  const seen = [];
  const spoil = (...values) => overwrite(values, { enters });
  const options = {
    store: createMemoryStore(),
    limits: { revalidationInterval: 0 },
    authorize: (peer) => spoil(peer) ?? true,
    onEvent: (event) => spoil(event),
    handler: ({ peer, remote }) => {
      seen.push(structuredClone(shown(peer)));
      spoil(peer, remote);
      return { payload: 'ok' };
    },
  };
  const tap = await startTap(await startGateway(options));
  const client = startDevice({ authorize: options.authorize, onEvent: options.onEvent });
  for (const target of [tap.target, tap.target, await startGateway(options)]) {
    tap.target = target;
    expect(text((await client.request(tap.uri, { method: 'POST' })).payload)).toBe('ok');
  }
  const expected = ['CN=sensor 7,O=Example', device.chain.map(({ bytes }) => bytes), []];
  expect(seen).toEqual([expected, expected, expected]);
});
