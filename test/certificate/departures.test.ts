import { createECDH } from 'node:crypto';
import { describe, expect, test } from 'vitest';
import { decodeSequence, encodeCbor, encodeSequence } from '../../src/cbor/index.js';
import { departureOf } from '../../src/certificate/departures.js';
import { decodeCertificate } from '../../src/certificate/index.js';
import {
  createRequest,
  createRequestTemplate,
  createTrustStore,
  defaultLimits,
  encodeCoseCertificates,
  exportPrivateKey,
  importPrivateKey,
  importPublicKey,
  issueFromRequest,
  layoutOf,
  parseCertificate,
  parseCertificates,
  parseCrls,
  parseRequest,
  parseRequestTemplate,
  toC509,
  toCoseKey,
  toJwk,
  toX509,
  unpackFile,
  validatePath,
} from '../../src/entries/index.js';
import { A1_DER, A1_NATIVE } from '../helpers/appendix-a.js';
import { hex, hexOf, utf8 } from '../helpers/bytes.js';
import { failure } from '../helpers/errors.js';
import { streamed } from '../helpers/indefinite.js';
import * as odd from '../helpers/odd-encodings.js';
import { createPki } from '../helpers/pki.js';

const { extension, extensions, long, open, seq, text, tlv } = odd;
const time = new Date('2030-01-01');
const pki = await createPki();
const validate = async (bytes, root = odd.root(), more = {}) =>
  validatePath(parseCertificate(bytes), {
    trust: createTrustStore({ anchors: parseCertificates(root), ...more }),
    time,
  });

describe('certificates', () => {
  test('one in DER has no departure', () => {
    for (const bytes of [odd.certificate(), odd.root(), A1_DER])
      expect(departureOf(parseCertificate(bytes))).toBe(undefined);
  });

  test.each(odd.ODD_CERTIFICATES)('%s is read, stays as received, and validates', async (name, changes, holds) => {
    const bytes = odd.certificate(changes);
    const [read] = (await validate(bytes)).certificates;
    expect(holds(read)).toBe(true);
    expect(hexOf(read.bytes)).toBe(hexOf(bytes));
    expect(
      layoutOf(read)
        .map((span) => hexOf(span.bytes))
        .join(''),
    ).toBe(hexOf(bytes));
    // The strict profile finds the others in the fields.
    const isVisible = /negative/.test(name) || read.extensions.some(({ value }) => value === undefined);
    expect(typeof departureOf(read)).toBe(isVisible ? 'undefined' : 'string');
    let restored;
    try {
      restored = toX509(parseCertificate(toC509(read).bytes));
    } catch (error) {
      return expect(error).toEqual(failure('not-convertible'));
    }
    expect(hexOf(restored.bytes)).toBe(hexOf(bytes));
  });

  test.each(odd.BROKEN_CERTIFICATES)('%s is refused', async (_, changes, cause) => {
    await expect(validate(odd.certificate(changes))).rejects.toThrow(failure('certificate-malformed', cause));
  });

  test.each([long, (tag, ...parts) => (tag === 0x30 ? open : tlv)(tag, ...parts)])(
    'a wrapper in BER is taken off a file, and refused in a header %#',
    async (wrap) => {
      const bytes = odd.certificate({ wrap });
      const [read] = (await validate(bytes)).certificates;
      expect(hexOf(read.bytes)).toBe(hexOf(seq(read.encoding.tbs, odd.ES256, tlv(3, '00', read.signature))));
      expect(() => decodeCertificate(bytes, 'x509', defaultLimits)).toThrow(failure('certificate-malformed', /length/));
    },
  );
});

test.each([
  [/subject/, { subject: seq(tlv(0x31, seq('0603550403', long(4, '01')))) }],
  [/parameters of 1.2.3/, { spki: seq(seq('06022a03', long(4, '01')), '03020001') }],
])('C509 does not take a long length into %s', (field, changes) => {
  expect(() => toC509(parseCertificate(odd.certificate(changes)))).toThrow(failure('not-convertible', field));
});

describe('no departure lifts a constraint', () => {
  const named = (value) => odd.certificate({ extensions: extensions(extension('11', seq(text(0x82, value)))) });
  const subtree = (tag, base) => odd.root(extension('1e', long(0x30, long(tag, seq(base))), '010101'));

  test('TRUE as 01 is critical', async () => {
    const bytes = odd.certificate({ extensions: extensions(extension('63', '0500', '010101')) });
    await expect(validate(bytes)).rejects.toThrow(failure('critical-extension-unhandled'));
  });

  test('a bit in the padding grants no usage', async () => {
    await expect(validate(odd.certificate(), odd.root(extension('0f', '03020786')))).rejects.toThrow(
      failure('key-usage'),
    );
  });

  test.each([
    ['a.example', subtree(0xa1, text(0x82, 'example'))],
    ['é.example', subtree(0xa1, text(0x82, 'example'))],
    ['é.example', subtree(0xa0, text(0x82, 'other'))],
    ['\u212a.example', subtree(0xa0, text(0x82, 'k.example'))],
    ['xn--9ca.example', subtree(0xa1, text(0x82, 'é.example'))],
  ])('name constraints hold for %s', async (name, root) => {
    await expect(validate(named(name), root)).rejects.toThrow(
      failure(expect.stringMatching(/name-constraint|malformed/)),
    );
  });

  test("an empty subjectAltName does not hide the subject's mailbox", async () => {
    const subject = seq(tlv(0x31, seq('06092a864886f70d010901', text(0x16, 'a@b.example'))));
    const bytes = odd.certificate({ subject, extensions: extensions(extension('11', seq())) });
    await expect(validate(bytes, subtree(0xa1, text(0x81, 'b.example')))).rejects.toThrow(failure('name-constraint'));
  });

  test('the extensions of version 1 count', async () => {
    const changes = { version: '', subject: odd.name('Root'), spki: odd.issuer.spki };
    const root = odd.certificate({ ...changes, extensions: extensions(extension('13', seq())) });
    await expect(validate(odd.certificate(), root)).rejects.toThrow(failure('issuer-not-ca'));
  });

  test('a CRL with the same habits revokes', async () => {
    const dates = [text(0x17, '2912010000Z'), text(0x17, '300201000000+0100')];
    const crl = odd.signed(
      long(0x30, '020101', odd.ES256, odd.name('Root'), ...dates, long(0x30, long(0x30, '020107', dates[0]))),
      { wrap: long },
    );
    await expect(validate(odd.certificate(), odd.root(), { crls: parseCrls(crl) })).rejects.toThrow(
      failure('certificate-revoked'),
    );
  });
});

describe('native C509', () => {
  async function validateWith(list, framing) {
    const items = decodeSequence(pki.device.certificate.bytes).slice(0, 10).with(9, list);
    const signature = await pki.ca.key.sign(encodeSequence(items), 'ES256');
    const leaf = parseCertificate(framing([...items, signature]));
    await validatePath(leaf, { trust: createTrustStore({ anchors: pki.ca.chain }) });
    return leaf;
  }

  describe.each([encodeSequence, encodeCbor])('framing %#', (framing) => {
    test.each([
      [24, [6, 'DE']],
      [10, 'other'],
      [25, [99, 'a']],
      [9, []],
      [1, 5],
    ])('a value of extension %i that is not ours binds only if it is critical', async (code, value) => {
      expect((await validateWith([code, value], framing)).extensions[0]).toMatchObject({
        critical: false,
        value: undefined,
      });
      await expect(validateWith([-code, value], framing)).rejects.toThrow(
        failure(expect.stringMatching(/malformed|critical/)),
      );
    });

    test("draft-17's subjectDirectoryAttributes is read", async () => {
      const leaf = await validateWith([24, [4, ['DE']]], framing);
      expect(leaf.extension('subjectDirectoryAttributes')).toMatchObject([[{ type: '2.5.4.6', value: 'DE' }]]);
    });

    test('a broken constraint is refused, critical or not', async () => {
      await expect(validateWith([26, 'a'], framing)).rejects.toThrow(
        failure('certificate-malformed', /nameConstraints/),
      );
    });
  });
});

test.each(odd.ODD_REQUESTS)('a request with %s gets a certificate in DER', async (_, changes) => {
  const options = { profile: 'device', issuer: pki.ca, format: 'x509' };
  const { certificate } = await issueFromRequest(parseRequest(odd.request(changes)), options);
  expect([certificate.subject, hexOf(certificate.publicKey.toSpki())]).toEqual(['CN=device', hexOf(odd.ec.spki)]);
  expect(certificate.extensions.map(({ name }) => name).sort()).toEqual(['authorityKeyIdentifier', 'keyUsage']);
  expect(departureOf(certificate)).toBe(undefined);
});

describe('keys', () => {
  test.each(odd.ODD_KEYS)('%s', async (_, label, bytes, { spki }) => {
    for (const input of [bytes, odd.pem(label, bytes)]) {
      const key = label.includes('PRIVATE') ? (await importPrivateKey(input)).publicKey : importPublicKey(input);
      expect(hexOf(key.toSpki())).toBe(hexOf(spki));
    }
  });

  test('a public half under an explicit tag is checked', async () => {
    const key = (x) => seq('020101', seq('06032b6570'), tlv(4, tlv(4, odd.ed.d)), tlv(0xa1, tlv(3, '00', x)));
    expect(hexOf((await importPrivateKey(key(odd.ed.x))).publicKey.bytes)).toBe(hexOf(odd.ed.x));
    await expect(importPrivateKey(key(odd.ec.x))).rejects.toThrow(failure('key-invalid'));
  });

  test('coordinates that lost or gained a zero', async () => {
    const ecdh = createECDH('prime256v1');
    ecdh.setPrivateKey(hex('017b')); // The first multiple of the base point whose x starts with 00.
    const [x, y] = [ecdh.getPublicKey().subarray(1, 33), ecdh.getPublicKey().subarray(33)];
    expect(x[0]).toBe(0);
    const coseKey = (...parts) => new Map([[1, 2], [-1, 1], ...parts.map((part, n) => [-2 - n, part])]);
    const whole = importPublicKey(coseKey(x, y));
    for (const parts of [
      [x.subarray(1), y],
      [x, Uint8Array.of(0, ...y)],
      [x.subarray(1), y[31] % 2 === 1],
    ]) {
      expect(toCoseKey(importPublicKey(coseKey(...parts)))).toEqual(toCoseKey(whole));
    }
    expect((await importPrivateKey(coseKey(x.subarray(1), y, hex('017b')))).publicKey.equals(whole)).toBe(true);
    for (const parts of [
      [x.subarray(2), y],
      [x, Uint8Array.of(1, ...y)],
      [hex(''), true],
    ]) {
      expect(() => importPublicKey(coseKey(...parts))).toThrow(failure('key-invalid'));
    }
    // These are little-endian, so a missing byte could be at either end.
    expect(() =>
      importPublicKey(
        new Map([
          [1, 1],
          [-1, 4],
          [-2, odd.ed.x.subarray(1)],
        ]),
      ),
    ).toThrow(failure('key-invalid'));
  });

  const { key } = pki.device;
  const jwk = toJwk(key);
  const fence = '```';
  test.each([
    ['in a fence', (json) => `${fence}json\r\n${json}\r\n${fence}`],
    ['in a fence with text around it', (json) => `The key:\n\n~~~\n${json}\n~~~\nKeep it.`],
    ['in backticks', (json) => `\`${json}\``],
    ['alone in a set', (json) => `{"keys":[${json}]}`],
    ['with null members', (json) => json.replace('{', '{"n":null,"oth":null,"key_ops":null,"alg":null,')],
  ])('a JWK %s', async (_, save) => {
    expect(toJwk(await importPrivateKey(save(JSON.stringify(jwk, null, 1))))).toEqual(jwk);
    expect(importPublicKey(save(JSON.stringify({ ...jwk, d: null }))).equals(key.publicKey)).toBe(true);
  });

  test('two JWKs are not chosen between', async () => {
    const block = `${fence}\n${JSON.stringify(jwk)}\n${fence}\n`;
    await expect(importPrivateKey(block + block)).rejects.toThrow(failure('input-unrecognized', /one key alone/));
    await expect(importPrivateKey(JSON.stringify({ keys: [jwk, jwk] }))).rejects.toThrow(failure('input-wrong-kind'));
  });

  test('indefinite lengths in a COSE_Key, a set of one, and the files of C509', async () => {
    const coseKey = await exportPrivateKey(key, { format: 'cose-key' });
    const c509 = await exportPrivateKey(key, { format: 'c509-pem', type: 1, chain: pki.device.chain });
    for (const file of [coseKey, Uint8Array.of(0x81, ...coseKey), c509]) {
      expect(toJwk(await importPrivateKey(streamed(file)))).toEqual(jwk);
    }
    for (const chain of [pki.device.chain, pki.ca.chain]) {
      const read = parseCertificates(streamed(encodeCoseCertificates(chain)));
      expect(read.map(({ bytes }) => bytes)).toEqual(chain.map(({ bytes }) => bytes));
    }
    expect(() => parseCertificate(streamed(Uint8Array.of(0x8b, ...A1_NATIVE)))).toThrow(
      failure('cbor-malformed', /indefinite/),
    );
  });
});

describe.each([0x00, 0xff])('a slot filled up with %i', async (filler) => {
  const filled = (bytes, count = 300) => Buffer.concat([bytes, Buffer.alloc(count, filler)]);
  const request = (await createRequest({ key: pki.device.key, subject: 'CN=a' })).bytes;

  test.each([
    ['DER', A1_DER, parseCertificate],
    ['a C509 sequence', A1_NATIVE, parseCertificate],
    ['a C509 array', Uint8Array.of(0x8b, ...A1_NATIVE), parseCertificate],
    ['a request', request, parseRequest],
    ['a bare request', request.subarray(1), parseRequest],
    ['a template', createRequestTemplate().bytes, parseRequestTemplate],
  ])('gives %s', (_, bytes, parse) => {
    for (const count of [1, 300]) expect(parse(filled(bytes, count)).bytes).toEqual(bytes);
    expect(parse(hexOf(filled(bytes))).bytes).toEqual(bytes);
    expect(() => parse(Buffer.concat([filled(bytes), hex('01')]))).toThrow(
      failure(expect.stringMatching(/malformed|input/)),
    );
  });

  test('gives PEM and a key', () => {
    expect(parseCertificate(filled(utf8(odd.pem('CERTIFICATE', A1_DER)))).bytes).toEqual(A1_DER);
    expect(hexOf(importPublicKey(filled(odd.ec.spki)).toSpki())).toBe(hexOf(odd.ec.spki));
  });

  test('is empty without content, and is no place for a message', () => {
    expect(() => parseCertificate(filled(hex('')))).toThrow(failure('input-wrong-kind', /erased/));
    expect(() => unpackFile(filled(hex('d2 84 43a10126 a0 40 40')))).toThrow(failure('der-malformed', /stray/));
  });
});
