import * as backend from '#backend';
import { type AlgorithmIdentifier, isOid } from '../der/index.js';
import { equalBytes } from '../support/bytes.js';
import { CoseC509Error } from '../support/errors.js';
import type { LimitOptions } from '../support/limits.js';
import { type Material, type PublicFamily, publicFamilyOf } from './families/public.js';
import { encodeSpki, unsupportedKey } from './formats/spki.js';
import { ImportSlot } from './import-slot.js';
import {
  equalAlgorithms,
  isWeierstrass,
  type KeyType,
  keyAlgorithmOf,
  keyTypeOf,
  sealAlgorithm,
  sealedAlgorithmOf,
} from './key-types.js';
import { hasPointForm } from './points.js';
import type { ImportedKey } from './primitives.js';

/** What a key's `key_ops` allow. For a public key, `sign` stands for verifying. */
export interface KeyOperations {
  readonly sign: boolean;
  readonly derive: boolean;
}

/** An immutable public key. It is checked and imported into the platform when first used, and stays imported while in use. */
export class PublicKey {
  /** The key's curve, `'RSA'`, `'DSA'`, or its ML-DSA parameter set. It is `undefined` for an algorithm that cannot be used. */
  readonly type: KeyType | undefined;
  /** The algorithm of the key's SubjectPublicKeyInfo. */
  readonly algorithm: AlgorithmIdentifier;
  readonly #bytes: Uint8Array;
  readonly #onlyFor: string | number | undefined;
  readonly #operations: KeyOperations | undefined;
  #material: Material | undefined;
  #slot: ImportSlot | undefined;
  #checked = false;

  /** @internal */
  constructor(
    algorithm: AlgorithmIdentifier,
    bytes: Uint8Array,
    onlyFor?: string | number,
    operations?: KeyOperations,
  ) {
    this.type = keyTypeOf(algorithm);
    this.algorithm = isWeierstrass(this.type) ? sealedAlgorithmOf(this.type) : sealAlgorithm(algorithm);
    this.#bytes = bytes;
    this.#onlyFor = onlyFor;
    this.#operations = operations;
    Object.freeze(this);
  }

  /** A copy of the subjectPublicKey: a SEC 1 point, compressed or not, the bytes of RFC 8410 or 9881, or an RSAPublicKey. */
  get bytes(): Uint8Array {
    return new Uint8Array(this.#bytes);
  }

  /** Whether both are the same key, whatever their point compression or restrictions. */
  equals(other: PublicKey): boolean {
    assertPublicKey(other, 'other');
    if (this.type !== other.type) return false;
    const [a, b] = [this.#bytes, other.#bytes];
    if (isWeierstrass(this.type) && a.length !== b.length) {
      return a.length < b.length ? isCompressionOf(this, other) : isCompressionOf(other, this);
    }
    const dependsOnParameters = this.type === undefined || this.family.hasOwnParameters;
    return equalBytes(a, b) && (!dependsOnParameters || equalAlgorithms(this.algorithm, other.algorithm));
  }

  /** The key as a DER SubjectPublicKeyInfo. Throws `not-convertible` for a C509 algorithm code with no known OID. */
  toSpki(): Uint8Array {
    if (!isOid(this.algorithm.oid)) {
      throw new CoseC509Error('not-convertible', `The key's algorithm ${this.algorithm.oid} has no known OID`);
    }
    return encodeSpki(this.algorithm, this.#bytes);
  }

  /** @internal `bytes`, without the copy. */
  get encoded(): Uint8Array {
    return this.#bytes;
  }

  /** @internal The `alg` of the JWK or COSE_Key that the key came from, which binds it (RFC 9052 7.1). */
  get onlyFor(): string | number | undefined {
    return this.#onlyFor;
  }

  /** @internal What the public JWK or COSE_Key that the key came from allows (RFC 9053 2.1, 2.2 and 6.3.1). */
  get operations(): KeyOperations | undefined {
    return this.#operations;
  }

  /** @internal Throws `algorithm-unsupported`. */
  get family(): PublicFamily {
    return publicFamilyOf(this.#usableType());
  }

  #usableType(): KeyType {
    if (this.type === undefined) throw unsupportedKey(this.algorithm);
    return this.type;
  }

  /** @internal The key, parsed and checked. Throws `key-invalid` or `algorithm-unsupported`. */
  get material(): Material {
    this.#material ??= this.family.read(this.#usableType(), this.#bytes, this.algorithm);
    return this.#material;
  }

  /** @internal Adds to the checks of `material` that a Weierstrass point is on its curve. */
  check(): void {
    if (this.#checked) return;
    const { family, material } = this;
    family.check?.(material);
    this.#checked = true;
  }

  /** @internal The platform's form of the key, for one signature check. Throws `key-invalid` or `key-mismatch`. */
  imported(options: LimitOptions = {}): ImportedKey {
    this.#slot ??= new ImportSlot();
    const imported = this.#slot.use(() => this.family.importKey(this.material), options);
    this.#checked = true;
    return imported;
  }

  /** @internal */
  get isImported(): boolean {
    return this.#slot?.isFilled === true;
  }

  /**
   * @internal Imports the key ahead of `imported` where that is faster, and otherwise gives `undefined`. It never
   * fails: what is wrong with a key is reported when it is used.
   */
  preload(): Promise<void> | undefined {
    if (this.isImported || !isWeierstrass(this.type) || !hasPointForm(this.type, this.#bytes)) return undefined;
    return backend.loadKey({ type: this.type, point: this.#bytes })?.then(
      (imported) => {
        this.#slot ??= new ImportSlot();
        if (!this.#slot.isFilled) this.#slot.fill(imported);
      },
      () => undefined,
    );
  }
}

function isCompressionOf(compressed: PublicKey, full: PublicKey): boolean {
  const [short, long] = [compressed.encoded, full.encoded];
  if (long.length !== 2 * short.length - 1 || short[0] !== (2 | ((long[long.length - 1] ?? 0) & 1))) return false;
  for (let i = 1; i < short.length; i++) if (short[i] !== long[i]) return false;
  try {
    // x and the parity of y fix the point only if it is on the curve.
    full.check();
    return true;
  } catch (error) {
    if (error instanceof CoseC509Error && error.code === 'key-invalid') return false;
    throw error;
  }
}

export function assertPublicKey(value: unknown, name: string): asserts value is PublicKey {
  if (!(value instanceof PublicKey)) throw new TypeError(`${name} must be a PublicKey, as importPublicKey gives`);
}

/** Does no work and never throws. The key keeps `bytes`, which must not change afterwards. */
export function createPublicKey(algorithm: AlgorithmIdentifier, bytes: Uint8Array): PublicKey {
  return new PublicKey(algorithm, bytes);
}

/** A key from a SEC 1 point, the bytes of RFC 8410, or an RSAPublicKey. */
export function publicKeyFromRaw(type: KeyType, bytes: Uint8Array): PublicKey {
  return new PublicKey(keyAlgorithmOf(type), bytes);
}

/** The size of an RSA or DSA modulus. Throws `key-invalid`. */
export function modulusLength(key: PublicKey): number | undefined {
  return key.type && key.family.modulusBits?.(key.material);
}

/** Makes now every check that the first use would make. Throws `key-invalid`, `algorithm-unsupported` or `limit-exceeded`. */
export function checkPublicKey(key: PublicKey, options: LimitOptions = {}): void {
  key.family.checkCost?.(key.material, options);
  key.check();
}
