import { checkFlag } from '../support/arguments.js';
import { equalBytes } from '../support/bytes.js';
import { CoseC509Error, unlessRefused } from '../support/errors.js';
import { type LimitOptions, resolveLimits } from '../support/limits.js';
import { BoundedTable } from '../support/table.js';
import { quote } from '../support/text.js';
import { KeyUse, keyInUse } from './key-use.js';
import { type ContextKeys, deriveKeys, type OscoreParameters } from './keys.js';
import { assertStore, type ContextRecord, type ContextStore } from './store.js';
import { ContextInStore, decodeContext, encodeContext, newRecordId, type StoredContext } from './stored-context.js';

/** Options of `addContext`. */
export interface AddContextOptions extends OscoreParameters, LimitOptions {
  /** When the store drops the context. Default: never. */
  readonly expires?: Date;
  /** Whose share of a full store it takes: whoever holds most loses first. Default: a share of its own. */
  readonly owner?: string;
  /** Takes the place of a context under the same key, in one step, as when its device has joined again. */
  readonly replace?: boolean;
}

/** The instances of records that a store may or may not have added. */
let unanswered: BoundedTable<string, true> | undefined;
const MAX_UNANSWERED = 65_536;

/** Each lost race is another caller's success, so this many can replace one record at once. */
const REPLACE_ATTEMPTS = 64;

export function assertStoreKey(store: ContextStore, key: string): void {
  assertStore(store);
  if (typeof key !== 'string') throw new TypeError('key must be a string');
}

export function assertPlacement({ expires, owner }: { readonly expires?: unknown; readonly owner?: unknown }): void {
  if (expires !== undefined && !(expires instanceof Date && expires.getTime() > Date.now())) {
    throw new TypeError('expires must be a Date in the future');
  }
  if (owner !== undefined && typeof owner !== 'string') throw new TypeError('owner must be a string');
}

/** A store without `replace` has neither record for a moment. That may refuse a message, but repeats no nonce. */
async function swap(store: ContextStore, record: ContextRecord, found: ContextRecord | undefined): Promise<boolean> {
  if (store.replace) return store.replace(record, found?.instance);
  if (found) await store.delete({ key: found.key, instance: found.instance });
  return store.add(record);
}

/**
 * Puts `record` in the place of whatever its key has, and gives its instance. `inspect` sees that first. It may throw,
 * or give an instance to settle for.
 */
export async function putInPlace(
  store: ContextStore,
  record: ContextRecord,
  inspect: (found: ContextRecord) => string | undefined = () => undefined,
): Promise<string> {
  for (let attempt = 0; attempt < REPLACE_ATTEMPTS; attempt++) {
    const found = await store.get(record.key);
    // A client that reconnects may send a command again, so an attempt can find itself.
    const settled = found && (found.instance === record.instance ? found.instance : inspect(found));
    if (settled !== undefined) return settled;
    if (await swap(store, record, found)) return record.instance;
  }
  throw new CoseC509Error('store-locked', `${quote(record.key)} is claimed, or others keep replacing its record`);
}

/** Like `addOnce`, over any context with other keys. One with the same would get its counter and window back at 0. */
async function replaceOnce(
  store: ContextStore,
  record: ContextRecord,
  keys: ContextKeys,
  use: KeyUse,
): Promise<string> {
  const isRetry = (found: ContextRecord): boolean =>
    equalBytes(found.value, record.value) && unanswered?.delete(found.instance) === true;
  const { holder } = use;
  if (holder !== undefined) {
    const found = await store.get(record.key);
    if (found !== undefined && found.instance === holder && isRetry(found)) return holder;
    throw keyInUse(holder);
  }
  unanswered ??= new BoundedTable({ maxEntries: MAX_UNANSWERED });
  use.holdForReceiving(record.instance);
  let instance: string;
  try {
    instance = await putInPlace(store, record, (found) => {
      if (isRetry(found)) return found.instance;
      const old = unlessRefused(() => decodeContext(found).keys);
      if (old && (equalBytes(old.senderKey, keys.senderKey) || equalBytes(old.recipientKey, keys.recipientKey))) {
        throw keyInUse(found.instance);
      }
      return undefined;
    });
  } catch (error) {
    unanswered.set(record.instance, true);
    throw error;
  } finally {
    use.release(record.instance);
  }
  use.holdForReceiving(instance);
  return instance;
}

/** Whether the store says that it has added `record`. If it says nothing, a retry may find that it has. */
async function tryAdd(store: ContextStore, record: ContextRecord, use: KeyUse): Promise<boolean> {
  const { instance } = record;
  unanswered ??= new BoundedTable({ maxEntries: MAX_UNANSWERED });
  use.holdForReceiving(instance);
  try {
    if (await store.add(record)) return true;
  } catch (error) {
    // If it is there after all, whoever uses the keys first in this process holds them.
    use.release(instance);
    unanswered.set(instance, true);
    throw error;
  }
  use.release(instance);
  return false;
}

/** Gives the instance under which the store has `record`: its own, or that of an attempt whose answer was lost. */
async function addOnce(store: ContextStore, record: ContextRecord, use: KeyUse): Promise<string> {
  const { holder } = use;
  if (holder === undefined && (await tryAdd(store, record, use))) return record.instance;
  const found = await store.get(record.key);
  // A client that reconnects may send a command again, so even this attempt can find itself.
  if (found && equalBytes(found.value, record.value)) {
    if (found.instance === record.instance || unanswered?.delete(found.instance)) {
      use.holdForReceiving(found.instance);
      return found.instance;
    }
  }
  if (!found && holder !== undefined) throw keyInUse(holder);
  throw new CoseC509Error('store-locked', `the store has a context under ${quote(record.key)} already`);
}

/**
 * Puts parameters that were never used into a store. Do it once and keep no other copy: the secret then cannot outlive
 * the sequence number. This process refuses a secret that it has used or stored (`oscore-key-in-use`), but cannot know
 * what another did. Rejects with `store-locked` if `key` is taken, unless `replace` is set.
 * After `store-unavailable`, call it again as it was.
 */
export async function addContext(store: ContextStore, key: string, options: AddContextOptions): Promise<StoredContext> {
  assertStoreKey(store, key);
  const { expires, owner } = options;
  assertPlacement(options);
  const replace = checkFlag(options.replace, 'replace');
  const keys = deriveKeys(options);
  const limits = resolveLimits(options.limits);
  const use = new KeyUse(keys, options.masterSecret);
  const record = { ...newRecordId(key), value: encodeContext(options), expires: expires && new Date(expires) };
  const owned = owner === undefined ? record : { ...record, owner };
  const instance = await (replace ? replaceOnce(store, owned, keys, use) : addOnce(store, owned, use));
  return new ContextInStore(store, { key, instance }, keys, limits, use);
}

/** The context under `key`, with the sequence number and replay window that it has reached. */
export async function loadContext(
  store: ContextStore,
  key: string,
  options: LimitOptions = {},
): Promise<StoredContext | undefined> {
  assertStoreKey(store, key);
  const limits = resolveLimits(options.limits);
  const record = await store.get(key);
  if (!record) return undefined;
  const { keys, masterSecret } = decodeContext(record);
  return new ContextInStore(store, record, keys, limits, new KeyUse(keys, masterSecret));
}
