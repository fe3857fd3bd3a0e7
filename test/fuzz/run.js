// The long run: npm run fuzz -- [--runs 1000000] [--seed N] [--backend transparent|node|portable] [TARGET...]
import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { parseArgs } from 'node:util';
import { BACKENDS } from './engine/build.js';
import { CACHE, startFuzzer } from './engine/fuzzer.js';

const { values, positionals } = parseArgs({
  allowPositionals: true,
  options: {
    runs: { type: 'string', default: '1000000' },
    seed: { type: 'string', default: String(Date.now() % 2 ** 31) },
    backend: { type: 'string', default: 'transparent' },
  },
});
const [wanted, seed] = [Number(values.runs), Number(values.seed)];
if (!Number.isSafeInteger(wanted) || !Number.isSafeInteger(seed)) throw new Error('--runs and --seed take integers');
if (!Object.hasOwn(BACKENDS, values.backend)) throw new Error(`--backend takes ${Object.keys(BACKENDS).join(', ')}`);

const hexOf = (bytes) => Buffer.from(bytes).toString('hex');
const fuzzer = await startFuzzer(values.backend);
try {
  const unknown = positionals.find((name) => !fuzzer.names.includes(name));
  if (unknown) throw new Error(`${unknown} is not one of ${fuzzer.names.join(', ')}`);
  console.log(`Seed ${seed}, ${values.backend} back end. The corpus is kept in ${CACHE}.\n`);
  console.log('| Target | Inputs | Accepted | Corpus | Counters reached | CPU seconds | Findings |');
  console.log('|---|--:|--:|--:|--:|--:|--:|');
  for (const name of positionals.length > 0 ? positionals : fuzzer.names) {
    // One input a line, in hex. A run goes on from the last one's corpus, and tries its findings again.
    const file = join(CACHE, `${name}.txt`);
    const lines = existsSync(file) ? readFileSync(file, 'utf8').split('\n') : [];
    // An input of this one takes several handshakes.
    const runs = name === 'fleet' ? Math.ceil(wanted / 100) : wanted;
    const start = process.cpuUsage();
    const saved = lines.map((line) => new Uint8Array(Buffer.from(line, 'hex')));
    const { accepted, corpus, reached, findings } = await fuzzer.run(name, { runs, seed, saved });
    const { user, system } = process.cpuUsage(start);
    const cells = [runs, accepted, corpus.length, reached.length, Math.round((user + system) / 1e6), findings.length];
    console.log(`| \`${name}\` | ${cells.map((cell) => cell.toLocaleString('en')).join(' | ')} |`);
    for (const { input, error } of findings) console.error(`\n${name}: ${error}\nInput: ${hexOf(input)}\n`);
    if (findings.length > 0) process.exitCode = 1;
    const kept = [...(values.backend === 'transparent' ? corpus : saved), ...findings.map(({ input }) => input)];
    writeFileSync(file, kept.map(hexOf).join('\n'));
  }
} finally {
  await fuzzer.stop();
}
