import { randomBytes } from 'node:crypto';
import {
  type CborValue,
  diagnose,
  diagnoseCbor,
  inspectMessage,
  type Limits,
  type UnverifiedClaim,
  type UnverifiedHeader,
  type UnverifiedLayer,
  type UnverifiedMessage,
} from '../../entries/index.js';
import { Failure } from '../failure.js';
import { certificateView } from './certificate.js';
import { type Row, row, sized } from './rows.js';
import { count, firstHexLines, hex, isoTime, startOfText, withHex } from './text.js';
import type { View } from './view.js';

/** How much of a payload or a header's value is shown. `--json` and `--diag` give all of it. */
const PREVIEW_CHARACTERS = 160;
const PREVIEW_BYTES = 64;
/** More than a signature with RSA or ML-DSA has. */
const VALUE_BYTES = 8192;

const shortened = (text: string): string =>
  text.length > PREVIEW_CHARACTERS ? `${text.slice(0, PREVIEW_CHARACTERS)}...` : text;

function headerRow(header: UnverifiedHeader, layer: UnverifiedLayer, limits: Limits): Row {
  const { name, value, certificates, error } = header;
  const label = name === undefined ? diagnose(header.label) : `${name} (${diagnose(header.label)})`;
  if (error !== undefined) return row(`${label}: unreadable: ${error.message}`);
  if (name === 'alg' && layer.algorithm !== undefined) return row(`${label}: ${layer.algorithm} (${diagnose(value)})`);
  if (certificates.length === 0) return row(`${label}: ${shortened(diagnose(value))}`);
  const rows = certificates.map((certificate) => certificateView(certificate, limits).row());
  return row(`${label}: ${count(rows.length, 'certificate')}`, rows);
}

function bucketRows(layer: UnverifiedLayer, limits: Limits): Row[] {
  return (['protected', 'unprotected'] as const).map((bucket) => {
    const rows = layer.headers
      .filter((header) => header.bucket === bucket)
      .map((header) => sized(header.size, headerRow(header, layer, limits)));
    const label = bucket === 'protected' ? 'Protected headers' : 'Unprotected headers';
    return sized(layer.sizes[bucket], row(`${label}:${rows.length === 0 ? ' none' : ''}`, rows));
  });
}

function valueRow(label: string, { value, sizes }: UnverifiedLayer): Row | undefined {
  return (
    value && sized(sizes.value, row(`${label}:${value.length === 0 ? ' none' : ''}`, firstHexLines(value, VALUE_BYTES)))
  );
}

function contentRow({ type, unverifiedContent: content }: UnverifiedMessage): Row {
  const isEncrypted = type.startsWith('COSE_Encrypt');
  const label = isEncrypted ? 'Ciphertext' : 'Payload';
  if (content === undefined) return row(`${label}: detached`);
  const text = isEncrypted ? undefined : startOfText(content);
  const preview = text === undefined ? firstHexLines(content, PREVIEW_BYTES) : [JSON.stringify(shortened(text))];
  return row(`${label}: ${count(content.length, 'byte')}`, preview);
}

function claimRow({ key, name, value, time, place }: UnverifiedClaim): Row {
  const label = name === undefined ? shortened(diagnose(key)) : `${name} (${diagnose(key)})`;
  const where = place === 'payload' ? '' : `, in the ${place} header`;
  return row(`${label}: ${shortened(diagnose(value))}${time ? ` (${isoTime(time)})` : ''}${where}`);
}

function messageRow(message: UnverifiedMessage, limits: Limits): Row {
  const { type, tags, tagged, sizes, unverifiedClaims: claims } = message;
  const layers = (label: string, list: readonly UnverifiedLayer[], valueLabel: string): Row[] =>
    list.map((layer, n) =>
      sized(layer.sizes.total, row(`${label} ${n + 1}:`, [...bucketRows(layer, limits), valueRow(valueLabel, layer)])),
    );
  const traits = [type, ...(tagged ? [] : ['going by its shape']), ...tags.map((tag) => `tag ${tag}`)];
  const fields = [
    ...bucketRows(message, limits),
    sized(sizes.content, contentRow(message)),
    claims.length === 0 ? undefined : row('Claims, unverified:', claims.map(claimRow)),
    valueRow(type.startsWith('COSE_Mac') ? 'MAC' : 'Signature', message),
    ...layers('Signer', message.signatures, 'Signature'),
    ...layers('Recipient', message.recipients, 'Encrypted key'),
  ];
  const framing = fields.reduce((rest, field) => rest - (field?.size ?? 0), sizes.total);
  return sized(sizes.total, row(`Message: ${traits.join(', ')}`, [sized(framing, row('Framing')), ...fields]));
}

const labelJson = (label: CborValue): number | string =>
  typeof label === 'number' || typeof label === 'string' ? label : diagnose(label);

function layerJson(layer: UnverifiedLayer, limits: Limits): object {
  const headers = layer.headers.map(({ label, name, bucket, size, value, certificates, error }) => ({
    label: labelJson(label),
    name,
    bucket,
    size,
    value: diagnose(value),
    certificates:
      certificates.length === 0 ? undefined : certificates.map((each) => certificateView(each, limits).json()),
    error: error?.message,
  }));
  return { algorithm: layer.algorithm, headers, value: layer.value, sizes: layer.sizes };
}

function claimsJson(claims: readonly UnverifiedClaim[]): object[] | undefined {
  if (claims.length === 0) return undefined;
  return claims.map(({ key, name, value, time, place }) => {
    return { key: labelJson(key), name, value: diagnose(value), time: time && isoTime(time), place };
  });
}

/** The head of a CBOR byte string, with its length in four bytes. */
function bytesHead(length: number): Buffer {
  const head = Buffer.of(0x5a, 0, 0, 0, 0);
  head.writeUInt32BE(length, 1);
  return head;
}

/** Content that is too large for one string is cut out, and its hex put back in pieces. */
function diagnoseMessage(
  bytes: Uint8Array,
  { unverifiedContent: content }: UnverifiedMessage,
  limits: Limits,
): Iterable<string> {
  if (content === undefined || bytes.length <= limits.fileBytes) return [diagnoseCbor(bytes, { limits })];
  const head = bytesHead(content.length);
  const start = Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length).indexOf(head);
  const end = start + head.length + content.length;
  if (start < 0 || Buffer.compare(bytes.subarray(start + head.length, end), content) !== 0) {
    throw new Failure('for --diag, this message needs a larger --limit fileBytes=BYTES; --json shows it as it is');
  }
  const marker = randomBytes(16);
  const rest = Buffer.concat([bytes.subarray(0, start), bytesHead(marker.length), marker, bytes.subarray(end)]);
  return withHex(diagnoseCbor(rest, { limits }), hex(marker), [content]);
}

export function messageView(bytes: Uint8Array, limits: Limits): View {
  const message = inspectMessage(bytes, { limits });
  if (message.sizes.total - (message.unverifiedContent?.length ?? 0) > limits.fileBytes) {
    throw new Failure(
      `the message has more than ${limits.fileBytes} bytes besides its content; raise that with --limit fileBytes=BYTES`,
    );
  }
  return {
    row: () => messageRow(message, limits),
    json: () => ({
      type: message.type,
      tags: message.tags,
      size: message.sizes.total,
      ...layerJson(message, limits),
      unverifiedContent: message.unverifiedContent ?? null,
      unverifiedClaims: claimsJson(message.unverifiedClaims),
      signatures: message.signatures.map((layer) => layerJson(layer, limits)),
      recipients: message.recipients.map((layer) => layerJson(layer, limits)),
    }),
    diagnostic: () => diagnoseMessage(bytes, message, limits),
  };
}
