import {
  checkRequest,
  createRequest,
  createRequestTemplate,
  generateKey,
  parseRequest,
  parseRequestTemplate,
} from 'cose-c509';
import { expect, test } from 'vitest';
import { hex, hexOf, utf8 } from '../../test/helpers/bytes.js';
import { failure } from '../../test/helpers/errors.js';
import { readVectorJson } from '../support/vectors.js';

const { cases } = readVectorJson('c509', 'ietf-test-vectors-05.json');
const templates = cases.filter(({ kind }) => kind === 'template');
const bytesOf = (name) => hex(cases.find((one) => one.name === name).c509);

const example = (arc) => `1.3.6.1.4.1.32473.${arc}`; // RFC 5612
const unknownAlgorithms = [{ oid: example(9) }, { oid: example(10), parameters: hex('0500') }];
const constant = Uint8Array.of(0x0c, 11, ...utf8('const-value'));
const wide = `c509:${0x70ffffffffffffffn}`;
const simple = { types: [2], signatureAlgorithms: ['ES256'], keyAlgorithms: ['P-256'] };

const OPTIONS = {
  'template/undefined': {},
  'template/one-element': { ...simple, subject: [{ type: 'CN' }], extensions: [{ name: 'subjectAltName' }] },
  'template/complex': {
    types: [2, 3],
    signatureAlgorithms: ['ES384', ...unknownAlgorithms],
    subject: [
      { type: 'CN' },
      { type: 'C', value: 'DE' },
      { type: example(11) },
      { type: example(12), value: constant },
    ],
    keyAlgorithms: ['P-256', ...unknownAlgorithms],
    extensions: [
      { name: 'extKeyUsage' },
      { name: 'keyUsage', optional: true, value: ['keyCertSign', 'cRLSign'] },
      { oid: example(13) },
      { oid: example(14), der: constant },
    ],
  },
  'template/8byte-id': {
    ...simple,
    subject: [{ type: 'CN' }, { type: wide }],
    extensions: [{ name: 'subjectAltName' }, { oid: wide }],
  },
};

test('there are 4 templates', () => expect(templates.map(({ name }) => name)).toEqual(Object.keys(OPTIONS)));

test.each(templates)('$name is made and read in both revisions', ({ name, c509 }) => {
  for (const revision of ['draft-17', 'draft-21']) {
    const made = createRequestTemplate({ ...OPTIONS[name], revision });
    expect(hexOf(made.bytes)).toBe(c509);
    expect(parseRequestTemplate(hex(c509), { revision })).toEqual(made);
  }
});

test('published requests are judged by published templates', () => {
  const check = (request, template) => () =>
    checkRequest(parseRequest(bytesOf(`request/${request}`)), parseRequestTemplate(bytesOf(`template/${template}`)));
  expect(check('ecdsa-p256/type2', 'one-element')).not.toThrow();
  expect(check('dhsig-sha512/type3', 'undefined')).not.toThrow();
  expect(check('ecdsa-p256/type3', 'one-element')).toThrow(failure('template-mismatch', /type 3/));
  expect(check('8byte-id/type2', 'one-element')).toThrow(failure('template-mismatch', /subjectAltName is missing/));
  expect(check('ecdsa-p256/type2', '8byte-id')).toThrow(failure('template-mismatch', new RegExp(wide)));
  expect(check('ecdsa-p384/type3', 'complex')).toThrow(failure('template-mismatch', /P-384/));
});

test('the complex template is filled in', async () => {
  const request = await createRequest({
    template: parseRequestTemplate(bytesOf('template/complex')),
    key: await generateKey('ES256'),
    subject: `CN=sensor 7,${example(11)}=own`,
    extensions: [
      { oid: example(13), der: hex('0500') },
      { name: 'extKeyUsage', value: ['1.3.6.1.5.5.7.3.2'] },
    ],
  });
  expect(request.signatureAlgorithm.oid).toBe('1.2.840.10045.4.3.3');
  expect(request.subject).toBe(`${example(12)}=const-value,${example(11)}=own,C=DE,CN=sensor 7`);
  expect(request.extensions.map(({ name, oid }) => name ?? oid)).toEqual(['extKeyUsage', example(13), example(14)]);
  expect(request.extensions[2].der).toEqual(constant);
});
