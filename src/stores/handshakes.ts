import { type EdhocIdentity, isCcsIdentity } from '../edhoc/credential.js';
import { Initiator } from '../edhoc/initiator.js';
import type { InitiatorOptions, ResponderOptions } from '../edhoc/options.js';
import { optionsReader } from '../edhoc/own-options.js';
import { Responder } from '../edhoc/responder.js';
import { revive, roleOf } from '../edhoc/resume.js';
import type { EdhocRole } from '../edhoc/suites.js';
import { decodeSuspended, demandsOf, type Suspended, wipeSuspended } from '../edhoc/suspended.js';
import { assertPlacement, assertStoreKey, putInPlace } from '../oscore/provision.js';
import type { ContextRecord, ContextStore } from '../oscore/store.js';
import { newRecordId } from '../oscore/stored-context.js';
import { assertObject, checkChoice, checkFlag } from '../support/arguments.js';
import { CoseC509Error } from '../support/errors.js';
import { snapshot } from '../support/snapshot.js';
import { quote } from '../support/text.js';

/** Options of `suspendHandshake`. */
export interface SuspendOptions {
  /** When the handshake is dropped. Default: after its `limits.handshakeLifetime`. */
  readonly expires?: Date | undefined;
  /** Whose share of the store's pending handshakes it takes, such as the sender's address. Default: its own. */
  readonly owner?: string | undefined;
  /** Drops a handshake that waits under the same key, as when a device has started over. */
  readonly replace?: boolean | undefined;
}

/** Options of `resumeHandshake`: those of `initiate` or `respond`, by which the rest of the handshake is judged. */
export interface ResumeOptions<Role extends EdhocRole = EdhocRole> extends InitiatorOptions, ResponderOptions {
  /** Leaves a handshake of the other role where it is, as if there were none. */
  readonly role?: Role | undefined;
}

/** A handshake of this role. */
export type PendingHandshake<Role extends EdhocRole = EdhocRole> = Role extends 'initiator' ? Initiator : Responder;

/** Apart from the contexts, so that one name can serve a device for both. */
const keyOf = (key: string): string => `handshake:${key}`;

/** The record under `key`, unless its time is up. A store need not be punctual. */
export async function findPending(store: ContextStore, key: string): Promise<ContextRecord | undefined> {
  const record = await store.get(key);
  return record?.expires !== undefined && record.expires.getTime() > Date.now() ? record : undefined;
}

/**
 * Removes a record, and is true for one at most of all who try. It needs nothing beyond the first `ContextStore`:
 * a replay window accepts a number once, and says 'unknown' if it has lost track. The claim stops a record that a
 * client's repeated command has added again.
 */
export async function takeOnce(
  store: ContextStore,
  { key, instance, expires, owner }: ContextRecord,
): Promise<boolean> {
  const id = { key, instance };
  const verdict = await store.accept(id, 0, false);
  await store.delete(id);
  if (verdict !== 'accepted' || expires === undefined) return false;
  return (await store.claim(newRecordId(`taken:${instance}`), expires, owner)) && expires.getTime() > Date.now();
}

/**
 * Moves a handshake that waits for its next message into a store, from which any process can take it up once. The
 * object is spent from the call on, also if the store fails. Rejects with `store-locked` if one waits under `key`.
 */
export async function suspendHandshake(
  store: ContextStore,
  key: string,
  handshake: Initiator | Responder,
  options: SuspendOptions = {},
): Promise<void> {
  assertStoreKey(store, key);
  if (!(handshake instanceof Initiator || handshake instanceof Responder)) {
    throw new TypeError('handshake must come from initiate or respond (is an await missing?)');
  }
  assertObject(options, 'options');
  assertPlacement(options);
  const replace = checkFlag(options.replace, 'replace');
  const { value, lifetime } = handshake.suspend();
  const expires = new Date(options.expires ?? Date.now() + lifetime);
  const record = { ...newRecordId(keyOf(key)), value, expires, owner: options.owner, pending: true } as const;
  // What is no handshake is not ours to replace.
  const check = (found: ContextRecord): undefined => void wipeSuspended(decodeSuspended(found.value));
  if (replace) return void (await putInPlace(store, record, check));
  if ((await store.add(record)) || (await store.get(record.key))?.instance === record.instance) return;
  throw new CoseC509Error('store-locked', `a handshake waits under ${quote(key)} already (see replace)`);
}

/** Makes a handshake of `state`, and gives it to the one caller who takes `record` out of the store. */
export async function takeUp(
  store: ContextStore,
  record: ContextRecord,
  state: Suspended,
  options: InitiatorOptions & ResponderOptions,
): Promise<Initiator | Responder | undefined> {
  let isTaken = false;
  let handshake: Initiator | Responder | undefined;
  try {
    // First, so that options which do not fit leave the handshake to those that do.
    handshake = revive(state, options);
    isTaken = await takeOnce(store, record);
    return isTaken ? handshake : undefined;
  } finally {
    if (!isTaken) handshake?.abort();
    wipeSuspended(state);
  }
}

const readOptions = optionsReader('resumeHandshake');

/**
 * Takes a suspended handshake out of the store. Gives `undefined` if there is none, it has expired, or another call
 * has taken it. Give the options that it began with: the peer is judged by these alone.
 */
export async function resumeHandshake<Role extends EdhocRole = EdhocRole>(
  store: ContextStore,
  key: string,
  options: ResumeOptions<Role>,
): Promise<PendingHandshake<Role> | undefined>;
export async function resumeHandshake(
  store: ContextStore,
  key: string,
  options: ResumeOptions,
): Promise<PendingHandshake | undefined> {
  assertStoreKey(store, key);
  const own = readOptions(options);
  // It is read only once the store has answered.
  const identity = [own.identity].flat().map(copyIdentity);
  const { role } = options;
  if (role !== undefined) checkChoice(role, 'role', ['initiator', 'responder']);
  const record = await findPending(store, keyOf(key));
  if (record === undefined) return undefined;
  const state = decodeSuspended(record.value);
  const made = demandsOf(own);
  const skipped = state.demands.filter((name) => !made.includes(name));
  const isOurs = role === undefined || role === roleOf(state);
  if (isOurs && skipped.length === 0) return takeUp(store, record, state, { ...own, identity });
  wipeSuspended(state);
  if (isOurs) throw new TypeError(`the handshake began with ${skipped.join(' and ')}, which resumeHandshake needs too`);
  return undefined;
}

/** The key stays the caller's object, which may have state. */
function copyIdentity(identity: EdhocIdentity): EdhocIdentity {
  assertObject(identity, 'identity');
  if (isCcsIdentity(identity)) return { key: identity.key, ccs: identity.ccs, send: identity.send };
  const { key, chain, send, uri, kid } = identity;
  return { key, chain: snapshot(chain), send, uri, kid: snapshot(kid) };
}
