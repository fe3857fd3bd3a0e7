import { describe, expect, test } from 'vitest';
import { decodeCertificate, toC509, writeName } from '../../src/certificate/index.js';
import { der } from '../../src/der/index.js';
import { createTrustStore, validatePath } from '../../src/path/index.js';
import { defaultLimits } from '../../src/support/limits.js';
import { day, dns, makeCa, makeCertificate, makeChain, signDer } from '../helpers/hierarchy.js';
import { certificatesOf, judge, validate, verdictOf } from './support.js';

const UNSIGNED = { oid: '1.3.6.1.5.5.7.6.36', parameters: undefined };

/** The same subject and key as a version 1 certificate. */
async function asVersion1({ key, certificate }, issuer, algorithm?) {
  const validity = der.sequence([-9, 9].map((days) => der.time(day(days) / 1000)));
  const [issuerName, subject] = [certificate.issuerName, certificate.subjectName].map(writeName);
  const tbsOf = (identifier) =>
    der.sequence([der.integer(1), identifier, issuerName, validity, subject, key.publicKey.toSpki()]);
  return decodeCertificate(await signDer(issuer.key, tbsOf, algorithm), 'x509', defaultLimits);
}

const inStore = (certificate, store, options = {}) =>
  verdictOf(validatePath(certificate, { trust: createTrustStore(store), ...options }));

test('with no anchors nothing validates, not even a chain that brings its own root', async () => {
  const { leaf, ca, root } = await makeChain();
  const intermediates = certificatesOf(ca, root);
  expect(await inStore(leaf.certificate, { anchors: [], certificates: intermediates })).toBe('no-trust-anchors');
  expect(await inStore(root.certificate, {})).toBe('no-trust-anchors');
  const other = certificatesOf(await makeCa('CN=Other'));
  expect(await inStore(leaf.certificate, { anchors: other }, { intermediates })).toBe('issuer-unknown at 2');
  expect(await inStore(leaf.certificate, { anchors: other, certificates: intermediates })).toBe('issuer-unknown at 2');
  await expect(validatePath(leaf.certificate, { intermediates })).rejects.toThrow(/^trust must be/);
});

describe("an anchor's own content binds", () => {
  test.each([
    ['certificate-expired at 2', { to: -1 }],
    ['certificate-not-yet-valid at 2', { from: 1 }],
    ['issuer-not-ca at 2', { basicConstraints: { ca: false } }],
    ['issuer-not-ca at 2', { basicConstraints: undefined, keyUsage: undefined }],
    ['valid', { basicConstraints: undefined }],
    ['key-usage at 2', { keyUsage: ['digitalSignature'] }],
    ['path-length-exceeded at 1', { basicConstraints: { ca: true, pathLength: 0 } }],
    ['name-constraint at 0', { nameConstraints: { permitted: [{ base: dns('b.example') }] } }],
    ['policy-constraint at 1', { policyConstraints: { requireExplicitPolicy: 0 } }],
    ['critical-extension-unhandled at 2', { extra: [{ oid: '2.999.9', der: Uint8Array.of(5, 0), critical: true }] }],
  ])('%s: %j', async (verdict, root) => {
    expect(await judge({ root, leaf: { subjectAltName: [dns('a.example')] } })).toBe(verdict);
  });
});

test('version 1 will do for an anchor and an end entity, but not for an intermediate', async () => {
  const chain = await makeChain();
  const { root, ca, leaf } = chain;
  const anchors = [await asVersion1(root, root)];
  expect(await verdictOf(validate({ ...chain, anchors, leaf: { certificate: await asVersion1(leaf, ca) } }))).toBe(
    'valid',
  );
  const old = await asVersion1(ca, root);
  expect(await verdictOf(validate({ ...chain, intermediates: [old] }))).toBe('issuer-not-ca at 1');
});

test('an unsigned certificate can be an anchor, and nothing below one (RFC 9925)', async () => {
  const chain = await makeChain();
  const { root, ca, leaf } = chain;
  expect(await verdictOf(validate({ ...chain, anchors: [await asVersion1(root, root, UNSIGNED)] }))).toBe('valid');
  const unsigned = { certificate: await asVersion1(leaf, ca, UNSIGNED) };
  expect(await verdictOf(validate({ ...chain, leaf: unsigned }))).toBe('algorithm-unsupported at 0');
});

test('an intermediate CA can be an anchor', async () => {
  const chain = await makeChain();
  const path = await validate({ ...chain, anchors: chain.intermediates });
  expect([path.certificates.length, path.anchor.subject]).toEqual([1, 'CN=CA 1,O=Example']);
});

describe.each(['pinned', 'anchors'])('an end entity among the %s', (list) => {
  test('is its own path, in any encoding, with no issuer and no CRL', async () => {
    const { certificate } = (await makeChain({ format: 'x509' })).leaf;
    const trust = createTrustStore({ [list]: [certificate] });
    for (const sent of [
      certificate,
      toC509(certificate),
      toC509(certificate, { revision: 'draft-21', compressPoint: false }),
    ]) {
      const path = await validatePath(sent, { trust, revocation: 'require' });
      expect(path.certificates).toHaveLength(1);
      expect(path.certificates[0]).toBe(sent);
      expect(path.anchor).toBe(certificate);
    }
  });

  test('is still judged for time, use, name, policy and by the hook', async () => {
    const certificatePolicies = [{ policy: '2.999.1' }];
    const { certificate } = await makeCertificate('CN=peer', undefined, {
      keyUsage: ['keyAgreement'],
      certificatePolicies,
    });
    const verdict = (options) => inStore(certificate, { [list]: [certificate] }, options);
    expect(await verdict({ time: day(101) })).toBe('certificate-expired at 0');
    expect(await verdict({ keyUsage: 'signing' })).toBe('key-usage at 0');
    expect(await verdict({ name: { subject: 'CN=other' } })).toBe('name-mismatch at 0');
    expect(await verdict({ policy: { initial: ['2.999.1'], requireExplicit: true } })).toBe('valid');
    expect(await verdict({ policy: { initial: ['2.999.2'], requireExplicit: true } })).toBe('policy-constraint at 0');
    expect(await verdict({ checkRevocation: () => 'revoked' })).toBe('certificate-revoked at 0');
  });

  test('does not vouch for another certificate with its name and key', async () => {
    const peer = await makeCertificate('CN=peer');
    const twin = await makeCertificate('CN=peer', undefined, { key: peer.key, to: 999 });
    const verdict = await inStore(twin.certificate, { [list]: [peer.certificate] });
    expect(verdict).toBe(list === 'pinned' ? 'issuer-unknown at 0' : 'issuer-not-ca at 1');
  });
});

test('a pinned CA certificate issues nothing', async () => {
  const { leaf, ca } = await makeChain();
  expect(await inStore(leaf.certificate, { pinned: [ca.certificate] })).toBe('issuer-unknown at 0');
});

test('the store keeps its own copy of the lists that it was given', async () => {
  const [trusted, other] = [await makeChain(), await makeChain({ cas: [] })];
  const trust = createTrustStore({ anchors: trusted.anchors });
  trusted.anchors.push(other.root.certificate);
  expect(() => trust.anchors.push(other.root.certificate)).toThrow(TypeError);
  expect(await verdictOf(validatePath(other.leaf.certificate, { trust }))).toBe('certificate-signature-invalid at 0');
});
