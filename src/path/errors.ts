import type { Certificate } from '../certificate/index.js';
import { CoseC509Error, type ErrorCode } from '../support/errors.js';
import { escapeText, quote } from '../support/text.js';

/** A certificate at its place in a path. */
export interface Place {
  readonly certificate: Certificate;
  readonly position: number;
}

interface Details {
  readonly expected?: string;
  readonly actual?: string;
  readonly cause?: unknown;
}

/** A certificate failed a check of path validation. `code` names the check. */
export class PathError extends CoseC509Error {
  override name = 'PathError';
  /** The certificate that failed. It is not to be trusted. */
  readonly certificate: Certificate;
  /** Its place in the path: 0 for the end entity, 1 for its issuer, and so on up to the anchor. */
  readonly position: number;
  /** What the check asked for, as text that is safe to print. */
  readonly expected: string | undefined;
  /** What the check found, as text that is safe to print. */
  readonly actual: string | undefined;

  /** @internal `problem` completes a sentence that starts with the certificate. */
  constructor(code: ErrorCode, { certificate, position }: Place, problem: string, details: Details = {}) {
    const { expected, actual, cause } = details;
    const values = expected === undefined ? '' : `: expected ${expected}, found ${actual}`;
    super(code, `Certificate ${position} (${quote(certificate.subject)}) ${problem}${values}`, cause ? { cause } : {});
    this.certificate = certificate;
    this.position = position;
    this.expected = expected && escapeText(expected);
    this.actual = actual && escapeText(actual);
  }
}

const LISTED = 8;

/** Values for an error. A certificate can hold thousands, each of any length. */
export function listed<T>(values: readonly T[], format: (value: T) => string = String): string {
  const shown = values.slice(0, LISTED).map((value) => shortened(format(value)));
  if (values.length > LISTED) shown.push(`and ${values.length - LISTED} more`);
  return shown.join(', ') || 'none';
}

export function shortened(text: string): string {
  return text.length > 200 ? `${text.slice(0, 200)}…` : text;
}

/** POSIX seconds as ISO 8601 text. */
export function formatTime(seconds: number): string {
  return new Date(seconds * 1000).toISOString().replace('.000', '');
}
