import { createPrivateKey } from 'node:crypto';
import { describe, expect, test } from 'vitest';
import { decodeCbor, encodeCbor } from '../../src/cbor/index.js';
import {
  encodeCertificates,
  encodeCoseCertificates,
  exportPrivateKey,
  importPrivateKey,
  importPublicKey,
  parseCertificate,
  parseCertificates,
  toPem,
  unpackFile,
  wrapInEnvelope,
} from '../../src/certificate/index.js';
import { generateKey } from '../../src/crypto/index.js';
import { der } from '../../src/der/index.js';
import { A1_DER, A1_NATIVE, A1_REENCODED, A2_DER, A2_REENCODED } from '../helpers/appendix-a.js';
import { hex, hexOf, utf8 } from '../helpers/bytes.js';
import { failure } from '../helpers/errors.js';
import { createPki } from '../helpers/pki.js';

const pki = await createPki();
const base64 = (bytes) => Buffer.from(bytes).toString('base64');
const block = (label, bytes) =>
  `-----BEGIN ${label}-----\n${base64(bytes).replace(/.{1,64}/g, '$&\n')}-----END ${label}-----\n`;
const pem = block('CERTIFICATE', A1_DER) + block('CERTIFICATE', A2_DER);
const keyPem = await exportPrivateKey(pki.device.key);
const bytesOf = (input) => parseCertificates(input).map(({ bytes }) => bytes);
const signedData = der.oid('1.2.840.113549.1.7.2');
const data = der.sequence([der.oid('1.2.840.113549.1.7.1')]);

const SAVED = {
  'as it is': (text) => text,
  'as bytes': utf8,
  'with CRLF': (text) => text.replaceAll('\n', '\r\n'),
  'with CR': (text) => text.replaceAll('\n', '\r'),
  'with a byte-order mark on each block': (text) => utf8(text.replaceAll('-----BEGIN', '\ufeff-----BEGIN')),
  'as UTF-16LE': (text) => Buffer.from(`\ufeff${text}`, 'utf16le'),
  'as UTF-16BE': (text) => Buffer.from(`\ufeff${text}`, 'utf16le').swap16(),
  'as UTF-16 without a mark': (text) => Buffer.from(text, 'utf16le'),
  indented: (text) => text.replace(/^/gm, '\t  '),
  'with text around it, in Latin-1': (text) => Buffer.from(`Société: a test\n${text}\n-- \nbye`, 'latin1'),
  'with spaces for line ends': (text) => text.replaceAll('\n', ' '),
  'with no line ends': (text) => text.replaceAll('\n', ''),
  'with literal \\n': (text) => text.replaceAll('\n', '\\n'),
  'inside JSON': (text) => JSON.stringify({ pem: text }).replaceAll('/', '\\/'),
  "with C's terminator": (text) => utf8(`${text}\0`),
  'in base64 once more': (text) => base64(utf8(text)),
};

describe.each(Object.entries(SAVED))('PEM %s', (_, save) => {
  test('gives every certificate', () => expect(bytesOf(save(pem))).toEqual([A1_DER, A2_DER]));
  test('gives the key', async () =>
    expect((await importPrivateKey(save(keyPem))).publicKey.equals(pki.device.key.publicKey)).toBe(true));
});

describe.each([
  ['DER', A1_DER],
  ['C509', A1_NATIVE],
])('%s', (_, bytes) => {
  test.each([
    base64(bytes),
    `${base64(bytes).replace(/.{20}/g, '$&\r\n')}\n`,
    Buffer.from(bytes).toString('base64url'),
    hexOf(bytes),
    hexOf(bytes).toUpperCase().replace(/../g, '$& '),
    hexOf(bytes).replace(/..(?!$)/g, '$&:'),
    hexOf(bytes).replace(/../g, '0x$&, '),
    `h'${hexOf(bytes)}'`,
    `"${base64(bytes)}"`,
  ])('as bare text %#', (text) => {
    for (const input of [text, utf8(text), Buffer.from(`\ufeff${text}`, 'utf16le')])
      expect(parseCertificate(input).bytes).toEqual(bytes);
  });
});

describe('bundles', () => {
  const pkcs7 = der.sequence([
    signedData,
    der.element(0xa0, [
      der.sequence([
        der.integer(1),
        der.element(0x31, []),
        data,
        der.element(0xa0, [A1_DER, A2_DER]),
        der.element(0x31, []),
      ]),
    ]),
  ]);
  const ber = hex(
    `3080 ${hexOf(signedData)} a080 3080 020101 3100 3080 ${hexOf(data.subarray(2))} 0000 a080 ${hexOf(A1_DER)}${hexOf(A2_DER)} 0000 3100 0000 0000 0000`,
  );
  test.each([
    ['concatenated DER', Buffer.concat([A1_DER, A2_DER])],
    ['PKCS#7', pkcs7],
    ['PKCS#7 in PEM', block('PKCS7', pkcs7)],
    ['PKCS#7 in BER', ber],
    ['COSE_X509', encodeCbor([A1_DER, A2_DER])],
    ['base64 lines', `${base64(A1_DER)}\n${base64(A2_DER)}`],
    ['a key, parameters and a chain', block('EC PARAMETERS', hex('06032a0304')) + keyPem + pem],
  ])('%s', (_, input) => expect(bytesOf(input)).toEqual([A1_DER, A2_DER]));

  const chain = encodeCbor([A1_NATIVE, A2_REENCODED]);
  test.each([
    ['COSE_C509', chain],
    ['concatenated sequences', Buffer.concat([A1_NATIVE, A2_REENCODED])],
    ['a sequence of byte strings', chain.subarray(1)],
    ['an envelope', wrapInEnvelope(chain, { contentFormat: 65000 })],
    ['a labeled sequence', hex(`d9d9f8 da6374ffe7 43424f52 ${hexOf(chain.subarray(1))}`)],
  ])('%s', (_, input) => expect(bytesOf(input)).toEqual([A1_NATIVE, A2_REENCODED]));

  test('PEM, DER and C509 files joined in any order', async () => {
    const files = [
      [utf8(pem), [A1_DER, A2_DER]],
      [utf8(keyPem.replaceAll('\n', '\r\n')), []],
      [A2_DER, [A2_DER]],
      [A1_NATIVE, [A1_NATIVE]],
      [chain, [A1_NATIVE, A2_REENCODED]],
    ];
    for (const [first, a] of files) {
      for (const [second, b] of files) {
        expect(bytesOf(Buffer.concat([first, second, utf8(pem)]))).toEqual([...a, ...b, A1_DER, A2_DER]);
        expect(bytesOf(Buffer.concat([first, second, A1_NATIVE]))).toEqual([...a, ...b, A1_NATIVE]);
      }
    }
    const key = await importPrivateKey(Buffer.concat([chain, utf8(keyPem)]));
    expect(key.publicKey.equals(pki.device.key.publicKey)).toBe(true);
  });

  test('the magic number is that of RFC 9277', () => {
    expect(hexOf(wrapInEnvelope(hex('00'), { contentFormat: 112 }))).toBe('d9d9f7da6374017100');
    expect(() => wrapInEnvelope(hex('00'), {})).toThrow(TypeError);
    expect(() => wrapInEnvelope(A1_NATIVE, { contentFormat: 112 })).toThrow(TypeError);
  });

  test('what we write is read back', () => {
    for (const list of [[A1_NATIVE], [A1_DER], [A1_NATIVE, A2_REENCODED], [A1_DER, A2_DER], [A1_NATIVE, A2_DER]]) {
      const certificates = list.map((bytes) => parseCertificate(bytes));
      expect(bytesOf(encodeCertificates(certificates))).toEqual(list);
      expect(bytesOf(encodeCoseCertificates(certificates))).toEqual(list);
    }
    expect(toPem([parseCertificate(A1_REENCODED), parseCertificate(A2_DER)])).toBe(pem);
  });

  test('PEM text inside a binary certificate is not a certificate', async () => {
    for (const format of ['c509', 'x509']) {
      const { certificate } = await pki.issue({ format, extensions: [{ oid: '1.2.3', der: utf8(`\n${pem}`) }] });
      expect(bytesOf(certificate.bytes)).toEqual([certificate.bytes]);
      expect(bytesOf(Buffer.concat([utf8(keyPem), certificate.bytes]))).toEqual([certificate.bytes]);
    }
  });
});

describe('nothing is dropped silently', () => {
  test.each([
    [pem.slice(0, -30), 'input-unrecognized', /no END line/],
    [pem.slice(30), 'input-unrecognized', /no BEGIN line/],
    [pem.replace('-----END CERTIFICATE-----', ''), 'input-unrecognized', /no END line/],
    [pem + pem.replaceAll('-----', '—'), 'input-unrecognized', /damaged/],
    [pem + pem.replace(/(BEGIN|END) CERTIFICATE/g, ' $& '), 'input-unrecognized', /damaged/],
    [pem + pem.replace(/(BEGIN|END) CERTIFICATE/g, (line) => line.toLowerCase()), 'input-unrecognized', /damaged/],
    [Buffer.concat([utf8(pem), A1_DER]).toString(), 'input-unrecognized', /binary data/],
    [Buffer.concat([utf8(pem + '# more\n'.repeat(9)), A1_NATIVE]), 'input-unrecognized', /binary data/],
    [Buffer.concat([Buffer.from(`\ufeff${pem}`, 'utf16le'), utf8(pem)]), 'input-unrecognized', /UTF-16/],
    [block('CERTIFICATE', Buffer.concat([A1_DER, utf8(pem)])), 'der-malformed', /stray/],
    [pem.replace('MII', 'M*I'), 'input-unrecognized', /base64/],
    [pem + block('CERTIFICATE', A1_DER.with(11, 0x05)), 'certificate-malformed', /Certificate 3 of 3/],
    [pem + block('CERTIFICATE', A1_DER.subarray(0, 99)), 'der-malformed', /cut short/],
    [Uint8Array.of(...A1_DER, 0x0a), 'der-malformed', /stray/],
    [block('TRUSTED CERTIFICATE', A1_DER), 'input-wrong-kind', /trust settings/],
  ])('%#', (input, code, cause) => expect(() => parseCertificates(input)).toThrow(failure(code, cause)));

  test('parseCertificate takes exactly one', () =>
    expect(() => parseCertificate(pem)).toThrow(failure('input-wrong-kind', /holds 2/)));

  test('limits', () => {
    for (const limits of [{ fileCertificates: 1 }, { fileBytes: 500 }]) {
      expect(() => parseCertificates(pem, { limits })).toThrow(failure('limit-exceeded'));
    }
  });
});

describe('a wrong kind of file is named', () => {
  test.each([
    ['', /empty/],
    [new Uint8Array(0), /empty/],
    [utf8('\ufeff \n'), /empty/],
    [keyPem, /a private key/],
    [pki.device.key.publicKey.toSpki(), /a public key/],
    [der.sequence([der.integer(3), data]), /PKCS#12/],
    [hex('d2 84 43a10126 a0 40 40'), /a COSE message/],
    [hex('80'), /empty container/],
  ])('%# for a certificate', (input, cause) =>
    expect(() => parseCertificates(input)).toThrow(failure('input-wrong-kind', cause)),
  );

  test('text that is none of our forms', () => {
    expect(() => parseCertificates('./chain.pem')).toThrow(failure('input-unrecognized', /not PEM, base64 or hex/));
    expect(() => parseCertificates(7)).toThrow(TypeError);
  });

  test('for a key', async () => {
    const old = createPrivateKey(keyPem).export({
      type: 'sec1',
      format: 'pem',
      cipher: 'aes-128-cbc',
      passphrase: 'word',
    });
    for (const [input, cause] of [
      [pem, /a certificate/],
      [keyPem + keyPem, /holds 2/],
      [old, /openssl pkcs8/],
      ['{"keys":[{"d":""}]}', /single JWK/],
    ]) {
      await expect(importPrivateKey(input)).rejects.toThrow(failure('input-wrong-kind', cause));
    }
  });
});

describe('keys', () => {
  describe.each(['ES256', 'Ed25519', 'X25519', 'PS256'])('%s', async (algorithm) => {
    const key = await generateKey(algorithm);
    test.each([
      {},
      { format: 'der' },
      { format: 'jwk' },
      { format: 'cose-key' },
      { format: 'c509' },
      { format: 'c509', type: 1 },
      { format: 'c509-pem' },
    ])('%o is read back', async (options) => {
      const exported = await exportPrivateKey(key, options);
      const file = options.format === 'jwk' ? JSON.stringify(exported, null, 2) : exported;
      expect((await importPrivateKey(file)).publicKey.equals(key.publicKey)).toBe(true);
      expect(importPublicKey(file).equals(key.publicKey)).toBe(true);
    });
  });

  test("C509PrivateKey type 0 holds PKCS#8's privateKey octets", async () => {
    const key = await generateKey('Ed25519');
    const { d } = createPrivateKey(await exportPrivateKey(key)).export({ format: 'jwk' });
    expect(hexOf(await exportPrivateKey(key, { format: 'c509' }))).toBe(
      `83000c58220420${hexOf(Buffer.from(d, 'base64url'))}`,
    );
  });

  test('a COSE_Key must be of the algorithm beside it', async () => {
    const [type, , coseKey] = decodeCbor(await exportPrivateKey(pki.device.key, { format: 'c509', type: 1 }));
    await expect(importPrivateKey(encodeCbor([type, 2, coseKey]))).rejects.toThrow(failure('key-invalid'));
  });

  test('C509PEM is a key and its chain', async () => {
    const { key, chain } = pki.device;
    const file = await exportPrivateKey(key, { format: 'c509-pem', chain });
    expect(unpackFile(file).map(({ kind }) => kind)).toEqual(['private-key', 'certificate', 'certificate']);
    expect(bytesOf(file)).toEqual(chain.map(({ bytes }) => bytes));
    await expect(exportPrivateKey(pki.ca.key, { format: 'c509-pem', chain })).rejects.toThrow(failure('key-mismatch'));
  });

  test('a passphrase is used, or refused', async () => {
    const sealed = await exportPrivateKey(pki.device.key, { passphrase: 'word' });
    expect(createPrivateKey({ key: sealed, passphrase: 'word' }).equals(createPrivateKey(keyPem))).toBe(true);
    await expect(importPrivateKey(sealed)).rejects.toThrow(failure('passphrase-required'));
    await expect(exportPrivateKey(pki.device.key, { format: 'jwk', passphrase: 'word' })).rejects.toThrow(TypeError);
  });

  test('broken JSON is not quoted', async () => {
    await expect(importPrivateKey('{"d": SECRET}')).rejects.toThrow(failure('input-unrecognized', /^(?!.*SECRET)/));
  });
});
