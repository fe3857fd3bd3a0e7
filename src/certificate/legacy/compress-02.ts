import { type CborValue, isArray, isInteger, isMap } from '../../cbor/index.js';
import { decodeString, Tag } from '../../der/index.js';
import { decodeTime } from '../../der/time.js';
import { compareBytes, fromLatin1, toBigInt } from '../../support/bytes.js';
import { bytesOf, intOf, oneOrMoreOf, uintOf } from '../cbor-shapes.js';
import { namesOfBits } from '../extensions/codec.js';
import { createExtension, type Extension, type ExtensionInit } from '../extensions/extension.js';
import { malformed } from '../failures.js';
import type { Name, NameAttribute, RelativeDistinguishedName } from '../names/name.js';
import { writeRdn } from '../names/name-der.js';
import {
  algorithmOfOid,
  commonName,
  type FieldReader,
  keyAlgorithms,
  keyPurpose,
  lookUp,
  subjectKey,
  textOrEui64,
} from './fields.js';

// draft-mattsson-cose-cbor-cert-compress-02.

/** The last arc of each attribute type, under 2.5.4. */
const ATTRIBUTE_ARCS = {
  1: 6,
  2: 10,
  3: 11,
  4: 46,
  5: 8,
  6: 3,
  7: 5,
  8: 7,
  9: 12,
  10: 4,
  11: 42,
  12: 43,
  13: 65,
  14: 44,
};

const SIGNATURE_ALGORITHMS = {
  0: '1.2.840.10045.4.3.2', // ECDSA with SHA-256, SHA-384, SHA-512, SHAKE128 and SHAKE256
  1: '1.2.840.10045.4.3.3',
  2: '1.2.840.10045.4.3.4',
  3: '1.3.6.1.5.5.7.6.32',
  4: '1.3.6.1.5.5.7.6.33',
  5: '1.3.101.112', // Ed25519
  6: '1.3.101.113', // Ed448
};

const KEY_ALGORITHMS = keyAlgorithms({
  0: 'P-256',
  1: 'P-384',
  2: 'P-521',
  3: 'X25519',
  4: 'X448',
  5: 'Ed25519',
  6: 'Ed448',
});

function attributeOf(key: CborValue, bytes: CborValue, what: string): NameAttribute {
  const code = intOf(key, what);
  const stringType = code > 0 ? 'printableString' : 'utf8String';
  const value = decodeString(stringType, bytesOf(bytes, what)) ?? malformed(what, `has an invalid ${stringType}`);
  return { type: `2.5.4.${lookUp(ATTRIBUTE_ARCS, Math.abs(code), what)}`, value, stringType };
}

function rdnOf(value: CborValue, what: string): RelativeDistinguishedName {
  if (!isMap(value)) return [commonName(value, what)];
  if (value.size === 0) malformed(what, 'has an empty RDN');
  const attributes = [...value].map(([key, bytes]) => attributeOf(key, bytes, what));
  return attributes.sort((a, b) => compareBytes(writeRdn([a]), writeRdn([b])));
}

function nameOf(value: CborValue, what: string): Name {
  return oneOrMoreOf(value, what).map((rdn) => rdnOf(rdn, what));
}

/** The digits of a UTCTime, packed as SS + 60 * (MM + 60 * (HH + 24 * (dd + 32 * (mm + 13 * yy)))). */
function timeOf(value: CborValue, what: string): number {
  let rest = uintOf(value, what);
  let text = 'Z';
  for (const base of [60, 60, 24, 32, 13, 100]) {
    text = String(rest % base).padStart(2, '0') + text;
    rest = Math.floor(rest / base);
  }
  const seconds = rest === 0 ? decodeTime(Tag.utcTime, fromLatin1(text), 0, text.length) : undefined;
  return seconds ?? malformed(what, 'is not a valid time');
}

const SUBJECT_ALT_NAME = 1;
const BASIC_CONSTRAINTS = 2;
const KEY_USAGE = 12;
const EXT_KEY_USAGE = 19;
const PURPOSES = [1, 2, 3, 9].map(keyPurpose);

/** The ranges overlap at 12 and 19. There the later extension would be empty, which X.509 forbids. */
function extensionOf(code: number, altName: CborValue): ExtensionInit {
  const [id, critical] = [Math.abs(code), code < 0];
  if (id === SUBJECT_ALT_NAME) {
    return {
      name: 'subjectAltName',
      critical,
      value: [{ type: 'dNSName', value: textOrEui64(altName, 'subjectAltName') }],
    };
  }
  if (id === 0 || id >= EXT_KEY_USAGE + 2 ** PURPOSES.length) malformed('extensions', `has the unknown code ${code}`);
  if (id > EXT_KEY_USAGE) return { name: 'extKeyUsage', critical, value: namesOfBits(PURPOSES, id - EXT_KEY_USAGE) };
  if (id > KEY_USAGE) {
    const value = namesOfBits(['digitalSignature', 'keyAgreement', 'keyCertSign'] as const, id - KEY_USAGE);
    return { name: 'keyUsage', critical, value };
  }
  const pathLength = id === BASIC_CONSTRAINTS ? undefined : id - BASIC_CONSTRAINTS;
  return { name: 'basicConstraints', critical, value: { ca: true, pathLength } };
}

function extensionsOf(value: CborValue): Extension[] {
  // The draft's examples write digitalSignature as 5. Its formula would make that a CA whose basicConstraints is not
  // critical and who has no keyUsage, which RFC 5280 forbids.
  const items = value === 5 ? [KEY_USAGE + 1] : isArray(value) ? value : [value];
  // The draft puts the name "after the int" and at "the end of the array", so either place is read.
  const names = items.filter((item) => !isInteger(item));
  const codes = items.filter(isInteger).map((item) => intOf(item, 'extensions'));
  if (names.length > 1 || names.length !== codes.filter((code) => Math.abs(code) === SUBJECT_ALT_NAME).length) {
    malformed('extensions', 'must be integers, and one name if there is a subjectAltName');
  }
  return codes.map((code) => createExtension(extensionOf(code, names[0])));
}

export const readCompress02: FieldReader = (items, native) => {
  const [serial, algorithm, issuer, notBefore, notAfter, subject, keyAlgorithm, key, extensions] = items;
  return {
    serialNumber: toBigInt(bytesOf(serial, 'serialNumber')),
    signatureAlgorithm: algorithmOfOid(lookUp(SIGNATURE_ALGORITHMS, algorithm, 'signatureAlgorithm')),
    issuer: nameOf(issuer, 'issuer'),
    notBefore: timeOf(notBefore, 'notBefore'),
    notAfter: timeOf(notAfter, 'notAfter'),
    subject: nameOf(subject, 'subject'),
    subjectKey: subjectKey(
      lookUp(KEY_ALGORITHMS, keyAlgorithm, 'subjectPublicKeyAlgorithm'),
      bytesOf(key, 'subjectPublicKey'),
      native,
    ),
    extensions: extensionsOf(extensions),
  };
};
