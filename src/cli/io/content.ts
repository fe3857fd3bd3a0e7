import { UsageError } from '../failure.js';
import { forTerminal, slices } from '../views/text.js';

/** Text of our own making, in pieces: all of it may not fit the heap, or one string. */
export type Text = Iterable<string | Uint8Array>;

/** What is written. `binary` is our own, and `untrusted` bytes are someone else's. */
export type Content =
  | { readonly text: Text }
  | { readonly binary: Uint8Array }
  | { readonly untrusted: Uint8Array }
  /** Text for reading, of which a reader such as `head` may want only the start. */
  | { readonly report: Text };

/** Pieces are joined up to this many bytes, to save system calls. */
const BATCH_BYTES = 1 << 16;

export function notToTerminal(): UsageError {
  return new UsageError('binary output is not written to a terminal: use -o FILE, a pipe, or --encoding hex');
}

function* batched(text: Text): Generator<Uint8Array> {
  const batch: Uint8Array[] = [];
  let size = 0;
  for (const piece of text) {
    const bytes = typeof piece === 'string' ? Buffer.from(piece) : piece;
    batch.push(bytes);
    size += bytes.length;
    if (size < BATCH_BYTES) continue;
    yield Buffer.concat(batch.splice(0));
    size = 0;
  }
  if (size > 0) yield Buffer.concat(batch);
}

export function chunksOf(content: Content, toTerminal: boolean): Iterable<Uint8Array> {
  if ('text' in content) return batched(content.text);
  if ('report' in content) return batched(content.report);
  if ('untrusted' in content) return toTerminal ? batched(forTerminal(content.untrusted)) : slices(content.untrusted);
  if (toTerminal) throw notToTerminal();
  return slices(content.binary);
}
