import { CoseC509Error } from '../../../src/support/errors.js';
import { createMutator } from './mutate.js';
import { createRandom } from './random.js';
import { nodesOf } from './structure.js';

/** Large input is the job of the tests of the limits. */
const MAX_INPUT_BYTES = 2048;

/** Records the counters that the last input moved, and tells whether one reached a new power of two. */
function collect(seen) {
  const { counts, touched, size } = globalThis.coverage;
  let fresh = false;
  for (let i = 0; i < size; i++) {
    const id = touched[i];
    const bucket = 1 << Math.min(31 - Math.clz32(counts[id]), 3);
    if ((seen[id] & bucket) === 0) fresh = true;
    seen[id] |= bucket;
    counts[id] = 0;
  }
  globalThis.coverage.size = 0;
  return fresh;
}

/**
 * Runs the target's seeds, the `saved` inputs, and then `runs` mutations. Whatever it throws but a `CoseC509Error`
 * is a finding. `announce` sees each input before the target does.
 */
export async function fuzz({ seeds, run }, { runs, seed, words, saved, announce }) {
  const random = createRandom(seed);
  const mutate = createMutator(random, words);
  const seen = new Uint8Array(2 ** 16);
  const [corpus, parsed, findings] = [[], [], new Map()];
  const initial = [...seeds, ...saved];
  let accepted = 0;
  let refusedSeeds = 0;

  /** Inputs that parse lead further, and short ones run faster. */
  function choose() {
    const pool = parsed.length > 0 && random.below(2) ? parsed : corpus;
    const [first, second] = [random.pick(pool), random.pick(pool)];
    return first.bytes.length <= second.bytes.length ? first : second;
  }

  async function report(input, error) {
    const kind = `${error?.name}: ${String(error?.message)
      .replace(/\d+|"[^"]*"/g, '_')
      .slice(0, 40)}`;
    if (findings.get(kind)?.input.length <= input.length) return;
    Error.stackTraceLimit = 12;
    const again = await (async () => run(input.slice()))().then(
      () => error,
      (thrown) => thrown,
    );
    Error.stackTraceLimit = 0;
    findings.set(kind, { input, error: String(again?.stack ?? again) });
  }

  // Capturing a stack costs more than most refusals do.
  Error.stackTraceLimit = 0;
  collect(new Uint8Array(seen.length));
  for (let n = 0; n < initial.length + runs; n++) {
    const input = new Uint8Array((initial[n] ?? mutate(choose(), choose())).subarray(0, MAX_INPUT_BYTES));
    announce(input);
    let outcome = 'accepted';
    try {
      const result = run(input);
      if (result instanceof Promise) await result;
    } catch (error) {
      outcome = error instanceof CoseC509Error ? 'refused' : 'fault';
      if (outcome === 'fault') await report(input, error);
    }
    if (n >= initial.length && outcome === 'accepted') accepted++;
    if (n < seeds.length && outcome === 'refused') refusedSeeds++;
    if (collect(seen) || n < seeds.length) {
      const entry = { bytes: input, nodes: nodesOf(input) };
      corpus.push(entry);
      if (outcome === 'accepted') parsed.push(entry);
    }
  }
  Error.stackTraceLimit = 10;
  return {
    runs,
    accepted,
    seeds: seeds.length,
    refusedSeeds,
    reached: [...seen.keys()].filter((id) => seen[id] > 0),
    corpus: corpus.map(({ bytes }) => bytes),
    findings: [...findings.values()],
  };
}
