import { diagnose, escapeText } from 'cose-c509';
import { card, paragraph, sizeTable } from './dom.js';
import { holdsPrivateKey } from './secrets.js';
import { count, hex, shorten } from './text.js';

const WITHHELD = 'Not shown: it looks like a private key';

function contentText(content) {
  if (content === undefined) return 'Detached';
  if (holdsPrivateKey(content)) return WITHHELD;
  const text = new TextDecoder().decode(content.subarray(0, 2000));
  return shorten(/\ufffd|[^\P{Cc}\s]/u.test(text) ? hex(content.subarray(0, 201)) : escapeText(text));
}

function headerText({ name, value, certificates, error }, { algorithm }) {
  if (error) return `${shorten(error.message)} (${error.code})`;
  if (certificates.length > 0) return certificates.map(({ subject }) => shorten(subject)).join('\n');
  if (name === 'alg' && algorithm) return algorithm;
  return holdsPrivateKey(value) ? WITHHELD : shorten(diagnose(value));
}

function layerRows(layer, prefix) {
  const rows = layer.headers.slice(0, 64).map((header) => ({
    label: `${prefix}${header.name ?? shorten(diagnose(header.label), 40)} (${header.bucket})`,
    value: headerText(header, layer),
    tone: header.certificates.length > 0 ? 'subject' : 'algorithm',
    sizes: [header.size],
  }));
  if (layer.value === undefined) return rows;
  const label = prefix.startsWith('Recipient') ? `${prefix}encrypted key` : `${prefix}Signature or tag`;
  return [...rows, { label, value: 'Not checked', tone: 'signature', sizes: [layer.sizes.value] }];
}

export const certificatesIn = (message) =>
  [message, ...message.signatures, ...message.recipients].flatMap(({ certificates }) => certificates);

export function messageCard(message) {
  const label = message.type.includes('Encrypt') ? 'Ciphertext' : 'Payload';
  const rows = [
    { label, value: contentText(message.unverifiedContent), tone: 'key', sizes: [message.sizes.content] },
    ...layerRows(message, ''),
    ...message.signatures.flatMap((layer, n) => layerRows(layer, `Signer ${n + 1}: `)),
    ...message.recipients.flatMap((layer, n) => layerRows(layer, `Recipient ${n + 1}: `)),
  ];
  const rest = rows.reduce((size, { sizes }) => size - sizes[0], message.sizes.total);
  rows.push({ label: 'Everything else', value: 'Tags and heads', tone: 'framing', sizes: [rest] });
  return card(
    `COSE message, not verified${message.tagged ? '' : '. It has no tag, so its type is a guess'}`,
    message.type,
    paragraph('saving', count(message.sizes.total, 'byte')),
    sizeTable(['Bytes'], rows),
  );
}
