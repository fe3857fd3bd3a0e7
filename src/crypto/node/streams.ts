import { createHash, createSign } from 'node:crypto';
import { viewOf } from '../../support/bytes.js';
import type { Backend } from '../primitives.js';
import { prehashed } from '../software/prehashed.js';
import { verifyRsa } from '../software/rsa.js';
import { hash, OPENSSL_HASHES } from './hashes.js';
import { toPrivateKeyObject } from './keys.js';
import { loadCurves } from './noble.js';
import { isSoftwareCurve, isSoftwareScheme, withOptions } from './openssl.js';

export const startHash: Backend['startHash'] = (name) => {
  const state = createHash(OPENSSL_HASHES[name]);
  return { update: (chunk) => state.update(chunk), finish: () => viewOf(state.digest()) };
};

export const startSigning: Backend['startSigning'] = (key, scheme, name) => {
  if ((key.type !== 'RSA' && isSoftwareCurve(key.type)) || isSoftwareScheme(scheme)) return undefined;
  const state = createSign(OPENSSL_HASHES[name]);
  const imported = withOptions(toPrivateKeyObject(key), scheme);
  return { update: (chunk) => state.update(chunk), finish: () => viewOf(state.sign(imported)) };
};

/** Node's own streaming check takes one key only, and several certificates may have to be tried. */
export const verifyDigest: Backend['verifyDigest'] = (key, scheme, digest, signature) =>
  key.type === 'RSA'
    ? verifyRsa(prehashed(hash, digest), key, scheme, digest, signature)
    : loadCurves().createVerifier(prehashed(hash, digest), key.type, key.point)(scheme, digest, signature);
