/** The revisions of draft-ietf-cose-cbor-encoded-cert that are read and written. */
export type Revision = 'draft-17' | 'draft-21';

export const DEFAULT_REVISION: Revision = 'draft-17';

interface RevisionRules {
  /** Whether a certificate keeps its array head in files, C509CertData, c5t, TLS and TLSA. */
  readonly arrayFraming: boolean;
  /** The form of IPAddrBlocks, which draft-18 replaced without giving it a new code. */
  readonly ipAddresses: 'pairs' | 'differences';
  /** Whether TLSA data is C509CertData, or its content alone. */
  readonly tlsaCertData: boolean;
  /** Whether PrivateKeyPossessionStatement holds C509CertData, or the certificate's array inline. */
  readonly statementCertData: boolean;
}

/** What differs between revisions, beside the code points, which the registries give row by row. */
export const REVISIONS: Readonly<Record<Revision, RevisionRules>> = {
  'draft-17': { arrayFraming: false, ipAddresses: 'pairs', tlsaCertData: true, statementCertData: false },
  'draft-21': { arrayFraming: true, ipAddresses: 'differences', tlsaCertData: false, statementCertData: true },
};

/** The revision that a framing stands for when the caller names none. */
export function revisionOfFraming(array: boolean): Revision {
  return array ? 'draft-21' : 'draft-17';
}

/** Checks the `revision` option at the public edge. */
export function checkRevision(revision: Revision | undefined): Revision | undefined {
  if (revision !== undefined && !Object.hasOwn(REVISIONS, revision)) {
    throw new TypeError("revision must be 'draft-17' or 'draft-21'");
  }
  return revision;
}

/** What the C509 form of a field depends on, beside its value. */
export interface C509Context {
  readonly revision: Revision;
  /** Natively signed (type 2), not re-encoded (type 3). */
  readonly native: boolean;
  /** POSIX seconds. SCT timestamps count from it, and requests have none. */
  readonly notBefore?: number;
  /** In a request template, where an empty name is a blank. */
  readonly template?: boolean;
}
