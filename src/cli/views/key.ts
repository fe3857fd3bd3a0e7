import { createHash } from 'node:crypto';
import { modulusLength, outlineOf, type PublicKey } from '../../entries/index.js';
import { ifReadable } from '../failure.js';

export const sha256 = (bytes: Uint8Array): string => createHash('sha256').update(bytes).digest('hex');

/** Such as `P-256` or `RSA, 3072 bits`. */
export const keyText = (key: PublicKey): string => outlineOf(key).text.replace('Public key: ', '');

export function publicKeyJson(key: PublicKey): object {
  return { type: key.type, algorithm: key.algorithm, bits: ifReadable(() => modulusLength(key)), bytes: key.bytes };
}
