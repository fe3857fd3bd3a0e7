import { createHash } from 'node:crypto';
import { modulusLength, type PublicKey, toJwk } from '../../entries/index.js';
import { ifReadable } from '../failure.js';
import { algorithmText } from './names.js';
import { type Child, labelled, type Row, row } from './rows.js';
import { hex, hexLines } from './text.js';

export const sha256 = (bytes: Uint8Array): string => createHash('sha256').update(bytes).digest('hex');

/** Such as `P-256` or `RSA, 3072 bits`. */
export function keyText(key: PublicKey): string {
  const bits = ifReadable(() => modulusLength(key));
  return `${key.type ?? algorithmText(key.algorithm)}${bits === undefined ? '' : `, ${bits} bits`}`;
}

function keyLines(key: PublicKey): Child[] {
  const { n, e } = (key.type === 'RSA' && ifReadable(() => toJwk(key))) || {};
  if (n === undefined || e === undefined) return hexLines(key.bytes);
  const exponent = BigInt(`0x${hex(Buffer.from(e, 'base64url'))}`);
  return [labelled('Modulus', hexLines(Buffer.from(n, 'base64url'))), `Exponent: ${exponent}`];
}

export function publicKeyRow(key: PublicKey | undefined): Row {
  return key === undefined ? row('Public key: invalid') : row(`Public key: ${keyText(key)}`, keyLines(key));
}

export function publicKeyJson(key: PublicKey): object {
  return { type: key.type, algorithm: key.algorithm, bits: ifReadable(() => modulusLength(key)), bytes: key.bytes };
}
