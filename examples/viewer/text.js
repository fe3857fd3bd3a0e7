import { CoseC509Error } from 'cose-c509';

export const hex = (bytes) => Array.from(bytes, (byte) => byte.toString(16).padStart(2, '0')).join('');
export const count = (number, noun) => `${number.toLocaleString('en')} ${noun}${number === 1 ? '' : 's'}`;
export const shorten = (text, length) => (text.length > length ? `${text.slice(0, length)}…` : text);
export const sum = (numbers) => numbers.reduce((total, number) => total + number, 0);
export const timeText = (date) => date.toISOString().replace('.000', '');
export const nameText = (name) => name || '(empty name)';

/** The library's refusal of some input, as a result. Any other error is a bug, and is thrown on. */
export function refused(error) {
  if (!(error instanceof CoseC509Error)) throw error;
  return { error };
}

/** Gives `{ value }`, or `{ error }` if the input does not allow it. */
export function attempt(step) {
  try {
    return { value: step() };
  } catch (error) {
    return refused(error);
  }
}

export const errorText = ({ message, code }) => `${message} (${code})`;

export function savingText(before, after) {
  if (before === after) return 'The same size in C509';
  const change = `${count(Math.abs(before - after), 'byte')} (${Math.round(100 * Math.abs(1 - after / (before || 1)))}%)`;
  return after > before ? `C509 adds ${change}` : `C509 saves ${change}`;
}
