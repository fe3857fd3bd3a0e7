import { describe, expect, it } from 'vitest';
import { readDer } from '../../dist/der/index.js';
import { readVectorJson } from '../support/vectors.js';
import { backends } from './backends.js';

const { keys, cases } = readVectorJson('c509', 'ietf-test-vectors-05.json');
const hex = (text) => new Uint8Array(Buffer.from(text, 'hex'));

/** The parts of a DER certificate, read without the certificate layer. */
function split(entry) {
  const fields = readDer(hex(entry.der), 'certificate', (reader) => reader.enter('certificate'));
  const tbs = fields.element('tbs').bytes;
  const elements = readDer(tbs, 'tbs', (reader) => reader.list('tbs', (list) => list.element('field').bytes));
  return {
    tbs,
    spki: elements[6],
    algorithm: fields.algorithm('algorithm'),
    signature: fields.bitStringBytes('signature'),
  };
}

// The case left out has a made-up curve.
const certificates = cases.filter(
  ({ kind, der, name }) => kind === 'certificate' && der && !/unconvertible/.test(name),
);
const signed = certificates.filter((entry) => entry.signature === 'verified');

describe.each(backends)("the IETF's C509 test vectors on the %s back end", (_, crypto) => {
  it('are all here', () => {
    expect([Object.keys(keys).length, certificates.length, signed.length]).toEqual([17, 23, 22]);
  });

  it.each(Object.entries(keys))('import the key %s', async (name, { pkcs8 }) => {
    const key = await crypto.decodePrivateKey(hex(pkcs8));
    expect(key.publicKey.encoded.length).toBeGreaterThanOrEqual(32);
    for (const entry of certificates.filter(({ subjectKey }) => subjectKey === name)) {
      expect(key.publicKey.equals(crypto.decodePublicKey(split(entry).spki))).toBe(true);
    }
  });

  it.each(signed)('verify $name', (entry) => {
    const { tbs, algorithm, signature } = split(entry);
    const key = crypto.decodePublicKey(split(certificates.find(({ name }) => name === entry.issuer) ?? entry).spki);
    const options = { encoding: 'der', allowWeakAlgorithms: true };
    const verdict = (data) => crypto.verify(key, crypto.schemeOf(algorithm), data, signature, options);
    expect([verdict(tbs), verdict(tbs.subarray(1))]).toEqual([true, false]);
  });
});
