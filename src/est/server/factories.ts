import { assertCertificate, type Certificate } from '../../certificate/index.js';
import { compressPoint, isWeierstrass } from '../../crypto/index.js';
import type { GatewayPeer } from '../../gateway/peer.js';
import { authoritiesOf } from '../../gateway/peers/certificate-peer.js';
import { toHex } from '../../support/bytes.js';

export type Anchors = readonly Certificate[] | (() => readonly Certificate[]);

const keys = new WeakMap<Certificate, string>();

/** A CA is its key, in whichever certificate and format. */
export function keyOf(certificate: Certificate): string {
  let key = keys.get(certificate);
  if (key === undefined) {
    const { type, encoded } = certificate.publicKey;
    key = toHex(isWeierstrass(type) ? compressPoint(type, encoded) : encoded);
    keys.set(certificate, key);
  }
  return key;
}

function checkAnchors(anchors: readonly Certificate[]): readonly Certificate[] {
  if (!Array.isArray(anchors)) throw new TypeError('anchors must be an array of certificates, or give one');
  for (const anchor of anchors) assertCertificate(anchor, 'Each member of anchors');
  return [...anchors];
}

/** Gives the anchor of the factory that a peer comes from, if it comes from one. `own` is the authority's chain. */
export function factoryFinder(
  own: readonly Certificate[],
  anchors: Anchors | undefined,
): (peer: GatewayPeer) => Certificate | undefined {
  const ownKeys = own.map(keyOf);
  const fixed = anchors === undefined || typeof anchors === 'function' ? undefined : checkAnchors(anchors);
  return (peer) => {
    const authorities = authoritiesOf(peer);
    const [anchor, issuers] = [authorities.at(-1), authorities.map(keyOf)];
    // Also if a factory has certified our CA: what we issued is renewed, so that its revocation counts.
    if (anchor === undefined || issuers[0] === ownKeys[0]) return undefined;
    const listed = typeof anchors === 'function' ? checkAnchors(anchors()) : fixed;
    if (listed === undefined) return ownKeys.includes(keyOf(anchor)) ? undefined : anchor;
    // The nearest, where one maker's CA stands under another's root.
    return issuers.flatMap((key) => listed.filter((factory) => keyOf(factory) === key))[0];
  };
}
