import type { CrlReason } from '../certificate/crl/index.js';
import type { Certificate, IssueOptions, Name } from '../certificate/index.js';
import type { CertificateRequest, VerifyRequestOptions, WithheldExtension } from '../certificate/request/index.js';
import type { PrivateKey, PublicKey } from '../crypto/index.js';
import type { CertificateReference } from '../headers/index.js';

/** Options of `authority.issue`. Without `enrols` and `renews`, it is the operator who asks. */
export interface AuthorityIssueOptions
  extends Omit<IssueOptions, 'profile' | 'subject' | 'key' | 'issuer' | 'serialNumber'>,
    VerifyRequestOptions {
  /** Its proof of possession is checked. */
  readonly request?: CertificateRequest;
  /** In place of a request. For a device, it can only be the key that it authenticated with. */
  readonly key?: PublicKey | PrivateKey;
  /** Default: that of the certificate in `renews` or `enrols`, or else the request's. */
  readonly subject?: string | Name;
  /** Default `'device'`. Only the operator gets an intermediate. */
  readonly profile?: 'device' | 'intermediate';
  /** Milliseconds, in place of `notAfter`. Default: the authority's. It ends with the CA's own at the latest. */
  readonly lifetime?: number;
  /** The extensions to take from the request. Default: `subjectAltName` for the operator, and none for a device. */
  readonly grant?: readonly string[];
  /** A device asks, and has authenticated with this certificate under this factory's anchor. */
  readonly enrols?: { readonly certificate: Certificate; readonly anchor: Certificate };
  /** A device asks, and has authenticated with this certificate of the authority's. Its expiry is not looked at. */
  readonly renews?: Certificate;
  /** The operator takes the names from the factory that has them, whose certificates for them are revoked. */
  readonly takeOver?: boolean;
}

/** A certificate that the ledger holds. */
export interface Issued {
  readonly certificate: Certificate;
  /** The certificate, then its issuers below the root, in its format where they have it. */
  readonly chain: readonly Certificate[];
  /** What the request asked for and did not get. */
  readonly withheld: readonly WithheldExtension[];
  /** A device asked again, and got what it had been issued before. */
  readonly repeated: boolean;
}

/** Exactly one of these. */
export interface Selection {
  /** It need not be in the ledger, if the CA's key signed it. */
  readonly certificate?: Certificate;
  readonly serialNumber?: bigint;
  /** Compared as path validation compares names. */
  readonly subject?: string | Name;
}

/** Options of `authority.revoke`. */
export interface RevokeOptions extends Selection {
  /** Default `'unspecified'`. */
  readonly reason?: Exclude<CrlReason, 'removeFromCRL'>;
  /** Since when the key is known or suspected to be in other hands. */
  readonly invalidityDate?: Date;
  /** Accepts a serial number or subject that the ledger does not hold, which is otherwise taken for a slip. */
  readonly unlisted?: boolean;
}

/** One certificate's entry on the CRL. */
export interface Revocation {
  readonly serialNumber: bigint;
  /** Absent if the ledger does not hold the certificate. */
  readonly subject: string | undefined;
  readonly reason: Exclude<CrlReason, 'removeFromCRL'>;
  readonly revocationDate: Date;
  readonly invalidityDate: Date | undefined;
}

/** What `authority.list` gives for each certificate. */
export interface Listed {
  readonly certificate: Certificate;
  readonly status: 'valid' | 'expired' | 'revoked';
  readonly revocation: Revocation | undefined;
  /** Whether its subject is blocked. */
  readonly blocked: boolean;
  /** The subject of the factory's anchor, for a device that enrolled and for its renewals. */
  readonly factory: string | undefined;
}

/** Options of `authority.list`. */
export interface ListOptions {
  readonly subject?: string | Name;
  /** Only valid certificates that expire before this, and whose subject has no valid one that lasts beyond it. */
  readonly expiringBefore?: Date;
}

/** Options of `authority.crl`. */
export interface AuthorityCrlOptions {
  /** Milliseconds until its nextUpdate. Default: the authority's `crlLifetime`. */
  readonly lifetime?: number;
}

/** Options of `authority.watch`. */
export interface WatchOptions extends AuthorityCrlOptions {
  /** Gets a CRL at the start, after each revocation or release by any process, and when half its lifetime is over. */
  readonly onCrl: (crl: Uint8Array) => unknown;
  /** Hears of each later failure, also of `onCrl`. The next look at the ledger tries again. */
  readonly onError: (error: unknown) => void;
  /** Milliseconds between looks at the ledger. Default 1000. */
  readonly interval?: number;
}

/** A CA that remembers what it issued. Any number of processes may have it open. */
export interface Authority {
  /** The CA's certificate, then its issuers: as C509, unless one cannot be converted. */
  readonly chain: readonly Certificate[];
  /** The last of `chain`: the anchor to trust. */
  readonly root: Certificate;
  /** It was opened without its key or passphrase, so `issue`, `crl` and `watch` reject. */
  readonly locked: boolean;
  /** Every certificate in the ledger by thumbprint, for the option `known`. Revoked ones are found too. */
  readonly known: { find(reference: CertificateReference): Promise<Certificate[][]> };
  /** Resolves once the certificate is durable. A refusal leaves the ledger as it was. */
  issue(options: AuthorityIssueOptions): Promise<Issued>;
  /** Also revokes what was renewed from those certificates. Resolves to the entries that are new or changed. */
  revoke(options: RevokeOptions): Promise<Revocation[]>;
  /** Ends a subject's block, and releases the selected certificates that are on hold. `false` if there was neither. */
  unblock(selection: Selection): Promise<boolean>;
  /** Makes this certificate's names the operator's, so that no device enrols under them. */
  reserve(certificate: Certificate): Promise<void>;
  /** Asks the ledger about one certificate. `'unknown'` if no key of this authority signed it. Expiry is not judged. */
  status(certificate: Certificate): Promise<'good' | 'revoked' | 'unknown'>;
  /** Signs a CRL in DER, with the next number and every revocation so far. */
  crl(options?: AuthorityCrlOptions): Promise<Uint8Array>;
  /** Keeps a CRL current. Resolves once `onCrl` has had the first, to a function that stops it. So does `close`. */
  watch(options: WatchOptions): Promise<() => void>;
  /** The certificates in the ledger, oldest first. */
  list(options?: ListOptions): Promise<Listed[]>;
  /** Waits for calls in progress. Later ones reject with `store-unavailable`. */
  close(): Promise<void>;
}
