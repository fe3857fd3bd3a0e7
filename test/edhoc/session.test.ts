import { describe, expect, test } from 'vitest';
import {
  addPrefix,
  errorMessageFor,
  initiate,
  parseErrorMessage,
  respond,
  splitPrefix,
} from '../../src/entries/edhoc.js';
import { contextFromEdhoc } from '../../src/entries/oscore.js';
import { hex, hexOf, utf8 } from '../helpers/bytes.js';
import { failure } from '../helpers/errors.js';
import { importAnew } from '../helpers/modules.js';
import { handshake, pair, rejection } from './support.js';

const withIds = async (cI, cR, setting) => {
  const [initiator, responder] = await pair(setting);
  return handshake({ ...initiator, connectionId: cI }, { ...responder, connectionId: cR });
};

describe('connection identifiers', () => {
  test('generated ones start at one byte on the wire, never repeat, and avoid the peer', async () => {
    // The count belongs to the module.
    const { generateConnectionId } = await importAnew('src/edhoc/identifiers.ts');
    const ids = Array.from({ length: 66_000 }, () => hexOf(generateConnectionId(hex('0a'))));
    expect(new Set(ids).size).toBe(ids.length);
    expect(ids).not.toContain('0a');
    expect(ids.slice(0, 23).join()).toMatch(/^((0[0-9a-f]|1[0-7]),?){23}$/);
    expect(ids.filter((id) => /^(2[0-9a-f]|3[0-7])$/.test(id))).toEqual([]);
    expect([ids[230].length, ids[231].length, ids.at(-1).length]).toEqual([2, 4, 6]);
  });

  test('exactly the bytes 00 to 17 and 20 to 37 travel as integers', () => {
    for (let byte = 0; byte < 256; byte++) {
      const compact = byte <= 0x17 || (byte >= 0x20 && byte <= 0x37);
      const payload = addPrefix(hex('aa'), Uint8Array.of(byte));
      expect([...payload]).toEqual(compact ? [byte, 0xaa] : [0x41, byte, 0xaa]);
      expect(splitPrefix(payload)).toEqual({ connectionId: Uint8Array.of(byte), message: hex('aa') });
    }
    expect(splitPrefix(addPrefix(hex('aa')))).toEqual({ connectionId: undefined, message: hex('aa') });
    expect(hexOf(addPrefix(hex('aa')))).toBe('f5aa');
  });

  test.each(['', 'f4aa', '4101aa', '1818aa', '60aa', '80'])('the prefix in "%s" is refused', (payload) => {
    expect(() => splitPrefix(hex(payload))).toThrow(failure('edhoc-malformed'));
  });

  test.each([
    ['', '00'],
    ['37', '38'],
    ['18', '20'],
    ['01020304050607', ''],
  ])("h'%s' and h'%s' can be chosen and read", async (cI, cR) => {
    const { left, right } = await withIds(hex(cI), hex(cR));
    expect([left.connectionId, left.peerConnectionId].map(hexOf)).toEqual([cI, cR]);
    expect([right.connectionId, right.peerConnectionId].map(hexOf)).toEqual([cR, cI]);
    expect([left.oscore.senderId, left.oscore.recipientId].map(hexOf)).toEqual([cR, cI]);
    expect([right.oscore.senderId, right.oscore.recipientId].map(hexOf)).toEqual([cI, cR]);
  });

  test('a function chooses C_R from C_I, and only for a valid message_1', async () => {
    const seen = [];
    const connectionId = async (peerId) => seen.push(peerId) && Uint8Array.of(peerId[0] + 1);
    expect((await withIds(hex('41'), connectionId)).left.peerConnectionId).toEqual(hex('42'));
    const [, responder] = await pair();
    const offCurve = hex(`00025820${'00'.repeat(31)}0101`);
    await expect(respond(offCurve, { ...responder, connectionId })).rejects.toThrow(failure('edhoc-malformed', /G_X/));
    expect(seen).toHaveLength(1);
  });

  test('C_R can be read after the Responder was refused', async () => {
    const [options, responderOptions] = await pair();
    const initiator = await initiate({ ...options, authorize: () => false });
    const responder = await respond(initiator.message1, responderOptions);
    await rejection(initiator.finish(responder.message2));
    expect(initiator.peerConnectionId).toEqual(responder.connectionId);
  });
});

describe('OSCORE parameters', () => {
  test.each([
    [0, 10, 16, 7],
    [1, 10, 16, 7],
    [2, 10, 16, 7],
    [3, 10, 16, 7],
    [4, 24, 32, 6],
    [5, 24, 32, 6],
    [6, 1, 16, 6],
    [24, 3, 32, 6],
  ])('suite %i: AEAD %i, a secret of %i bytes, IDs of up to %i', async (suite, aead, keyLength, longest) => {
    const { left, right } = await withIds(new Uint8Array(longest), hex(''), { suite });
    const shared = {
      masterSecret: left.exporter(0, hex(''), keyLength),
      masterSalt: left.exporter(1, hex(''), 8),
      aead,
      hkdf: suite === 24 ? 'SHA-384' : 'SHA-256',
    };
    expect(left.oscore).toMatchObject(shared);
    expect(right.oscore).toMatchObject(shared);
    const tooLong = await withIds(new Uint8Array(longest + 1), hex(''), { suite });
    expect(() => tooLong.left.oscore).toThrow(failure('edhoc-connection-id'));
    expect(() => tooLong.right.oscore).toThrow(failure('edhoc-connection-id'));
  });

  test('there are none for suite 25 or for equal identifiers, though the exporter works', async () => {
    const shake = await handshake(...(await pair({ suite: 25 })));
    expect(() => shake.left.oscore).toThrow(failure('algorithm-unsupported', /25/));
    const { left, right } = await withIds(hex('01'), hex('01'));
    expect(() => left.oscore).toThrow(failure('edhoc-connection-id', /equal/));
    expect(() => right.oscore).toThrow(failure('edhoc-connection-id', /equal/));
    expect(left.exporter(32768, hex(''), 8)).toEqual(right.exporter(32768, hex(''), 8));
  });

  test('one call gives contexts that understand each other', async () => {
    const { left, right } = await handshake(...(await pair()));
    const sent = contextFromEdhoc(left).protectRequest({ code: 2, options: [], payload: utf8('ping') });
    const received = contextFromEdhoc(right).unprotectRequest(sent.message);
    const answer = received.protectResponse({ code: 0x44, options: [], payload: utf8('pong') });
    expect([received.message.payload, sent.unprotectResponse(answer).payload]).toEqual([utf8('ping'), utf8('pong')]);
  });
});

test('the exporter depends on label, context and length, and key update on its context', async () => {
  const { left, right } = await handshake(...(await pair()));
  const key = (session) => hexOf(session.exporter(32768, hex('01'), 16));
  const others = [
    left.exporter(32769, hex('01'), 16),
    left.exporter(32768, hex(''), 16),
    left.exporter(32768, hex('01'), 17),
  ];
  const seen = new Set([key(left), ...others.map((bytes) => hexOf(bytes.slice(0, 16)))]);
  for (let i = 0; i < 2; i++) {
    left.keyUpdate(hex('aa'));
    right.keyUpdate(hex('aa'));
    expect(key(left)).toBe(key(right));
    seen.add(key(left));
  }
  expect(seen.size).toBe(6);
  left.keyUpdate(hex('01'));
  right.keyUpdate(hex('02'));
  expect(key(left)).not.toBe(key(right));

  for (const args of [
    [-1, hex(''), 8],
    [0, 'text', 8],
    [0, hex(''), 0],
    [0, hex(''), 8161],
  ]) {
    expect(() => left.exporter(...args)).toThrow(TypeError);
  }
  left.destroy();
  expect(() => key(left)).toThrow(failure('edhoc-step-spent', /destroyed/));
  expect(() => left.keyUpdate(hex(''))).toThrow(failure('edhoc-step-spent'));
});

describe('steps', () => {
  async function begin(initiatorExtra = {}, responderExtra = {}) {
    const [initiatorOptions, responderOptions] = await pair();
    const initiator = await initiate({ ...initiatorOptions, ...initiatorExtra });
    return { initiator, responder: await respond(initiator.message1, { ...responderOptions, ...responderExtra }) };
  }

  test('each works once, and a duplicate gets no reply and disturbs nothing', async () => {
    const { initiator, responder } = await begin({ message4: true }, { message4: true });
    const twice = async (step) => {
      const [result, error] = await Promise.all([step(), rejection(step())]);
      expect(error).toEqual(failure('edhoc-step-spent'));
      expect(errorMessageFor(error)).toBeUndefined();
      await expect(step()).rejects.toThrow(failure('edhoc-step-spent'));
      return result;
    };
    const { message3, session } = await twice(() => initiator.finish(responder.message2));
    const third = await twice(() => responder.finish(message3));
    await twice(() => initiator.confirm(third.message4));
    expect(session.oscore.masterSecret).toEqual(third.session.oscore.masterSecret);
  });

  test('a failure is final, and leaves no peer to read', async () => {
    const { initiator, responder } = await begin();
    const { message3 } = await initiator.finish(responder.message2);
    await rejection(responder.finish(message3.with(-1, ~message3.at(-1))));
    await expect(responder.finish(message3)).rejects.toThrow(failure('edhoc-step-spent'));
    const keys = ['connectionId', 'message2', 'method', 'peerConnectionId', 'role', 'suite'];
    expect(Object.keys(responder).sort()).toEqual(keys);
  });

  test('message_4 comes from the Responder, only on request, and a bad one destroys the session', async () => {
    const plain = await begin();
    const second = await plain.initiator.finish(plain.responder.message2);
    expect((await plain.responder.finish(second.message3)).message4).toBeUndefined();
    await expect(plain.initiator.confirm(hex('40'))).rejects.toThrow(TypeError);

    const { initiator, responder } = await begin({ message4: true }, { message4: true });
    const { message3, session } = await initiator.finish(responder.message2);
    const { message4 } = await responder.finish(message3);
    expect(message4).toHaveLength(9);
    await rejection(initiator.confirm(message4.with(1, ~message4[1])));
    expect(() => session.oscore).toThrow(failure('edhoc-step-spent'));
  });

  test('abort ends a half-open handshake, and leaves a finished session alone', async () => {
    const { initiator, responder } = await begin({ message4: true });
    const { message3, session } = await initiator.finish(responder.message2);
    for (const side of [initiator, responder, responder]) side.abort();
    await expect(responder.finish(message3)).rejects.toThrow(failure('aborted'));
    await expect(initiator.confirm(hex('40'))).rejects.toThrow(failure('aborted'));
    expect(session.oscore.masterSecret).toHaveLength(16);
  });

  test.each(['onUnverified', 'authorize', 'ead3'])('abort during %s stops the step', async (callback) => {
    const abort = async () => {
      initiator.abort();
      return callback === 'ead3' ? [] : true;
    };
    const { initiator, responder } = await begin({ [callback]: abort });
    await expect(initiator.finish(responder.message2)).rejects.toThrow(failure('aborted'));
  });

  test('the caller may reuse its buffer as soon as a step is called, and gets no Buffer back', async () => {
    const lend = (message, step) => {
      const buffer = Buffer.from(message);
      const promise = step(buffer);
      buffer.fill(0);
      return promise;
    };
    const [initiatorOptions, responderOptions] = await pair({ method: 3 });
    const initiator = await initiate({ ...initiatorOptions, connectionId: Buffer.of(1, 2) });
    const responder = await lend(initiator.message1, (bytes) => respond(bytes, responderOptions));
    const { message3 } = await lend(responder.message2, (bytes) => initiator.finish(bytes));
    const { session } = await lend(message3, (bytes) => responder.finish(bytes));
    expect(session.peerConnectionId).toStrictEqual(hex('0102'));
    for (const bytes of [message3, initiator.connectionId, session.oscore.masterSecret]) {
      expect(Object.getPrototypeOf(bytes)).toBe(Uint8Array.prototype);
    }
  });
});

test('one Responder serves interleaved handshakes, and a bad message disturbs no other', async () => {
  const [initiatorOptions, responderOptions] = await pair();
  const initiators = await Promise.all(Array.from({ length: 60 }, () => initiate(initiatorOptions)));
  const responders = await Promise.all(initiators.map(({ message1 }) => respond(message1, responderOptions)));
  expect(new Set([...initiators, ...responders].map((side) => hexOf(side.connectionId))).size).toBe(120);
  const seconds = await Promise.all(initiators.map((initiator, i) => initiator.finish(responders[i].message2)));

  const error = await rejection(responders[0].finish(seconds[1].message3));
  expect(parseErrorMessage(errorMessageFor(error)).diagnostic).toBe('Authentication failed');
  const secrets = new Set();
  for (let i = 59; i > 0; i--) {
    const { session } = await responders[i].finish(seconds[i].message3);
    expect(session.oscore.masterSecret).toEqual(seconds[i].session.oscore.masterSecret);
    secrets.add(hexOf(session.oscore.masterSecret));
  }
  expect(secrets.size).toBe(59);
});

test.each([
  ['identity', undefined],
  ['identity', []],
  ['trust', undefined],
  ['trust', {}],
  ['trustedCcs', [hex('a0')]],
  ['suites', [7]],
  ['suites', ['2']],
  ['suites', [2, 2]],
  ['suites', []],
  ['method', 4],
  ['peerSuites', 2],
  ['authorize', true],
  ['onUnverified', true],
  ['allowOwnIdentity', 'false'],
  ['message4', 'yes'],
  ['handledEad', [-5]],
  ['connectionId', 1],
  ['connectionId', () => 1],
  ['padTo', 0],
  ['ead1', [{ label: -5 }]],
  ['ead1', [{ label: 0, critical: true }]],
  ['ead1', [{ label: 1, value: 'text' }]],
  ['ead3', { label: 1 }],
  ['c509Credential', 'bytes'],
  ['revision', 'draft-20'],
  ['peerRevision', 'draft-20'],
  ['revocation', 'required'],
  ['fetch', globalThis.fetch],
  ['unsafeForTracesOnly', { ephemeralKey: 'secret' }],
])('a wrong %s (%j) is a TypeError that names it, before anything is sent', async (name, value) => {
  const [options] = await pair();
  const error = await rejection(initiate({ ...options, [name]: value }));
  expect(error).toBeInstanceOf(TypeError);
  expect(error.message).toContain(name);
});

test("the Responder's own options are checked too", async () => {
  const [initiator, responder] = await pair();
  const { message1 } = await initiate(initiator);
  await expect(respond(message1, { ...responder, methods: [9] })).rejects.toThrow(/methods takes/);
  await expect(respond(message1, { ...responder, ead4: [] })).rejects.toThrow(/ead4 needs/);
  await expect(respond(hexOf(message1), responder)).rejects.toThrow(/message1 must be a Uint8Array/);
});
