import { type CborValue, decodeSequence, encodeSequence } from '../../cbor/index.js';
import type { LinkAddress } from '../../coap/exchange.js';
import { sha256 } from '../../crypto/hash.js';
import { putInPlace } from '../../oscore/provision.js';
import type { ContextRecord, ContextStore, RecordId } from '../../oscore/store.js';
import { newRecordId } from '../../oscore/stored-context.js';
import { findPending } from '../../stores/handshakes.js';
import { encodeUtf8, toBase64Url } from '../../support/bytes.js';
import { CoseC509Error } from '../../support/errors.js';
import type { Limits } from '../../support/limits.js';
import { BoundedTable } from '../../support/table.js';
import { quote } from '../../support/text.js';

const VERSION = 1;

/** The value of a record that gateways share: a CBOR sequence that starts with the version. */
export const encodeFields = (fields: readonly CborValue[]): Uint8Array => encodeSequence([VERSION, ...fields]);

/** Hands the fields to `interpret`. Any fault in them is `store-corrupt`. */
export function decodeFields<Result>(
  { key, value }: ContextRecord,
  interpret: (fields: CborValue[]) => Result,
): Result {
  try {
    const [version, ...fields] = decodeSequence(value);
    if (version !== VERSION) throw new Error(`it is not of version ${VERSION}`);
    return interpret(fields);
  } catch (cause) {
    throw new CoseC509Error('store-corrupt', `the record ${quote(key)} cannot be read`, { cause });
  }
}

export function lifetimeOf({ handshakeLifetime }: Limits): number {
  return Math.min(Math.max(handshakeLifetime, 1), 2 ** 31 - 2);
}

/** A sender chooses much of `name`, so the key has only its hash. */
export const noteKey = (kind: string, name: string): string =>
  `${kind}:${toBase64Url(sha256(encodeUtf8(name)).subarray(0, 18))}`;

/** What one process leaves in the store about a sender, for whichever gets that sender's next message. */
export class Notes {
  readonly #store: ContextStore;
  readonly #lifetime: number;
  /** A store may not know pending records from contexts, so each process also bounds what it leaves there. */
  readonly #written: BoundedTable<string, RecordId>;

  constructor(store: ContextStore, limits: Limits) {
    this.#store = store;
    this.#lifetime = lifetimeOf(limits);
    this.#written = new BoundedTable({
      maxEntries: Math.max(limits.halfOpenHandshakes, 1),
      lifetime: this.#lifetime,
      sweeps: true,
      onDrop: (id, _, reason) => reason === 'evicted' && store.delete(id).catch(() => {}),
    });
  }

  find(key: string): Promise<ContextRecord | undefined> {
    return findPending(this.#store, key);
  }

  /** Replaces what `key` has, unless `keeps` is true for that. Gives the record that stands. */
  async write(
    key: string,
    fields: readonly CborValue[],
    { owner }: LinkAddress,
    keeps: (found: ContextRecord) => boolean = () => false,
  ): Promise<ContextRecord> {
    const id = newRecordId(key);
    const expires = new Date(Date.now() + this.#lifetime);
    let record: ContextRecord = { ...id, value: encodeFields(fields), expires, owner: owner.owner, pending: true };
    const instance = await putInPlace(this.#store, record, (found) => {
      if (!keeps(found)) return undefined;
      record = found;
      return found.instance;
    });
    if (instance === id.instance && !this.#written.set(key, id, owner)) await this.#store.delete(id);
    return record;
  }

  async remove({ key, instance }: RecordId): Promise<void> {
    if (this.#written.peek(key)?.instance === instance) this.#written.delete(key);
    await this.#store.delete({ key, instance });
  }

  /** The notes stay, for the other processes. */
  close(): void {
    this.#written.clear();
  }
}
