import { encodeCbor } from '../../../src/cbor/index.js';
import { decodeCertificate } from '../../../src/certificate/index.js';
import { der } from '../../../src/der/index.js';
import {
  defaultLimits,
  encodeCertificates,
  encodeCoseCertificates,
  exportPrivateKey,
  generateKey,
  importPrivateKey,
  importPublicKey,
  layoutOf,
  parseCertificates,
  toC509,
  toCoseKey,
  toJwk,
  toPem,
  toX509,
  unpackFile,
  wrapInEnvelope,
} from '../../../src/entries/index.js';
import { A1_DER, A1_NATIVE, A1_REENCODED, A2_DER, A2_REENCODED, A3_DER } from '../../helpers/appendix-a.js';
import { hex, hexOf, utf8 } from '../../helpers/bytes.js';
import { makeCrl } from '../../helpers/hierarchy.js';
import { concat } from '../engine/structure.js';
import { ca, certificatesIn, FORMS, party, rsaKey } from './material.js';
import { attempt, check, checkBytes, checkPrintable, ignoreRefusal, insist, isSampled } from './oracles.js';

const REVISIONS = ['draft-17', 'draft-21'];

/** Reads what a certificate or request works out only when asked. */
export function readLazyFields(holder) {
  checkPrintable(holder.subject, 'the subject');
  for (const extension of attempt(() => holder.extensions) ?? []) {
    void extension.value;
    attempt(() => extension.der);
  }
}

function readCertificate(input, format) {
  const certificate = decodeCertificate(input, format, defaultLimits);
  readLazyFields(certificate);
  checkPrintable(certificate.issuer, 'the issuer');
  check(!Number.isNaN(certificate.notAfter - certificate.notBefore), 'the validity is two dates');
  return certificate;
}

function checkLayout(certificate, input) {
  const spans = insist('a certificate has a layout', () => layoutOf(certificate));
  checkBytes(concat(...spans.map(({ bytes }) => bytes)), input, 'the fields make up the certificate');
}

export const x509 = async () => ({
  seeds: [A1_DER, A2_DER, A3_DER, ...(await certificatesIn(FORMS[0])).map(({ bytes }) => bytes)],
  run(input) {
    const certificate = readCertificate(input, 'x509');
    if (!isSampled(input)) return;
    checkLayout(certificate, input);
    // toC509 refuses whatever would not come back, so what is left to check is that the C509 reads the same.
    const compact = attempt(() => toC509(certificate, { revision: REVISIONS[input.length % 2] }));
    if (compact === undefined) return;
    check(compact.subject === certificate.subject, 'the subject is the same in C509');
    checkBytes(insist('C509 converts back', () => toX509(compact)).bytes, input, 'X.509 comes back');
  },
});

export async function c509() {
  const seeds = [A1_NATIVE, A1_REENCODED, A2_REENCODED];
  for (const form of FORMS.slice(1)) seeds.push(...(await certificatesIn(form)).map(({ bytes }) => bytes));
  return {
    seeds,
    run(input) {
      const certificate = readCertificate(input, 'c509');
      if (!isSampled(input)) return;
      checkLayout(certificate, input);
      attempt(() => certificate.publicKey.toSpki());
      if (input.length % 2 === 0) {
        attempt(() => toC509(certificate, { revision: REVISIONS.find((name) => name !== certificate.revision) }));
      }
      const restored = attempt(() => toX509(certificate));
      if (restored === undefined) return;
      check(restored.subject === certificate.subject, 'the subject is the same in X.509');
      check(+restored.notAfter === +certificate.notAfter, 'notAfter is the same in X.509');
    },
  };
}

export async function files() {
  const [classic, native] = [await party('x', FORMS[0]), await party('c')];
  const pem = toPem(classic.certificate);
  const set = der.element(0x31, []);
  const data = der.sequence([der.oid('1.2.840.113549.1.7.1')]);
  const lists = [der.element(0xa0, [classic.certificate.bytes]), der.element(0xa1, [await makeCrl(ca)])];
  const signedData = [der.integer(1), set, data, ...lists, set];
  const pkcs7 = der.oid('1.2.840.113549.1.7.2');
  const base64 = (bytes) => Buffer.from(bytes).toString('base64');
  const texts = [
    `Subject: x\r\n${pem}${await exportPrivateKey(classic.key)}`,
    JSON.stringify(pem),
    base64(pem),
    base64(A1_NATIVE) + base64(A1_REENCODED),
    `h'${hexOf(A1_NATIVE)}'`,
    hexOf(A1_NATIVE).replace(/../g, '0x$&, '),
  ];
  return {
    seeds: [
      ...texts.map(utf8),
      Buffer.from(`\ufeff${pem}`, 'utf16le'),
      encodeCertificates([classic.certificate, classic.certificate]),
      concat(A1_NATIVE, toC509(native.certificate, { revision: 'draft-21' }).bytes),
      wrapInEnvelope(encodeCoseCertificates(native.chain), { contentFormat: 300 }),
      await exportPrivateKey(native.key, { format: 'c509-pem', chain: native.chain }),
      der.sequence([pkcs7, der.element(0xa0, [der.sequence(signedData)])]),
      concat(hex('3080'), pkcs7, hex('a080 3080'), ...signedData, hex('0000 0000 0000')),
    ],
    run(input) {
      if (isSampled(input)) parseCertificates(input);
      else unpackFile(input);
    },
  };
}

export async function keys() {
  const passphrase = 'passphrase';
  const seeds = [];
  const curves = ['P-256', 'P-521', 'Ed25519', 'X25519'];
  for (const key of [...(await Promise.all(curves.map((curve) => generateKey(curve)))), await rsaKey()]) {
    for (const format of ['der', 'cose-key', 'c509']) seeds.push(await exportPrivateKey(key, { format }));
    seeds.push(key.publicKey.toSpki(), encodeCbor(toCoseKey(key.publicKey)), utf8(JSON.stringify(toJwk(key))));
  }
  seeds.push(await exportPrivateKey(ca.key, { format: 'der', passphrase }));
  seeds.push(await exportPrivateKey(ca.key, { format: 'c509', type: 1 }));
  const curve = der.element(0xa0, [der.oid('1.2.840.10045.3.1.7')]);
  seeds.push(der.sequence([der.integer(1), der.octetString(new Uint8Array(32).fill(7)), curve]));
  const kdf = der.sequence([der.octetString(hex('5a17')), der.integer(16), der.integer(8), der.integer(1)]);
  const scrypt = der.sequence([der.oid('1.3.6.1.4.1.11591.4.11'), kdf]);
  const cipher = der.sequence([der.oid('1.2.840.113549.3.7'), der.octetString(new Uint8Array(8))]);
  const pbes2 = der.sequence([der.oid('1.2.840.113549.1.5.13'), der.sequence([scrypt, cipher])]);
  seeds.push(der.sequence([pbes2, der.octetString(seeds[0])]));
  // With real cryptography, the default limits would let one input take seconds.
  const limits = { passphraseIterations: 600_000, passphraseMemoryBytes: 2 ** 20 };
  return {
    seeds,
    async run(input) {
      const secret = await importPrivateKey(input, { passphrase, limits }).catch(ignoreRefusal);
      const publicKey = secret?.publicKey ?? importPublicKey(input);
      if (!isSampled(input)) return;
      const spki = publicKey.toSpki();
      const again = insist('an SPKI that we wrote is read', () => importPublicKey(spki));
      check(again.equals(publicKey), 'a public key comes back');
      attempt(() => toJwk(secret ?? publicKey));
      attempt(() => toCoseKey(secret ?? publicKey));
    },
  };
}
