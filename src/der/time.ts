import { fromLatin1, toLatin1 } from '../support/bytes.js';
import { Tag } from './tags.js';

/** 9999-12-31T23:59:59Z, the last time that DER can hold. As notAfter it means "no expiry" (RFC 5280 4.1.2.5). */
export const END_OF_TIME = 253_402_300_799;
/** The start of the year 0. */
const START_OF_TIME = -62_167_219_200;
const SECONDS_IN_400_YEARS = 146_097 * 86_400;
const MONTH_DAYS = [31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31];

/** Reads the forms of RFC 5280 4.1.2.5 as POSIX seconds. A leap second counts as the second before it. */
export function decodeTime(tag: number, bytes: Uint8Array, start: number, end: number): number | undefined {
  const yearDigits = tag === Tag.utcTime ? 2 : 4;
  if (end - start !== yearDigits + 11 || bytes[end - 1] !== 0x5a) return undefined;
  let position = start;
  const digits = (count: number): number => {
    let value = 0;
    for (const stop = position + count; position < stop; position++) {
      const digit = (bytes[position] ?? 0) - 0x30;
      value = digit >= 0 && digit <= 9 ? value * 10 + digit : Number.NaN;
    }
    return value;
  };
  let year = digits(yearDigits);
  if (yearDigits === 2) year += year < 50 ? 2000 : 1900;
  const [month, day, hour, minute, second] = [digits(2), digits(2), digits(2), digits(2), digits(2)];
  const isLeap = year % 4 === 0 && (year % 100 !== 0 || year % 400 === 0);
  const lastDay = month === 2 && isLeap ? 29 : (MONTH_DAYS[month - 1] ?? 0);
  const lastSecond = hour === 23 && minute === 59 ? 60 : 59;
  if (!(year >= 0 && day >= 1 && day <= lastDay && hour < 24 && minute < 60 && second <= lastSecond)) return undefined;
  // `Date.UTC` takes the years below 100 for 19xx, and the calendar repeats after 400 years.
  return Date.UTC(year + 400, month - 1, day, hour, minute, Math.min(second, 59)) / 1000 - SECONDS_IN_400_YEARS;
}

const BER_TIMES = {
  utc: /^(\d{10})(\d\d)?(?:Z|([+-])([01]\d|2[0-3])([0-5]\d))$/,
  generalized: /^(\d{12})(?:(\d\d)(?:[.,]\d+)?)?(?:Z|([+-])([01]\d|2[0-3])([0-5]\d))$/,
};

/** Also without seconds, with a fraction, which is dropped, or with an offset. A local time names no one instant. */
export function decodeBerTime(tag: number, content: Uint8Array): number | undefined {
  const form = tag === Tag.utcTime ? BER_TIMES.utc : BER_TIMES.generalized;
  const [, minute, second = '00', sign, hours = 0, minutes = 0] = form.exec(toLatin1(content.subarray(0, 64))) ?? [];
  if (minute === undefined || content.length > 64) return undefined;
  const plain = fromLatin1(`${minute}${second}Z`);
  const local = decodeTime(tag, plain, 0, plain.length);
  const offset = (sign === '-' ? -60 : 60) * (60 * Number(hours) + Number(minutes));
  return local === undefined ? undefined : Math.max(START_OF_TIME, Math.min(local - offset, END_OF_TIME));
}

/** UTCTime from 1950 through 2049, and GeneralizedTime otherwise (RFC 5280 4.1.2.5). */
export function encodeTime(seconds: number): { tag: number; content: Uint8Array } {
  const date = new Date(seconds * 1000);
  const year = date.getUTCFullYear();
  if (!(year >= 0 && year <= 9999)) throw new TypeError('A DER time must lie in the years 0 to 9999');
  const text = `${date.toISOString().slice(0, 19).replace(/\D/g, '')}Z`;
  return year >= 1950 && year < 2050
    ? { tag: Tag.utcTime, content: fromLatin1(text.slice(2)) }
    : { tag: Tag.generalizedTime, content: fromLatin1(text) };
}
