import { describe, expect, test } from 'vitest';
import {
  EdhocPeerError,
  errorMessageFor,
  initiate,
  optionsForRetry,
  parseErrorMessage,
  respond,
} from '../../src/entries/edhoc.js';
import { CoseC509Error } from '../../src/support/errors.js';
import { hex, hexOf, utf8 } from '../helpers/bytes.js';
import { failure } from '../helpers/errors.js';
import { ccsParty, connect, handshake, pair, party, pkis, rejection, trust } from './support.js';

const side = async (name, type, keyUsage) => ({ identity: await party(name, type, { keyUsage }), trust });
const SIGN = ['digitalSignature'];
const AGREE = ['keyAgreement'];
const text = (message) =>
  hexOf(
    Uint8Array.of(1, ...(message.length < 24 ? [0x60 + message.length] : [0x78, message.length]), ...utf8(message)),
  );

describe('with only an identity and a trust store', () => {
  test.each([
    ['P-256', SIGN, 0, 2],
    ['P-256', AGREE, 3, 2],
    ['P-256', [...SIGN, ...AGREE], 0, 2],
    ['P-384', SIGN, 0, 24],
    ['P-384', AGREE, 3, 24],
    ['Ed25519', SIGN, 0, 0],
    ['X25519', AGREE, 3, 0],
    ['Ed448', SIGN, 0, 25],
    ['X448', AGREE, 3, 25],
  ])('%s for %j gives method %i and suite %i', async (type, usage, method, suite) => {
    const { left } = await handshake(await side('initiator', type, usage), await side('responder', type, usage));
    expect([left.method, left.suite]).toEqual([method, suite]);
  });

  test.each([
    [SIGN, [0, 2]],
    [AGREE, [1, 3]],
    [
      [...SIGN, ...AGREE],
      [0, 1, 2, 3],
    ],
  ])('a Responder with %j serves the methods %j', async (usage, served) => {
    const initiator = await side('initiator', 'P-256', [...SIGN, ...AGREE]);
    const responder = await side('responder', 'P-256', usage);
    for (const method of [0, 1, 2, 3]) {
      const outcome = handshake({ ...initiator, method }, responder);
      if (served.includes(method)) expect((await outcome).right.method).toBe(method);
      else await expect(outcome).rejects.toThrow(failure('edhoc-method-unsupported'));
    }
  });

  test('a key that fits no suite is named', async () => {
    const options = await side('initiator', 'P-521', SIGN);
    await expect(initiate(options)).rejects.toThrow(failure('key-mismatch', /P-521 for signature/));
    await expect(respond(hex('00'), options)).rejects.toThrow(failure('key-mismatch', /P-521/));
    await expect(initiate({ ...(await side('initiator', 'P-256', SIGN)), method: 3 })).rejects.toThrow(
      failure('key-mismatch', /method 3/),
    );
  });
});

test('a Responder with several identities chooses by suite and method', async () => {
  const identity = [
    await party('ecdsa', 'P-256', { keyUsage: SIGN }),
    await party('ecdh', 'P-256', { keyUsage: AGREE }),
    await party('eddsa', 'Ed25519', { keyUsage: SIGN }),
    await party('xdh', 'X25519', { keyUsage: AGREE }),
  ];
  const cases = [
    ['P-256', 0, 2, 'CN=ecdsa'],
    ['P-256', 1, 2, 'CN=ecdh'],
    ['P-256', 1, 6, 'CN=xdh'],
    ['Ed25519', 0, 4, 'CN=eddsa'],
    ['Ed25519', 1, 0, 'CN=xdh'],
  ];
  for (const [type, method, suite, subject] of cases) {
    const initiator = { ...(await side('initiator', type, SIGN)), method, suites: [suite] };
    expect((await handshake(initiator, { identity, trust })).left.peer.subject).toBe(subject);
  }
});

describe('methods', () => {
  test.each(['04', '17', '20', '190100'])('the unknown method %s is refused at message_1', async (method) => {
    const [initiator, responder] = await pair();
    const { message1 } = await initiate(initiator);
    const error = await rejection(respond(Uint8Array.of(...hex(method), ...message1.slice(1)), responder));
    expect(error).toEqual(failure('edhoc-method-unsupported'));
    expect(hexOf(errorMessageFor(error))).toBe(text('Method not supported'));
  });

  test('a method that is not configured is refused at message_1', async () => {
    const { message1 } = await initiate(await side('initiator', 'P-256', SIGN));
    const responder = { ...(await side('responder', 'P-256', [...SIGN, ...AGREE])), methods: [1, 3] };
    await expect(respond(message1, responder)).rejects.toThrow(failure('edhoc-method-unsupported', /serve 1, 3/));
  });

  test("retries find the Responder's kind of key, and then the one suite that fits both", async () => {
    const initiator = await side('initiator', 'P-256', SIGN);
    const responder = await side('responder', 'X25519', AGREE);
    const { left, errors } = await connect(initiator, responder);
    expect([left.method, left.suite, errors]).toEqual([1, 6, [1, 2]]);
    await expect(connect({ ...initiator, method: 0 }, responder)).rejects.toThrow(failure('edhoc-peer-error'));
  });
});

describe('cipher suites', () => {
  test("a refused suite gives the Responder's list, and a retry from it succeeds", async () => {
    const [initiatorOptions, responderOptions] = await pair();
    const options = { ...initiatorOptions, suites: [5, 2, 3, 6] };
    const responder = { ...responderOptions, suites: [6, 3] };
    const first = await initiate(options);
    const reply = errorMessageFor(await rejection(respond(first.message1, responder)));
    expect(hexOf(reply)).toBe('02820603');

    const error = await rejection(first.finish(reply));
    expect(error).toBeInstanceOf(EdhocPeerError);
    expect([error.errorCode, error.suites]).toEqual([2, [6, 3]]);

    // The order of preference stays, and no preferred suite is left out.
    const { left, messages } = await handshake(optionsForRetry(options, error), responder);
    expect(hexOf(messages[0])).toMatch(/^00830502035820/);
    expect(left.suite).toBe(3);
  });

  test('the Responder refuses a downgrade that a forged error 2 brought about', async () => {
    const [initiator, responder] = await pair();
    const retry = optionsForRetry({ ...initiator, suites: [3, 5, 2] }, parseErrorMessage(hex('0202')));
    const error = await rejection(handshake(retry, { ...responder, suites: [2, 5] }));
    expect(error).toEqual(failure('edhoc-suite-unsupported', /selected cipher suite 2, but prefers 5/));
    expect(parseErrorMessage(errorMessageFor(error)).suites).toContain(5);
  });

  test('the Initiator notices when the preferred suites are cut from message_1', async () => {
    const [initiator, responder] = await pair();
    const cut = { 1: (message) => Uint8Array.of(0, 2, ...message.slice(4)) };
    const outcome = handshake({ ...initiator, suites: [3, 2], peerSuites: [2] }, responder, cut);
    await expect(outcome).rejects.toBeInstanceOf(CoseC509Error);
  });

  test('suites unknown to the Responder may come before the selected one', async () => {
    const [initiator, responder] = await pair();
    const { message1 } = await initiate(initiator);
    const longer = Uint8Array.of(...hex('00 83 37 1903e8 02'), ...message1.slice(2));
    expect((await respond(longer, responder)).suite).toBe(2);
  });

  test('there is no retry without a common suite, and no second one', async () => {
    const [initiator] = await pair();
    const options = { ...initiator, suites: [2, 3] };
    expect(optionsForRetry(options, parseErrorMessage(hex('02820001')))).toBeUndefined();
    const retry = optionsForRetry(options, parseErrorMessage(hex('0203')));
    expect(retry.peerSuites).toEqual([3]);
    expect(optionsForRetry(retry, parseErrorMessage(hex('0202')))).toBeUndefined();
    await expect(initiate({ ...options, peerSuites: [0] })).rejects.toThrow(failure('edhoc-suite-unsupported'));
  });

  test('a retry never reuses an injected ephemeral key', async () => {
    const [initiator] = await pair();
    const options = { ...initiator, suites: [2, 3], unsafeForTracesOnly: { ephemeralKey: new Uint8Array(32).fill(7) } };
    const first = await initiate(options);
    const second = await initiate(optionsForRetry(options, parseErrorMessage(hex('0203'))));
    expect(hexOf(second.message1)).not.toContain(hexOf(first.message1.slice(4, 36)));
  });
});

describe('error 3', () => {
  test.each(['thumbprint', 'uri', 'kid'])('after an unknown %s, each side retries by value', async (send) => {
    const refer = async (name) => ({
      identity: { ...(await party(name, 'P-256')), send, uri: 'coap://localhost/c', kid: hex('01') },
      trust,
    });
    const { left, right, errors } = await connect(await refer('initiator'), await refer('responder'));
    expect([left.peer.subject, right.peer.subject, errors]).toEqual(['CN=responder', 'CN=initiator', [3, 3]]);
  });

  test('a CCS is retried as kccs', async () => {
    const [a, b] = [await ccsParty('initiator', 'P-256', hex('01')), await ccsParty('responder', 'P-256', hex('02'))];
    const byValueOnly = ({ unverifiedCcs }) => unverifiedCcs && [a.ccs];
    const { errors } = await connect({ identity: a, trustedCcs: [b.ccs] }, { identity: b, trustedCcs: byValueOnly });
    expect(errors).toEqual([3]);
  });

  test('there is no retry for a credential that was sent by value', async () => {
    const [initiator] = await pair();
    expect(optionsForRetry(initiator, parseErrorMessage(hex('03f5')))).toBeUndefined();
    expect(optionsForRetry(initiator, new CoseC509Error('certificate-unknown', 'local'))).toBeUndefined();
  });

  test.each(['timeout', 'edhoc-peer-error', 'uri-not-allowed', 'certificate-expired'])(
    'a fetch that fails with %s is error 3',
    async (code) => {
      const [initiator, responder] = await pair({ forms: ['c5c', 'c5u'] });
      const fetch = () => Promise.reject(new CoseC509Error(code, 'local detail'));
      expect(hexOf(errorMessageFor(await rejection(handshake({ ...initiator, fetch }, responder))))).toBe('03f5');
    },
  );

  test.each([
    ['no certificate', () => hex('68656c6c6f')],
    ['nothing', () => hex('')],
    ['another certificate', () => pkis.c509.ca.certificate.bytes],
    ['the other format', () => pkis.x509.ca.certificate.bytes],
  ])('a fetched body that holds %s reads as a failed fetch, and the sender retries by value', async (_, body) => {
    const [initiator, responder] = await pair({ forms: ['c5c', 'c5u'] });
    const options = { ...initiator, fetch: async () => body() };
    const error = await rejection(handshake(options, responder));
    expect([error.code, error.cause instanceof CoseC509Error]).toEqual(['fetch-failed', true]);
    expect((await connect(options, responder)).errors).toEqual([3]);
  });

  test('a fetched certificate that is refused is not unknown', async () => {
    const [initiator, responder] = await pair({ forms: ['c5c', 'c5u'] });
    const error = await rejection(handshake({ ...initiator, name: { subject: 'CN=other' } }, responder));
    expect(error.code).toBe('name-mismatch');
  });
});

describe('error messages', () => {
  test.each([
    ['0163 610a62', { errorCode: 1, diagnostic: 'a\\u000ab', suites: undefined }],
    ['02 1818', { errorCode: 2, suites: [24] }],
    ['02 8102', { errorCode: 2, suites: undefined }],
    ['03 f5', { errorCode: 3, diagnostic: undefined }],
    ['00 f6', { errorCode: 0 }],
    ['3863 f93c00', { errorCode: -100 }],
  ])('%s ends the handshake in either role, and gets no reply', async (message, fields) => {
    const [initiator, responder] = await pair();
    for (const target of [2, 3, 4]) {
      const changes = { [target]: () => hex(message) };
      const error = await rejection(
        handshake({ ...initiator, message4: true }, { ...responder, message4: true }, changes),
      );
      expect(error).toMatchObject({ code: 'edhoc-peer-error', ...fields });
      expect(errorMessageFor(error)).toBeUndefined();
    }
  });

  const borrowed = {
    "another peer's error message": parseErrorMessage(hex('03f5')),
    'an abort': new CoseC509Error('aborted', 'the client was closed'),
    'a failed fetch': new CoseC509Error('fetch-failed', 'no voucher'),
  };
  test.each(Object.keys(borrowed))("%s that a callback throws is not taken for this handshake's", async (kind) => {
    const [initiator, responder] = await pair({ forms: ['c5t', 'c5c'] });
    const fail = () => Promise.reject(borrowed[kind]);
    const { key } = initiator.identity;
    const remoteKey = { identity: { ...initiator.identity, key: { publicKey: key.publicKey, sign: fail } } };
    for (const [left, right] of [
      [{ authorize: fail }, {}],
      [{ ead3: fail }, {}],
      [{}, { authorize: fail }],
      [{}, { onUnverified: fail }],
      [remoteKey, {}],
    ]) {
      const error = await rejection(handshake({ ...initiator, ...left }, { ...responder, ...right }));
      expect(error.cause).toBe(borrowed[kind]);
      expect(hexOf(errorMessageFor(error))).toBe(text('Internal error'));
      expect(optionsForRetry(initiator, error)).toBeUndefined();
    }
  });

  test("a fetch that the caller's signal ends is an abort", async () => {
    const [initiator, responder] = await pair({ forms: ['c5c', 'c5u'] });
    const error = await rejection(handshake({ ...initiator, signal: AbortSignal.abort() }, responder));
    expect([error.code, errorMessageFor(error)]).toEqual(['aborted', undefined]);
  });

  test('no other message is taken for one', async () => {
    const [initiator, responder] = await pair();
    const { messages } = await handshake({ ...initiator, message4: true }, { ...responder, message4: true });
    for (const message of [...messages, hex(''), hex('01'), hex('0161'), hex('010101')]) {
      expect(parseErrorMessage(message)).toBeUndefined();
    }
  });

  test('the peer is told nothing of why it was refused', async () => {
    const [initiator, responder] = await pair();
    const refusals = [
      { time: new Date('2400-01-01') },
      { name: { dns: 'secret.example' } },
      { extendedKeyUsage: '1.2.3', requireExplicitPurpose: true },
      { revocation: 'require' },
      { authorize: () => false },
      { authorize: () => Promise.reject(new CoseC509Error('name-mismatch', 'secret')) },
    ];
    for (const refusal of refusals) {
      const error = await rejection(handshake(initiator, { ...responder, ...refusal }));
      expect(hexOf(errorMessageFor(error))).toBe(text('Authentication failed'));
    }
    expect(hexOf(errorMessageFor(new Error('password for /etc/db')))).toBe(text('Internal error'));
  });
});
