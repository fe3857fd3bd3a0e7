import { inspect } from 'node:util';
import { beforeEach, describe, expect, test } from 'vitest';
import { deriveSecret, generateEphemeralKey, hkdfExpand, hkdfExtract } from '../../src/crypto/index.js';
import { initiate, respond } from '../../src/entries/edhoc.js';
import { hex, hexOf } from '../helpers/bytes.js';
import { failure } from '../helpers/errors.js';
import { spyOnExport } from '../helpers/modules.js';
import { handshake, pair, rejection } from './support.js';

// Every secret that the crypto layer hands to EDHOC, and every ephemeral key not yet destroyed.
const watched = { secrets: [], ephemeral: new Set() };
const watch = (secret) => watched.secrets.push(secret) && secret;

spyOnExport(
  hkdfExtract,
  (real) =>
    (...args) =>
      watch(real(...args)),
);
// MAC_2 and MAC_3, with the labels 2 and 6, are not secret.
spyOnExport(
  hkdfExpand,
  (real) =>
    (...args) =>
      ([2, 6].includes(args[2][0]) ? (mac) => mac : watch)(real(...args)),
);
spyOnExport(
  deriveSecret,
  (real) =>
    async (...args) =>
      watch(await real(...args)),
);
spyOnExport(generateEphemeralKey, (real) => (...args) => {
  const key = real(...args);
  watched.ephemeral.add(key);
  return {
    publicKey: key.publicKey,
    deriveSecret: (peer) => watch(key.deriveSecret(peer)),
    destroy: () => watched.ephemeral.delete(key) && key.destroy(),
  };
});

const unwiped = () => watched.secrets.filter((secret) => secret.some((byte) => byte !== 0)).length;

beforeEach(() => {
  watched.secrets.length = 0;
  watched.ephemeral.clear();
});

describe.each([0, 1, 2, 3])('method %i', (method) => {
  const sides = async () => (await pair({ method })).map((options) => ({ ...options, message4: true }));

  test('only PRK_out and PRK_exporter outlive the handshake, until an update or destroy', async () => {
    const { left, right } = await handshake(...(await sides()));
    expect(watched.secrets.length).toBeGreaterThan(16);
    expect([unwiped(), watched.ephemeral.size]).toEqual([4, 0]);
    left.keyUpdate(hex('00'));
    expect(unwiped()).toBe(4);
    left.destroy();
    right.destroy();
    expect(unwiped()).toBe(0);
  });

  test('abort wipes a half-open handshake', async () => {
    const [initiatorOptions, responderOptions] = await sides();
    const initiator = await initiate(initiatorOptions);
    const responder = await respond(initiator.message1, responderOptions);
    // The Responder keeps Y only while a static key of the Initiator is still to come.
    expect(watched.ephemeral.size).toBe(method < 2 ? 1 : 2);
    initiator.abort();
    responder.abort();
    expect([unwiped(), watched.ephemeral.size]).toEqual([0, 0]);
  });

  test('a failure wipes everything', async () => {
    const [initiatorOptions, responderOptions] = await sides();
    const initiator = await initiate({ ...initiatorOptions, authorize: () => false });
    await rejection(respond(initiator.message1, { ...responderOptions, onUnverified: () => false }));
    const responder = await respond(initiator.message1, responderOptions);
    await rejection(initiator.finish(responder.message2));
    await rejection(responder.finish(hex('480000000000000000')));
    expect([unwiped(), watched.ephemeral.size]).toEqual([0, 0]);
  });
});

test('no secret shows in inspect, JSON or an error', async () => {
  const secrets = [];
  const record = (name, value) => /^(PRK|K_|IV_|SALT|G_XY|G_RX|G_IY|OSCORE)/.test(name) && secrets.push(value);
  const ephemeralKey = new Uint8Array(32).map((_, i) => 101 + i);
  const [initiatorOptions, responderOptions] = await pair({ method: 3 });
  const initiator = await initiate({
    ...initiatorOptions,
    message4: true,
    unsafeForTracesOnly: { record, ephemeralKey },
  });
  const responder = await respond(initiator.message1, responderOptions);
  const options = { depth: null, showHidden: true, maxArrayLength: null };
  const show = (value) =>
    `${inspect(value, options)} ${JSON.stringify(value, (_, v) => (v?.buffer ? [...v] : typeof v === 'bigint' ? `${v}` : v))}`;
  let printed = show([initiator, responder]);
  const result = await initiator.finish(responder.message2);
  const { masterSecret } = result.session.oscore;
  printed += show([initiator, result, await rejection(responder.finish(result.message3.slice(0, -1)))]);

  const text = printed.replace(/\s/g, '');
  expect(text).toContain(initiator.message1.slice(4, 12).join());
  expect(secrets).toContainEqual(masterSecret);
  for (const secret of [ephemeralKey, ...secrets]) {
    expect(text).not.toContain(secret.slice(0, 8).join());
    expect(text).not.toContain(hexOf(secret.slice(0, 8)));
  }
});

describe('ephemeral keys', () => {
  test('are fresh in every message', async () => {
    const options = await pair({ suite: 0 });
    const keys = new Set();
    for (let i = 0; i < 10; i++) {
      const { messages } = await handshake(...options);
      keys.add(hexOf(messages[0].slice(4, 36))).add(hexOf(messages[1].slice(3, 35)));
    }
    expect(keys.size).toBe(20);
  });

  test('keep a leading zero of x', async () => {
    // The smallest multiple of the P-256 base point whose x starts with a zero byte.
    const unsafeForTracesOnly = { ephemeralKey: hex((379).toString(16).padStart(64, '0')) };
    const [initiator, responder] = await pair();
    const first = await handshake({ ...initiator, unsafeForTracesOnly }, responder);
    expect(hexOf(first.messages[0])).toMatch(/^0002582000/);
    const second = await handshake(initiator, { ...responder, unsafeForTracesOnly });
    expect(second.messages[1][3]).toBe(0);
  });

  test.each([
    [0, '00'.repeat(32)],
    [0, `01${'00'.repeat(31)}`],
    [25, '00'.repeat(56)],
    [2, `${'00'.repeat(31)}01`],
    [2, 'ff'.repeat(32)],
    [24, `${'00'.repeat(47)}01`],
  ])('are refused in suite %i as G_X and as G_Y: %s', async (suite, bad) => {
    const options = await pair({ suite });
    const replace = (offset) => (message) =>
      Uint8Array.of(...message.slice(0, offset), ...hex(bad), ...message.slice(offset + bad.length / 2));
    await expect(handshake(...options, { 1: replace(suite < 24 ? 4 : 5) })).rejects.toThrow(
      failure('edhoc-malformed', /G_X is not/),
    );
    await expect(handshake(...options, { 2: replace(3) })).rejects.toThrow(failure('edhoc-malformed', /G_Y is not/));
  });
});
