import { diagnoseCbor, type FieldSpan, type Limits } from '../../entries/index.js';
import type { Row } from './rows.js';

/** One thing in a file, in each of the forms that `inspect` prints. */
export interface View {
  row(): Row;
  json(): object;
  /** CBOR diagnostic notation. Absent for what is not CBOR, or is secret. */
  diagnostic?(): Iterable<string>;
}

/** One field a line, each with its name as a comment. The `secret` one is left out. */
export function diagnoseFields(layout: readonly FieldSpan[], limits: Limits, secret?: string): string {
  const lines = layout
    .filter(({ field }) => field !== 'framing')
    .map(({ field, bytes }) => `/ ${field} / ${field === secret ? '"(secret)"' : diagnoseCbor(bytes, { limits })}`);
  return lines.length === layout.length ? lines.join(',\n') : `[\n  ${lines.join(',\n  ')}\n]`;
}

export function sizesJson(layout: readonly FieldSpan[]): Record<string, number> {
  return Object.fromEntries(layout.map(({ field, bytes }) => [field, bytes.length]));
}
