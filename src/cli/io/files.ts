import { randomUUID } from 'node:crypto';
import { link, open, rename, rm } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import { systemCode } from '../failure.js';

export interface WriteOptions {
  readonly replace: boolean;
  /** Exact permissions. Default: those that the umask leaves. */
  readonly mode: number | undefined;
}

/** Gives a finished file its name, or fails with `EEXIST`. */
async function publish(draft: string, path: string): Promise<void> {
  try {
    await link(draft, path);
  } catch (error) {
    if (systemCode(error) === 'EEXIST') throw error;
    // FAT and some network file systems have no links. There the name is claimed first, and then filled.
    await (await open(path, 'wx')).close();
    await rename(draft, path);
  }
}

/** Writes a file whole or not at all. The data is never under looser permissions than `mode`, even for a moment. */
export async function writeWhole(path: string, data: Uint8Array, { replace, mode }: WriteOptions): Promise<void> {
  const draft = join(dirname(path), `.c509-${randomUUID()}.tmp`);
  const file = await open(draft, 'wx', mode);
  try {
    try {
      if (mode !== undefined) await file.chmod(mode);
      await file.writeFile(data);
      await file.sync();
    } finally {
      await file.close();
    }
    await (replace ? rename(draft, path) : publish(draft, path));
  } finally {
    await rm(draft, { force: true });
  }
}
