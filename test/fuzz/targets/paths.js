import { decodeCbor, encodeCbor, expectArray, expectBytes } from '../../../src/cbor/index.js';
import { decodeCertificate } from '../../../src/certificate/index.js';
import {
  CoseC509Error,
  createTrustStore,
  defaultLimits,
  parseCrls,
  parseName,
  validatePath,
} from '../../../src/entries/index.js';
import { makeCa, makeCertificate, makeCrl, uri } from '../../helpers/hierarchy.js';
import { ca, EXTENSIONS, FORMS, root, time } from './material.js';
import { checkPrintable, ignoreRefusal, variantOf } from './oracles.js';

const anchors = [root.certificate];

const DEMANDS = [
  {},
  {},
  { policy: { initial: ['1.2.3'], requireExplicit: true } },
  { keyUsage: 'digitalSignature', extendedKeyUsage: '1.3.6.1.5.5.7.3.1' },
  { name: { dns: 'a.example.com' } },
];

/** The input is an array of certificates, the end entity first. */
export async function path() {
  const [usage, , names, , policies, constraints, resources] = EXTENSIONS;
  const { subjectAltName } = names;
  const pairs = [
    [{}, usage],
    [constraints, { subjectAltName: subjectAltName.slice(5) }],
    [{}, names],
    [policies, { certificatePolicies: policies.certificatePolicies }],
    [resources, resources],
    ...EXTENSIONS.slice(1, 4).map((extensions) => [{}, extensions]),
  ];
  const seeds = [];
  for (const form of FORMS.slice(0, 2)) {
    for (const [above, below] of pairs) {
      const issuer = await makeCa('CN=Sub,O=Example', root, { ...form, ...above });
      const leaf = await makeCertificate('CN=leaf,O=Example', issuer, { ...form, ...below });
      seeds.push(encodeCbor([leaf.certificate.bytes, issuer.certificate.bytes]));
    }
  }
  const trust = createTrustStore({ anchors, limits: { cachedCertificates: 64 } });
  return {
    seeds,
    async run(input) {
      const [leaf, ...intermediates] = expectArray(decodeCbor(input), 'the chain').map((item) => {
        const bytes = expectBytes(item, 'a certificate');
        return decodeCertificate(bytes, bytes[0] === 0x30 ? 'x509' : 'c509', defaultLimits);
      });
      if (leaf === undefined) throw new CoseC509Error('certificate-missing', 'The chain is empty');
      await validatePath(leaf, { trust, intermediates, time, ...variantOf(input, DEMANDS) });
    },
  };
}

export async function crls() {
  const fullName = [uri('u:1')];
  const { certificate } = await makeCertificate('CN=leaf', ca, { serial: 7n, cRLDistributionPoints: [{ fullName }] });
  const base = parseCrls(await makeCrl(ca, [{ serial: 7n, reason: 'certificateHold' }]));
  const trust = createTrustStore({ anchors, certificates: [ca.certificate] });
  const entries = [{ serial: 6n }, { serial: 7n, reason: 'keyCompromise', invalidSince: -3 }];
  return {
    seeds: [
      await makeCrl(ca, [], { version: 1, number: null, to: null }),
      await makeCrl(ca, entries),
      await makeCrl(ca, [{ serial: 7n, reason: 'removeFromCRL' }], { number: 2, base: 1 }),
      await makeCrl(ca, entries, { scope: { fullName, onlyUsers: true, reasons: ['keyCompromise'] } }),
      await makeCrl(ca, [{ serial: 7n, issuer: 'CN=other' }], { scope: { indirect: true } }),
      await makeCrl(root, [], { scope: { relative: parseName('CN=part')[0], onlyAuthorities: true } }),
    ],
    async run(input) {
      const parsed = parseCrls(input);
      for (const crl of parsed) checkPrintable(`${crl.issuer} ${crl.thisUpdate.toISOString()} ${crl.number}`, 'a CRL');
      const options = variantOf(input, [{ crls: parsed, revocation: 'require' }, { crls: [...base, ...parsed] }]);
      await validatePath(certificate, { trust, time, ...options }).catch(ignoreRefusal);
    },
  };
}
