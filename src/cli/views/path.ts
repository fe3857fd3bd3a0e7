import {
  type Certificate,
  CoseC509Error,
  escapeText,
  PathError,
  registeredName,
  type ValidatedPath,
} from '../../entries/index.js';
import type { Terminal } from '../io/terminal.js';
import { certificateSummary, expiryText, formatText, nameText } from './certificate.js';
import { toJson } from './json.js';
import { keyText } from './key.js';

/** Such as `serverAuth (1.3.6.1.5.5.7.3.1)`. */
function oidText(oid: string): string {
  const name = registeredName(oid);
  return name === undefined ? oid : `${name} (${oid})`;
}

/** From the anchor down. An end entity that is trusted as it is stands alone. */
export function pathTree({ certificates, anchor, policies }: ValidatedPath): string {
  const [first] = certificates;
  const standsAlone =
    certificates.length === 1 && first.subject === anchor.subject && first.publicKey.equals(anchor.publicKey);
  const path: Certificate[] = standsAlone ? [first] : [anchor, ...certificates.toReversed()];
  const lines = path.flatMap((certificate, depth) => {
    const role = depth > 0 ? '' : standsAlone ? ' (trusted as it is)' : ' (trust anchor)';
    const branch = depth === 0 ? '' : `${'   '.repeat(depth - 1)}└─ `;
    const stem = `${'   '.repeat(depth)}${depth < path.length - 1 ? '│' : ' '}  `;
    const details = [formatText(certificate), keyText(certificate.publicKey), `not after: ${expiryText(certificate)}`];
    return [`${branch}${nameText(certificate.subject)}${role}`, `${stem}${details.join(', ')}`];
  });
  if (policies.length > 0) lines.push(`Policies: ${policies.map(oidText).join(', ')}`);
  return `${lines.map(escapeText).join('\n')}\n`;
}

export function pathJson({ certificates, anchor, policies }: ValidatedPath): object {
  return { certificates: certificates.map(certificateSummary), anchor: certificateSummary(anchor), policies };
}

export function errorJson(error: CoseC509Error): object {
  const { code, message } = error;
  if (!(error instanceof PathError)) return { code, message };
  const { position, certificate, expected, actual } = error;
  return { code, message, position, certificate: certificateSummary(certificate), expected, actual };
}

/** Runs a check. With `json`, a rejection is printed as JSON too, before it ends the command. */
export async function reportingRejection<T>(terminal: Terminal, json: boolean, check: () => Promise<T>): Promise<T> {
  try {
    return await check();
  } catch (error) {
    if (json && error instanceof CoseC509Error) await terminal.print(toJson({ valid: false, error: errorJson(error) }));
    throw error;
  }
}
