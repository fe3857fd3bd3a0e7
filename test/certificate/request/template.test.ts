import { describe, expect, test } from 'vitest';
import { encodeCbor } from '../../../src/cbor/index.js';
import {
  checkRequest,
  createRequest,
  createRequestTemplate,
  generateKey,
  parseRequest,
  parseRequestTemplate,
} from '../../../src/entries/index.js';
import { hex, hexOf } from '../../helpers/bytes.js';
import { failure } from '../../helpers/errors.js';
import { createPki } from '../../helpers/pki.js';
import { altNames, dns, FORMS } from './support.js';

const key = await generateKey('ES256');
const ip = (value) => ({ type: 'iPAddress', value: hex(value) });
const signing = { name: 'keyUsage', value: ['digitalSignature'] };
const template = createRequestTemplate({
  signatureAlgorithms: ['EdDSA', 'ES384'],
  keyAlgorithms: ['P-256', 'Ed25519'],
  subject: [{ type: 'C', value: 'SE' }, { type: 'OU', value: 'lab', minOccurs: 0 }, { type: 'CN' }],
  extensions: [signing, altNames(dns('fleet.example'), ip('')), { name: 'extKeyUsage', optional: true }],
});
const withItem = (n, value) => encodeCbor([0, ...Array(6).fill(undefined)].with(n, value));

test('a template is written as 4.4 says, and read back', () => {
  const subject = '8c 04 01 01 625345  09 00 01 636c6162  01 01 01 f7';
  const extensions = `89 02 f4 01  03 f4 84 02 6d${hexOf(Buffer.from('fleet.example'))} 07 40  08 f5 f7`;
  expect(template.bytes).toEqual(hex(`87 00 f7 830c0d01 ${subject} 82010c f7 ${extensions}`));
  const read = parseRequestTemplate(hexOf(template.bytes));
  expect(read.subject[1]).toMatchObject({ type: '2.5.4.11', minOccurs: 0, maxOccurs: 1, attribute: { value: 'lab' } });
  expect(read.extensions[2]).toEqual({ oid: '2.5.29.37', name: 'extKeyUsage', optional: true, extension: undefined });
  expect(() => read.subject.pop()).toThrow(TypeError);
});

describe('filling in', () => {
  test.each(FORMS)('%o gets the fixed values, and an algorithm from the list', async (form) => {
    const made = await createRequest({
      template,
      key,
      subject: 'CN=x',
      extensions: [altNames(ip('c0000207'))],
      ...form,
    });
    const request = parseRequest(made.bytes);
    expect([request.subject, request.signatureAlgorithm.oid]).toEqual(['CN=x,C=SE', '1.2.840.10045.4.3.3']);
    expect(request.subjectName[0][0].stringType).toBe(form.type === 2 ? 'utf8String' : 'printableString');
    expect(request.extensions.map(({ critical, value }) => [critical, value])).toEqual([
      [true, ['digitalSignature']],
      [false, [dns('fleet.example'), ip('c0000207')]],
    ]);
    expect(() => checkRequest(request, template)).not.toThrow();
  });

  test('does not repeat what was given', async () => {
    const extensions = [altNames(ip('c0000207'), dns('fleet.example')), signing];
    const request = await createRequest({ template, key, subject: 'C=SE,CN=x,OU=lab', extensions });
    expect([request.subject, request.extension('subjectAltName').length]).toEqual(['CN=x,OU=lab,C=SE', 2]);
  });

  test('follows the type, the subject and the proof that a template asks for', async () => {
    const { certificate: recipient } = (await createPki({ device: { usage: 'key-agreement' } })).device;
    const signatureAlgorithms = [{ oid: '1.3.6.1.5.5.7.6.28' }];
    const fixed = createRequestTemplate({ types: [3], signatureAlgorithms, subject: [{ type: 'CN', value: 'x' }] });
    const request = await createRequest({ template: fixed, key, agreement: { recipient } });
    expect(request).toMatchObject({ type: 3, subject: 'CN=x', signatureAlgorithm: signatureAlgorithms[0] });
  });

  test('says what is still blank', async () => {
    await expect(createRequest({ template, key })).rejects.toThrow(failure('template-mismatch', /1 commonName/));
    await expect(createRequest({ template, key, subject: 'CN=x' })).rejects.toThrow(
      failure('template-mismatch', /lacks "iPAddress"/),
    );
  });

  test('takes undefined for a blank name too', async () => {
    const blank = parseRequestTemplate(withItem(6, [3, false, [2, undefined]]));
    const request = await createRequest({ template: blank, key, subject: 'CN=x', extensions: [altNames(dns('a'))] });
    expect(request.extension('subjectAltName')).toEqual([dns('a')]);
  });

  test('refuses a subject beyond the limit before building it', async () => {
    const huge = parseRequestTemplate(withItem(3, [1, 2 ** 50, 2 ** 50, 'x']));
    await expect(createRequest({ template: huge, key })).rejects.toThrow(failure('limit-exceeded'));
  });
});

describe('checkRequest', async () => {
  const names = altNames(dns('fleet.example'), ip('c0000207'));
  const good = { key, algorithm: 'ES384', subject: 'CN=x,C=SE', extensions: [signing, names] };

  test.each([
    [{ algorithm: 'ES256' }, /ECDSA with SHA-256/],
    [{ key: await generateKey('ES384') }, /P-384/],
    [{ subject: 'CN=x,C=NO' }, /needs "C=SE"/],
    [{ subject: 'CN=x,CN=y,C=SE' }, /at most 1 commonName/],
    [{ subject: 'CN=x,OU=sales,C=SE' }, /has "OU=sales"/],
    [{ subject: 'CN=x,OU=lab,OU=lab,C=SE' }, /"OU=lab" too often/],
    [{ subject: 'CN=x,O=Other,C=SE' }, /has "O=Other"/],
    [{ subject: 'CN=x+C=SE', format: 'pkcs10' }, /multi-valued/],
    [{ extensions: [names] }, /keyUsage is missing/],
    [{ extensions: [{ name: 'keyUsage', value: ['keyAgreement'] }, names] }, /keyUsage has another value/],
    [
      { extensions: [signing, names, { name: 'basicConstraints', value: { ca: true } }] },
      /basicConstraints is not allowed/,
    ],
    [{ extensions: [signing, altNames(ip('c0000207'))] }, /lacks "dNSName fleet.example"/],
    [{ extensions: [signing, altNames(...names.value, dns('other.example'))] }, /unwanted dNSName/],
    [{ extensions: [signing, altNames(dns('fleet.example'), ip(''))] }, /empty iPAddress/],
  ])('names the difference %#', async (options, message) => {
    const request = await createRequest({ ...good, ...options });
    expect(() => checkRequest(request, template)).toThrow(failure('template-mismatch', message));
  });

  test.each([
    ['OU=a,OU=b', true],
    ['OU=a,OU=a', true],
    ['OU=a,OU=a,OU=b', true],
    ['OU=a', false],
    ['OU=b,OU=c', false],
    ['OU=a,OU=b,OU=c', false],
  ])('shares %s between a fixed row and an open one: %s', async (subject, fits) => {
    const rows = createRequestTemplate({ subject: [{ type: 'OU', value: 'a', maxOccurs: 2 }, { type: 'OU' }] });
    const request = await createRequest({ key, subject });
    if (fits) expect(() => checkRequest(request, rows)).not.toThrow();
    else expect(() => checkRequest(request, rows)).toThrow(failure('template-mismatch'));
  });
});

test.each([
  [1, [], /at least 1/],
  [3, [-1, 1, 1, undefined], /negative/],
  [3, [1, 2, 1, undefined], /maxOccurs/],
  [3, [1, 0, 0, undefined], /maxOccurs/],
  [6, [-2, false, 1], /negative/],
  [6, [2, 0, 1], /boolean/],
  [6, [hex('2a03'), false, [hex('0500')]], /byte string/],
  [6, [2, false, 1, hex('551d0f'), true, undefined], /twice/],
])('item %i of a template cannot be %j', (n, value, message) => {
  expect(() => parseRequestTemplate(withItem(n, value))).toThrow(failure('request-malformed', message));
});

test('a template of another type is named as such', () => {
  expect(() => parseRequestTemplate(withItem(0, 1))).toThrow(
    failure('certificate-type-unsupported', /template type 1/),
  );
});

test.each([
  { types: [] },
  { types: [1] },
  { signatureAlgorithms: ['ES257'] },
  { keyAlgorithms: ['P256'] },
  { subject: [{ type: 'CM' }] },
  { subject: [{ type: 'CN', minOccurs: 2, maxOccurs: 1 }] },
  { extensions: [{ name: 'keyusage' }] },
  { extensions: [{ name: 'keyUsage', optional: 'no' }] },
])('createRequestTemplate(%j) is a TypeError', (options) => {
  expect(() => createRequestTemplate(options)).toThrow(TypeError);
});
