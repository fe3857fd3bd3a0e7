// What bad input costs, in CPU time under a 256 MB heap: node interop/bench/limits.js [past | GROUP...]
import { spawnSync } from 'node:child_process';
import { fileURLToPath } from 'node:url';
import { attempt, groups } from './shapes.js';

const REFUSAL_MILLISECONDS = 250;
/** Ten times the input may cost this many times as much. Quadratic work would cost a hundred. */
const MOST_GROWTH = 30;
/** A run this long is not repeated: a pause of the collector is small beside it. */
const SLOW_MILLISECONDS = 500;

const cpu = () => Object.values(process.cpuUsage()).reduce((sum, part) => sum + part / 1000, 0);

function inSmallHeap(script, ...parameters) {
  const file = fileURLToPath(new URL(script, import.meta.url));
  const options = { encoding: 'utf8', timeout: 600_000 };
  const { status, stdout, stderr } = spawnSync(
    process.execPath,
    ['--max-old-space-size=256', file, ...parameters],
    options,
  );
  const rows = stdout
    .split('\n')
    .filter(Boolean)
    .map((line) => JSON.parse(line));
  return { rows, failure: status === 0 ? undefined : (/^.*(?:Error|FATAL).*$/m.exec(stderr)?.[0] ?? 'Timed out') };
}

function print(cells, failure) {
  console.log(`| ${cells.join(' | ')} |${failure ? ` FAILED: ${failure}` : ''}`);
  if (failure) process.exitCode = 1;
}

function pastTheLimits() {
  console.log('| Limit | Input | Refused in, ms |\n|---|---|--:|');
  const { rows, failure } = inSmallHeap('../../test/fuzz/limits/refuse.js');
  for (const { limit, shape, message = 'Accepted', milliseconds } of rows) {
    const fault = !message.includes(`limits.${limit}`) ? message : milliseconds > REFUSAL_MILLISECONDS && 'too slow';
    print([`\`${limit}\``, shape, milliseconds.toFixed(0)], fault);
  }
  if (failure) print([], failure);
}

/**
 * The least time for one run, over rounds that are each long enough to measure. Holding the last `held` results gives
 * the collector as much to move as one larger input would, since it moves nothing for a result that dies young.
 */
async function measure(run, input, rounds, held = 1) {
  const results = [];
  let least = Infinity;
  for (let round = 0; round < rounds && !(round > 0 && least > SLOW_MILLISECONDS); round++) {
    const start = cpu();
    let count = 0;
    for (; count < held || cpu() - start < 10; count++) results[count % held] = await attempt(() => run(input));
    least = Math.min(least, (cpu() - start) / count);
  }
  return least;
}

async function measureShape(group, shape) {
  const { usual, largest, run, shapes, held } = groups[group];
  const sizes = [10 * usual, usual, Math.floor(largest / 10), largest];
  await measure(run, await shapes[shape](sizes[0]), 10); // For the compiler.
  for (const [n, size] of sizes.entries())
    console.log(await measure(run, await shapes[shape](size), n < 2 ? 4 : 3, n === 2 ? held : 1));
}

function withinTheLimits(names) {
  console.log('\n| Parser | Input | Usual size, ms | Ten times that | Largest, ms | Against a tenth of it |');
  console.log('|---|---|--:|--:|--:|--:|');
  for (const group of names) {
    for (const shape of Object.keys(groups[group].shapes)) {
      const { rows, failure } = inSmallHeap('limits.js', '--shape', group, shape);
      const [tenfold, usual, tenth, largest] = rows;
      const growth = [tenfold / usual, largest / tenth];
      const cells = [usual?.toFixed(2), `${growth[0].toFixed(1)}x`, largest?.toFixed(0), `${growth[1].toFixed(1)}x`];
      print([group, shape, ...cells], failure ?? (Math.max(...growth) > MOST_GROWTH && 'not linear'));
    }
  }
}

const parameters = process.argv.slice(2);
if (parameters[0] === '--shape') {
  await measureShape(parameters[1], parameters[2]);
} else {
  const chosen = parameters.length > 0 ? parameters : ['past', ...Object.keys(groups)];
  if (chosen.includes('past')) pastTheLimits();
  withinTheLimits(chosen.filter((name) => name !== 'past'));
}
