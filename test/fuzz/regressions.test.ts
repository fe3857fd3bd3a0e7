import { describe, expect, test } from 'vitest';
import { decodeCbor, encodeCbor } from '../../src/cbor/index.js';
import { DerReader, der } from '../../src/der/index.js';
import {
  createEncrypt,
  createTrustStore,
  decryptWithKey,
  generateKey,
  importPrivateKey,
  importPublicKey,
  parseCertificate,
  parseCertificates,
  parseCrls,
  toJwk,
} from '../../src/entries/index.js';
import { fromBase64, toHex } from '../../src/support/bytes.js';
import { replaceEvery } from '../../src/support/text.js';
import { A1_NATIVE } from '../helpers/appendix-a.js';
import { hex, hexOf } from '../helpers/bytes.js';
import { join } from '../helpers/cose.js';
import { failure } from '../helpers/errors.js';
import { makeCa, makeCertificate, makeCrl } from '../helpers/hierarchy.js';

// Faults that fuzzing and the search for costly input brought out.

describe('a file cannot ask for work that no limit counts', () => {
  const certificate = encodeCbor(A1_NATIVE);
  const label = hex('d9d9f8 da63740101 43424f52');

  test('empty containers', () => {
    expect(() => parseCertificates(join(certificate, hex('80')))).toThrow(failure('input-wrong-kind'));
  });

  test('labels with nothing between them', () => {
    expect(parseCertificates(join(label, certificate, label, certificate))).toHaveLength(2);
    expect(() => parseCertificates(join(label, label, certificate))).toThrow(failure('input-unrecognized'));
  });

  test('containers in containers', () => {
    expect(parseCertificates(join(hex('81818181'), certificate))).toHaveLength(1);
    expect(() => parseCertificates(join(hex('8181818181'), certificate))).toThrow(failure('input-unrecognized'));
  });

  test('PEM blocks are counted before any is decoded', () => {
    const text = '-----BEGIN A-----!-----END A-----'.repeat(3);
    expect(() => parseCertificates(text, { limits: { fileCertificates: 2 } })).toThrow(failure('limit-exceeded'));
  });
});

describe('long input takes another way to the same result', () => {
  const bytes = new Uint8Array(30_000).map((_, i) => (i * i) >> 3);

  test('hex', () => expect(toHex(bytes)).toBe(hexOf(bytes)));
  test('base64url', () => expect(fromBase64(Buffer.from(bytes).toString('base64url'))).toEqual(bytes));

  test.each(['', '+'])('replacement by %j', (replacement) => {
    const text = `a${hexOf(bytes)}a`;
    expect(replaceEvery(text, /a+|\b0|1f/g, replacement)).toBe(text.replace(/a+|\b0|1f/g, replacement));
  });

  test('map keys', () => {
    const entry = (head, last) => join(hex(head), bytes.subarray(0, 299), Uint8Array.of(last, 0));
    const decode = (...entries) =>
      decodeCbor(join(Uint8Array.of(0xa0 + entries.length), ...entries), { form: 'well-formed' });
    const others = [entry('59012c', 2), entry('59012c', 1), entry('59012c', 3)];
    expect(decode(...others).size).toBe(3);
    expect(() => decode(...others, entry('5a0000012c', 2))).toThrow(/duplicate map key/);
  });
});

describe('no one field can fill the heap', () => {
  const reader = (tag, length) => new DerReader(der.element(tag, [new Uint8Array(length).fill(1)]));

  test('an OID', () => {
    expect(reader(6, 1024).oid('it').split('.')).toHaveLength(1025);
    expect(() => reader(6, 1025).oid('it')).toThrow(failure('der-malformed'));
  });

  test('an INTEGER', () => {
    expect(reader(2, 4096).integer('it') >> BigInt(8 * 4095)).toBe(1n);
    expect(() => reader(2, 4097).integer('it')).toThrow(failure('der-malformed'));
  });

  test('the issuer or an extension list of a CRL', async () => {
    const [ca, verbose] = [await makeCa('CN=CA'), await makeCa(`CN=${'a'.repeat(200)}`)];
    const extra = [{ oid: '1.2.3', der: new Uint8Array(200) }];
    const options = { limits: { certificateBytes: 200 } };
    const entries = Array.from({ length: 20 }, (_, serial) => ({ serial, reason: 'superseded' }));
    expect(parseCrls(await makeCrl(ca, entries), options)[0].size).toBe(20);
    for (const crl of [
      await makeCrl(verbose),
      await makeCrl(ca, [], { extra }),
      await makeCrl(ca, [{ serial: 1, extra }]),
    ]) {
      expect(() => parseCrls(crl, options)).toThrow(failure('limit-exceeded'));
    }
  });
});

test('an indirect CRL cannot name issuers that are too long to hash', async () => {
  const ca = await makeCa('CN=CA');
  const naming = (length) =>
    makeCrl(ca, [{ serial: 1, issuer: `CN=${'a'.repeat(length)}` }], { scope: { indirect: true } });
  const [long, tooLong] = [await naming(1000), await naming(17_000)];
  expect(parseCrls(long)[0].size).toBe(1);
  expect(() => parseCrls(tooLong)).toThrow(failure('crl-malformed', /too long a name/));
});

test('a key whose algorithm is an unregistered code has no SPKI', () => {
  const { publicKey } = parseCertificate(hex(hexOf(A1_NATIVE).replace('ab015821', 'ab075821')));
  expect(() => publicKey.toSpki()).toThrow(failure('not-convertible', /c509:7/));
});

test('a JWK is not taken for a CryptoKeyPair, whatever its members are called', async () => {
  const key = await generateKey('ES256');
  const text = JSON.stringify({ ...toJwk(key), privateKey: 1, publicKey: 1 });
  expect(importPublicKey(text).equals(key.publicKey)).toBe(true);
  expect((await importPrivateKey(text)).publicKey.equals(key.publicKey)).toBe(true);
});

test('a PartyU nonce of -2^64 is refused', async () => {
  const { key, certificate } = await makeCertificate('CN=recipient', undefined, { keyUsage: ['keyAgreement'] });
  const recipients = [{ chain: [certificate], unprotectedHeaders: new Map([[-22, 1n - 2n ** 64n]]) }];
  const message = await createEncrypt(hex('01'), { recipients, trust: createTrustStore({ pinned: [certificate] }) });
  expect((await decryptWithKey(message, { privateKey: key })).plaintext).toEqual(hex('01'));
  const changed = hex(hexOf(message).replace('3bfffffffffffffffe', '3bffffffffffffffff'));
  await expect(decryptWithKey(changed, { privateKey: key })).rejects.toThrow(failure('header-malformed'));
});
