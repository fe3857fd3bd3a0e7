import fc from 'fast-check';
import { expect, test } from 'vitest';
import {
  createExtension,
  KEY_USAGES,
  parseCertificate,
  signCertificate,
  toC509,
  toX509,
} from '../../src/certificate/index.js';
import { generateKey } from '../../src/crypto/index.js';
import { CoseC509Error } from '../../src/support/errors.js';
import { A1_DER, A1_NATIVE, A2_DER, A2_REENCODED, A3_DER, A3_PRINTED } from '../helpers/appendix-a.js';
import { hexOf } from '../helpers/bytes.js';
import { scaled } from '../helpers/runs.js';

const keys = await Promise.all(['ES256', 'ES384', 'Ed25519'].map((algorithm) => generateKey(algorithm)));
const some = (item, maxLength = 3) => fc.array(item, { minLength: 1, maxLength });
const bytes = (maxLength, minLength = 0) => fc.uint8Array({ minLength, maxLength });
const ascii = fc.string({ maxLength: 8 });
const oid = fc.oneof(
  fc.constantFrom('2.5.29.32.0', '1.3.6.1.5.5.7.3.1', '2.23.146.1.2.1.3', '1.3.6.1.5.5.7.48.2'),
  some(fc.bigInt(0n, 2n ** 70n)).map((arcs) => `1.3.${arcs.join('.')}`),
);
const attribute = fc.record({
  type: fc.constantFrom('2.5.4.3', '2.5.4.6', '1.2.840.113549.1.9.1', '0.9.2342.19200300.100.1.25', '1.2.3'),
  stringType: fc.constantFrom('utf8String', 'printableString', 'ia5String'),
  value: fc.oneof(ascii, fc.constantFrom('00ab', '01-23-45-FF-FE-67-89-AB', '01-23-45-67-89-AB-CD-EF')),
});
const name = fc.array(fc.tuple(attribute), { maxLength: 3 });
const typed = (type, value) => fc.record({ type: fc.constant(type), value });
const uri = typed('uniformResourceIdentifier', ascii);
const generalName = fc.oneof(
  uri,
  typed('dNSName', ascii),
  typed('directoryName', name),
  typed('iPAddress', bytes(8, 8)),
  typed('registeredID', oid),
  typed('ediPartyName', bytes(2)),
);
const address = fc
  .tuple(bytes(10, 1), fc.nat(7))
  .map(([octets, unusedBits]) => ({ bytes: octets.with(-1, octets.at(-1) & (0xff << unusedBits)), unusedBits }));
const optional = (members) => fc.record(members, { requiredKeys: [] });

const VALUES = {
  keyUsage: fc.subarray([...KEY_USAGES]),
  basicConstraints: optional({ ca: fc.boolean(), pathLength: fc.nat() }),
  subjectAltName: some(generalName),
  extKeyUsage: some(oid),
  authorityKeyIdentifier: optional({
    keyIdentifier: bytes(4),
    issuer: some(generalName),
    serialNumber: fc.bigInt(-9n, 2n ** 70n),
  }),
  cRLDistributionPoints: some(
    optional({
      fullName: some(uri),
      reasons: fc.subarray(['keyCompromise', 'aACompromise']),
      cRLIssuer: some(generalName, 1),
    }),
    2,
  ),
  certificatePolicies: some(
    fc.record({
      policy: oid,
      qualifiers: fc.array(fc.record({ id: fc.constantFrom('1.3.6.1.5.5.7.2.1', '1.3.6.1.5.5.7.2.2'), value: ascii }), {
        maxLength: 2,
      }),
    }),
  ),
  authorityInfoAccess: some(fc.record({ method: oid, location: uri })),
  nameConstraints: optional({
    permitted: some(fc.record({ base: generalName })),
    excluded: some(fc.record({ base: generalName })),
  }),
  autonomousSysIds: fc.record({ asnum: some(fc.oneof(fc.nat(), fc.record({ min: fc.nat(9), max: fc.nat() }))) }),
  ipAddrBlocks: some(
    fc.record({
      afi: fc.nat(2),
      addresses: some(fc.oneof(fc.record({ prefix: address }), fc.record({ min: address, max: address }))),
    }),
  ),
};
const extension = fc.oneof(
  ...Object.entries(VALUES).map(([key, value]) => fc.record({ name: fc.constant(key), value, critical: fc.boolean() })),
);
const time = fc.oneof(
  fc.integer({ min: 0, max: 253402300799 }),
  fc.constantFrom(0, 2524607999, 2524608000, 253402300799),
);
const content = fc.record({
  serialNumber: fc.bigInt(0n, 2n ** 160n),
  issuer: name,
  subject: name,
  notBefore: time,
  notAfter: time,
  publicKey: fc.constantFrom(...keys.map(({ publicKey }) => publicKey)),
  extensions: fc.array(extension.map(createExtension), { maxLength: 4 }),
});
const form = fc.record({ revision: fc.constantFrom('draft-17', 'draft-21'), compressPoint: fc.boolean() });

/** All that a verifier goes by. */
const meaning = (certificate) => ({
  ...Object.fromEntries(
    ['serialNumber', 'issuerName', 'subjectName', 'notBefore', 'notAfter', 'signatureAlgorithm'].map((field) => [
      field,
      certificate[field],
    ]),
  ),
  key: hexOf(certificate.publicKey.toSpki()),
  extensions: certificate.extensions.map(({ oid, critical, value }) => ({ oid, critical, value })),
});

function orRefused(attempt) {
  try {
    return attempt();
  } catch (error) {
    if (error instanceof CoseC509Error) return undefined;
    throw error;
  }
}

const mutated = (...seeds) =>
  fc
    .tuple(fc.constantFrom(...seeds), some(fc.tuple(fc.nat(), fc.nat(255), fc.constantFrom(0, 1, 1, 1, 1, 2)), 2))
    .map(([seed, changes]) => {
      const octets = [...seed];
      for (const [at, octet, replaced] of changes) octets.splice(at % octets.length, replaced, octet);
      return Uint8Array.from(octets);
    });

test('generated certificates round-trip, and mean the same in both formats', async () => {
  await fc.assert(
    fc.asyncProperty(content, fc.constantFrom(...keys), form, async (fields, key, options) => {
      const x509 = await signCertificate(fields, key, { format: 'x509' });
      const c509 = parseCertificate(toC509(x509, options).bytes);
      expect(hexOf(toX509(c509).bytes)).toBe(hexOf(x509.bytes));
      expect(meaning(c509)).toEqual(meaning(x509));
    }),
    { seed: 3, numRuns: scaled(500) },
  );
});

test('mutated DER round-trips exactly, or is refused', () => {
  let converted = 0;
  fc.assert(
    fc.property(mutated(A1_DER, A2_DER, A3_DER), form, (der, options) => {
      const c509 = orRefused(() => toC509(parseCertificate(der), options));
      if (c509 === undefined) return;
      converted++;
      expect(hexOf(toX509(parseCertificate(c509.bytes)).bytes)).toBe(hexOf(der));
    }),
    { seed: 4, numRuns: scaled(3000) },
  );
  expect(converted).toBeGreaterThan(scaled(300));
});

test('mutated C509 never crashes the parser, and never means other than the DER that is verified', () => {
  let restored = 0;
  fc.assert(
    fc.property(mutated(A1_NATIVE, A2_REENCODED, A3_PRINTED), (input) => {
      const c509 = orRefused(() => parseCertificate(input));
      const x509 = c509?.subject === undefined ? undefined : orRefused(() => toX509(c509));
      if (x509 === undefined) return;
      restored++;
      expect(meaning(c509)).toEqual(meaning(x509));
    }),
    { seed: 5, numRuns: scaled(4000) },
  );
  expect(restored).toBeGreaterThan(scaled(300));
});
