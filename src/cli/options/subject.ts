import { type ExtensionInit, type Name, parseName, SIGNATURE_ALGORITHMS } from '../../entries/index.js';
import type { CallWith, Options } from '../command.js';
import { alternativeNames, NAME_TYPES } from './names.js';
import { oid } from './values.js';

/** What both a request and a certificate say of their subject. */
export const SUBJECT_OPTIONS = {
  subject: { value: 'NAME', help: "Such as 'CN=sensor 7,O=Example'" },
  san: { value: 'TYPE:NAME', repeatable: true, help: `An alternative name. It starts with ${NAME_TYPES}` },
  usage: { choices: ['signing', 'key-agreement'], help: "What a device's key does. Default: signing, if it can" },
  eku: { value: 'PURPOSE', repeatable: true, help: 'An extended key usage, such as clientAuth or an OID' },
} as const satisfies Options;

export const ALGORITHM_OPTION = {
  alg: { value: 'NAME', help: "The signature algorithm, such as RS256. Default: the signing key's usual one" },
} satisfies Options;

export const readAlgorithm = ({ args }: CallWith<typeof ALGORITHM_OPTION>) => args.choice('alg', SIGNATURE_ALGORITHMS);

export function readSubject({ args }: CallWith<typeof SUBJECT_OPTIONS>): {
  subject?: Name;
  extensions: ExtensionInit[];
} {
  const subject = args.parse('subject', parseName);
  const names = args.parseAll('san', alternativeNames).flat();
  const purposes = args.parseAll('eku', oid('clientAuth'));
  const extensions: ExtensionInit[] = [];
  // The only name that a certificate has must be critical (RFC 5280 4.2.1.6).
  if (names.length > 0) extensions.push({ name: 'subjectAltName', value: names, critical: subject?.length === 0 });
  if (purposes.length > 0) extensions.push({ name: 'extKeyUsage', value: purposes });
  return { subject, extensions };
}
