import type { Certificate } from '../../certificate/index.js';
import type { CertificateReference } from './reference.js';

/** The last argument of `find`. */
export interface KnownCall {
  /** Aborted when the answer is no longer waited for. */
  readonly signal?: AbortSignal;
}

/** The last argument of `remember`. */
export interface RememberCall extends KnownCall {
  /** The device, by its anchor's key and its subject. A renewal has the same owner. */
  readonly owner?: string;
}

type Chains = readonly (readonly Certificate[])[];

/** Chains by thumbprint. What it gives is as untrusted as a chain in a message, and is validated on every call. */
export interface KnownCertificates {
  /** Every chain whose first certificate the reference may name. A stranger chooses the reference. */
  find(reference: CertificateReference, call?: KnownCall): Chains | undefined | Promise<Chains | undefined>;
  /** Given a path below its anchor, once the peer's proof and that path have passed. Its failure fails no message. */
  remember?(chain: readonly Certificate[], call?: RememberCall): unknown;
}

/** A `known` of this package. */
export interface KnownStore extends KnownCertificates {
  /** Every unexpired chain whose first certificate the reference names, in the encoding that was remembered. */
  find(reference: CertificateReference, call?: KnownCall): Promise<Certificate[][]>;
  /** Files a chain, end entity first, unless it is there already or has expired. That does not make it trusted. */
  remember(chain: readonly Certificate[], call?: RememberCall): Promise<void>;
  /** Waits for writes in progress. Later calls reject with `store-unavailable`. */
  close(): Promise<void>;
}

/** A certificate that need not be parsed yet. */
export type Encoded = Pick<Certificate, 'format' | 'revision'> & { readonly encoded: Uint8Array };

/** For a `find` that answers from memory: the same without a wait, a deadline or parsing. It may give too much. */
export const immediate = new WeakMap<
  KnownCertificates['find'],
  (hash: Uint8Array) => readonly (readonly Encoded[])[]
>();

export function checkKnown(known: KnownCertificates | undefined): void {
  if (known === undefined) return;
  if (Array.isArray(known)) {
    throw new TypeError(
      'known must have a find method: a list of certificates goes in createTrustStore({ certificates })',
    );
  }
  if (known instanceof Promise) throw new TypeError('known must not be a promise (is an await missing?)');
  if (typeof known?.find !== 'function' || !['function', 'undefined'].includes(typeof known.remember)) {
    throw new TypeError('known must be { find, remember? }, such as createKnownCertificates() gives');
  }
}
