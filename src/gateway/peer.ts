import type { Certificate } from '../certificate/index.js';
import type { EdhocPeer } from '../edhoc/peer.js';
import type { ValidatedPath } from '../path/index.js';
import { CoseC509Error } from '../support/errors.js';

/** Who is at the other end of a context. */
export interface CoapPeer {
  /** The certificate's subject as RFC 4514 text, safe to print. */
  readonly subject: string;
  /** The end-entity certificate, whose key the peer proved to hold. */
  readonly certificate: Certificate;
  /** Its validated path. */
  readonly path: ValidatedPath;
}

function assertCertified(peer: EdhocPeer): asserts peer is Extract<EdhocPeer, CoapPeer> {
  if (peer.certificate === undefined) throw new CoseC509Error('certificate-missing', 'the peer has no certificate');
}

export function pathOf(peer: EdhocPeer): ValidatedPath {
  assertCertified(peer);
  return peer.path;
}

/** The peer of a handshake, for a callback. Its path is a copy, so that nothing changes what is stored. */
export function certificatePeer(peer: EdhocPeer): CoapPeer {
  assertCertified(peer);
  const { certificates, anchor, policies } = peer.path;
  return { ...peer, path: { certificates: [...certificates], anchor, policies: [...policies] } };
}
