// Usage: npm run bench [-- JOB ...]. Each job has a process of its own, so that none inherits another's heap.
import { execFileSync } from 'node:child_process';
import { cpus } from 'node:os';
import { fileURLToPath } from 'node:url';

const MODULES = {
  speed: ['cold', 'warm', 'peers', 'sign', 'edhoc', 'oscore', 'parse', 'convert'],
  scale: ['certificates', 'detached', 'startup'],
  gateway: ['gateway', 'contexts', 'abandoned'],
};
const moduleOf = (job) => Object.keys(MODULES).find((name) => MODULES[name].includes(job));
const all = Object.values(MODULES).flat();
const [first, ...rest] = process.argv.slice(2);

if (first === '--job') {
  await (await import(`./${moduleOf(rest[0])}.js`))[rest[0]]();
} else {
  const jobs = first ? [first, ...rest] : all;
  if (!jobs.every(moduleOf)) throw new Error(`The jobs are: ${all.join(', ')}`);
  console.log(`Node ${process.version}, OpenSSL ${process.versions.openssl}, ${cpus().length} x ${cpus()[0].model}`);
  for (const job of jobs) {
    execFileSync(process.execPath, ['--expose-gc', fileURLToPath(import.meta.url), '--job', job], { stdio: 'inherit' });
  }
}
