import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import { onTestFinished } from 'vitest';
import { decodeDatagram, encodeDatagram } from '../../src/coap/udp/datagram.js';
import { createClient, createServer } from '../../src/entries/coap.js';
import { createTrustStore } from '../../src/path/index.js';
import { PATIENT } from './coap.js';
import { closeNow } from './network.js';
import { optionValue } from './oscore.js';
import { createPki } from './pki.js';

export const pki = await createPki();
export const identityOf = ({ key, chain }, more) => ({ key, chain, ...more });
export const device = identityOf(pki.device);
export const gateway = identityOf(await pki.issue({ subject: 'CN=gateway,O=Example' }));
export const newTrust = (more) => createTrustStore({ anchors: pki.anchors, ...more });

function recorder() {
  const events = [];
  return { events, onEvent: (event) => events.push(event), seen: (type) => events.filter((e) => e.type === type) };
}

/** A server on loopback that closes when the test ends. By default it answers with the request's body, or 'hello'. */
export async function startGateway({
  handler = ({ payload }) => ({ payload: payload.length ? payload : 'hello' }),
  port = 0,
  ...options
} = {}) {
  const { onEvent, ...log } = recorder();
  const requests = [];
  const errors = [];
  const server = createServer({
    identity: gateway,
    trust: newTrust(),
    timing: PATIENT,
    onEvent,
    onError: (error) => errors.push(error),
    handler: (request) => {
      requests.push(request);
      return handler(request);
    },
    ...options,
  });
  onTestFinished(() => closeNow(server));
  return { server, requests, errors, ...log, ...(await server.listen({ port })) };
}

/** A client that closes when the test ends. `sent` has each datagram that it sent for the first time. */
export function startDevice(options = {}) {
  const { onEvent, ...log } = recorder();
  const sent = [];
  const received = [];
  const onDatagram = (event) => event.retransmission || (event.direction === 'sent' ? sent : received).push(event);
  const client = createClient({
    identity: device,
    trust: newTrust(),
    timing: PATIENT,
    onEvent,
    onDatagram,
    ...options,
  });
  onTestFinished(() => client.close());
  return { ...client, sent, received, ...log, kinds: () => sent.filter(({ code }) => code !== '0.00').map(kindOf) };
}

const RESOURCE = ['.well-known', 'edhoc'].map((segment) => ({ name: 'Uri-Path', value: Buffer.from(segment) }));

/** For a peer of a simulated network: a POST to the EDHOC resource. */
export const edhocPacket = (payload) => ({ code: 'POST', options: RESOURCE, payload: Buffer.from(payload) });

/** Gives `count` identities with subjects of their own. */
export const fleetOf = (count) =>
  Promise.all(
    Array.from({ length: count }, async (_, n) => identityOf(await pki.issue({ subject: `CN=device ${n}` }))),
  );

export function kindOf(message) {
  if (optionValue(message, 21)) return 'combined';
  return optionValue(message, 9) ? 'oscore' : 'edhoc';
}

/**
 * A relay on loopback between one client and the server at `target`, which a test may change. `up(message, hop)` and
 * `down(message, hop)` give the message to pass on, or `undefined` to drop it. In `up`, `hop.answer(response)` answers
 * in the server's place, and `hop.forward(message)` passes a message on later.
 */
export async function startTap(target) {
  const [front, back] = [createSocket('udp4'), createSocket('udp4')];
  await Promise.all([front, back].map((socket) => once(socket.bind(0, '127.0.0.1'), 'listening')));
  onTestFinished(() => {
    front.close();
    back.close();
  });
  const tap = { target, uri: `coap://127.0.0.1:${front.address().port}`, up: (m) => m, down: (m) => m };
  let client;
  const toClient = (datagram) => front.send(encodeDatagram(datagram), client, '127.0.0.1');
  const toServer = (datagram) => back.send(encodeDatagram(datagram), tap.target.port, '127.0.0.1');
  const relay = (bytes, direction, send) => {
    const datagram = decodeDatagram(new Uint8Array(bytes));
    if (datagram.message.code === 0) return send(datagram);
    const forward = (message, changes) => send({ ...datagram, message, ...changes });
    const answer = (message) => toClient({ ...datagram, type: 'ACK', message });
    const message = tap[direction](datagram.message, { ...datagram, forward, answer });
    if (message) forward(message);
  };
  front.on('message', (bytes, from) => {
    client = from.port;
    relay(bytes, 'up', toServer);
  });
  back.on('message', (bytes) => relay(bytes, 'down', toClient));
  return tap;
}

/** Sends single confirmable messages from one loopback port, and gives their piggybacked responses. */
export async function startProbe({ port }) {
  const socket = createSocket('udp4');
  await once(socket.bind(0, '127.0.0.1'), 'listening');
  onTestFinished(() => socket.close());
  const waiting = new Map();
  let messageId = 0;
  socket.on('message', (bytes) => {
    const datagram = decodeDatagram(new Uint8Array(bytes));
    waiting.get(datagram.messageId)?.(datagram.message);
    waiting.delete(datagram.messageId);
  });
  return (message) =>
    new Promise((resolve) => {
      waiting.set(++messageId, resolve);
      socket.send(encodeDatagram({ type: 'CON', messageId, token: new Uint8Array(0), message }), port, '127.0.0.1');
    });
}
