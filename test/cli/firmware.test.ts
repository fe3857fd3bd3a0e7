import { createPrivateKey, sign } from 'node:crypto';
import { existsSync, mkdirSync, readFileSync, statSync, writeFileSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { encodeCbor } from '../../src/cbor/index.js';
import { initiate, respond } from '../../src/entries/edhoc.js';
import {
  createSign1,
  createTrustStore,
  encodeCertificates,
  exportPrivateKey,
  generateKey,
  importPrivateKey,
  toC509,
  toCoseKey,
  toPem,
  toRawKey,
} from '../../src/entries/index.js';
import { pki, startDevice, startGateway } from '../helpers/gateway.js';
import { createPki } from '../helpers/pki.js';
import { AS_DEVICE, BY_CA, certificatesIn, fails, json, serve, succeeds, useFolder } from './support.js';

useFolder();

const hex = (bytes) => Buffer.from(bytes).toString('hex');
const payload = new Uint8Array(0);
const classic = await createPki({ format: 'x509' });

describe('size', () => {
  const sizeOf = (chain, flags = '') => json(`size - --json ${flags}`, { stdin: encodeCertificates(chain) });
  const find = ({ ways }, wanted) =>
    ways.find((way) => Object.entries(wanted).every(([key, value]) => way[key] === value));
  const savingOf = ({ advice }, words) => advice.find(({ text }) => text.includes(words))?.saves;

  test.each([
    ['ES256', {}, 0],
    ['ES256', { format: 'x509' }, 0],
    ['ES256', { type: 3, revision: 'draft-21', device: { usage: 'key-agreement' } }, 3],
    ['ES384', { compressPoint: false }, 0],
    ['Ed25519', {}, 0],
    ['Ed25519', { device: { keyAlgorithm: 'X25519' } }, 3],
  ])('gives the bytes of real messages: %s %j', async (algorithm, options, method) => {
    const { device, anchors } = await createPki({ algorithm, ...options });
    const { format } = device.certificate;
    const report = await sizeOf(device.chain, '--mtu 51');
    const trust = createTrustStore({ anchors, certificates: device.chain });
    for (const send of ['chain', 'thumbprint']) {
      const identity = { ...device, send };
      const own = { identity, trust, allowOwnIdentity: true };
      const initiator = await initiate({ ...own, connectionId: Uint8Array.of(7) });
      const responder = await respond(initiator.message1, { ...own, connectionId: Uint8Array.of(8) });
      const { message3 } = await initiator.finish(responder.message2);
      await responder.finish(message3);
      const messages = [initiator.message1, responder.message2, message3].map(({ length }) => length);
      const [a, b, c] = messages.map((length) => Math.ceil(length / 51));
      expect(find(report, { method, send })[format]).toMatchObject({ messages, frames: a + b + c });
      const signed = method === 0 ? (await createSign1(payload, { identity })).length : undefined;
      expect(find(report, { protocol: 'COSE_Sign1', send })?.[format].bytes).toBe(signed);
    }
    expect(find(report, { method: 3 - method })).toBeUndefined();
    expect(report.certificates[0].x509).toBeGreaterThan(report.certificates[0].c509);
  });

  test('measures RSA in COSE alone, and what P-256 would save', async () => {
    const key = await generateKey('PS256', { modulusLength: 2048 });
    const [rsa, ec] = [await classic.issue({ key, format: 'c509' }), await classic.issue({ format: 'c509' })];
    const report = await sizeOf(rsa.chain.slice(0, 1));
    const signed = await createSign1(payload, { identity: { key, chain: rsa.chain.slice(0, 1) } });
    expect(find(report, { send: 'chain' }).c509.bytes).toBe(signed.length);
    expect(find(report, { protocol: 'EDHOC' })).toBeUndefined();
    expect(savingOf(report, 'P-256 key in place')).toBe(rsa.certificate.bytes.length - ec.certificate.bytes.length);
  });

  test('each saving is what the change really saves', async () => {
    const length = async (options) => (await pki.issue(options)).certificate.bytes.length;
    const identifier = { name: 'subjectKeyIdentifier', value: new Uint8Array(20) };
    for (const [words, wasteful, frugal] of [
      [
        'costs 24 bytes where 11 would do',
        { subject: 'CN=01-23-45-67-89-ab-cd-ef' },
        { subject: 'CN=01-23-45-67-89-AB-CD-EF' },
      ],
      ['hex only in lower case', { subject: 'CN=0123456789ABCDEF' }, { subject: 'CN=0123456789abcdef' }],
      ['subject as "CN=a"', { subject: 'CN=a,O=Example' }, { subject: 'CN=a' }],
      ['serial number', { serialNumber: 1n << 158n }, {}],
      ['Leave out subjectKeyIdentifier', { extensions: [identifier] }, {}],
      ['Compress', { compressPoint: false }, {}],
    ]) {
      const saves = (await length(wasteful)) - (await length(frugal));
      expect([words, savingOf(await sizeOf((await pki.issue(wasteful)).chain), words)]).toEqual([words, saves]);
    }
  });

  test('advises on what is sent, and not on what is done already', async () => {
    const { key, chain } = classic.device;
    const signed = async (sent) => (await createSign1(payload, { identity: { key, chain: sent } })).length;
    const given = [...chain, classic.root.certificate];
    const converted = given.map((certificate) => toC509(certificate));
    const report = await sizeOf(given);
    expect(savingOf(report, 'in place of X.509')).toBe((await signed(given)) - (await signed(converted)));
    expect(savingOf(report, 'the root')).toBe((await signed(converted)) - (await signed(converted.slice(0, 2))));
    expect(savingOf(report, 'static DH')).toBe(58);
    const { advice } = await sizeOf(certificatesIn('gateway.c509').slice(0, 1));
    expect(advice.map(({ text }) => text.split(' ', 3).join(' '))).toEqual([
      'Send the chain',
      'Authenticate by static',
    ]);
  });

  test('prints a table, and refuses what it cannot measure', async () => {
    const { stdout } = await succeeds('size device.c509 --mtu 51');
    expect(stdout).toMatch(/^ {2}kid +37 \+ 102 \+ 77 = 216 in 5 frames +37 \+ 102 \+ 77 = 216 in 5 frames$/m);
    await fails(2, 'size device.c509 --mtu 0', 'at least 1');
    expect((await succeeds('size root.c509')).stderr).toMatch('suits no COSE_Sign1 or EDHOC');
    const stdin = encodeCertificates(certificatesIn('device.c509').reverse());
    for (const line of ['size -', 'export -']) await fails(1, line, 'put the end entity first', { stdin });
  });
});

describe('export', () => {
  const bytesOf = (header, name) =>
    new RegExp(`uint8_t ${name}\\[.*\\{([^}]*)`).exec(header)?.[1].replace(/0x|[\s,]/g, '');

  test('holds a private key only on request, in a file for its owner alone', async () => {
    const secret = hex(toRawKey(await importPrivateKey(readFileSync('device.key'))));
    const { stdout } = await succeeds('export device.c509 --to c --trust root.c509');
    expect(bytesOf(stdout, 'c509_anchor_0')).toBe(hex(readFileSync('root.c509')));
    expect(stdout.replace(/0x|[\s,]/g, '')).not.toContain(secret);
    await succeeds('export device.c509 --to c --key device.key --prefix mote -o mote.h');
    expect(bytesOf(readFileSync('mote.h', 'utf8'), 'mote_private_key')).toBe(secret);
    expect(statSync('mote.h').mode & 0o777).toBe(0o600);
  });

  test('refuses, and writes nothing', async () => {
    await fails(1, 'export device.c509 --key gateway.key -o no.h', 'key-mismatch');
    await fails(2, "export device.c509 --prefix 'a;b' -o no.h", 'C identifier');
    await fails(1, 'export device.c509 --key device.key -o device.key --force', 'would be lost');
    expect(existsSync('no.h')).toBe(false);
  });
});

describe('--curve', () => {
  test('reads a raw key wherever --key or --public-key is taken', async () => {
    const key = await importPrivateKey(readFileSync('device.key'));
    writeFileSync('scalar', `${hex(toRawKey(key))}\n`);
    writeFileSync('point', toRawKey(key.publicKey));
    await fails(1, 'sign point --key scalar --chain device.c509', 'name its curve');
    await succeeds('sign point --key scalar --curve p-256 --chain device.c509 -o raw.cose');
    await succeeds('verify raw.cose --public-key point --curve P-256');
    await succeeds('request --key scalar --curve P-256 --subject CN=a');
    for (const file of ['scalar', 'point']) {
      await succeeds(`issue --profile device --subject CN=a --key ${file} --curve P-256 ${BY_CA} -o ${file}.c509`);
      expect(certificatesIn(`${file}.c509`)[0].publicKey.equals(key.publicKey)).toBe(true);
    }
  });

  test('never takes a secret for a public key', async () => {
    const key = await generateKey('X25519');
    writeFileSync('x', toRawKey(key));
    const line = `issue --profile device --subject CN=a --key x ${BY_CA} -o x.c509 --curve X25519`;
    await fails(2, line, 'X25519:private or X25519:public');
    await succeeds(`${line}:private`);
    expect(certificatesIn('x.c509')[0].publicKey.equals(key.publicKey)).toBe(true);
  });
});

describe('--explain', () => {
  test('verify names the mistake, and still refuses', async () => {
    writeFileSync('reading', '21.5');
    const { bytes } = await succeeds(`sign reading ${AS_DEVICE}`);
    const key = createPrivateKey(readFileSync('device.key'));
    bytes.set(sign('sha256', Buffer.from('21.5'), { key, dsaEncoding: 'ieee-p1363' }), bytes.length - 64);
    for (const by of ['--trust root.c509', '--public-key device.c509']) {
      await fails(1, `verify - ${by} --explain`, /payload alone.*\[signature-invalid]/, { stdin: bytes });
      expect((await fails(1, `verify - ${by}`, 'signature-invalid', { stdin: bytes })).stderr).not.toMatch('mistake');
    }
  });

  test('serve logs the mistake of a device', async () => {
    // An X.509 gateway passes, whatever the device takes for the CRED_x of C509.
    writeFileSync('both.pem', toPem(classic.device.chain) + (await exportPrivateKey(classic.device.key)));
    mkdirSync('public');
    const server = await serve('public --key both.pem --chain both.pem --trust root.c509 --explain');
    const identity = { key: await importPrivateKey(readFileSync('device.key')), chain: certificatesIn('device.c509') };
    const client = startDevice({
      identity,
      trust: createTrustStore({ anchors: classic.anchors }),
      c509Credential: 'wrapped-array',
    });
    await expect(client.request(`${server.uri}/a`)).rejects.toThrow('Authentication failed');
    expect((await server.stop()).stderr).toMatch(/EDHOC failed: .*CRED_I is .*'wrapped-array'/);
  });

  test('coap names the mistake of a server', async () => {
    writeFileSync('theirs', encodeCertificates(pki.anchors));
    const { uri } = await startGateway({ c509Credential: 'wrapped-sequence' });
    await fails(1, `coap ${uri}/a ${AS_DEVICE} --trust theirs --explain`, /CRED_R is .*'wrapped-sequence'/);
  });
});

test.each([
  ['PEM', (certificate) => certificate, (certificate) => toC509(certificate)],
  ['PEM, for draft-21', (certificate) => certificate, (certificate) => toC509(certificate, { revision: 'draft-21' })],
  ['C509', (certificate) => toC509(certificate), (certificate) => certificate],
])('a certificate that is known as %s answers to the thumbprint of its twin', async (_, known, sent) => {
  const { key, chain } = classic.device;
  writeFileSync('known', encodeCertificates(chain.map(known)));
  writeFileSync('anchor', encodeCertificates(classic.anchors));
  const stdin = await createSign1(payload, { identity: { key, chain: chain.map(sent), send: 'thumbprint' } });
  await succeeds('verify - --trust anchor --known known', { stdin });
  await succeeds('verify - --pin known', { stdin });
  await fails(1, 'verify - --trust root.c509 --known known', 'issuer-unknown', { stdin });
});

test('an unknown reference gets the advice that would help, or none', async () => {
  const signed = async (flags) => ({ stdin: (await succeeds(`sign root.c509 ${AS_DEVICE} ${flags}`)).bytes });
  const line = 'verify - --trust root.c509';
  await fails(1, line, 'with --known-kid [', await signed('--kid 01'));
  await fails(1, line, 'with --known [', await signed('--send thumbprint'));
  await fails(1, line, '--allow-fetch', await signed('--uri coap://127.0.0.1/a'));
  const labels = { x5t: 22, c5t: 34 };
  const stdin = await createSign1(payload, { identity: { ...classic.device, send: 'thumbprint' }, labels });
  writeFileSync('known.pem', toPem(classic.device.chain));
  await fails(1, `${line} --known known.pem`, 'under the wrong label [', { stdin });
});

describe('inspect --diag', () => {
  test.each([
    ['a bare protected map', `d284a10126a041ab5840${'11'.repeat(64)}`, "18([{1: -7}, {}, h'ab'"],
    ['too few fields', 'd28240a0', "18([h'', {}])"],
    ['a C509 certificate that stops early', '0241010061616161', `2, h'01', 0, "a", "a"`],
    ["EDHOC's message_1", `03025820${'22'.repeat(32)}37`, "3, 2, h'2222"],
    ['an ID_CRED_x', 'a116822e41ab', "{22: [-15, h'ab']}"],
  ])('shows %s, from binary or text', async (_, digits, shown) => {
    for (const stdin of [Buffer.from(digits, 'hex'), `\ufeff${digits.replace(/../g, '0x$&, ')}\r\n`]) {
      const { stdout, stderr } = await succeeds('inspect - --diag', { stdin });
      expect(stdout.replace(/\s/g, '')).toContain(shown.replace(/\s/g, ''));
      expect(stderr).toMatch(/^Shown as plain CBOR\. \S/);
    }
  });

  test('shows neither what is not well-formed, nor a key, however damaged', async () => {
    const key = await generateKey();
    const withoutType = new Map([...toCoseKey(key)].slice(1));
    const inputs = [
      Buffer.from('d28443', 'hex'),
      encodeCbor(withoutType),
      encodeCbor([toCoseKey(key), 5]),
      Buffer.alloc(32, 7),
    ];
    for (const stdin of [...inputs, encodeCbor([0, 1, toRawKey(key), 5])])
      await fails(1, 'inspect - --diag', '', { stdin });
  });
});
