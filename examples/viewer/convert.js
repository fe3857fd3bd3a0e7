import { layoutOf, toC509, toX509 } from 'cose-c509';
import { attempt } from './text.js';

/** The fields of X.509 and C509 that say the same thing, under one colour. The first that a form has is shown. */
export const GROUPS = [
  ['subject', 'Subject', ['subject']],
  ['issuer', 'Issuer', ['issuer']],
  ['validity', 'Validity', ['validity', 'validityNotBefore', 'validityNotAfter']],
  ['serial', 'Serial number', ['serialNumber', 'certificateSerialNumber']],
  ['key', 'Public key', ['subjectPublicKeyInfo', 'subjectPublicKey', 'subjectPublicKeyAlgorithm']],
  ['extension', 'Extensions', ['extensions']],
  ['algorithm', 'Signature algorithm', ['signature', 'issuerSignatureAlgorithm', 'signatureAlgorithm']],
  ['signature', 'Signature', ['signatureValue', 'issuerSignatureValue']],
  [
    'framing',
    'Version and framing',
    ['version', 'c509CertificateType', 'framing', 'issuerUniqueID', 'subjectUniqueID'],
  ],
].map(([tone, label, fields]) => ({ tone, label, fields }));

export const groupOf = (field) => GROUPS.find(({ fields }) => fields.includes(field));

/** The library's terms of art, for people who have not read the standards. */
const PLAIN_CAUSES = [
  [/only version 3/, 'It is older than X.509 version 3, the only one that C509 holds'],
  [/UniqueID/, 'It has a unique identifier, an obsolete field that C509 leaves out'],
  [/natively signed/, 'It is natively signed, and that revision would change the signed bytes'],
  [/multi-valued RDN/, (part) => `Its ${part} joins several attributes with "+", which C509 cannot write`],
  [/has no \w+String/, (part) => `Its ${part} is in an old text encoding that C509 lacks`],
  [/UTCTime/, 'Its dates are written in a form that C509 could not restore exactly'],
  [/before 1970/, 'It has a date before 1970, which C509 cannot write'],
  [/it is negative/, (part) => `Its ${part} is negative, which C509 cannot write`],
  [/not registered|no OID/, 'It uses a C509 code that has no known meaning in X.509'],
];

function plainReason({ message }) {
  const part = groupOf(/^Cannot convert (\w+)/.exec(message)?.[1])?.label.toLowerCase() ?? 'content';
  const [
    ,
    cause = `The unusual encoding of its ${part} could not be restored exactly, which would break the signature`,
  ] = PLAIN_CAUSES.find(([sign]) => sign.test(message)) ?? [];
  return `${typeof cause === 'function' ? cause(part) : cause}.`;
}

function converted(convert) {
  const { value, error } = attempt(convert);
  return { value, reason: error && plainReason(error) };
}

/** Each gives `{ value }` or `{ reason }`. A natively signed certificate has no X.509 form by design, and gives neither. */
export const asC509 = (certificate, revision) => converted(() => toC509(certificate, { revision }));
export const asX509 = (certificate) => (certificate.type === 2 ? {} : converted(() => toX509(certificate)));

/** The bytes that a group of fields takes in a certificate. */
export function sizeIn(certificate, { fields }) {
  return layoutOf(certificate).reduce(
    (size, { field, bytes }) => size + (fields.includes(field) ? bytes.length : 0),
    0,
  );
}
