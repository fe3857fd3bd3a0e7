import * as backend from '#backend';
import { CoseC509Error } from '../support/errors.js';
import { isSignatureAlgorithm } from './algorithms.js';
import { type AgreementCurve, curveLength, isAgreementCurve, type KeyType } from './key-types.js';
import { checkPointForm, withPoint } from './points.js';
import type { Agreement } from './primitives.js';
import { assertPublicKey, type PublicKey, publicKeyFromRaw } from './public-key.js';

/** A key for one handshake or one message. */
export interface EphemeralKey {
  /** Uncompressed, on a Weierstrass curve. */
  readonly publicKey: PublicKey;
  /** Throws `key-mismatch` or `key-invalid`. */
  deriveSecret(peer: PublicKey): Uint8Array;
  /** A copy of the private key, as `generateEphemeralKey` takes it. */
  exportSecret(): Uint8Array;
  /** Wipes the secret, or leaves it to the platform to. Any later use is a `TypeError`. */
  destroy(): void;
}

/** Checks that two keys can agree on a secret, and gives their curve. */
export function checkPeer(own: PublicKey, peer: PublicKey): AgreementCurve {
  assertPublicKey(peer, 'peer');
  const { type } = own;
  if (!isAgreementCurve(type) || type !== peer.type) {
    const [a, b] = [own, peer].map((key) => key.type ?? key.algorithm.oid);
    throw new CoseC509Error('key-mismatch', `Keys of type ${a} and ${b} cannot agree on a secret`);
  }
  const bound = [own.onlyFor, peer.onlyFor].find(isSignatureAlgorithm);
  if (bound) throw new CoseC509Error('key-mismatch', `A key that is only for ${bound} cannot agree on a secret`);
  if (peer.operations?.derive === false)
    throw new CoseC509Error('key-mismatch', "The peer's key is not for key agreement");
  checkPointForm(type, peer.encoded);
  return type;
}

/** Both back ends refuse a point off the curve, and the all-zero secret that one of small order gives (RFC 7748 6.1). */
export function agree(agreement: Agreement, curve: AgreementCurve, peer: PublicKey): Uint8Array {
  return withPoint(curve, () => agreement.derive(peer.encoded));
}

/** Makes a Diffie-Hellman key synchronously. `privateBytes` is for a suspended handshake, and for published traces. */
export function generateEphemeralKey(curve: KeyType, privateBytes?: Uint8Array): EphemeralKey {
  if (!isAgreementCurve(curve)) throw new TypeError(`curve must be one for key agreement, not ${curve}`);
  if (privateBytes && privateBytes.length !== curveLength(curve)) {
    throw new TypeError(`privateBytes must be ${curveLength(curve)} bytes for ${curve}`);
  }
  const given = privateBytes && new Uint8Array(privateBytes);
  let agreement: Agreement | undefined = backend.createAgreement(curve, given);
  const publicKey = publicKeyFromRaw(curve, agreement.point);
  return {
    publicKey,
    deriveSecret(peer) {
      if (agreement === undefined) throw new TypeError('The ephemeral key has been destroyed');
      return agree(agreement, checkPeer(publicKey, peer), peer);
    },
    exportSecret() {
      const exported = agreement?.exportSecret?.();
      const secret = exported ?? agreement?.secret;
      if (secret === undefined) throw new TypeError('The ephemeral key has been destroyed');
      // OpenSSL leaves out leading zeros.
      const copy = new Uint8Array(curveLength(curve));
      copy.set(secret, copy.length - secret.length);
      exported?.fill(0);
      return copy;
    },
    destroy() {
      (given ?? agreement?.secret)?.fill(0);
      agreement = undefined;
    },
  };
}
