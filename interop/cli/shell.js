import { spawnSync } from 'node:child_process';
import { mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { afterAll, expect } from 'vitest';

export const MAIN = fileURLToPath(new URL('../../dist/cli/main.js', import.meta.url));

/** npm gets back the CA certificates that vitest.config.ts keeps from other programs. */
const envFor = (program) =>
  program === 'npm' ? { ...process.env, NODE_EXTRA_CA_CERTS: process.env.NPM_EXTRA_CA_CERTS } : process.env;

/** A folder outside the checkout in which to run programs. Arguments are split at spaces. */
export function useScratch() {
  const folder = mkdtempSync(join(tmpdir(), 'c509-'));
  afterAll(() => rmSync(folder, { recursive: true }));
  const attempt = (program, args) =>
    spawnSync(program, args, { cwd: folder, env: envFor(program), encoding: 'utf8', maxBuffer: 1 << 28 });
  const run = (program, args) => {
    const { status, stdout, stderr, error } = attempt(program, args);
    expect(status, `${program} ${args.join(' ')}\n${error ?? stderr + stdout.slice(0, 4000)}`).toBe(0);
    return stdout;
  };
  return {
    folder,
    attempt,
    run,
    openssl: (line) => run('openssl', line.split(' ')),
    c509: (line) => run(process.execPath, [MAIN, ...line.split(' ')]),
    attemptC509: (line) => attempt(process.execPath, [MAIN, ...line.split(' ')]),
    read: (name) => readFileSync(join(folder, name)),
    write: (name, data) => writeFileSync(join(folder, name), data),
  };
}
