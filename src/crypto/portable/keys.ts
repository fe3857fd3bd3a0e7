import { ed448, x448 } from '@noble/curves/ed448.js';
import { ed25519, x25519 } from '@noble/curves/ed25519.js';
import {
  type AgreementCurve,
  type EdwardsCurve,
  familyOf,
  isEdwards,
  isWeierstrass,
  type SigningFamily,
  type WeierstrassCurve,
} from '../key-types.js';
import type { Agreement, Backend, CurvePrivateMaterial, RsaPrivateMaterial, SigningRow } from '../primitives.js';
import { curveKeys } from './curves.js';
import { hash } from './hashes.js';
import { createRsaSigner } from './rsa.js';

export { generateRsa } from './rsa.js';

const EDWARDS = { Ed25519: ed25519, Ed448: ed448 };
const MONTGOMERY = { X25519: x25519, X448: x448 };

export function createAgreement(name: AgreementCurve, d?: Uint8Array): Agreement {
  if (isWeierstrass(name)) return curveKeys.createAgreement(name, d);
  const curve = MONTGOMERY[name];
  const secret = d ?? curve.utils.randomSecretKey();
  return { secret, point: curve.getPublicKey(secret), derive: (peer) => curve.getSharedSecret(secret, peer) };
}

const weierstrass: SigningRow<CurvePrivateMaterial<WeierstrassCurve>> = {
  createSigner: ({ type, d }) => curveKeys.createSigner(hash, type, d),
};

const edwards: SigningRow<CurvePrivateMaterial<EdwardsCurve>> = {
  createSigner:
    ({ type, d }) =>
    (_scheme, data) =>
      EDWARDS[type].sign(data, d),
};

const rsa: SigningRow<RsaPrivateMaterial> = { createSigner: createRsaSigner };

const ROWS: Readonly<Record<SigningFamily, SigningRow>> = { weierstrass, edwards, rsa };

export const createSigner: Backend['createSigner'] = (key) => ROWS[familyOf(key.type)].createSigner(key);

export const publicPoint: Backend['publicPoint'] = ({ type, d }) =>
  isEdwards(type) ? EDWARDS[type].getPublicKey(d) : createAgreement(type, d).point;

export const spkiOf: Backend['spkiOf'] = () => undefined;
