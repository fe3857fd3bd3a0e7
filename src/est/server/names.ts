import type { Certificate, GeneralName } from '../../certificate/index.js';
import { describeName, generalNameKey } from '../../path/names/general.js';
import { peerNamesIn } from '../../path/names/peer.js';
import { quote } from '../../support/text.js';
import { forbid } from './refusal.js';

export const namesOf = (certificate: Certificate): GeneralName[] =>
  peerNamesIn(certificate.subjectName, certificate.extension('subjectAltName'));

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
