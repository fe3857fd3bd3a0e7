import { readdirSync } from 'node:fs';
import { chown, rm, stat } from 'node:fs/promises';
import { join } from 'node:path';
import { crc32 } from 'node:zlib';
import { writeDurably } from '../../stores/files.js';
import { HEADER, type Journal, type Line } from './journal.js';
import { DamagedSegment, encodeSegment, itemOf, type LastLine, mergeItems, Segment } from './segment.js';

/** Named by the bytes of the journal that it covers. */
const SEGMENT = /^(\d+)-(\d+)\.index$/;
/** Lines after the last segment at which a writer makes another. Every new process reads these. */
const TAIL_LINES = 32;
/** Each segment is at least this many times as large as the next, so a million certificates need about six. */
const GROWTH = 8;

interface Stretch {
  readonly from: number;
  readonly to: number;
  readonly segment: Segment;
}

/** Where in a journal the entries under each key may be: in segments on disk, and in memory for the lines after them. */
export class KeyIndex {
  /** Where the first line that it has not taken in starts. */
  end = HEADER.length;
  readonly #directory: string;
  readonly #journal: Journal;
  readonly #damaged = new Set<string>();
  #stretches: Stretch[] = [];
  #tail = new Map<number, number[]>();
  #tailLines = 0;
  #last: LastLine | undefined;

  constructor(directory: string, journal: Journal) {
    this.#directory = directory;
    this.#journal = journal;
  }

  get isDue(): boolean {
    return this.#tailLines >= TAIL_LINES;
  }

  /** Takes in the line at `end`. */
  add({ keys, position, end, checksum }: Line): void {
    for (const hash of new Set(keys.map((key) => crc32(key)))) {
      const positions = this.#tail.get(hash);
      if (positions) positions.push(position);
      else this.#tail.set(hash, [position]);
    }
    this.#tailLines++;
    this.#last = { position, checksum };
    this.end = end;
  }

  /** Fails if the journal no longer has the last line that was taken in. */
  checkJournal(last = this.#last): void {
    if (last === undefined || this.#journal.next(last.position)?.checksum === last.checksum) return;
    this.#journal.fail('it has lost entries that it once held');
  }

  /** The newest entry under a key. Keys can share a hash, so the line has the last word. */
  last(key: string): Line | undefined {
    const hash = crc32(key);
    for (let before = this.end; ; ) {
      let position = this.#tail.get(hash)?.findLast((candidate) => candidate < before);
      for (const { segment } of this.#stretches.toReversed()) position ??= segment.before(hash, before);
      if (position === undefined) return undefined;
      const line = this.#journal.at(position);
      if (line.keys.includes(key)) return line;
      before = position;
    }
  }

  find(key: string, after: number, count: number): Line[] {
    const hash = crc32(key);
    const runs = this.#stretches.filter(({ to }) => to > after).map(({ segment }) => segment.after(hash, after));
    const lines: Line[] = [];
    for (const run of [...runs, this.#tail.get(hash) ?? []]) {
      for (const position of run) {
        if (lines.length === count) return lines;
        const line = position > after ? this.#journal.at(position) : undefined;
        if (line?.keys.includes(key)) lines.push(line);
      }
    }
    return lines;
  }

  /** Starts again from the segments on disk. The lines after them have to be added. */
  reload(damaged?: DamagedSegment): void {
    if (damaged) this.#damaged.add(damaged.path);
    const stretches = this.#open();
    const newest = stretches.at(-1);
    try {
      this.checkJournal(newest?.segment.last);
    } catch (error) {
      for (const { segment } of stretches) segment.close();
      throw error;
    }
    this.close();
    this.#stretches = stretches;
    this.#tail = new Map();
    this.#tailLines = 0;
    this.#last = newest?.segment.last;
    this.end = newest?.to ?? HEADER.length;
  }

  /** Whether another process has written segments that reach further than ours. */
  isBehind(): boolean {
    const reach = this.#stretches.at(-1)?.to ?? 0;
    return this.#listed().some(({ to }) => to > reach);
  }

  /** Writes the tail as a segment, merged with those that are not much larger. Only the lock's holder may. */
  async flush(): Promise<void> {
    const last = this.#last;
    if (last === undefined) return;
    const hashes = [...this.#tail].sort(([a], [b]) => a - b);
    let items: Buffer = Buffer.concat(hashes.flatMap(([hash, list]) => list.map((position) => itemOf(hash, position))));
    let size = hashes.reduce((sum, [, list]) => sum + list.length, 0);
    const kept = [...this.#stretches];
    for (let top = kept.at(-1); top && top.segment.size < GROWTH * size; top = kept.at(-1)) {
      items = mergeItems(top.segment.items(), items);
      size += top.segment.size;
      kept.pop();
    }
    const path = join(this.#directory, `${kept.at(-1)?.to ?? HEADER.length}-${this.end}.index`);
    await writeDurably(path, encodeSegment(items, last));
    if (process.getuid?.() === 0) {
      // What root writes must stay readable to the service whose ledger it is.
      const { uid, gid } = await stat(this.#directory);
      await chown(path, uid, gid);
    }
    const needed = [path, ...kept.map(({ segment }) => segment.path)];
    for (const name of readdirSync(this.#directory)) {
      const other = join(this.#directory, name);
      if (name.includes('.index') && !needed.includes(other)) await rm(other, { force: true });
    }
  }

  close(): void {
    for (const { segment } of this.#stretches.splice(0)) segment.close();
  }

  /** The widest first. */
  #listed(): { path: string; from: number; to: number }[] {
    const found = readdirSync(this.#directory).flatMap((name) => {
      const [, from, to] = SEGMENT.exec(name) ?? [];
      const path = join(this.#directory, name);
      return to === undefined || this.#damaged.has(path) ? [] : { path, from: Number(from), to: Number(to) };
    });
    return found.sort((a, b) => a.from - b.from || b.to - a.to);
  }

  /** Segments that follow each other from the journal's start, as far as they go. */
  #open(): Stretch[] {
    const stretches: Stretch[] = [];
    const tried = new Set<string>();
    for (;;) {
      const reach = stretches.at(-1)?.to ?? HEADER.length;
      const next = this.#listed().find(({ from, to, path }) => from <= reach && to > reach && !tried.has(path));
      if (next === undefined) return stretches;
      tried.add(next.path);
      try {
        const segment = new Segment(next.path, next.to - next.from);
        // A merge in another process may have replaced some that are open already.
        while ((stretches.at(-1)?.from ?? -1) >= next.from) stretches.pop()?.segment.close();
        if (next.from === (stretches.at(-1)?.to ?? HEADER.length)) stretches.push({ ...next, segment });
        else segment.close();
      } catch (error) {
        if (error instanceof DamagedSegment) this.#damaged.add(next.path);
      }
    }
  }
}
