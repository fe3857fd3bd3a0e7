import fc from 'fast-check';
import { expect, test } from 'vitest';
import { formatName, parseName } from '../../src/certificate/index.js';
import { toName } from '../../src/certificate/names/name-text.js';
import { isPrintable } from '../../src/support/text.js';
import { failure } from '../helpers/errors.js';

const values = (text) => parseName(text).map((rdn) => rdn.map(({ value }) => value).join('|'));

test('text runs from the most specific part, and the encoding from the least', () => {
  expect(parseName('CN=sensor 7,C=SE,DC=x')).toEqual([
    [{ type: '0.9.2342.19200300.100.1.25', value: 'x', stringType: 'ia5String' }],
    [{ type: '2.5.4.6', value: 'SE', stringType: 'printableString' }],
    [{ type: '2.5.4.3', value: 'sensor 7', stringType: 'utf8String' }],
  ]);
});

test.each([
  [' cn = a , organizationName=b ', ['b', 'a'], 'CN=a,O=b'],
  ['O=Example\\, Inc.', ['Example, Inc.'], 'O=Example\\, Inc.'],
  ['CN=\\ a\\ ', [' a '], 'CN=\\ a\\ '],
  ['CN=a\\\\ ', ['a\\'], 'CN=a\\\\'],
  ['CN=\\#1=2', ['#1=2'], 'CN=\\#1=2'],
  ['CN=Lu\\C4\\8Di', ['Luči'], 'CN=Luči'],
  ['O=b+CN=a', ['a|b'], 'CN=a+O=b'],
  ['1.2.3=#130178', ['x'], '1.2.3=x'],
  ['CN=a\\0A\\1B\\E2\\80\\AE', ['a\n\u001b\u202e'], 'CN=a\\0A\\1B\\E2\\80\\AE'],
  ['', [], ''],
])('%s', (text, expected, formatted) => {
  expect(values(text)).toEqual(expected);
  expect(formatName(parseName(text))).toBe(formatted);
});

test.each([
  ['sensor 7', /must look like/],
  ['O=Example, Inc.', /must look like/],
  ['/CN=a', /unknown attribute/],
  ['CN=', /empty/],
  ['C=Sweden', /two-letter/],
  ['serialNumber=a_b', /printableString/],
  ['emailAddress=é@x', /ia5String/],
  ['CN=a\\', /escape/],
  ['CN=\\ff', /escape/],
  ['CN=#zz', /not DER/],
  ['CN=\ud800', /utf8String/],
])('%s is refused', (text, cause) => expect(() => parseName(text)).toThrow(failure('name-malformed', cause)));

test('no value can pass for another name, or reach a terminal raw', () => {
  const unit = fc.oneof(
    fc.constantFrom(...' ,+=#\\"\n\u00a0\u2028\u202eCN'),
    fc.string({ unit: 'binary', minLength: 1, maxLength: 1 }),
  );
  fc.assert(
    fc.property(fc.array(fc.string({ unit, minLength: 1 }), { minLength: 1, maxLength: 3 }), (texts) => {
      const name = texts.map((value) => [{ type: '2.5.4.3', value, stringType: 'utf8String' }]);
      expect(isPrintable(formatName(name))).toBe(true);
      expect(parseName(formatName(name))).toEqual(name);
    }),
    { seed: 2, numRuns: 1000 },
  );
});

test.each([
  [['CN=a']],
  [[[]]],
  [[[{ type: '2.5.4.3', value: 'a' }]]],
  [[[{ type: '2.5.4.3', value: 'a', stringType: 'utf8' }]]],
])("a name of the wrong shape is the caller's mistake (%#)", (name) =>
  expect(() => toName(name, 'subject')).toThrow(/^subject must be a name/),
);
