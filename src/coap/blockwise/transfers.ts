import { BoundedTable, type DropReason } from '../../support/table.js';
import type { CoapAddress, Owner } from '../exchange.js';
import type { Settings } from '../settings.js';

/** What an unfinished transfer holds. */
export interface Held {
  readonly remote: CoapAddress;
  readonly owner: Owner;
  readonly bytes: number;
  /** A second block has been sent or asked for, so this is more than one datagram, which anyone could have forged. */
  readonly isUnderWay: boolean;
  /** Its client has been told that there is room for all of it. */
  readonly isPromised: boolean;
  /** From this time on, its client is taken to have gone if the room is needed. */
  readonly stallsAt: number;
}

/** What ending some of one holder's transfers would free at most. */
interface Holding {
  readonly owner: Owner;
  readonly keys: string[];
  bytes: number;
}

/** The part of the room that a peer may fill with several transfers, and that the peers of one address may. */
const PEER_SHARE = 3 / 4;
const ADDRESS_SHARE = 7 / 8;
/** A moving transfer ends for one whose owner would hold this many times less. */
const LEAD = 4;
/** The part of the room that an upload of unknown size is taken to need, or each would end those that are further on. */
const UNKNOWN_SHARE = 1 / 64;
/** How many of the longest unused transfers are looked at for room. */
const CANDIDATES = 8;

const areKin = (a: Owner, b: Owner): boolean => a.owner === b.owner && a.stranger === b.stranger;

/** The room for transfers in one direction. It refuses a new one rather than drop a like one that is moving. */
export class Transfers<Value extends Held> {
  readonly maxBytes: number;
  readonly #table: BoundedTable<string, Value>;
  readonly #onDrop: (value: Value, reason: DropReason) => void;

  constructor({ limits }: Settings, onDrop: (value: Value, reason: DropReason) => void) {
    this.maxBytes = limits.transferCacheBytes / 2;
    this.#onDrop = onDrop;
    this.#table = new BoundedTable({
      maxBytes: this.maxBytes,
      lifetime: limits.exchangeLifetime,
      sweeps: true,
      onDrop: (value, _key, reason) => onDrop(value, reason),
    });
  }

  get bytes(): number {
    return this.#table.bytes;
  }

  get(key: string): Value | undefined {
    return this.#table.peek(key);
  }

  /** Holds an upload if it is no larger than what `key` held, or if room can be made. */
  admit(key: string, value: Value): boolean {
    const isNoLarger = value.bytes <= (this.get(key)?.bytes ?? -1);
    this.#table.delete(key);
    while (!isNoLarger && !this.makeRoom(value.owner, value.bytes)) {
      const loser = this.#farLarger(value);
      if (loser === undefined) return false;
      this.#evict(loser);
    }
    return this.insist(key, value);
  }

  /** Whether there is room, once transfers that have stalled or never got going have made way. */
  makeRoom(owner: Owner, bytes: number): boolean {
    if (bytes > this.maxBytes) return false;
    for (;;) {
      const isPastShare = this.#isPastShare(owner, bytes);
      if (!isPastShare && this.#table.bytes + bytes <= this.maxBytes) return true;
      const loser = this.#dispensable(owner, bytes, isPastShare);
      if (loser === undefined) return false;
      this.#evict(loser);
    }
  }

  /**
   * Makes room for a download by ending moving ones. `bodyOf` gives the entry that one shares with its like. That is
   * no holder's to lose while another is fetching it too.
   */
  displace(owner: Owner, bytes: number, bodyOf: (value: Value) => Value | undefined): boolean {
    for (const { owner: other, keys, bytes: held } of this.#holdings(owner, bodyOf)) {
      let left = held;
      for (const key of keys) {
        if (!this.#outweighs(other, left, owner, bytes, true)) break;
        const [value, before] = [this.get(key), this.bytes];
        if (value !== undefined) this.#evict([key, value]);
        left -= before - this.bytes;
        if (this.makeRoom(owner, bytes)) return true;
      }
    }
    return false;
  }

  /** Holds `value` at the cost of whoever holds most. */
  insist(key: string, value: Value): boolean {
    return this.#table.set(key, value, { ...value.owner, bytes: value.bytes });
  }

  delete(key: string): void {
    this.#table.delete(key);
  }

  clear(): void {
    this.#table.clear();
  }

  #evict([key, value]: [string, Value]): void {
    this.#table.delete(key);
    this.#onDrop(value, 'evicted');
  }

  /** A transfer of whoever holds most, if that is far more than the newcomer asks for. */
  #farLarger({ owner, bytes, isPromised }: Value): [string, Value] | undefined {
    const size = isPromised ? bytes : Math.max(bytes, UNKNOWN_SHARE * this.maxBytes);
    const rival = this.#table.rivalOf({ ...owner, bytes });
    // A body that its handler has stays in memory whatever we do.
    if (rival === undefined || rival[1].stallsAt === Infinity) return undefined;
    const other = rival[1].owner;
    const holder = areKin(owner, other) ? other : { ...other, member: undefined };
    // Unlike a download, an upload is lost with its room, and comes to an end by itself.
    const hasSeveral = this.#table.heldBy(holder) > 1;
    return this.#outweighs(other, this.#table.bytesHeldBy(holder), owner, size, hasSeveral) ? rival : undefined;
  }

  /** Whether `other` holds far more than `owner` would or, with `mayHalve`, a part of the half that `owner` would fit. */
  #outweighs(other: Owner, held: number, owner: Owner, bytes: number, mayHalve: boolean): boolean {
    const isKin = areKin(owner, other);
    if ((owner.stranger && !other.stranger) || (!isKin && this.#isPastShare(owner, bytes))) return false;
    const wanted = this.#table.bytesHeldBy(isKin ? owner : { ...owner, member: undefined }) + bytes;
    const half = (this.maxBytes * (isKin ? ADDRESS_SHARE : 1)) / 2;
    return held > LEAD * wanted || (mayHalve && held > half && wanted <= half);
  }

  /** The largest first. The ports of the newcomer's address count singly, and those of any other together. */
  #holdings(newcomer: Owner, bodyOf: (value: Value) => Value | undefined): Holding[] {
    const holdings = new Map<string, Holding>();
    const soleReaders = new Map<Value, Holding | undefined>();
    for (const [key, value] of this.#table.entries()) {
      const { owner } = value;
      const body = bodyOf(value);
      if (body === value) continue;
      const name = areKin(newcomer, owner) ? `port ${owner.member}` : `${owner.stranger} ${owner.owner}`;
      const holding = holdings.get(name) ?? { owner, keys: [], bytes: 0 };
      holdings.set(name, holding);
      holding.keys.push(key);
      holding.bytes += value.bytes;
      if (body) soleReaders.set(body, soleReaders.has(body) && soleReaders.get(body) !== holding ? undefined : holding);
    }
    for (const [body, holding] of soleReaders) if (holding) holding.bytes += body.bytes;
    return [...holdings.values()].sort((a, b) => b.bytes - a.bytes);
  }

  /** Like transfers are not dropped midway, so one peer must be stopped before it has all the room. Its first transfer is free. */
  #isPastShare(owner: Owner, bytes: number): boolean {
    const exceeds = (held: number, share: number): boolean => held > 0 && held + bytes > share * this.maxBytes;
    if (exceeds(this.#table.bytesHeldBy(owner), PEER_SHARE)) return true;
    return exceeds(this.#table.bytesHeldBy({ ...owner, member: undefined }), ADDRESS_SHARE);
  }

  /** Only what has been insisted on takes a peer past its share, or one transfer with its payload. */
  #yields({ isUnderWay, owner }: Value): boolean {
    if (!isUnderWay) return true;
    return this.#table.heldBy(owner) > 2 && this.#table.bytesHeldBy(owner) > PEER_SHARE * this.maxBytes;
  }

  #dispensable(owner: Owner, bytes: number, mustBeKin: boolean): [string, Value] | undefined {
    const isKin = (other: Value): boolean => areKin(owner, other.owner);
    const rival = this.#table.rivalOf({ ...owner, bytes });
    if (rival !== undefined && this.#yields(rival[1]) && (!mustBeKin || isKin(rival[1]))) return rival;
    const now = performance.now();
    let count = 0;
    for (const entry of this.#table.entries()) {
      const [, other] = entry;
      const isOwnAttempt =
        !other.isUnderWay && !other.isPromised && isKin(other) && other.owner.member === owner.member;
      const mayLose = mustBeKin ? isKin(other) : other.owner.stranger || !owner.stranger;
      if (isOwnAttempt || (other.stallsAt <= now && mayLose)) return entry;
      if (++count === CANDIDATES) break;
    }
    return undefined;
  }
}
