const ROUNDS = Number(process.env.BENCH_ROUNDS ?? 30);
const ROUND_MICROSECONDS = 50_000;
const WARM_UP_CALLS = 30_000;
/** Our code takes thousands of calls to be optimised. A floor has next to no JavaScript. */
const WARM_UP_MICROSECONDS = { library: 30_000_000, floor: 300_000 };

/** CPU time of the whole process, so that garbage collection and thread pools are counted. */
export function cpuMicroseconds() {
  const { user, system } = process.cpuUsage();
  return user + system;
}

export const median = (values) => values.toSorted((a, b) => a - b)[values.length >> 1];

const mean = (values) => values.reduce((sum, value) => sum + value) / values.length;

async function timePerCall(job, calls) {
  const start = cpuMicroseconds();
  for (let i = 0; i < calls; i++) {
    const result = job();
    if (result instanceof Promise) await result;
  }
  // OpenSSL's objects are freed by the collector. Without this, the next job would pay for them.
  globalThis.gc({ type: 'minor' });
  return (cpuMicroseconds() - start) / calls;
}

/** Warms a job up, as in a running service, and gives the calls that fill a round. */
async function calibrate(job, microseconds) {
  const start = cpuMicroseconds();
  let calls = 3;
  for (let done = 0; done < WARM_UP_CALLS && cpuMicroseconds() - start < microseconds; done += calls) {
    calls = Math.ceil(ROUND_MICROSECONDS / Math.max(await timePerCall(job, calls), 0.1));
  }
  return calls;
}

/**
 * Runs the jobs in interleaved rounds, so that all meet the same machine. Gives each one's mean microseconds, since a
 * median would leave out the rare full collections.
 */
async function measure(libraries, floors) {
  const plans = [];
  for (const [kind, jobs] of Object.entries({ library: libraries, floor: floors })) {
    for (const [name, job] of Object.entries(jobs)) {
      plans.push({ name, job, calls: await calibrate(job, WARM_UP_MICROSECONDS[kind]), times: [] });
    }
  }
  for (let round = 0; round < ROUNDS; round++) {
    for (const { job, calls, times } of round % 2 ? plans.toReversed() : plans)
      times.push(await timePerCall(job, calls));
  }
  return Object.fromEntries(plans.map(({ name, times }) => [name, mean(times)]));
}

const figure = (value) => (value < 100 ? value.toPrecision(3) : Math.round(value).toString());

export function report(label, value, unit, remark = '') {
  console.log(`  ${label.padEnd(54)}${figure(value).padStart(8)} ${unit.padEnd(4)}${remark}`.trimEnd());
}

export const verdict = (met, goal) => `(goal ${goal}: ${met ? 'met' : 'MISSED'})`;

/** Prints a figure beside its goal, if it has one, and hands it to run.js for the closing table. */
export function row(label, value, { atMost, atLeast, unit } = {}) {
  const withUnit = (text) => (unit ? `${text} ${unit}` : `${text}`);
  const isMet = !(value > atMost || value < atLeast || Number.isNaN(value));
  const goal = atMost ? withUnit(atMost) : atLeast ? `${withUnit(atLeast)} or more` : '';
  console.log(`  => ${label}: ${withUnit(figure(value))} ${goal && verdict(isMet, goal)}`.trimEnd());
  process.send?.({ label, value: withUnit(figure(value)), goal, isMet });
}

function reportTimes(title, times) {
  console.log(`\n${title}`);
  for (const [name, time] of Object.entries(times)) report(name, time, 'us');
}

/**
 * The time of `ours` over that of the cheapest of `floors`, which are ways to do the same bare work. Each of `others`
 * is a floor with a row of its own.
 */
export async function compare(label, ours, floors, goal, others = {}) {
  const times = await measure({ 'cose-c509': ours }, { ...floors, ...others });
  reportTimes(label, times);
  row(label, times['cose-c509'] / Math.min(...Object.keys(floors).map((name) => times[name])), goal);
  for (const name of Object.keys(others)) row(name, times['cose-c509'] / times[name]);
}

/** The time of each of `others` over that of `ours`, all warmed up alike. `rowOf(name)` gives a label and a goal. */
export async function race(title, ours, others, rowOf) {
  const times = await measure({ 'cose-c509': ours, ...others }, {});
  reportTimes(title, times);
  for (const name of Object.keys(others)) {
    const { label, ...goal } = rowOf(name);
    row(label, goal.atMost ? times['cose-c509'] / times[name] : times[name] / times['cose-c509'], goal);
  }
}
