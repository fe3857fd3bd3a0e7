import { createTrustStore, parseCertificate, toC509, validatePath } from 'cose-c509';
import { describe, expect, test } from 'vitest';
import { readVector, readVectorJson } from '../support/vectors.js';

const { chains, certificates } = readVectorJson('real', 'manifest.json');
const convertible = new Set(certificates.filter(({ expected }) => expected.c509).map(({ file }) => file));
const roots = certificates.filter(({ kind }) => kind === 'mozilla-root').map(({ file }) => file);

/** Which positions of a chain are re-encoded. A certificate that C509 cannot hold stays X.509. */
const ENCODINGS = [
  ['X.509', () => false],
  ['C509', () => true],
  ['C509 at even positions', (position) => position % 2 === 0],
  ['C509 at odd positions', (position) => position % 2 === 1],
];

function read(file, asC509) {
  const certificate = parseCertificate(readVector('real', file));
  return asC509 && convertible.has(file) ? parseCertificate(toC509(certificate).bytes) : certificate;
}

test('the set is whole', () => {
  const count = (predicate) => chains.filter(({ expected }) => predicate(expected)).length;
  expect([chains.length, count(({ valid }) => valid), count(({ c509 }) => c509)]).toEqual([61, 61, 59]);
  expect(count(({ expiredAt }) => expiredAt)).toBe(54);
});

describe.each(ENCODINGS)('real chains as %s', (_, isC509) => {
  test.each(chains)('$kind $endEntity', async ({ endEntity, intermediates, trustAnchor, expected }) => {
    const chain = [endEntity, ...intermediates, trustAnchor].map((file, position) => read(file, isC509(position)));
    if (expected.c509) expect(chain.map(({ format }) => format === 'c509')).toEqual(chain.map((_, n) => isC509(n)));
    const options = { trust: createTrustStore({ anchors: chain.slice(-1) }), intermediates: chain.slice(1, -1) };

    // No handledExtensions: the RFC 3779 extensions of the RPKI chains are enforced.
    const path = await validatePath(chain[0], { ...options, time: new Date(expected.time) });
    expect([...path.certificates, path.anchor].map(({ bytes }) => bytes)).toEqual(chain.map(({ bytes }) => bytes));
    if (expected.expiredAt === undefined) return;
    const later = validatePath(chain[0], { ...options, time: new Date(expected.expiredAt) });
    await expect(later).rejects.toMatchObject({ code: 'certificate-expired' });
  });
});

test('every chain still validates in one store that holds all anchors and intermediates', async () => {
  const readAll = (files) => [...new Set(files)].map((file) => read(file, false));
  const trust = createTrustStore({
    anchors: readAll([...roots, ...chains.map(({ trustAnchor }) => trustAnchor)]),
    certificates: readAll(chains.flatMap(({ intermediates }) => intermediates)),
  });
  expect(trust.anchors.length).toBeGreaterThan(100);
  for (const { endEntity, expected } of chains) {
    const path = await validatePath(read(endEntity, true), { trust, time: new Date(expected.time) });
    expect(path.certificates.at(-1).issuer).toBe(path.anchor.subject);
  }
});
