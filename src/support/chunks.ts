import { isBytes } from './bytes.js';
import { abortable, abortError } from './deadline.js';

/** Bytes at hand, or in chunks, as from a Node stream or a web `ReadableStream`. */
export type ByteSource = Uint8Array | AsyncIterable<Uint8Array>;

/** Gives each chunk to `take`, which must not keep it. Only the first call gets any. */
export type Feed = (take: (chunk: Uint8Array) => void, signal?: AbortSignal) => void | Promise<void>;

const ignore = (): void => {};

/**
 * Runs `work` with the chunks of `source`, and closes a stream however that ends. Bytes at hand are fed without a wait.
 * A stream is started at once: until then, one of Node's has nobody to tell of its errors, and cannot be closed.
 */
export async function withChunks<T>(source: ByteSource, work: (feed: Feed) => Promise<T>): Promise<T> {
  if (isBytes(source)) return work((take) => take(source));
  if (typeof source?.[Symbol.asyncIterator] !== 'function') {
    throw new TypeError('source must be a Uint8Array, or an async iterable of them such as a stream');
  }
  const iterator = source[Symbol.asyncIterator]();
  let pending = Promise.resolve(iterator.next());
  pending.catch(ignore);
  try {
    return await work(async (take, signal) => {
      for (; ; pending = Promise.resolve(iterator.next())) {
        const { done, value } = await (signal ? abortable(pending, signal) : pending);
        if (signal?.aborted) throw abortError(signal);
        if (done) return;
        if (!isBytes(value)) throw new TypeError('source must give Uint8Arrays: a stream must have no encoding');
        take(value);
      }
    });
  } finally {
    // Not awaited, since a source that has stalled answers only after its next chunk.
    Promise.resolve(iterator.return?.()).catch(ignore);
  }
}
