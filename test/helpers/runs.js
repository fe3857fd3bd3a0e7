const IS_FULL = process.env.FULL_RUNS === '1';

/**
 * The runs of a costly property or fuzz test: a fifth, or all with FULL_RUNS=1, which .ci/run sets. A count that the
 * runs must reach goes through it too.
 */
export const scaled = (runs) => (IS_FULL ? runs : runs / 5);

/** The same for a list of costly cases. Tests that share a list cover it together if each has another `turn`. */
export const sampled = (cases, turn = 0) => cases.filter((_, index) => IS_FULL || (index + turn) % 5 === 0);
