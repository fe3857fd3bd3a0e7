import { CoseC509Error } from '../support/errors.js';

/** The symmetric values of key_ops (RFC 9052 7.1). */
export const SECRET_OPERATIONS = { encrypt: 3, decrypt: 4, 'MAC create': 9, 'MAC verify': 10 } as const;

export type SecretOperation = keyof typeof SECRET_OPERATIONS;

/** What a COSE_Key or the caller says of a key. */
export interface SecretKeyUse {
  readonly algorithm?: string;
  readonly kid?: Uint8Array;
  /** Values of `SECRET_OPERATIONS`. */
  readonly operations?: readonly number[];
}

/** An immutable symmetric key. The secret is in a private field, out of sight of logs, JSON and clones. */
export class SecretKey {
  /** Bytes in the key. */
  readonly length: number;
  /** The only algorithm that the key serves, if it is bound to one. */
  readonly algorithm: string | undefined;
  readonly #bytes: Uint8Array;
  readonly #use: SecretKeyUse;

  /** @internal It keeps its arguments, which must not change afterwards. */
  constructor(bytes: Uint8Array, use: SecretKeyUse) {
    this.length = bytes.length;
    this.algorithm = use.algorithm;
    this.#bytes = bytes;
    this.#use = use;
    Object.freeze(this);
  }

  /** A copy of the identifier that messages made with this key carry. */
  get kid(): Uint8Array | undefined {
    return this.#use.kid?.slice();
  }

  /** @internal It is static so that no walk over a key's members reaches it. */
  static reveal(key: SecretKey): SecretKeyUse & { readonly bytes: Uint8Array } {
    return { ...key.#use, bytes: key.#bytes };
  }
}

export function assertSecretKey(value: unknown, name: string): asserts value is SecretKey {
  if (!(value instanceof SecretKey)) throw new TypeError(`${name} must be a SecretKey, as importSecretKey gives`);
}

/** The secret, if the key may do this (RFC 9053 3.1 and 4.1). Throws `key-mismatch`. */
export function secretFor(
  key: SecretKey,
  { name, keyLength = key.length }: { readonly name: string; readonly keyLength: number | undefined },
  operation: SecretOperation,
): Uint8Array {
  const { bytes, algorithm = name, operations } = SecretKey.reveal(key);
  const refuse = (cause: string): never => {
    throw new CoseC509Error('key-mismatch', cause);
  };
  if (algorithm !== name) refuse(`The key is only for ${algorithm}, not for ${name}`);
  if (keyLength !== key.length) refuse(`${name} needs a key of ${keyLength} bytes, not ${key.length}`);
  if (operations?.includes(SECRET_OPERATIONS[operation]) === false) refuse(`The key's key_ops lack ${operation}`);
  return bytes;
}
