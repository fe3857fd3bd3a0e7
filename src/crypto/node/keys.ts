import {
  constants,
  createECDH,
  createPrivateKey,
  createPublicKey,
  diffieHellman,
  ECDH,
  generateKeyPair,
  generateKeyPairSync,
  KeyObject,
  privateEncrypt,
  type SignKeyObjectInput,
  sign,
  subtle,
  verify,
} from 'node:crypto';
import { promisify, types } from 'node:util';
import { viewOf } from '../../support/bytes.js';
import { encodePkcs8, encodeSpki, readSpki } from '../formats/der-keys.js';
import { modulusBits } from '../formats/rsa-keys.js';
import { isShake } from '../hash-names.js';
import {
  isEdwards,
  isWeierstrass,
  type KeyType,
  keyAlgorithmOf,
  type MontgomeryCurve,
  type WeierstrassCurve,
} from '../key-types.js';
import type { Agreement, Backend, PrivateMaterial, PublicMaterial, Verifier } from '../primitives.js';
import type { SignatureScheme } from '../schemes.js';
import { encodePss, verifyRsa } from '../software/rsa.js';
import { hash, OPENSSL_HASHES, randomBytes } from './hashes.js';
import { loadCurves } from './noble.js';

// OpenSSL lacks FRP256v1, and Node cannot give SM2 its signer's identifier.
const OPENSSL_CURVES: Partial<Record<KeyType, string>> = {
  'P-256': 'prime256v1',
  'P-384': 'secp384r1',
  'P-521': 'secp521r1',
  brainpoolP256r1: 'brainpoolP256r1',
  brainpoolP384r1: 'brainpoolP384r1',
  brainpoolP512r1: 'brainpoolP512r1',
};
const OPENSSL_MAX_MODULUS_BITS = 16_384;

/** With OpenSSL 3.0, as in Node 20, the synchronous import of a point costs more than a signature check. */
const HAS_SLOW_IMPORT = process.versions.openssl.startsWith('3.0.');

const asBuffer = (bytes: Uint8Array): Buffer => Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length);
const base64url = (bytes: Uint8Array, start?: number, end?: number): string =>
  asBuffer(bytes).toString('base64url', start, end);
const spkiBytes = (key: KeyObject): Uint8Array => viewOf(key.export({ type: 'spki', format: 'der' }));

function isSoftwareCurve(type: KeyType): type is WeierstrassCurve {
  return isWeierstrass(type) && OPENSSL_CURVES[type] === undefined;
}

/** Node has no signatures with SHAKE that hold across its versions, and gives MGF1 no hash of its own. */
function isSoftwareScheme(scheme: SignatureScheme): boolean {
  if (scheme.hash === undefined) return false;
  return isShake(scheme.hash) || (scheme.family === 'rsa-pss' && scheme.maskHash !== scheme.hash);
}

export function decompressPoint(curve: WeierstrassCurve, point: Uint8Array): Uint8Array {
  const name = OPENSSL_CURVES[curve];
  if (name === undefined) return loadCurves().decompressPoint(curve, point);
  return viewOf(ECDH.convertKey(point, name) as Buffer); // Text comes back only when an encoding is named.
}

function importOkp(crv: string, point: Uint8Array): KeyObject {
  return createPublicKey({ format: 'jwk', key: { kty: 'OKP', crv, x: base64url(point) } });
}

/** A JWK skips OpenSSL's slow decoders, but costs a scalar multiplication, which only P-256 does cheaply. */
function toPublicKeyObject(key: PublicMaterial): KeyObject {
  if (key.type === 'RSA') {
    return createPublicKey({ format: 'jwk', key: { kty: 'RSA', n: base64url(key.n), e: base64url(key.e) } });
  }
  if (isEdwards(key.type)) return importOkp(key.type, key.point);
  if (key.type !== 'P-256') {
    return createPublicKey({
      format: 'der',
      type: 'spki',
      key: asBuffer(encodeSpki(keyAlgorithmOf(key.type), key.point)),
    });
  }
  const point = key.point[0] === 4 ? key.point : decompressPoint(key.type, key.point);
  const jwk = { kty: 'EC', crv: key.type, x: base64url(point, 1, 33), y: base64url(point, 33) };
  return createPublicKey({ format: 'jwk', key: jwk });
}

/** Calls that start together must not all wait: one that runs straight through fills the caches for the rest. */
let isImporting = false;

/** WebCrypto skips both the decoders and the multiplication, and still refuses a point off the curve. */
async function importPoint(namedCurve: string, point: Uint8Array): Promise<KeyObject> {
  isImporting = true;
  try {
    return KeyObject.from(await subtle.importKey('raw', point, { name: 'ECDSA', namedCurve }, true, ['verify']));
  } finally {
    isImporting = false;
  }
}

function toPrivateKeyObject(key: PrivateMaterial): KeyObject {
  return createPrivateKey({ format: 'der', type: 'pkcs8', key: asBuffer(encodePkcs8(key)) });
}

function withOptions(key: KeyObject, scheme: SignatureScheme): KeyObject | SignKeyObjectInput {
  if (scheme.family === 'ecdsa') return { key, dsaEncoding: 'ieee-p1363' };
  if (scheme.family !== 'rsa-pss') return key;
  return { key, padding: constants.RSA_PKCS1_PSS_PADDING, saltLength: scheme.saltLength };
}

const hashOf = (scheme: SignatureScheme): string | null => (scheme.hash ? OPENSSL_HASHES[scheme.hash] : null);

function verifierOf(key: PublicMaterial, imported: KeyObject): Verifier {
  return (scheme, data, signature) => {
    if (isSoftwareScheme(scheme)) {
      if (key.type === 'RSA') return verifyRsa(hash, key, scheme, data, signature);
      if (isWeierstrass(key.type)) {
        return loadCurves().createVerifier(hash, key.type, key.point)(scheme, data, signature);
      }
    }
    return verify(hashOf(scheme), data, withOptions(imported, scheme), signature);
  };
}

// Exporting a generated KeyObject can deadlock with the garbage collector, so the generator does the encoding.
// Node's types lack the overload that encodes one half only.
const generateMontgomeryPair = generateKeyPairSync as unknown as (
  type: string,
  options: { publicKeyEncoding: { format: 'jwk' } },
) => { privateKey: KeyObject; publicKey: { x: string } };

function createMontgomeryAgreement(curve: MontgomeryCurve, d: Uint8Array | undefined): Agreement {
  const agreement = (privateKey: KeyObject, point: Uint8Array): Agreement => ({
    point,
    derive: (peer) => viewOf(diffieHellman({ privateKey, publicKey: importOkp(curve, peer) })),
  });
  if (d === undefined) {
    const pair = generateMontgomeryPair(curve.toLowerCase(), { publicKeyEncoding: { format: 'jwk' } });
    return agreement(pair.privateKey, new Uint8Array(Buffer.from(pair.publicKey.x, 'base64url')));
  }
  const privateKey = toPrivateKeyObject({ type: curve, d });
  return agreement(privateKey, okpPoint(privateKey));
}

function okpPoint(privateKey: KeyObject): Uint8Array {
  return readSpki(spkiBytes(createPublicKey(privateKey))).bytes.slice();
}

/** `createECDH` takes the peer's point as it is, in half the time of importing a KeyObject. */
function createWeierstrassAgreement(curve: WeierstrassCurve, d: Uint8Array | undefined): Agreement {
  const name = OPENSSL_CURVES[curve];
  if (name === undefined) return loadCurves().createAgreement(curve, d);
  const ecdh = createECDH(name);
  if (d) ecdh.setPrivateKey(d);
  return {
    point: viewOf(d ? ecdh.getPublicKey() : ecdh.generateKeys()),
    derive: (peer) => viewOf(ecdh.computeSecret(peer)),
  };
}

export const createVerifier: Backend['createVerifier'] = (key) => {
  if (key.type !== 'RSA' && isSoftwareCurve(key.type)) {
    return loadCurves().createVerifier(hash, key.type, key.point);
  }
  if (key.type === 'RSA' && key.bits > OPENSSL_MAX_MODULUS_BITS) {
    return (...input) => verifyRsa(hash, key, ...input);
  }
  return verifierOf(key, toPublicKeyObject(key));
};

export const loadVerifier: Backend['loadVerifier'] = (key) => {
  if (!HAS_SLOW_IMPORT || isImporting || key.type === 'RSA' || !key.type.startsWith('P-')) return undefined;
  return importPoint(key.type, key.point).then((imported) => verifierOf(key, imported));
};

export const createSigner: Backend['createSigner'] = (key) => {
  if (isSoftwareCurve(key.type)) return loadCurves().createSigner(hash, key.type, key.d);
  const imported = toPrivateKeyObject(key);
  return (scheme, data) => {
    if (isSoftwareScheme(scheme)) {
      if (isWeierstrass(key.type)) return loadCurves().createSigner(hash, key.type, key.d)(scheme, data);
      if (key.type === 'RSA' && scheme.family === 'rsa-pss') {
        const salt = randomBytes(scheme.saltLength);
        const encoded = encodePss(hash, scheme, modulusBits(key.n), data, salt);
        return viewOf(privateEncrypt({ key: imported, padding: constants.RSA_NO_PADDING }, encoded));
      }
    }
    return viewOf(sign(hashOf(scheme), data, withOptions(imported, scheme)));
  };
};

export const createAgreement: Backend['createAgreement'] = (curve, d) =>
  isWeierstrass(curve) ? createWeierstrassAgreement(curve, d) : createMontgomeryAgreement(curve, d);

export const publicPoint: Backend['publicPoint'] = (key) =>
  isWeierstrass(key.type) ? createWeierstrassAgreement(key.type, key.d).point : okpPoint(toPrivateKeyObject(key));

export const generateRsa: Backend['generateRsa'] = async (modulusLength) => {
  const { privateKey } = await promisify(generateKeyPair)('rsa', {
    modulusLength,
    publicKeyEncoding: { type: 'spki', format: 'der' },
    privateKeyEncoding: { type: 'pkcs8', format: 'der' },
  });
  return viewOf(privateKey);
};

export const spkiOf: Backend['spkiOf'] = (cryptoKey) => {
  if (!types.isCryptoKey(cryptoKey)) return undefined;
  const key = KeyObject.from(cryptoKey); // Node 24 warns of this for a non-extractable key, so it is a last resort.
  return spkiBytes(key.type === 'private' ? createPublicKey(key) : key);
};
