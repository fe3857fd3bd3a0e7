import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { onTestFinished, vi } from 'vitest';
import { MAIN } from '../cli/shell.js';

export const soon = (check, timeout = 20_000) => vi.waitFor(check, { timeout, interval: 25 });
export const shipped = (name) => readFileSync(new URL(`../../examples/service/${name}`, import.meta.url), 'utf8');

/** A program that is ended when the test is. */
export function launch(program, args, options) {
  const child = spawn(program, args, options);
  const output = { stdout: '', stderr: '' };
  for (const name of Object.keys(output)) child[name].on('data', (chunk) => (output[name] += chunk));
  const exited = once(child, 'close');
  onTestFinished(() => child.kill() && exited);
  return { child, output, exited };
}

/** Runs `c509 gateway` until it is ready. */
export async function launchGateway(file, cwd) {
  const started = launch(process.execPath, [MAIN, 'gateway', file], { cwd });
  const [, uri, adminUri] = await soon(() => {
    const ready = /^listening on (\S+)\nadmin on (\S+)\n/.exec(started.output.stderr);
    if (!ready) throw new Error(`not ready: ${started.output.stderr}`);
    return ready;
  });
  return { ...started, uri, adminUri };
}
