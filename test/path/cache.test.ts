import { generateKeyPairSync, sign } from 'node:crypto';
import { beforeEach, describe, expect, test, vi } from 'vitest';
import {
  c509Array,
  c509Sequence,
  decodeCertificate,
  isSignedBy,
  isSignedByOrWait,
  parseName,
  writeSigned,
} from '../../src/certificate/index.js';
import { subjectKeyOf } from '../../src/certificate/subject-key.js';
import { writeTbs } from '../../src/certificate/x509.js';
import { decodePublicKey, hash } from '../../src/crypto/index.js';
import { createTrustStore, revalidatePath, validatePath } from '../../src/path/index.js';
import { defaultLimits, resolveLimits } from '../../src/support/limits.js';
import { failure } from '../helpers/errors.js';
import { day, makeCa, makeCertificate, makeChain, makeCrl } from '../helpers/hierarchy.js';
import { spyOnExport } from '../helpers/modules.js';
import { certificatesOf, validate, verdictOf } from './support.js';

const spies = [spyOnExport(isSignedBy), spyOnExport(isSignedByOrWait)];
beforeEach(() => vi.clearAllMocks());

/** The certificate signatures verified since this was last asked. */
function verifications() {
  const { length } = spies.flatMap((spy) => spy.mock.calls);
  for (const spy of spies) spy.mockClear();
  return length;
}

const copyOf = ({ bytes, format }) => decodeCertificate(bytes, format, defaultLimits);
const decode = (trust, { bytes, format }, limits = defaultLimits, revision?) =>
  trust.decode(bytes, format, limits, revision);
const isCached = (trust, certificate) => new Set([1, 2].map(() => decode(trust, certificate))).size === 1;

/** Validates as a message handler does: from bytes, decoded through the store. */
const receive = (trust, { leaf, intermediates }, options = {}) =>
  validatePath(decode(trust, leaf.certificate), {
    trust,
    intermediates: intermediates.map((one) => decode(trust, one)),
    ...options,
  });

test('a signature is verified once for each store, whichever object holds the bytes', async () => {
  const chain = await makeChain();
  const trust = createTrustStore({ anchors: chain.anchors });
  await validate(chain, { trust });
  expect(verifications()).toBe(2);
  await validatePath(copyOf(chain.leaf.certificate), { trust, intermediates: chain.intermediates.map(copyOf) });
  await receive(trust, chain);
  expect(verifications()).toBe(0);
  await receive(trust, { ...chain, leaf: await makeCertificate('CN=sibling', chain.ca) });
  expect(verifications()).toBe(1);
  await validate(chain);
  expect(verifications()).toBe(2);
});

test('only what is on a valid path is kept, and the copy of its anchor', async () => {
  const chain = await makeChain();
  const stranger = await makeCa('CN=Stranger');
  const trust = createTrustStore({ anchors: chain.anchors });
  const sent = { ...chain, intermediates: certificatesOf(chain.ca, chain.root, stranger) };
  const cached = () => [chain.leaf.certificate, ...sent.intermediates].map((one) => isCached(trust, one));
  expect(await verdictOf(receive(trust, sent, { time: day(999) }))).toMatch(/^certificate-expired/);
  expect(cached()).toEqual([false, false, false, false]);
  await receive(trust, sent);
  expect(cached()).toEqual([true, true, true, false]);
});

test.each([
  [{ cachedCertificates: 3 }, [false, false, true, true, true]],
  [{ cachedCertificateBytes: 400 }, [false, false, false, true, true]],
  [{ cachedCertificates: 0 }, [false, false, false, false, false]],
])('the cache is bounded by %j, and a kept path outlives it', async (limits, kept) => {
  const root = await makeCa('CN=Root');
  const trust = createTrustStore({ anchors: [root.certificate], limits });
  const paths = [];
  for (let n = 0; n < 5; n++) {
    paths.push(
      await receive(trust, { leaf: await makeCertificate(`CN=${'sensor '.repeat(5)}${n}`, root), intermediates: [] }),
    );
  }
  expect(paths.map(({ certificates }) => isCached(trust, certificates[0]))).toEqual(kept);
  expect(verifications()).toBe(5);
  for (const path of paths) await revalidatePath(path, { trust });
  expect(verifications()).toBe(0);
});

describe('a warm store gives the verdict of a cold one', async () => {
  const chain = await makeChain({ leaf: { keyUsage: ['digitalSignature'] } });
  const trust = createTrustStore({ anchors: chain.anchors });
  await receive(trust, chain);

  test.each([
    [{ time: day(999) }, 'certificate-expired at 2'],
    [{ keyUsage: 'keyAgreement' }, 'key-usage at 0'],
    [{ name: { dns: 'a.example' } }, 'name-mismatch at 0'],
    [{ policy: { requireExplicit: true } }, 'policy-constraint at 1'],
    [{ revocation: 'require' }, 'revocation-unknown at 1'],
    [{ intermediates: [] }, 'issuer-unknown at 0'],
    [{ limits: { pathSignatures: 1 } }, 'limit-exceeded'],
    [{ limits: { pathLength: 1 } }, 'limit-exceeded at 0'],
  ])('%j', async (options, verdict) => {
    expect(await verdictOf(receive(trust, chain, options))).toBe(verdict);
    expect(await verdictOf(validate(chain, options))).toBe(verdict);
  });

  test('for an issuer of the same name with another key', async () => {
    const intermediates = certificatesOf(await makeCa(chain.ca.certificate.subject, chain.root));
    expect(await verdictOf(receive(trust, { ...chain, intermediates }))).toBe('certificate-signature-invalid at 0');
  });

  test('for changed content under the same signature', async () => {
    const bytes = Buffer.from(chain.leaf.certificate.bytes);
    bytes.write('sensor 8', bytes.indexOf('sensor 7'));
    const leaf = { certificate: { bytes, format: 'c509' } };
    expect(await verdictOf(receive(trust, { ...chain, leaf }))).toBe('certificate-signature-invalid at 0');
  });

  test('for stricter parsing, another format or another revision', () => {
    const { certificate } = chain.leaf;
    expect(isCached(trust, certificate)).toBe(true);
    for (const limits of [{ certificateBytes: 10 }, { cborItems: 3 }]) {
      expect(() => decode(trust, certificate, resolveLimits(limits))).toThrow(failure('limit-exceeded'));
    }
    expect(() => decode(trust, { bytes: certificate.bytes, format: 'x509' })).toThrow(failure('certificate-malformed'));
    expect(decode(trust, certificate, defaultLimits, 'draft-21').revision).toBe('draft-21');
  });

  test('for weak algorithms and key size limits that an earlier call allowed', async () => {
    const pair = generateKeyPairSync('rsa', { modulusLength: 1024 });
    const key = { publicKey: decodePublicKey(pair.publicKey) };
    const weak = await makeCa('CN=Weak', chain.root, { key });
    const signatureAlgorithm = { oid: '1.2.840.113549.1.1.11', parameters: Uint8Array.of(5, 0) };
    const { fields, publicKey } = chain.leaf.certificate;
    const tbs = writeTbs(
      { ...fields, issuer: parseName('CN=Weak'), signatureAlgorithm, subjectKey: subjectKeyOf(publicKey) },
      publicKey,
    );
    const bytes = writeSigned(tbs, signatureAlgorithm, sign('sha256', tbs, pair.privateKey));
    const sent = { leaf: { certificate: { bytes, format: 'x509' } }, intermediates: [weak.certificate] };

    expect(await verdictOf(receive(trust, sent, { allowWeakAlgorithms: true }))).toBe('valid');
    expect(await verdictOf(receive(trust, sent))).toBe('algorithm-weak at 0');
    const limits = { rsaModulusBits: 1000 };
    expect(await verdictOf(receive(trust, sent, { allowWeakAlgorithms: true, limits }))).toBe('limit-exceeded at 0');
  });

  test('for a CRL under a weak algorithm', async () => {
    const crls = await makeCrl(chain.ca, [chain.leaf], {
      algorithm: { oid: '1.2.840.10045.4.1', parameters: undefined },
    });
    const store = createTrustStore({ anchors: chain.anchors, crls });
    // The signature is not SHA-1's, so it is wrong where it is checked, and in doubt where it is not.
    expect(await verdictOf(receive(store, chain, { allowWeakAlgorithms: true }))).toBe('valid');
    expect(await verdictOf(receive(store, chain))).toBe('revocation-unknown at 0');
  });
});

test('anchors, pinned and known certificates are found by thumbprint, in either framing, whole or cut', async () => {
  const { root, ca, leaf } = await makeChain({ root: { format: 'x509' } });
  const trust = createTrustStore({ anchors: [root.certificate], pinned: [leaf.certificate] });
  const find = (format, bytes, name = 'SHA-256', length?) =>
    trust.findByThumbprint(format, name, hash(name, bytes).subarray(0, length)).map(({ subject }) => subject);
  expect(find('x509', root.certificate.bytes)).toEqual([root.certificate.subject]);
  expect(find('c509', root.certificate.bytes)).toEqual([]);
  expect(find('c509', c509Array(leaf.certificate), 'SHA-256', 8)).toEqual([leaf.certificate.subject]);
  expect(find('c509', c509Sequence(ca.certificate), 'SHA-384')).toEqual([]);
  trust.addCertificates([ca.certificate]);
  expect(find('c509', c509Sequence(ca.certificate), 'SHA-384')).toEqual([ca.certificate.subject]);
});

test("a signer that was seen costs no verification, however many of its CA's keys come before its own", async () => {
  const { root, ca, leaf, anchors } = await makeChain();
  const newer = await Promise.all([1, 2, 3].map(() => makeCa(ca.certificate.subject, root, { from: -1 })));
  const trust = createTrustStore({ anchors, certificates: certificatesOf(ca, ...newer) });
  const judge = (pathSignatures) =>
    verdictOf(validatePath(copyOf(leaf.certificate), { trust, limits: { pathSignatures } }));
  expect([await judge(4), verifications()]).toEqual(['limit-exceeded', 8]);
  expect([await judge(5), verifications()]).toEqual(['valid', 4]);
  expect([await judge(5), verifications()]).toEqual(['valid', 0]);
  expect(await judge(4)).toBe('limit-exceeded');
});

test('a busy issuer pushes only its own certificates out of the cache', async () => {
  const [busy, quiet] = [await makeCa('CN=Busy'), await makeCa('CN=Quiet')];
  const trust = createTrustStore({ anchors: certificatesOf(busy, quiet), limits: { cachedCertificates: 3 } });
  const leaves = await Promise.all([quiet, busy, busy, busy, busy].map((ca) => makeCertificate('CN=x', ca)));
  for (const leaf of leaves) await receive(trust, { leaf, intermediates: [] });
  expect(leaves.map(({ certificate }) => isCached(trust, certificate))).toEqual([true, false, false, true, true]);
});
