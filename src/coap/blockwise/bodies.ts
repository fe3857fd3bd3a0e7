import { createHash } from 'node:crypto';
import { toLatin1 } from '../../support/bytes.js';

const ETAG_BYTES = 8;

/** The tag for content with this SHA-256 hash. */
export const etagFromDigest = (digest: Uint8Array): Uint8Array => new Uint8Array(digest.subarray(0, ETAG_BYTES));

const digestOf = (payload: Uint8Array): Uint8Array => createHash('sha256').update(payload).digest();

/** An entity tag that depends on the content alone, so it survives a restart. */
export const etagOf = (payload: Uint8Array): Uint8Array => etagFromDigest(digestOf(payload));

/** Names payloads so that equal ones get the same name, and can be held once. */
export class BodyNames {
  readonly #heldAs: (name: string) => Uint8Array | undefined;
  /** The hash that a handler's array had last time. Comparing is much cheaper than hashing again. */
  readonly #digests = new WeakMap<Uint8Array, Uint8Array>();

  /** `heldAs` gives the bytes that are held under a name. */
  constructor(heldAs: (name: string) => Uint8Array | undefined) {
    this.#heldAs = heldAs;
  }

  /** `given` is the handler's own ETag, which other resources may have too. */
  identify(payload: Uint8Array, given: Uint8Array | undefined): { name: string; etag: Uint8Array } {
    if (given !== undefined) {
      const name = `tagged ${payload.length} ${toLatin1(given)}`;
      if (this.#holds(name, payload) !== false) return { name, etag: given };
    }
    const before = this.#digests.get(payload);
    const digest = before !== undefined && this.#holds(nameOf(before), payload) ? before : digestOf(payload);
    this.#digests.set(payload, digest);
    return { name: nameOf(digest), etag: given ?? etagFromDigest(digest) };
  }

  /** `undefined` if the name is free. */
  #holds(name: string, payload: Uint8Array): boolean | undefined {
    const held = this.#heldAs(name);
    return held && (held === payload || Buffer.compare(held, payload) === 0);
  }
}

const nameOf = (digest: Uint8Array): string => `hashed ${toLatin1(digest)}`;
