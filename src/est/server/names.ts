import { type Certificate, COMMON_NAME, type GeneralName, type Name } from '../../certificate/index.js';
import { parseEui64 } from '../../path/names/addresses.js';
import { describeName, generalNameKey } from '../../path/names/general.js';
import { quote } from '../../support/text.js';
import { forbid } from './refusal.js';

/** Every name that the option `name` would find in a certificate. */
export function namesIn(subject: Name, alternatives: readonly GeneralName[] = []): GeneralName[] {
  const addresses = subject.flat().flatMap(({ type, value }): GeneralName[] => {
    const eui64 = type === COMMON_NAME && typeof value === 'string' ? parseEui64(value) : undefined;
    return eui64 ? [{ type: 'macAddress', value: eui64 }] : [];
  });
  return [{ type: 'directoryName', value: subject }, ...addresses, ...alternatives];
}

export const namesOf = (certificate: Certificate): GeneralName[] =>
  namesIn(certificate.subjectName, certificate.extension('subjectAltName'));

const wildcardKey = (name: GeneralName): string =>
  generalNameKey(name.type === 'dNSName' ? { ...name, value: name.value.replace(/^[^.]*/, '*') } : name);

/** Whether a peer that asks for one name could be shown the other. */
export function overlaps(a: GeneralName, b: GeneralName): boolean {
  const [keyA, keyB] = [generalNameKey(a), generalNameKey(b)];
  return keyA === keyB || wildcardKey(a) === keyB || wildcardKey(b) === keyA;
}

/** The ledger knows only the servers that this authority has certified, or has been told of. */
export function checkNotReserved(wanted: readonly GeneralName[], holders: readonly Certificate[]): void {
  const reserved = holders.flatMap(namesOf);
  const taken = wanted.find((name) => reserved.some((other) => overlaps(name, other)));
  if (taken !== undefined) forbid('name-taken', `The name ${quote(describeName(taken))} is reserved`);
}
