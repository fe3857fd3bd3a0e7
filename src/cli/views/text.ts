import { escapeText } from '../../entries/index.js';

const DUMP_WIDTH = 16;
/** A screenful. */
const DUMP_BYTES = 16 * DUMP_WIDTH;

const view = (bytes: Uint8Array): Buffer => Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length);

export const hex = (bytes: Uint8Array): string => view(bytes).toString('hex');
export const base64 = (bytes: Uint8Array): string => view(bytes).toString('base64');
export const colonHex = (bytes: Uint8Array): string => hex(bytes).replace(/..(?!$)/g, '$&:');
export const count = (amount: number, noun: string): string => `${amount} ${noun}${amount === 1 ? '' : 's'}`;
export const isoTime = (date: Date): string => date.toISOString().replace('.000', '');

/** Bytes in rows of hex, as OpenSSL prints keys and signatures. */
export function hexLines(bytes: Uint8Array): string[] {
  const starts = Array.from({ length: Math.ceil(bytes.length / DUMP_WIDTH) }, (_, row) => row * DUMP_WIDTH);
  return starts.map((start) => colonHex(bytes.subarray(start, start + DUMP_WIDTH)));
}

/** The text that bytes stand for, or `undefined` if they are binary. */
export function textOf(bytes: Uint8Array): string | undefined {
  try {
    return bytes.includes(0) ? undefined : new TextDecoder('utf-8', { fatal: true }).decode(bytes);
  } catch {
    return undefined;
  }
}

/** Someone else's data, safe to show: text with only its line ends and tabs intact, or the start of binary in hex. */
export function forTerminal(bytes: Uint8Array): string {
  const text = textOf(bytes);
  if (text === undefined) {
    const heading = `(${count(bytes.length, 'byte')} of binary data; save it with -o FILE or a pipe)`;
    const cut = bytes.length > DUMP_BYTES ? ['...'] : [];
    return `${[heading, ...hexLines(bytes.subarray(0, DUMP_BYTES)), ...cut].join('\n')}\n`;
  }
  const shown = text.replaceAll('\r\n', '\n').replace(/[^\n\t]+/g, escapeText);
  return shown === '' || shown.endsWith('\n') ? shown : `${shown}\n`;
}

/** JSON with bytes and big integers in hex, and with nothing in it that a terminal would act on. */
export function toJson(value: unknown): string {
  // `this[key]` is the value before any `toJSON`, which for a Buffer would be a list of numbers.
  function replacer(this: Record<string, unknown>, key: string, item: unknown): unknown {
    const original = this[key];
    if (original instanceof Uint8Array) return hex(original);
    return typeof item === 'bigint' ? item.toString(16) : item;
  }
  return `${JSON.stringify(value, replacer, 2).replace(/[^\n]+/g, escapeText)}\n`;
}

export function pem(label: string, der: Uint8Array): string {
  return `-----BEGIN ${label}-----\n${base64(der).replace(/.{1,64}/g, '$&\n')}-----END ${label}-----\n`;
}
