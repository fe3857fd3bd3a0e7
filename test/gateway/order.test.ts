// Datagrams that are read in one turn are served in step, but those of one sender keep their order.

import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import { expect, it, onTestFinished } from 'vitest';
import { encodeDatagram } from '../../src/coap/udp/datagram.js';
import { inStep } from '../../src/coap/udp/turn.js';
import { addPrefix, initiate } from '../../src/entries/edhoc.js';
import { contextFromEdhoc } from '../../src/entries/oscore.js';
import { hex } from '../helpers/bytes.js';
import { startServer } from '../helpers/coap.js';
import { device, newTrust, startGateway, startProbe } from '../helpers/gateway.js';
import { message, option } from '../helpers/oscore.js';

/** Sends non-confirmable requests with one token in one go, and waits for as many answers. */
async function burst({ port }, requests) {
  const socket = createSocket('udp4');
  await once(socket.bind(0, '127.0.0.1'), 'listening');
  onTestFinished(() => socket.close());
  for (const [messageId, message] of requests.entries()) {
    socket.send(encodeDatagram({ type: 'NON', messageId, token: hex('07'), message }), port, '127.0.0.1');
  }
  let left = requests.length;
  await new Promise((resolve) => socket.on('message', () => --left === 0 && resolve()));
}

/** Runs EDHOC, and sends `requests` with message_3 in the first. */
async function burstCombined(target, requests) {
  const initiator = await initiate({ identity: device, trust: newTrust() });
  const resource = [option(11, '.well-known'), option(11, 'edhoc'), option(12, hex('41'))];
  const { payload } = await (await startProbe(target))(message(2, resource, addPrefix(initiator.message1)));
  const { message3, session } = await initiator.finish(payload);
  const context = contextFromEdhoc(session);
  const [first, ...rest] = requests.map((each) => context.protectRequest(each).message);
  const combined = message(first.code, [...first.options, option(21)], Uint8Array.of(...message3, ...first.payload));
  await burst(target, [combined, ...rest]);
}

it('a deregistration does not overtake its registration', async () => {
  const signals = [];
  const notifications = { [Symbol.asyncIterator]: () => ({ next: () => new Promise(() => {}) }) };
  const target = await startServer(({ observe, signal }) => {
    if (observe) signals.push(signal);
    return { notifications };
  });
  await burst(target, [message(1, [option(6)]), message(1, [option(6, hex('01'))])]);
  expect(signals.map(({ aborted }) => aborted)).toEqual([true]);
});

it('no request overtakes a combined one', async () => {
  const target = await startGateway();
  await burstCombined(
    target,
    ['a', 'b', 'c'].map((path) => message(2, [option(11, path)])),
  );
  expect(target.requests.flatMap(({ path }) => path)).toEqual(['a', 'b', 'c']);
});

it('an upload that begins in a combined request arrives', async () => {
  const target = await startGateway({ handler: () => ({}) });
  await burstCombined(
    target,
    ['08', '18', '20'].map((block) => message(3, [option(27, hex(block))], new Uint8Array(16))),
  );
  expect(target.requests.map(({ payload }) => payload.length)).toEqual([48]);
});

it('different senders go in step, in each turn anew', async () => {
  const steps = [];
  const receive = inStep(async (name) => {
    steps.push(name);
    await undefined;
    steps.push(name);
  });
  for (const _ of [1, 2]) {
    for (const name of ['a1', 'a2', 'b1', 'a3']) receive(name, { key: name[0] });
    await new Promise(setImmediate);
    expect(steps.splice(0).join(' ')).toBe('a1 b1 a1 b1 a2 a2 a3 a3');
  }
});
