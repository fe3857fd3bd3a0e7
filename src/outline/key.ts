import { modulusLength, type PublicKey, toJwk } from '../crypto/index.js';
import { fromBase64, noBytes, toBigInt } from '../support/bytes.js';
import { unlessRefused } from '../support/errors.js';
import { algorithmText } from './names.js';
import { type Child, labelled, type Outline, row } from './rows.js';
import { hexLines } from './text.js';

/** Such as `P-256` or `RSA, 3072 bits`. */
function keyText(key: PublicKey): string {
  const bits = unlessRefused(() => modulusLength(key));
  return `${key.type ?? algorithmText(key.algorithm)}${bits === undefined ? '' : `, ${bits} bits`}`;
}

function keyLines(key: PublicKey): Child[] {
  const { n, e } = (key.type === 'RSA' && unlessRefused(() => toJwk(key))) || {};
  if (n === undefined || e === undefined) return hexLines(key.bytes);
  const [modulus = noBytes(), exponent = noBytes()] = [n, e].map(fromBase64);
  return [labelled('Modulus', hexLines(modulus)), `Exponent: ${toBigInt(exponent)}`];
}

export function publicKeyRow(key: PublicKey | undefined): Outline {
  return key === undefined ? row('Public key: invalid') : row(`Public key: ${keyText(key)}`, keyLines(key));
}
