import { diagnose, diagnoseCbor, escapeText } from 'cose-c509';
import { inChainOrder } from './chain.js';
import { card, element } from './dom.js';
import { carriedItems, valuesOf } from './read.js';
import { holdsPrivateKey } from './secrets.js';
import { table } from './tables.js';
import { attempt, count, errorText, hex, nameText, shorten, sum, timeText } from './text.js';

const WITHHELD = 'Not shown: it holds a private key';
/** A payload may be a whole firmware image. */
const MOST_BYTES = 16_384;
const REFERENCES = ['c5t', 'x5t', 'c5u', 'x5u', 'kid'];
const CLAIMS = {
  iss: 'Issuer',
  sub: 'Subject',
  aud: 'Audience',
  exp: 'Expires',
  nbf: 'Not before',
  iat: 'Issued at',
  cti: 'Token ID',
  cnf: 'Confirmation key',
};

export const isToken = ({ unverifiedClaims }) => unverifiedClaims.some(({ place }) => place === 'payload');

/** The items of each chain or bag that a message carries. */
export const chainsIn = (message) =>
  [message, ...message.signatures, ...message.recipients]
    .flatMap(({ headers }) => headers.map(carriedItems))
    .filter((items) => items.length > 0);

function valueText(value) {
  const text = diagnose(value);
  return holdsPrivateKey(text) ? WITHHELD : shorten(text, 2 * MOST_BYTES);
}

function claimedSigner({ headers }) {
  const named = (names) => headers.find(({ name }) => names.includes(name));
  const [chain, reference, bag] = [['c5c', 'x5chain'], REFERENCES, ['c5b', 'x5bag']].map(named);
  if (chain) {
    const [leaf] = valuesOf(carriedItems(chain).slice(0, 1), 'certificate');
    return leaf ? nameText(leaf.subject) : 'a certificate that cannot be read';
  }
  const [leaf] = (bag && inChainOrder(bag.certificates)) ?? [];
  if (leaf) return nameText(leaf.subject);
  if (reference) return `the holder of ${reference.name} ${shorten(valueText(reference.value), 100)}`;
  return bag ? 'one of the certificates that it carries' : 'somebody whom it does not name';
}

export const claimedSigners = (message) =>
  (message.type === 'COSE_Sign' ? message.signatures : [message]).map(claimedSigner);

/** Text as it is, CBOR in diagnostic notation, and anything else in hex. */
function contentText(content, isEncrypted) {
  if (content === undefined) return 'Detached';
  if (holdsPrivateKey(content)) return WITHHELD;
  const start = content.subarray(0, MOST_BYTES);
  const rest = content.length > MOST_BYTES ? `… and ${count(content.length - MOST_BYTES, 'more byte')}` : '';
  if (isEncrypted) return hex(start) + rest;
  const text = new TextDecoder().decode(start, { stream: rest !== '' });
  if (!/\ufffd|[^\P{Cc}\s]/u.test(text)) return text.replace(/[^\r\n\t]+/g, escapeText) + rest;
  // Most short runs of bytes are some CBOR sequence. An array, a map or a tag is meant as one.
  const notation = start[0] >= 0x80 && rest === '' ? attempt(() => diagnoseCbor(start)).value : undefined;
  return notation ?? hex(start) + rest;
}

function headerText({ name, value, certificates, error }, { algorithm }) {
  if (error) return errorText(error);
  if (certificates.length > 0) return certificates.map(({ subject }) => nameText(subject)).join('\n');
  return name === 'alg' && algorithm ? algorithm : valueText(value);
}

function layerRows(layer, prefix, valueLabel) {
  const rows = layer.headers.map((header) => ({
    label: `${prefix}${header.name ?? valueText(header.label)} (${header.bucket})`,
    value: headerText(header, layer),
    tone: header.certificates.length > 0 ? 'subject' : 'algorithm',
    sizes: [header.size],
  }));
  if (layer.value === undefined) return rows;
  const value = count(layer.value.length, 'byte');
  return [...rows, { label: prefix + valueLabel, value, tone: 'signature', sizes: [layer.sizes.value] }];
}

function claimRow({ key, name, value, time, place }) {
  const label = name ? `${CLAIMS[name]} (${name})` : valueText(key);
  const past = name === 'exp' && time < Date.now() ? ', which has passed' : '';
  return {
    label: place === 'payload' ? label : `${label}, in the ${place} header`,
    value: time ? timeText(time) + past : valueText(value),
  };
}

export function messageView(message) {
  const { type, tagged, sizes, unverifiedContent, unverifiedClaims } = message;
  const isEncrypted = type.startsWith('COSE_Encrypt');
  const content = contentText(unverifiedContent, isEncrypted);
  const rows = [
    {
      label: isEncrypted ? 'Ciphertext' : 'Payload',
      value: element('pre', { className: 'payload' }, content),
      tone: 'key',
      sizes: [sizes.content],
    },
    ...layerRows(message, '', type.startsWith('COSE_Mac') ? 'MAC' : 'Signature'),
    ...message.signatures.flatMap((layer, n) => layerRows(layer, `Signer ${n + 1}: `, 'signature')),
    ...message.recipients.flatMap((layer, n) => layerRows(layer, `Recipient ${n + 1}: `, 'encrypted key')),
  ];
  const framing = sizes.total - sum(rows.map((row) => row.sizes[0]));
  rows.push({ label: 'Framing', value: 'Tags and heads', tone: 'framing', sizes: [framing] });

  const kind = tagged ? 'COSE message' : 'COSE message without a tag, so its type is a guess';
  const title = isToken(message) ? `CWT in a ${type}` : type;
  // A key may be spread over the claims, if the payload is a COSE_Key that passes for a token.
  const claims = content === WITHHELD ? [] : unverifiedClaims.map(claimRow);
  const details = card(kind, title, claims.length > 0 && table(claims, [], ['Claim', 'Value']), table(rows, ['Bytes']));
  return { kind, title, size: count(sizes.total, 'byte'), details };
}
