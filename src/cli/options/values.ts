import { defaultLimits, registeredOid } from '../../entries/index.js';
import type { Parser } from '../arguments.js';
import { UsageError } from '../failure.js';

// Parsers of option values. Each message completes a sentence that starts with the option's name.

export function integer(min: number, max = Number.MAX_SAFE_INTEGER): Parser<number> {
  return (text) => {
    const value = /^-?\d+$/.test(text) ? Number(text) : Number.NaN;
    if (value >= min && value <= max) return value;
    const range = max === Number.MAX_SAFE_INTEGER ? `of at least ${min}` : `from ${min} to ${max}`;
    throw new UsageError(`must be a whole number ${range}`);
  };
}

/** Gives milliseconds. */
export function seconds(text: string): number {
  const value = /^\d{1,6}(\.\d+)?$/.test(text) ? Math.ceil(Number(text) * 1000) : 0;
  if (value === 0) throw new UsageError('must be a number of seconds, such as 10 or 0.5');
  return value;
}

const ISO_TIME = /^(\d{4}-\d\d-\d\d)(?:[T ](\d\d:\d\d)(:\d\d)?(?:\.\d+)? ?(Z|UTC|[+-]\d\d:?\d\d)?)?$/i;

/** ISO 8601, in UTC unless it has an offset, or POSIX seconds. `Date` alone would guess at anything. */
export function time(text: string): Date {
  // Eight digits may as well be a date, so small numbers need the @.
  const posix = /^(?:@(\d{1,11})|(\d{9,11}))$/.exec(text);
  if (posix) return new Date(Number(posix[1] ?? posix[2]) * 1000);
  const [, day, minute = '00:00', second = ':00', zone = ''] = ISO_TIME.exec(text) ?? [];
  const local = `${day}T${minute}${second}`;
  const date = new Date(local + (/^[+-]/.test(zone) ? `${zone.slice(0, 3)}:${zone.slice(-2)}` : 'Z'));
  // February 30 is parsed as a day in March.
  if (!Number.isNaN(date.getTime()) && new Date(`${local}Z`).toISOString().startsWith(local)) return date;
  throw new UsageError('must be a time such as 2030-01-31, 2030-01-31T12:00:00Z or @1896091200');
}

export function hexBytes(text: string): Uint8Array {
  const digits = text.replace(/^0x|[\s:-]/gi, '');
  if (!/^(?:[0-9a-f]{2})+$/i.test(digits)) throw new UsageError('must be bytes in hex, such as 0a1b');
  return Buffer.from(digits, 'hex');
}

export function serialNumber(text: string): bigint {
  const digits = text.replace(/^0x|:/gi, '');
  const value = /^[0-9a-f]+$/i.test(digits) ? BigInt(`0x${digits}`) : 0n;
  if (value === 0n || value >= 1n << 159n) throw new UsageError('must be a positive number in hex, of up to 20 bytes');
  return value;
}

export function absoluteUri(text: string): string {
  if (/^[a-z][a-z\d+.-]*:[\w.~:/?#[\]@!$&'()*+,;=%-]+$/i.test(text)) return text;
  throw new UsageError('must be an absolute URI in ASCII, such as coap://sensor.example/chain');
}

export const DOTTED_OID = /^[0-2](\.(0|[1-9]\d*))+$/;

/** A dotted OID, or its name in C509's registries. */
export function oid(example: string): Parser<string> {
  return (text) => {
    const value = DOTTED_OID.test(text) ? text : registeredOid(text);
    if (value === undefined) throw new UsageError(`must be a dotted OID or a registered name, such as ${example}`);
    return value;
  };
}

/** A COSE label or content type: a number if it looks like one. */
export function numberOrText(text: string): number | string {
  return /^-?\d{1,15}$/.test(text) ? Number(text) : text;
}

export function limit(text: string): [name: string, value: number] {
  const [, name = '', value] = /^(?:limits\.)?(\w+)=(\d{1,15})$/.exec(text) ?? [];
  if (!Object.hasOwn(defaultLimits, name)) throw new UsageError('must be a limit and a number, such as pathLength=20');
  return [name, Number(value)];
}
