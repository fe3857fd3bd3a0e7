// Certificates and CRLs with exactly the content asked for, including what no careful CA would issue.

import {
  createExtension,
  parseName,
  REASON_FLAGS,
  signCertificate,
  writeExtensions,
  writeGeneralNames,
  writeName,
  writeSigned,
} from '../../src/certificate/index.js';
import { writeRdn } from '../../src/certificate/names/name-der.js';
import { generateKey, identifierOf, sign, signatureToDer } from '../../src/crypto/index.js';
import { constructed, der, primitive, Tag } from '../../src/der/index.js';

const NOW = Math.floor(Date.now() / 1000);
const DAY = 86_400;

/** The time so many days from the start of the test. */
export const day = (days) => new Date((NOW + days * DAY) * 1000);

const nameOf = (name) => (typeof name === 'string' ? parseName(name) : name);
export const dns = (value) => ({ type: 'dNSName', value });
export const uri = (value) => ({ type: 'uniformResourceIdentifier', value });
export const email = (value) => ({ type: 'rfc822Name', value });
export const directory = (name) => ({ type: 'directoryName', value: nameOf(name) });

let lastSerial = 0n;

/**
 * Gives `{ key, certificate }`: natively signed C509 unless `format` or `type` says otherwise, and self-signed
 * without an `issuer`. `from` and `to` are days. Options not named here are extensions, by name; `extra` holds raw ones.
 */
export async function makeCertificate(subject, issuer, options = {}) {
  const { key = await generateKey('ES256'), from = -100, to = 100, serial = ++lastSerial, ...others } = options;
  const { format, type, revision, algorithm, issuerName, extra = [], ...named } = others;
  const extensions = Object.entries(named)
    .filter(([, value]) => value !== undefined)
    .map(([name, value]) => ({ name, value }));
  const content = {
    serialNumber: serial,
    issuer: nameOf(issuerName ?? issuer?.certificate.subjectName ?? subject),
    subject: nameOf(subject),
    notBefore: NOW + from * DAY,
    notAfter: NOW + to * DAY,
    publicKey: key.publicKey,
    extensions: [...extensions, ...extra].map(createExtension),
  };
  return {
    key,
    certificate: await signCertificate(content, issuer?.key ?? key, { format, type, revision, algorithm }),
  };
}

export const makeCa = (subject, issuer, options) =>
  makeCertificate(subject, issuer, {
    basicConstraints: { ca: true },
    keyUsage: ['keyCertSign', 'cRLSign'],
    ...options,
  });

/** A root, one CA for each of `cas`, and a leaf. `intermediates` has the leaf's issuer first. */
export async function makeChain({ root: forRoot, cas: forCas = [{}], leaf: forLeaf, ...common } = {}) {
  const root = await makeCa('CN=Root,O=Example', undefined, { ...common, ...forRoot });
  const cas = [];
  for (const { subject = `CN=CA ${cas.length + 1},O=Example`, ...options } of forCas) {
    cas.push(await makeCa(subject, cas.at(-1) ?? root, { ...common, ...options }));
  }
  const { subject = 'CN=sensor 7,O=Example', ...options } = forLeaf ?? {};
  const ca = cas.at(-1) ?? root;
  const leaf = await makeCertificate(subject, ca, { ...common, ...options });
  const intermediates = cas.map(({ certificate }) => certificate).reverse();
  return { root, cas, ca, leaf, intermediates, anchors: [root.certificate] };
}

/** Signs DER with a P-256 key. `tbsOf` is given the encoded algorithm identifier. */
export async function signDer(key, tbsOf, algorithm = identifierOf('ES256', key.publicKey)) {
  const tbs = tbsOf(der.algorithm(algorithm));
  return writeSigned(tbs, algorithm, signatureToDer(await sign(key, 'ES256', tbs)));
}

const REASON_CODES = { unspecified: 0, keyCompromise: 1, superseded: 4, certificateHold: 6, removeFromCRL: 8 };

function extensionList(list) {
  const present = list.filter((extension) => extension?.der);
  return present.length > 0 ? writeExtensions(present.map(createExtension)) : undefined;
}

function writeEntry({
  certificate,
  serial = certificate.serialNumber,
  on = -2,
  reason,
  invalidSince,
  issuer,
  extra = [],
}) {
  const extensions = extensionList([
    { oid: '2.5.29.21', der: reason && der.integer(REASON_CODES[reason] ?? reason, Tag.enumerated) },
    { oid: '2.5.29.24', der: invalidSince && der.time(NOW + invalidSince * DAY) },
    { oid: '2.5.29.29', der: issuer && writeGeneralNames([directory(issuer)]), critical: true },
    ...extra,
  ]);
  return der.sequence([der.integer(serial), der.time(NOW + on * DAY), extensions]);
}

function writeScope({ fullName, relative, onlyUsers, onlyAuthorities, reasons, indirect, onlyAttributes }) {
  const flag = (number, value) => (value ? der.boolean(true, primitive(number)) : undefined);
  const name = fullName ? writeGeneralNames(fullName, constructed(0)) : relative && writeRdn(relative, constructed(1));
  const bits = reasons?.reduce((sum, reason) => sum | (1 << REASON_FLAGS.indexOf(reason)), 0);
  return der.sequence([
    name && der.element(constructed(0), [name]),
    flag(1, onlyUsers),
    flag(2, onlyAuthorities),
    reasons && der.namedBits(bits, primitive(3)),
    flag(4, indirect),
    flag(5, onlyAttributes),
  ]);
}

/**
 * A DER CRL. Each of `revoked` has a `certificate` or a `serial`. `from`, `to` and an entry's `on` are days, and
 * `to: null` leaves out nextUpdate. `base` makes it a delta CRL, and `scope` is its issuingDistributionPoint.
 */
export function makeCrl(issuer, revoked = [], options = {}) {
  const { from = -1, to = 1, number = 1, base, scope, extra = [], version = 2, algorithm } = options;
  const extensions = extensionList([
    { oid: '2.5.29.20', der: number !== null && der.integer(number) },
    { oid: '2.5.29.27', der: base !== undefined && der.integer(base), critical: true },
    { oid: '2.5.29.28', der: scope && writeScope(scope), critical: true },
    ...extra,
  ]);
  const tbsOf = (identifier) =>
    der.sequence([
      version === 1 ? undefined : der.integer(version - 1),
      identifier,
      writeName(issuer.certificate.subjectName),
      der.time(NOW + from * DAY),
      to === null ? undefined : der.time(NOW + to * DAY),
      revoked.length > 0 ? der.sequence(revoked.map(writeEntry)) : undefined,
      extensions && der.element(constructed(0), [extensions]),
    ]);
  return signDer(issuer.key, tbsOf, algorithm);
}
