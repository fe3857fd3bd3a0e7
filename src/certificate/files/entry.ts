import { CoseC509Error } from '../../support/errors.js';

const KINDS = {
  certificate: 'a certificate',
  request: 'a certificate request',
  template: 'a certificate request template',
  'private-key': 'a private key',
  'public-key': 'a public key',
  crl: 'a CRL',
  message: 'a COSE message',
  other: 'a PEM block of another kind',
} as const;

/** What a part of a file is. */
export type EntryKind = keyof typeof KINDS;

/** One thing that a file holds. Its kind is judged by its shape alone, so it may still fail to parse. */
export interface FileEntry {
  readonly kind: EntryKind;
  /** DER, CBOR or a JWK's JSON, without any container. It may be a view of the input. */
  readonly bytes: Uint8Array;
}

/** Takes each entry as it is found, so that a limit can stop the reading. */
export type Collect = (kind: EntryKind, bytes: Uint8Array) => void;

export function wrongKind(cause: string): never {
  throw new CoseC509Error('input-wrong-kind', cause);
}

/** The entries of one kind. If there is none, the error says what the file holds instead. */
export function entriesOfKind(entries: readonly FileEntry[], kind: EntryKind): [FileEntry, ...FileEntry[]] {
  const [first, ...others] = entries.filter((entry) => entry.kind === kind);
  if (first !== undefined) return [first, ...others];
  const found = [...new Set(entries.map((entry) => KINDS[entry.kind]))].join(' and ');
  return wrongKind(`Expected ${KINDS[kind]}, but the input holds ${found || 'an empty container'}`);
}

export function onlyEntry(entries: readonly FileEntry[], kind: EntryKind): FileEntry {
  const found = entriesOfKind(entries, kind);
  return found.length === 1
    ? found[0]
    : wrongKind(`Expected ${KINDS[kind]}, but the input holds ${found.length} of them`);
}
