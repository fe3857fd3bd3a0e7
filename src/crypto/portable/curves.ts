import { ecdsa, weierstrass } from '@noble/curves/abstract/weierstrass.js';
import { brainpoolP256r1, brainpoolP384r1, brainpoolP512r1 } from '@noble/curves/misc.js';
import { p256, p384, p521 } from '@noble/curves/nist.js';
import { sha256 } from '@noble/hashes/sha2.js';
import { createSoftwareCurves } from '../software/weierstrass.js';

export const curves = /* @__PURE__ */ createSoftwareCurves({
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
