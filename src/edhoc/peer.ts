import type { Certificate } from '../certificate/index.js';
import type { PublicKey } from '../crypto/index.js';
import type { ValidatedPath } from '../path/index.js';
import type { Ccs } from './ccs.js';

/** A peer whose certificate leads to a trust anchor. */
export interface CertificatePeer {
  /** The certificate's subject. */
  readonly subject: string;
  /** The key that the peer proved to hold. */
  readonly publicKey: PublicKey;
  /** The end-entity certificate, as the peer sent or named it. */
  readonly certificate: Certificate;
  /** Its validated path. */
  readonly path: ValidatedPath;
  /** Never set. */
  readonly ccs?: undefined;
}

/** A peer whose CCS is among `trustedCcs`. */
export interface CcsPeer {
  /** The CCS's `sub` claim, if it has one. */
  readonly subject: string | undefined;
  /** The key that the peer proved to hold. */
  readonly publicKey: PublicKey;
  /** The trusted credential. */
  readonly ccs: Ccs;
  /** Never set. */
  readonly certificate?: undefined;
  /** Never set. */
  readonly path?: undefined;
}

/** An authenticated peer. */
export type EdhocPeer = CertificatePeer | CcsPeer;
