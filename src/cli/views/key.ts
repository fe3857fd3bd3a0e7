import { createHash } from 'node:crypto';
import { modulusLength, type PublicKey } from '../../index.js';
import { ifReadable } from './extensions.js';
import { algorithmText } from './names.js';
import { type Row, row } from './rows.js';
import { hexLines } from './text.js';

export const sha256 = (bytes: Uint8Array): string => createHash('sha256').update(bytes).digest('hex');

/** Such as `P-256` or `RSA, 3072 bits`. */
export function keyText(key: PublicKey): string {
  const bits = ifReadable(() => modulusLength(key));
  return `${key.type ?? algorithmText(key.algorithm)}${bits === undefined ? '' : `, ${bits} bits`}`;
}

export function publicKeyRow(key: PublicKey | undefined): Row {
  return key === undefined ? row('Public key: invalid') : row(`Public key: ${keyText(key)}`, hexLines(key.bytes));
}

export function publicKeyJson(key: PublicKey): object {
  return { type: key.type, algorithm: key.algorithm, bits: ifReadable(() => modulusLength(key)), bytes: key.bytes };
}
