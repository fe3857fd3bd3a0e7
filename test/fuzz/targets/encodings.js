import { Decoder } from 'cbor-x/index-no-eval';
import { decodeSequence, diagnose, encodeSequence } from '../../../src/cbor/index.js';
import { writeName } from '../../../src/certificate/index.js';
import { DerReader, der, stringTypeOf } from '../../../src/der/index.js';
import { formatName, parseName } from '../../../src/entries/index.js';
import { A1_DER, A1_NATIVE, A2_REENCODED } from '../../helpers/appendix-a.js';
import { hex, utf8 } from '../../helpers/bytes.js';
import { NAMES } from './material.js';
import { attempt, check, checkBytes, checkPrintable, insist, isSampled, textOf } from './oracles.js';

const independent = new Decoder({ useRecords: false, mapsAsObjects: false });

export const cbor = () => ({
  seeds: [
    A1_NATIVE,
    A2_REENCODED,
    hex('a3 01 f4 20 82 f6 f7 61 61 a2 40 00 80 c1 1b 0020000000000000'),
    hex('84 f9 3c00 fa 7fc00000 fb 3ff199999999999a 18 01'),
    hex('a2 02 63 efbbbf 01 d8 30 3b 7fffffffffffffff'),
  ],
  run(input) {
    const values = decodeSequence(input, { form: 'well-formed' });
    if (!isSampled(input)) return;
    const text = diagnose(values);
    checkPrintable(text, 'diagnostic notation');
    // cbor-x gives tags a meaning, so it is asked only about input without them.
    if (values.length > 0 && !text.includes('(')) {
      check(independent.decodeMultiple(input.slice()).length === values.length, 'cbor-x finds as many items');
    }
    const shortest = attempt(() => decodeSequence(input, { form: 'shortest' }));
    if (shortest === undefined) return;
    const encoded = encodeSequence(shortest);
    const deterministic = attempt(() => decodeSequence(input));
    if (deterministic) checkBytes(encoded, input, 'deterministic CBOR is written as it was read');
    else
      check(encoded.length === input.length && Buffer.compare(encoded, input) !== 0, 'only the order of keys changes');
  },
});

/** Reads the next element as its tag says, and writes the value again. */
function rewrite(reader, depth) {
  const tag = reader.peek();
  if (tag & 0x20 && depth < 32)
    return der.element(
      tag,
      reader.list('list', (list) => rewrite(list, depth + 1), tag, 0),
    );
  const type = stringTypeOf(tag);
  if (type) return der.string(type, reader.string('text', type));
  switch (tag) {
    case 0x01:
      return der.boolean(reader.boolean('boolean'));
    case 0x02:
      return der.integer(reader.integer('integer'));
    case 0x03: {
      const { bytes, unusedBits } = reader.bitString('bits');
      return der.bitString(bytes, unusedBits);
    }
    case 0x05:
      return reader.null('null') ?? der.nullValue();
    case 0x06:
      return der.oid(reader.oid('oid'));
    case 0x17:
    case 0x18: {
      // A time has several forms, so it is the instant that must come back.
      const start = reader.position;
      const seconds = reader.time('time');
      check(new DerReader(der.time(seconds)).time('time') === seconds, 'a time comes back');
      return reader.since(start);
    }
    default:
      return reader.element('element').bytes;
  }
}

export const derElements = () => ({
  seeds: [
    A1_DER,
    hex('30 11 01 01 ff 02 02 ff 7f 03 02 04 f0 05 00 06 02 88 37'),
    der.sequence([der.time(0), der.time(2 ** 32), der.oid('2.25.329800735698586629295641978511506172918')]),
    der.sequence(
      ['utf8', 'printable', 'ia5', 'numeric', 'visible', 'teletex', 'bmp', 'universal'].map((type) =>
        der.string(`${type}String`, '12 3'),
      ),
    ),
  ],
  run(input) {
    const reader = new DerReader(input);
    const written = rewrite(reader, 0);
    reader.expectEnd('input');
    checkBytes(written, input, 'DER is written as it was read');
  },
});

export const names = () => ({
  seeds: [...NAMES, ' CN = a + OU = b\\+c , 2.5.4.10 = \\c3\\a9 '].map(utf8),
  run(input) {
    const name = parseName(textOf(input));
    const text = formatName(name);
    checkPrintable(text, 'a name');
    // A value given as #DER may be one that text is not allowed to make, such as an empty one.
    if (input.includes(0x23) || !isSampled(input)) return;
    const again = insist('a formatted name parses', () => parseName(text));
    checkBytes(writeName(again), writeName(name), 'a name comes back from its text');
  },
});
