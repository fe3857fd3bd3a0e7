import type { Crl } from '../path/index.js';
import { type Outline, row } from './rows.js';
import { formatSerialNumber, isoTime } from './text.js';

/** A CRL may have a million entries, which do not fit the heap as text. */
const MOST_SHOWN = 10_000;

function entryLines(crl: Crl): string[] {
  const lines: string[] = [];
  for (const { serialNumber, reason, revocationDate, invalidityDate } of crl.entries()) {
    if (lines.length === MOST_SHOWN) return [...lines, `and ${crl.size - MOST_SHOWN} more`];
    const since = invalidityDate ? `, invalid since ${isoTime(invalidityDate)}` : '';
    lines.push(`${formatSerialNumber(serialNumber)}: ${reason}, ${isoTime(revocationDate)}${since}`);
  }
  return lines;
}

export function crlOutline(crl: Crl): Outline {
  const { issuer, thisUpdate, nextUpdate, number, baseNumber } = crl;
  return row('CRL: X.509', [
    `Issuer: ${issuer}`,
    `This update: ${isoTime(thisUpdate)}`,
    nextUpdate && `Next update: ${isoTime(nextUpdate)}`,
    number !== undefined && `Number: ${number}`,
    baseNumber !== undefined && `Delta of number: ${baseNumber}`,
    row(`Certificates listed: ${crl.size}`, entryLines(crl)),
  ]);
}
