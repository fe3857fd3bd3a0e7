import {
  type CborValue,
  diagnose,
  diagnoseCbor,
  inspectMessage,
  type Limits,
  type UnverifiedHeader,
  type UnverifiedLayer,
  type UnverifiedMessage,
} from '../../entries/index.js';
import { certificateView } from './certificate.js';
import { type Row, row, sized } from './rows.js';
import { count, hexLines, textOf } from './text.js';
import type { View } from './view.js';

/** How much of a payload or a header's value is shown. `--json` and `--diag` give all of it. */
const PREVIEW_CHARACTERS = 160;
const PREVIEW_BYTES = 64;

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
  return value && sized(sizes.value, row(`${label}:${value.length === 0 ? ' none' : ''}`, hexLines(value)));
}

function contentRow({ type, unverifiedContent: content }: UnverifiedMessage): Row {
  const isEncrypted = type.startsWith('COSE_Encrypt');
  const label = isEncrypted ? 'Ciphertext' : 'Payload';
  if (content === undefined) return row(`${label}: detached`);
  const text = isEncrypted ? undefined : textOf(content);
  const preview =
    text === undefined
      ? [...hexLines(content.subarray(0, PREVIEW_BYTES)), content.length > PREVIEW_BYTES && '...']
      : [JSON.stringify(shortened(text))];
  return row(`${label}: ${count(content.length, 'byte')}`, preview);
}

function messageRow(message: UnverifiedMessage, limits: Limits): Row {
  const { type, tags, tagged, sizes } = message;
  const layers = (label: string, list: readonly UnverifiedLayer[], valueLabel: string): Row[] =>
    list.map((layer, n) =>
      sized(layer.sizes.total, row(`${label} ${n + 1}:`, [...bucketRows(layer, limits), valueRow(valueLabel, layer)])),
    );
  const traits = [type, ...(tagged ? [] : ['going by its shape']), ...tags.map((tag) => `tag ${tag}`)];
  const fields = [
    ...bucketRows(message, limits),
    sized(sizes.content, contentRow(message)),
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

export function messageView(bytes: Uint8Array, limits: Limits): View {
  const message = inspectMessage(bytes, { limits });
  return {
    row: () => messageRow(message, limits),
    json: () => ({
      type: message.type,
      tags: message.tags,
      size: message.sizes.total,
      ...layerJson(message, limits),
      unverifiedContent: message.unverifiedContent ?? null,
      signatures: message.signatures.map((layer) => layerJson(layer, limits)),
      recipients: message.recipients.map((layer) => layerJson(layer, limits)),
    }),
    diagnostic: () => diagnoseCbor(bytes, { limits }),
  };
}
