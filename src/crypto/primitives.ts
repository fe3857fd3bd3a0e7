import type { AeadParameters } from './aead.js';
import type { HashName, HmacHashName } from './hash-names.js';
import type { AgreementCurve, Curve, MlDsaType, SigningCurve, WeierstrassCurve } from './key-types.js';
import type { SignatureScheme } from './schemes.js';

/** A public key that passed every check but one: a back end still has to find a Weierstrass point on its curve. */
export type PublicMaterial = Point<SigningCurve> | RsaPublicMaterial;

export interface Point<Type extends Curve> {
  readonly type: Type;
  readonly point: Uint8Array;
}

export interface RsaPublicMaterial {
  readonly type: 'RSA';
  readonly n: Uint8Array;
  readonly e: Uint8Array;
  readonly bits: number;
}

export type PrivateMaterial = CurvePrivateMaterial | RsaPrivateMaterial | MlDsaPrivateMaterial;

export interface MlDsaPublicMaterial {
  readonly type: MlDsaType;
  readonly bytes: Uint8Array;
}

/** A seed, the key that a seed expands to, or both (RFC 9881 section 6). Each has its exact length. */
export type MlDsaPrivateMaterial =
  | { readonly type: MlDsaType; readonly seed: Uint8Array; readonly expanded?: Uint8Array }
  | { readonly type: MlDsaType; readonly seed?: undefined; readonly expanded: Uint8Array };

export interface CurvePrivateMaterial<Type extends Curve = Curve> {
  readonly type: Type;
  readonly d: Uint8Array;
}

/** The integers of RFC 8017 3.2, big-endian, under their JWK names. */
export const RSA_FIELDS = ['n', 'e', 'd', 'p', 'q', 'dp', 'dq', 'qi'] as const;
export type RsaField = (typeof RSA_FIELDS)[number];
export type RsaPrivateMaterial = { readonly type: 'RSA' } & Readonly<Record<RsaField, Uint8Array>>;

export type SigningMaterial = CurvePrivateMaterial<SigningCurve> | RsaPrivateMaterial;

/** The scheme fits the key, and the signature has its exact length (r || s for ECDSA, SM2 and DSA). */
export type Verifier = (scheme: SignatureScheme, data: Uint8Array, signature: Uint8Array) => boolean;
export type Signer = (scheme: SignatureScheme, data: Uint8Array) => Uint8Array | Promise<Uint8Array>;

/** A hash or a signature that takes its data a chunk at a time. */
export interface Running<Result> {
  update(chunk: Uint8Array): unknown;
  finish(): Result;
}

/** A public key in the platform's own form. */
export interface ImportedKey {
  readonly verify: Verifier;
  /** The verdict of `verify`, reached on another thread. With `undefined` or a rejection, `verify` has to decide. */
  verifyAside?(...input: Parameters<Verifier>): Promise<boolean | undefined> | undefined;
}

/** A row of a back end's table. It is only ever given the keys of its own family. */
export interface VerifyingRow<M extends PublicMaterial = PublicMaterial> {
  importKey(key: M): ImportedKey;
}

/** Likewise. */
export interface SigningRow<M extends SigningMaterial = SigningMaterial> {
  createSigner(key: M): Signer;
}

/** A back end's row for ML-DSA. It stands apart from the others because it is found, or loaded, on first use. */
export interface MlDsa {
  importKey(key: MlDsaPublicMaterial): ImportedKey;
  createSigner(key: MlDsaPrivateMaterial): Signer;
  /** Throws, or gives `undefined`, if the parts of the key contradict each other (RFC 9881 8.2 and C.4). */
  publicKeyOf(key: MlDsaPrivateMaterial): Uint8Array | undefined;
}

export interface Agreement {
  /** Uncompressed, on a Weierstrass curve. */
  readonly point: Uint8Array;
  /** Throws for a point off the curve or of small order. */
  derive(peer: Uint8Array): Uint8Array;
  /** The private key, where it is in our memory and so ours to wipe. OpenSSL wipes its own when it is collected. */
  readonly secret?: Uint8Array;
  /** A copy of the private key, where it is not in our memory. */
  exportSecret?(): Uint8Array;
}

export interface ScryptParameters {
  readonly N: number;
  readonly r: number;
  readonly p: number;
}

/** `DES-EDE3` is there to read the key files that `openssl req` writes. */
export type CbcCipher = 'AES' | 'DES-EDE3';

/**
 * What a platform provides. Arguments are checked before they get here, and a back end may throw anything
 * for a bad point, tag or padding: the shared code names the cause, so that all back ends agree.
 */
export interface Backend {
  randomBytes(length: number): Uint8Array;
  /** `length` is the hash's own, except for the SHAKEs. */
  hash(name: HashName, data: Uint8Array, length: number): Uint8Array;
  sha256(data: Uint8Array): Uint8Array;
  startHash(name: HmacHashName): Running<Uint8Array>;
  /** Over the parts in turn, which spares callers joining them. */
  hmac(name: HmacHashName, key: Uint8Array, parts: readonly Uint8Array[]): Uint8Array;
  kmac256(key: Uint8Array, data: Uint8Array, length: number, customization: Uint8Array): Uint8Array;
  pbkdf2(name: HmacHashName, secret: Uint8Array, salt: Uint8Array, rounds: number, length: number): Promise<Uint8Array>;
  scrypt(secret: Uint8Array, salt: Uint8Array, cost: ScryptParameters, length: number): Promise<Uint8Array>;

  seal(aead: AeadParameters, key: Uint8Array, nonce: Uint8Array, plaintext: Uint8Array, aad: Uint8Array): Uint8Array;
  open(aead: AeadParameters, key: Uint8Array, nonce: Uint8Array, ciphertext: Uint8Array, aad: Uint8Array): Uint8Array;
  wrapKey(kek: Uint8Array, key: Uint8Array): Uint8Array;
  unwrapKey(kek: Uint8Array, wrapped: Uint8Array): Uint8Array;
  encryptAesCbc(key: Uint8Array, iv: Uint8Array, plaintext: Uint8Array): Uint8Array;
  readonly decryptCbc: Partial<
    Record<CbcCipher, (key: Uint8Array, iv: Uint8Array, ciphertext: Uint8Array) => Uint8Array>
  >;

  /** Takes either form, and throws for a point off the curve. */
  decompressPoint(curve: WeierstrassCurve, point: Uint8Array): Uint8Array;
  /** Throws for a point off the curve. */
  importKey(key: PublicMaterial): ImportedKey;
  /** The same, for a point that the platform imports in less time asynchronously. Otherwise `undefined`. */
  loadKey(key: Point<WeierstrassCurve>): Promise<ImportedKey> | undefined;
  /** Whether the signature check that is about to start is better made by `verifyAside`. Ask once for each. */
  prefersAside(): boolean;
  createSigner(key: SigningMaterial): Signer;
  /** `hash` is the scheme's. Gives `undefined` if the platform needs all of the data at once. */
  startSigning(
    key: CurvePrivateMaterial<WeierstrassCurve> | RsaPrivateMaterial,
    scheme: SignatureScheme,
    hash: HmacHashName,
  ): Running<ReturnType<Signer>> | undefined;
  /** A `Verifier` for ECDSA and RSA that is given the hash of the data. */
  verifyDigest(key: Point<WeierstrassCurve> | RsaPublicMaterial, ...input: Parameters<Verifier>): boolean;
  /** Makes a fresh key when `d` is not given. */
  createAgreement(curve: AgreementCurve, d?: Uint8Array): Agreement;
  /** Uncompressed, on a Weierstrass curve. */
  publicPoint(key: CurvePrivateMaterial): Uint8Array;
  /** Throws `algorithm-unsupported` where it is neither built in, nor provided, nor to be loaded. */
  mlDsa(): MlDsa;
  /** Gives `mlDsa` an implementation for where the platform has none. */
  provideMlDsa(software: MlDsa): void;
  /** Resolves to PKCS#8. */
  generateRsa(bits: number): Promise<Uint8Array>;
  /** The SubjectPublicKeyInfo of a public or private CryptoKey, where the platform tells it synchronously. */
  spkiOf(cryptoKey: object): Uint8Array | undefined;
}
