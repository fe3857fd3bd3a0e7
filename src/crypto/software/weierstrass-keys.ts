import type { ECDSA, ecdsa } from '@noble/curves/abstract/weierstrass.js';
import type { CHash } from '@noble/hashes/utils.js';
import { concatBytes, fromBigInt, toBigInt } from '../../support/bytes.js';
import type { Hasher } from '../hash-names.js';
import type { WeierstrassCurve } from '../key-types.js';
import type { Agreement, Signer } from '../primitives.js';
import { mod, modInverse } from './modular.js';
import { digestOf, type SoftwareCurves, sm2Digest } from './weierstrass.js';

/** What takes a private key: signing by ECDSA with any hash and by SM2, and ECDH. */
export interface SoftwareKeys {
  createSigner(hash: Hasher, curve: WeierstrassCurve, d: Uint8Array): Signer;
  createAgreement(curve: WeierstrassCurve, d?: Uint8Array): Agreement;
}

const OVER_DIGEST = { prehash: false, lowS: false, extraEntropy: true };

/** GB/T 32918.2 6.1. */
function signSm2(curve: ECDSA, secret: Uint8Array, data: Uint8Array): Uint8Array {
  const n = curve.Point.Fn.ORDER;
  const d = toBigInt(secret);
  const e = sm2Digest(curve.getPublicKey(secret, false), data);
  const randomScalar = (): bigint => toBigInt(curve.utils.randomSecretKey());
  for (;;) {
    const [k, blind] = [randomScalar(), randomScalar()];
    const r = (e + curve.Point.BASE.multiply(k).x) % n;
    const s = mod(modInverse(blind * (1n + d), n) * (blind * k - ((blind * d) % n) * r), n);
    if (r !== 0n && r + k !== n && s !== 0n) return concatBytes([fromBigInt(r, 32), fromBigInt(s, 32)]);
  }
}

/** `sha512` only derives the nonces, and is strong enough for every curve. */
export function createSoftwareKeys(curves: SoftwareCurves, createEcdsa: typeof ecdsa, sha512: CHash): SoftwareKeys {
  const made: Partial<Record<WeierstrassCurve, ECDSA>> = {};
  function on(curve: WeierstrassCurve): ECDSA {
    made[curve] ??= createEcdsa(curves.groupOf(curve), sha512);
    return made[curve];
  }
  return {
    createSigner: (hash, curve, d) => (scheme, data) =>
      scheme.family === 'sm2'
        ? signSm2(on(curve), d, data)
        : on(curve).sign(digestOf(hash, scheme, data), d, OVER_DIGEST),
    createAgreement: (curve, d = on(curve).utils.randomSecretKey()) => ({
      secret: d,
      point: on(curve).getPublicKey(d, false),
      derive: (peer) => on(curve).getSharedSecret(d, peer, true).slice(1),
    }),
  };
}
