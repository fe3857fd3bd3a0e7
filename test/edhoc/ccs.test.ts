import { describe, expect, test } from 'vitest';
import { encodeCbor } from '../../src/cbor/index.js';
import { generateKey, toCoseKey } from '../../src/crypto/index.js';
import { createCcs, errorMessageFor, initiate, parseCcs } from '../../src/entries/edhoc.js';
import { hex, hexOf } from '../helpers/bytes.js';
import { failure } from '../helpers/errors.js';
import { ccsParty, handshake, pair, party, rejection, trust } from './support.js';

const device = await ccsParty('device', 'P-256', hex('2b'));
const gateway = await ccsParty('gateway', 'P-256', hex('32'));

/** The gateway's CCS with other claims and key parameters. `undefined` removes a parameter. */
function variant(claims = [], parameters = []) {
  const entries = new Map([...toCoseKey(gateway.key.publicKey), [2, hex('32')], ...parameters]);
  const key = new Map([...entries].filter(([, value]) => value !== undefined));
  return encodeCbor(new Map([[8, new Map([[1, key]])], ...claims]));
}

const meet = (ccs, options = {}) =>
  handshake(
    { identity: device, trustedCcs: [ccs], ...options },
    { identity: { key: gateway.key, ccs }, trustedCcs: [device.ccs] },
  );

test('two CCS peers default to static DH by kid, in the 101 bytes of RFC 9528 Table 1', async () => {
  const { left, messages } = await handshake(
    { identity: device, trustedCcs: [gateway.ccs], connectionId: hex('01') },
    { identity: gateway, trustedCcs: [device.ccs], connectionId: hex('02') },
  );
  expect(messages.map((message) => message.length)).toEqual([37, 45, 19]);
  expect(left.peer).toEqual({ subject: 'CN=gateway', publicKey: gateway.ccs.publicKey, ccs: gateway.ccs });
});

test('createCcs writes the layout of RFC 9528 Figure 4', async () => {
  const { publicKey } = await generateKey('X25519');
  const ccs = createCcs({ publicKey, subject: 'a', kid: hex('00') });
  expect(hexOf(ccs.bytes)).toBe(`a202616108a101a401010241002004215820${hexOf(publicKey.bytes)}`);
  expect([ccs.subject, ccs.kid, ccs.publicKey.equals(publicKey)]).toEqual(['a', hex('00'), true]);
});

test('a CCS is used as provisioned, though its claims are out of order', async () => {
  const bytes = Uint8Array.of(0xa2, ...variant().slice(1), ...hex('02610a'));
  const ccs = parseCcs(bytes);
  expect(ccs.bytes).toEqual(bytes);
  for (const send of ['kid', 'ccs']) {
    const responder = { identity: { key: gateway.key, ccs, send }, trustedCcs: [device.ccs] };
    expect((await handshake({ identity: device, trustedCcs: [ccs] }, responder)).left.peer.subject).toBe('\\u000a');
  }
});

test('a kid can be given from outside, and without one the CCS is sent whole', async () => {
  const bytes = variant([], [[2, undefined]]);
  expect((await meet(parseCcs(bytes, { kid: hex('07') }))).messages[1].length).toBeLessThan(50);
  expect(hexOf((await meet(parseCcs(bytes))).messages[1]).length).toBeGreaterThan(2 * bytes.length);
  const identity = { key: gateway.key, ccs: parseCcs(bytes), send: 'kid' };
  await expect(initiate({ identity, trust })).rejects.toThrow(TypeError);
});

describe('trust', () => {
  const responder = { identity: gateway, trustedCcs: [device.ccs] };

  test('every CCS under one kid is tried', async () => {
    const twins = [await ccsParty('a', 'X25519', hex('32')), await ccsParty('b', 'P-256', hex('32'))].map((p) => p.ccs);
    const { left } = await handshake({ identity: device, trustedCcs: [...twins, gateway.ccs, twins[1]] }, responder);
    expect(left.peer.ccs).toBe(gateway.ccs);
    const many = { identity: device, trustedCcs: Array(17).fill(twins[1]) };
    await expect(handshake(many, responder)).rejects.toThrow(failure('limit-exceeded', /signerCandidates/));
  });

  test('an unknown kid is error 3, and a known one with another key is not', async () => {
    const unknown = await rejection(handshake({ identity: device, trustedCcs: [] }, responder));
    expect(hexOf(errorMessageFor(unknown))).toBe('03f5');
    const trustedCcs = [(await ccsParty('b', 'P-256', hex('32'))).ccs];
    for (const extra of [{}, { trust }]) {
      await expect(handshake({ identity: device, trustedCcs, ...extra }, responder)).rejects.toThrow(
        failure('edhoc-authentication-failed'),
      );
    }
  });

  test('a kid may name a CCS and a certificate at once', async () => {
    const [initiator, byCertificate] = await pair({ forms: ['c5c', 'c509 by kid'] });
    const { left } = await handshake({ ...initiator, trustedCcs: [gateway.ccs] }, byCertificate);
    expect(left.peer.certificate.subject).toBe('CN=responder');
  });

  test('a CCS sent by value is not trusted for that', async () => {
    const stranger = { ...responder, identity: { ...gateway, send: 'ccs' } };
    const sameKey = parseCcs(variant());
    for (const options of [{ trust }, { trustedCcs: [sameKey] }, { trustedCcs: () => sameKey }]) {
      await expect(handshake({ identity: device, ...options }, stranger)).rejects.toThrow(failure('peer-unauthorized'));
    }
  });

  test('a certificate is refused where only CCS credentials are trusted', async () => {
    const identity = await party('responder', 'P-256', { keyUsage: ['keyAgreement'] });
    await expect(
      handshake({ identity: device, trustedCcs: [gateway.ccs] }, { ...responder, identity }),
    ).rejects.toThrow(failure('certificate-missing'));
  });

  test('a function looks credentials up by kid or by value', async () => {
    const queries = [];
    const trustedCcs = async (query) => queries.push(query) && gateway.ccs;
    await handshake({ identity: device, trustedCcs }, responder);
    await handshake({ identity: device, trustedCcs }, { ...responder, identity: { ...gateway, send: 'ccs' } });
    expect([queries[0], queries[1].unverifiedCcs.bytes]).toEqual([{ kid: hex('32') }, gateway.ccs.bytes]);
    await expect(handshake({ identity: device, trustedCcs: () => true }, responder)).rejects.toThrow(TypeError);
  });

  test('nbf and exp are checked', async () => {
    const ccs = parseCcs(
      variant([
        [5, 1000],
        [4, 2000],
      ]),
    );
    const at = (seconds) => meet(ccs, { time: new Date(seconds * 1000) });
    await expect(at(999)).rejects.toThrow(failure('certificate-not-yet-valid'));
    expect((await at(1000)).left.peer.ccs).toBe(ccs);
    await expect(at(2000)).rejects.toThrow(failure('certificate-expired'));
    const from = (seconds) => meet(ccs, { time: { atLeast: new Date(seconds * 1000) } });
    expect((await from(999)).left.peer.ccs).toBe(ccs);
    await expect(from(2000)).rejects.toThrow(failure('certificate-expired'));
  });
});

test.each([
  ['key_ops with verify', [[4, [2]]], 0],
  ['key_ops with derive key', [[4, [7]]], 1],
  ['empty key_ops', [[4, []]], 1],
  ['alg ES256', [[3, -7]], 0],
  ['no y', [[-3, undefined]], 1],
])('a key with %s serves one kind of method', async (_, parameters, method) => {
  const ccs = parseCcs(variant([], parameters));
  expect((await meet(ccs, { method })).left.method).toBe(method);
  await expect(meet(ccs, { method: 1 - method })).rejects.toThrow(failure('edhoc-method-unsupported'));
});

test.each([
  ['not a map', hex('80')],
  ['without cnf', hex('a0')],
  ['with a private key', variant([], [[-4, new Uint8Array(32).fill(1)]])],
  ['with a text kid', variant([], [[2, 'a']])],
  ['with a text exp', variant([[4, 'never']])],
  ['with a numeric sub', variant([[2, 1]])],
])('a CCS %s is refused', (_, bytes) => {
  expect(() => parseCcs(bytes)).toThrow(failure('certificate-malformed'));
});

test("an identity's key must be that of its CCS", async () => {
  await expect(initiate({ identity: { key: device.key, ccs: gateway.ccs }, trust })).rejects.toThrow(
    failure('key-mismatch'),
  );
});

test('a CCS without y stands for its key, whichever sign y has', async () => {
  const signs = new Set();
  while (signs.size < 2) {
    const key = await generateKey('P-256');
    const coseKey = toCoseKey(key.publicKey, { compressPoint: true });
    signs.add(coseKey.get(-3));
    coseKey.delete(-3);
    const ccs = parseCcs(encodeCbor(new Map([[8, new Map([[1, coseKey]])]])));
    const own = { identity: { key, ccs }, trustedCcs: [device.ccs, ccs] };
    expect((await handshake({ identity: device, trustedCcs: [ccs] }, own)).left.peer.ccs).toBe(ccs);
    await expect(handshake(own, own)).rejects.toThrow(failure('peer-unauthorized', /reflected/));
  }
});
