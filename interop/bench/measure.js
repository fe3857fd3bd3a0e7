const ROUNDS = Number(process.env.BENCH_ROUNDS ?? 21);
const ROUND_MICROSECONDS = 200_000;
const WARM_UP = { calls: 30_000, microseconds: 12_000_000 };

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

/** Warms a job up until V8 has optimised it, as in a running service, and gives the calls that fill a round. */
async function calibrate(job) {
  const start = cpuMicroseconds();
  let calls = 3;
  for (let done = 0; done < WARM_UP.calls && cpuMicroseconds() - start < WARM_UP.microseconds; done += calls) {
    calls = Math.ceil(ROUND_MICROSECONDS / Math.max(await timePerCall(job, calls), 0.1));
  }
  return calls;
}

/** Runs the jobs in interleaved rounds, so that all meet the same machine. Gives each one's microseconds by round. */
export async function measure(jobs) {
  const plans = [];
  for (const [name, job] of Object.entries(jobs)) plans.push({ name, job, calls: await calibrate(job), times: [] });
  for (let round = 0; round < ROUNDS; round++) {
    for (const { job, calls, times } of round % 2 ? plans.toReversed() : plans)
      times.push(await timePerCall(job, calls));
  }
  return Object.fromEntries(plans.map(({ name, times }) => [name, times]));
}

const figure = (value) => (value < 100 ? value.toPrecision(3) : Math.round(value).toString());

export function report(label, value, unit, remark = '') {
  console.log(`  ${label.padEnd(54)}${figure(value).padStart(8)} ${unit.padEnd(4)}${remark}`.trimEnd());
}

export const verdict = (met, target) => `(target ${target}: ${met ? 'met' : 'MISSED'})`;

/**
 * Prints `ours` beside each of `others`: `[label, job, { atMost } or { faster }]`. Times are means over all
 * rounds, since a median would leave out the rare full collections.
 */
export async function compare(title, ours, others) {
  const times = await measure({ ours, ...Object.fromEntries(others) });
  console.log(`\n${title}`);
  report('cose-c509', mean(times.ours), 'us');
  for (const [label, , { atMost, faster } = {}] of others) {
    const ratio = mean(times.ours) / mean(times[label]);
    const target = atMost
      ? verdict(ratio <= atMost, `${atMost} x`)
      : faster
        ? verdict(1 / ratio >= faster, `${faster} x`)
        : '';
    const relation = faster ? `ours is ${figure(1 / ratio)} x faster` : `ours takes ${figure(ratio)} x`;
    report(label, mean(times[label]), 'us', ` ${relation} ${target}`);
  }
}
