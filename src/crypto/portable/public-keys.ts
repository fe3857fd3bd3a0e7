import { encodeRsaPublicKey } from '../formats/rsa-keys.js';
import { encodeSpki } from '../formats/spki.js';
import {
  type EdwardsCurve,
  familyOf,
  type KeyType,
  keyAlgorithmOf,
  type SigningFamily,
  type WeierstrassCurve,
} from '../key-types.js';
import type { Backend, ImportedKey, Point, RsaPublicMaterial, Verifier, VerifyingRow } from '../primitives.js';
import { verifyRsa } from '../software/rsa.js';
import { type WebCryptoParameters, webCryptoParameters } from '../webcrypto.js';
import { curves } from './curves.js';
import { createEdwardsVerifier, isCofactorless } from './edwards.js';
import { hash } from './hashes.js';

type WebKey = Awaited<ReturnType<typeof crypto.subtle.importKey>>;

/** Rejects, or gives `undefined`, for a key that this browser cannot use or would judge otherwise than we do. */
type WebImport = (parameters: WebCryptoParameters) => Promise<WebKey | undefined>;

const importWebKey = async (
  format: 'raw' | 'spki',
  bytes: Uint8Array,
  parameters: WebCryptoParameters & { namedCurve?: string },
): Promise<WebKey> => crypto.subtle.importKey(format, bytes, parameters, false, ['verify']);

/**
 * Browsers refuse some valid signatures, such as those by an RSA key with a large exponent, and not all in the same
 * way. So only WebCrypto's yes is a verdict, and `verify` has the last word on the rest.
 */
function withWebCrypto(type: KeyType, verify: Verifier, load: WebImport): ImportedKey {
  // WebCrypto binds some keys to one padding and hash.
  const imports = new Map<string, Promise<WebKey | undefined>>();
  return {
    verify,
    async verifyAside(scheme, data, signature) {
      const parameters = webCryptoParameters(scheme, type);
      if (parameters === undefined) return undefined;
      const use = parameters.name + parameters.hash;
      if (!imports.has(use))
        imports.set(
          use,
          load(parameters).catch(() => undefined),
        );
      const imported = await imports.get(use);
      return (imported && (await crypto.subtle.verify(parameters, imported, signature, data))) || undefined;
    },
  };
}

export const decompressPoint: Backend['decompressPoint'] = (curve, point) => curves.decompressPoint(curve, point);

const weierstrass: VerifyingRow<Point<WeierstrassCurve>> = {
  importKey({ type, point }) {
    const full = decompressPoint(type, point); // Not every browser takes a compressed one.
    const verify = curves.createVerifier(hash, type, full);
    if (!type.startsWith('P-')) return { verify };
    return withWebCrypto(type, verify, (parameters) => importWebKey('raw', full, { ...parameters, namedCurve: type }));
  },
};

const edwards: VerifyingRow<Point<EdwardsCurve>> = {
  importKey({ type, point }) {
    const verify = createEdwardsVerifier(type, point);
    // Few browsers have Ed448, and WebCrypto's equation for it is not the one that OpenSSL checks.
    if (type === 'Ed448') return { verify };
    return withWebCrypto(type, verify, async (parameters) =>
      (await isCofactorless()) ? importWebKey('raw', point, parameters) : undefined,
    );
  },
};

const rsa: VerifyingRow<RsaPublicMaterial> = {
  importKey: (key) =>
    withWebCrypto(
      key.type,
      (...input) => verifyRsa(hash, key, ...input),
      (parameters) =>
        importWebKey('spki', encodeSpki(keyAlgorithmOf(key.type), encodeRsaPublicKey(key.n, key.e)), parameters),
    ),
};

const ROWS: Readonly<Record<SigningFamily, VerifyingRow>> = { weierstrass, edwards, rsa };

export const importKey: Backend['importKey'] = (key) => ROWS[familyOf(key.type)].importKey(key);

export const loadKey: Backend['loadKey'] = () => undefined;

/** WebCrypto is over ten times as fast as software, even for a lone check. Only secure contexts have it. */
export const prefersAside: Backend['prefersAside'] = () => globalThis.crypto?.subtle !== undefined;
