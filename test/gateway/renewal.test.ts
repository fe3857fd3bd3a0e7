// An observation delivers, or says that it has ended. Max-Age is an hour here, so nothing passes by waiting for that.

import { EventEmitter, on } from 'node:events';
import { describe, expect, it } from 'vitest';
import { decodeDatagram, encodeDatagram } from '../../src/coap/udp/datagram.js';
import { createMemoryStore } from '../../src/entries/stores.js';
import { text } from '../helpers/coap.js';
import { fleetOf, identityOf, pki, startDevice, startGateway } from '../helpers/gateway.js';
import { pause, simulateNetwork } from '../helpers/network.js';
import { content, message, option, optionValue } from '../helpers/oscore.js';

const timing = {};
const fleet = await fleetOf(8);

async function observed(serverOptions, clientOptions) {
  const network = simulateNetwork();
  const changes = new EventEmitter().setMaxListeners(0);
  async function* states(events) {
    for await (const [state] of events) yield { maxAge: 3600, ...state };
  }
  const handler = ({ observe, signal }) => ({
    payload: 'first',
    maxAge: 3600,
    notifications: observe ? states(on(changes, 'state', { signal })) : undefined,
  });
  const start = (more) => network.run(startGateway({ timing, handler, port: 5683, ...serverOptions, ...more }));
  const target = await start();
  const wait = (milliseconds) => network.run(pause(milliseconds));
  const watch = (options) => {
    const reader = { ...startDevice({ timing, ...options }), log: [] };
    const read = async () => {
      for await (const { ok, code, payload } of reader.observe(target.uri)) reader.log.push(ok ? text(payload) : code);
      return 'ended';
    };
    void read()
      .catch(({ code }) => code)
      .then((end) => reader.log.push(end));
    return reader;
  };
  const client = watch(clientOptions);
  await wait(100);
  const publish = (state) => {
    changes.emit('state', state);
    return wait(100);
  };
  /** What the reader has seen, once it has had `milliseconds` to register again and a new state has come. */
  const seenAfter = async (milliseconds) => {
    await wait(milliseconds);
    await publish({ payload: 'next' });
    return client.log;
  };
  return { network, target, client, start, wait, watch, publish, seenAfter };
}

const RENEWED = ['first', 'first', 'next'];

describe('an observation of a quiet resource is registered again within seconds', () => {
  it('when a full store has dropped its context', async () => {
    const { network, target, seenAfter } = await observed({ limits: { contexts: 1 } });
    await network.run(startDevice({ timing }).request(target.uri));
    expect(await seenAfter(2500)).toEqual(RENEWED);
  });

  it.each([
    ['server', [{ limits: { contextLifetime: 60_000 } }]],
    ['client', [{}, { limits: { contextLifetime: 60_000 } }]],
  ])('when its context expires at the %s', async (_, options) => {
    const { client, seenAfter } = await observed(...options);
    expect([await seenAfter(62_500), client.seen('handshake').length]).toEqual([RENEWED, 2]);
  });

  it("when the server's certificate has been renewed, and the old one expires", async () => {
    const identity = identityOf(await pki.issue({ notAfter: new Date(Date.now() + 600_000) }));
    const { target, seenAfter } = await observed({ identity });
    target.server.update({ identity: fleet[0] });
    expect(await seenAfter(604_000)).toEqual(RENEWED);
  });

  it('when the client gets a new certificate, and the old registration ends', async () => {
    const { target, client, seenAfter } = await observed();
    client.update({ identity: fleet[0] });
    expect(await seenAfter(2500)).toEqual(RENEWED);
    expect(target.requests.map(({ peer, signal }) => [peer.subject, signal.aborted])).toEqual([
      ['CN=sensor 7,O=Example', true],
      ['CN=sensor 7,O=Example', true],
      ['CN=device 0', false],
    ]);
  });

  it('when another request finds that the server has crashed', async () => {
    const { network, target, client, start, seenAfter } = await observed();
    network.crash(target);
    await start();
    await network.run(client.request(target.uri));
    expect(await seenAfter(2500)).toEqual(RENEWED);
  });

  it.each([
    ['memory', () => undefined, 2],
    ['a store', createMemoryStore, 1],
  ])('when a server with its contexts in %s is restarted', async (_, store, handshakes) => {
    const { network, target, client, start, wait, seenAfter } = await observed({ store: store() });
    await network.run(target.server.close());
    await wait(3000);
    await start();
    expect([await seenAfter(9000), client.seen('handshake').length]).toEqual([RENEWED, handshakes]);
  });

  it('and not by all observers at once', async () => {
    const { network, target, start, wait, watch } = await observed();
    for (const identity of fleet) watch({ identity });
    await wait(100);
    await network.run(target.server.close());
    const times = [];
    await start({ onEvent: ({ type }) => type === 'handshake' && times.push(performance.now()) });
    await wait(9000);
    expect([times.length, times.at(-1) - times[0] > 500]).toEqual([9, true]);
  });
});

describe('an observation says that it has ended', () => {
  it('with the 5.03 of a server that does not come back', async () => {
    const { network, target, client, wait } = await observed();
    await network.run(target.server.close());
    await wait(18_000);
    expect(client.log).toEqual(['first', '5.03', 'ended']);
  });

  it("at once with a handler's own 5.03", async () => {
    const { client, publish } = await observed();
    await publish({ code: '5.03' });
    expect(client.log).toEqual(['first', '5.03', 'ended']);
  });

  it('with an error when the client is no longer welcome', async () => {
    let isWelcome = true;
    const { client, publish, wait } = await observed({ authorize: () => isWelcome });
    isWelcome = false;
    await wait(60_000);
    await publish({ payload: 'secret' });
    await wait(2500);
    expect(client.log).toEqual(['first', 'edhoc-peer-error']);
  });
});

describe('a forger who knows the token', () => {
  const garbage = (code, ...options) => message(code, [...options, option(9, Uint8Array.of(1, 99))], 'x'.repeat(12));

  it.each(['CON', 'NON'])('does not hide a notification by a %s that takes its message ID', async (type) => {
    const { network, client, publish, wait } = await observed();
    network.tap = ({ bytes, from, to }) => {
      const real = decodeDatagram(new Uint8Array(bytes));
      if (real.type !== 'CON' || real.message.code !== 0x45) return true;
      network.tap = undefined;
      network.send(encodeDatagram({ ...real, type, message: garbage(0x45, option(6)) }), from, to);
      return true;
    };
    await publish({ payload: 'a' });
    await wait(100_000);
    await publish({ payload: 'b' });
    expect(client.log).toEqual(['first', 'a', 'b']);
  });

  it.each([
    ['a state in the clear', content('forged', option(6))],
    ['a last state in the clear', content('forged')],
    ['a 4.01', message(0x81)],
    ['a 5.03 in the words of a server that stops', message(0xa3, [], 'Shutting down')],
    ['a ciphertext without Observe', garbage(0x44)],
    ['a ciphertext with a broken Block2', garbage(0x45, option(6), option(23, Uint8Array.of(7)))],
    ['a ciphertext with an unknown critical option', garbage(0x45, option(6), option(65_001))],
  ])('does not end it with %s, sent a hundred times', async (_, forged) => {
    const { network, target, client, wait, seenAfter } = await observed();
    const { token, bytes } = client.sent.find((sent) => optionValue(sent, 6));
    const to = target.requests[0].remote;
    expect(decodeDatagram(bytes).token).toEqual(token);
    for (let messageId = 0; messageId < 100; messageId++) {
      network.send(encodeDatagram({ type: 'NON', messageId, token, message: forged }), target, to);
      await wait(20);
    }
    const log = await seenAfter(2500);
    expect([new Set(log), log.at(-1), client.seen('handshake').length]).toEqual([
      new Set(['first', 'next']),
      'next',
      1,
    ]);
    // Each false alarm costs one registration, and they come no faster than the jitter allows.
    expect(target.requests.length).toBeLessThan(10);
  });
});
