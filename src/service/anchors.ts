// Warnings about the certificates that a configuration names as CAs.

import type { Certificate } from '../certificate/index.js';
import { checkAuthority } from '../path/checks.js';
import { factsOf } from '../path/facts.js';
import { unlessRefused } from '../support/errors.js';
import type { Limits } from '../support/limits.js';
import { quote } from '../support/text.js';
import type { Placed } from './config/fields.js';
import { readCertificates } from './config/files.js';

function mayIssue(certificate: Certificate): boolean {
  const link = { certificate, facts: factsOf(certificate), issuerKey: undefined, position: 1 };
  const passes = (): boolean => {
    checkAuthority(link);
    return true;
  };
  return unlessRefused(passes) ?? false;
}

function flawOf(anchor: Certificate): string | undefined {
  if (!mayIssue(anchor))
    return `is not a CA that may sign certificates, so it stands for no device but itself; its issuer is ${quote(anchor.issuer)}`;
  const { notBefore, notAfter } = anchor.fields;
  const now = Date.now() / 1000;
  if (now > notAfter) return 'has expired, so no device passes under it';
  return now < notBefore ? 'is not yet valid, so no device passes under it' : undefined;
}

/** Reads anchors, and warns of each that cannot do what it is named for. `objection` may find more. */
export async function readAnchors(
  files: readonly Placed[],
  limits: Limits,
  objection?: (anchor: Certificate) => string | undefined,
): Promise<Certificate[]> {
  const all: Certificate[][] = [];
  for (const file of files) {
    const anchors = await readCertificates([file], limits);
    const [first, ...others] = anchors.flatMap((anchor) => {
      const flaw = flawOf(anchor) ?? objection?.(anchor);
      return flaw === undefined ? [] : `${quote(anchor.subject)} ${flaw}`;
    });
    if (first !== undefined)
      file.at.warn(others.length > 0 ? `${first} (and ${others.length} more in that file)` : first);
    all.push(anchors);
  }
  return all.flat();
}
