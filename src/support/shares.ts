import { Heap, type HeapItem } from './heap.js';
import { without } from './maps.js';

/** Who is charged for an entry of a table. Entries without an owner share one. */
export interface Ownership {
  readonly owner?: string;
  /** One of several that share the owner, such as a port behind a NAT address. They are fair to each other too. */
  readonly member?: string;
  /** The owner is not authenticated. */
  readonly stranger?: boolean;
}

/** An entry, in its holder's list from the least to the most recently used. */
export interface Charge<Item> {
  readonly holder: Holder<Item>;
  readonly bytes: number;
  used: number;
  older: Item | undefined;
  newer: Item | undefined;
}

interface Amount {
  readonly count: number;
  readonly bytes: number;
}

/** The holders at one level, with the next to lose on top. */
interface Ranking<Item> {
  byName: Map<string, Holder<Item>>;
  readonly losers: Heap<Holder<Item>>;
}

/** An owner or a member. It has either entries or members. */
export interface Holder<Item> extends HeapItem {
  readonly name: string;
  readonly ranking: Ranking<Item>;
  readonly parent: Holder<Item> | undefined;
  members: Ranking<Item> | undefined;
  count: number;
  bytes: number;
  /** The larger of its parts of the two bounds. */
  share: number;
  /** `oldest.used` when it was last ranked. Reading leaves it behind, so that a read costs no sorting. */
  idleSince: number;
  oldest: Item | undefined;
  newest: Item | undefined;
}

const NOTHING: Amount = { count: 0, bytes: 0 };

const losesBefore = <Item>(a: Holder<Item>, b: Holder<Item>): boolean =>
  a.share === b.share ? a.idleSince < b.idleSince : a.share > b.share;

/** What each owner holds of a `BoundedTable`, and so whose entry goes next. */
export class Shares<Item extends Charge<Item>> {
  readonly #maxEntries: number;
  readonly #maxBytes: number;
  #peers = this.#newRanking();
  #strangers = this.#newRanking();
  #uses = 0;

  constructor(maxEntries: number, maxBytes: number) {
    this.#maxEntries = maxEntries;
    this.#maxBytes = maxBytes;
  }

  /** What the member holds, or the owner if no member is named. */
  heldBy({ owner = '', member, stranger }: Ownership): Amount {
    const holder = this.#owners(stranger).byName.get(owner);
    return (
      (member === undefined || holder?.members === undefined ? holder : holder.members.byName.get(member)) ?? NOTHING
    );
  }

  /** The entries of an authenticated owner that has no members. */
  *itemsOf(owner: string): Generator<Item> {
    for (let item = this.#peers.byName.get(owner)?.oldest; item !== undefined; item = item.newer) yield item;
  }

  /** The holder for an entry that is about to be added. */
  holderFor({ owner = '', member, stranger }: Ownership): Holder<Item> {
    const holder = this.#holderIn(this.#owners(stranger), owner, undefined);
    if (member !== undefined && holder.count === 0) holder.members = this.#newRanking();
    return holder.members === undefined ? holder : this.#holderIn(holder.members, member ?? '', holder);
  }

  add(item: Item): void {
    this.#link(item);
    this.#charge(item.holder, 1, item.bytes);
  }

  remove(item: Item): void {
    this.#unlink(item);
    item.older = item.newer = undefined;
    this.#charge(item.holder, -1, -item.bytes);
  }

  use(item: Item): void {
    this.#unlink(item);
    this.#link(item);
  }

  clear(): void {
    this.#peers = this.#newRanking();
    this.#strangers = this.#newRanking();
  }

  get nextToLose(): Item | undefined {
    return this.#loserIn(this.#strangers) ?? this.#loserIn(this.#peers);
  }

  /** The entry that must make way for a new one: a stranger's for a peer's, or that of one who would still hold more. */
  rivalOf(newcomer: Ownership, bytes: number): Item | undefined {
    if (!newcomer.stranger && this.#strangers.byName.size > 0) return this.#loserIn(this.#strangers);
    const rivalIn = (ranking: Ranking<Item> | undefined, name = ''): Item | undefined => {
      const largest = ranking?.losers.top;
      if (ranking === undefined || largest === undefined) return undefined;
      const own = ranking.byName.get(name) ?? NOTHING;
      const wanted = this.#share({ count: own.count + 1, bytes: own.bytes + bytes });
      return largest.share > wanted ? this.#loserIn(ranking) : undefined;
    };
    const owners = this.#owners(newcomer.stranger);
    return (
      rivalIn(owners, newcomer.owner) ?? rivalIn(owners.byName.get(newcomer.owner ?? '')?.members, newcomer.member)
    );
  }

  #owners(stranger: boolean | undefined): Ranking<Item> {
    return stranger ? this.#strangers : this.#peers;
  }

  #newRanking(): Ranking<Item> {
    return { byName: new Map(), losers: new Heap<Holder<Item>>(losesBefore) };
  }

  #holderIn(ranking: Ranking<Item>, name: string, parent: Holder<Item> | undefined): Holder<Item> {
    let holder = ranking.byName.get(name);
    if (holder === undefined) {
      holder = {
        name,
        ranking,
        parent,
        members: undefined,
        count: 0,
        bytes: 0,
        share: 0,
        idleSince: 0,
        oldest: undefined,
        newest: undefined,
        position: -1,
      };
      ranking.byName.set(name, holder);
    }
    return holder;
  }

  #loserIn(ranking: Ranking<Item>): Item | undefined {
    for (let top = ranking.losers.top; top !== undefined; top = ranking.losers.top) {
      const holder = top.members?.losers.top ?? top;
      if (holder.idleSince === holder.oldest?.used) return holder.oldest;
      this.#charge(holder, 0, 0);
    }
    return undefined;
  }

  #link(item: Item): void {
    const { holder } = item;
    item.used = ++this.#uses;
    item.older = holder.newest;
    item.newer = undefined;
    if (holder.newest === undefined) holder.oldest = item;
    else holder.newest.newer = item;
    holder.newest = item;
  }

  #unlink({ holder, older, newer }: Item): void {
    if (older === undefined) holder.oldest = newer;
    else older.newer = newer;
    if (newer === undefined) holder.newest = older;
    else newer.older = older;
  }

  /** Changes what a holder and its parent hold, and ranks them again. */
  #charge(holder: Holder<Item>, count: number, bytes: number): void {
    const { ranking, parent } = holder;
    holder.count += count;
    holder.bytes += bytes;
    const idleSince = holder.oldest?.used ?? holder.members?.losers.top?.idleSince;
    if (idleSince === undefined) {
      ranking.losers.remove(holder);
      ranking.byName = without(ranking.byName, holder.name);
    } else {
      holder.share = this.#share(holder);
      holder.idleSince = idleSince;
      ranking.losers.place(holder);
    }
    if (parent !== undefined) this.#charge(parent, count, bytes);
  }

  #share({ count, bytes }: Amount): number {
    return Math.max(count / this.#maxEntries, bytes === 0 ? 0 : bytes / this.#maxBytes);
  }
}
