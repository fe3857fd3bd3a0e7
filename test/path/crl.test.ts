import { describe, expect, test, vi } from 'vitest';
import { createExtension } from '../../src/certificate/index.js';
import { Crl, createTrustStore, parseCrls, validatePath } from '../../src/path/index.js';
import { CoseC509Error } from '../../src/support/errors.js';
import { failure } from '../helpers/errors.js';
import { day, makeChain, makeCrl, uri } from '../helpers/hierarchy.js';
import { createPki } from '../helpers/pki.js';
import { validate, verdictOf } from './support.js';

const chain = await makeChain();
const { ca, leaf } = chain;
const pem = (bytes) => `-----BEGIN X509 CRL-----\n${Buffer.from(bytes).toString('base64')}\n-----END X509 CRL-----\n`;

test('reads DER and PEM, as bytes or text, one or several', async () => {
  const [complete, delta] = [
    await makeCrl(ca, [leaf, { serial: 0n }]),
    await makeCrl(ca, [], { number: 1n << 158n, base: 1, to: null }),
  ];
  for (const input of [
    pem(complete) + pem(delta),
    Buffer.from(pem(complete) + pem(delta)),
    Buffer.concat([complete, delta]),
  ]) {
    expect(parseCrls(input)).toMatchObject([
      {
        issuer: 'CN=CA 1,O=Example',
        thisUpdate: day(-1),
        nextUpdate: day(1),
        number: 1n,
        baseNumber: undefined,
        size: 2,
      },
      { nextUpdate: undefined, number: 1n << 158n, baseNumber: 1n, size: 0 },
    ]);
    expect(await verdictOf(validate(chain, { crls: input }))).toBe('certificate-revoked at 0');
  }
});

test('refuses what is not a CRL, rather than taking it for an empty one', () => {
  expect(() => parseCrls(leaf.certificate.bytes)).toThrow(failure('input-wrong-kind', /Expected a CRL/));
  expect(() => parseCrls('')).toThrow(CoseC509Error);
  expect(() => createTrustStore({ anchors: chain.anchors, crls: [new Uint8Array(0)] })).toThrow(CoseC509Error);
});

test.each([
  [{ version: 3 }, /version/],
  [{ version: 1 }, /version 1 CRL has extensions/],
  [{ number: -1 }, /is negative/],
  [{ extra: [{ oid: '2.5.29.20', der: Uint8Array.of(2, 1, 1) }] }, /more than once/],
  [{ extra: [{ oid: '2.5.29.28', der: Uint8Array.of(5, 0) }] }, /issuingDistributionPoint/],
])('refuses a CRL with %j', async (options, message) => {
  const bytes = await makeCrl(ca, [], options);
  expect(() => parseCrls(bytes)).toThrow(failure('crl-malformed', message));
});

test('limits.crlBytes, not the limit on files, bounds a CRL', async () => {
  const bytes = await makeCrl(ca);
  expect(() => parseCrls(bytes, { limits: { crlBytes: bytes.length - 1 } })).toThrow(
    failure('limit-exceeded', /crlBytes/),
  );
  expect(parseCrls(pem(bytes), { limits: { crlBytes: bytes.length, fileBytes: 10 } })).toHaveLength(1);
});

test('a store copies its CRLs, and a call sees bytes that were overwritten', async () => {
  const other = { serial: leaf.certificate.serialNumber + 1n };
  const buffer = await makeCrl(ca, [other]);
  let revoking = await makeCrl(ca, [leaf]);
  while (revoking.length !== buffer.length) revoking = await makeCrl(ca, [leaf]);
  const trust = createTrustStore({ anchors: chain.anchors, crls: buffer });
  expect(await verdictOf(validate(chain, { trust, crls: buffer }))).toBe('valid');
  buffer.set(revoking);
  expect(await verdictOf(validate(chain, { trust }))).toBe('valid');
  expect(await verdictOf(validate(chain, { trust, crls: buffer }))).toBe('certificate-revoked at 0');
});

test('a CRL of 20,000 entries is parsed and verified once, however many calls it is passed to', async () => {
  const entries = Array.from({ length: 19_999 }, (_, n) => ({ serial: BigInt(n + 1) << 64n }));
  const crls = await makeCrl(ca, [...entries, leaf]);
  const trust = createTrustStore({ anchors: chain.anchors });
  const verified = vi.spyOn(Crl.prototype, 'isSignedBy');
  for (let call = 0; call < 3; call++) {
    expect(await verdictOf(validate(chain, { trust, crls }))).toBe('certificate-revoked at 0');
  }
  expect(verified.mock.contexts.map(({ size }) => size)).toEqual([20_000]);
  verified.mockRestore();
});

test('a damaged CRL is refused, or at least never vouches', async () => {
  const original = await makeCrl(ca, [{ serial: 0n, reason: 'superseded', invalidSince: -3, issuer: 'CN=Else' }], {
    scope: {
      indirect: true,
      fullName: [uri('http://a.example/'), { type: 'directoryName', value: ca.certificate.subjectName }],
    },
  });
  const trust = createTrustStore({ anchors: chain.anchors, crls: await makeCrl(chain.root) });
  const verdict = (crls) => verdictOf(validate(chain, { trust, crls, revocation: 'require' }));
  expect(await verdict(original)).toBe('valid');
  for (const [index, octet] of original.entries()) {
    for (const flip of [0x01, 0x20, 0x80]) expect(await verdict(original.with(index, octet ^ flip))).not.toBe('valid');
  }
});

describe('under strict', async () => {
  const { root, device, anchors } = await createPki({ format: 'x509' }).then(async (pki) => ({
    ...pki,
    device: await pki.issue({ issuer: pki.root, subject: 'CN=device' }),
  }));
  const keyIdentifier = root.certificate.extension('subjectKeyIdentifier');
  const keyId = { name: 'authorityKeyIdentifier', value: { keyIdentifier } };
  const raw = (oid, critical, ...der) => ({ oid, critical, der: Uint8Array.from(der) });
  const judge = async (revoked, { extra = [], ...options }, strict = true) =>
    validatePath(device.certificate, {
      trust: createTrustStore({ anchors }),
      crls: await makeCrl(root, revoked, { ...options, extra: options.bare ? [] : [createExtension(keyId), ...extra] }),
      revocation: 'require',
      strict,
    });

  test('a conforming CRL vouches', async () => expect(await verdictOf(judge([], {}))).toBe('valid'));

  test.each([
    ['is not version 2', { version: 1, number: null, bare: true }],
    ['has no cRLNumber', { number: null }],
    ['has a cRLNumber of more than 20 octets', { number: 1n << 159n }],
    ['has a critical cRLNumber', { number: null, extra: [raw('2.5.29.20', true, 2, 1, 1)] }],
    ['has no authorityKeyIdentifier', { bare: true }],
    ['has an empty issuingDistributionPoint', { scope: {} }],
    ['has a critical freshestCRL', { extra: [raw('2.5.29.46', true, 0x30, 0)] }],
  ])('one that %s revokes, but does not vouch', async (fault, options) => {
    expect(await verdictOf(judge([], options, false))).toBe('valid');
    await expect(judge([], options)).rejects.toThrow(failure('revocation-unknown', new RegExp(fault)));
    expect(await verdictOf(judge([device], options))).toBe('certificate-revoked at 0');
  });
});
