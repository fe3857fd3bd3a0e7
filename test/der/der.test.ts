import { describe, expect, test } from 'vitest';
import { der, readDer } from '../../src/der/index.js';
import { hex, hexOf, utf8 } from '../helpers/bytes.js';
import { failure } from '../helpers/errors.js';

const read = (encoded, method, ...rest) => readDer(hex(encoded), 'input', (reader) => reader[method]('field', ...rest));
const timeDer = (tag, text) => hexOf(der.element(tag, [utf8(text)]));
const seconds = (iso) => Date.parse(iso) / 1000;

describe('both directions', () => {
  test.each([
    ['integer', 0n, '020100'],
    ['integer', 127n, '02017f'],
    ['integer', 128n, '02020080'],
    ['integer', -1n, '0201ff'],
    ['integer', -128n, '020180'],
    ['integer', -129n, '0202ff7f'],
    ['boolean', true, '0101ff'],
    ['oid', '1.2.840.10045.2.1', '06072a8648ce3d0201'],
    ['oid', '2.999.3', '0603883703'],
    ['oid', '0.0', '060100'],
    ['oid', `2.25.${2n ** 127n}`, `061469${'82'.padEnd(36, '80')}00`],
    ['namedBits', 0, '030100'],
    ['namedBits', 1, '03020780'],
    ['namedBits', 96, '03020106'],
    ['namedBits', 256, '0303070080'],
    ['octetString', new Uint8Array(128), `048180${'00'.repeat(128)}`],
    ['octetString', new Uint8Array(256), `04820100${'00'.repeat(256)}`],
    ['time', seconds('1950-01-01T00:00:00Z'), timeDer(0x17, '500101000000Z')],
    ['time', seconds('2049-12-31T23:59:59Z'), timeDer(0x17, '491231235959Z')],
    ['time', seconds('2050-01-01T00:00:00Z'), timeDer(0x18, '20500101000000Z')],
  ])('%s %#', (type, value, encoded) => {
    expect(hexOf(der[type](value))).toBe(encoded);
    expect(read(encoded, type)).toEqual(value);
  });

  test.each([
    ['utf8String', 'é', '0c02c3a9'],
    ['teletexString', 'é', '1401e9'],
    ['bmpString', '€', '1e0220ac'],
    ['universalString', '😀', '1c040001f600'],
  ])('%s', (type, text, encoded) => {
    expect(hexOf(der.string(type, text))).toBe(encoded);
    expect(read(encoded, 'string', type)).toBe(text);
  });
});

test.each([
  ['octetString', '0480', /indefinite/],
  ['octetString', '04810100', /shortest/],
  ['octetString', `04820080${'00'.repeat(128)}`, /shortest/],
  ['octetString', '040201', /cut short/],
  ['octetString', '04', /cut short/],
  ['octetString', '0484ffffffff', /cut short/],
  ['octetString', '', /missing/],
  ['octetString', '040000', /stray/],
  ['octetString', '2400', /tag/],
  ['element', '1f0100', /tag/],
  ['integer', '0200', /shortest/],
  ['integer', '02020001', /shortest/],
  ['integer', '0202ff80', /shortest/],
  ['unsigned', '0201ff', /negative/],
  ['uint', '02080100000000000000', /too large/],
  ['boolean', '010101', /BOOLEAN/],
  ['null', '050100', /content/],
  ['bitString', '0300', /BIT STRING/],
  ['bitString', '030101', /BIT STRING/],
  ['bitString', '03020101', /BIT STRING/],
  ['bitStringBytes', '03020102', /unused/],
  ['oid', '0600', /empty/],
  ['oid', '06022a81', /cut short/],
  ['oid', '06032a8001', /leading/],
  ['oid', `06292a${'ff'.repeat(39)}01`, /oversized/],
  ['time', timeDer(0x17, '230230000000Z'), /time/],
  ['time', timeDer(0x17, '2301010000Z'), /time/],
  ['time', timeDer(0x17, '230101240000Z'), /time/],
  ['time', timeDer(0x17, '230100000000Z'), /time/],
  ['time', timeDer(0x17, '23010100000 Z'), /time/],
  ['time', timeDer(0x18, '20230101000000.5Z'), /time/],
])('%s refuses %s', (method, encoded, cause) => {
  expect(() => read(encoded, method)).toThrow(failure('der-malformed', cause));
});

test('an element cannot reach past its parent', () => {
  const reach = (reader) => reader.enter('outer').octetString('inner');
  expect(() => readDer(hex('3002 0402 0000'), 'input', reach)).toThrow(failure('der-malformed', /inner is cut short/));
});
