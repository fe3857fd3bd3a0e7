import { type Crl, type Limits, outlineOf, parseCrls } from '../../entries/index.js';
import { row, sized } from './rows.js';
import { isoTime } from './text.js';
import type { View } from './view.js';

/** A CRL may have a million entries, which do not fit the heap as text. */
const MOST_SHOWN = 10_000;

function entriesOf(crl: Crl | undefined) {
  const shown = [];
  for (const { serialNumber, reason, revocationDate, invalidityDate } of crl?.entries() ?? []) {
    if (shown.length === MOST_SHOWN) break;
    shown.push({
      serialNumber,
      reason,
      revocationDate: isoTime(revocationDate),
      invalidityDate: invalidityDate && isoTime(invalidityDate),
    });
  }
  return shown;
}

export function crlView(bytes: Uint8Array, limits: Limits): View {
  const [crl] = parseCrls(bytes, { limits });
  const thisUpdate = crl && isoTime(crl.thisUpdate);
  const nextUpdate = crl?.nextUpdate && isoTime(crl.nextUpdate);
  const { issuer, number, baseNumber, size: revoked } = crl ?? {};
  const entries = entriesOf(crl);
  const omitted = (revoked ?? 0) > MOST_SHOWN ? (revoked ?? 0) - MOST_SHOWN : undefined;
  return {
    row: () => sized(bytes.length, crl ? outlineOf(crl) : row('CRL')),
    json: () => ({ issuer, thisUpdate, nextUpdate, number, baseNumber, revoked, entries, omitted, size: bytes.length }),
  };
}
