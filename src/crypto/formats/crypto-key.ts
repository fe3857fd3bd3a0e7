import * as backend from '#backend';
import { equalBytes, noBytes } from '../../support/bytes.js';
import { CoseC509Error } from '../../support/errors.js';
import type { LimitOptions } from '../../support/limits.js';
import { checkPeer, generateEphemeralKey } from '../agreement.js';
import { ALGORITHMS, SIGNATURE_ALGORITHMS, type SignatureAlgorithm, schemeOfAlgorithm } from '../algorithms.js';
import { curveLength, isAgreementCurve } from '../key-types.js';
import { defaultSignatureAlgorithm } from '../operations.js';
import { decompressPoint } from '../points.js';
import { type KeyUse, LocalKey, type PrivateKey } from '../private-key.js';
import { checkPublicKey, PublicKey } from '../public-key.js';
import { checkSuitable } from '../suitability.js';
import { verify } from '../verify.js';
import { subtle, webCryptoParameters } from '../webcrypto.js';
import { operationsOf } from './parameters.js';
import { readPkcs8 } from './pkcs8.js';
import { readSpki } from './spki.js';

type PlatformKey = Parameters<typeof crypto.subtle.sign>[1];

export function isCryptoKey(value: unknown): value is PlatformKey {
  return typeof value === 'object' && value !== null && Reflect.get(value, Symbol.toStringTag) === 'CryptoKey';
}

/** An RSA CryptoKey is made for one padding and one hash. */
function useOf({ algorithm, usages }: PlatformKey): KeyUse {
  const operations = operationsOf(usages);
  if (!('hash' in algorithm)) return { operations };
  const hash: unknown = Reflect.get(Object(algorithm.hash), 'name');
  const found = SIGNATURE_ALGORITHMS.find((name) => {
    const parameters = webCryptoParameters(ALGORITHMS[name].scheme, 'RSA');
    return parameters?.name === algorithm.name && parameters.hash === hash;
  });
  return { operations, algorithm: found, onlyFor: found ?? `${algorithm.name} with ${hash}` };
}

function assertAsymmetric(key: PlatformKey): void {
  if (key.type === 'secret') throw new CoseC509Error('input-wrong-kind', 'The CryptoKey is a symmetric key');
}

function publicKeyFrom(spki: Uint8Array, key: PlatformKey): PublicKey {
  const { algorithm, bytes } = readSpki(spki);
  return new PublicKey(algorithm, bytes, useOf(key).onlyFor);
}

/** The public half of a CryptoKey, on a platform that tells it synchronously. */
export function publicHalfOf(key: PlatformKey): PublicKey {
  assertAsymmetric(key);
  const spki = backend.spkiOf(key);
  if (spki) return publicKeyFrom(spki, key);
  throw new TypeError(
    key.type === 'public'
      ? "A CryptoKey cannot be read synchronously here: pass the bytes from crypto.subtle.exportKey('spki', key)"
      : 'A private CryptoKey does not tell its public half here: pass its CryptoKeyPair, or the publicKey option',
  );
}

export async function exportPublicCryptoKey(key: PlatformKey): Promise<PublicKey> {
  if (key.type !== 'public' || !key.extractable) return publicHalfOf(key);
  return publicKeyFrom(new Uint8Array(await subtle().exportKey('spki', key)), key);
}

/** A key that stays inside WebCrypto. */
class WebCryptoKey implements PrivateKey {
  readonly publicKey: PublicKey;
  readonly algorithm: SignatureAlgorithm | undefined;
  readonly #key: PlatformKey;

  constructor(key: PlatformKey, publicKey: PublicKey) {
    const { algorithm, onlyFor } = useOf(key);
    this.publicKey = new PublicKey(publicKey.algorithm, publicKey.encoded, onlyFor);
    this.algorithm = algorithm;
    this.#key = key;
    Object.freeze(this);
  }

  async sign(data: Uint8Array, algorithm: SignatureAlgorithm): Promise<Uint8Array> {
    const scheme = schemeOfAlgorithm(algorithm);
    checkSuitable(this.publicKey, scheme, true);
    const parameters = webCryptoParameters(scheme, this.#key.algorithm.name);
    if (parameters === undefined || !this.#key.usages.includes('sign')) {
      throw new CoseC509Error('key-mismatch', `The CryptoKey cannot sign with ${algorithm}`);
    }
    return new Uint8Array(await subtle().sign(parameters, this.#key, data));
  }

  async deriveSecret(peer: PublicKey): Promise<Uint8Array> {
    const curve = checkPeer(this.publicKey, peer);
    checkPublicKey(peer);
    const { algorithm, usages } = this.#key;
    if (!usages.includes('deriveBits'))
      throw new CoseC509Error('key-mismatch', 'The CryptoKey lacks the usage deriveBits');
    const point = algorithm.name === 'ECDH' ? decompressPoint(curve, peer.encoded) : peer.encoded;
    const parameters = { name: algorithm.name, public: await subtle().importKey('raw', point, algorithm, true, []) };
    return new Uint8Array(await subtle().deriveBits(parameters, this.#key, 8 * curveLength(curve)));
  }
}

/** The secret cannot be looked at, so it is tried once. */
async function belongsTogether(
  key: WebCryptoKey,
  { algorithm, usages }: PlatformKey,
  { limits }: LimitOptions,
): Promise<boolean> {
  const { type } = key.publicKey;
  const ownType = 'namedCurve' in algorithm ? algorithm.namedCurve : 'hash' in algorithm ? 'RSA' : algorithm.name;
  if (type !== ownType) return false;
  if (usages.includes('sign') || !isAgreementCurve(type)) {
    const name = defaultSignatureAlgorithm(key);
    const options = { encoding: 'fixed', allowWeakAlgorithms: true, limits } as const;
    return verify(key.publicKey, schemeOfAlgorithm(name), noBytes(), await key.sign(noBytes(), name), options);
  }
  const ephemeral = generateEphemeralKey(type);
  return equalBytes(await key.deriveSecret(ephemeral.publicKey), ephemeral.deriveSecret(key.publicKey));
}

/** An extractable key is copied out, which is faster to use. Any other stays where it is. */
export async function importCryptoKey(
  key: PlatformKey,
  publicKey: PublicKey | undefined,
  options: LimitOptions,
): Promise<PrivateKey> {
  assertAsymmetric(key);
  if (key.type === 'public')
    throw new CoseC509Error('input-wrong-kind', 'Expected a private key, but this is a public key');
  if (key.extractable) {
    return new LocalKey(readPkcs8(new Uint8Array(await subtle().exportKey('pkcs8', key))), useOf(key), options);
  }
  const held = new WebCryptoKey(key, publicKey ?? publicHalfOf(key));
  if (await belongsTogether(held, key, options)) return held;
  throw new CoseC509Error('key-mismatch', 'The private key does not belong to the given public key');
}
