import type { Authority } from '../../authority/types.js';
import type { Certificate, DeviceUsage, ExtensionInit, Name } from '../../certificate/index.js';
import type { CertificateRequest, RequestTemplate } from '../../certificate/request/index.js';
import type { CoapPeer } from '../../gateway/peer.js';
import type { CoseC509Error } from '../../support/errors.js';
import type { LimitOptions } from '../../support/limits.js';
import type { C509ContentFormats } from '../resources.js';
import type { Anchors } from './factories.js';

/** A device enrols with its factory's certificate, and renews with one of the authority's. */
export type EstOperation = 'enrol' | 'renew';

/** What `authorize` is asked about. */
export interface EstApplication {
  readonly operation: EstOperation;
  readonly peer: CoapPeer;
  /** Its proof of possession holds. All else in it is the device's claim. */
  readonly request: CertificateRequest;
  /** Aborted when the server has stopped waiting. */
  readonly signal: AbortSignal;
}

/** What the operator puts into a device's certificate. */
export interface EstGrant {
  /** Default: the peer's. A renewal keeps its subject, so this is not read then. */
  readonly subject?: string | Name;
  /** Such as subjectAltName and extKeyUsage. A renewal keeps those two unless they are given here. */
  readonly extensions?: readonly ExtensionInit[];
  /** Default: the one of the two that the device asks for. */
  readonly usage?: DeviceUsage;
  /** Milliseconds. Default: the authority's. */
  readonly lifetime?: number;
}

/** The outcome of a request for a certificate. */
export type EstEvent = { readonly operation: EstOperation; readonly peer: CoapPeer } & (
  | {
      readonly type: 'issued';
      readonly certificate: Certificate;
      /** The device asked again, and got what it had been issued before. */
      readonly repeated: boolean;
    }
  | {
      readonly type: 'refused';
      /** Such as `'4.03'`. */
      readonly code: string;
      /** It may say more than the device was told. */
      readonly error: CoseC509Error;
    }
);

/** Options of `estHandler`. */
export interface EstHandlerOptions extends LimitOptions {
  /** It stays open when the server closes. */
  readonly authority: Authority;
  /**
   * The factories, whose devices may enrol and do nothing else. The server's `trust` must hold them too. A function is
   * asked for each request. Default: every anchor but the authority's own.
   */
  readonly anchors?: Anchors;
  /** The subjects of the factory certificates that may enrol. Default: all. */
  readonly allow?: readonly (string | Name)[];
  /** The last word before the ledger's. Only `true` or a grant obtains a certificate. */
  readonly authorize?: (application: EstApplication) => boolean | EstGrant | Promise<boolean | EstGrant>;
  /** Milliseconds after its expiry for which a certificate can still be renewed. Default 0. */
  readonly grace?: number;
  /** A second, shorter place for the resources, such as `'/est'`. Discovery then names that one. */
  readonly path?: string;
  /** What every request must fit. It is served at /att. */
  readonly template?: RequestTemplate;
  /** The DER of the CsrAttrs to serve at /att (RFC 7030 4.5.2). Default: the algorithms of `template`. */
  readonly csrAttributes?: Uint8Array;
  readonly contentFormats?: C509ContentFormats;
  /** Hears of each certificate and each refusal. */
  readonly onEvent?: (event: EstEvent) => void;
}
