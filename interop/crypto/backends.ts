import { execFileSync } from 'node:child_process';
import { mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { build } from 'esbuild';
import { afterAll } from 'vitest';
import * as node from '../../dist/crypto/index.js';

const directory = mkdtempSync(join(tmpdir(), 'cose-c509-crypto-'));
afterAll(() => rmSync(directory, { recursive: true }));

export const write = (name, bytes) => writeFileSync(join(directory, name), bytes);
export const read = (name) => new Uint8Array(readFileSync(join(directory, name)));

/** Runs one openssl command in the scratch folder. It throws unless the command succeeds. */
export const openssl = (command) =>
  new Uint8Array(execFileSync('openssl', command.trim().split(/\s+/), { cwd: directory, stdio: 'pipe' }));

/** Bundles the crypto layer as an application's bundler would. */
export async function bundle(platform) {
  const entry = fileURLToPath(new URL('../../dist/crypto/index.js', import.meta.url));
  const outfile = join(directory, `${platform}.mjs`);
  const { metafile } = await build({
    entryPoints: [entry],
    bundle: true,
    format: 'esm',
    platform,
    outfile,
    metafile: true,
  });
  return { inputs: Object.keys(metafile.inputs), module: createRequire(import.meta.url)(outfile) };
}

export const backends = [
  ['node', node],
  ['portable', (await bundle('browser')).module],
];
