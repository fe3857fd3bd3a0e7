import { afterEach, expect, test, vi } from 'vitest';
import { WaitingLine } from '../../src/crypto/waiting-line.js';
import { initiate, respond } from '../../src/entries/edhoc.js';
import { createSign1, createTrustStore, generateKey, issueCertificate, verifySign1 } from '../../src/entries/index.js';
import { flipped } from '../crypto/support.js';

afterEach(() => vi.restoreAllMocks());

async function party(profile, subject, issuer?) {
  const key = await generateKey('ES256');
  return { key, chain: [await issueCertificate({ profile, subject, key, issuer })] };
}

const root = await party('root', 'CN=root');
const devices = await Promise.all(Array.from({ length: 12 }, (_, i) => party('device', `CN=device ${i}`, root)));
const codeOf = (error) => error.code;

test('handshakes that wait for their checks each find their own peer, and one that is aborted meanwhile fails', async () => {
  const trust = createTrustStore({ anchors: root.chain });
  const identity = await party('device', 'CN=gateway', root);
  const pending = [];
  for (const device of devices) {
    const initiator = await initiate({ identity: device, trust, suites: [2], method: 0 });
    const responder = await respond(initiator.message1, { identity, trust });
    pending.push({ responder, message3: (await initiator.finish(responder.message2)).message3 });
  }
  const { run } = WaitingLine.prototype;
  const last = pending.at(-1).responder;
  let waiting = 0;
  vi.spyOn(WaitingLine.prototype, 'run').mockImplementation(function (task) {
    waiting++;
    return run.call(this, () => task().finally(() => last.abort()));
  });
  const outcomes = pending.map(({ responder, message3 }) => {
    const outcome = responder.finish(message3);
    message3.fill(0);
    return outcome.then(({ session }) => session.peer.subject, codeOf);
  });
  expect(await Promise.all(outcomes)).toEqual(devices.map(({ chain }) => chain[0].subject).with(-1, 'aborted'));
  expect(waiting).toBeGreaterThan(3);
});

test('messages that are verified together through one buffer each get their own verdict', async () => {
  const trust = createTrustStore({ anchors: root.chain });
  const messages = await Promise.all(devices.map((identity, i) => createSign1(Uint8Array.of(i), { identity })));
  const buffer = new Uint8Array(1000);
  const outcomes = [...messages, ...messages.map((message) => flipped(message)), ...messages].map((message) => {
    buffer.set(message);
    const outcome = verifySign1(buffer.subarray(0, message.length), { trust });
    return outcome.then(({ signer, payload }) => `${signer.subject}: ${payload}`, codeOf);
  });
  buffer.fill(0);
  const good = devices.map((_, i) => `CN=device ${i}: ${i}`);
  expect(await Promise.all(outcomes)).toEqual([...good, ...good.map(() => 'signature-invalid'), ...good]);
});
