import { execFileSync, spawnSync } from 'node:child_process';
import { createPrivateKey, createPublicKey, X509Certificate } from 'node:crypto';
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { afterAll, expect, test } from 'vitest';
import {
  createTrustStore,
  importPrivateKey,
  importPublicKey,
  parseCertificate,
  parseRequest,
  validatePath,
  verifyRequest,
} from '../../src/entries/index.js';
import { hexOf } from '../../test/helpers/bytes.js';
import * as odd from '../../test/helpers/odd-encodings.js';

// Every departure that we take is one that OpenSSL and Node take too, and with the same meaning.

const directory = mkdtempSync(join(tmpdir(), 'c509-departures-'));
afterAll(() => rmSync(directory, { recursive: true }));
const openssl = (input, ...args) => execFileSync('openssl', args, { input, stdio: 'pipe' });
const root = odd.root();
const rootFile = join(directory, 'root.pem');
writeFileSync(rootFile, odd.pem('CERTIFICATE', root));

test.each(odd.ODD_CERTIFICATES)('a certificate with %s', (_, changes) => {
  const bytes = odd.certificate(changes);
  const [theirs, ours] = [new X509Certificate(bytes), parseCertificate(bytes)];
  expect(theirs.verify(createPublicKey(odd.issuer.key))).toBe(true);
  expect(Math.floor(Date.parse(theirs.validTo) / 1000)).toBe(ours.notAfter.getTime() / 1000);
  const spki = createPublicKey(openssl(bytes, 'x509', '-inform', 'DER', '-noout', '-pubkey')).export({ format: 'jwk' });
  expect(importPublicKey(spki).equals(ours.publicKey)).toBe(true);
});

/** OpenSSL passes over these although they may hold a constraint, or reads what no signer can have meant. */
const STRICTER = [
  'an indefinite length on the signed part',
  'version 5',
  'an empty critical subjectAltName',
  'an empty extKeyUsage',
  'bytes after keyUsage',
  'a broken certificatePolicies',
  'a broken policyConstraints',
];

test.each(odd.BROKEN_CERTIFICATES)('%s is refused by both, or by us for a reason', async (name, changes) => {
  const bytes = odd.certificate(changes);
  const { status } = spawnSync('openssl', ['verify', '-CAfile', rootFile], { input: odd.pem('CERTIFICATE', bytes) });
  expect(status === 0).toBe(STRICTER.includes(name));
  const trust = createTrustStore({ anchors: [parseCertificate(root)] });
  await expect((async () => validatePath(parseCertificate(bytes), { trust }))()).rejects.toThrow(/Malformed|malformed/);
});

test.each(odd.ODD_REQUESTS)('a request with %s', async (_, changes) => {
  const bytes = odd.request(changes);
  expect(String(openssl(bytes, 'req', '-inform', 'DER', '-noout', '-subject'))).toMatch(/CN ?= ?device/);
  expect(await verifyRequest(parseRequest(bytes))).toEqual({ proof: 'signature' });
});

test.each(odd.ODD_KEYS)('%s', (_, label, bytes) => {
  const text = odd.pem(label, bytes);
  const theirs = createPublicKey(label.includes('PRIVATE') ? createPrivateKey(text) : text);
  expect(importPublicKey(text).equals(importPublicKey(theirs.export({ format: 'jwk' })))).toBe(true);
});

test('a private key with explicit parameters', async () => {
  const file = openssl('', 'ecparam', '-name', 'prime256v1', '-genkey', '-param_enc', 'explicit');
  const spki = openssl(file, 'ec', '-pubout', '-param_enc', 'named_curve', '-outform', 'DER');
  for (const input of [file, openssl(file, 'pkey')]) {
    expect(hexOf((await importPrivateKey(input)).publicKey.toSpki())).toBe(hexOf(spki));
  }
});

test('explicit parameters without a public half are refused, with the way on', async () => {
  const file = openssl('', 'ecparam', '-name', 'prime256v1', '-genkey', '-param_enc', 'explicit');
  await expect(importPrivateKey(openssl(file, 'ec', '-no_public'))).rejects.toThrow(/-param_enc named_curve/);
});
