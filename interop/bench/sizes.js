// Sizes of real certificates as X.509 and as C509, each also through Brotli. Run: npm run bench:sizes
import { brotliCompressSync } from 'node:zlib';
import { parseCertificate, toC509 } from 'cose-c509';
import { readVector, readVectorJson } from '../support/vectors.js';

const groups = new Map();
const add = (name, der) => groups.set(name, [...(groups.get(name) ?? []), parseCertificate(der)]);

for (const { name, der, conformant } of readVectorJson('c509', 'draft17-appendix.json').cases) {
  if (der && conformant !== false) add(`draft-17 ${name.slice(0, 3)}`, der);
}
for (const { file, kind, expected } of readVectorJson('real', 'manifest.json').certificates) {
  if (expected.c509) add(kind, readVector('real', file));
}

// Node's defaults, quality 11 and a 22-bit window, are those of the draft's section 7.
const FORMS = {
  'X.509': (certificate) => certificate.bytes,
  'X.509 + Brotli': (certificate) => brotliCompressSync(certificate.bytes),
  'C509 draft-17': (certificate) => toC509(certificate).bytes,
  'C509 draft-21': (certificate) => toC509(certificate, { revision: 'draft-21' }).bytes,
  'C509 draft-17 + Brotli': (certificate) => brotliCompressSync(toC509(certificate).bytes),
};

const row = (cells) => console.log(`| ${cells.join(' | ')} |`);
row(['Certificates', 'Count', ...Object.keys(FORMS), 'Saved by draft-17']);
row(['---', ...Array(7).fill('--:')]);
for (const [name, certificates] of groups) {
  const means = Object.values(FORMS).map(
    (encode) => certificates.reduce((sum, c) => sum + encode(c).length, 0) / certificates.length,
  );
  row([name, certificates.length, ...means.map(Math.round), `${Math.round(100 * (1 - means[2] / means[0]))}%`]);
}
