// In place of vi.mock and vi.resetModules, which would need a process and a copy of src/ for each test file.
import { mkdirSync, mkdtempSync, rmSync } from 'node:fs';
import { syncBuiltinESMExports } from 'node:module';
import { join } from 'node:path';
import { build } from 'esbuild';
import { afterAll, vi } from 'vitest';
import { ROOT } from '../project/sources.js';

/** Puts a spy in the place of a function that src/ exports, for all its callers. Call it at the top of a test file. */
export function spyOnExport(original, wrap = (same) => same) {
  const set = globalThis.exportSetters.get(original);
  const spy = vi.fn(wrap(original));
  set(spy);
  afterAll(() => set(original));
  return spy;
}

/** The same for a function of one of Node's modules, given by its default export. */
export function spyOnBuiltin(module, name, wrap = (same) => same) {
  const original = module[name];
  const set = (value) => {
    module[name] = value;
    syncBuiltinESMExports();
  };
  set(vi.fn(wrap(original)));
  afterAll(() => set(original));
  return module[name];
}

/** A new copy of a module and of all that it imports from src/, with none of the state that other tests left. */
export async function importAnew(path) {
  const cache = join(ROOT, 'node_modules/.cache');
  mkdirSync(cache, { recursive: true });
  const folder = mkdtempSync(join(cache, 'anew-'));
  const outfile = join(folder, 'module.mjs');
  try {
    await build({
      entryPoints: [join(ROOT, path)],
      outfile,
      bundle: true,
      format: 'esm',
      packages: 'external',
      alias: { '#backend': join(ROOT, `src/crypto/${process.env.BACKEND}/backend.ts`) },
    });
    return await import(/* @vite-ignore */ outfile);
  } finally {
    rmSync(folder, { recursive: true });
  }
}
