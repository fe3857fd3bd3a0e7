import { execFileSync, spawnSync } from 'node:child_process';
import { mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import {
  createRequest,
  generateKey,
  importPrivateKey,
  issueCertificate,
  issueFromRequest,
  layoutOfRequest,
  parseCertificate,
  parseRequest,
  toC509Request,
  toPem,
  toPkcs10,
  verifyRequest,
} from 'cose-c509';
import { afterAll, describe, expect, test } from 'vitest';
import { hex, hexOf, utf8 } from '../../test/helpers/bytes.js';
import { failure } from '../../test/helpers/errors.js';
import { readVector, readVectorJson } from '../support/vectors.js';

const REVISIONS = ['draft-17', 'draft-21'];
const { cases, keys } = readVectorJson('c509', 'ietf-test-vectors-05.json');
const requests = cases.filter(({ kind }) => kind === 'request');
const named = (name) => cases.find((one) => one.name === name);
const keyOf = (name) => importPrivateKey(hex(keys[name].pkcs8));

async function identityOf(name) {
  const { c509, subjectKey } = named(name);
  return { key: await keyOf(subjectKey), chain: [parseCertificate(hex(c509))] };
}

describe('draft-ietf-cose-c509-test-vectors-05', () => {
  test('has 14 requests', () => expect(requests).toHaveLength(14));

  test.each(requests)('$name has its verdict', async (vector) => {
    const request = parseRequest(hex(vector.c509));
    expect([request.type, request.revision]).toEqual([vector.type, 'draft-21']);
    expect(request.publicKey.equals((await keyOf(vector.subjectKey)).publicKey)).toBe(true);
    if (vector.signature === 'none') {
      return expect(verifyRequest(request)).rejects.toThrow(failure('algorithm-unsupported', /Unsigned/));
    }
    const recipient = vector.recipient && (await identityOf(vector.recipient));
    const proof = recipient ? 'key-agreement' : 'signature';
    expect(await verifyRequest(request, { recipient })).toEqual({ proof });
    if (vector.der) expect(await verifyRequest(parseRequest(hex(vector.der)), { recipient })).toEqual({ proof });
    const altered = hex(vector.c509);
    altered[5] ^= 1; // In the subject.
    return expect(verifyRequest(parseRequest(altered), { recipient })).rejects.toThrow(failure('signature-invalid'));
  });

  test.each(requests.filter(({ der }) => der))('$name converts both ways', ({ c509, der, validUnderDraft17 }) => {
    const pkcs10 = parseRequest(hex(der));
    expect(hexOf(toPkcs10(parseRequest(hex(c509))).bytes)).toBe(der);
    expect(hexOf(toC509Request(pkcs10, { revision: 'draft-21', compressPoint: false }).bytes)).toBe(c509);
    const old = toC509Request(pkcs10, { revision: 'draft-17', compressPoint: false });
    expect(hexOf(old.bytes) === c509).toBe(validUnderDraft17);
    expect(hexOf(toPkcs10(parseRequest(old.bytes)).bytes)).toBe(der);
  });

  test.each(requests.filter(({ type }) => type === 2))('$name is draft-17 only if its items are', (vector) => {
    const convert = () => toC509Request(parseRequest(hex(vector.c509)), { revision: 'draft-17' });
    if (vector.validUnderDraft17) expect(hexOf(convert().bytes)).toBe(vector.c509);
    else expect(convert).toThrow(failure('not-convertible', /attributes/));
  });

  // A MAC is deterministic, so these are made from the keys alone.
  test.each(requests.filter(({ recipient }) => recipient))('$name is made again', async (vector) => {
    const { chain } = await identityOf(vector.recipient);
    const request = await createRequest({
      key: await keyOf(vector.subjectKey),
      subject: `CN=${vector.name.split('/')[1]}`,
      challengePassword: vector.section === '9.3' ? 'my password' : undefined,
      agreement: { recipient: chain[0], identify: vector.section === '9.4' },
      type: vector.type,
      compressPoint: false,
    });
    expect(hexOf(request.bytes)).toBe(vector.c509);
  });

  // ECDSA is not. The key hands back the published signature, which is accepted only if it covers our bytes.
  const altName = { name: 'subjectAltName', value: [{ type: 'dNSName', value: 'example.com' }] };
  const unregistered = { oid: `c509:${0x70ffffffffffffn}`, cbor: Uint8Array.of(0x71, ...utf8('my 8-byte example')) };
  test.each([
    ['request/ecdsa-p256/type2', { extensions: [altName] }],
    ['request/ecdsa-p256/type3', { extensions: [altName] }],
    ['request/8byte-id/type2', { attributes: [unregistered] }],
  ])('%s is made again', async (name, options) => {
    const { c509, type, subjectKey } = named(name);
    const key = { publicKey: (await keyOf(subjectKey)).publicKey, sign: async () => hex(c509).slice(-64) };
    const request = await createRequest({
      ...options,
      key,
      type,
      subject: `CN=${name.split('/')[1]}`,
      compressPoint: false,
    });
    expect(hexOf(request.bytes)).toBe(c509);
  });

  // We never write Unsigned, so these are compared from the subject through the attributes.
  test.each(requests.filter(({ signature }) => signature === 'none'))(
    '$name is made again, signed',
    async ({ c509, type }) => {
      const published = parseRequest(hex(c509));
      const { publicKey: key, subject } = published;
      const { certificate, issuer, serialNumber } = published.statement;
      const signer = await keyOf('ed25519');
      const chain = [
        certificate ?? (await issueCertificate({ profile: 'root', subject: issuer, serialNumber, key: signer })),
      ];
      const statement = { key: signer, chain, includeCertificate: certificate !== undefined };
      const request = await createRequest({ key, subject, statement, type, revision: 'draft-21' });
      expect(layoutOfRequest(request).slice(3, 7)).toEqual(layoutOfRequest(published).slice(3, 7));
    },
  );
});

describe('real requests', () => {
  const real = readVectorJson('real', 'manifest.json').requests;
  // Two have 1024-bit RSA keys, and one is signed with SHA-1.
  const WEAK = ['639e6302bf64', '28904ef94a2e', '18517713f227'].map((name) => `pkcs10/${name}.der`);
  test('there are 22', () => expect(real).toHaveLength(22));

  test.each(real)('$file', async ({ file, expected }) => {
    expect(expected).toEqual({ signatureValid: true, subjectC509: true });
    const der = readVector('real', file);
    const request = parseRequest(der);
    const options = { allowWeakAlgorithms: WEAK.includes(file) };
    if (options.allowWeakAlgorithms) await expect(verifyRequest(request)).rejects.toThrow(failure('algorithm-weak'));
    expect(await verifyRequest(request, options)).toEqual({ proof: 'signature' });
    for (const revision of REVISIONS) {
      const c509 = parseRequest(toC509Request(request, { revision }).bytes);
      expect(c509.bytes.length).toBeLessThan(der.length);
      expect(c509.subject).toBe(request.subject);
      expect(toPkcs10(c509).bytes).toEqual(der);
      expect(await verifyRequest(c509, options)).toEqual({ proof: 'signature' });
    }
  });
});

describe('OpenSSL', () => {
  const directory = mkdtempSync(join(tmpdir(), 'c509-requests-'));
  afterAll(() => rmSync(directory, { recursive: true }));
  const openssl = (...args) => execFileSync('openssl', args, { cwd: directory, encoding: 'utf8', stdio: 'pipe' });

  // `openssl req -verify` exits with 0 either way in 3.0.
  function opensslOn(bytes) {
    const args = ['req', '-inform', 'der', '-verify', '-noout', '-text', '-nameopt', 'RFC2253'];
    const { stdout, stderr } = spawnSync('openssl', args, { input: bytes, encoding: 'utf8' });
    return stdout + stderr;
  }

  test.each(['ES256', 'ES384', 'ES512', 'ESB256', 'Ed25519', 'Ed448', 'PS256', 'RS256'])(
    'accepts our %s',
    async (algorithm) => {
      const options = {
        key: await generateKey(algorithm),
        subject: 'CN=sensor 7,O=Example,C=SE',
        challengePassword: 'one-time',
        extensions: [
          { name: 'subjectAltName', value: [{ type: 'dNSName', value: 'sensor.example' }] },
          { name: 'keyUsage', value: ['digitalSignature'] },
        ],
      };
      const direct = await createRequest({ ...options, format: 'pkcs10' });
      const restored = toPkcs10(parseRequest((await createRequest({ ...options, type: 3 })).bytes));
      for (const { bytes } of [direct, restored]) {
        const text = opensslOn(bytes);
        for (const part of ['verify OK', options.subject, ':one-time', 'DNS:sensor.example', 'Digital Signature']) {
          expect(text).toContain(part);
        }
      }
      const altered = direct.bytes;
      altered[altered.length - 2] ^= 1;
      expect(opensslOn(altered)).toContain('verify failure');
    },
  );

  function opensslRequest(keyOptions, mask = 'utf8only', extensions = []) {
    const sections = ['[dn]', 'C=SE', 'CN=sensor 7', '[more]', 'challengePassword=one-time', 'unstructuredName=rack 4'];
    const settings = ['[req]', 'prompt=no', 'distinguished_name=dn', 'attributes=more', `string_mask=${mask}`];
    writeFileSync(join(directory, 'req.cnf'), [...settings, ...sections, ''].join('\n'));
    const added = ['subjectAltName=DNS:sensor.example,IP:192.0.2.7', ...extensions].flatMap((one) => ['-addext', one]);
    openssl(
      'req',
      '-new',
      '-config',
      'req.cnf',
      '-noenc',
      '-keyout',
      'key.pem',
      '-out',
      'req.pem',
      ...keyOptions,
      ...added,
    );
    openssl('req', '-in', 'req.pem', '-outform', 'der', '-out', 'req.der');
    return parseRequest(readFileSync(join(directory, 'req.pem')));
  }

  const curve = (name) => ['-newkey', 'ec', '-pkeyopt', `ec_paramgen_curve:${name}`];
  test.each([
    ['P-256', curve('P-256')],
    ['P-521 with SHA-256', curve('P-521')],
    ['brainpoolP384r1', [...curve('brainpoolP384r1'), '-sha384']],
    ['PrintableString', curve('P-256'), 'nombstr'],
    ['Ed25519', ['-newkey', 'ed25519']],
    ['Ed448', ['-newkey', 'ed448']],
    ['RSA', ['-newkey', 'rsa:2048']],
    ['RSA-PSS', ['-newkey', 'rsa:2048', '-sigopt', 'rsa_padding_mode:pss']],
  ])('makes a request with %s that we verify and convert', async (_, keyOptions, mask) => {
    const request = opensslRequest(keyOptions, mask);
    expect([request.subject, request.challengePassword]).toEqual(['CN=sensor 7,C=SE', 'one-time']);
    expect(request.extension('subjectAltName')).toHaveLength(2);
    for (const revision of REVISIONS) {
      const c509 = parseRequest(toC509Request(request, { revision }).bytes);
      expect(await verifyRequest(c509)).toEqual({ proof: 'signature' });
      expect(hexOf(toPkcs10(c509).bytes)).toBe(readFileSync(join(directory, 'req.der'), 'hex'));
    }
  });

  test('asks for a CA, gets a device, and validates it', async () => {
    const asked = [
      'basicConstraints=critical,CA:TRUE',
      'keyUsage=digitalSignature,keyCertSign',
      'extendedKeyUsage=serverAuth,OCSPSigning',
    ];
    const request = opensslRequest(curve('P-256'), undefined, asked);
    const key = await generateKey('ES256');
    const root = await issueCertificate({ profile: 'root', subject: 'CN=Root', key, format: 'x509' });
    const { certificate } = await issueFromRequest(request, {
      profile: 'device',
      issuer: { key, chain: [root] },
      type: 3,
    });
    writeFileSync(join(directory, 'root.pem'), toPem(root));
    writeFileSync(join(directory, 'device.pem'), toPem(certificate));
    const checks = ['-x509_strict', '-purpose', 'sslserver', '-verify_hostname', 'sensor.example'];
    expect(openssl('verify', ...checks, '-CAfile', 'root.pem', 'device.pem')).toBe('device.pem: OK\n');
    expect(openssl('x509', '-in', 'device.pem', '-noout', '-text')).not.toMatch(/CA:TRUE|Certificate Sign|OCSP/);
  });
});
