import { diagnoseCbor, layoutOf, modulusLength, registeredName, toC509, toPem, toX509 } from 'cose-c509';
import { card, element, paragraph, saveButton, sizeTable } from './dom.js';
import { attempt, count, hex, shorten, shortHex, valueText } from './text.js';

const MOST_EXTENSIONS = 64;
const FORMATS = { x509: 'X.509', c509: 'C509' };

/** The fields of both formats that say the same thing, under one colour. */
const FIELDS = {
  framing: ['framing', 'version', 'c509CertificateType', 'issuerUniqueID', 'subjectUniqueID'],
  serial: ['serialNumber', 'certificateSerialNumber'],
  algorithm: ['signature', 'signatureAlgorithm', 'issuerSignatureAlgorithm'],
  issuer: ['issuer'],
  validity: ['validity', 'validityNotBefore', 'validityNotAfter'],
  subject: ['subject'],
  key: ['subjectPublicKeyInfo', 'subjectPublicKeyAlgorithm', 'subjectPublicKey'],
  extension: ['extensions'],
  signature: ['signatureValue', 'issuerSignatureValue'],
};
const toneOf = ({ field }) => Object.keys(FIELDS).find((tone) => FIELDS[tone].includes(field));

const total = (parts) => parts.reduce((sum, bytes) => sum + bytes.length, 0);
const sizeOf = ({ spans }, tone) => total(spans.filter((span) => toneOf(span) === tone).map(({ bytes }) => bytes));
const timeText = (date) => date.toISOString().replace('T', ' ').replace('.000Z', ' UTC');
const algorithmText = (algorithm) => registeredName(algorithm) ?? algorithm.oid;

function keyText({ publicKey }) {
  if (publicKey.type === 'RSA') return `RSA, ${modulusLength(publicKey)} bits`;
  return publicKey.type ?? algorithmText(publicKey.algorithm);
}

function extensionText(extension) {
  if (extension.value !== undefined) return shorten(valueText(extension.value));
  const { value: der } = attempt(() => extension.der);
  return `${extension.name ? 'malformed' : 'unknown'} ${der ? shortHex(der) : ''}`;
}

function rowsOf(certificate, forms) {
  const row = (tone, label, value) => ({ tone, label, value, sizes: forms.map((form) => sizeOf(form, tone)) });
  const parts = forms.map(({ spans }) => spans.find(({ field }) => field === 'extensions')?.parts ?? []);
  const shown = certificate.extensions.slice(0, MOST_EXTENSIONS);
  const hidden = certificate.extensions.length - shown.length;
  const key = attempt(() => keyText(certificate));
  const list = row(
    'extension',
    'Extension list',
    hidden > 0 ? `Framing, and ${hidden} not listed here` : 'Framing only',
  );
  list.sizes = list.sizes.map((size, n) => size - total(parts[n].slice(0, shown.length)));
  return [
    row('framing', 'Version and framing', `Version ${certificate.version}`),
    row('serial', 'Serial number', shorten(certificate.serialNumber.toString(16).replace(/^-?/, '$&0x'))),
    row('algorithm', 'Signature algorithm', algorithmText(certificate.signatureAlgorithm)),
    row('issuer', 'Issuer', shorten(certificate.issuer)),
    row('validity', 'Validity', `from ${timeText(certificate.notBefore)}\nto ${timeText(certificate.notAfter)}`),
    row('subject', 'Subject', shorten(certificate.subject)),
    row('key', 'Public key', key.value ?? key.refusal),
    list,
    ...shown.map((extension, index) => ({
      tone: 'extension',
      label: `${extension.name ?? shorten(extension.oid)}${extension.critical ? ' (critical)' : ''}`,
      value: extensionText(extension),
      sizes: parts.map((each) => each[index]?.length ?? 0),
    })),
    row('signature', 'Signature', 'Not checked'),
  ];
}

/** One bar for each form, on one scale. */
function totals(forms) {
  const largest = Math.max(...forms.map(({ bytes }) => bytes.length));
  const cells = forms.flatMap((form) => {
    const segments = Object.keys(FIELDS).map((tone) => {
      const size = sizeOf(form, tone);
      const style = { width: `${(100 * size) / largest}%` };
      return element('span', { className: tone, title: `${tone}: ${count(size, 'byte')}`, style });
    });
    const size = element('span', { className: 'muted' }, count(form.bytes.length, 'byte'));
    return [element('strong', {}, form.name), element('div', { className: 'stack' }, segments), size];
  });
  return element('div', { className: 'totals' }, cells);
}

function encoding({ name, certificate, bytes, spans }) {
  const isX509 = certificate.format === 'x509';
  const [file, title, text] = isX509
    ? ['certificate.der', 'PEM', toPem(certificate)]
    : ['certificate.c509', 'Diagnostic notation', diagnoseCbor(bytes)];
  const heading = element('h3', {}, isX509 ? name : `${name}, type ${certificate.type}, ${certificate.revision}`);
  const coloured = spans.map((span) =>
    element('span', { className: toneOf(span), title: span.field }, hex(span.bytes)),
  );
  return element(
    'div',
    { className: certificate.format },
    element('div', { className: 'heading' }, heading, saveButton(file, bytes)),
    element('pre', { className: 'hex' }, coloured),
    element('details', {}, element('summary', {}, title), element('pre', {}, text)),
  );
}

function saving([{ bytes: x509 }, { bytes: c509 }]) {
  const percent = Math.round(100 * (1 - c509.length / x509.length));
  return paragraph('saving', `C509 is ${Math.abs(percent)}% ${percent < 0 ? 'larger' : 'smaller'}`);
}

/** A certificate beside its other form. X.509 is converted to `revision`, and C509 is shown as it came. */
export function certificateCard(certificate, revision) {
  const isX509 = certificate.format === 'x509';
  const { value: other, refusal } = attempt(() => (isX509 ? toC509(certificate, { revision }) : toX509(certificate)));
  const forms = (isX509 ? [certificate, other] : [other, certificate])
    .filter(Boolean)
    .map((each) => ({ certificate: each, name: FORMATS[each.format], bytes: each.bytes, spans: layoutOf(each) }));
  return card(
    `${FORMATS[certificate.format]} certificate, not verified`,
    shorten(certificate.subject) || 'No subject',
    other && saving(forms),
    refusal && paragraph('caution', refusal),
    totals(forms),
    sizeTable(
      forms.map(({ name }) => `Bytes in ${name}`),
      rowsOf(certificate, forms),
    ),
    element('div', { className: 'encodings' }, forms.map(encoding)),
  );
}
