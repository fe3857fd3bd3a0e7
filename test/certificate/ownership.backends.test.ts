import { expect, test } from 'vitest';
import { encodeCbor, encodeSequence } from '../../src/cbor/index.js';
import { isSignedBy } from '../../src/certificate/index.js';
import { schemeOfAlgorithm } from '../../src/crypto/algorithms.js';
import { verify } from '../../src/crypto/index.js';
import * as lib from '../../src/entries/index.js';
import * as legacy from '../../src/entries/legacy.js';
import { A1_DER, A2_DER, A2_REENCODED } from '../helpers/appendix-a.js';
import { hex, hexOf, utf8 } from '../helpers/bytes.js';
import * as odd from '../helpers/odd-encodings.js';
import { expectOwnership } from '../helpers/ownership.js';
import { createPki } from '../helpers/pki.js';

// Ed25519 signs deterministically, so that equal inputs give equal bytes.
const pki = await createPki({ algorithm: 'Ed25519' });
const ec = await lib.importPrivateKey(odd.ec.key);
const rsa = await lib.importPrivateKey(odd.rsa.key);
const copy = (bytes) => new Uint8Array(bytes);
const issuer = () => ({ key: pki.ca.key, chain: [...pki.ca.chain] });
const subject = () => [
  [{ type: '1.2.3', value: hex('04020102') }],
  [{ type: '2.5.4.3', value: 'a', stringType: 'utf8String' }],
];
const extensions = () => [
  { name: 'subjectAltName', value: [{ type: 'iPAddress', value: hex('c0000201') }] },
  { name: 'subjectKeyIdentifier', value: hex('0102') },
  { oid: '1.2.4', der: hex('0500') },
];
const dates = () => ({ notBefore: new Date('2030-01-01'), notAfter: new Date('2031-01-01'), serialNumber: 7n });
const issuing = (form) => ({
  profile: 'device',
  subject: subject(),
  issuer: issuer(),
  extensions: extensions(),
  limits: {},
  ...dates(),
  ...form,
});
const asking = (form) => ({ key: pki.device.key, subject: subject(), extensions: extensions(), ...form });
const templating = () => ({
  keyAlgorithms: ['Ed25519', { oid: '1.2.840.10045.2.1', parameters: hex('06082a8648ce3d030107') }],
  subject: [{ type: '1.2.3', value: hex('04020102') }, { type: 'CN' }],
  extensions: extensions(),
});

const certificate = await lib.issueCertificate({ ...issuing({ type: 3 }), key: ec });
const request = await lib.createRequest(asking({ type: 3 }));
const template = lib.createRequestTemplate(templating());
const ecRequest = await lib.createRequest(asking({ key: ec }));
const holder = await pki.issue({ keyAlgorithm: 'X25519' });
const agreed = await lib.createRequest(
  asking({ key: await lib.generateKey('X25519'), agreement: { recipient: holder.certificate } }),
);
const stated = await lib.createRequest({ key: ec.publicKey, statement: { ...pki.device, includeCertificate: false } });
const validateSigner = (signer) => lib.validatePath(signer, { trust: lib.createTrustStore({ anchors: pki.ca.chain }) });
const sealed = odd.ec.key.export({ type: 'pkcs8', format: 'der', cipher: 'aes-128-cbc', passphrase: 'word' });
const webPair = await crypto.subtle.generateKey({ name: 'ECDSA', namedCurve: 'P-256' }, true, ['sign', 'verify']);
const webSecret = new Uint8Array(await crypto.subtle.exportKey('pkcs8', webPair.privateKey));
const tls = lib.encodeTlsCertificateMessage([{ certificate, extensions: [{ type: 5, data: hex('01') }] }], {
  context: hex('02'),
});
const old = encodeSequence([
  1,
  hex('01'),
  'ca',
  0,
  1,
  'a',
  1,
  Uint8Array.of(2, ...odd.ec.x),
  1,
  6,
  new Uint8Array(64).fill(1),
]);
const oid = { oid: '1.2.5' };

const PUBLIC = {
  Certificate: [
    'bytes',
    'subjectName',
    'issuerName',
    'notBefore',
    'notAfter',
    'publicKey',
    'signatureAlgorithm',
    'signature',
    'extensions',
  ],
  LegacyCertificate: ['bytes', 'subjectName', 'notBefore', 'publicKey', 'signatureAlgorithm', 'extensions'],
  CertificateRequest: [
    'bytes',
    'subjectName',
    'publicKey',
    'signatureAlgorithm',
    'attributes',
    'extensions',
    'statement',
  ],
  RequestTemplate: ['bytes', 'types', 'signatureAlgorithms', 'subject', 'keyAlgorithms', 'extensions'],
  Extension: ['oid', 'critical', 'value', 'der'],
  PublicKey: ['algorithm', 'bytes'],
  LocalKey: ['publicKey'],
};

/** Plain data with all that the public members give. Its bytes are theirs, not copies. */
function shown(value) {
  if (
    typeof value !== 'object' ||
    value === null ||
    value instanceof Date ||
    value instanceof Map ||
    ArrayBuffer.isView(value)
  )
    return value;
  if (Array.isArray(value)) return value.map(shown);
  const members = PUBLIC[value.constructor.name] ?? Object.keys(value);
  return Object.fromEntries(members.map((member) => [member, shown(value[member])]));
}

const signs = (key) => (signature) =>
  verify(key.publicKey, schemeOfAlgorithm(key === rsa ? 'PS256' : 'ES256'), hex('0102'), signature, {
    encoding: 'fixed',
  });
const FORMS = [{}, { type: 3 }];

test.each([
  ['parseCertificate', () => [copy(A2_DER)], lib.parseCertificate],
  ['parseCertificates', () => [copy(A2_REENCODED), {}], lib.parseCertificates],
  ['unpackFile', () => [utf8(lib.toPem(certificate))], lib.unpackFile],
  ['the members of a certificate', () => [certificate], (one) => one],
  [
    'certificate.extension',
    () => [],
    () => ['subjectAltName', 'subjectKeyIdentifier'].map((name) => certificate.extension(name)),
  ],
  ['toX509', () => [certificate], lib.toX509],
  ['toC509', () => [certificate, { revision: 'draft-21' }], lib.toC509],
  ['layoutOf', () => [certificate], lib.layoutOf],
  ['parseName', () => ['1.2.3=#04020102'], lib.parseName],
  ['encodeCertificates', () => [[certificate]], lib.encodeCertificates],
  ['encodeCoseCertificates', () => [[certificate, certificate]], lib.encodeCoseCertificates],
  ['wrapInEnvelope', () => [hex('4101'), { contentFormat: 1 }], lib.wrapInEnvelope],
  ...[...FORMS, { format: 'x509' }].flatMap((form) => [
    [`issueCertificate ${JSON.stringify(form)}`, () => [{ ...issuing(form), key: ec }], lib.issueCertificate],
    [
      `issueFromRequest ${JSON.stringify(form)}`,
      () => [request, { ...issuing(form), extensions: extensions().slice(2), grant: ['subjectAltName'], template }],
      lib.issueFromRequest,
    ],
  ]),
  ...[...FORMS, { format: 'pkcs10' }].map((form) => [
    `createRequest ${JSON.stringify(form)}`,
    () => [
      asking({
        ...form,
        attributes: [
          form.type || form.format ? { oid: '1.2.6', der: hex('31020500') } : { oid: 'c509:99', cbor: hex('4101') },
        ],
      }),
    ],
    lib.createRequest,
  ]),
  ['createRequest with a template', () => [{ key: pki.device.key, subject: 'CN=a', template }], lib.createRequest],
  [
    'createRequest with a statement',
    () => [{ key: ec.publicKey, statement: { key: pki.device.key, chain: [...pki.device.chain] } }],
    lib.createRequest,
  ],
  ['parseRequest', () => [request.bytes], lib.parseRequest],
  ['the members of a request', () => [], () => [request, request.extension('subjectAltName')]],
  ['toPkcs10', () => [request], lib.toPkcs10],
  ['toC509Request', () => [request, { revision: 'draft-21' }], lib.toC509Request],
  ['layoutOfRequest', () => [request], lib.layoutOfRequest],
  [
    'verifyRequest with a recipient',
    () => [agreed, { recipient: { key: holder.key, chain: [...holder.chain] } }],
    lib.verifyRequest,
  ],
  ['verifyRequest with signers', () => [stated, { validateSigner, signers: [...pki.device.chain] }], lib.verifyRequest],
  ['createRequestTemplate', () => [templating()], lib.createRequestTemplate],
  ['parseRequestTemplate', () => [template.bytes], lib.parseRequestTemplate],
  ['checkRequest', () => [], () => template, () => lib.checkRequest(ecRequest, template)],
  ['encodeTlsCertificateMessage', () => [[certificate], { context: hex('01') }], lib.encodeTlsCertificateMessage],
  ['decodeTlsCertificateMessage', () => [copy(tls)], lib.decodeTlsCertificateMessage],
  ['encodeC509Name', () => [subject(), { ...oid }], lib.encodeC509Name],
  ['decodeC509Name', () => [lib.encodeC509Name(subject(), oid), { ...oid }], lib.decodeC509Name],
  ...['c509', 'certificate', 'spki'].map((selector) => [
    `tlsaAssociationData of ${selector}`,
    () => [certificate, { selector, matchingType: 0, revision: 'draft-21' }],
    lib.tlsaAssociationData,
  ]),
  ['parseLegacyCertificate', () => [copy(old), { format: 'compress-2021' }], legacy.parseLegacyCertificate],
  [
    'legacyToX509',
    () => [copy(old), { format: 'compress-2021' }],
    (...given) => legacy.legacyToX509(legacy.parseLegacyCertificate(...given)),
  ],
  ['generateKey', () => ['ES256', {}], lib.generateKey, (key) => shown(key.publicKey.algorithm)],
  ['importPublicKey', () => [copy(odd.rsa.spki)], lib.importPublicKey],
  ['importPublicKey of a Map', () => [lib.toCoseKey(pki.ca.key.publicKey)], lib.importPublicKey],
  ['importPublicKey of a certificate', () => [copy(A1_DER)], lib.importPublicKey],
  [
    'importPrivateKey of a COSE_Key',
    () => [encodeCbor(lib.toCoseKey(rsa)), { publicKey: copy(odd.rsa.spki) }],
    lib.importPrivateKey,
    lib.toJwk,
  ],
  [
    'importPrivateKey with a passphrase',
    () => [copy(sealed), { passphrase: utf8('word'), publicKey: copy(odd.ec.spki) }],
    lib.importPrivateKey,
    lib.toJwk,
  ],
  [
    'importPrivateKey beside a CryptoKey',
    () => [copy(webSecret), { publicKey: webPair.publicKey }],
    lib.importPrivateKey,
    lib.toJwk,
  ],
  ['importPrivateKey of a pair', () => [{ ...webPair }], lib.importPrivateKey, lib.toJwk],
  ...['der', 'jwk', 'cose-key', 'c509'].map((format) => [
    `exportPrivateKey as ${format}`,
    () => [rsa, { format }],
    lib.exportPrivateKey,
  ]),
  [
    'exportPrivateKey with a chain',
    () => [ec, { format: 'c509-pem', chain: [certificate], revision: 'draft-21' }],
    lib.exportPrivateKey,
  ],
  ['toRawKey', () => [ec], lib.toRawKey],
  ['toRawKey of a public key', () => [pki.ca.key.publicKey], lib.toRawKey],
  ['toCoseKey', () => [ec], lib.toCoseKey],
  ['publicKey.toSpki', () => [], () => ec.publicKey.toSpki()],
  ...[ec, rsa].map((key) => [
    `key.sign with ${key.publicKey.type}`,
    () => [hex('0102')],
    (data) => key.sign(data, key === rsa ? 'PS256' : 'ES256'),
    signs(key),
  ]),
  ['key.deriveSecret', () => [ec.publicKey], (peer) => ec.deriveSecret(peer)],
  [
    'the lists of names',
    () => [],
    () => [lib.KEY_ALGORITHMS, lib.SIGNATURE_ALGORITHMS, lib.KEY_USAGES, legacy.LEGACY_FORMATS],
    undefined,
    (lists) => lists,
  ],
])('%s', async (_, inputs, call, outcome = shown, reach = shown) => {
  await expectOwnership({
    inputs,
    call: async (...given) => {
      const result = await call(...given);
      // The result is wrapped in a function, so that only what its public members give is overwritten.
      return { result: () => result, reached: reach(result) };
    },
    outcome: ({ result }) => outcome(result()),
  });
  expect(isSignedBy(lib.parseCertificate(certificate.bytes), pki.ca.key.publicKey)).toBe(true);
  expect(hexOf(lib.toX509(certificate).publicKey.toSpki())).toBe(hexOf(odd.ec.spki));
});
