import { describe, expect, test } from 'vitest';
import { decodeCertificate, toC509 } from '../../src/certificate/index.js';
import { generateKey } from '../../src/crypto/index.js';
import { defaultLimits } from '../../src/support/limits.js';
import { makeCa, makeCertificate, makeChain } from '../helpers/hierarchy.js';
import { FORMS, validate, verdictOf } from './support.js';

describe.each(FORMS)('%s', (_, form) => {
  test('a valid chain gives its certificates, end entity first, and its anchor', async () => {
    const chain = await makeChain({ ...form, cas: [{}, {}] });
    const path = await validate(chain);
    expect(path.certificates.map(({ subject }) => subject.split(',')[0])).toEqual([
      'CN=sensor 7',
      'CN=CA 2',
      'CN=CA 1',
    ]);
    expect(path.anchor).toBe(chain.root.certificate);
    expect(path.policies).toEqual([]);
  });

  test('a signature by another key, or a changed one, fails at its position', async () => {
    const chain = await makeChain(form);
    const stranger = await generateKey('ES256');
    const leaf = await makeCertificate('CN=x', { ...chain.ca, key: stranger }, form);
    expect(await verdictOf(validate({ ...chain, leaf }))).toBe('certificate-signature-invalid at 0');
    const { bytes, format } = chain.ca.certificate;
    bytes[bytes.length - 1] ^= 1;
    const intermediates = [decodeCertificate(bytes, format, defaultLimits)];
    expect(await verdictOf(validate({ ...chain, intermediates }))).toBe('certificate-signature-invalid at 1');
  });
});

test('one path may mix formats, revisions and key types', async () => {
  const root = await makeCa('CN=Root', undefined, { format: 'x509', key: await generateKey('ES384') });
  const upper = await makeCa('CN=Upper', root, { revision: 'draft-21', key: await generateKey('Ed25519') });
  const lower = await makeCa('CN=Lower', upper, { format: 'x509' });
  const leaf = await makeCertificate('CN=leaf', lower, { key: await generateKey('X25519') });
  const intermediates = [upper.certificate, toC509(lower.certificate)];
  const { certificates } = await validate({ leaf, intermediates, anchors: [root.certificate] });
  expect(certificates.map(({ type }) => type)).toEqual([2, 3, 2]);
});
