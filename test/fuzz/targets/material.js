// The keys and certificates that seeds are made of.

import { checkPrimeSync } from 'node:crypto';
import { generateKey, importPrivateKey, parseName } from '../../../src/entries/index.js';
import { hex } from '../../helpers/bytes.js';
import { directory, dns, email, makeCa, makeCertificate, uri } from '../../helpers/hierarchy.js';
import { createRandom } from '../engine/random.js';

export const time = new Date(Date.now());

/** A 2048-bit key that is the same in every run. */
export function rsaKey() {
  const { bytes } = createRandom(2);
  const e = 65_537n;
  const prime = () => {
    let candidate = BigInt(`0xff${Buffer.from(bytes(127)).toString('hex')}`) | 1n;
    while (candidate % e === 1n || !checkPrimeSync(candidate, { checks: 2 })) candidate += 2n;
    return candidate;
  };
  const inverse = (a, m) => (a === 1n ? 1n : m - (m * inverse(m % a, a) - 1n) / a);
  const [p, q] = [prime(), prime()];
  const d = inverse(e, (p - 1n) * (q - 1n));
  const numbers = { n: p * q, e, d, p, q, dp: d % (p - 1n), dq: d % (q - 1n), qi: inverse(q % p, p) };
  const encode = (digits) => Buffer.from(digits.length % 2 ? `0${digits}` : digits, 'hex').toString('base64url');
  const members = Object.entries(numbers).map(([name, value]) => [name, encode(value.toString(16))]);
  return importPrivateKey({ kty: 'RSA', ...Object.fromEntries(members) });
}

export const FORMS = [
  { format: 'x509' },
  { type: 2, revision: 'draft-17' },
  { type: 3, revision: 'draft-17' },
  { type: 2, revision: 'draft-21' },
  { type: 3, revision: 'draft-21' },
];

export const NAMES = [
  'CN=sensor 7,O=Example,C=SE',
  'CN=01-23-45-FF-FE-67-89-AB',
  'CN=0123abcd',
  'CN=Åsa \\, \\#1\\20,serialNumber=7,emailAddress=a@example.com,DC=example',
  '1.2.3.4=#0c0178,CN=#1e020041',
];

const bits = (text, unusedBits = 0) => ({ bytes: hex(text), unusedBits });
export const ip = (text) => ({ type: 'iPAddress', value: hex(text) });
const sct = { logId: new Uint8Array(32), timestamp: Date.now(), extensions: hex(''), algorithm: 0x0401 };

/** Every extension that has a typed value, in groups small enough for a mutation to find each. */
export const EXTENSIONS = [
  { keyUsage: ['digitalSignature'] },
  {
    subjectKeyIdentifier: hex('01'),
    authorityKeyIdentifier: { keyIdentifier: hex('02'), issuer: [directory('CN=i')], serialNumber: 5n },
    basicConstraints: { ca: true, pathLength: 1 },
    extKeyUsage: ['1.3.6.1.5.5.7.3.1', '1.2.3'],
  },
  {
    subjectAltName: [
      { type: 'macAddress', value: hex('010203040506') },
      { type: 'smtpUtf8Mailbox', value: 'é@example.com' },
      { type: 'hardwareModuleName', value: { hwType: '1.2.3', hwSerialNum: hex('07') } },
      { type: 'otherName', value: { typeId: '1.2.4', der: hex('0500') } },
      { type: 'registeredID', value: '1.2.5' },
      email('a@example.com'),
      dns('*.example.com'),
      directory('CN=n,O=Example'),
      uri('coap://a.example.com/x'),
      ip('c0000201'),
    ],
    issuerAltName: [dns('example.com')],
  },
  {
    cRLDistributionPoints: [{ fullName: [uri('u:1')] }],
    freshestCRL: [{ fullName: [uri('u:1'), uri('u:2')], reasons: ['keyCompromise'], cRLIssuer: [directory('CN=i')] }],
    authorityInfoAccess: [{ method: '1.3.6.1.5.5.7.48.1', location: uri('u:o') }],
    subjectInfoAccess: [{ method: '1.2.3', location: uri('u:o') }],
  },
  {
    certificatePolicies: [
      { policy: '2.5.29.32.0' },
      {
        policy: '1.2.3',
        qualifiers: [
          { id: '1.3.6.1.5.5.7.2.1', value: 'u:c' },
          { id: '1.3.6.1.5.5.7.2.2', value: 'é' },
        ],
      },
    ],
    policyMappings: [{ issuerDomainPolicy: '2.23.140.1.1', subjectDomainPolicy: '1.2.3' }],
    policyConstraints: { requireExplicitPolicy: 1, inhibitPolicyMapping: 1 },
    inhibitAnyPolicy: 3,
  },
  {
    nameConstraints: {
      permitted: [dns('example.com'), email('example.com'), uri('.example.com'), directory('O=Example')].map(
        (base) => ({ base }),
      ),
      excluded: [{ base: ip('0a000000 fffffe00') }, { base: dns('bad.example.com') }],
    },
  },
  {
    ipAddrBlocks: [
      { afi: 1, addresses: [{ prefix: bits('0a') }, { min: bits('c00002', 1), max: bits('c00004') }] },
      { afi: 2, safi: 1, addresses: [{ prefix: bits('20010db8000000000001') }] },
    ],
    autonomousSysIds: { asnum: [10, { min: 15, max: 18 }, 30] },
  },
  { ipAddrBlocksV2: [{ afi: 2, addresses: 'inherit' }], autonomousSysIdsV2: { asnum: 'inherit' } },
  {
    signedCertificateTimestamps: [{ ...sct, signature: hex('aa') }],
    subjectDirectoryAttributes: [parseName('C=SE+C=DE')[0]],
    ocspNoCheck: null,
    precertificatePoison: null,
    tlsFeatures: [5, 17],
  },
];

export const root = await makeCa('CN=Root,O=Example');
export const ca = await makeCa('CN=CA,O=Example', root);

const usedKeys = [];

/** The transparent back end has 256 keys on each curve, and EDHOC refuses a peer who holds our own. */
async function unusedKey(curve) {
  const key = await generateKey(curve);
  if (usedKeys.some((used) => used.equals(key.publicKey))) return unusedKey(curve);
  usedKeys.push(key.publicKey);
  return key;
}

/** An identity under `ca`. */
export async function party(name, { curve = 'P-256', keyUsage = ['digitalSignature'], ...form } = {}) {
  const { key, certificate } = await makeCertificate(`CN=${name}`, ca, {
    key: await unusedKey(curve),
    keyUsage,
    ...form,
  });
  return { key, certificate, chain: [certificate, ca.certificate] };
}

/** Certificates in one form, with every extension, kind of name and family of key. */
export async function certificatesIn(form) {
  const made = [];
  for (const [n, extensions] of EXTENSIONS.entries()) {
    made.push(await makeCertificate(NAMES[n % 4], ca, { ...form, ...extensions }));
  }
  const extra = [{ oid: '1.2.3.4', der: hex('0500'), critical: true }];
  made.push(await makeCertificate(NAMES[0], undefined, { ...form, extra, key: await generateKey('Ed25519') }));
  made.push(await makeCertificate(NAMES[1], undefined, { ...form, key: await rsaKey(), algorithm: 'PS256' }));
  return made.map(({ certificate }) => certificate);
}
