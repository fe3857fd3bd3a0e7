import type { Backend } from '../primitives.js';
import { prehashed } from '../software/prehashed.js';
import { verifyRsa } from '../software/rsa.js';
import { curveKeys, curves } from './curves.js';
import { hash, startHash } from './hashes.js';

/** RSA signs through WebCrypto, which takes its data whole. */
export const startSigning: Backend['startSigning'] = (key, scheme, name) => {
  if (key.type === 'RSA') return undefined;
  const { update, finish } = startHash(name);
  return {
    update,
    finish() {
      const digest = finish();
      return curveKeys.createSigner(prehashed(hash, digest), key.type, key.d)(scheme, digest);
    },
  };
};

export const verifyDigest: Backend['verifyDigest'] = (key, scheme, digest, signature) =>
  key.type === 'RSA'
    ? verifyRsa(prehashed(hash, digest), key, scheme, digest, signature)
    : curves.createVerifier(prehashed(hash, digest), key.type, key.point)(scheme, digest, signature);
