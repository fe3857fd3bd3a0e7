import { createHash } from 'node:crypto';
import { certificateHeader, parseCertificate, toC509, toX509 } from 'cose-c509';
import { describe, expect, test } from 'vitest';
import { isSignedBy } from '../../dist/certificate/index.js';
import { publicKeyFromRaw } from '../../dist/crypto/index.js';
import { hex, hexOf } from '../../test/helpers/bytes.js';
import { failure } from '../../test/helpers/errors.js';
import { readVectorJson } from '../support/vectors.js';

const FILES = [
  { file: 'draft17-appendix.json', revision: 'draft-17', count: 9 },
  { file: 'draft20-appendix.json', revision: 'draft-21', count: 7 },
  { file: 'ietf-test-vectors-05.json', revision: 'draft-21', count: 48 },
];

const sequenceOf = (text) => text.replace(/^8b/i, '').toLowerCase();
const weak = { allowWeakAlgorithms: true };

describe.each(FILES)('$file', ({ file, revision, count }) => {
  const cases = readVectorJson('c509', file).cases.filter(({ kind }) => kind === 'certificate' || kind === 'certData');
  const parse = ({ c509 }) => parseCertificate(hex(c509), { revision });

  function issuerKeyOf(vector, certificate) {
    if (vector.issuerPublicKey) return publicKeyFromRaw('P-256', hex(vector.issuerPublicKey));
    if (vector.issuer) return parse(cases.find(({ name }) => name === vector.issuer)).publicKey;
    // One case names a made-up curve for its P-256 key.
    return certificate.publicKey.type ? certificate.publicKey : publicKeyFromRaw('P-256', certificate.publicKey.bytes);
  }

  test('has all its cases', () => expect(cases).toHaveLength(count));

  test.each(cases.filter(({ type }) => type === 3))('$name converts to its published bytes', (vector) => {
    expect(hexOf(toX509(parse(vector)).bytes)).toBe(vector.der.toLowerCase());
    const options = { revision, compressPoint: vector.pointCompression };
    const written = hexOf(toC509(parseCertificate(hex(vector.der)), options).bytes);
    // What is printed against the CDDL is read, but written as the CDDL says.
    const expected = vector.conformant === false ? cases.find((c) => c.der === vector.der && c !== vector) : vector;
    expect(sequenceOf(written)).toBe(sequenceOf(expected.c509));
    expect(written.startsWith('8b')).toBe(revision === 'draft-21');
  });

  test.each(cases)('$name: signature $signature', (vector) => {
    const certificate = parse(vector);
    expect(certificate.type).toBe(vector.type);
    if (vector.signature === 'not checked') return expect(vector.issuerPublicKey).toBeUndefined();
    const check = (candidate) => isSignedBy(candidate, issuerKeyOf(vector, certificate), weak);
    if (vector.signature === 'none') return expect(() => check(certificate)).toThrow(failure('algorithm-unsupported'));
    expect(check(certificate)).toBe(vector.signature === 'verified');
    const { bytes } = certificate;
    bytes[bytes.length - 1] ^= 1;
    expect(check(parseCertificate(bytes, { revision }))).toBe(false);
  });

  if (file.startsWith('ietf')) {
    test.each(cases)('$name moves to draft-17 if its items mean the same there', (vector) => {
      const convert = () => hexOf(toC509(parse(vector), { revision: 'draft-17' }).bytes);
      if (vector.validUnderDraft17) expect(convert()).toBe(sequenceOf(vector.c509));
      else if (vector.type === 2) expect(convert).toThrow(failure('not-convertible', /natively signed/));
      else expect(hexOf(toX509(parseCertificate(hex(convert()))).bytes)).toBe(vector.der.toLowerCase());
    });
  } else {
    test.each(cases.filter((c) => c.c5tSha256Draft17 && c.conformant !== false))('$name has its c5t', (vector) => {
      const sequence = hex(sequenceOf(hexOf(parse(vector).bytes)));
      const c5t = (named) => {
        const chain = [parseCertificate(sequence, { revision: named })];
        return hexOf(certificateHeader('thumbprint', { chain })[1][1]);
      };
      expect(createHash('sha256').update(sequence).digest('hex')).toBe(vector.c5tSha256Draft17);
      expect([c5t('draft-17'), c5t('draft-21')]).toEqual([vector.c5tSha256Draft17, vector.c5tSha256Draft20]);
    });
  }
});
