import { isUtf8 } from 'node:buffer';
import { escapeText } from '../../entries/index.js';

const DUMP_WIDTH = 16;
/** A screenful. */
const DUMP_BYTES = 16 * DUMP_WIDTH;

/** Large data is handled this much at a time. A multiple of three, so that base64 needs no padding in between. */
export const SLICE_BYTES = 3 << 16;

const view = (bytes: Uint8Array): Buffer => Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length);

export const hex = (bytes: Uint8Array): string => view(bytes).toString('hex');
export const base64 = (bytes: Uint8Array): string => view(bytes).toString('base64');
const colonHex = (bytes: Uint8Array): string => hex(bytes).replace(/..(?!$)/g, '$&:');
export const count = (amount: number, noun: string): string => `${amount} ${noun}${amount === 1 ? '' : 's'}`;
export const isoTime = (date: Date): string => date.toISOString().replace('.000', '');

export function* slices(bytes: Uint8Array): Generator<Buffer> {
  for (let start = 0; start < bytes.length; start += SLICE_BYTES)
    yield view(bytes.subarray(start, start + SLICE_BYTES));
}

export function* encoded(bytes: Uint8Array, encoding: 'hex' | 'base64'): Generator<string> {
  for (const slice of slices(bytes)) yield slice.toString(encoding);
}

/** `text` in pieces, with the hex of each of `values` in place of one `marker`. */
export function* withHex(text: string, marker: string, values: readonly Uint8Array[]): Generator<string> {
  for (const [index, piece] of text.split(marker).entries()) {
    yield piece;
    yield* encoded(values[index] ?? new Uint8Array(), 'hex');
  }
}

/** Bytes in rows of hex, as OpenSSL prints keys and signatures. */
function hexLines(bytes: Uint8Array): string[] {
  const starts = Array.from({ length: Math.ceil(bytes.length / DUMP_WIDTH) }, (_, row) => row * DUMP_WIDTH);
  return starts.map((start) => colonHex(bytes.subarray(start, start + DUMP_WIDTH)));
}

/** The same for the first `max` bytes, with a mark if there are more. */
export function firstHexLines(bytes: Uint8Array, max: number): string[] {
  return [...hexLines(bytes.subarray(0, max)), ...(bytes.length > max ? ['...'] : [])];
}

export const isText = (bytes: Uint8Array): boolean => !view(bytes).includes(0) && isUtf8(bytes);

/** The start of the text that bytes stand for, or `undefined` if they are binary. */
export function startOfText(bytes: Uint8Array): string | undefined {
  return isText(bytes) ? new TextDecoder().decode(bytes.subarray(0, SLICE_BYTES), { stream: true }) : undefined;
}

/** Someone else's data, safe to show: text with only its line ends and tabs intact, or the start of binary in hex. */
export function* forTerminal(bytes: Uint8Array): Generator<string> {
  if (!isText(bytes)) {
    const heading = `(${count(bytes.length, 'byte')} of binary data; save it with -o FILE or a pipe)`;
    yield `${[heading, ...firstHexLines(bytes, DUMP_BYTES)].join('\n')}\n`;
    return;
  }
  const decoder = new TextDecoder();
  let held = '';
  for (const slice of slices(bytes)) {
    const text = held + decoder.decode(slice, { stream: true });
    // A line's end may lie across two slices.
    held = text.endsWith('\r') ? '\r' : '';
    yield text
      .slice(0, text.length - held.length)
      .replaceAll('\r\n', '\n')
      .replace(/[^\n\t]+/g, escapeText);
  }
  if (bytes.length > 0 && bytes.at(-1) !== 0x0a) yield `${escapeText(held)}\n`;
}

export function pem(label: string, der: Uint8Array): string {
  return `-----BEGIN ${label}-----\n${base64(der).replace(/.{1,64}/g, '$&\n')}-----END ${label}-----\n`;
}
