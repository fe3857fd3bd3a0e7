import { createRequire } from 'node:module';
import type { kmac256 } from '@noble/hashes/sha3-addons.js';
import { CoseC509Error } from '../../support/errors.js';
import { createSoftwareCurves, type SoftwareCurves } from '../software/weierstrass.js';
import { createSoftwareKeys, type SoftwareKeys } from '../software/weierstrass-keys.js';

// Few programs meet an algorithm that OpenSSL lacks, so noble is loaded on first use.
// Verification is synchronous, which rules out import().
export function load<Module>(specifier: string, remedy = ''): Module {
  try {
    return createRequire(import.meta.url)(specifier);
  } catch (cause) {
    // A bundler does not follow this require.
    throw new CoseC509Error('algorithm-unsupported', `This algorithm needs ${specifier}, which did not load${remedy}`, {
      cause,
    });
  }
}

let curves: SoftwareCurves | undefined;
let curveKeys: SoftwareKeys | undefined;
let kmac: typeof kmac256 | undefined;

const loadWeierstrass = () =>
  load<typeof import('@noble/curves/abstract/weierstrass.js')>('@noble/curves/abstract/weierstrass.js');

export function loadCurves(): SoftwareCurves {
  curves ??= createSoftwareCurves(loadWeierstrass().weierstrass);
  return curves;
}

export function loadCurveKeys(): SoftwareKeys {
  curveKeys ??= createSoftwareKeys(
    loadCurves(),
    loadWeierstrass().ecdsa,
    load<typeof import('@noble/hashes/sha2.js')>('@noble/hashes/sha2.js').sha512,
  );
  return curveKeys;
}

export function loadKmac(): typeof kmac256 {
  kmac ??= load<typeof import('@noble/hashes/sha3-addons.js')>('@noble/hashes/sha3-addons.js').kmac256;
  return kmac;
}
