import { promises, statSync } from 'node:fs';
import type { Call } from '../command.js';
import { systemFailure } from '../failure.js';

const CHUNK_BYTES = 1 << 20;
/** Milliseconds between two lines of progress. */
const PROGRESS_INTERVAL = 200;

/** A file of any size, to be read once. A chunk holds only until the next is asked for. */
export interface ChunkedInput {
  /** Absent for a pipe or device. */
  readonly size: number | undefined;
  readonly chunks: AsyncIterable<Uint8Array>;
  /** Bytes so far. */
  read(): number;
}

/** Two buffers take turns, so that the disk works while the hash does, and nothing is left to collect. */
async function* fileChunks(path: string): AsyncGenerator<Uint8Array> {
  const file = await promises.open(path);
  try {
    let [spare, pending] = [Buffer.allocUnsafe(CHUNK_BYTES), file.read(Buffer.allocUnsafe(CHUNK_BYTES))];
    for (;;) {
      const { buffer, bytesRead } = await pending;
      if (bytesRead === 0) return;
      [spare, pending] = [buffer, file.read(spare)];
      // A failure is reported by the wait above, unless the reader has left.
      pending.catch(() => {});
      yield buffer.subarray(0, bytesRead);
    }
  } finally {
    await file.close();
  }
}

const mebibytes = (bytes: number): number => Math.floor(bytes / 2 ** 20);

/** Opens a file, or stdin for `-`, and shows on a terminal how far the reading has come. */
export function openChunks({ inputs, terminal }: Call, path: string): ChunkedInput {
  const { name, size, stream } = inputs.open(path);
  let [read, shownAt] = [0, 0];
  async function* chunks(): AsyncGenerator<Uint8Array> {
    try {
      for await (const chunk of stream ?? fileChunks(path)) {
        const bytes = typeof chunk === 'string' ? Buffer.from(chunk) : chunk;
        read += bytes.length;
        if (read >= CHUNK_BYTES && Date.now() - shownAt >= PROGRESS_INTERVAL) {
          shownAt = Date.now();
          const total = size ? ` of ${mebibytes(size)} MiB (${Math.floor((100 * read) / size)}%)` : ' MiB';
          terminal.status(`Reading ${name}: ${mebibytes(read)}${total}`);
        }
        yield bytes;
      }
    } catch (error) {
      throw systemFailure(`read ${name}`, error);
    } finally {
      terminal.status('');
    }
  }
  return { size, chunks: chunks(), read: () => read };
}

/** The size of a file that is worth streaming. Small ones are read whole: some, as in /proc, misstate their size. */
export function largeSize(path: string): number | undefined {
  try {
    const stats = path === '-' ? undefined : statSync(path);
    return stats?.isFile() && stats.size > CHUNK_BYTES ? stats.size : undefined;
  } catch (error) {
    throw systemFailure(`read ${path || 'a file with an empty name'}`, error);
  }
}
