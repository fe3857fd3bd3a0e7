import { createPrivateKey, createPublicKey, generateKeyPairSync, sign } from 'node:crypto';
import { hex, utf8 } from './bytes.js';

// Certificates, requests and keys as devices and tools really write them, built without the code under test.

const join = (parts) => Buffer.concat(parts.map((part) => (typeof part === 'string' ? hex(part) : part)));

export function tlv(tag, ...parts) {
  const content = join(parts);
  const { length } = content;
  const head = length < 128 ? [length] : length < 256 ? [0x81, length] : [0x82, length >> 8, length];
  return join([Uint8Array.of(tag, ...head), content]);
}

/** With a length of four bytes. */
export const long = (tag, ...parts) =>
  join([Uint8Array.of(tag, 0x84, 0, 0, join(parts).length >> 8, join(parts).length), ...parts]);
export const open = (tag, ...parts) => join([Uint8Array.of(tag, 0x80), ...parts, '0000']);
export const seq = (...parts) => tlv(0x30, ...parts);
export const text = (tag, value) => tlv(tag, utf8(value));
const pair = (arc, tag, value) => seq(`06035504${arc}`, text(tag, value));
export const name = (cn, tag = 0x0c) => seq(tlv(0x31, pair('03', tag, cn)));
export const extension = (arc, value, critical = '') => seq(`0603551d${arc}`, critical, tlv(4, value));
export const extensions = (...list) => tlv(0xa3, seq(...list));
const times = (tag, from, to) => seq(text(tag, from), text(tag, to));

function keyPair(type, options) {
  const { privateKey } = generateKeyPairSync(type, {
    ...options,
    privateKeyEncoding: { type: 'pkcs8', format: 'pem' },
  });
  const key = createPrivateKey(privateKey);
  const parts = Object.entries(key.export({ format: 'jwk' })).map(([id, value]) => [
    id,
    Buffer.from(value, 'base64url'),
  ]);
  return { key, spki: createPublicKey(key).export({ type: 'spki', format: 'der' }), ...Object.fromEntries(parts) };
}

function evenPoint() {
  for (;;) {
    const candidate = keyPair('ec', { namedCurve: 'P-256' });
    if (candidate.y.at(-1) % 2 === 0) return candidate;
  }
}

export const issuer = keyPair('ec', { namedCurve: 'P-256' });
export const ec = evenPoint();
export const rsa = keyPair('rsa', { modulusLength: 2048 });
export const ed = keyPair('ed25519');

export const ES256 = seq('06082a8648ce3d040302');
const P256 = seq('06072a8648ce3d0201', '06082a8648ce3d030107');
const RSA_OID = '06092a864886f70d010101';
const RSA = seq(RSA_OID, '0500');
export const TRUE = '0101ff';
export const CA = extension('13', seq(TRUE), TRUE);
const rsaSpki = (algorithm, n, e = tlv(2, rsa.e)) => seq(algorithm, tlv(3, '00', seq(n, e)));

export function signed(tbs, { key = issuer.key, algorithm = ES256, wrap = tlv } = {}) {
  return wrap(0x30, tbs, algorithm, wrap(3, '00', sign('sha256', tbs, key)));
}

export function certificate({ frame = tlv, wrap, ...changes } = {}) {
  const fields = {
    version: 'a003020102',
    serial: '020107',
    algorithm: ES256,
    issuer: name('Root'),
    validity: times(0x17, '250101000000Z', '490101000000Z'),
    subject: name('device'),
    spki: ec.spki,
    uniqueId: '',
    extensions: extensions(extension('0f', '03020780', TRUE)),
    ...changes,
  };
  return signed(frame(0x30, ...Object.values(fields)), { algorithm: fields.algorithm, wrap });
}

export const root = (...more) =>
  certificate({ subject: name('Root'), spki: issuer.spki, extensions: extensions(CA, ...more) });

const having = (...list) => ({ extensions: extensions(...list) });
const usage = (value, critical) => having(extension('0f', value, critical));
const signs = (read) => read.extension('keyUsage').join() === 'digitalSignature';
const until = (iso) => (read) => read.notAfter.toISOString() === iso;
const isKey = (expected) => (read) => expected.spki.equals(read.publicKey.toSpki());
const lacks = (id) => (read) => read.extension(id) === undefined;
const isDevice = (read) => read.subject === 'CN=device';

/** Each is a name, changed fields, and what must hold of the certificate that is read. */
export const ODD_CERTIFICATES = [
  ['TRUE as 01', usage('03020780', '010101'), (read) => read.extensions[0].critical],
  ['critical FALSE written out', usage('03020780', '010100'), (read) => !read.extensions[0].critical],
  ['cA as 01', having(extension('13', seq('010101'))), (read) => read.extension('basicConstraints').ca],
  ['cA FALSE written out', having(extension('13', seq('010100'))), (read) => !read.extension('basicConstraints').ca],
  ['ones in the padding of keyUsage', usage('03020787'), signs],
  ['zero bytes after keyUsage', usage('03050080000000'), signs],
  ['a long length on the signed part', { frame: long }, isDevice],
  [
    'a long length in a name',
    { subject: long(0x30, long(0x31, seq('0603550403', long(12, utf8('device'))))) },
    isDevice,
  ],
  ['a long length on the extensions', { extensions: long(0xa3, long(0x30, extension('0f', '03020780'))) }, signs],
  ['a long length in a value', usage(long(3, '0780')), signs],
  ['extensions in version 1', { version: '' }, signs],
  ['version 1 written out', { version: 'a003020100', extensions: '' }, (read) => read.version === 1],
  ['version 4', { version: 'a003020103' }, signs],
  ['a negative serial number', { serial: '020180' }, (read) => read.serialNumber === -128n],
  ['a unique identifier', { uniqueId: '82020001' }, isDevice],
  ['an empty list of extensions', having(), (read) => read.extensions.length === 0],
  [
    'an early GeneralizedTime',
    { validity: times(0x18, '20250101000000Z', '20490101000000Z') },
    until('2049-01-01T00:00:00.000Z'),
  ],
  ['times without seconds', { validity: times(0x17, '2501010000Z', '4901010001Z') }, until('2049-01-01T00:01:00.000Z')],
  [
    'times with an offset',
    { validity: times(0x17, '250101000000-0100', '490101000000+0530') },
    until('2048-12-31T18:30:00.000Z'),
  ],
  [
    'times with a fraction',
    { validity: times(0x18, '20250101000000.5Z', '20600101000001.999Z') },
    until('2060-01-01T00:00:01.000Z'),
  ],
  ['an underscore in a PrintableString', { subject: name('a_b', 0x13) }, (read) => read.subject === 'CN=a_b'],
  [
    'an unsorted RDN',
    { subject: seq(tlv(0x31, pair('0a', 12, 'b'), pair('03', 12, 'a'))) },
    (read) => read.subject === 'O=b+CN=a',
  ],
  ['a modulus without its sign byte', { spki: rsaSpki(RSA, tlv(2, rsa.n)) }, isKey(rsa)],
  ['padded RSA numbers', { spki: rsaSpki(RSA, tlv(2, '0000', rsa.n), tlv(2, '00', rsa.e)) }, isKey(rsa)],
  ['a zero bit of the key counted as unused', { spki: seq(P256, tlv(3, '0104', ec.x, ec.y)) }, isKey(ec)],
  ['an empty subjectAltName', having(extension('11', seq())), lacks('subjectAltName')],
  ['empty distribution points', having(extension('1f', seq())), lacks('cRLDistributionPoints')],
  ['empty policies', having(extension('20', seq())), lacks('certificatePolicies')],
  [
    'empty qualifiers',
    having(extension('20', seq(seq('06022a03', seq())))),
    (read) => read.extension('certificatePolicies')[0].policy === '1.2.3',
  ],
  [
    'UTF-8 in a distribution point',
    having(extension('1f', seq(seq(tlv(0xa0, tlv(0xa0, text(0x86, 'http://a.example/é'))))))),
    (read) => read.extension('cRLDistributionPoints')[0].fullName[0].value === 'http://a.example/é',
  ],
  [
    'UTF-8 in a dNSName',
    having(extension('11', seq(text(0x82, 'é.example')))),
    (read) => read.extension('subjectAltName')[0].value === 'é.example',
  ],
  ...['0e', '23', '12', '09', '2e'].map((arc) => [
    `bare text as the value of 2.5.29.${Number.parseInt(arc, 16)}`,
    having(extension(arc, utf8('https://issuer.example/'))),
    (read) => read.extensions[0].value === undefined,
  ]),
];

/** These have no one meaning, or OpenSSL refuses them too. */
export const BROKEN_CERTIFICATES = [
  ['a padded serial number', { serial: '02020007' }, /serialNumber.*made anew/],
  ['a local time', { validity: times(0x18, '20250101000000', '20490101000000') }, /time zone/],
  ['an indefinite length on the signed part', { frame: open }, /indefinite/],
  ['version 5', { version: 'a003020104' }, /version/],
  ['a broken critical issuerAltName', having(extension('12', '00', TRUE)), /issuerAltName/],
  ['an empty critical subjectAltName', having(extension('11', seq(), TRUE)), /subjectAltName/],
  ['an empty extKeyUsage', having(extension('25', seq())), /extKeyUsage/],
  ['bytes after keyUsage', usage('0302078000'), /keyUsage/],
  ...[
    ['0f', /keyUsage/],
    ['11', /subjectAltName/],
    ['13', /basicConstraints/],
    ['1e', /nameConstraints/],
    ['1f', /cRLDistributionPoints/],
    ['20', /certificatePolicies/],
    ['24', /policyConstraints/],
    ['25', /extKeyUsage/],
  ].map(([arc, cause]) => [`a broken ${cause.source}`, having(extension(arc, '0500')), cause]),
];

const requested = (...list) => seq('06092a864886f70d01090e', tlv(0x31, ...list));

export function request({ frame = tlv, wrap, version = '020100', attributes = [] } = {}) {
  return signed(frame(0x30, version, name('device'), ec.spki, tlv(0xa0, ...attributes)), { key: ec.key, wrap });
}

export const ODD_REQUESTS = [
  ['version 2 for 0', { version: '020102' }],
  ['a long length', { frame: long }],
  ['a long length around the signature', { wrap: long }],
  ['TRUE as 01', { attributes: [requested(seq(extension('0f', '03020787', '010101')))] }],
  ['an extensionRequest without a value', { attributes: [requested()] }],
  ['a challengePassword without a value', { attributes: [seq('06092a864886f70d010907', '3100')] }],
  ['an empty subjectAltName', { attributes: [requested(seq(extension('11', seq())))] }],
];

const point = tlv(0xa1, tlv(3, '0004', ec.x, ec.y));
const sec1 = (frame = tlv) => frame(0x30, '020101', frame === open ? tlv(4, ec.d) : frame(4, ec.d), point);
const rsaNumbers = (prefix) => ['n', 'e', 'd', 'p', 'q', 'dp', 'dq', 'qi'].map((id) => tlv(2, prefix, rsa[id]));
const CURVE = tlv(0xa0, '06082a8648ce3d030107');

/** Each is a name, the PEM label, the bytes, and the key that they are. */
export const ODD_KEYS = [
  ['PKCS#8 with indefinite lengths', 'PRIVATE KEY', open(0x30, '020100', P256, tlv(4, sec1(open))), ec],
  [
    'PKCS#8 in pieces',
    'PRIVATE KEY',
    open(0x30, '020100', P256, open(0x24, tlv(4, sec1().subarray(0, 9)), tlv(4, sec1().subarray(9)))),
    ec,
  ],
  [
    'PKCS#8 with long lengths',
    'PRIVATE KEY',
    long(0x30, '020100', long(0x30, P256.subarray(2)), long(4, sec1(long))),
    ec,
  ],
  ['Ed25519 with long lengths', 'PRIVATE KEY', long(0x30, '020100', seq('06032b6570'), long(4, long(4, ed.d))), ed],
  ['SEC 1 of version 0', 'EC PRIVATE KEY', seq('020100', tlv(4, ec.d), CURVE, point), ec],
  ['SEC 1 with a sign byte', 'EC PRIVATE KEY', seq('020101', tlv(4, '00', ec.d), CURVE), ec],
  ['PKCS#1 without sign bytes', 'RSA PRIVATE KEY', seq('020100', ...rsaNumbers('')), rsa],
  ['PKCS#1 with padded numbers', 'RSA PRIVATE KEY', seq('020100', ...rsaNumbers('0000')), rsa],
  ['PKCS#8 without NULL', 'PRIVATE KEY', seq('020100', seq(RSA_OID), tlv(4, seq('020100', ...rsaNumbers('00')))), rsa],
  ['SPKI without a sign byte', 'PUBLIC KEY', rsaSpki(RSA, tlv(2, rsa.n)), rsa],
  ['SPKI with indefinite lengths', 'PUBLIC KEY', open(0x30, P256, tlv(3, '0004', ec.x, ec.y)), ec],
  ['SPKI with an unused bit', 'PUBLIC KEY', seq(P256, tlv(3, '0104', ec.x, ec.y)), ec],
  ['RSAPublicKey without a sign byte', 'RSA PUBLIC KEY', seq(tlv(2, rsa.n), tlv(2, rsa.e)), rsa],
];

export const pem = (label, bytes) =>
  `-----BEGIN ${label}-----\n${Buffer.from(bytes)
    .toString('base64')
    .replace(/.{1,64}/g, '$&\n')}-----END ${label}-----\n`;
