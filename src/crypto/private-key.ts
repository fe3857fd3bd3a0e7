import { assertBytes } from '../support/bytes.js';
import { CoseC509Error } from '../support/errors.js';
import { type LimitOptions, resolveLimits } from '../support/limits.js';
import { agree, checkPeer } from './agreement.js';
import { type SignatureAlgorithm, schemeOfAlgorithm } from './algorithms.js';
import { privateFamilyOf } from './families/private.js';
import type { StoredPrivateKey } from './formats/pkcs8.js';
import { keyAlgorithmOf } from './key-types.js';
import type { Agreement, PrivateMaterial, Signer } from './primitives.js';
import { assertPublicKey, createPublicKey, type KeyOperations, PublicKey } from './public-key.js';
import type { SignatureScheme } from './schemes.js';
import { checkSuitable } from './suitability.js';

/** A key that signs, agrees on secrets, or both. Implement it to keep the key in an HSM or a key service. */
export interface PrivateKey {
  /** The public half. */
  readonly publicKey: PublicKey;
  /** The algorithm to sign with when a call names none. Without it, the type of the key decides. */
  readonly algorithm?: SignatureAlgorithm | undefined;
  /** Hashes and signs `data`. An ECDSA or SM2 signature is r || s at the curve's full width, not DER. */
  sign?(data: Uint8Array, algorithm: SignatureAlgorithm): Promise<Uint8Array>;
  /** Diffie-Hellman: the x-coordinate of the shared point, or the output of X25519 or X448. */
  deriveSecret?(peer: PublicKey): Promise<Uint8Array>;
  /** The same key for one call of an EDHOC handshake. `signal` is aborted when the answer is no longer waited for. */
  withSignal?(signal: AbortSignal): PrivateKey;
}

/** What a key may be used for. A JWK or COSE_Key can narrow it. */
export interface KeyUse {
  /** The preferred algorithm. */
  readonly algorithm?: SignatureAlgorithm;
  /** The only algorithm allowed. */
  readonly onlyFor?: string | number;
  readonly operations?: KeyOperations;
}

export function assertPrivateKey(value: unknown, name: string): asserts value is PrivateKey {
  if (typeof value !== 'object' || value === null || !('publicKey' in value)) {
    throw new TypeError(`${name} must be a PrivateKey, as generateKey and importPrivateKey resolve to`);
  }
  assertPublicKey(value.publicKey, `${name}.publicKey`);
}

function derivePublicKey({ material, algorithm }: StoredPrivateKey, use: KeyUse, options: LimitOptions): PublicKey {
  const bytes = privateFamilyOf(material.type).publicHalf(material, resolveLimits(options.limits));
  return new PublicKey(algorithm ?? keyAlgorithmOf(material.type), bytes, use.onlyFor);
}

/** A key in this process's memory. The secret is in private fields, out of sight of logs, JSON and clones. */
export class LocalKey implements PrivateKey {
  readonly publicKey: PublicKey;
  readonly algorithm: SignatureAlgorithm | undefined;
  readonly #material: PrivateMaterial;
  readonly #operations: KeyUse['operations'];
  #signer: Signer | undefined;
  #agreement: Agreement | undefined;

  /** Keeps the stored bytes, which must not change afterwards. */
  constructor(stored: StoredPrivateKey, use: KeyUse = {}, options: LimitOptions = {}) {
    const publicKey = derivePublicKey(stored, use, options);
    if (stored.claims.some((claim) => claim && !publicKey.equals(createPublicKey(publicKey.algorithm, claim)))) {
      throw new CoseC509Error('key-invalid', 'The private half of the key does not match its public half');
    }
    this.publicKey = publicKey;
    this.algorithm = use.algorithm;
    this.#material = stored.material;
    this.#operations = use.operations;
    Object.freeze(this);
  }

  /** The secret, for export. It is static so that no walk over a key's members reaches it. */
  static reveal(key: LocalKey): { material: PrivateMaterial; operations: KeyUse['operations'] } {
    return { material: key.#material, operations: key.#operations };
  }

  async sign(data: Uint8Array, algorithm: SignatureAlgorithm): Promise<Uint8Array> {
    assertBytes(data, 'data');
    const scheme = schemeOfAlgorithm(algorithm);
    checkSuitable(this.publicKey, scheme, true);
    // A platform that signs asynchronously reads the data later.
    return this.signWith(scheme, new Uint8Array(data));
  }

  /** Signs with a scheme that is known to suit the key. */
  signWith(scheme: SignatureScheme, data: Uint8Array): Uint8Array | Promise<Uint8Array> {
    const material = this.#material;
    if (this.#operations?.sign !== false) this.#signer ??= privateFamilyOf(material.type).signer?.(material);
    if (this.#signer === undefined) throw new CoseC509Error('key-mismatch', 'The key is not for signing');
    return this.#signer(scheme, data);
  }

  async deriveSecret(peer: PublicKey): Promise<Uint8Array> {
    const material = this.#material;
    if (this.#operations?.derive !== false) this.#agreement ??= privateFamilyOf(material.type).agreement?.(material);
    if (this.#agreement === undefined) {
      throw new CoseC509Error('key-mismatch', `This ${material.type} key is not for key agreement`);
    }
    return agree(this.#agreement, checkPeer(this.publicKey, peer), peer);
  }
}
