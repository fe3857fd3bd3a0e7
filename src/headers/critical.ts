import { type CborValue, isArray } from '../cbor/index.js';
import { CoseC509Error } from '../support/errors.js';
import { describeLabel, type HeaderMap } from './parameters.js';

/** The label of crit (RFC 9052 3.1). */
export const CRIT = 2;

/** The labels in a protected bucket's crit, each of which must be in that bucket. */
export function criticalLabels(protectedHeaders: HeaderMap): readonly CborValue[] {
  if (!protectedHeaders.has(CRIT)) return [];
  const labels = protectedHeaders.get(CRIT);
  if (!isArray(labels) || labels.length === 0) {
    throw new CoseC509Error('header-malformed', 'crit must be a non-empty array of labels');
  }
  for (const label of labels) {
    if (protectedHeaders.has(label)) continue;
    throw new CoseC509Error('header-malformed', `crit lists a label ${describeLabel(label)}, which is not protected`);
  }
  return labels;
}

/** Refuses a protected bucket with a critical parameter that nobody processes. `remedy` ends the error's message. */
export function checkCritical(
  protectedHeaders: HeaderMap,
  isProcessed: (label: CborValue) => boolean,
  remedy: string,
): void {
  for (const label of criticalLabels(protectedHeaders)) {
    if (isProcessed(label)) continue;
    const message = `The critical header ${describeLabel(label)} is not handled: ${remedy}`;
    throw new CoseC509Error('critical-header-unhandled', message);
  }
}
