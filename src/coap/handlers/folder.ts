import { type BigIntStats, existsSync, statSync } from 'node:fs';
import { type FileHandle, open, readlink, realpath, stat } from 'node:fs/promises';
import { extname, isAbsolute, join, relative, resolve, sep } from 'node:path';
import { isUnder } from '../../fetch/uri.js';
import { checkInteger } from '../../support/arguments.js';
import { checkLimit, type LimitOptions, resolveLimits } from '../../support/limits.js';
import { parsePath } from '../path.js';
import type { CoapHandler, CoapRequest } from '../server/handler.js';
import type { CoapResponseInit } from '../server/response.js';
import { PKIX_CERT } from './chains.js';
import { FileContents, READ_FLAGS, unlessAbsent } from './file-contents.js';

/** The options of `folderHandler`. */
export interface FolderHandlerOptions extends LimitOptions {
  /** The path under which the files appear. Default `'/'`. */
  readonly path?: string;
  /** Seconds for which clients may reuse a file. Without it, they assume 60. */
  readonly maxAge?: number;
}

const CONTENT_FORMATS = new Map([
  ['.txt', 0],
  ['.xml', 41],
  ['.bin', 42],
  ['.json', 50],
  ['.cbor', 60],
  ['.p7c', 281],
  ['.cer', PKIX_CERT],
]);

/** Separators and controls; on Windows also drives, streams and short names, which can spell a hidden file. */
const NOT_IN_NAMES = process.platform === 'win32' ? /[/\\:~\p{Cc}]/u : /[/\\\p{Cc}]/u;

/** Names that start with a dot are hidden, which covers `.` and `..` as well as `.git` and `.env`. */
function isServable(name: string): boolean {
  return name !== '' && (!name.startsWith('.') || name === '.well-known') && !NOT_IN_NAMES.test(name);
}

function isInside(root: string, file: string): boolean {
  const path = relative(root, file);
  return !isAbsolute(path) && path.split(sep).every(isServable);
}

const tryAgain = (): CoapResponseInit => ({ code: '5.03', maxAge: 1 });

/** Whether the open file is the one at `path`, so that no folder on the way was swapped for a link meanwhile. */
async function isOpenAt(handle: FileHandle, stats: BigIntStats, path: string, hasProc: boolean): Promise<boolean> {
  if (hasProc) return (await readlink(`/proc/self/fd/${handle.fd}`)) === path;
  const { dev, ino } = await stat(path, { bigint: true });
  return dev === stats.dev && ino === stats.ino && (await realpath(path)) === path;
}

/**
 * Makes a handler that serves the regular files in `folder` and below to GET requests. It lists no folder, serves no
 * hidden file, and follows no link that leads out. For anything that it does not serve, it gives `undefined`.
 */
export function folderHandler(folder: string, options: FolderHandlerOptions = {}): CoapHandler<CoapRequest> {
  if (typeof folder !== 'string' || folder === '' || !statSync(folder, { throwIfNoEntry: false })?.isDirectory()) {
    throw new TypeError('folder must be the path of a folder');
  }
  const { maxAge } = options;
  if (maxAge !== undefined) checkInteger(maxAge, 'maxAge', 0, 0xffffffff);
  const prefix = parsePath(options.path ?? '/', 'path').filter((segment) => segment !== '');
  const limits = resolveLimits(options.limits);
  const base = resolve(folder);
  const hasProc = process.platform === 'linux' && existsSync('/proc/self/fd');
  const contents = new FileContents(limits);

  async function serve(names: readonly string[], isGet: boolean): Promise<CoapResponseInit | undefined> {
    // Resolved each time: the folder itself may be a link that a deployment moves.
    const root = await realpath(base);
    const path = await realpath(join(root, ...names));
    // Merely opening a device or a pipe can have effects.
    if (!isInside(root, path) || !(await stat(path)).isFile()) return undefined;
    const handle = await open(path, READ_FLAGS);
    try {
      const stats = await handle.stat({ bigint: true });
      if (!stats.isFile()) return undefined;
      if (!(await isOpenAt(handle, stats, path, hasProc))) return tryAgain();
      if (!isGet) return { code: '4.05' };
      checkLimit(limits, 'bodyBytes', Number(stats.size), 'Size of the file');
      const contentFormat = CONTENT_FORMATS.get(extname(path).toLowerCase());
      return (await contents.respond(path, handle, stats, { maxAge, contentFormat })) ?? tryAgain();
    } finally {
      await handle.close();
    }
  }

  return async ({ method, path }) => {
    const names = path.slice(prefix.length);
    if (!isUnder(path, prefix) || names.length === 0 || !names.every(isServable)) return undefined;
    return unlessAbsent(serve(names, method === 'GET'));
  };
}
