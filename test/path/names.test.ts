import { describe, expect, test } from 'vitest';
import { COMMON_NAME, parseName, toC509 } from '../../src/certificate/index.js';
import { parseIpAddress } from '../../src/path/names/addresses.js';
import { nameKey } from '../../src/path/names/distinguished.js';
import { hex, hexOf } from '../helpers/bytes.js';
import { directory, dns, email, makeCa, makeCertificate, makeChain, uri } from '../helpers/hierarchy.js';
import { judge, validate, verdictOf } from './support.js';

const commonName = (value, stringType = 'utf8String') => [[{ type: COMMON_NAME, value, stringType }]];
const ip = (text) => ({ type: 'iPAddress', value: hex(text) });
const mac = (text) => ({ type: 'macAddress', value: hex(text) });
const hardware = (serial) => ({ hwType: '2.999.1', hwSerialNum: hex(serial) });

describe('distinguished names (RFC 5280 7.1)', () => {
  test.each([
    ['Example CA', '  eXAMPLE   ca ', true],
    ['Example CA', 'ExampleCA', false],
    ['Example CA', 'Example\t\u00a0CA', true],
    ['Example CA', 'Ex\u00adam\u200bple CA', true],
    ['Straße', 'STRASSE', true],
    ['ΟΔΟΣ', 'οδοσ', true],
    ['Caf\u00e9', 'CAFE\u0301', true],
    ['Cafe', 'Caf\u00e9', false],
    ['\u2121', 'tel', true],
    ['\uff21', 'a', true],
    ['A'.repeat(1024), 'a'.repeat(1024), true],
    ['A'.repeat(1025), 'a'.repeat(1025), false],
    ['A'.repeat(1025), 'A'.repeat(1025), true],
    ['\u0131', 'i', false],
    ['\u0410', 'A', false],
    ['a \u0301', 'a  \u0301', false],
    ['a\ue000', 'a\ue000', true],
    ['a\ue000', 'A\ue000', false],
    [`a${'\u0301'.repeat(30)}`, `A${'\u0301'.repeat(30)}`, true],
    [`a${'\u0301'.repeat(31)}`, `A${'\u0301'.repeat(31)}`, false],
  ])('%j and %j match: %s', (a, b, match) => {
    expect(nameKey(commonName(a)) === nameKey(commonName(b))).toBe(match);
  });

  test('types, order and grouping count, but not the order within an RDN', () => {
    const texts = [
      'CN=a,O=b',
      'O=b,CN=a',
      'CN=a+O=b',
      'CN=b,O=a',
      'CN=a,OU=b',
      'O=b\\;2.5.4.3=1:a',
      'O=b',
      'CN=#040161,O=b',
    ];
    expect(new Set(texts.map((text) => nameKey(parseName(text)))).size).toBe(texts.length);
    const [rdn] = parseName('CN=a+O=b');
    expect(nameKey([rdn.toReversed()])).toBe(nameKey([rdn]));
  });

  test.each(['printableString', 'utf8String', 'teletexString', 'bmpString', 'universalString'])(
    'a native device chains to an X.509 CA whose name is a %s',
    async (stringType) => {
      const root = await makeCa(commonName('Example CA', stringType), undefined, { format: 'x509' });
      const leaf = await makeCertificate('CN=sensor', root, { issuerName: 'CN=example  ca' });
      expect([leaf.certificate.type, root.certificate.subjectName[0][0].stringType]).toEqual([2, stringType]);
      expect(await verdictOf(validate({ leaf, anchors: [root.certificate] }))).toBe('valid');
    },
  );

  test('a re-encoded PrintableString issuer name chains to a native CA', async () => {
    const root = await makeCa('CN=Example CA');
    const { certificate } = await makeCertificate('CN=x', root, {
      format: 'x509',
      issuerName: commonName('EXAMPLE CA', 'printableString'),
    });
    expect(await verdictOf(validate({ leaf: { certificate: toC509(certificate) }, anchors: [root.certificate] }))).toBe(
      'valid',
    );
  });

  test('an empty name chains to nothing', async () => {
    const root = await makeCa([], undefined, { format: 'x509' });
    const leaf = await makeCertificate('CN=x', root, { format: 'x509' });
    expect(await verdictOf(validate({ leaf, anchors: [root.certificate] }))).toBe('issuer-unknown at 0');
  });
});

describe('name constraints on natively signed certificates', () => {
  const under = (nameConstraints, name, form = {}) =>
    judge({ ...form, cas: [{ nameConstraints }], leaf: { subjectAltName: [name] } });
  const mailbox = (value) => ({ type: 'smtpUtf8Mailbox', value });
  const FAILS = 'name-constraint at 0';

  test.each([
    [dns('a.example'), dns('a.example'), true],
    [dns('A.example'), dns('x.y.a.EXAMPLE'), true],
    [dns('a.example'), dns('xa.example'), false],
    [dns('a.example'), dns('*.a.example'), true],
    [dns('.a.example'), dns('a.example'), false],
    [dns('.a.example'), dns('x.a.example'), true],
    [dns(''), dns('b.example'), true],
    [email('a.example'), email('ann@A.example'), true],
    [email('a.example'), email('ann@x.a.example'), false],
    [email('.a.example'), email('ann@x.a.example'), true],
    [email('ann@a.example'), email('ann@A.example'), true],
    [email('ann@a.example'), email('Ann@a.example'), false],
    [email('a.example'), email('"ann@a.example"@b.example'), false],
    [email('a.example'), mailbox('åsa@a.example'), true],
    [email('a.example'), mailbox('åsa@b.example'), false],
    [uri('a.example'), uri('coap://user@A.example:5683/x'), true],
    [uri('a.example'), uri('coap://x.a.example/'), false],
    [uri('.a.example'), uri('coap://x.a.example/'), true],
    [uri('a.example'), uri('coap://a.example@b.example/a.example'), false],
    [ip('0a000000 ff800000'), ip('0a7f0001'), true],
    [ip('0a000000 ff800000'), ip('0a800001'), false],
    [ip('00000000 00000000'), ip('00'.repeat(16)), false],
    [ip(`20010db8${'00'.repeat(12)}ffffffff${'00'.repeat(12)}`), ip(`20010db8${'11'.repeat(12)}`), true],
    [mac('00005e000000 ffffff000000'), mac('00005e005034'), true],
    [mac('00005e000000 ffffff000000'), mac('00005f005034'), false],
    [mac('00005e000000 ffffff000000'), mac('00005e0050340000'), false],
  ])('%j holds %j: %s', async (base, name, within) => {
    expect(await under({ permitted: [{ base }] }, name)).toBe(within ? 'valid' : FAILS);
    expect(await under({ excluded: [{ base }] }, name)).toBe(within ? FAILS : 'valid');
  });

  test.each([
    [{ base: dns('a.example') }, dns('a.example.')],
    [{ base: dns('a.example') }, dns('b.example\0.a.example')],
    [{ base: dns('a.example.') }, dns('a.example')],
    [{ base: dns('x.a.example') }, dns('*.a.example')],
    [{ base: dns('a.example'), minimum: 1 }, dns('b.a.example')],
    [{ base: dns('a.example'), maximum: 1 }, dns('b.example')],
    [{ base: email('a.example') }, email('ann@b.example@a.example')],
    [{ base: email('a.example') }, mailbox('åsa@å.example')],
    [{ base: email('a.example') }, { type: 'otherName', value: { typeId: '1.3.6.1.5.5.7.8.9', der: hex('0500') } }],
    [{ base: directory('O=A') }, directory('CN=\ue000,O=A')],
    [{ base: directory('O=A B') }, directory(`O=A${' '.repeat(1024)}B`)],
    [{ base: uri('a.example') }, uri('urn:example:a')],
    [{ base: uri('a.example') }, uri('coap://192.0.2.1/')],
    [{ base: uri('a.example') }, uri('coap://[::1]/')],
    [{ base: uri('a.example') }, uri('coap://%61.example/')],
    [{ base: uri('a.example') }, uri('https://b.example\\@a.example/')],
    [{ base: ip('0a000000 ff00ff00') }, ip('0a000001')],
    [{ base: ip('0a000000 ff000000') }, ip('0a0000')],
    [{ base: { type: 'registeredID', value: '2.999' } }, { type: 'registeredID', value: '2.998' }],
    [
      { base: { type: 'hardwareModuleName', value: hardware('01') } },
      { type: 'hardwareModuleName', value: hardware('01') },
    ],
  ])('%j against %j cannot be decided, and fails both ways', async (subtree, name) => {
    expect(await under({ permitted: [subtree] }, name, { format: 'x509' })).toBe(FAILS);
    expect(await under({ excluded: [subtree] }, name, { format: 'x509' })).toBe(FAILS);
  });

  test('a constraint binds only names of its own form', async () => {
    const other = (typeId) => ({ type: 'otherName', value: { typeId, der: hex('0500') } });
    const permitted = [{ base: other('2.999.1') }, { base: email('b.example') }];
    expect(await under({ permitted }, dns('a.example'))).toBe('valid');
    expect(await under({ permitted }, other('2.999.2'))).toBe('valid');
    expect(await under({ permitted }, other('2.999.1'))).toBe(FAILS);
  });

  test('the subject and its emailAddress are bound, and a self-issued CA is not', async () => {
    const nameConstraints = { permitted: [{ base: directory('ou=PLANT,o=example') }, { base: email('a.example') }] };
    const cas = [{ nameConstraints }, { subject: 'CN=CA 1,O=Example' }];
    const verdict = (subject) => judge({ cas, leaf: { subject, subjectAltName: [dns('a.example')] } });
    expect(await verdict('CN=x,OU=Plant,O=Example')).toBe('valid');
    expect(await verdict('CN=x,OU=Plant 2,O=Example')).toBe(FAILS);
    expect(await verdict('CN=CA 1,O=Example')).toBe(FAILS);
    expect(await verdict('emailAddress=ann@b.example,OU=Plant,O=Example')).toBe(FAILS);
    expect(await judge({ cas: [{ nameConstraints }, {}] })).toBe('name-constraint at 1');
  });

  test('a lower CA can narrow what is permitted, and never widen it', async () => {
    const permits = (...names) => ({ nameConstraints: { permitted: names.map((base) => ({ base })) } });
    const verdict = (cas, name) => judge({ cas, leaf: { subjectAltName: [name] } });
    const cas = [permits(dns('a.example')), permits(dns('x.a.example'), dns('b.example'))];
    expect(await verdict(cas, dns('x.a.example'))).toBe('valid');
    expect(await verdict(cas, dns('y.a.example'))).toBe(FAILS);
    expect(await verdict(cas, dns('b.example'))).toBe(FAILS);
    // RFC 10031 3.4.2.2 drops a subtree that is wider than its parent's, even for addresses in both.
    const [wide, narrow] = [permits(mac('000000000000 030000000000')), permits(mac('00005e000000 ffffff000000'))];
    expect(await verdict([wide, narrow], mac('00005e005034'))).toBe('valid');
    expect(await verdict([narrow, wide], mac('00005e005034'))).toBe(FAILS);
  });

  test('comparisons are counted against their limit', async () => {
    const hosts = (label) => Array.from({ length: 600 }, (_, n) => dns(`${label}${n}.example`));
    const nameConstraints = { excluded: hosts('a').map((base) => ({ base })) };
    const chain = await makeChain({ cas: [{ nameConstraints }], leaf: { subjectAltName: hosts('b') } });
    expect(await verdictOf(validate(chain))).toBe('limit-exceeded');
    expect(await verdictOf(validate(chain, { limits: { nameComparisons: 400_000 } }))).toBe('valid');
  });
});

describe('the name option', async () => {
  const subjectAltName = [
    dns('Sensor.a.example'),
    dns('*.b.example'),
    dns('*.example'),
    uri('COAP://Sensor.example:5683/%7Ea/./b'),
    email('Ann@a.example'),
    ip('c0000207'),
    ip(`20010db8${'00'.repeat(11)}07`),
    mac('0011223344556677'),
    { type: 'hardwareModuleName', value: hardware('0102') },
    directory('CN=alias'),
  ];
  const chain = await makeChain({
    leaf: { subject: 'CN=01-23-45-FF-FE-67-89-AB,CN=c.example,O=Example', subjectAltName },
  });

  test.each([
    [{ dns: 'sensor.A.example' }, true],
    [{ dns: 'a.example' }, false],
    [{ dns: 'x.b.example' }, true],
    [{ dns: 'y.x.b.example' }, false],
    [{ dns: 'b.example' }, false],
    [{ dns: 'c.example' }, false],
    [{ uri: 'coap://sensor.example/~a/b' }, true],
    [{ uri: 'coap://sensor.example/~A/b' }, false],
    [{ uri: 'coap://sensor.example/' }, false],
    [{ email: 'Ann@A.example' }, true],
    [{ email: 'ann@a.example' }, false],
    [{ ip: '192.0.2.7' }, true],
    [{ ip: '2001:DB8::7' }, true],
    [{ ip: '::ffff:192.0.2.7' }, false],
    [{ eui64: '01:23:45:ff:fe:67:89:ab' }, true],
    [{ eui64: '012345FFFE6789AB' }, true],
    [{ eui64: '0011223344556677' }, true],
    [{ eui64: '00-11-22-33-44-55-66-77' }, true],
    [{ eui64: '00-11-22-33-44-55-66-78' }, false],
    [{ hardwareModule: hardware('0102') }, true],
    [{ hardwareModule: hardware('01') }, false],
    [{ hardwareModule: { ...hardware('0102'), hwType: '2.999.2' } }, false],
    [{ subject: 'cn=01-23-45-ff-fe-67-89-ab, CN=c.example, O=EXAMPLE' }, true],
    [{ subject: 'O=Example' }, false],
    [{ subject: 'CN=alias' }, false],
    [{ dns: 'x.b.example', ip: '192.0.2.8' }, false],
    [[{ ip: '192.0.2.8' }, { dns: 'x.b.example', ip: '192.0.2.7' }], true],
    [[], false],
  ])('%j: %s', async (name, matches) => {
    expect(await verdictOf(validate(chain, { name }))).toBe(matches ? 'valid' : 'name-mismatch at 0');
  });

  test('an EUI-64 in the common name cannot escape constraints on MAC addresses', async () => {
    const nameConstraints = { permitted: [{ base: mac('0011220000000000 ffffff0000000000') }] };
    const verdict = (eui64) =>
      judge({ cas: [{ nameConstraints }], leaf: { subject: `CN=${eui64}` } }, { name: { eui64 } });
    expect(await verdict('00-11-22-33-44-55-66-77')).toBe('valid');
    expect(await verdict('00-11-23-33-44-55-66-77')).toBe('name-constraint at 0');
  });

  test('IP addresses are read strictly', () => {
    expect(['::', '1::', '::1.2.3.4', '1:2:3:4:5:6:7:8'].map((text) => hexOf(parseIpAddress(text)))).toEqual([
      '0'.repeat(32),
      '0001'.padEnd(32, '0'),
      '01020304'.padStart(32, '0'),
      '00010002000300040005000600070008',
    ]);
    const bad = [
      '',
      '1.2.3',
      '1.2.3.4.',
      '01.2.3.4',
      '1.2.3.256',
      '1::2::3',
      ':::',
      '1:2:3:4:5:6:7',
      '1:2:3:4::5:6:7:8',
      '::1%eth0',
    ];
    expect(bad.filter(parseIpAddress)).toEqual([]);
  });
});
