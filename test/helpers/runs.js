/**
 * The runs of a costly property or fuzz test: a fifth, or all with FULL_RUNS=1, which .ci/run sets. A count that the
 * runs must reach goes through it too.
 */
export const scaled = (runs) => (process.env.FULL_RUNS === '1' ? runs : runs / 5);
