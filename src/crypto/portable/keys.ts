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
import { hashes } from './hashes.js';
import { createRsaSigner, generateRsa } from './rsa.js';

const MONTGOMERY = { X25519: x25519, X448: x448 };

const curves = createSoftwareCurves({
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

function createAgreement(name: AgreementCurve, d?: Uint8Array): Agreement {
  if (isWeierstrass(name)) return curves.createAgreement(name, d);
  const curve = MONTGOMERY[name];
  const secret = d ?? curve.utils.randomSecretKey();
  return { secret, point: curve.getPublicKey(secret), derive: (peer) => curve.getSharedSecret(secret, peer) };
}

export const keys = {
  decompressPoint: curves.decompressPoint,
  createVerifier(key) {
    if (key.type === 'RSA') return (...input) => verifyRsa(hashes.hash, key, ...input);
    const { type, point } = key;
    return isEdwards(type) ? createEdwardsVerifier(type, point) : curves.createVerifier(hashes.hash, type, point);
  },
  createSigner(key) {
    if (key.type === 'RSA') return createRsaSigner(key);
    const { type, d } = key;
    return isEdwards(type) ? (_scheme, data) => EDWARDS[type].sign(data, d) : curves.createSigner(hashes.hash, type, d);
  },
  createAgreement,
  publicPoint: ({ type, d }) => (isEdwards(type) ? EDWARDS[type].getPublicKey(d) : createAgreement(type, d).point),
  generateRsa,
  spkiOf: () => undefined,
} satisfies Partial<Backend>;
