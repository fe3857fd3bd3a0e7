import { type CborValue, expectArray, expectBytes, expectInt, expectText } from '../../cbor/index.js';
import type { LinkAddress } from '../../coap/exchange.js';
import { randomBytes } from '../../crypto/index.js';
import { EdhocPeerError, ErrCode } from '../../edhoc/errors.js';
import { optionsForRetry } from '../../edhoc/retry.js';
import { METHODS, rowsOf, SUITES } from '../../edhoc/suites.js';
import { decodeSuspended, type Suspended } from '../../edhoc/suspended.js';
import type { ContextRecord, ContextStore, RecordId } from '../../oscore/store.js';
import { newRecordId } from '../../oscore/stored-context.js';
import { findPending } from '../../stores/handshakes.js';
import { startTimer, type Timer } from '../../support/deadline.js';
import { CoseC509Error } from '../../support/errors.js';
import type { Limits } from '../../support/limits.js';
import { SharedWork } from '../../support/shared-work.js';
import type { EdhocProfile, HandshakeOptions } from '../profile.js';
import type { EdhocFlow } from '../wire.js';
import { decodeFields, encodeFields, lifetimeOf, Notes, noteKey } from './notes.js';

const ECHO_KEY = 'echo:secret';
const ECHO_SECRET_BYTES = 32;
const ECHO_SECRET_LIFETIME = 24 * 3600_000;
/** Milliseconds between two looks at a handshake that another process may have finished. They double. */
const FIRST_LOOK = 250;
const LAST_LOOK = 8000;

/** A context's record, but for its place. */
export type ContextContent = Pick<ContextRecord, 'value' | 'expires' | 'owner'>;

/** A server's handshake between two messages. */
export interface SharedHandshake {
  readonly record: ContextRecord;
  readonly state: Suspended;
  /** The claim on its connection identifier. */
  readonly claim: RecordId;
  readonly options: HandshakeOptions;
  /** What message_4 is to confirm. */
  readonly context: ContextContent | undefined;
}

/** What error messages have made of the profile's options. */
function changesOf({ identity, method, peerSuites }: HandshakeOptions, { options }: EdhocProfile): CborValue {
  const suites = peerSuites && SUITES.map(({ id }) => id).filter((id) => peerSuites.includes(id));
  return [identity !== options.identity, method === options.method ? null : (method ?? null), suites ?? null];
}

/** The process that reads them may allow less than the one that wrote them. */
function withChanges(changes: CborValue, { options }: EdhocProfile): HandshakeOptions {
  const [byValue, methodId, suites] = expectArray(changes, 'the changes');
  const unknown = byValue === true ? new EdhocPeerError(ErrCode.unknownCredential, true) : undefined;
  const method = rowsOf(METHODS, options.methods, 'methods').find(({ id }) => id === methodId)?.id ?? options.method;
  const peerSuites =
    suites === null ? undefined : expectArray(suites, 'the suites').map((id) => expectInt(id, 'a suite'));
  return { ...(optionsForRetry(options, unknown) ?? options), method, peerSuites };
}

const handshakeKey = (key: string): string => `half-open:${key}`;
const retryKey = (flow: EdhocFlow, { key }: LinkAddress): string => noteKey('retry', `${flow} ${key}`);

/** What the servers of one store share with `shareHandshakes`, besides their contexts. All of it is pending records. */
export class SharedState {
  readonly notes: Notes;
  readonly #store: ContextStore;
  readonly #lifetime: number;
  readonly #secrets = new SharedWork<string, Uint8Array>();

  constructor(store: ContextStore, limits: Limits) {
    this.notes = new Notes(store, limits);
    this.#store = store;
    this.#lifetime = lifetimeOf(limits);
  }

  /** The record for a handshake whose `state` is suspended. It wipes the secrets that it is given. */
  recordOf(
    { claim, options, context }: Omit<SharedHandshake, 'record' | 'state'>,
    state: Uint8Array,
    profile: EdhocProfile,
    owner: string,
  ): ContextRecord {
    const content = context ? [context.value, context.expires?.getTime() ?? 0, context.owner ?? ''] : [];
    const value = encodeFields([state, claim.instance, changesOf(options, profile), ...content]);
    for (const secret of [state, context?.value]) secret?.fill(0);
    const expires = new Date(Date.now() + this.#lifetime);
    return { ...newRecordId(handshakeKey(claim.key)), value, expires, owner, pending: true };
  }

  /** The handshake for a context's key. It stays in the store. */
  async findHandshake(key: string, profile: EdhocProfile): Promise<SharedHandshake | undefined> {
    const record = await findPending(this.#store, handshakeKey(key));
    if (record === undefined) return undefined;
    return decodeFields(record, ([suspended, instance, changes, value, expires, owner]) => {
      const state = decodeSuspended(expectBytes(suspended, 'the handshake'));
      const context =
        state.awaits !== 4
          ? undefined
          : {
              value: expectBytes(value, 'the context'),
              expires: new Date(expectInt(expires, 'its expiry')),
              owner: expectText(owner, 'its owner'),
            };
      const claim = { key, instance: expectText(instance, 'the claim') };
      return { record, state, claim, options: withChanges(changes, profile), context };
    });
  }

  /** Calls `onGone` some time after a record has left the store. The result stops that. */
  watch({ key, instance }: RecordId, onGone: () => void): () => void {
    let timer: Timer | undefined;
    const lookAfter = (pause: number): void => {
      timer = startTimer(pause, async () => {
        const isGone = await this.#store.get(key).then(
          (found) => found?.instance !== instance,
          () => false,
        );
        if (timer === undefined) return;
        if (isGone) onGone();
        else lookAfter(Math.min(2 * pause, LAST_LOOK));
      }).unref();
    };
    lookAfter(FIRST_LOOK);
    return () => {
      clearTimeout(timer);
      timer = undefined;
    };
  }

  /** The options for a sender whose error message any process has had (RFC 9528 6.3 and 6.4). */
  async optionsFor(flow: EdhocFlow, from: LinkAddress, profile: EdhocProfile): Promise<HandshakeOptions> {
    const record = await this.notes.find(retryKey(flow, from));
    return record ? decodeFields(record, ([changes]) => withChanges(changes, profile)) : profile.options;
  }

  async learn(flow: EdhocFlow, from: LinkAddress, options: HandshakeOptions, profile: EdhocProfile): Promise<void> {
    await this.notes.write(retryKey(flow, from), [changesOf(options, profile)], from);
  }

  /** The key of all Echo values. It is read for each, so that all agree at once on a new one. */
  echoSecret(): Promise<Uint8Array> {
    return this.#secrets.join(ECHO_KEY, async () => {
      let record = await this.#store.get(ECHO_KEY);
      if (record === undefined) {
        const value = encodeFields([randomBytes(ECHO_SECRET_BYTES)]);
        const expires = new Date(Date.now() + ECHO_SECRET_LIFETIME);
        await this.#store.add({ ...newRecordId(ECHO_KEY), value, expires, pending: true });
        record = await this.#store.get(ECHO_KEY);
      }
      if (record === undefined) throw new CoseC509Error('store-unavailable', 'the store keeps no key for Echo');
      return decodeFields(record, ([secret]) => expectBytes(secret, 'the key'));
    });
  }
}
