import { afterEach, expect, test, vi } from 'vitest';
import { decodeCertificate } from '../../src/certificate/index.js';
import { PublicKey } from '../../src/crypto/index.js';
import { createTrustStore, validatePath } from '../../src/path/index.js';
import { defaultLimits } from '../../src/support/limits.js';
import { makeCa, makeCertificate, makeChain } from '../helpers/hierarchy.js';
import { verdictOf } from './support.js';

afterEach(() => vi.restoreAllMocks());

const { anchors, ca } = await makeChain();
const twin = await makeCa(ca.certificate.subject);
const leafBy = async (issuer, name) => (await makeCertificate(`CN=${name}`, issuer)).certificate;
const copyOf = ({ bytes, format }) => decodeCertificate(bytes, format, defaultLimits);

/** As a server does: each call parses its own copies. */
const receive = (trust, leaf, options) =>
  verdictOf(validatePath(copyOf(leaf), { trust, intermediates: [copyOf(ca.certificate)], ...options }));

test('calls that start together get the verdicts that they get alone', async () => {
  const calls = [];
  for (let i = 0; i < 24; i++) {
    const leaf = await leafBy(i % 4 === 3 ? twin : ca, `sensor ${i}`);
    calls.push([leaf], [leaf, { limits: { pathSignatures: 1 } }], [leaf]);
  }
  const [first, second] = [createTrustStore({ anchors }), createTrustStore({ anchors })];
  const alone = [];
  for (const call of calls) alone.push(await receive(first, ...call));
  expect(alone.slice(0, 2)).toEqual(['valid', 'limit-exceeded']);
  expect(alone[9]).toMatch(/^(certificate-signature-invalid|issuer-unknown) at 0$/);
  expect(await Promise.all(calls.map((call) => receive(second, ...call)))).toEqual(alone);
});

test('calls that wait for the same certificate share its check', async () => {
  const leaves = await Promise.all(Array.from({ length: 20 }, (_, i) => leafBy(ca, `sensor ${i}`)));
  const trust = createTrustStore({ anchors });
  const checks = vi.spyOn(PublicKey.prototype, 'imported');
  const calls = [...leaves, ...leaves, ...leaves].map((leaf) => receive(trust, leaf));
  expect(new Set(await Promise.all(calls))).toEqual(new Set(['valid']));
  // Each certificate needs one. A call may come between the end of a check and the cache learning of it.
  expect(checks.mock.calls.length).toBeGreaterThan(leaves.length);
  expect(checks.mock.calls.length).toBeLessThan(1.5 * leaves.length);
});
