// The command on a large file, against a bare streaming hash of it. Usage: node interop/bench/artefacts.js [GiB]
import { execFileSync } from 'node:child_process';
import { mkdtempSync, readFileSync, rmSync, truncateSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';

const MAIN = fileURLToPath(new URL('../../dist/cli/main.js', import.meta.url));
const cwd = mkdtempSync(join(tmpdir(), 'c509-'));
const write = (name, text) => writeFileSync(join(cwd, name), text);

function measure(script, line = '') {
  const start = performance.now();
  execFileSync(process.execPath, ['--require', './usage.cjs', script, ...line.split(' ')], { cwd, stdio: 'ignore' });
  const { maxRSS, userCPUTime, systemCPUTime } = JSON.parse(readFileSync(join(cwd, 'usage'), 'utf8'));
  return {
    seconds: (performance.now() - start) / 1e3,
    cpu: (userCPUTime + systemCPUTime) / 1e6,
    mb: maxRSS * 1.024e-3,
  };
}

try {
  write(
    'usage.cjs',
    "process.on('exit', () => require('fs').writeFileSync('usage', JSON.stringify(process.resourceUsage())))",
  );
  write(
    'bare.cjs',
    "const hash = require('crypto').createHash('sha256');" +
      "require('fs').createReadStream('large.bin', { highWaterMark: 1 << 20 }).on('data', (chunk) => hash.update(chunk));",
  );
  write('large.bin', '');
  truncateSync(join(cwd, 'large.bin'), Number(process.argv[2] ?? 4) * 2 ** 30);
  measure(MAIN, 'keygen -o a.key');
  measure(MAIN, 'issue --profile root --subject CN=root --key a.key -o root.c509');
  measure(MAIN, 'issue --profile device --subject CN=a --key a.key --issuer root.c509 --issuer-key a.key -o a.c509');
  // The first pass fills the page cache.
  measure('bare.cjs');
  const rows = {
    'bare SHA-256': measure('bare.cjs'),
    'sign --hash-envelope': measure(MAIN, 'sign large.bin --hash-envelope --key a.key --chain a.c509 -o e.cose'),
    'verify, envelope': measure(MAIN, 'verify e.cose --payload large.bin --trust root.c509'),
    'sign --detached': measure(MAIN, 'sign large.bin --detached --key a.key --chain a.c509 -o d.cose'),
    'verify --quiet, detached': measure(MAIN, 'verify d.cose --payload large.bin --trust root.c509 --quiet'),
  };
  const bare = rows['bare SHA-256'];
  for (const [name, { seconds, cpu, mb }] of Object.entries(rows)) {
    const ratios = `${(seconds / bare.seconds).toFixed(2)} | ${(cpu / bare.cpu).toFixed(2)}`;
    console.log(`| ${name} | ${seconds.toFixed(1)} s | ${ratios} | ${mb.toFixed(0)} MB |`);
  }
} finally {
  rmSync(cwd, { recursive: true });
}
