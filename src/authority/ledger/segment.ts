import { closeSync, openSync } from 'node:fs';
import { crc32 } from 'node:zlib';
import { readAt } from './journal.js';

// A segment is an immutable index of one stretch of the journal. Its items are the CRC-32 of a key and the position of
// an entry under that key, both big-endian, so that their order as bytes is that of their values. The file has:
//   a head: the format, the number of items, and the position and checksum of the stretch's last line;
//   for each page of items, its first item and its CRC-32;
//   the CRC-32 of all that, and then the items.

const FORMAT = 'cose-c509 index 1\n';
const ITEM = 10;
const PAGE = 128 * ITEM;
const FENCE = ITEM + 4;
const HEAD = FORMAT.length + 6 + 6 + 8;

/** The journal has all that it held, so it is passed over. */
export class DamagedSegment extends Error {
  constructor(readonly path: string) {
    super('an index file is damaged');
  }
}

/** The line that a segment ends with. It ties the segment to one journal. */
export interface LastLine {
  readonly position: number;
  readonly checksum: string;
}

export function itemOf(hash: number, position: number): Buffer {
  const item = Buffer.alloc(ITEM);
  item.writeUInt32BE(hash);
  item.writeUIntBE(position, 4, 6);
  return item;
}

/** Every item of `newer` is of a later entry than every item of `older`. */
export function mergeItems(older: Buffer, newer: Buffer): Buffer {
  const merged = Buffer.allocUnsafe(older.length + newer.length);
  const viewOf = ({ buffer, byteOffset, length }: Buffer): DataView => new DataView(buffer, byteOffset, length);
  const [a, b, out] = [viewOf(older), viewOf(newer), viewOf(merged)];
  for (let i = 0, j = 0; i + j < merged.length; ) {
    const takesOlder = j === newer.length || (i < older.length && a.getUint32(i) <= b.getUint32(j));
    const from = takesOlder ? a : b;
    const at = takesOlder ? i : j;
    out.setUint32(i + j, from.getUint32(at));
    out.setUint32(i + j + 4, from.getUint32(at + 4));
    out.setUint16(i + j + 8, from.getUint16(at + 8));
    if (takesOlder) i += ITEM;
    else j += ITEM;
  }
  return merged;
}

/** `items` are sorted. */
export function encodeSegment(items: Buffer, last: LastLine): Buffer {
  const pages = Math.ceil(items.length / PAGE);
  const front = Buffer.alloc(HEAD + pages * FENCE + 4);
  front.write(FORMAT);
  front.writeUIntBE(items.length / ITEM, FORMAT.length, 6);
  front.writeUIntBE(last.position, FORMAT.length + 6, 6);
  front.write(last.checksum, FORMAT.length + 12);
  for (let n = 0; n < pages; n++) {
    const page = items.subarray(n * PAGE, (n + 1) * PAGE);
    page.copy(front, HEAD + n * FENCE, 0, ITEM);
    front.writeUInt32BE(crc32(page), HEAD + n * FENCE + ITEM);
  }
  front.writeUInt32BE(crc32(front.subarray(0, -4)), front.length - 4);
  return Buffer.concat([front, items]);
}

/** How many of the rows of `table` start with an item below the one given. */
function countBelow(table: Buffer, width: number, hash: number, position: number): number {
  let [low, high] = [0, table.length / width];
  while (low < high) {
    const middle = (low + high) >>> 1;
    const order = table.readUInt32BE(middle * width) - hash || table.readUIntBE(middle * width + 4, 6) - position;
    if (order < 0) low = middle + 1;
    else high = middle;
  }
  return low;
}

/** An open segment. A look-up reads one page, whatever its size. It stays readable after a merge has removed its file. */
export class Segment {
  readonly path: string;
  /** The number of items. */
  readonly size: number;
  readonly last: LastLine;
  readonly #descriptor: number;
  readonly #fences: Buffer;

  constructor(path: string, mostItems: number) {
    this.path = path;
    this.#descriptor = openSync(path, 'r');
    try {
      const head = readAt(this.#descriptor, 0, HEAD);
      this.#check(head.length === HEAD && head.toString('latin1', 0, FORMAT.length) === FORMAT);
      this.size = head.readUIntBE(FORMAT.length, 6);
      this.#check(this.size <= mostItems);
      const length = Math.ceil((this.size * ITEM) / PAGE) * FENCE;
      const rest = readAt(this.#descriptor, HEAD, length + 4);
      this.#fences = rest.subarray(0, length);
      this.#check(rest.length === length + 4 && rest.readUInt32BE(length) === crc32(this.#fences, crc32(head)));
      this.last = { position: head.readUIntBE(FORMAT.length + 6, 6), checksum: head.toString('latin1', HEAD - 8) };
    } catch (error) {
      this.close();
      throw error;
    }
  }

  /** The positions under a hash that are above `after`, oldest first. */
  *after(hash: number, after: number): Generator<number> {
    const first = Math.max(0, countBelow(this.#fences, FENCE, hash, after + 1) - 1);
    for (let n = first; n * FENCE < this.#fences.length; n++) {
      const page = this.#page(n);
      for (let at = ITEM * countBelow(page, ITEM, hash, after + 1); at < page.length; at += ITEM) {
        if (page.readUInt32BE(at) !== hash) return;
        yield page.readUIntBE(at + 4, 6);
      }
    }
  }

  /** The newest position under a hash that is below `before`. */
  before(hash: number, before: number): number | undefined {
    const pages = countBelow(this.#fences, FENCE, hash, before);
    if (pages === 0) return undefined;
    const page = this.#page(pages - 1);
    const at = ITEM * (countBelow(page, ITEM, hash, before) - 1);
    return page.readUInt32BE(at) === hash ? page.readUIntBE(at + 4, 6) : undefined;
  }

  items(): Buffer {
    return Buffer.concat(Array.from({ length: this.#fences.length / FENCE }, (_, n) => this.#page(n)));
  }

  close(): void {
    closeSync(this.#descriptor);
  }

  #page(n: number): Buffer {
    const length = Math.min(PAGE, this.size * ITEM - n * PAGE);
    const page = readAt(this.#descriptor, HEAD + this.#fences.length + 4 + n * PAGE, length);
    this.#check(crc32(page) === this.#fences.readUInt32BE(n * FENCE + ITEM));
    return page;
  }

  #check(isSound: boolean): void {
    if (!isSound) throw new DamagedSegment(this.path);
  }
}
