import type { Listed } from '../../entries/authority.js';
import { escapeText, parseName } from '../../entries/index.js';
import { defineCommand } from '../execute.js';
import { UsageError } from '../failure.js';
import type { Text } from '../io/content.js';
import { OUTPUT_OPTIONS, Output } from '../io/output.js';
import { NO_EXPIRY } from '../views/certificate.js';
import { jsonPieces } from '../views/json.js';
import { isoTime } from '../views/text.js';
import { DAY, LEDGER_OPTION, protectAuthority, withLedger } from './open.js';

const UNITS: Readonly<Record<string, number>> = { s: 1000, m: 60_000, h: 3_600_000, d: DAY, w: 7 * DAY };

function fromNow(text: string): Date {
  const [, amount, unit = 'd'] = /^(\d{1,9})([smhdw])?$/.exec(text) ?? [];
  if (amount === undefined) throw new UsageError('must be a span such as 30d or 12h');
  return new Date(Math.min(Date.now() + Number(amount) * (UNITS[unit] ?? DAY), NO_EXPIRY.getTime()));
}

function* json(rows: readonly Listed[]): Text {
  for (const [index, { certificate, status, revocation, blocked, factory }] of rows.entries()) {
    const { serialNumber, subject, format, type, bytes } = certificate;
    const validity = { notBefore: isoTime(certificate.notBefore), notAfter: isoTime(certificate.notAfter) };
    const revoked = revocation && {
      reason: revocation.reason,
      revocationDate: isoTime(revocation.revocationDate),
      invalidityDate: revocation.invalidityDate && isoTime(revocation.invalidityDate),
    };
    const item = { serialNumber, subject, status, ...revoked, blocked, factory, ...validity, format, type, bytes };
    yield index === 0 ? '[\n' : ',\n';
    yield* jsonPieces(item, { indent: '  ', end: '' });
  }
  yield rows.length === 0 ? '[]\n' : '\n]\n';
}

/** The subject comes last, so that no name can pass for another column. */
function* table(rows: readonly Listed[]): Text {
  const cells = rows.map(({ certificate, status, revocation, blocked }) => [
    certificate.serialNumber.toString(16),
    isoTime(certificate.notAfter),
    `${status}${revocation ? ` (${revocation.reason})` : ''}${blocked ? ', blocked' : ''}`,
    escapeText(certificate.subject),
  ]);
  cells.unshift(['SERIAL', 'NOT AFTER', 'STATUS', 'SUBJECT']);
  const widths = [0, 1, 2].map((n) => cells.reduce((widest, row) => Math.max(widest, row[n]?.length ?? 0), 0));
  for (const row of cells) yield `${row.map((cell, n) => cell.padEnd(widths[n] ?? 0)).join('  ')}\n`;
}

export const list = defineCommand({
  synopsis: 'DIR [--json] [--expiring 30d]',
  description: 'Shows the certificates in the ledger, oldest first.',
  operand: 'DIR',
  options: {
    subject: { value: 'NAME', help: "Only this device's" },
    expiring: {
      value: 'SPAN',
      help: 'Only valid ones that expire within this, such as 30d or 12h, and have not been renewed beyond it',
    },
    json: { help: 'Print JSON, with the bytes of each certificate' },
    ...OUTPUT_OPTIONS,
    ...LEDGER_OPTION,
  },
  examples: ['c509 ca list ca --expiring 30d', "c509 ca list ca --json | jq -r '.[].subject'"],
  async run(call) {
    const { args } = call;
    const options = { subject: args.parse('subject', parseName), expiringBefore: args.parse('expiring', fromNow) };
    protectAuthority(call);
    const output = await Output.open(call);
    const rows = await withLedger(call, (authority) => authority.list(options));
    await output.write({ report: args.has('json') ? json(rows) : table(rows) });
  },
});
