import { isBytes } from '../../support/bytes.js';

const isRecord = (value: unknown): value is object => typeof value === 'object' && value !== null && !isBytes(value);

/**
 * Refuses a caller's value that differs in shape from the one read back from its DER. Otherwise a misspelt member
 * would be left out of the certificate, and a value of the wrong type would be written as something else.
 */
export function checkWritten(given: unknown, read: unknown, what: string): void {
  if (given === undefined) return;
  if (read === undefined) throw new TypeError(`${what} is not a member of this extension's value`);
  if (isRecord(given) && isRecord(read)) {
    // An otherName may come back in a form of its own, and a named bit that was given twice comes back once.
    if (Reflect.get(given, 'type') !== Reflect.get(read, 'type')) return;
    for (const [key, member] of Object.entries(given)) {
      if (!(Array.isArray(given) && typeof member === 'string'))
        checkWritten(member, Reflect.get(read, key), `${what}.${key}`);
    }
    return;
  }
  // DER that holds text comes back as that text.
  const fits = isBytes(given) ? isBytes(read) || typeof read === 'string' : typeof given === typeof read;
  if (!fits) throw new TypeError(`${what} must be a ${isBytes(read) ? 'Uint8Array' : typeof read}`);
}
