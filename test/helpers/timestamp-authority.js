// A timestamp authority that signs exactly what it is told to, including what no careful one would.

import { createHash } from 'node:crypto';
import { writeName } from '../../src/certificate/index.js';
import { sign, signatureToDer } from '../../src/crypto/index.js';
import { constructed, DerReader, der, Tag } from '../../src/der/index.js';
import { makeCertificate } from './hierarchy.js';

export const TIME_STAMPING = '1.3.6.1.5.5.7.3.8';
const TST_INFO = '1.2.840.113549.1.9.16.1.4';
const SHA_256 = der.sequence([der.oid('2.16.840.1.101.3.4.2.1')]);

const sha256 = (bytes) => createHash('sha256').update(bytes).digest();
const set = (...parts) => der.element(Tag.set, parts);
export const attribute = (arc, ...values) => der.sequence([der.oid(`1.2.840.113549.1.9.${arc}`), set(...values)]);
export const signingCertificate = ({ bytes }) =>
  attribute('16.2.47', der.sequence([der.sequence([der.sequence([der.octetString(sha256(bytes))])])]));

export const makeAuthority = (root, { purposes = [TIME_STAMPING], critical = true, ...options } = {}) =>
  makeCertificate('CN=authority', root, {
    format: 'x509',
    extra: [{ name: 'extKeyUsage', value: purposes, critical }],
    ...options,
  });

/** The `ask` of an authority whose clock shows `time`. Each of `changes` replaces a part, or is given it to change. */
export const answering =
  ({ key, certificate }, time, changes = {}) =>
  async (request) => {
    const part = (name, usual) =>
      typeof changes[name] === 'function' ? changes[name](usual) : (changes[name] ?? usual);
    const asked = new DerReader(request).enter('request');
    asked.uint('version');
    const imprint = asked.element('imprint').bytes;
    asked.optional(Tag.oid, () => asked.oid('policy'));
    const genTime = time
      .toISOString()
      .replace(/[-:T]|\.?0*(?=Z)(?<=\.\d*)/g, '')
      .replace('.Z', 'Z');
    const content = der.sequence([
      der.integer(1),
      der.oid('1.2.3'),
      part('imprint', imprint),
      der.integer(7),
      der.element(Tag.generalizedTime, [Buffer.from(part('genTime', genTime))]),
      der.sequence([der.integer(1)]),
      part('nonce', asked.element('nonce').bytes),
      part('rest'),
    ]);
    const usual = [
      attribute(3, der.oid(TST_INFO)),
      attribute(4, der.octetString(sha256(content))),
      signingCertificate(certificate),
    ];
    const attributes = part('attributes', usual);
    const signer = der.sequence([
      der.integer(1),
      der.sequence([writeName(certificate.issuerName), der.integer(part('serial', certificate.serialNumber))]),
      SHA_256,
      der.element(constructed(0), attributes),
      der.sequence([der.oid('1.2.840.10045.4.3.2')]),
      der.octetString(signatureToDer(await sign(part('key', key), 'ES256', set(...attributes)))),
    ]);
    const signedData = der.sequence([
      der.integer(3),
      set(SHA_256),
      der.sequence([der.oid(TST_INFO), der.element(constructed(0), [der.octetString(part('content', content))])]),
      der.element(constructed(0), part('certificates', [certificate.bytes])),
      set(...part('signers', [signer])),
    ]);
    const token = der.sequence([der.oid('1.2.840.113549.1.7.2'), der.element(constructed(0), [signedData])]);
    return der.sequence([der.sequence([der.integer(0)]), token]);
  };
