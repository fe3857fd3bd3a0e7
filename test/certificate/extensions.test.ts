import { describe, expect, test } from 'vitest';
import { diagnose } from '../../src/cbor/index.js';
import { extensionsFromCbor, extensionsToCbor } from '../../src/certificate/extensions/list-c509.js';
import { createExtension, EXTENSION_TABLE, parseName } from '../../src/certificate/index.js';
import { hex, hexOf } from '../helpers/bytes.js';

const contextOf = (revision) => ({ revision, native: false, notBefore: 1000 });
const uri = (value) => ({ type: 'uniformResourceIdentifier', value });
const dns = (value) => ({ type: 'dNSName', value });
const directory = (text) => ({ type: 'directoryName', value: parseName(text) });
const bits = (text, unusedBits = 0) => ({ bytes: hex(text), unusedBits });
const sct = {
  logId: new Uint8Array(32),
  timestamp: 999_000,
  extensions: hex(''),
  algorithm: 0x0401,
  signature: hex('aa'),
};

/** The C509 form in diagnostic notation, once it is seen to lead back to the same DER and value. */
function compact(inits, revision = 'draft-17') {
  const extensions = inits.map(createExtension);
  const item = extensionsToCbor(extensions, contextOf(revision));
  const view = ({ oid, critical, der, value }) => ({ oid, critical, der: hexOf(der), value });
  expect(extensionsFromCbor(item, contextOf(revision)).map(view)).toEqual(extensions.map(view));
  return diagnose(item);
}

test('the example of 3.3.1', () => {
  expect(
    compact([
      { name: 'basicConstraints', value: { ca: true } },
      {
        name: 'keyUsage',
        critical: false,
        value: ['digitalSignature', 'nonRepudiation', 'keyEncipherment', 'keyAgreement'],
      },
      { name: 'extKeyUsage', value: ['1.3.6.1.5.5.7.3.3', '1.3.6.1.5.5.7.3.9'] },
      { name: 'subjectAltName', value: [dns('example.com')] },
    ]),
  ).toBe('[-4, -1, 2, 23, 8, [3, 9], 3, "example.com"]');
});

const COMPACT = [
  ['subjectKeyIdentifier', hex('01'), "[1, h'01']"],
  ['keyUsage', ['decipherOnly'], '-256'],
  ['keyUsage', [], '[-2, 0]'],
  ['basicConstraints', { ca: false }, '[-4, -2]'],
  ['basicConstraints', { ca: true, pathLength: 0 }, '[-4, 0]'],
  [
    'subjectAltName',
    [
      { type: 'macAddress', value: hex('010203040506') },
      { type: 'smtpUtf8Mailbox', value: 'é@x' },
      { type: 'hardwareModuleName', value: { hwType: '1.2.3', hwSerialNum: hex('07') } },
      { type: 'otherName', value: { typeId: '1.2.4', der: hex('0500') } },
      { type: 'rfc822Name', value: 'a@x' },
      dns('x'),
      directory('CN=n,C=SE'),
      uri('u:x'),
      { type: 'iPAddress', value: hex('7f000001') },
      { type: 'registeredID', value: '1.2.5' },
    ],
    `[3, [-3, h'010203040506', -2, "é@x", -1, [h'2a03', h'07'], 0, [h'2a04', h'0500'], 1, "a@x", 2, "x", 4, [-4, "SE", 1, "n"], 6, "u:x", 7, h'7f000001', 8, h'2a05']]`,
  ],
  ['issuerAltName', [dns('x')], '[25, "x"]'],
  ['cRLDistributionPoints', [{ fullName: [uri('u:1')] }], '[5, "u:1"]'],
  [
    'freshestCRL',
    [
      { fullName: [uri('u:1'), uri('u:2')], reasons: ['keyCompromise'], cRLIssuer: [directory('CN=i')] },
      { fullName: [uri('u:3')] },
    ],
    '[29, [[["u:1", "u:2"], 2, "i"], ["u:3", null, null]]]',
  ],
  [
    'certificatePolicies',
    [
      { policy: '2.23.140.1.2.1' },
      {
        policy: '1.2.3',
        qualifiers: [
          { id: '1.3.6.1.5.5.7.2.1', value: 'u:c' },
          { id: '1.3.6.1.5.5.7.2.2', value: 'é' },
        ],
      },
    ],
    `[6, [1, [], h'2a03', [1, "u:c", 2, "é"]]]`,
  ],
  ['authorityKeyIdentifier', { keyIdentifier: hex('01') }, "[7, h'01']"],
  [
    'authorityKeyIdentifier',
    { keyIdentifier: hex('01'), issuer: [directory('CN=i')], serialNumber: 0n },
    `[7, [h'01', [4, "i"], h'']]`,
  ],
  ['extKeyUsage', ['1.2.3'], "[8, h'2a03']"],
  ['authorityInfoAccess', [{ method: '1.3.6.1.5.5.7.48.1', location: uri('u:o') }], '[9, [1, "u:o"]]'],
  ['subjectInfoAccess', [{ method: '1.2.3', location: uri('u:o') }], `[31, [h'2a03', "u:o"]]`],
  ['signedCertificateTimestamps', [sct], `[10, [h'${'00'.repeat(32)}', -1000, 23, h'aa']]`],
  ['subjectDirectoryAttributes', [parseName('C=SE+C=DE')[0]], '[24, [-4, ["DE", "SE"]]]'],
  [
    'subjectDirectoryAttributes',
    [
      [
        { type: '2.5.4.3', stringType: 'utf8String', value: 'x' },
        { type: '2.5.4.3', stringType: 'printableString', value: 'x' },
      ],
    ],
    "[24, [h'550403', [h'0c0178', h'130178']]]",
  ],
  [
    'nameConstraints',
    { permitted: [{ base: { type: 'iPAddress', value: hex('c0000200 fffffe00') } }] },
    "[-26, [[7, h'c000020017'], null]]",
  ],
  ['policyMappings', [{ issuerDomainPolicy: '2.23.140.1.1', subjectDomainPolicy: '1.2.3' }], "[-27, [4, h'2a03']]"],
  ['policyConstraints', { inhibitPolicyMapping: 0 }, '[-28, [null, 0]]'],
  ['inhibitAnyPolicy', 3, '[-30, 3]'],
  ['ipAddrBlocks', [{ afi: 1, addresses: 'inherit' }], '[-32, [1, null, null]]'],
  ['ipAddrBlocksV2', [{ afi: 2, safi: 1, addresses: 'inherit' }], '[-34, [2, 1, null]]'],
  ['autonomousSysIds', { asnum: [10, { min: 15, max: 18 }, 30] }, '[-33, [10, [5, 3], 12]]'],
  ['autonomousSysIdsV2', { asnum: 'inherit' }, '[-35, null]'],
  ['ocspNoCheck', null, '[36, null]'],
  ['precertificatePoison', null, '[-37, null]'],
  ['tlsFeatures', [5, 17], '[38, [5, 17]]'],
];

test.each(COMPACT)('%s has its compact form', (name, value, expected) =>
  expect(compact([{ name, value }])).toBe(expected),
);

test('no extension is left out above', () => {
  expect(new Set(COMPACT.map(([name]) => name))).toEqual(new Set(Object.keys(EXTENSION_TABLE)));
});

describe('what the compact form cannot reproduce takes the OID form', () => {
  test.each([
    ['a trailing zero in keyUsage', { oid: '2.5.29.15', der: hex('0303008000') }],
    ['cA FALSE written out', { oid: '2.5.29.19', der: hex('3003010100') }],
    ['a malformed value', { oid: '2.5.29.17', der: hex('ff') }],
    ['an unknown extension', { oid: '1.2.3', der: hex('0500') }],
    ['a path length without cA', { name: 'basicConstraints', value: { ca: false, pathLength: 1 } }],
    ['an x400Address', { name: 'subjectAltName', value: [{ type: 'x400Address', value: hex('3000') }] }],
    ['a multi-valued directoryName', { name: 'subjectAltName', value: [directory('CN=a+O=b')] }],
    [
      'an issuer without a serial number',
      { name: 'authorityKeyIdentifier', value: { keyIdentifier: hex('01'), issuer: [dns('x')] } },
    ],
    [
      'a relative distribution point',
      { name: 'cRLDistributionPoints', value: [{ nameRelativeToCRLIssuer: parseName('CN=a')[0] }] },
    ],
    [
      'a cRLIssuer that is no directoryName',
      { name: 'freshestCRL', value: [{ fullName: [uri('u:1')], cRLIssuer: [dns('x')] }] },
    ],
    ['a location that is no URI', { name: 'authorityInfoAccess', value: [{ method: '1.2.3', location: dns('x') }] }],
    [
      'a notice in another string type',
      {
        name: 'certificatePolicies',
        value: [{ policy: '1.2.3', qualifiers: [{ id: '1.3.6.1.5.5.7.2.2', value: hex('30031a0178') }] }],
      },
    ],
    [
      'a mask with a hole',
      {
        name: 'nameConstraints',
        value: { excluded: [{ base: { type: 'iPAddress', value: hex('0a000000 ff00ff00') } }] },
      },
    ],
    ['a subtree with a maximum', { name: 'nameConstraints', value: { excluded: [{ base: dns('x'), maximum: 1 }] } }],
    ['routing domain identifiers', { name: 'autonomousSysIds', value: { asnum: [1], rdi: [2] } }],
    ['AS numbers out of order', { name: 'autonomousSysIds', value: { asnum: [2, 1] } }],
    ['an SCT with extensions', { name: 'signedCertificateTimestamps', value: [{ ...sct, extensions: hex('00') }] }],
  ])('%s', (_, init) => {
    expect(compact([{ ...init, critical: false }])).toMatch(/^\[h'\w+', h'\w+'\]$/);
    expect(compact([{ ...init, critical: true }])).toMatch(/^\[h'\w+', \[h'\w+'\]\]$/);
  });
});

describe('revisions', () => {
  test.each([
    [{ name: 'precertificatePoison', value: null }, '[-37, null]', "[h'2b06010401d679020403', [h'0500']]"],
    [
      { name: 'extKeyUsage', value: ['1.3.6.1.4.1.11129.2.4.4', '1.3.6.1.4.1.45605.1'] },
      "[8, [19, h'2b0601040182e42501']]",
      "[8, [h'2b06010401d679020404', 20]]",
    ],
    [{ name: 'certificatePolicies', value: [{ policy: '2.23.146.1.2.1.2' }] }, '[6, [12, []]]', '[6, [27, []]]'],
    [
      {
        name: 'ipAddrBlocks',
        value: [{ afi: 1, addresses: [{ prefix: bits('c00002') }, { min: bits('c00004'), max: bits('c00006') }] }],
      },
      "[h'2b06010505070107', [h'301c301a040200013014030400c00002300c030400c00004030400c00006']]",
      `[-32, [1, null, [${0x01c00002}, [2, 2]]]]`,
    ],
  ])('$name', (init, draft17, draft21) => {
    expect([compact([init], 'draft-17'), compact([init], 'draft-21')]).toEqual([draft17, draft21]);
  });

  test('a long address turns its whole family into byte strings', () => {
    const addresses = [{ prefix: bits('20') }, { prefix: bits('20010db800000080', 7) }];
    expect(compact([{ name: 'ipAddrBlocks', value: [{ afi: 2, addresses }] }], 'draft-21')).toBe(
      "[-32, [2, null, [h'0020', h'0720010db800000080']]]",
    );
  });

  test("draft-17's addresses are read as its CDDL says", () => {
    const [extension] = extensionsFromCbor(
      [
        32,
        [
          1,
          null,
          [
            [4, hex('0a40')],
            [hex('81400000'), hex('8fffffff')],
          ],
        ],
      ],
      contextOf('draft-17'),
    );
    expect(extension.value[0].addresses).toEqual([
      { prefix: bits('0a40', 4) },
      { min: bits('8140', 6), max: bits('80', 4) },
    ]);
  });
});

test.each([
  { name: 'keyUsages', value: [] },
  { name: 'keyUsage', value: ['sign'] },
  { name: 'extKeyUsage', value: ['serverAuth'] },
  { name: 'subjectAltName', value: [{ type: 'dns', value: 'x' }] },
  { oid: 'x', der: hex('00') },
  { oid: '1.2.3', der: '00' },
])('%o is a mistake', (init) => expect(() => createExtension(init)).toThrow(TypeError));

test.each([
  ['subjectAltName', [{ type: 'iPAddress', value: '192.0.2.1' }], /subjectAltName.0.value must be a Uint8Array/],
  ['subjectKeyIdentifier', 'abcd', /must be a Uint8Array/],
  ['basicConstraints', { ca: 'false' }, /basicConstraints.ca must be a boolean/],
  ['basicConstraints', { ca: true, pathLen: 0 }, /pathLen is not a member/],
  ['basicConstraints', { ca: true, pathLength: 1.5 }, /1.5 must be an integer/],
  ['nameConstraints', { permittedSubtrees: [{ base: dns('example.com') }] }, /permittedSubtrees is not a member/],
  ['ipAddrBlocks', [{ afi: 65537, addresses: 'inherit' }], /afi must be/],
  ['keyUsage', ['digitalSignature'], /critical must be a boolean/, 'false'],
])("a caller's mistake in %s is never written (%#)", (name, value, cause, critical) => {
  expect(() => createExtension({ name, value, critical })).toThrow(
    expect.objectContaining({ name: 'TypeError', message: expect.stringMatching(cause) }),
  );
});

test.each([
  ['a prefix', [1, hex('0102')]],
  ['an IPv4 range', [hex('01000000'), hex('02000000')]],
])('%s of draft-17 does not become other addresses when an array head is added', (_, block) => {
  const item = [-32, [1, null, [block]]];
  expect(extensionsFromCbor(item, contextOf('draft-17'))[0].value[0].addresses).toHaveLength(1);
  expect(() => extensionsFromCbor(item, contextOf('draft-21'))).toThrow(/not an integer/);
});
