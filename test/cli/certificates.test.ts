import { createPrivateKey, createPublicKey, X509Certificate } from 'node:crypto';
import { readFileSync, writeFileSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { encodeSequence } from '../../src/cbor/index.js';
import {
  createRequestTemplate,
  generateKey,
  importPrivateKey,
  issueCertificate,
  parseRequest,
  toPem,
} from '../../src/entries/index.js';
import { A1_DER, A1_REENCODED } from '../helpers/appendix-a.js';
import { hex } from '../helpers/bytes.js';
import { makeCrl } from '../helpers/hierarchy.js';
import { BY_CA, c509, certificatesIn, fails, json, succeeds, useFolder } from './support.js';

useFolder({ issueWith: '--type 3' });

const pemOf = async (file) => (await succeeds(`convert ${file} --to pem`)).stdout;
const issued = async (rest, options) => {
  const result = await succeeds(`issue ${rest} -o issued --force`, options);
  return Object.assign(certificatesIn('issued'), result);
};
const DEVICE = `--profile device --key device.key --subject CN=a ${BY_CA}`;

describe('keygen', () => {
  test.each([
    ['', { asymmetricKeyType: 'ec', asymmetricKeyDetails: { namedCurve: 'prime256v1' } }],
    ['--alg es384', { asymmetricKeyDetails: { namedCurve: 'secp384r1' } }],
    ['--alg Ed25519', { asymmetricKeyType: 'ed25519' }],
    ['--alg X448', { asymmetricKeyType: 'x448' }],
    ['--alg RS256 --bits 2048', { asymmetricKeyDetails: { modulusLength: 2048 } }],
  ])('"%s" gives a pair that Node reads', async (rest, expected) => {
    const key = createPrivateKey((await succeeds(`keygen ${rest} -o - --public new.pub --force`)).stdout);
    expect({ asymmetricKeyType: key.asymmetricKeyType, asymmetricKeyDetails: key.asymmetricKeyDetails }).toMatchObject(
      expected,
    );
    expect(createPublicKey(key).export({ type: 'spki', format: 'pem' })).toBe(readFileSync('new.pub', 'utf8'));
  });

  test.each([
    ['der', 0x30],
    ['jwk', 0x7b],
    ['cose-key', 0xa5],
    ['c509', 0x83],
  ])('--format %s can be used', async (format, first) => {
    const { bytes } = await succeeds(`keygen --format ${format} -o -`);
    expect(bytes[0]).toBe(first);
    await succeeds('request --key - --subject CN=a', { stdin: bytes });
  });
});

describe('convert', () => {
  test("draft-17's A.1 is its 140 bytes, bare, and comes back", async () => {
    const { bytes, stderr } = await succeeds('convert -', { stdin: A1_DER });
    expect([new Uint8Array(bytes), stderr]).toEqual([
      A1_REENCODED,
      'Converted 1 certificate to C509: 316 to 140 bytes\n',
    ]);
    expect(await succeeds('convert - --to der -q', { stdin: bytes })).toMatchObject({
      bytes: Buffer.from(A1_DER),
      stderr: '',
    });
    expect([...(await succeeds('convert - --revision 21', { stdin: bytes })).bytes]).toEqual([0x8b, ...A1_REENCODED]);
    expect((await succeeds('convert - --uncompressed', { stdin: A1_DER })).bytes).toHaveLength(172);
  });

  test('a chain keeps every certificate, and says what it leaves out', async () => {
    const pem = await pemOf('device.c509');
    expect(pem.match(/BEGIN CERTIFICATE/g)).toHaveLength(2);
    writeFileSync('both.pem', readFileSync('device.key', 'utf8') + pem);
    const { bytes, stderr } = await succeeds('convert both.pem -q');
    expect([bytes, stderr]).toEqual([readFileSync('device.c509'), 'Left out: one item of the kind "private-key"\n']);
    await fails(1, 'convert both.pem -o both.pem --force', 'would be lost');
    await fails(1, 'convert device.key', 'the input holds a private key');
  });

  test('a certificate that C509 cannot hold is named, or kept on request', async () => {
    const odd = await issueCertificate({
      profile: 'root',
      subject: 'CN=a+O=b',
      key: await generateKey(),
      format: 'x509',
    });
    const stdin = (await pemOf('root.c509')) + toPem(odd);
    await fails(1, 'convert -', /certificate 2 of 2 \(CN=a\+O=b\): .*--keep-x509/, { stdin });
    expect((await succeeds('convert - --keep-x509 -o mixed', { stdin })).stderr).toContain('Kept as X.509');
    expect(certificatesIn('mixed').map(({ format }) => format)).toEqual(['c509', 'x509']);
    expect(await pemOf('mixed')).toBe(stdin);
  });

  test('--from reads the earlier formats, and the error without it says so', async () => {
    const point = hex('036b17d1f2e12c4247f8bce6e563a440f277037d812deb33a0f4a13945d898c296');
    const stdin = encodeSequence([
      1,
      hex('01'),
      'CA',
      1704067200,
      1804067200,
      'old',
      1,
      point,
      1,
      6,
      new Uint8Array(64).fill(1),
    ]);
    await fails(1, 'convert -', '--from', { stdin });
    const { stdout } = await succeeds('convert - --from compress-2021 --to pem', { stdin });
    expect(new X509Certificate(stdout)).toMatchObject({ subject: 'CN=old', issuer: 'CN=CA' });
  });

  test('a request goes to C509 and back', async () => {
    const { stdout } = await succeeds('request --key device.key --subject CN=a --san dns:a.example --to pem');
    const { bytes } = await succeeds('convert -', { stdin: stdout });
    expect(parseRequest(bytes)).toMatchObject({ format: 'c509', type: 3 });
    expect((await succeeds('convert - --to pem', { stdin: bytes })).stdout).toBe(stdout);
  });
});

describe('issue', () => {
  test('writes the certificate and its issuers below the root, natively signed by default', async () => {
    writeFileSync('full.pem', (await pemOf('ca.c509')) + (await pemOf('root.c509')));
    const chain = await issued(
      '--profile device --key device.key --subject CN=a --issuer full.pem --issuer-key ca.key',
    );
    expect(chain.map(({ subject, type }) => `${subject} ${type}`)).toEqual(['CN=a 2', 'CN=Test CA 3']);
    expect(certificatesIn('ca.c509')).toHaveLength(1);
    expect(await issued(`${DEVICE} --no-issuers`)).toHaveLength(1);
    expect((await issued(`${DEVICE} --revision 21`)).map(({ revision }) => revision)).toEqual(['draft-21', 'draft-21']);
  });

  test('a CA under its old name and a new key is no root', async () => {
    const parent = '--issuer root.c509 --issuer-key root.key';
    await succeeds(`issue --profile intermediate --key other.key --subject 'CN=Test Root' ${parent} -o rolled.c509`);
    expect(
      await issued('--profile device --key device.key --subject CN=a --issuer rolled.c509 --issuer-key other.key'),
    ).toHaveLength(2);
    await succeeds('validate issued --trust root.c509');
    await fails(
      1,
      'issue --profile device --key device.key --subject CN=a --issuer rolled.c509 --issuer-key other.key --to pem',
      '--no-issuers',
    );
  });

  test('names, purposes, times and the serial number are as Node reads them', async () => {
    const names =
      '--san DNS:a.example,IP:192.0.2.7 --san ip:2001:db8::192.0.2.1 --san email:a@b.example --san uri:coap://a.example/x';
    const rest = '--eku serverAuth --eku 1.2.3 --serial 0x1f:2e --not-before 2020-01-02 --days 30';
    const { stdout } = await succeeds(`issue ${DEVICE} ${names} ${rest} --to pem`);
    expect(new X509Certificate(stdout)).toMatchObject({
      subjectAltName:
        'DNS:a.example, IP Address:192.0.2.7, IP Address:2001:DB8:0:0:0:0:C000:201, email:a@b.example, URI:coap://a.example/x',
      keyUsage: ['1.3.6.1.5.5.7.3.1', '1.2.3'],
      serialNumber: '1F2E',
      validFrom: 'Jan  2 00:00:00 2020 GMT',
      validTo: 'Feb  1 00:00:00 2020 GMT',
    });
  });

  test('key agreement, from a public key alone, and a warning for outliving the issuer', async () => {
    await succeeds('keygen --alg X25519 -o x.key --public x.pub');
    const chain = await issued(`--profile device --key x.pub --subject CN=x ${BY_CA} --not-after never`);
    expect(chain[0].extension('keyUsage')).toEqual(['keyAgreement']);
    expect(chain.stderr).toMatch(/not after: no expiry\)\nWarning: CN=Test CA expires first/);
    expect((await issued(`${DEVICE} --usage key-agreement`))[0].extension('keyUsage')).toEqual(['keyAgreement']);
  });

  test("a CA's constraints hold for those below it", async () => {
    const parent = '--issuer root.c509 --issuer-key root.key';
    await succeeds(
      `issue --profile intermediate --key ca.key --subject CN=Narrow ${parent} --path-length 0 --permit dns:a.example --policy 1.2.3 -o narrow`,
    );
    const below = '--key device.key --subject CN=a --issuer narrow --issuer-key ca.key';
    await fails(1, `issue --profile intermediate ${below}`, 'issuance-refused');
    const [device] = await issued(
      `--profile device ${below} --san dns:x.a.example --policy 1.2.3 --crl-uri coap://a.example/crl`,
    );
    expect(device.extension('cRLDistributionPoints')[0].fullName[0].value).toBe('coap://a.example/crl');
    expect((await succeeds('validate issued --trust root.c509 --policy 1.2.3')).stdout).toContain('Policies: 1.2.3\n');
    await issued(`--profile device ${below} --san dns:b.example`);
    await fails(1, 'validate issued --trust root.c509', 'name-constraint');
  });

  test("the wrong issuer's key is refused", () =>
    fails(
      1,
      'issue --profile device --key device.key --subject CN=a --issuer ca.c509 --issuer-key root.key',
      'key-mismatch',
    ));
});

describe('requests', () => {
  const FROM_STDIN = `--profile device --request - ${BY_CA}`;
  const request = async (rest) => ({ stdin: (await succeeds(`request ${rest}`)).bytes });

  test('get only what the profile allows, and the rest is reported', async () => {
    const input = await request(
      '--key device.key --subject CN=r --san dns:r.example --eku clientAuth --eku OCSPSigning',
    );
    const chain = await issued(`${FROM_STDIN} -q`, input);
    expect(chain[0].extension('extKeyUsage')).toEqual(['1.3.6.1.5.5.7.3.2']);
    expect(chain.stderr).toMatch(/^Not granted: extKeyUsage: .*OCSPSigning\n$/);
    await succeeds('validate issued --trust root.c509 --name dns:r.example');
    const [renamed] = await issued(`${FROM_STDIN} --grant none --subject CN=s`, input);
    expect([renamed.subject, renamed.extensions.map(({ name }) => name)]).toEqual(['CN=s', ['keyUsage']]);
    input.stdin[input.stdin.length - 1] ^= 1;
    await fails(1, `issue ${FROM_STDIN}`, 'signature-invalid', input);
  });

  test('a template is filled in, checked and shown', async () => {
    writeFileSync(
      'template',
      createRequestTemplate({ subject: [{ type: 'O', value: 'Example' }, { type: 'CN' }] }).bytes,
    );
    const [certificate] = await issued(
      `${FROM_STDIN} --template template`,
      await request('--key device.key --subject CN=t --template template'),
    );
    expect(certificate.subject).toBe('CN=t,O=Example');
    await fails(
      1,
      `issue ${FROM_STDIN} --template template`,
      'template-mismatch',
      await request('--key device.key --subject CN=t'),
    );
    expect((await succeeds('inspect template')).stdout).toContain('O=Example (1 to 1 times)');
  });

  test('a key that cannot sign proves itself by agreement, or by a statement', async () => {
    for (const name of ['subject', 'recipient']) await succeeds(`keygen --alg X25519 -o ${name}.key`);
    await succeeds(`issue --profile device --key recipient.key --subject CN=ra ${BY_CA} -o recipient.c509`);
    await fails(1, 'request --key subject.key --subject CN=x', 'add --recipient');
    const agreed = await request('--key subject.key --subject CN=x --recipient recipient.c509');
    await fails(1, `issue ${FROM_STDIN}`, '--recipient-key', agreed);
    expect(
      (await issued(`${FROM_STDIN} --recipient recipient.c509 --recipient-key recipient.key`, agreed))[0].publicKey
        .type,
    ).toBe('X25519');

    const stated = await request('--key subject.key --signer gateway.c509 --signer-key gateway.key');
    expect((await succeeds('inspect -', stated)).stdout).toMatch(/Statement of possession.*Subject: CN=gateway/s);
    await fails(1, `issue ${FROM_STDIN}`, '--trust', stated);
    await fails(1, `issue ${FROM_STDIN} --trust other.c509`, 'issuer-unknown', stated);
    expect((await issued(`${FROM_STDIN} --trust root.c509`, stated))[0].subject).toBe('CN=gateway');
  });

  test('a challenge password is carried, and never shown', async () => {
    await succeeds('request --key device.key --subject CN=a --challenge-file - -o secret.req', { stdin: 'sesame\n' });
    expect(parseRequest(readFileSync('secret.req')).challengePassword).toBe('sesame');
    for (const form of ['', '--json', '--diag']) {
      expect((await succeeds(`inspect secret.req ${form}`)).stdout).not.toMatch(/sesame|736573616d65/);
    }
  });
});

describe('validate', () => {
  const VALIDATE = 'validate device.c509 --trust root.c509';

  test('prints the path as a tree, or as JSON', async () => {
    const { stdout } = await succeeds(`${VALIDATE} --trust other.c509`);
    expect(stdout.replace(/\d{4}-\S+Z/g, 'TIME').split('\n')).toEqual([
      'CN=Test Root (trust anchor)',
      '│  re-encoded C509, P-256, not after: TIME',
      '└─ CN=Test CA',
      '   │  re-encoded C509, P-256, not after: TIME',
      '   └─ CN=sensor 7,O=Example',
      '         re-encoded C509, P-256, not after: TIME',
      'Valid at TIME (no CRL was given, so revocation is not checked)',
      '',
    ]);
    expect(await json(`${VALIDATE} --json`)).toMatchObject({
      valid: true,
      certificates: [{ subject: 'CN=sensor 7,O=Example' }, { subject: 'CN=Test CA' }],
      anchor: { subject: 'CN=Test Root' },
    });
  });

  test('a failure is JSON too, and still exit code 1', async () => {
    const { code, stdout } = await c509(`${VALIDATE} --name dns:other.example --json`);
    expect(code).toBe(1);
    expect(JSON.parse(stdout)).toMatchObject({
      valid: false,
      error: { code: 'name-mismatch', position: 0, expected: 'other.example' },
    });
  });

  test.each([
    ['--at 2100-01-01', 'certificate-expired'],
    ['--at 2001-01-01', 'certificate-not-yet-valid'],
    ['--name CN=gateway', 'name-mismatch'],
    ['--eku serverAuth', 'extended-key-usage'],
    ['--key-usage keyAgreement', 'key-usage'],
    ['--policy 1.2.3', 'policy-constraint'],
    ['--revocation require', 'revocation-unknown'],
    ['--limit pathLength=1', 'limit-exceeded'],
  ])('%s fails with %s', (rest, code) => fails(1, `${VALIDATE} ${rest}`, `[${code}]`));

  test('each type of name that is issued can be required', async () => {
    const names = [
      'dns:a.example',
      'uri:urn:x:1',
      'email:a@b.example',
      'ip:::1',
      'eui64:01-23-45-FF-FE-67-89-AB',
      'hw:1.2.3:0a0b',
    ];
    await issued(`${DEVICE} --san ${names.join(',')}`);
    const { stdout } = await succeeds('inspect issued');
    for (const name of names) {
      expect(stdout).toContain(` ${name}\n`);
      await succeeds(`validate issued --trust root.c509 --name CN=b --name ${name}`);
      await fails(1, `${VALIDATE} --name ${name}`, 'name-mismatch');
    }
  });

  test('--known supplies issuers and is not trusted, and --pin trusts one certificate', async () => {
    await issued(`${DEVICE} --no-issuers`);
    await fails(1, 'validate issued --trust root.c509', /--known \[issuer-unknown\]/);
    await succeeds('validate issued --trust root.c509 --known other.c509 --known ca.c509');
    await fails(1, 'validate issued --trust other.c509 --known root.c509 --known ca.c509', 'issuer-unknown');
    await issued('--profile device --self-signed --key device.key --subject CN=alone');
    expect((await succeeds('validate issued --pin issued')).stdout).toMatch(
      /^CN=alone \(trusted as it is\)\n[^\n]+\nValid/,
    );
    await fails(1, 'validate device.c509 --pin ca.c509', 'issuer-unknown');
  });

  test('every --crl counts', async () => {
    const member = async (name) => ({
      key: await importPrivateKey(readFileSync(`${name}.key`)),
      certificate: certificatesIn(`${name}.c509`)[0],
    });
    writeFileSync('root.crl', await makeCrl(await member('root')));
    writeFileSync('ca.crl', await makeCrl(await member('ca'), [await member('gateway')]));
    await succeeds(`${VALIDATE} --crl ca.crl --crl root.crl --revocation require`);
    await fails(1, `${VALIDATE} --crl ca.crl --revocation require`, 'revocation-unknown');
    await fails(1, 'validate gateway.c509 --trust root.c509 --crl ca.crl --crl root.crl', 'certificate-revoked');
    expect((await succeeds('inspect ca.crl')).stdout).toMatch(/Issuer: CN=Test CA\n.*Certificates listed: 1\n/s);
  });
});
