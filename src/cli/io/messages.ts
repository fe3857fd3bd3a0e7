import type { Limits } from '../../entries/index.js';
import { slices } from '../views/text.js';

// The library reads text as one string, and so only up to `fileBytes`. What `--encoding` writes can be far longer.

const ALPHABETS = { hex: /^[0-9a-f]*$/i, base64: /^[\w+/-]*={0,2}$/ } as const;
/** Characters that stand for a whole number of bytes, in both encodings. */
const GROUP = 4;

/** Decodes a slice at a time, outside the heap. Gives `undefined` unless all of the text is in the encoding. */
function decode(text: Uint8Array, encoding: keyof typeof ALPHABETS): Uint8Array | undefined {
  let bytes: Buffer | undefined;
  let [length, rest] = [0, ''];
  for (const slice of slices(text)) {
    const digits = rest + slice.toString('latin1').replace(/[\t\n\r ]+/g, '');
    if (!ALPHABETS[encoding].test(digits)) return undefined;
    // The last group waits for the next slice, so that nothing can follow its padding.
    const end = Math.max(0, digits.length - (digits.length % GROUP || GROUP));
    bytes ??= Buffer.alloc(Math.ceil(text.length * (encoding === 'hex' ? 0.5 : 0.75)));
    length += bytes.write(digits.slice(0, end), length, encoding);
    rest = digits.slice(end);
  }
  if (rest.length % (encoding === 'hex' ? 2 : GROUP) === 1) return undefined;
  return bytes?.subarray(0, length + bytes.write(rest, length, encoding));
}

const decodeAny = (text: Uint8Array): Uint8Array => decode(text, 'hex') ?? decode(text, 'base64') ?? text;

/** A message's file, in a form that the library reads whatever its size. */
export const messageIn = (file: Uint8Array, limits: Limits): Uint8Array =>
  file.length <= limits.fileBytes ? file : decodeAny(file);

/** Whether a file starts as a COSE message does: with a CBOR tag, or an array of three to five. */
export function startsMessage(start: Uint8Array): boolean {
  const [first = 0] = decodeAny(start.subarray(0, GROUP));
  return first >> 5 === 6 || (first >= 0x83 && first <= 0x85);
}
