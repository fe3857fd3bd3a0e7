import { fork } from 'node:child_process';
import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { encodeCertificates, exportPrivateKey, issueCertificate } from 'cose-c509';
import { addPrefix, initiate } from 'cose-c509/edhoc';
import { codes, contextFromEdhoc, optionNumbers } from 'cose-c509/oscore';
import { decodeDatagram, encodeDatagram } from '../../dist/coap/udp/datagram.js';
import { withTimeout } from '../../dist/support/deadline.js';
import { createFixtures, PAYLOAD } from './fixtures.js';
import { median, report, row } from './measure.js';

const DEVICES = 32;
/** Requests of each device in a round. */
const EACH = 50;
const WARM_UP = 20;
const ROUNDS = 15;
/** Milliseconds for a handshake or a round. */
const PATIENCE = 20_000;

const pathOf = (...segments) => segments.map((text) => ({ number: optionNumbers.uriPath, value: Buffer.from(text) }));

/** Nothing is retransmitted, so one lost datagram would keep the job waiting. */
const inTime = (what, work) => withTimeout(PATIENCE, work, () => new Error(`${what} did not finish`));

async function start(role, ...args) {
  const child = fork(new URL('forwarding-process.js', import.meta.url), [role, ...args]);
  child.on('exit', (code, signal) => {
    if (!child.killed) throw new Error(`The ${role} ended early, with ${signal ?? code}`);
  });
  const next = async () => (await once(child, 'message'))[0];
  return { port: await next(), cpu: () => child.send('cpu') && next(), stop: () => child.kill() };
}

/** A device whose requests are protected before the clock starts, so that both sides are driven at the same cost. */
async function connect({ ca, device, trust }, number, port) {
  const socket = createSocket('udp4');
  await once(socket.bind(0, '127.0.0.1'), 'listening');
  const ask = async (datagram, to) => {
    socket.send(datagram, to, '127.0.0.1');
    return (await once(socket, 'message'))[0];
  };
  let messageId = 0;
  const frame = (message) => encodeDatagram({ type: 'CON', messageId: ++messageId, token: Uint8Array.of(1), message });
  const post = async (payload) =>
    decodeDatagram(await ask(frame({ code: codes.post, options: pathOf('.well-known', 'edhoc'), payload }), port))
      .message;

  const leaf = await issueCertificate({
    profile: 'device',
    subject: `CN=sensor ${number}`,
    key: device.key,
    issuer: ca,
  });
  const initiator = await initiate({ identity: { key: device.key, chain: [leaf, ...ca.chain] }, trust });
  const { message3, session } = await initiator.finish((await post(addPrefix(initiator.message1))).payload);
  await post(addPrefix(message3, session.oscore.senderId));
  const context = contextFromEdhoc(session);
  const protect = () => {
    const sent = context.protectRequest({ code: codes.post, options: pathOf('readings'), payload: PAYLOAD });
    const isServed = (answer) => sent.unprotectResponse(decodeDatagram(answer).message).code === codes.changed;
    return { datagram: frame(sent.message), isServed };
  };
  return { ask, protect, close: () => socket.close() };
}

const bare = () => ({ datagram: PAYLOAD, isServed: (answer) => String(answer) === '204' });
const secured = ({ protect }) => protect();

async function round(server, devices, make) {
  const work = devices.map((device) => Array.from({ length: EACH }, () => make(device)));
  const [cpu, began] = [await server.cpu(), performance.now()];
  await Promise.all(
    devices.map(async ({ ask }, index) => {
      for (const request of work[index]) request.answer = await ask(request.datagram, server.port);
    }),
  );
  const rate = (1000 * DEVICES * EACH) / (performance.now() - began);
  const spent = ((await server.cpu()) - cpu) / (DEVICES * EACH);
  if (!work.flat().every(({ isServed, answer }) => isServed(answer))) throw new Error('A request was not served');
  return { rate, cpu: spent };
}

export async function forwarding() {
  const fixtures = await createFixtures();
  const directory = mkdtempSync(join(tmpdir(), 'forwarding-'));
  writeFileSync(join(directory, 'gateway.key'), await exportPrivateKey(fixtures.gateway.key));
  writeFileSync(join(directory, 'gateway.c509'), encodeCertificates(fixtures.gateway.chain));
  writeFileSync(join(directory, 'root.c509'), encodeCertificates(fixtures.anchors));
  const backend = await start('backend');
  const [relay, service] = await Promise.all([start('relay', backend.port), start('service', backend.port, directory)]);
  const devices = [];
  while (devices.length < DEVICES) {
    devices.push(await inTime('A handshake', connect(fixtures, devices.length, service.port)));
  }

  const rounds = [];
  while (rounds.length < WARM_UP + ROUNDS) {
    rounds.push({
      floor: await inTime('A round of the relay', round(relay, devices, bare)),
      ours: await inTime('A round of the service', round(service, devices, secured)),
    });
  }
  const typical = (pick) => median(rounds.slice(WARM_UP).map(pick));
  console.log(`\nPOSTs of 64 bytes from ${DEVICES} devices, to an HTTP back end in a third process`);
  for (const [name, label] of Object.entries({ ours: 'c509 gateway', floor: 'a bare UDP relay' })) {
    const [rate, cpu] = ['rate', 'cpu'].map((figure) => typical((one) => one[name][figure]));
    report(label, rate, '/s');
    report('  its CPU time for one', cpu, 'us');
  }
  const ratio = typical(({ ours, floor }) => ours.rate / floor.rate);
  row('Forwarding to an HTTP back end, over the rate of a bare UDP relay', ratio, { atLeast: 0.6 });
  for (const { close } of devices) close();
  for (const { stop } of [relay, service, backend]) stop();
  rmSync(directory, { recursive: true });
}
