import { describe, expect, test } from 'vitest';
import { padEad } from '../../src/edhoc/ead.js';
import { errorMessageFor, initiate, parseErrorMessage, respond } from '../../src/entries/edhoc.js';
import { createTrustStore } from '../../src/path/index.js';
import { hex, hexOf } from '../helpers/bytes.js';
import { failure } from '../helpers/errors.js';
import { recompute } from './reference.js';
import { handshake, pair, rejection, root } from './support.js';

async function sides(setting = {}) {
  return (await pair(setting)).map((options) => ({ ...options, message4: true }));
}

const ITEMS = [
  { label: 1, critical: false },
  { label: 1, critical: false, value: hex('') },
  { label: 24, critical: false, value: hex('aa') },
  { label: 24, critical: true, value: hex('bb') },
  { label: 25, critical: true },
  { label: 65535, critical: true, value: hex('cc') },
];

test('items round-trip in all four messages: large and negative labels, and empty and absent values', async () => {
  const [initiator, responder] = await sides();
  const handledEad = [24, 25, 65535];
  let ead1;
  const onUnverified = (message) => {
    ead1 ??= message.unverifiedEad;
  };
  const { messages, ead } = await handshake(
    { ...initiator, handledEad, ead1: ITEMS, ead3: ITEMS },
    { ...responder, handledEad, ead2: ITEMS, ead4: ITEMS, onUnverified },
  );
  expect(hexOf(messages[0])).toMatch(/010140181841aa3741bb381839fffe41cc$/);
  expect([ead1, ...ead]).toStrictEqual([ITEMS, ITEMS, ITEMS, ITEMS]);
});

test.each(['ead1', 'ead2', 'ead3', 'ead4'])('an unknown critical item in %s ends the handshake', async (name) => {
  const [initiator, responder] = await sides();
  const run = (critical) => {
    const extra = { [name]: [{ label: 9, critical }], handledEad: [8] };
    return handshake({ ...initiator, ...extra }, { ...responder, ...extra });
  };
  const error = await rejection(run(true));
  expect(error).toEqual(failure('edhoc-ead-unhandled', new RegExp(`EAD_${name[3]} holds the critical item 9`)));
  expect(parseErrorMessage(errorMessageFor(error)).diagnostic).toBe('Critical EAD item not supported');
  expect((await run(false)).left.peer.subject).toBe('CN=responder');
});

test.each([0, 3])('a changed EAD_2 item fails authentication with method %i', async (method) => {
  const [initiator, responder] = await sides({ method });
  const flip = { 2: (message) => message.with(-1, message.at(-1) ^ 1) };
  const seen = [];
  const onUnverified = (message) => void seen.push(...message.unverifiedEad);
  const outcome = handshake(
    { ...initiator, onUnverified },
    { ...responder, ead2: [{ label: 5, value: hex('00') }] },
    flip,
  );
  await expect(outcome).rejects.toThrow(failure('edhoc-authentication-failed', /Signature_or_MAC_2/));
  expect(seen[0].value).toEqual(hex('01'));
});

test('each EAD function sees the message that it answers', async () => {
  const [initiator, responder] = await sides();
  const next = (items) => [{ label: 5, value: Uint8Array.of(...items[0].value, items[0].value.length) }];
  let gX;
  const { ead, messages } = await handshake(
    {
      ...initiator,
      ead1: (info) => {
        gX = info.gX;
        return [{ label: 5, value: hex('00') }];
      },
      ead3: async ({ ead, peer }) => (peer.subject === 'CN=responder' ? next(ead) : []),
    },
    { ...responder, ead2: ({ unverifiedEad }) => next(unverifiedEad), ead4: ({ ead }) => next(ead) },
  );
  expect(ead[2][0].value).toEqual(hex('00010203'));
  expect(gX).toEqual(messages[0].slice(4, 36));
});

describe('onUnverified', () => {
  test('sees EAD and ID_CRED before the credential is looked up, marked as unverified', async () => {
    const [initiator, responder] = await sides({ forms: ['c509 by kid', 'c509 by kid'] });
    const events = [];
    const watch = (options) => ({
      ...options,
      onUnverified: ({ number, verified, unverifiedEad, unverifiedIdCred, ...rest }) => {
        events.push([number, verified, unverifiedEad[0].label, unverifiedIdCred && hexOf(unverifiedIdCred)]);
        expect(Object.keys(rest)).toEqual(['role', 'method', 'suite', 'gX', 'gY']);
      },
      kids: (kid) => {
        events.push('lookup');
        return [...options.kids].find(([key]) => hexOf(key) === hexOf(kid))[1];
      },
    });
    await handshake(
      { ...watch(initiator), ead1: [{ label: 1 }], ead3: [{ label: 3 }] },
      { ...watch(responder), ead2: [{ label: 2 }] },
    );
    expect(events).toEqual([
      [1, false, 1, undefined],
      [2, false, 2, 'a1044132'],
      'lookup',
      [3, false, 3, 'a104412b'],
      'lookup',
    ]);
  });

  test('can supply the trust anchor, as from a voucher', async () => {
    const [{ identity }, responder] = await sides();
    const onUnverified = ({ unverifiedEad }) =>
      unverifiedEad.length > 0 ? { trust: createTrustStore({ anchors: [root] }) } : undefined;
    const { left } = await handshake(
      { identity, onUnverified, message4: true },
      { ...responder, ead2: [{ label: 1 }] },
    );
    expect(left.peer.path.anchor).toBe(root);
    await expect(handshake({ identity, onUnverified }, responder)).rejects.toThrow(failure('certificate-missing'));
  });

  test.each([1, 2, 3])('refuses message_%i with false', async (number) => {
    const [initiator, responder] = await sides();
    const onUnverified = async (message) => message.number !== number;
    await expect(handshake({ ...initiator, onUnverified }, { ...responder, onUnverified })).rejects.toThrow(
      failure('peer-unauthorized', new RegExp(`message_${number}`)),
    );
  });

  test('cannot change what is then reported as verified, nor switch a check off', async () => {
    const [initiator, responder] = await sides();
    const onUnverified = (message) => {
      for (const bytes of [message.unverifiedEad[0].value, message.unverifiedIdCred, message.gX, message.gY])
        bytes.fill(9);
    };
    const { ead } = await handshake({ ...initiator, onUnverified }, { ...responder, ead2: [ITEMS[2]] });
    expect(ead[0]).toEqual([ITEMS[2]]);
    const loosen = () => ({ allowWeakAlgorithms: true });
    await expect(handshake({ ...initiator, onUnverified: loosen }, responder)).rejects.toThrow(TypeError);
  });
});

describe('padding', () => {
  test('has the encodings of RFC 9528 3.8.1, and reaches every length', () => {
    const padding = (length) => padEad(hex(''), 1, length + 1);
    expect(hexOf(padding(1))).toBe('00');
    expect(hexOf(padding(2))).toBe('0040');
    expect(hexOf(padding(3))).toMatch(/^0041..$/);
    expect(hexOf(padding(26))).toMatch(/^000057/);
    for (let length = 0; length < 300; length++) expect(padding(length)).toHaveLength(length);
  });

  test('hides which credential form is sent, and never reaches the application', async () => {
    const sizes = new Set();
    for (const form of ['c5c', 'c5t', 'c509 by kid']) {
      const [initiator, responder] = await sides({ forms: [form, form] });
      const { messages, ead } = await handshake(
        { ...initiator, padTo: 512, ead3: [{ label: 7 }] },
        { ...responder, padTo: 512 },
      );
      sizes.add(messages.map((message) => message.length).join());
      expect(ead).toEqual([[], [{ label: 7, critical: false }], []]);
    }
    expect([...sizes]).toEqual([[512, 3 + 32 + 512, 3 + 512 + 8, 3 + 512 + 8].join()]);
  });
});

describe('a long PLAINTEXT_2 (RFC 9528 Appendix G)', () => {
  test.each([
    [2, 8159],
    [2, 8160],
    [2, 8161],
    [2, 16320],
    [2, 40000],
    [24, 12241],
    [25, 20000],
  ])('suite %i, %i bytes', async (suite, length) => {
    const [initiator, responder] = await sides({ suite });
    const values = {};
    const unsafeForTracesOnly = { record: (name, value) => (values[name] = value) };
    const { left, messages } = await handshake(
      { ...initiator, unsafeForTracesOnly },
      { ...responder, unsafeForTracesOnly, padTo: length },
    );
    expect(values.PLAINTEXT_2).toHaveLength(length);
    const expected = recompute(0, suite, { ...values, C_R: left.peerConnectionId });
    expect(hexOf(messages[1])).toBe(hexOf(expected.message_2));
  });
});

test.each([
  ['a value without a label', '4100'],
  ['two values', '0141004100'],
  ['a text value', '016161'],
  ['a label in a long form', '1801'],
])('EAD_1 with %s is malformed', async (_, tail) => {
  const [initiator, responder] = await sides();
  const { message1 } = await initiate(initiator);
  await expect(respond(Uint8Array.of(...message1, ...hex(tail)), responder)).rejects.toThrow(
    failure('edhoc-malformed'),
  );
});

test('the number of items and the size of a message are limited', async () => {
  const [initiator, responder] = await sides();
  const { message1 } = await initiate({
    ...initiator,
    ead1: Array(257).fill({ label: 0 }),
    limits: { edhocEadItems: 257 },
  });
  await expect(respond(message1, responder)).rejects.toThrow(failure('limit-exceeded', /edhocEadItems/));
  expect((await respond(message1, { ...responder, limits: { edhocEadItems: 257 } })).suite).toBe(2);
  await expect(respond(new Uint8Array(65537), responder)).rejects.toThrow(
    failure('limit-exceeded', /edhocMessageBytes/),
  );
  const small = { ...initiator, limits: { edhocMessageBytes: 100 } };
  await expect(handshake(small, responder)).rejects.toThrow(failure('limit-exceeded', /edhocMessageBytes/));
});
