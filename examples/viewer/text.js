import { CoseC509Error, escapeText, formatName, registeredName } from 'cose-c509';

export const hex = (bytes) => Array.from(bytes, (byte) => byte.toString(16).padStart(2, '0')).join('');
export const count = (number, noun) => `${number.toLocaleString('en')} ${noun}${number === 1 ? '' : 's'}`;
export const shorten = (text, length = 400) => (text.length > length ? `${text.slice(0, length)}…` : text);
export const shortHex = (bytes) => shorten(hex(bytes.subarray(0, 21)), 40);

/** Gives `{ value }`, or `{ refusal }` with the reason why the input does not allow it. */
export function attempt(step) {
  try {
    return { value: step() };
  } catch (error) {
    if (!(error instanceof CoseC509Error)) throw error;
    return { refusal: `${shorten(error.message)} (${error.code})` };
  }
}

function nameText({ type, value }) {
  if (type === 'directoryName') return formatName(value);
  if (type === 'iPAddress' && value.length === 4) return value.join('.');
  return typeof value === 'string' ? escapeText(value) : `${type} ${valueText(value)}`;
}

/** An extension's typed value, on one line. */
export function valueText(value) {
  if (value === null) return 'present';
  if (value instanceof Uint8Array) return shortHex(value);
  if (typeof value === 'string') return registeredName(value) ?? escapeText(value);
  if (typeof value !== 'object') return String(value);
  if (Array.isArray(value)) return value.map(valueText).join(', ');
  if ('type' in value) return nameText(value);
  const members = Object.entries(value).filter(([, member]) => member !== undefined);
  return members.map(([name, member]) => `${name}: ${valueText(member)}`).join(', ');
}
