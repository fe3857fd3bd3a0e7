import type { Certificate } from '../certificate/index.js';
import type { Ccs } from '../edhoc/ccs.js';
import type { EdhocPeer } from '../edhoc/peer.js';
import { deviceOf, deviceOfKey } from '../path/device.js';
import type { ValidatedPath } from '../path/index.js';

/** Who is at the other end of a context. */
export interface CoapPeer {
  /** Names the device in 22 URL-safe characters, by its anchor's key and its subject. A renewal keeps it. */
  readonly id: string;
  /** The certificate's subject as RFC 4514 text, safe to print. */
  readonly subject: string;
  /** The end-entity certificate, whose key the peer proved to hold. */
  readonly certificate: Certificate;
  /** Its validated path. */
  readonly path: ValidatedPath;
  /** Never set. */
  readonly ccs?: undefined;
}

/** A peer with a raw public key, whose CCS is among `trustedCcs`. */
export interface CcsCoapPeer {
  /** Names the device in 22 URL-safe characters, by its key. */
  readonly id: string;
  /** The CCS's `sub` claim, safe to print, or else empty. No CA vouches for it, and it may read like a certificate's. */
  readonly subject: string;
  /** The trusted credential, whose key the peer proved to hold. */
  readonly ccs: Ccs;
  /** Never set. */
  readonly certificate?: undefined;
  /** Never set. */
  readonly path?: undefined;
}

/** A peer of a server or client that has `trustedCcs`. */
export type GatewayPeer = CoapPeer | CcsCoapPeer;

export const ccsPeer = (ccs: Ccs, id: string): CcsCoapPeer => ({ id, subject: ccs.subject ?? '', ccs });

/** Who owns a peer's share of each table. */
export const ownerOf = (peer: EdhocPeer): string => (peer.ccs ? deviceOfKey(peer.publicKey) : deviceOf(peer.path));

/** The peer of a handshake, for a callback. Its path is a copy, so that nothing changes what is stored. */
export function shownPeer(peer: EdhocPeer): GatewayPeer {
  if (peer.ccs) return ccsPeer(peer.ccs, ownerOf(peer));
  const { certificates, anchor, policies } = peer.path;
  return {
    ...peer,
    id: deviceOf(peer.path),
    path: { certificates: [...certificates], anchor, policies: [...policies] },
  };
}
