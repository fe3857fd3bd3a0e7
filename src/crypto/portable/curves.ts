import { ecdsa, weierstrass } from '@noble/curves/abstract/weierstrass.js';
import { sha512 } from '@noble/hashes/sha2.js';
import { createSoftwareCurves } from '../software/weierstrass.js';
import { createSoftwareKeys } from '../software/weierstrass-keys.js';

export const curves = /* @__PURE__ */ createSoftwareCurves(weierstrass);
export const curveKeys = /* @__PURE__ */ createSoftwareKeys(curves, ecdsa, sha512);
