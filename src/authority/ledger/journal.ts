import { readSync } from 'node:fs';
import { crc32 } from 'node:zlib';
import { CoseC509Error } from '../../support/errors.js';
import { quote } from '../../support/text.js';
import type { LedgerEntry } from './ledger.js';

// After its header, a journal has a line for each entry: a CRC-32 in hex, a blank, and `[keys, data]` in JSON. The CRC
// starts from the line's offset, so a line that was moved, or follows one that was cut out, is damaged too.

export const HEADER = 'cose-c509 ledger 1\n';
const CHECKSUM_DIGITS = 8;
const NEWLINE = 0x0a;
const FIRST_READ = 4096;

/** An entry in a journal. Its position is its offset. */
export interface Line extends LedgerEntry {
  readonly position: number;
  readonly end: number;
  readonly checksum: string;
}

const checksumOf = (json: string | Uint8Array, position: number): string =>
  crc32(json, position >>> 0)
    .toString(16)
    .padStart(CHECKSUM_DIGITS, '0');

export function encodeLine({ keys, data }: LedgerEntry, position: number): Buffer {
  const json = JSON.stringify([keys, data]);
  return Buffer.from(`${checksumOf(json, position)} ${json}\n`);
}

/** `bytes` lack the newline. */
function decodeLine(bytes: Buffer, position: number): Line | undefined {
  const json = bytes.subarray(CHECKSUM_DIGITS + 1);
  const checksum = checksumOf(json, position);
  if (bytes.toString('latin1', 0, CHECKSUM_DIGITS + 1) !== `${checksum} `) return undefined;
  const [keys, data]: [string[], unknown] = JSON.parse(json.toString());
  return { keys, data, position, end: position + bytes.length + 1, checksum };
}

/** Up to `length` bytes. It blocks, since handing a read from the page cache to a thread takes ten times as long. */
export function readAt(descriptor: number, position: number, length: number): Buffer {
  const bytes = Buffer.allocUnsafe(length);
  return bytes.subarray(0, readSync(descriptor, bytes, 0, length, position));
}

/** Reads the lines of an open journal. */
export class Journal {
  readonly #descriptor: number;
  readonly #path: string;

  constructor(descriptor: number, path: string) {
    this.#descriptor = descriptor;
    this.#path = path;
    if (readAt(descriptor, 0, HEADER.length).toString() !== HEADER) this.fail('it is not a ledger of version 1');
  }

  fail(cause: string): never {
    throw new CoseC509Error('store-corrupt', `${quote(this.#path)} cannot be used: ${cause}`);
  }

  /** A line that is known to be there. */
  at(position: number): Line {
    return this.next(position) ?? this.fail(`the entry at byte ${position} is gone`);
  }

  /** `undefined` at the end, which may be a line that is still being written, or whose writer was cut off. */
  next(position: number): Line | undefined {
    // A writer may be replacing an unfinished line during the read, so only what is read twice counts as damage.
    for (let earlier: Buffer | undefined; ; ) {
      const bytes = this.#throughNewline(position);
      const line = decodeLine(bytes.subarray(0, -1), position);
      const isFinished = bytes.at(-1) === NEWLINE;
      if (isFinished === (line !== undefined)) return line;
      if (earlier?.equals(bytes)) this.fail(`the entry at byte ${position} is damaged`);
      earlier = bytes;
    }
  }

  #throughNewline(position: number): Buffer {
    for (let length = FIRST_READ; ; length *= 4) {
      const bytes = readAt(this.#descriptor, position, length);
      const end = bytes.indexOf(NEWLINE);
      if (end >= 0) return bytes.subarray(0, end + 1);
      if (bytes.length < length) return bytes;
    }
  }
}
