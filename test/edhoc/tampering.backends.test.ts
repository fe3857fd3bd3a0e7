import { describe, expect, test } from 'vitest';
import { initiate, respond } from '../../src/entries/edhoc.js';
import { CoseC509Error } from '../../src/support/errors.js';
import { failure } from '../helpers/errors.js';
import { sampled } from '../helpers/runs.js';
import { handshake, pair } from './support.js';

// Each changed byte costs a handshake, so the slower back end gets the shortest messages.
const SETTINGS =
  process.env.BACKEND === 'portable'
    ? [{ method: 3, suite: 0, forms: ['ccs by kid', 'c509 by kid'] }]
    : [
        { method: 0, suite: 2, forms: ['c5c', 'c5c'] },
        { method: 1, suite: 6, forms: ['c5t', 'x5t'] },
        { method: 2, suite: 4, forms: ['kccs', 'c5u'] },
        { method: 3, suite: 0, forms: ['ccs by kid', 'c509 by kid'] },
      ];

describe.each(SETTINGS)('method $method, suite $suite, $forms', (setting) => {
  async function options() {
    const [initiator, responder] = await pair(setting);
    const ead = [{ label: 5, value: Uint8Array.of(7) }];
    return [
      { ...initiator, message4: true, connectionId: Uint8Array.of(1), ead1: ead, ead3: ead },
      { ...responder, message4: true, connectionId: Uint8Array.of(2), ead2: ead, ead4: ead },
    ];
  }

  test.each([1, 2, 3, 4])('a change to any byte of message_%i fails the handshake', async (target) => {
    const [initiator, responder] = await options();
    const { length } = (await handshake(initiator, responder)).messages[target - 1];
    for (const index of sampled([...Array(length).keys()])) {
      const flip = (message) => message.with(index, message[index] ^ (1 << (index % 8)));
      const outcome = handshake(initiator, responder, { [target]: flip });
      await expect(outcome, `byte ${index}`).rejects.toBeInstanceOf(CoseC509Error);
    }
  });

  test.each([1, 2, 3, 4])('message_%i fails when cut, extended or empty', async (target) => {
    const [initiator, responder] = await options();
    for (const change of [(m) => m.slice(0, -1), (m) => Uint8Array.of(...m, 0), () => new Uint8Array()]) {
      await expect(handshake(initiator, responder, { [target]: change })).rejects.toBeInstanceOf(CoseC509Error);
    }
  });

  test('a message replayed from another handshake fails, in any position', async () => {
    const [initiator, responder] = await options();
    const { messages } = await handshake(initiator, responder);
    for (const target of [1, 2, 3, 4]) {
      for (const message of messages) {
        await expect(handshake(initiator, responder, { [target]: () => message })).rejects.toBeInstanceOf(
          CoseC509Error,
        );
      }
    }
  });

  test('an earlier message of the same handshake fails, reflected or repeated', async () => {
    const [initiator, responder] = await options();
    for (const target of [2, 3, 4]) {
      for (let earlier = 1; earlier < target; earlier++) {
        const outcome = handshake(initiator, responder, { [target]: (_, sent) => sent[earlier - 1] });
        await expect(outcome).rejects.toBeInstanceOf(CoseC509Error);
      }
    }
  });
});

test('message_4 is refused before message_2, and the handshake goes on', async () => {
  const [initiatorOptions, responderOptions] = await pair();
  const initiator = await initiate({ ...initiatorOptions, message4: true });
  const responder = await respond(initiator.message1, responderOptions);
  await expect(initiator.confirm(responder.message2)).rejects.toThrow(failure('edhoc-step-spent', /message_4/));
  expect((await initiator.finish(responder.message2)).session.peer.subject).toBe('CN=responder');
});

test('a whole handshake reflected to our own Responder fails, unless that is allowed', async () => {
  const [own] = await pair();
  const allowed = { ...own, allowOwnIdentity: true };
  await expect(handshake(own, allowed)).rejects.toThrow(failure('peer-unauthorized', /reflected/));
  await expect(handshake(allowed, own)).rejects.toThrow(failure('peer-unauthorized', /reflected/));
  expect((await handshake(allowed, allowed)).left.peer.subject).toBe('CN=initiator');
});

test('the tag of an empty message_4 is checked', async () => {
  const [initiator, responder] = await pair();
  const forged = { 4: () => Uint8Array.of(0x48, ...new Uint8Array(8)) };
  const outcome = handshake({ ...initiator, message4: true }, { ...responder, message4: true }, forged);
  await expect(outcome).rejects.toThrow(failure('edhoc-authentication-failed', /message_4/));
});
