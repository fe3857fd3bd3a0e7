import { type DerReader, der, readDer } from '../der/index.js';
import { CoseC509Error } from '../support/errors.js';

// The order lengths of the curves of C509 9.14.
const WIDTHS = [32, 48, 64, 66];

/** Turns r || s into the DER SEQUENCE of X.509. Throws `signature-invalid`. */
export function signatureToDer(fixed: Uint8Array): Uint8Array {
  if (fixed.length === 0 || fixed.length % 2 !== 0) {
    throw new CoseC509Error('signature-invalid', `A signature of ${fixed.length} bytes does not split into r and s`);
  }
  const width = fixed.length / 2;
  return der.sequence([der.unsigned(fixed.subarray(0, width)), der.unsigned(fixed.subarray(width))]);
}

/** Turns strict DER into r || s. The default width is the smallest that fits. Throws `signature-invalid`. */
export function signatureFromDer(encoded: Uint8Array, width?: number): Uint8Array {
  const read = (fields: DerReader) => ({ r: fields.unsigned('r'), s: fields.unsigned('s') });
  const what = 'the signature';
  const { r, s } = readDer(encoded, what, (reader) => reader.within(what, read), 'signature-invalid');
  const needed = Math.max(r.length, s.length);
  const half = width ?? WIDTHS.find((candidate) => candidate >= needed) ?? 0;
  if (needed > half) throw new CoseC509Error('signature-invalid', `The signature has an integer of ${needed} bytes`);
  const fixed = new Uint8Array(2 * half);
  fixed.set(r, half - r.length);
  fixed.set(s, 2 * half - s.length);
  return fixed;
}
