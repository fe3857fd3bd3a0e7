import { ecdsa, weierstrass } from '@noble/curves/abstract/weierstrass.js';
import { x448 } from '@noble/curves/ed448.js';
import { x25519 } from '@noble/curves/ed25519.js';
import { brainpoolP256r1, brainpoolP384r1, brainpoolP512r1 } from '@noble/curves/misc.js';
import { p256, p384, p521 } from '@noble/curves/nist.js';
import { sha256 } from '@noble/hashes/sha2.js';
import { type AgreementCurve, isEdwards, isWeierstrass } from '../key-types.js';
import type { Agreement, Backend } from '../primitives.js';
import { verifyRsa } from '../software/rsa.js';
import { createSoftwareCurves } from '../software/weierstrass.js';
import { createEdwardsVerifier, EDWARDS } from './edwards.js';
import { hash } from './hashes.js';
import { createRsaSigner } from './rsa.js';

export { generateRsa } from './rsa.js';

const MONTGOMERY = { X25519: x25519, X448: x448 };

const curves = /* @__PURE__ */ createSoftwareCurves({
  p256,
  p384,
  p521,
  brainpoolP256r1,
  brainpoolP384r1,
  brainpoolP512r1,
  weierstrass,
  ecdsa,
  sha256,
});

export function createAgreement(name: AgreementCurve, d?: Uint8Array): Agreement {
  if (isWeierstrass(name)) return curves.createAgreement(name, d);
  const curve = MONTGOMERY[name];
  const secret = d ?? curve.utils.randomSecretKey();
  return { secret, point: curve.getPublicKey(secret), derive: (peer) => curve.getSharedSecret(secret, peer) };
}

export const decompressPoint: Backend['decompressPoint'] = (curve, point) => curves.decompressPoint(curve, point);

export const createVerifier: Backend['createVerifier'] = (key) => {
  if (key.type === 'RSA') return (...input) => verifyRsa(hash, key, ...input);
  const { type, point } = key;
  return isEdwards(type) ? createEdwardsVerifier(type, point) : curves.createVerifier(hash, type, point);
};

export const createSigner: Backend['createSigner'] = (key) => {
  if (key.type === 'RSA') return createRsaSigner(key);
  const { type, d } = key;
  return isEdwards(type) ? (_scheme, data) => EDWARDS[type].sign(data, d) : curves.createSigner(hash, type, d);
};

export const publicPoint: Backend['publicPoint'] = ({ type, d }) =>
  isEdwards(type) ? EDWARDS[type].getPublicKey(d) : createAgreement(type, d).point;

export const spkiOf: Backend['spkiOf'] = () => undefined;

export const loadVerifier: Backend['loadVerifier'] = () => undefined;
