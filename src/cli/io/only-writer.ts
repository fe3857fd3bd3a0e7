import { existsSync, promises, realpathSync } from 'node:fs';
import { basename, dirname, join, resolve } from 'node:path';
import { CoseC509Error } from '../../entries/index.js';
import { lockDirectory } from '../../entries/stores.js';
import { Failure, systemCode, systemFailure } from '../failure.js';
import { isFile } from './next-key.js';

/** How a file system says that it cannot hold a socket. */
const NO_SOCKETS = ['EPERM', 'EOPNOTSUPP', 'ENOTSUP', 'ENOSYS', 'EINVAL'];

async function lock(folder: string, path: string): Promise<(() => Promise<void>) | undefined> {
  try {
    await promises.mkdir(folder).catch((error) => systemCode(error) === 'EEXIST' || Promise.reject(error));
    return await lockDirectory(folder);
  } catch (error) {
    if (NO_SOCKETS.includes(systemCode(error) ?? '') || process.platform === 'win32') return undefined;
    if (!(error instanceof CoseC509Error) || error.code !== 'store-locked') throw systemFailure(`write ${path}`, error);
    throw new Failure(`another c509 is writing ${path}: wait for it, or stop it`);
  }
}

/** Runs `work` unless another process on this machine does so for the same file. Stdout and devices have no lock. */
export async function asOnlyWriter(path: string | undefined, work: () => Promise<void>): Promise<void> {
  if (!path || path === '-' || path === '/dev/stdout' || (existsSync(path) && !isFile(path))) return work();
  const file = existsSync(path) ? realpathSync.native(path) : resolve(path);
  const folder = join(dirname(file), `.${basename(file)}.lock`);
  const release = await lock(folder, path);
  try {
    await work();
  } finally {
    await release?.();
    // It is not empty if the next run has come already.
    await promises.rmdir(folder).catch(() => {});
  }
}
