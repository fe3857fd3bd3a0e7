import type * as noble from '@noble/post-quantum/ml-dsa.js';
import { equalBytes } from '../../support/bytes.js';
import type { Hasher } from '../hash-names.js';
import type { MlDsa, MlDsaPrivateMaterial } from '../primitives.js';
import { isExpansionOf } from './ml-dsa-key.js';

export type NobleMlDsa = Pick<typeof noble, 'ml_dsa44' | 'ml_dsa65' | 'ml_dsa87'>;

/** Pure ML-DSA with the empty context, and hedged signing. noble is passed in, since each back end loads it its own way. */
export function createSoftwareMlDsa({ ml_dsa44, ml_dsa65, ml_dsa87 }: NobleMlDsa, hash: Hasher): MlDsa {
  const sets = { 'ML-DSA-44': ml_dsa44, 'ML-DSA-65': ml_dsa65, 'ML-DSA-87': ml_dsa87 };
  const expand = (key: MlDsaPrivateMaterial): Uint8Array =>
    key.seed === undefined ? key.expanded : sets[key.type].keygen(key.seed).secretKey;
  return {
    importKey: ({ type, bytes }) => ({
      verify: (_scheme, data, signature) => sets[type].verify(signature, data, bytes),
    }),
    createSigner(key) {
      const secret = expand(key);
      return (_scheme, data) => sets[key.type].sign(data, secret);
    },
    publicKeyOf({ type, seed, expanded }) {
      if (seed === undefined) {
        const publicKey = sets[type].getPublicKey(expanded);
        return isExpansionOf(hash, type, expanded, publicKey) ? publicKey : undefined;
      }
      const { publicKey, secretKey } = sets[type].keygen(seed);
      const isConsistent = expanded === undefined || equalBytes(expanded, secretKey);
      secretKey.fill(0);
      return isConsistent ? publicKey : undefined;
    },
  };
}
