import { encodeRsaPublicKey } from '../formats/rsa-keys.js';
import { encodeSpki } from '../formats/spki.js';
import { isEdwards, keyAlgorithmOf } from '../key-types.js';
import type { Backend, ImportedKey, PublicMaterial, Verifier } from '../primitives.js';
import { verifyRsa } from '../software/rsa.js';
import { type WebCryptoParameters, webCryptoParameters } from '../webcrypto.js';
import { curves } from './curves.js';
import { createEdwardsVerifier, isCofactorless } from './edwards.js';
import { hash } from './hashes.js';

type WebKey = Awaited<ReturnType<typeof crypto.subtle.importKey>>;

/** Ed448 is left out: few browsers have it, and WebCrypto's equation for it is not the one that OpenSSL checks. */
const WEB_TYPES: ReadonlySet<string> = /* @__PURE__ */ new Set(['P-256', 'P-384', 'P-521', 'Ed25519', 'RSA']);

/** Gives `undefined` for a key that this browser cannot use, or would judge otherwise than we do. */
async function importWebKey(key: PublicMaterial, parameters: WebCryptoParameters): Promise<WebKey | undefined> {
  try {
    if (key.type === 'RSA') {
      const spki = encodeSpki(keyAlgorithmOf('RSA'), encodeRsaPublicKey(key.n, key.e));
      return await crypto.subtle.importKey('spki', spki, parameters, false, ['verify']);
    }
    if (key.type === 'Ed25519' && !(await isCofactorless())) return undefined;
    return await crypto.subtle.importKey('raw', key.point, { ...parameters, namedCurve: key.type }, false, ['verify']);
  } catch {
    return undefined;
  }
}

/**
 * Browsers refuse some valid signatures, such as those by an RSA key with a large exponent, and not all in the same
 * way. So only WebCrypto's yes is a verdict, and `verify` has the last word on the rest.
 */
function withWebCrypto(key: PublicMaterial, verify: Verifier): ImportedKey {
  if (!WEB_TYPES.has(key.type)) return { verify };
  // WebCrypto binds an RSA key to one padding and hash.
  const imports = new Map<string, Promise<WebKey | undefined>>();
  return {
    verify,
    async verifyAside(scheme, data, signature) {
      const parameters = webCryptoParameters(scheme, key.type);
      if (parameters === undefined) return undefined;
      const use = key.type === 'RSA' ? scheme.name : '';
      if (!imports.has(use)) imports.set(use, importWebKey(key, parameters));
      const imported = await imports.get(use);
      return (imported && (await crypto.subtle.verify(parameters, imported, signature, data))) || undefined;
    },
  };
}

export const decompressPoint: Backend['decompressPoint'] = (curve, point) => curves.decompressPoint(curve, point);

export const importKey: Backend['importKey'] = (key) => {
  if (key.type === 'RSA') return withWebCrypto(key, (...input) => verifyRsa(hash, key, ...input));
  const { type } = key;
  if (isEdwards(type)) return withWebCrypto(key, createEdwardsVerifier(type, key.point));
  const point = decompressPoint(type, key.point); // Not every browser takes a compressed one.
  return withWebCrypto({ type, point }, curves.createVerifier(hash, type, point));
};

export const loadKey: Backend['loadKey'] = () => undefined;

/** WebCrypto is over ten times as fast as software, even for a lone check. Only secure contexts have it. */
export const prefersAside: Backend['prefersAside'] = () => globalThis.crypto?.subtle !== undefined;
