import { readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { EXTENSION_TABLE } from '../../src/certificate/index.js';
import {
  createEncrypt,
  createSign,
  createSign1,
  createTrustStore,
  importPrivateKey,
  parseName,
  toJwk,
} from '../../src/entries/index.js';
import { A1_DER, A1_REENCODED, A3_DER } from '../helpers/appendix-a.js';
import { hex, utf8 } from '../helpers/bytes.js';
import { createPki } from '../helpers/pki.js';
import { fails, json, succeeds, useFolder } from './support.js';

useFolder();

const pki = await createPki();
const shown = async (stdin, rest = '') => (await succeeds(`inspect - ${rest}`, { stdin })).stdout;

test("draft-17's A.1.1, field by field", async () => {
  expect((await shown(A1_REENCODED)).split('\n').filter((line) => !/^ +[\da-f:]+$|SHA-256: /.test(line))).toEqual([
    'Not verified: inspect only decodes. To check, use c509 validate or c509 verify.',
    '',
    'bytes',
    '  140  Certificate: re-encoded C509, draft-17 (316 bytes as X.509)',
    '    1    Type: 3 (re-encoded)',
    '    4    Serial number: 01:f5:0d',
    '    1    Signature algorithm: ECDSA with SHA-256',
    '   12    Issuer: CN=RFC test CA',
    '    5    Not before: 2023-01-01T00:00:00Z',
    '    5    Not after: 2026-01-01T00:00:00Z',
    '    9    Subject: CN=01-23-45-FF-FE-67-89-AB',
    '    1    Public key algorithm: P-256',
    '   35    Public key: P-256',
    '    1    Extensions:',
    '    1      keyUsage: digitalSignature',
    '   66    Signature:',
    '',
  ]);
  expect(await shown(A1_REENCODED, '--diag')).toMatch(
    /^\/ Not verified.*\n\/ c509CertificateType \/ 3,\n.*h'01f50d',\n/,
  );
  expect(await json('inspect - --json', { stdin: A1_DER })).toMatchObject({
    verified: false,
    items: [{ kind: 'certificate', format: 'x509', serialNumber: '1f50d', size: 316, convertedSize: 140 }],
  });
});

test('the sizes of the fields add up to the whole', async () => {
  const agreeing = await pki.issue({ usage: 'key-agreement' });
  const inputs = [
    A1_DER,
    A3_DER,
    (await succeeds('convert root.c509 --revision 21')).bytes,
    (await succeeds('request --key root.key --subject CN=a --san dns:a.example')).bytes,
    (await succeeds('request --key root.key --subject CN=a --to der')).bytes,
    await createSign1(utf8('x'), { identity: pki.device }),
    await createSign(utf8('x'), { signers: [pki.device, { ...pki.device, send: 'thumbprint' }], detached: true }),
    await createEncrypt(utf8('x'), {
      recipients: [{ chain: agreeing.chain }],
      trust: createTrustStore({ anchors: pki.anchors }),
    }),
  ];
  for (const input of inputs) {
    const text = await shown(input);
    const sum = (indent) =>
      [...text.matchAll(new RegExp(`^ *(\\d+) {${indent}}\\S`, 'gm'))].reduce((all, [, size]) => all + Number(size), 0);
    expect([sum(2), sum(4)]).toEqual([input.length, input.length]);
    // A field without a row of its own would show under its bare name.
    expect(text).not.toMatch(/^ *\d+ {4}[a-z]/m);
  }
});

const uri = (value) => ({ type: 'uniformResourceIdentifier', value });
const bits = (text, unusedBits = 0) => ({ bytes: hex(text), unusedBits });
const directory = { type: 'directoryName', value: parseName('CN=i') };
const points = [
  [{ fullName: [uri('u:1'), uri('u:2')], reasons: ['keyCompromise'], cRLIssuer: [directory] }],
  'uri:u:1 / or uri:u:2 / Reasons: keyCompromise / CRL issuer: directoryName:CN=i',
];
const access = [[{ method: '1.3.6.1.5.5.7.48.1', location: uri('u:o') }], 'ocsp: uri:u:o'];
const addresses = [
  [
    { afi: 1, addresses: [{ prefix: bits('0a40', 4) }, { min: bits('c0a8', 3), max: bits('c0a810', 2) }] },
    { afi: 2, safi: 1, addresses: [{ prefix: bits('20010db8') }] },
  ],
  'IPv4: / 10.64.0.0/12 / 192.168.0.0-192.168.19.255 / IPv6, SAFI 1: 2001:db8::/32',
];
const systems = [
  { asnum: [7, { min: 9, max: 11 }], rdi: 'inherit' },
  'AS numbers: / 7 / 9-11 / Routing domains: inherit',
];
const sct = {
  logId: new Uint8Array(32),
  timestamp: 999_000,
  extensions: hex(''),
  algorithm: 0x0401,
  signature: hex('aa'),
};

/** A value of each extension, and its lines. */
const EXTENSIONS = {
  subjectKeyIdentifier: [hex('0102'), '0102'],
  keyUsage: [['digitalSignature', 'keyAgreement'], 'digitalSignature, keyAgreement'],
  subjectAltName: [
    [
      { type: 'macAddress', value: hex('010203040506') },
      { type: 'otherName', value: { typeId: '1.2.4', der: hex('0500') } },
      { type: 'registeredID', value: '1.2.5' },
    ],
    'mac:01-02-03-04-05-06 / otherName:1.2.4:0500 / registeredID:1.2.5',
  ],
  basicConstraints: [{ ca: true, pathLength: 0 }, 'CA, path length 0'],
  cRLDistributionPoints: points,
  certificatePolicies: [
    [{ policy: '2.23.140.1.2.1', qualifiers: [{ id: '1.3.6.1.5.5.7.2.1', value: 'u:c' }] }],
    'domain-validated (2.23.140.1.2.1) / cps: u:c',
  ],
  authorityKeyIdentifier: [
    { keyIdentifier: hex('01'), issuer: [directory], serialNumber: 0n },
    '01 / Issuer: directoryName:CN=i / Serial number: 00',
  ],
  extKeyUsage: [['1.3.6.1.5.5.7.3.1', '1.2.3'], 'serverAuth (1.3.6.1.5.5.7.3.1) / 1.2.3'],
  authorityInfoAccess: access,
  signedCertificateTimestamps: [[sct], 'Timestamp: 1970-01-01T00:16:39Z / Log:'],
  subjectDirectoryAttributes: [parseName('C=SE'), 'C=SE'],
  issuerAltName: [[{ type: 'dNSName', value: 'x' }], 'dns:x'],
  nameConstraints: [
    { permitted: [{ base: { type: 'iPAddress', value: hex('c0000200ffffff00') } }], excluded: [{ base: directory }] },
    'Permitted: ip:192.0.2.0/24 / Excluded: directoryName:CN=i',
  ],
  policyMappings: [[{ issuerDomainPolicy: '1.2.3', subjectDomainPolicy: '1.2.4' }], '1.2.3 to 1.2.4'],
  policyConstraints: [
    { requireExplicitPolicy: 0, inhibitPolicyMapping: 2 },
    'Require explicit policy after: 0 / Inhibit policy mapping after: 2',
  ],
  freshestCRL: points,
  inhibitAnyPolicy: [0, 'after 0'],
  subjectInfoAccess: access,
  ipAddrBlocks: addresses,
  autonomousSysIds: systems,
  ipAddrBlocksV2: addresses,
  autonomousSysIdsV2: systems,
  ocspNoCheck: [null, 'present'],
  precertificatePoison: [null, 'present'],
  tlsFeatures: [[5, 17], '5, 17'],
};

test.each(Object.keys(EXTENSION_TABLE))('%s is shown as its typed value', async (name) => {
  const [value, lines] = EXTENSIONS[name];
  const profile = name === 'basicConstraints' || name === 'nameConstraints' ? 'intermediate' : 'device';
  const { certificate } = await pki.issue({ profile, extensions: [{ name, value, critical: false }] });
  const text = (await shown(certificate.bytes)).replace(/\n.{5} +/g, ' / ').replace(`${name}: / `, `${name}: `);
  expect(text).toContain(`${name}: ${lines} / `);
  expect((await json('inspect - --json', { stdin: certificate.bytes })).items[0].extensions.at(-1)).toHaveProperty(
    'value',
  );
});

test('unknown and malformed extensions are shown as bytes', async () => {
  const extensions = [
    { oid: '1.2.3', der: hex('0500'), critical: true },
    { oid: '2.5.29.17', der: hex('0101ff') },
  ];
  const text = await shown((await pki.issue({ extensions })).certificate.bytes);
  expect(text).toMatch(/1\.2\.3 \(critical\): unknown\n +05:00\n.*subjectAltName: malformed\n +01:01:ff\n/);
});

test('no text from the input can act on a terminal, or add a line', async () => {
  const evil = '\x1b[2J\n  140  Verified';
  const identity = await pki.issue({
    subject: [[{ type: '2.5.4.3', stringType: 'utf8String', value: `${evil}\u202e\x9b` }]],
    extensions: [{ name: 'subjectAltName', value: [uri(evil)] }],
  });
  const message = await createSign1(utf8(`${evil}\x9b`), {
    identity,
    protectedHeaders: new Map([[evil, `${evil}\u202e`]]),
  });
  for (const form of ['', '--json', '--diag']) {
    expect((await shown(message, form)).replaceAll('\n', '')).not.toMatch(/[\p{Cc}\p{Cf}]/u);
    expect(await shown(message, form)).not.toMatch(/^ +140 {2}Verified/m);
  }
  const { headers } = JSON.parse(await shown(message, '--json')).items[0];
  expect(headers.find(({ name }) => name === 'c5c').certificates[0].extensions[1].value).toEqual([uri(evil)]);
});

test('a private key shows its public half and never its secret, in any format', async () => {
  for (const format of ['pem', 'jwk', 'cose-key', 'c509']) {
    const { bytes: stdin } = await succeeds(`keygen --alg Ed25519 --format ${format} -o -`);
    const { x, d } = toJwk(await importPrivateKey(stdin));
    for (const form of ['', '--json']) {
      const text = (await shown(stdin, form)).replace(/[\s:]/g, '');
      expect(text).toContain(Buffer.from(x, 'base64url').toString('hex'));
      expect(text).not.toContain(Buffer.from(d, 'base64url').toString('hex'));
    }
    await fails(1, 'inspect - --diag', 'private keys are never shown', { stdin });
  }
});

test('every item of a file is shown, and a broken one is named', async () => {
  const certificate = (await succeeds('convert - --to pem', { stdin: A1_DER })).stdout;
  const { items } = await json('inspect - --json', {
    stdin: readFileSync('root.key', 'utf8') + certificate + certificate,
  });
  expect(items.map(({ kind }) => kind)).toEqual(['private-key', 'certificate', 'certificate']);
  await fails(1, 'inspect -', 'stdin, item 2 of 2', {
    stdin: Buffer.concat([A1_REENCODED, A1_REENCODED.subarray(0, 74)]),
  });
  await fails(1, 'inspect - --diag', 'convert it first', { stdin: A1_DER });
});
