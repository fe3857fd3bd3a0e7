import { certificateHeader, createTrustStore, parseCertificate, resolveCertificateHeaders } from 'cose-c509';
import { expect, test } from 'vitest';
import { readVectorJson } from '../support/vectors.js';
import { bytes } from './support.js';

const cases = readVectorJson('c509', 'draft17-appendix.json').cases.filter((entry) => entry.c5tSha256Draft17);

test('both types of certificate are covered', () => {
  expect(cases.map(({ type }) => type)).toEqual([3, 2]);
});

test.each(cases)('the c5t of $name, in both revisions', async ({ c509, c5tSha256Draft17, c5tSha256Draft20 }) => {
  const certificate = parseCertificate(bytes(c509));
  const options = { trust: createTrustStore({ pinned: [certificate] }), time: certificate.notBefore };
  for (const [revision, digest] of Object.entries({ 'draft-17': c5tSha256Draft17, 'draft-21': c5tSha256Draft20 })) {
    const c5t = [22, [-16, bytes(digest)]];
    expect(certificateHeader('thumbprint', { chain: [certificate] }, { revision })).toEqual(c5t);
    const peer = await resolveCertificateHeaders({ protectedHeaders: new Map([c5t]) }, () => true, options);
    expect(peer.certificate.bytes).toEqual(certificate.bytes);
  }
});
