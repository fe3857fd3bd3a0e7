import { X509Certificate } from 'node:crypto';
import { expect, test } from 'vitest';
import { readVector, readVectorJson } from '../support/vectors.js';
import { useScratch } from './shell.js';

const { c509, read, write } = useScratch();
const real = readVectorJson('real', 'manifest.json');
const bundle = (name, entries) => write(name, Buffer.concat(entries.map(({ file }) => readVector('real', file))));

/** The sizes at one depth of the text that `inspect` prints, added up. */
const sumAt = (text, depth) =>
  [...text.matchAll(new RegExp(`^ *(\\d+) {${2 + 2 * depth}}\\S`, 'gm'))].reduce(
    (sum, [, size]) => sum + Number(size),
    0,
  );

test('inspect shows every real certificate as Node reads it, and accounts for each byte', () => {
  const entries = real.certificates;
  expect(entries.length).toBe(523);
  bundle('certificates', entries);
  const { items } = JSON.parse(c509('inspect certificates --json'));
  const shown = items.map(({ serialNumber, notAfter, sha256 }) => [serialNumber, Date.parse(notAfter), sha256]);
  const expected = entries.map(({ file }) => {
    const { serialNumber, validTo, fingerprint256 } = new X509Certificate(readVector('real', file));
    const plain = (hex) => hex.replaceAll(':', '').toLowerCase();
    return [plain(serialNumber).replace(/^(-?)0+(?=.)/, '$1'), Date.parse(validTo), plain(fingerprint256)];
  });
  expect(shown).toEqual(expected);

  c509('convert certificates --keep-x509 -o converted');
  for (const file of ['certificates', 'converted']) {
    const text = c509(`inspect ${file}`);
    expect(text.match(/^ *\d+ {2}Certificate: /gm)).toHaveLength(entries.length);
    expect(sumAt(text, 1)).toBe(sumAt(text, 0));
    expect(text).not.toMatch(/: undefined|\[object|NaN/);
  }
  c509('convert converted --to der -o restored');
  expect(read('restored').equals(read('certificates'))).toBe(true);
});

test.each([
  ['messages', 'Message', 39],
  ['requests', 'Certificate request', 22],
])('inspect shows all real %s', (kind, heading, count) => {
  bundle(kind, real[kind]);
  const text = c509(`inspect ${kind}`);
  expect(text.match(new RegExp(`^ *\\d+ {2}${heading}: `, 'gm'))).toHaveLength(count);
  expect([sumAt(text, 0), sumAt(text, 1)]).toEqual([read(kind).length, read(kind).length]);
});

test('convert --from gives the published DER of each earlier format', () => {
  const cases = readVectorJson('c509', 'legacy.json').cases.filter(({ type, der }) => type === 1 && der);
  expect(cases).toHaveLength(3);
  for (const { name, c509: hex, der } of cases) {
    write('legacy', hex);
    const from = name.startsWith('compress-02') ? 'compress-02' : 'compress-2021';
    expect(c509(`convert legacy --from ${from} --to der --encoding hex`), name).toBe(`${der}\n`);
  }
});
