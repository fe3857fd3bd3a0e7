// Usage: npm run bench [-- [--all] [--node PATH]... [JOB]...]. BENCH_NODES also names other Nodes, in the way of PATH.
// Each job has a process of its own, so that none inherits another's heap.
import { execFileSync, fork } from 'node:child_process';
import { once } from 'node:events';
import { cpus, loadavg } from 'node:os';
import { delimiter } from 'node:path';
import { fileURLToPath } from 'node:url';
import { parseArgs } from 'node:util';
import { tableOf } from './table.js';

/** In the order of the table. A `long` job runs only if named, or with --all. One that is `nodeless` runs once. */
const JOBS = {
  cold: { module: 'speed' },
  x509: { module: 'speed' },
  warm: { module: 'speed' },
  thumbprint: { module: 'known' },
  edhoc: { module: 'speed' },
  flight: { module: 'load' },
  stall: { module: 'load' },
  crls: { module: 'load' },
  startup: { module: 'scale' },
  sign: { module: 'speed' },
  oscore: { module: 'speed' },
  chromium: { module: 'browser', nodeless: true },
  bundles: { module: 'browser', nodeless: true },
  gateway: { module: 'gateway' },
  forwarding: { module: 'forwarding' },
  peers: { module: 'speed', long: true },
  parse: { module: 'speed', long: true },
  convert: { module: 'speed', long: true },
  certificates: { module: 'scale', long: true },
  detached: { module: 'scale', long: true },
  redis: { module: 'known', long: true },
  ledger: { module: 'authority', long: true },
  contexts: { module: 'gateway', long: true },
  abandoned: { module: 'gateway', long: true },
  fleet: { module: 'fleet', long: true },
  storm: { module: 'fleet', long: true },
  release: { module: 'fleet', long: true },
};
const HEADLINE = 24;

/** One of each major version, with the headline first. */
function findNodes(paths) {
  const nodes = new Map();
  for (const path of [process.execPath, ...paths]) {
    const versions = JSON.parse(execFileSync(path, ['-p', 'JSON.stringify(process.versions)']));
    const major = Number.parseInt(versions.node, 10);
    nodes.set(major, { path, major, title: `Node ${versions.node}, OpenSSL ${versions.openssl}` });
  }
  return [...nodes.values()].sort((a, b) => (b.major === HEADLINE) - (a.major === HEADLINE) || b.major - a.major);
}

/** Gives the rows that the job reported. */
async function runJob(job, node) {
  const child = fork(fileURLToPath(import.meta.url), ['--job', job], {
    execPath: node.path,
    execArgv: ['--expose-gc'],
  });
  const rows = [];
  child.on('message', (row) => rows.push({ ...row, column: JOBS[job].nodeless ? undefined : `Node ${node.major}` }));
  if ((await once(child, 'close'))[0] !== 0) {
    console.error(`The job ${job} failed on ${node.title}`);
    process.exitCode = 1;
  }
  return rows;
}

const { values, positionals } = parseArgs({
  allowPositionals: true,
  options: { job: { type: 'string' }, all: { type: 'boolean' }, node: { type: 'string', multiple: true, default: [] } },
});

if (values.job) {
  await (await import(`./${JOBS[values.job].module}.js`))[values.job]();
} else {
  const names = Object.keys(JOBS);
  const jobs = positionals.length > 0 ? positionals : names.filter((name) => values.all || !JOBS[name].long);
  if (!jobs.every((job) => names.includes(job))) throw new Error(`The jobs are: ${names.join(', ')}`);
  const nodes = findNodes([...(process.env.BENCH_NODES?.split(delimiter).filter(Boolean) ?? []), ...values.node]);
  console.log(`${cpus().length} x ${cpus()[0].model}, load ${loadavg()[0].toFixed(1)}`);
  const rows = [];
  for (const node of nodes) {
    console.log(`\n== ${node.title}`);
    for (const job of jobs) if (node === nodes[0] || !JOBS[job].nodeless) rows.push(...(await runJob(job, node)));
  }
  for (const some of [rows.filter(({ column }) => column), rows.filter(({ column }) => !column)]) {
    if (some.length > 0) console.log(`\n${tableOf(some)}`);
  }
  if (nodes[0].major !== HEADLINE)
    console.log(`\nThe headline is Node ${HEADLINE}: name one with --node or BENCH_NODES.`);
}
