import { ML_DSA } from '../key-types.js';
import type { MlDsa } from '../primitives.js';
import { createSoftwareMlDsa, type NobleMlDsa } from '../software/ml-dsa.js';
import { hash } from './hashes.js';
import { rawPublicKey, signerOf, toPrivateKeyObject } from './keys.js';
import { load } from './noble.js';
import { importSpki, withKeyObject } from './public-keys.js';

/** OpenSSL checks the parts of a private key against each other as it imports it. */
const native: MlDsa = {
  importKey: ({ type, bytes }) => withKeyObject(importSpki(type, bytes)),
  createSigner: (key) => signerOf(toPrivateKeyObject(key)),
  publicKeyOf: (key) => rawPublicKey(toPrivateKeyObject(key)),
};

/** Versions do not tell, since Node can have an OpenSSL with ML-DSA and no way to use it. */
function isNative(): boolean {
  try {
    const key = importSpki('ML-DSA-44', new Uint8Array(ML_DSA['ML-DSA-44'].publicLength));
    return String(key.asymmetricKeyType) === 'ml-dsa-44';
  } catch {
    return false;
  }
}

let provided: MlDsa | undefined;
let chosen: MlDsa | undefined;

export function provideMlDsa(software: MlDsa): void {
  provided = software;
}

function loadSoftware(): MlDsa {
  const remedy = ": in a bundle, call enableMlDsa() of 'cose-c509/ml-dsa'";
  return createSoftwareMlDsa(load<NobleMlDsa>('@noble/post-quantum/ml-dsa.js', remedy), hash);
}

export function mlDsa(): MlDsa {
  chosen ??= isNative() ? native : (provided ?? loadSoftware());
  return chosen;
}
