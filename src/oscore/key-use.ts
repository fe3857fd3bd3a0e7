import { sha256 } from '../crypto/hash.js';
import { toLatin1 } from '../support/bytes.js';
import { CoseC509Error } from '../support/errors.js';
import { BoundedTable } from '../support/table.js';
import type { ContextKeys } from './keys.js';
import { ReplayWindow } from './replay.js';

// One key has one counter and one replay window, however often its secret is copied. So this process knows each key by
// its hash. Contexts in memory share the state that is kept here. A store has its own, so whoever uses a key first
// holds it, and all others are refused.

/** The holder of a key whose state is here. Any other is the instance of a record. */
export const IN_MEMORY = Symbol('memory');
type Holder = string | typeof IN_MEMORY;

/** Keys that are remembered when no context has them any more. Each context has two. */
const REMEMBERED_KEYS = 65_536;
const MAX_RUNS = 1024;
const FINGERPRINT_BYTES = 16;

interface KeyState {
  holder: Holder | undefined;
  /** Of a Sender Key: the sequence numbers that were used, each run up to its `end` but without it. */
  runs: { readonly start: number; end: number }[] | undefined;
  /** Of a Sender Key in a store: above every number that the store has given to this process. */
  floor: number;
  /** Of a Recipient Key. */
  window: ReplayWindow | undefined;
}

interface Register {
  readonly recent: BoundedTable<string, KeyState>;
  /** Keys that `recent` has dropped, for as long as a context has them. */
  readonly older: Map<string, WeakRef<KeyState>>;
}

let register: Register | undefined;

function createRegister(): Register {
  const older: Register['older'] = new Map();
  const collected = new FinalizationRegistry<string>((name) => older.get(name)?.deref() ?? older.delete(name));
  const onDrop = (state: KeyState, name: string): void => {
    older.set(name, new WeakRef(state));
    collected.unregister(state);
    collected.register(state, name, state);
  };
  return { recent: new BoundedTable({ maxEntries: REMEMBERED_KEYS, onDrop }), older };
}

const unused = (): KeyState => ({ holder: undefined, runs: undefined, floor: 0, window: undefined });

/** Both ends of a context may be in one process, so a key that sends differs from the same one that receives. */
function stateOf(direction: 'sends' | 'receives', key: Uint8Array): KeyState {
  register ??= createRegister();
  const start = direction === 'sends' ? 0 : FINGERPRINT_BYTES;
  const name = toLatin1(sha256(key).subarray(start, start + FINGERPRINT_BYTES));
  let state = register.recent.get(name);
  if (state === undefined) {
    state = register.older.get(name)?.deref() ?? unused();
    register.recent.set(name, state);
  }
  return state;
}

/** Bytes that go up in equal steps, as in RFC 8613 Appendix C, hide nothing. Test vectors use them again and again. */
function isPublic(secret: Uint8Array): boolean {
  const [first = 0, second = 0] = secret;
  return secret.every((byte, i) => byte === ((first + i * (second - first)) & 0xff));
}

export function keyInUse(holder: Holder | undefined): CoseC509Error {
  const where = holder === IN_MEMORY ? 'a context in memory' : 'a stored context';
  const remedy = holder === IN_MEMORY ? 'store it before its first use' : 'reach that one with loadContext';
  return new CoseC509Error(
    'oscore-key-in-use',
    `this secret has served ${where}, and a second counter would reuse nonces: ${remedy}, or take a new secret`,
  );
}

/** What this process has done with the two keys of a context. */
export class KeyUse {
  readonly #sending: KeyState;
  readonly #receiving: KeyState;

  constructor({ senderKey, recipientKey }: ContextKeys, masterSecret: Uint8Array) {
    const isTracked = !isPublic(masterSecret);
    this.#sending = isTracked ? stateOf('sends', senderKey) : unused();
    this.#receiving = isTracked ? stateOf('receives', recipientKey) : unused();
  }

  /** Whoever holds either key. */
  get holder(): Holder | undefined {
    return this.#receiving.holder ?? this.#sending.holder;
  }

  /** Before a replay window decides. Contexts that only answer may have one Sender Key, since they need no counter. */
  holdForReceiving(holder: Holder): void {
    hold(holder, this.#receiving);
  }

  /** Before a sequence number is taken. */
  holdForSending(holder: Holder): void {
    hold(holder, this.#sending, this.#receiving);
  }

  /** For a record that was not added after all. */
  release(instance: string): void {
    if (this.#receiving.holder === instance) this.#receiving.holder = undefined;
  }

  get floor(): number {
    return this.#sending.floor;
  }

  raiseFloor(floor: number): void {
    this.#sending.floor = Math.max(this.#sending.floor, floor);
  }

  /** The replay window of all contexts in memory. */
  get window(): ReplayWindow {
    this.#receiving.window ??= new ReplayWindow();
    return this.#receiving.window;
  }

  /** `wanted`, unless a context in memory has used it. Then the number above all that were used. */
  unusedFrom(wanted: number): number {
    const { runs } = this.#sending;
    if (!runs?.some(({ start, end }) => start <= wanted && wanted < end)) return wanted;
    return Math.max(...runs.map(({ end }) => end));
  }

  markUsed(sequenceNumber: number): void {
    const runs = this.#sending.runs ?? [];
    const before = runs.find(({ end }) => end === sequenceNumber);
    if (before !== undefined) before.end++;
    else if (runs.length < MAX_RUNS) this.#sending.runs = [...runs, { start: sequenceNumber, end: sequenceNumber + 1 }];
    else this.#sending.runs = [{ start: 0, end: Math.max(sequenceNumber + 1, ...runs.map(({ end }) => end)) }];
  }
}

function hold(holder: Holder, ...states: KeyState[]): void {
  for (const state of states) if ((state.holder ?? holder) !== holder) throw keyInUse(state.holder);
  for (const state of states) state.holder = holder;
}
