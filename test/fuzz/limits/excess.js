// For each limit on a parser, input that is past its default. Each case makes its input, and gives the call.

import {
  createEncrypt,
  createTrustStore,
  decodeTlsCertificateMessage,
  decrypt,
  diagnoseCbor,
  importPrivateKey,
  importPublicKey,
  inspectMessage,
  defaultLimits as limits,
  parseCertificate,
  parseCertificates,
  parseCrls,
  parseRequest,
  toPem,
  validatePath,
  verifySign,
  verifySign1,
} from 'cose-c509';
import { parseCcs, respond } from 'cose-c509/edhoc';
import { parseLegacyCertificate } from 'cose-c509/legacy';
import { createContext } from 'cose-c509/oscore';
import { A1_DER, A1_NATIVE } from '../../helpers/appendix-a.js';
import { cborHead } from '../engine/structure.js';
import {
  array,
  bstr,
  c509With,
  crlWith,
  der,
  extension,
  issue,
  join,
  repeat,
  sign1With,
  TIME,
  x509With,
} from './builders.js';

const root = await issue('CN=root');
const trust = createTrustStore({ anchors: root.chain });
const identity = await issue('CN=device', root);
const call = (parse, input, options) => () => parse(input, options);
const several = (count, make) => Promise.all(Array.from({ length: count }, (_, n) => make(n)));
const integer = (number) =>
  der(
    0x02,
    number
      .toString(16)
      .padStart(8, '0')
      .replace(/^(?:00)+(?=[0-7])/, ''),
  );

function encryptedKey(kdf, ...parameters) {
  const cipher = der(0x30, der(0x06, '60864801650304012a'), der(0x04, repeat('00', 16)));
  const derivation = der(0x30, der(0x06, kdf), der(0x30, der(0x04, repeat('00', 16)), ...parameters.map(integer)));
  const algorithm = der(0x30, der(0x06, '2a864886f70d01050d'), der(0x30, derivation, cipher));
  return call(importPrivateKey, der(0x30, algorithm, der(0x04, repeat('00', 144))), { passphrase: 'a' });
}

/** Validation of freshly parsed certificates, so that nothing is remembered from making them. */
function validation(leaf, issuers) {
  const [target, ...intermediates] = [leaf, ...issuers].map(({ chain }) => parseCertificate(chain[0].bytes));
  return call(validatePath, target, { trust: createTrustStore({ anchors: root.chain }), intermediates });
}

const authority = (subject, issuer, options) => issue(subject, issuer, { profile: 'intermediate', ...options });
const dnsNames = (count) => Array.from({ length: count }, (_, n) => ({ type: 'dNSName', value: `host${n}.example` }));
const message1 = (ead) => join('0002', bstr(identity.key.publicKey.bytes.subarray(1, 33)), '01', ead);

/** By limit, then by the shape of the input. */
export const excess = {
  cborDepth: {
    'a million nested arrays': () => call(diagnoseCbor, repeat('81', 1e6)),
    'a million tags on a message': () => call(inspectMessage, repeat('d2', 1e6)),
    'nested maps in a certificate': () => call(parseCertificate, c509With({ extensions: repeat('a101', 1e5) })),
  },
  cborItems: {
    '16 million items': () => call(diagnoseCbor, array(16e6, repeat('80', 16e6))),
    'a file of one long array': () => call(parseCertificates, array(16e6, repeat('40', 16e6))),
  },
  fileBytes: {
    binary: () => call(parseCertificates, repeat(A1_DER, limits.fileBytes / 300)),
    text: () => call(parseCertificates, repeat('41', limits.fileBytes + 1)),
    key: () => call(importPrivateKey, der(0x30, repeat('00', limits.fileBytes))),
  },
  certificateBytes: {
    'X.509': () => call(parseCertificate, x509With({ serialNumber: der(0x02, repeat('7f', 16e6)) })),
    C509: () => call(parseCertificate, c509With({ certificateSerialNumber: bstr(repeat('7f', 16e6)) })),
    request: () => call(parseRequest, join('0200', bstr(repeat('7f', 16e6)), '01408040')),
    legacy: () =>
      call(parseLegacyCertificate, join('01', bstr(repeat('7f', 16e6)), repeat('00', 9)), { format: 'compress-02' }),
    JWK: () => call(importPrivateKey, Buffer.from(`{"kty":"EC","d":[${repeat('7b7d2c', 1e6)}0]}`)),
    "a CRL's extensions": () => call(parseCrls, crlWith('', der(0xa0, der(0x30, repeat(extension('2a', ''), 2e6))))),
    CCS: () => call(parseCcs, join('a102', bstr(repeat('7f', 16e6)))),
  },
  fileCertificates: {
    DER: () => call(parseCertificates, repeat(A1_DER, 50_000)),
    C509: () => call(parseCertificates, repeat(A1_NATIVE, 100_000)),
    PEM: () => call(parseCertificates, repeat(Buffer.from(toPem(parseCertificate(A1_DER))), 34_000)),
    'tiny PEM blocks': () =>
      call(parseCertificates, repeat(Buffer.from('-----BEGIN A-----AA-----END A-----'), 490_000)),
  },
  rsaModulusBits: {
    'a modulus of 1 MB': () => call(importPublicKey, der(0x30, der(0x02, repeat('7f', 1e6)), '0203010001')),
    'a private key of 14 MB': () => {
      const large = der(0x02, repeat('7f', 2e6));
      return call(importPrivateKey, der(0x30, '020100', large, '0203010001', repeat(large, 6)));
    },
  },
  passphraseIterations: {
    PBKDF2: () => encryptedKey('2a864886f70d01050c', 2 ** 30),
    scrypt: () => encryptedKey('2b06010401da47040b', 2 ** 14, 8, 2 ** 12),
  },
  passphraseMemoryBytes: { scrypt: () => encryptedKey('2b06010401da47040b', 2 ** 24, 8, 1) },
  crlBytes: {
    DER: () => call(parseCrls, crlWith(repeat(der(0x30, '020101', TIME), limits.crlBytes / 20 + 1))),
  },
  pathLength: {
    async 'a long chain'() {
      const issuers = [root];
      for (let n = 0; n < limits.pathLength; n++) issuers.unshift(await authority(`CN=${n}`, issuers[0]));
      return validation(await issue('CN=leaf', issuers[0]), issuers.slice(0, -1));
    },
  },
  pathSignatures: {
    async 'many issuers of one name'() {
      const extensions = [{ name: 'subjectKeyIdentifier', value: Uint8Array.of(1) }];
      const [signer, ...issuers] = await several(limits.pathSignatures + 2, () =>
        authority('CN=CA', root, { extensions }),
      );
      return validation(await issue('CN=leaf', signer), issuers);
    },
  },
  pathSteps: {
    async 'copies of one issuer, offered over and over'() {
      const issuer = await authority('CN=CA', root);
      const [leaf] = (await issue('CN=leaf', issuer)).chain;
      // One object counts once, however often it is listed.
      const copy = () => parseCertificate(issuer.chain[0].bytes);
      return call(validatePath, leaf, { trust, intermediates: Array.from({ length: limits.pathSteps + 1 }, copy) });
    },
  },
  nameComparisons: {
    async '1,000 names under 1,000 constraints'() {
      const permitted = dnsNames(1000).map((base) => ({ base }));
      const issuer = await authority('CN=CA', root, {
        extensions: [{ name: 'nameConstraints', value: { permitted } }],
      });
      const extensions = [{ name: 'subjectAltName', value: dnsNames(1000) }];
      return validation(await issue('CN=leaf', issuer, { extensions }), [issuer]);
    },
  },
  policyNodes: {
    async '12,000 policies'() {
      const value = Array.from({ length: 12_000 }, (_, n) => ({ policy: `1.2.${n}` }));
      const extensions = [{ name: 'certificatePolicies', value }];
      const issuer = await authority('CN=CA', root, { extensions });
      return validation(await issue('CN=leaf', issuer, { extensions }), [issuer]);
    },
  },
  headerBytes: {
    protected: () => call(verifySign1, sign1With(join('a104', bstr(repeat('00', 16e6)))), { trust }),
    unprotected: () => call(verifySign1, sign1With('a10126', join('a104', bstr(repeat('00', 16e6)))), { trust }),
    'text as a label': () => {
      const label = join(cborHead(3, 16e6), repeat('61', 16e6));
      return call(verifySign1, sign1With('a10126', join('a2', label, '00 0000')), { trust });
    },
  },
  headerCertificates: {
    c5c: () =>
      call(verifySign1, sign1With(join('a2 0126 1819', array(7000, repeat(bstr(A1_NATIVE), 7000)))), { trust }),
    TLS: () => {
      const list = repeat(join('00008c', A1_NATIVE, '0000'), 100_000);
      return call(decodeTlsCertificateMessage, join(list.length.toString(16).padStart(8, '0'), list));
    },
  },
  signerCandidates: {
    async x5bag() {
      const bag = await several(limits.headerCertificates, async (n) =>
        bstr((await issue(`CN=${n}`, root)).chain[0].bytes),
      );
      return call(verifySign1, sign1With(join('a2 0126 1820', array(bag.length, ...bag))), { trust });
    },
  },
  signatures: {
    COSE_Sign: () => call(verifySign, join('d862 84 40 a0 40', array(24_000, repeat('8340a040', 24_000))), { trust }),
  },
  recipients: {
    COSE_Encrypt: () => call(inspectMessage, join('d860 84 40 a0 40', array(24_000, repeat('8340a040', 24_000)))),
  },
  decryptionAttempts: {
    async 'recipients that are all someone else, each with two senders to try'() {
      const party = (subject) => issue(subject, root, { usage: 'key-agreement' });
      const [us, other, sender] = [await party('CN=us'), await party('CN=other'), await party('CN=sender')];
      const named = { send: 'kid', kid: Uint8Array.of(7) };
      const recipients = Array(limits.recipients).fill({ chain: other.chain, ...named });
      const message = await createEncrypt(new Uint8Array(16), { recipients, sender: { ...sender, ...named }, trust });
      return call(decrypt, message, { identity: us, trust, kids: () => [sender.chain, other.chain] });
    },
  },
  uriLength: {
    c5u: () => {
      const uri = join(cborHead(3, 1e6), Buffer.from('coap:'), repeat('61', 1e6 - 5));
      return call(verifySign1, sign1With(join('a2 0126 17', uri)), { trust, fetch: async () => A1_NATIVE });
    },
  },
  edhocMessageBytes: { message_1: () => call(respond, message1(repeat('00', 16e6)), { identity, trust }) },
  edhocEadItems: { padding: () => call(respond, message1(repeat('00', 65_000)), { identity, trust }) },
  oscoreMessageBytes: {
    request: () => {
      const context = createContext({
        masterSecret: repeat('01', 16),
        senderId: join('01'),
        recipientId: join(''),
        state: 'new',
      });
      const request = { code: 2, options: [{ number: 9, value: join('0900') }], payload: repeat('00', 16e6) };
      return () => context.unprotectRequest(request);
    },
  },
};
