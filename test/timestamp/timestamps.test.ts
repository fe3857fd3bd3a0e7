import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { decodeCbor, encodeCbor } from '../../src/cbor/index.js';
import { createExtension, writeExtensions, writeGeneralNames } from '../../src/certificate/index.js';
import {
  addTimestamp,
  createCwt,
  createHashEnvelope,
  createSign,
  createSign1,
  verifyCwt,
  verifyDetachedSign1,
  verifyHashEnvelope,
  verifySign,
  verifySign1,
} from '../../src/cose/index.js';
import { constructed, der, readDer } from '../../src/der/index.js';
import { createTrustStore } from '../../src/path/index.js';
import { TimestampRequest } from '../../src/timestamp/request.js';
import { hex } from '../helpers/bytes.js';
import { alter, flip, map, payload } from '../helpers/cose.js';
import { failure } from '../helpers/errors.js';
import { day, directory, makeCa, makeCertificate, makeCrl } from '../helpers/hierarchy.js';
import {
  answering,
  attribute,
  makeAuthority,
  signingCertificate,
  TIME_STAMPING,
} from '../helpers/timestamp-authority.js';

const [root, tsaRoot] = [await makeCa('CN=root'), await makeCa('CN=tsa root', undefined, { format: 'x509' })];
const tsa = await makeAuthority(tsaRoot);
const party = async (options) => {
  const made = await makeCertificate('CN=signer', root, options);
  return { ...made, chain: [made.certificate] };
};
const [expired, current] = [await party({ to: -10 }), await party()];
const trust = createTrustStore({ anchors: [root.certificate] });
const timestamps = { trust: createTrustStore({ anchors: [tsaRoot.certificate] }) };
const THEN = day(-20);
const ask = answering(tsa, THEN);
const plain = await createSign1(payload, { identity: expired });
const stamped = await addTimestamp(plain, ask);
const verify = (message, options) => verifySign1(message, { trust, timestamps, ...options });

/** A token that `addTimestamp` has not seen. */
async function tokenOver(data, answer) {
  const response = await answer(new TimestampRequest(data, 'SHA-256').bytes);
  return readDer(response, 'it', (reader) => reader.list('it', (part) => part.element('it').bytes))[1];
}
const withToken = (message, token, label = 270) => alter(message, (fields) => fields[1].set(label, token));
const stampedBy = async (answer, message = plain) =>
  withToken(message, await tokenOver(encodeCbor(decodeCbor(message).value[3]), answer));

test('a signature outlives its certificate, in every verifier', async () => {
  const options = { identity: expired, signers: [expired] };
  for (const [message, check] of [
    [plain, verifySign1],
    [await createSign(payload, options), verifySign],
    [await createCwt({}, { identity: expired, cwtTag: true }), verifyCwt],
    [await createHashEnvelope(payload, options), (made, rules) => verifyHashEnvelope(made, payload, rules)],
    [
      await createSign1(payload, { ...options, detached: true }),
      (made, rules) => verifyDetachedSign1(made, payload, rules),
    ],
  ]) {
    const withTime = await addTimestamp(message, ask);
    const { timestamp } = await check(withTime, { trust, timestamps });
    expect(timestamp).toMatchObject({ time: THEN, accuracy: 1000, policy: '1.2.3', serialNumber: 7n });
    expect([timestamp.authority.subject, timestamp.path.anchor.subject]).toEqual(['CN=authority', 'CN=tsa root']);
    await expect(check(withTime, { trust })).rejects.toThrow(failure('certificate-expired'));
    await expect(check(message, { trust, timestamps })).rejects.toThrow(failure('certificate-expired'));
    const required = { trust, timestamps: { ...timestamps, required: true } };
    await expect(check(message, required)).rejects.toThrow(failure('timestamp-missing'));
  }
});

test("a token's time holds against the signer too, and never moves exp", async () => {
  await expect(verify(await stampedBy(answering(tsa, day(-9))))).rejects.toThrow(failure('certificate-expired'));
  const early = await stampedBy(ask, await createSign1(payload, { identity: await party({ from: -1 }) }));
  for (const time of [undefined, { atLeast: day(-50) }]) {
    await expect(verify(early, { time })).rejects.toThrow(failure('certificate-not-yet-valid'));
  }
  await expect(verify(stamped, { time: day(-21) })).rejects.toThrow(failure('timestamp-invalid', /it is only/));
  expect((await verify(stamped, { time: { atLeast: day(-50) } })).timestamp.time).toEqual(THEN);
  const token = await addTimestamp(await createCwt({ exp: day(-15) }, { identity: expired }), ask);
  await expect(verifyCwt(token, { trust, timestamps })).rejects.toThrow(failure('token-expired'));
  const precise = await stampedBy(answering(tsa, new Date(THEN.getTime() + 340)));
  expect((await verify(precise)).timestamp.time - THEN).toBe(340);
});

test('a token over the payload never moves the time, and without the option none changes a verdict', async () => {
  const token = await tokenOver(payload, ask);
  const message = await createSign1(payload, { identity: expired, protectedHeaders: map([269, token]) });
  await expect(verify(message)).rejects.toThrow(failure('certificate-expired'));
  await expect(verify(withToken(plain, token))).rejects.toThrow(failure('timestamp-invalid', /imprint/));
  const valid = withToken(await createSign1(payload, { identity: current }), hex('00'));
  expect(await verifySign1(valid, { trust })).not.toHaveProperty('timestamp');
  await expect(verify(valid)).rejects.toThrow(failure('timestamp-malformed'));
});

const critical = writeExtensions([createExtension({ oid: '1.2.3', critical: true, der: hex('0500') })]);
const twin = await makeAuthority(tsaRoot, { key: tsa.key });

test.each([
  [{ imprint: flip }, 'timestamp-invalid', /imprint/],
  [{ content: flip }, 'timestamp-invalid', /messageDigest/],
  [{ key: current.key }, 'timestamp-invalid', /does not verify/],
  [{ certificates: [twin.certificate.bytes] }, 'timestamp-invalid', /signingCertificate/],
  [{ serial: 0 }, 'timestamp-invalid', /signingCertificate/],
  [
    { attributes: (list) => list.with(2, signingCertificate(twin.certificate)) },
    'timestamp-invalid',
    /signingCertificate/,
  ],
  [{ attributes: (list) => list.slice(0, 2) }, 'timestamp-malformed', /signingCertificate/],
  [{ attributes: (list) => list.slice(1) }, 'timestamp-malformed', /contentType/],
  [{ attributes: (list) => list.with(0, attribute(3, der.oid('1.2.3'))) }, 'timestamp-malformed', /contentType/],
  [{ attributes: (list) => list.toSpliced(1, 1) }, 'timestamp-malformed', /messageDigest/],
  [{ attributes: (list) => [...list, list[1]] }, 'timestamp-malformed', /twice/],
  [{ signers: ([one]) => [one, one] }, 'timestamp-malformed', /signerInfos/],
  [{ genTime: '20200101000000+0100' }, 'timestamp-malformed', /genTime/],
  [{ rest: critical.with(0, constructed(1)) }, 'timestamp-invalid', /critical extension 1.2.3/],
  [{ rest: writeGeneralNames([directory('CN=other')], constructed(0)) }, 'timestamp-invalid', /other than/],
  [{ certificates: (list) => Array(33).fill(list[0]) }, 'limit-exceeded', /headerCertificates/],
  [{ certificates: [der.octetString(new Uint8Array(2 ** 18))] }, 'limit-exceeded', /Bytes/],
])('a faulty token is neither added nor accepted (%#)', async (changes, code, cause) => {
  await expect(verify(await stampedBy(answering(tsa, THEN, changes)))).rejects.toThrow(failure(code, cause));
  await expect(addTimestamp(plain, answering(tsa, THEN, changes))).rejects.toThrow(failure(code, cause));
});

test('no changed byte of a token gives another time', async () => {
  const token = decodeCbor(stamped).value[1].get(270);
  const holds = async (index) => {
    const outcome = await verify(withToken(plain, flip(token, index))).catch((error) => error);
    return outcome instanceof Error ? typeof outcome.code === 'string' : outcome.timestamp.time - THEN === 0;
  };
  await fc.assert(fc.asyncProperty(fc.nat(token.length - 1), holds), { seed: 1, numRuns: 150 });
});

test.each([
  [{ critical: false }, 'timestamp-invalid'],
  [{ extra: [] }, 'timestamp-invalid'],
  [{ purposes: ['2.5.29.37.0'] }, 'timestamp-invalid'],
  [{ purposes: [TIME_STAMPING, '1.3.6.1.5.5.7.3.1'] }, 'timestamp-invalid'],
  [{ keyUsage: ['keyAgreement'] }, 'key-usage'],
  // It was valid at the time that it claims.
  [{ to: -5 }, 'certificate-expired'],
  [{ issuerName: 'CN=nobody' }, 'issuer-unknown'],
])('an authority with %o is refused', async (options, code) => {
  const message = await stampedBy(answering(await makeAuthority(tsaRoot, options), THEN));
  await expect(verify(message)).rejects.toThrow(failure(code, /timestamp/));
});

test('the authority is held to its own anchors, demands and CRLs', async () => {
  const crls = await makeCrl(tsaRoot, [{ ...tsa, reason: 'superseded' }]);
  for (const [options, code] of [
    [{ timestamps: { trust } }, 'issuer-unknown'],
    [{ timestamps: { ...timestamps, name: { subject: 'CN=other' } } }, 'name-mismatch'],
    [{ timestamps: { ...timestamps, crls } }, 'certificate-revoked'],
    [{ crls }, 'certificate-revoked'],
  ]) {
    await expect(verify(stamped, options)).rejects.toThrow(failure(code, /authority/));
  }
  await expect(verify(stamped, { timestamps: { ...timestamps, require: true } })).rejects.toThrow(/required/);
  await expect(verify(stamped, { timestamps: timestamps.trust })).rejects.toThrow(/TrustStore/);
});

describe('revocation', () => {
  test.each([
    [{ reason: 'superseded', on: -15 }, true],
    [{ reason: 5, on: -15 }, true],
    [{ reason: 'keyCompromise', on: -15, invalidSince: -16 }, true],
    [{ reason: 'superseded', on: -25 }, false],
    [{ reason: 'superseded', on: -15, invalidSince: -25 }, false],
    [{ reason: 'keyCompromise', on: -15 }, false],
    [{ reason: 'keyCompromise', on: -15, invalidSince: -20 }, false],
    [{ reason: 'keyCompromise', on: -25, invalidSince: -16 }, false],
    [{ reason: 'certificateHold', on: -15 }, false],
    [{ reason: 2, on: -15 }, false],
    [{ on: -15 }, false],
  ])('with %o, a signature of day -20 passes: %s', async (entry, passes) => {
    const harmless = { ...expired, reason: 'superseded', on: -12 };
    for (const entries of [[{ ...expired, ...entry }], [harmless, { ...expired, ...entry }]]) {
      const outcome = await verify(stamped, { crls: await makeCrl(root, entries) }).catch(({ code }) => code);
      expect(outcome.payload ?? outcome).toEqual(passes ? payload : 'certificate-revoked');
    }
  });

  test('a required status is that of today, or of the last day of the certificate', async () => {
    const valid = await addTimestamp(await createSign1(payload, { identity: current }), ask);
    const status = async (message, from, to) => {
      const options = { crls: await makeCrl(root, [], { from, to }), revocation: 'require' };
      const rules = { ...options, timestamps: { ...timestamps, revocation: 'if-available' } };
      return verify(message, rules).then(
        () => 'good',
        ({ code }) => code,
      );
    };
    expect([await status(valid, -1, 1), await status(stamped, -11, -9)]).toEqual(['good', 'good']);
    // The first cannot know of a later compromise, and the second may have dropped the entry.
    expect([await status(valid, -21, -19), await status(stamped, -1, 1)]).toEqual(Array(2).fill('revocation-unknown'));
  });
});

describe('addTimestamp', () => {
  test('keeps the rest of the message, and an earlier token', async () => {
    const message = await createSign1(payload, { identity: expired, unprotectedHeaders: map(['a', 1]), tagged: false });
    const fields = decodeCbor(await addTimestamp(message, ask));
    fields[1].delete(270);
    expect(encodeCbor(fields)).toEqual(message);
    await expect(addTimestamp(stamped, ask)).rejects.toThrow(failure('header-conflict'));
    const again = await addTimestamp(stamped, answering(tsa, day(-15)), { replace: true });
    expect((await verify(again)).timestamp.time).toEqual(day(-15));
  });

  test('takes only the answer to its own request, in time', async () => {
    await expect(addTimestamp(plain, answering(tsa, THEN, { nonce: flip }))).rejects.toThrow(/nonce/);
    await expect(addTimestamp(plain, ask, { policy: '1.2.4' })).rejects.toThrow(/policy/);
    const refusal = () => hex('3010300e02010230050c031b5b4a03020780');
    await expect(addTimestamp(plain, refusal)).rejects.toThrow(
      failure('timestamp-refused', /rejection, badAlg, "\\u001b/),
    );
    const silent = () => new Promise(() => {});
    await expect(addTimestamp(plain, silent, { limits: { fetchTimeout: 1 } })).rejects.toThrow(failure('timeout'));
  });
});
