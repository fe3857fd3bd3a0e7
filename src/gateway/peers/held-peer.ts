import type { CborValue } from '../../cbor/index.js';
import { SUITES } from '../../edhoc/suites.js';
import { CoseC509Error } from '../../support/errors.js';
import type { GatewayPeer } from '../peer.js';
import type { HandshakeOptions } from '../profile.js';

/** What a peer authenticated with, whether it comes from a store or has been validated before. */
export interface PeerCredential {
  /** Judges it as of now. Rejects with a `CoseC509Error` if it does not pass. */
  validate(options: HandshakeOptions): Promise<HeldPeer>;
}

/** Whether any CRL has an entry for a certificate, by the `nameKey` of its issuer. */
export type Listing = (issuer: string, serialNumber: bigint) => boolean;

/** A validated peer, for as long as its context lasts. Each kind of credential has a class of its own. */
export interface HeldPeer extends PeerCredential {
  readonly subject: string;
  /** Owns the peer's share of each table. It stays the same when the credential is renewed. */
  readonly device: string;
  /** Equal for two peers only if their credentials are. */
  readonly encoded: string;
  /** When the verdict lapses by time alone, in milliseconds since 1970. */
  readonly expires: number;
  /** False if no CRL can revoke it. This takes no parsing and no signature check. */
  isListed?(listing: Listing): boolean;
  /** For the record in the store. */
  encode(agreed: Agreed): CborValue;
  /** What one request, response or hook is shown. */
  view(): GatewayPeer;
}

/** What a handshake settled on. Whoever loads its context may allow less than whoever ran it. */
export interface Agreed {
  readonly suite: number;
  readonly method: number;
}

/** A record that does not name its suite still shows the AEAD. */
export function checkAgreed(agreed: Agreed | undefined, aead: number, { suites, methods }: HandshakeOptions): void {
  const possible = SUITES.filter(({ id, applicationAead }) =>
    agreed ? id === agreed.suite : applicationAead === aead,
  );
  if (!possible.some(({ id }) => suites?.includes(id))) {
    throw new CoseC509Error('edhoc-suite-unsupported', 'the stored context has a cipher suite that is not in suites');
  }
  if (agreed && methods && !methods.some((method) => method === agreed.method)) {
    throw new CoseC509Error(
      'edhoc-method-unsupported',
      `the stored context has method ${agreed.method}, not in methods`,
    );
  }
}
