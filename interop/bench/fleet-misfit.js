// The one device that misbehaves, in a process of its own. It talks to the benchmark's gateway on loopback alone, at a
// fixed rate and for a fixed time, from the same address as the honest devices.
import { randomBytes } from 'node:crypto';
import { createSocket } from 'node:dgram';
import { setTimeout as sleep } from 'node:timers/promises';
import { createTrustStore, importPrivateKey, parseCertificate } from 'cose-c509';
import { createClient, createPlainClient } from 'cose-c509/coap';
import { addPrefix, initiate } from 'cose-c509/edhoc';
import { codes, contextFromEdhoc, optionNumbers } from 'cose-c509/oscore';
import { decodeDatagram, encodeDatagram } from '../../dist/coap/udp/datagram.js';

const { uriPath, uriQuery, observe, block1, size1, requestTag } = optionNumbers;
const option = (number, value) => ({ number, value: Buffer.from(value) });
const EDHOC = [option(uriPath, '.well-known'), option(uriPath, 'edhoc')];
const NOTHING = new Uint8Array(0);

const identityOf = async ({ key, chain }) => ({
  key: await importPrivateKey(key),
  chain: chain.map((bytes) => parseCertificate(bytes)),
});

/** A socket that sends without waiting. It acknowledges what it gets, and shows that to `onMessage`. */
function rawSocket(port, onMessage = () => {}) {
  const socket = createSocket('udp4').bind(0, '127.0.0.1');
  const write = (bytes) => socket.send(bytes, port, '127.0.0.1');
  let count = 0;
  socket.on('message', (bytes) => {
    if (bytes[0] >> 4 === 4) write(Uint8Array.of(0x60, 0, bytes[2], bytes[3]));
    onMessage(bytes);
  });
  const send = (message, type = 'NON') => {
    const token = new Uint8Array(Uint32Array.of(++count).buffer);
    write(encodeDatagram({ type, messageId: count % 65_536, token, message }));
  };
  return { send, write };
}

async function connect({ uri, identity, trust }) {
  const plain = createPlainClient();
  const post = async (payload) =>
    (await plain.request(`${uri}/.well-known/edhoc`, { method: 'POST', payload })).payload;
  const initiator = await initiate({ identity, trust });
  const { message3, session } = await initiator.finish(await post(addPrefix(initiator.message1)));
  await post(addPrefix(message3, session.peerConnectionId));
  await plain.close();
  return contextFromEdhoc(session);
}

/** Protected requests that wait for no answer. `shape(n)` gives the code, options and payload of each. */
const flood = (shape, type) => async (setting) => {
  const [context, { send }] = [await connect(setting), rawSocket(setting.port)];
  return (n) => {
    const [code, options, payload = NOTHING] = shape(n);
    send(context.protectRequest({ code, options, payload }).message, type);
  };
};

const reboots = (which) => async (setting) => async () => {
  const client = createClient({ identity: setting[which], trust: setting.trust });
  await client.request(`${setting.uri}/echo`, { timeout: 1000 }).catch(() => {});
  await client.close();
};

/** Each gives the act that is repeated. */
const WAYS = {
  reboot: reboots('identity'),
  hook: reboots('stuck'),
  slow: flood(() => [codes.post, [option(uriPath, 'slow')]]),
  never: flood(() => [codes.post, [option(uriPath, 'never')]]),
  answers: flood(() => [codes.get, [option(uriPath, 'large')]], 'CON'),
  observations: flood(() => [codes.get, [option(observe, ''), option(uriPath, 'quiet')]]),
  downloads: flood((n) => [codes.get, [option(uriPath, 'firmware'), option(uriQuery, String(n))]]),
  uploads: flood((n) => [
    codes.put,
    [option(uriPath, 'echo'), option(block1, [0x0e]), option(size1, [0x10, 0, 0]), option(requestTag, String(n))],
    new Uint8Array(1024),
  ]),
  async handshakes({ port, identity, trust }) {
    const payload = addPrefix((await initiate({ identity, trust })).message1);
    // The worst case: it proves its address, so the server does the work of each handshake that it admits.
    const sockets = Array.from({ length: 16 }, () => {
      const socket = rawSocket(port, (bytes) => {
        if (bytes[1] !== codes.unauthorized) return;
        socket.send({ code: codes.post, options: [...EDHOC, ...decodeDatagram(bytes).message.options], payload });
      });
      return socket;
    });
    return (n) => sockets[n % 16].send({ code: codes.post, options: EDHOC, payload });
  },
  async strays(setting) {
    const [context, { send, write }] = [await connect(setting), rawSocket(setting.port)];
    const { message } = context.protectRequest({
      code: codes.get,
      options: [option(uriPath, 'large')],
      payload: NOTHING,
    });
    const acts = [
      () => send(message, 'CON'),
      () => send({ ...message, payload: randomBytes(16) }),
      () => send({ ...message, options: [option(optionNumbers.oscore, [9, 1, ...randomBytes(4)])] }),
      (n) => write(Uint8Array.of(0x40, 0, n >> 8, n)),
      () => write(randomBytes(40)),
    ];
    return (n) => acts[n % acts.length](n);
  },
};

process.once('message', async ({ way, rate, seconds, anchor, ...given }) => {
  const trust = createTrustStore({ anchors: [parseCertificate(anchor)] });
  const identities = { identity: await identityOf(given.identity), stuck: await identityOf(given.stuck) };
  const act = await WAYS[way]({ ...given, ...identities, trust });
  process.send({});
  const start = performance.now();
  let count = 0;
  for (let elapsed = 0; elapsed < seconds; elapsed = (performance.now() - start) / 1000) {
    for (let burst = 0; burst < 50 && count < rate * elapsed; burst++) act(count++);
    await sleep(2);
  }
  process.send({ result: count / seconds });
});
process.on('disconnect', () => process.exit());
process.send({});
