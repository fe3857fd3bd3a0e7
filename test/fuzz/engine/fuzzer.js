import { once } from 'node:events';
import { mkdir, mkdtemp, rm } from 'node:fs/promises';
import { join } from 'node:path';
import { Worker } from 'node:worker_threads';
import { buildWorker, ROOT } from './build.js';

/** Inside node_modules, so that the bundle finds its packages and git ignores it. */
export const CACHE = join(ROOT, 'node_modules/.cache/fuzz');

const HEAP_MEGABYTES = 256;
const HANG_MILLISECONDS = 30_000;

/** Builds the targets and starts a thread for them. `names` lists them, and `counters` has each counter's file. */
export async function startFuzzer(backend = 'transparent') {
  await mkdir(CACHE, { recursive: true });
  const folder = await mkdtemp(join(CACHE, 'build-'));
  const { file, counters, words } = await buildWorker(join(folder, 'worker.mjs'), backend);
  const progress = new Uint32Array(new SharedArrayBuffer(8));
  const current = new Uint8Array(new SharedArrayBuffer(2 ** 16));
  const worker = new Worker(file, {
    workerData: { words, progress, current },
    resourceLimits: { maxOldGenerationSizeMb: HEAP_MEGABYTES },
  });
  const [names] = await once(worker, 'message');

  /** Rejects if the thread hangs or dies, with the input that it was at. */
  async function run(name, { runs, seed, saved = [] }) {
    if (worker.threadId < 0) throw new Error(`${name} cannot run: the thread died in an earlier target`);
    const hang = new AbortController();
    let last;
    const watchdog = setInterval(() => {
      if (progress[0] === last) hang.abort(new Error('The target hangs'));
      last = progress[0];
    }, HANG_MILLISECONDS);
    try {
      worker.postMessage({ name, runs, seed, saved });
      return (await once(worker, 'message', { signal: hang.signal }))[0];
    } catch (cause) {
      const input = Buffer.from(current.slice(0, progress[1])).toString('hex');
      throw new Error(`${name} stopped at the input ${input}`, { cause });
    } finally {
      clearInterval(watchdog);
    }
  }

  async function stop() {
    await worker.terminate();
    await rm(folder, { recursive: true });
  }

  return { names, counters, run, stop };
}
