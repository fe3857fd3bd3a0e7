import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { decodeCbor, encodeCbor } from '../../src/cbor/index.js';
import { encodeValue } from '../../src/claims/index.js';
import {
  createCwt,
  createEncrypt0,
  createMac0,
  createSign,
  createSign1,
  decrypt0,
  importSecretKey,
  inspectMessage,
  verifyCwt,
  verifySign1,
} from '../../src/cose/index.js';
import { toCoseKey } from '../../src/crypto/index.js';
import { hex } from '../helpers/bytes.js';
import { alter, map, payload } from '../helpers/cose.js';
import { failure } from '../helpers/errors.js';
import { alice, bob, issue, knowing, trust, xavier } from '../helpers/parties.js';

const key = importSecretKey(new Uint8Array(32).fill(7));
const at = (seconds) => new Date(seconds * 1000);
const refusal = (code, claim) => expect.objectContaining({ name: 'ClaimError', code, claim });
const check = async (claims, options) => verifyCwt(await createCwt(claims, { key }), { key, ...options });
/** Any bytes as the claims, under any headers. */
const raw = async (bytes, headers, options) =>
  verifyCwt(await createMac0(bytes, { key, ...headers }), { key, ...options });

test.each([alice, xavier].flatMap((party) => ['chain', 'bag', 'thumbprint', 'uri'].map((send) => [send, party])))(
  'a token names its signer by %s (%#)',
  async (send, party) => {
    const identity = { ...party, send, uri: 'coap://certs.example/a' };
    const token = await createCwt({ iss: party.chain[0].subject }, { identity, expiresIn: '5m' });
    const { claims, signer } = await verifyCwt(token, { trust: knowing(...party.chain), bindIssuer: true, maxAge: 60 });
    expect([signer.subject, claims.exp - claims.iat]).toEqual([party.chain[0].subject, 300_000]);
  },
);

describe('time', () => {
  test.each([
    [{ exp: 100 }, { time: at(100) }, 'token-expired', 'exp'],
    [{ exp: 0 }, {}, 'token-expired', 'exp'],
    [{ exp: 99.5 }, { time: at(99.5) }, 'token-expired', 'exp'],
    [{ exp: 100 }, { time: at(130), clockTolerance: '30s' }, 'token-expired', 'exp'],
    [{ exp: 100 }, { time: { atLeast: at(100) } }, 'token-expired', 'exp'],
    [{ nbf: 100, exp: 90 }, { time: { atLeast: at(0) } }, 'token-expired', 'exp'],
    [{ nbf: 100 }, { time: () => at(99.999) }, 'token-not-yet-valid', 'nbf'],
    [{ iat: 100 }, { time: at(161), maxAge: '1m' }, 'token-expired', 'iat'],
    [{ iat: 100 }, { time: at(99), maxAge: 60 }, 'token-not-yet-valid', 'iat'],
    [{}, { maxAge: 60 }, 'claim-missing', 'iat'],
  ])('%o is refused under %o', async (claims, options, code, claim) => {
    await expect(check(claims, options)).rejects.toThrow(refusal(code, claim));
  });

  test.each([
    [{ exp: 100, nbf: 99.999 }, { time: at(99.999) }],
    [{ exp: 100 }, { time: at(129), clockTolerance: 30 }],
    [{ nbf: 100 }, { time: at(70), clockTolerance: 30 }],
    [{ nbf: 100, exp: 101 }, { time: { atLeast: at(0) } }],
    [{ iat: 100 }, { time: at(160), maxAge: 60 }],
  ])('%o passes under %o', async (claims, options) => {
    expect((await check(claims, options)).claims.all.size).toBe(Object.keys(claims).length);
  });

  test('a date beyond what Date holds keeps its meaning', async () => {
    expect((await raw(hex('a1041bffffffffffffffff'))).claims.exp).toEqual(new Date(8.64e15));
    await expect(raw(hex('a1043bfffffffffffffffe'))).rejects.toThrow(refusal('token-expired', 'exp'));
  });
});

test.each([
  ['a1046131', 'exp'],
  ['a104f6', 'exp'],
  ['a104f7', 'exp'],
  ['a104f97e00', 'exp'],
  ['a104f97c00', 'exp'],
  ['a104c101', 'exp'],
  ['a105f4', 'nbf'],
  ['a1014161', 'iss'],
  ['a10382616101', 'aud'],
  ['a1076161', 'cti'],
  ['a108a1036161', 'cnf'],
  ['a108a201a00280', 'cnf'],
])('the claims %s are refused for their %s', async (claims, name) => {
  await expect(raw(hex(claims))).rejects.toThrow(refusal('claim-malformed', name));
});

test.each([
  ['', 'claim-malformed'],
  ['80', 'claim-malformed'],
  ['a1f9440001', 'claim-malformed'],
  ['a204000400', 'cbor-malformed'],
  ['a20400180400', 'cbor-malformed'],
  ['a000', 'cbor-malformed'],
])('the payload "%s" is no claims set', async (claims, code) => {
  await expect(raw(hex(claims))).rejects.toThrow(failure(code));
});

test('issuer, subject, audience and required claims', async () => {
  const claims = { iss: 'a', sub: 'b', aud: ['c', 'd'], all: map([-7, null]) };
  const demands = { issuer: ['x', 'a'], subject: 'b', audience: ['x', 'd'], requiredClaims: ['iss', -7, -7n] };
  expect((await check(claims, demands)).claims).toMatchObject({ iss: 'a', sub: 'b', aud: ['c', 'd'] });
  await expect(check({ aud: 'lamp' }, { audience: 'lam' })).rejects.toThrow(refusal('claim-mismatch', 'aud'));
  await expect(check({ aud: [] }, { audience: 'a' })).rejects.toThrow(refusal('claim-mismatch', 'aud'));
  await expect(check({ iss: 'a' }, { issuer: '' })).rejects.toThrow(refusal('claim-mismatch', 'iss'));
  await expect(check({}, { subject: 'b' })).rejects.toThrow(refusal('claim-missing', 'sub'));
  await expect(check(claims, { requiredClaims: ['-7'] })).rejects.toThrow(refusal('claim-missing', '-7'));
});

test('iss is bound to the certificate, by a name of its own type', async () => {
  const value = [
    { type: 'uniformResourceIdentifier', value: 'coap://lamp.example' },
    { type: 'dNSName', value: 'lamp.example' },
    { type: 'rfc822Name', value: 'CN=alice@example.com' },
  ];
  const identity = await issue('CN=lamp', { extensions: [{ name: 'subjectAltName', value }] });
  const as = async (iss, options = { bindIssuer: true }) =>
    (await verifyCwt(await createCwt({ iss }, { identity }), { trust, ...options })).claims.iss;
  for (const iss of ['CN=lamp', 'coap://lamp.example', 'lamp.example']) expect(await as(iss)).toBe(iss);
  for (const iss of ['CN=alice', 'lamp', 'CN=alice@example.com', '']) {
    await expect(as(iss)).rejects.toThrow(refusal('claim-mismatch', 'iss'));
  }
  await expect(as(undefined)).rejects.toThrow(refusal('claim-missing', 'iss'));
  expect(await as('lamp', { issuer: ({ subject }) => subject.slice(3) })).toBe('lamp');
  await expect(as('lamp', { issuer: () => undefined })).rejects.toThrow(refusal('claim-mismatch', 'iss'));
  await expect(as('lamp', { issuer: async () => 'lamp' })).rejects.toThrow(TypeError);
  const joint = await createSign(encodeCbor(map([1, 'CN=bob'])), { signers: [alice, bob] });
  expect((await verifyCwt(joint, { trust, bindIssuer: true })).signer.subject).toBe('CN=bob');
});

describe('custom claims', () => {
  test('go in and come out as values', async () => {
    const given = { t: 21.5, place: { room: 7 }, on: at(5), all: map([-70000, [hex('01'), 2n ** 60n]]) };
    const { claims } = await check(given);
    const expected = [['t', 21.5], ['place', map(['room', 7])], ['on', { tag: 1, value: 5 }], ...given.all];
    expect(claims.all).toEqual(map(...expected));
    expect((await check(claims)).claims).toEqual(claims);
  });

  // RFC 8949 Appendix A.
  test.each([
    [1.5, 'f93e00'],
    [65504, 'f97bff'],
    [2 ** -24, 'f90001'],
    [0.00006103515625, 'f90400'],
    [-4, 'f9c400'],
    [100000, 'fa47c35000'],
    [1.1, 'fb3ff199999999999a'],
    [-Infinity, 'f9fc00'],
  ])('%d is written as %s', (float, encoded) => {
    expect(encodeValue({ float })).toEqual(hex(encoded));
  });

  test('every float keeps its value', () => {
    const half = fc
      .integer({ min: 0, max: 0xffff })
      .map((bits) => decodeCbor(Uint8Array.of(0xf9, bits >> 8, bits), { form: 'well-formed' }).float);
    const keeps = (float) => Object.is(decodeCbor(encodeValue({ float }), { form: 'well-formed' }).float, float);
    fc.assert(fc.property(fc.oneof(fc.double(), fc.float(), half), keeps), { seed: 1, numRuns: 1000 });
  });
});

describe('claims in a header', () => {
  const claims = encodeCbor(map([1, 'a'], [9, map([1, 2], [3, 4])]));
  const header = (bucket, ...entries) => ({ [bucket]: map([15, map(...entries)]) });

  test.each(['protectedHeaders', 'unprotectedHeaders'])('must agree, in %s', async (bucket) => {
    expect((await raw(claims, header(bucket, [1, 'a'], [9, map([3, 4], [1, 2])]))).claims.iss).toBe('a');
    await expect(raw(claims, header(bucket, [1, 'b']))).rejects.toThrow(refusal('claim-mismatch', 'iss'));
    await expect(raw(claims, header(bucket, [9, map([1, 2])]))).rejects.toThrow(refusal('claim-mismatch', 9));
    await expect(raw(claims, header(bucket, [4, 1]))).rejects.toThrow(refusal('token-expired', 'exp'));
  });

  test('count only where they are protected with the payload', async () => {
    expect((await raw(claims, header('protectedHeaders', [2, 's']), { subject: 's' })).claims.sub).toBe('s');
    const missing = refusal('claim-missing', 'sub');
    await expect(raw(claims, header('unprotectedHeaders', [2, 's']), { subject: 's' })).rejects.toThrow(missing);
    const signed = await createSign1(claims, { identity: alice });
    const outer = await createEncrypt0(signed, { key, ...header('protectedHeaders', [2, 's']) });
    await expect(verifyCwt(outer, { key, trust, subject: 's' })).rejects.toThrow(missing);
  });

  test('are written on request', async () => {
    const token = await createCwt({ iss: 'a', sub: 'b' }, { key, headerClaims: ['iss'], criticalHeaders: [15] });
    expect((await verifyCwt(token, { key })).protectedHeaders.get(15)).toEqual(map([1, 'a']));
    const places = inspectMessage(token).unverifiedClaims.map(({ name, place }) => `${name} ${place}`);
    expect(places).toEqual(['iss payload', 'sub payload', 'iss protected']);
  });
});

test('each key that is given must have its layer, and each layer its key', async () => {
  const signed = await createCwt({ sub: 's' }, { identity: alice });
  const tokens = {
    signed,
    untagged: await createCwt({ sub: 's' }, { key, tagged: false }),
    sealed: await createCwt({ sub: 's' }, { key, encrypt: true, tagged: false }),
    both: await createCwt({ sub: 's' }, { identity: alice, key, cwtTag: true }),
    signedLast: await createSign1(await createCwt({ sub: 's' }, { key, encrypt: true }), { identity: alice }),
    twice: await createSign1(signed, { identity: bob }),
  };
  for (const [options, accepted] of [
    [{ trust }, ['signed']],
    [{ publicKey: alice.key.publicKey }, ['signed']],
    [{ key }, ['untagged', 'sealed']],
    [{ trust, key }, ['both', 'signedLast']],
  ]) {
    for (const [name, token] of Object.entries(tokens)) {
      const outcome = await verifyCwt(token, options).then(
        ({ claims }) => claims.sub,
        ({ code }) => code,
      );
      const refused = options.publicKey && name === 'twice' ? 'signature-invalid' : 'message-wrong-type';
      expect(outcome, name).toBe(accepted.includes(name) ? 's' : refused);
    }
  }
});

test('cnf names a key, and never shows a secret one', async () => {
  const { publicKey } = bob.key;
  const { cnf } = (await check({ cnf: { publicKey, kid: hex('01') } })).claims;
  expect([cnf.publicKey.equals(publicKey), cnf.kid]).toEqual([true, hex('01')]);
  const encryptedKey = await createEncrypt0(payload, { key });
  expect((await decrypt0((await check({ cnf: { encryptedKey } })).claims.cnf.encryptedKey, { key })).plaintext).toEqual(
    payload,
  );
  const sealed = await createCwt({ cnf: key }, { key, encrypt: true });
  const { secretKey } = (await verifyCwt(sealed, { key })).claims.cnf;
  expect(await createMac0(payload, { key: secretKey })).toEqual(await createMac0(payload, { key }));
  for (const shown of [toCoseKey(bob.key), map([1, 4], [-1, new Uint8Array(16)])]) {
    await expect(raw(encodeCbor(map([8, map([1, shown])])))).rejects.toThrow(refusal('claim-malformed', 'cnf'));
  }
});

test.each([
  [{ exp: Date.now() }, {}, /not milliseconds/],
  [{ exp: new Date(Number.NaN) }, {}, /exp must be/],
  [{ iss: 7 }, {}, /iss claim must be text/],
  [{ cnf: key }, {}, /not encrypted/],
  [{ cnf: bob.key }, {}, /cnf must be/],
  [{ cnf: { publicKey: undefined } }, {}, /must hold a key/],
  [{ f() {} }, {}, /A claim holds/],
  [{ exp: 1 }, { expiresIn: 1 }, /not both/],
  [{}, { expiresIn: '5 weeks' }, /expiresIn must be/],
  [{}, { expiresin: 5 }, /did you mean expiresIn/],
  [{}, { exp: 5 }, /among the claims/],
  [{}, { key: alice.key.publicKey }, /SecretKey/],
  [{}, { key: undefined, identity: alice, encrypt: true }, /needs key/],
  [{ iss: 'a' }, { protectedHeaders: map([15, map([1, 'b'])]) }, /disagrees/],
])('createCwt refuses a mistake (%#)', async (claims, options, message) => {
  const error = await createCwt(claims, { key, ...options }).catch((thrown) => thrown);
  expect([error.name, error.message]).toEqual(['TypeError', expect.stringMatching(message)]);
});

test('only a protected type meets a demand, and each message has its own', async () => {
  const typed = await createSign1(payload, { identity: alice, contentType: 'Text/Plain; charset=x', typ: 61 });
  const plain = await createSign1(payload, { identity: alice, contentType: 'Text/Plain; charset=x' });
  const contentType = [0, 'text/plain;charset=x'];
  expect((await verifySign1(typed, { trust, contentType, typ: 61 })).payload).toEqual(payload);
  const exposed = alter(plain, (fields) => fields[1].set(16, 61));
  for (const [message, demand] of [
    [typed, { contentType: 'text/plain' }],
    [typed, { typ: 0 }],
    [plain, { typ: 61 }],
    [exposed, { typ: 61 }],
  ]) {
    await expect(verifySign1(message, { trust, ...demand })).rejects.toThrow(failure('type-mismatch'));
  }
  const critical = await createCwt({}, { identity: alice, typ: 61, criticalHeaders: [16] });
  expect((await verifyCwt(critical, { trust, typ: 61 })).claims.all.size).toBe(0);
  await expect(verifyCwt(critical, { trust })).rejects.toThrow(failure('critical-header-unhandled'));
});
