import { type CborValue, expectArray, expectBytes, expectUint } from '../../cbor/index.js';
import { type Certificate, type CertificateFormat, decodeCertificate, type Revision } from '../../certificate/index.js';
import { identitiesOf } from '../../edhoc/credential.js';
import { deviceOf } from '../../path/device.js';
import { factsOf } from '../../path/facts.js';
import { PathValidator, type TrustStore, type ValidatedPath } from '../../path/index.js';
import { fromLatin1, toLatin1 } from '../../support/bytes.js';
import { CoseC509Error } from '../../support/errors.js';
import { type Limits, resolveLimits } from '../../support/limits.js';
import { quote } from '../../support/text.js';
import { expiryOf } from '../own-identity.js';
import type { CoapPeer, GatewayPeer } from '../peer.js';
import type { HandshakeOptions } from '../profile.js';
import { type Agreed, checkAgreed, type HeldPeer, type Listing, type PeerCredential } from './held-peer.js';

type Chain = ValidatedPath['certificates'];
type Encoded = Pick<Certificate, 'encoded' | 'revision'>;

/**
 * A peer for a store: `[bytes, revision or null for X.509]` for each certificate of its path, end entity first. The
 * first row may go on with the suite and the method, which a reader that knows only two items passes over.
 */
export function encodePeer({ certificates }: { certificates: readonly Encoded[] }, agreed?: Agreed): CborValue {
  return certificates.map(({ encoded, revision }, index) => [
    encoded,
    revision ?? null,
    ...(agreed && index === 0 ? [agreed.suite, agreed.method] : []),
  ]);
}

export function decodePeer(stored: CborValue, trust: TrustStore, limits: Limits): { chain: Chain; agreed?: Agreed } {
  const rows = expectArray(stored, 'the stored peer', 'store-corrupt').map((row) =>
    expectArray(row, 'a stored certificate', 'store-corrupt'),
  );
  const [certificate, ...issuers] = rows.map(([encoded, revision]) => {
    const bytes = expectBytes(encoded, 'a stored certificate', 'store-corrupt');
    if (revision === null) return trust.decode(bytes, 'x509', limits);
    if (revision === 'draft-17' || revision === 'draft-21') return trust.decode(bytes, 'c509', limits, revision);
    throw new CoseC509Error('store-corrupt', 'a stored certificate has an unknown revision');
  });
  if (certificate === undefined) throw new CoseC509Error('store-corrupt', 'the stored peer has no certificate');
  const [, , suite, method] = rows[0] ?? [];
  if (suite === undefined) return { chain: [certificate, ...issuers] };
  const agreed = {
    suite: expectUint(suite, 'the stored suite', 'store-corrupt'),
    method: expectUint(method, 'the stored method', 'store-corrupt'),
  };
  return { chain: [certificate, ...issuers], agreed };
}

function assertTrust(options: HandshakeOptions): asserts options is HandshakeOptions & { trust: TrustStore } {
  if (options.trust === undefined) {
    throw new CoseC509Error('peer-unauthorized', 'the peer has a certificate, and trust is not given');
  }
}

async function validate([certificate, ...issuers]: Chain, options: HandshakeOptions): Promise<HeldPeer> {
  assertTrust(options);
  const validator = new PathValidator(options);
  const path = await validator.validate(certificate, issuers);
  return new CertificatePeer(path, validator.limits);
}

/** The peer of a record. Others may have stored it, so it must meet all that our own handshake would demand. */
export function storedPeer(stored: CborValue, aead: number): PeerCredential {
  return {
    async validate(options) {
      assertTrust(options);
      const { chain, agreed } = decodePeer(stored, options.trust, resolveLimits(options.limits));
      checkAgreed(agreed, aead, options);
      const [{ publicKey, subject }] = chain;
      if (!options.allowOwnIdentity && identitiesOf(options).some(({ key }) => publicKey.equals(key.publicKey))) {
        throw new CoseC509Error('peer-unauthorized', `the peer ${quote(subject)} holds our own key`);
      }
      return validate(chain, options);
    },
  };
}

/**
 * A validated path in the least memory. A parsed certificate with its imported key would outweigh the rest of a
 * context, so the end entity is kept as bytes and parsed for whoever asks. Its issuers are shared with other peers.
 */
export class CertificatePeer implements HeldPeer {
  readonly subject: string;
  readonly device: string;
  /** One character a byte. */
  readonly encoded: string;
  readonly expires: number;
  readonly #serialNumber: bigint;
  readonly #format: CertificateFormat;
  readonly #revision: Revision | undefined;
  readonly #issuers: readonly Certificate[];
  readonly #anchor: Certificate;
  readonly #policies: readonly string[];
  readonly #limits: Limits;

  constructor(path: ValidatedPath, limits: Limits) {
    const { certificates, anchor, policies } = path;
    const [certificate] = certificates;
    this.subject = certificate.subject;
    this.device = deviceOf(path);
    this.encoded = toLatin1(certificate.encoded);
    this.expires = Math.min(...[...certificates, anchor].map(expiryOf));
    this.#serialNumber = certificate.serialNumber;
    this.#format = certificate.format;
    this.#revision = certificate.revision;
    this.#issuers = certificates.slice(1);
    this.#anchor = anchor;
    this.#policies = Object.freeze(policies.slice());
    this.#limits = limits;
  }

  async validate(options: HandshakeOptions): Promise<HeldPeer> {
    return validate(this.parse().certificates, options);
  }

  isListed(listing: Listing): boolean {
    const isListed = (certificate: Certificate): boolean =>
      listing(factsOf(certificate).issuer, certificate.serialNumber);
    const issuer = factsOf(this.#issuers[0] ?? this.#anchor).subject;
    return listing(issuer, this.#serialNumber) || this.#issuers.some(isListed) || isListed(this.#anchor);
  }

  encode(agreed: Agreed): CborValue {
    const own = { encoded: fromLatin1(this.encoded), revision: this.#revision };
    return encodePeer({ certificates: [own, ...this.#issuers] }, agreed);
  }

  view(): CoapPeer {
    return new PeerView(this);
  }

  get serialNumber(): bigint {
    return this.#serialNumber;
  }

  get authorities(): readonly Certificate[] {
    return [...this.#issuers, this.#anchor];
  }

  parse(): ValidatedPath {
    const certificate = decodeCertificate(fromLatin1(this.encoded), this.#format, this.#limits, this.#revision);
    const certificates = Object.freeze([certificate, ...this.#issuers] as const);
    return Object.freeze({ certificates, anchor: this.#anchor, policies: this.#policies });
  }
}

class PeerView implements CoapPeer {
  readonly id: string;
  readonly subject: string;
  declare readonly certificate: Certificate;
  declare readonly path: ValidatedPath;
  readonly #held: CertificatePeer;
  #path: ValidatedPath | undefined;

  /** Own properties, so that a spread copies them. Getters in a literal would be made anew for each request. */
  static readonly #certificateGetter: PropertyDescriptor = {
    enumerable: true,
    get(this: PeerView) {
      return this.path.certificates[0];
    },
  };
  static readonly #pathGetter: PropertyDescriptor = {
    enumerable: true,
    get(this: PeerView) {
      this.#path ??= this.#held.parse();
      return this.#path;
    },
  };

  constructor(held: CertificatePeer) {
    this.id = held.device;
    this.subject = held.subject;
    this.#held = held;
    Object.defineProperty(this, 'certificate', PeerView.#certificateGetter);
    Object.defineProperty(this, 'path', PeerView.#pathGetter);
  }

  static heldBy(peer: GatewayPeer): CertificatePeer | undefined {
    return #held in peer ? peer.#held : undefined;
  }
}

/** The issuers on a peer's path, then its anchor, without parsing its own certificate. A CCS has none. */
export function authoritiesOf(peer: GatewayPeer): readonly Certificate[] {
  const held = PeerView.heldBy(peer);
  if (held !== undefined) return held.authorities;
  return peer.path === undefined ? [] : [...peer.path.certificates.slice(1), peer.path.anchor];
}

/** The same for its serial number. */
export const serialNumberOf = (peer: CoapPeer): bigint => (PeerView.heldBy(peer) ?? peer.certificate).serialNumber;
