import { type CborValue, expectArray, expectBytes } from '../../cbor/index.js';
import { type Certificate, type CertificateFormat, decodeCertificate, type Revision } from '../../certificate/index.js';
import type { EdhocPeer } from '../../edhoc/peer.js';
import type { TrustStore, ValidatedPath } from '../../path/index.js';
import { fromLatin1, toLatin1 } from '../../support/bytes.js';
import { CoseC509Error } from '../../support/errors.js';
import type { Limits } from '../../support/limits.js';

/** Who is at the other end of a context. */
export interface CoapPeer {
  /** The certificate's subject as RFC 4514 text, safe to print. */
  readonly subject: string;
  /** The end-entity certificate, whose key the peer proved to hold. */
  readonly certificate: Certificate;
  /** Its validated path. */
  readonly path: ValidatedPath;
}

export function certificatePeer(peer: EdhocPeer): CoapPeer {
  if (peer.certificate === undefined) throw new CoseC509Error('certificate-missing', 'the peer has no certificate');
  return peer;
}

/** The certificates of a peer's path, for a store: `[bytes, revision or null for X.509]` each, end entity first. */
export function encodePeer({ certificates }: ValidatedPath): CborValue {
  return certificates.map(({ encoded, revision }) => [encoded, revision ?? null]);
}

export function decodePeer(stored: CborValue, trust: TrustStore, limits: Limits): [Certificate, ...Certificate[]] {
  const [certificate, ...issuers] = expectArray(stored, 'the stored peer', 'store-corrupt').map((row) => {
    const [encoded, revision] = expectArray(row, 'a stored certificate', 'store-corrupt');
    const bytes = expectBytes(encoded, 'a stored certificate', 'store-corrupt');
    if (revision === null) return trust.decode(bytes, 'x509', limits);
    if (revision === 'draft-17' || revision === 'draft-21') return trust.decode(bytes, 'c509', limits, revision);
    throw new CoseC509Error('store-corrupt', 'a stored certificate has an unknown revision');
  });
  if (certificate === undefined) throw new CoseC509Error('store-corrupt', 'the stored peer has no certificate');
  return [certificate, ...issuers];
}

/**
 * A validated peer in the least memory. A parsed certificate with its imported key would outweigh the rest of a
 * context, so the end entity is kept as bytes and parsed for whoever asks. Its issuers are shared with other peers.
 */
export class HeldPeer {
  readonly subject: string;
  /** One character a byte. */
  readonly encoded: string;
  readonly #format: CertificateFormat;
  readonly #revision: Revision | undefined;
  readonly #issuers: readonly Certificate[];
  readonly #anchor: Certificate;
  readonly #policies: readonly string[];
  readonly #limits: Limits;

  constructor({ certificates, anchor, policies }: ValidatedPath, limits: Limits) {
    const [certificate] = certificates;
    this.subject = certificate.subject;
    this.encoded = toLatin1(certificate.encoded);
    this.#format = certificate.format;
    this.#revision = certificate.revision;
    this.#issuers = certificates.slice(1);
    this.#anchor = anchor;
    this.#policies = policies;
    this.#limits = limits;
  }

  parse(): ValidatedPath {
    const certificate = decodeCertificate(fromLatin1(this.encoded), this.#format, this.#limits, this.#revision);
    const certificates = Object.freeze([certificate, ...this.#issuers] as const);
    return Object.freeze({ certificates, anchor: this.#anchor, policies: this.#policies });
  }

  /** What one request or response shows. */
  view(): CoapPeer {
    return new PeerView(this);
  }
}

class PeerView implements CoapPeer {
  readonly subject: string;
  declare readonly certificate: Certificate;
  declare readonly path: ValidatedPath;
  readonly #held: HeldPeer;
  #path: ValidatedPath | undefined;

  /** Own properties, so that a spread copies them. Getters in a literal would be made anew for each request. */
  static readonly #getters: PropertyDescriptorMap = {
    certificate: {
      enumerable: true,
      get(this: PeerView) {
        return this.path.certificates[0];
      },
    },
    path: {
      enumerable: true,
      get(this: PeerView) {
        this.#path ??= this.#held.parse();
        return this.#path;
      },
    },
  };

  constructor(held: HeldPeer) {
    this.subject = held.subject;
    this.#held = held;
    Object.defineProperties(this, PeerView.#getters);
  }
}
