import {
  constants,
  createECDH,
  createPrivateKey,
  createPublicKey,
  diffieHellman,
  generateKeyPair,
  generateKeyPairSync,
  KeyObject,
  privateEncrypt,
  sign,
} from 'node:crypto';
import { promisify, types } from 'node:util';
import { viewOf } from '../../support/bytes.js';
import { encodePkcs8 } from '../formats/pkcs8.js';
import { modulusBits } from '../formats/rsa-keys.js';
import { readSpki } from '../formats/spki.js';
import {
  familyOf,
  isWeierstrass,
  type MontgomeryCurve,
  type SigningFamily,
  type WeierstrassCurve,
} from '../key-types.js';
import type {
  Agreement,
  Backend,
  CurvePrivateMaterial,
  PrivateMaterial,
  RsaPrivateMaterial,
  Signer,
  SigningRow,
} from '../primitives.js';
import { encodePss } from '../software/rsa.js';
import { hash, randomBytes } from './hashes.js';
import { loadCurveKeys } from './noble.js';
import {
  asBuffer,
  hashOf,
  importOkp,
  isSoftwareCurve,
  isSoftwareScheme,
  OPENSSL_CURVES,
  withOptions,
} from './openssl.js';

const spkiBytes = (key: KeyObject): Uint8Array => viewOf(key.export({ type: 'spki', format: 'der' }));

export function toPrivateKeyObject(key: PrivateMaterial): KeyObject {
  return createPrivateKey({ format: 'der', type: 'pkcs8', key: asBuffer(encodePkcs8(key)) });
}

// Exporting a generated KeyObject as a JWK can deadlock with the garbage collector, so the generator does the encoding.
// Node's types lack the overload that encodes one half only.
const generateMontgomeryPair = generateKeyPairSync as unknown as (
  type: string,
  options: { publicKeyEncoding: { format: 'jwk' } },
) => { privateKey: KeyObject; publicKey: { x: string } };

function createMontgomeryAgreement(curve: MontgomeryCurve, d: Uint8Array | undefined): Agreement {
  const agreement = (privateKey: KeyObject, point: Uint8Array): Agreement => ({
    point,
    derive: (peer) => viewOf(diffieHellman({ privateKey, publicKey: importOkp(curve, peer) })),
    // The key ends its PKCS #8, and is as long as the point. Unlike a JWK, that is written without the key's lock.
    exportSecret: () => viewOf(privateKey.export({ type: 'pkcs8', format: 'der' })).subarray(-point.length),
  });
  if (d === undefined) {
    const pair = generateMontgomeryPair(curve.toLowerCase(), { publicKeyEncoding: { format: 'jwk' } });
    return agreement(pair.privateKey, new Uint8Array(Buffer.from(pair.publicKey.x, 'base64url')));
  }
  const privateKey = toPrivateKeyObject({ type: curve, d });
  return agreement(privateKey, rawPublicKey(privateKey));
}

export function rawPublicKey(privateKey: KeyObject): Uint8Array {
  return readSpki(spkiBytes(createPublicKey(privateKey))).bytes.slice();
}

/** `createECDH` takes the peer's point as it is, in half the time of importing a KeyObject. */
function createWeierstrassAgreement(curve: WeierstrassCurve, d: Uint8Array | undefined): Agreement {
  const name = OPENSSL_CURVES[curve];
  if (name === undefined) return loadCurveKeys().createAgreement(curve, d);
  const ecdh = createECDH(name);
  if (d) ecdh.setPrivateKey(d);
  return {
    point: viewOf(d ? ecdh.getPublicKey() : ecdh.generateKeys()),
    derive: (peer) => viewOf(ecdh.computeSecret(peer)),
    exportSecret: () => viewOf(ecdh.getPrivateKey()),
  };
}

export const signerOf =
  (imported: KeyObject): Signer =>
  (scheme, data) =>
    viewOf(sign(hashOf(scheme), data, withOptions(imported, scheme)));

const weierstrass: SigningRow<CurvePrivateMaterial<WeierstrassCurve>> = {
  createSigner(key) {
    const software = (): Signer => loadCurveKeys().createSigner(hash, key.type, key.d);
    if (isSoftwareCurve(key.type)) return software();
    const native = signerOf(toPrivateKeyObject(key));
    return (scheme, data) => (isSoftwareScheme(scheme) ? software() : native)(scheme, data);
  },
};

const edwards: SigningRow = { createSigner: (key) => signerOf(toPrivateKeyObject(key)) };

const rsa: SigningRow<RsaPrivateMaterial> = {
  createSigner(key) {
    const imported = toPrivateKeyObject(key);
    const native = signerOf(imported);
    return (scheme, data) => {
      if (scheme.family !== 'rsa-pss' || !isSoftwareScheme(scheme)) return native(scheme, data);
      const encoded = encodePss(hash, scheme, modulusBits(key.n), data, randomBytes(scheme.saltLength));
      return viewOf(privateEncrypt({ key: imported, padding: constants.RSA_NO_PADDING }, encoded));
    };
  },
};

const ROWS: Readonly<Record<SigningFamily, SigningRow>> = { weierstrass, edwards, rsa };

export const createSigner: Backend['createSigner'] = (key) => ROWS[familyOf(key.type)].createSigner(key);

export const createAgreement: Backend['createAgreement'] = (curve, d) =>
  isWeierstrass(curve) ? createWeierstrassAgreement(curve, d) : createMontgomeryAgreement(curve, d);

export const publicPoint: Backend['publicPoint'] = (key) =>
  isWeierstrass(key.type) ? createWeierstrassAgreement(key.type, key.d).point : rawPublicKey(toPrivateKeyObject(key));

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
