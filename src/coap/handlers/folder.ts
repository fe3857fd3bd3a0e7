import { type BigIntStats, constants, existsSync, statSync } from 'node:fs';
import { type FileHandle, open, readlink, realpath, stat } from 'node:fs/promises';
import { extname, isAbsolute, join, relative, resolve, sep } from 'node:path';
import { LRUCache } from 'lru-cache';
import { isUnder } from '../../fetch/uri.js';
import { checkInteger } from '../../support/arguments.js';
import { checkLimit, type LimitOptions, resolveLimits } from '../../support/limits.js';
import { etagOf } from '../blockwise/bodies.js';
import { parsePath } from '../path.js';
import type { CoapHandler, CoapResponseInit } from '../server/handler.js';
import { PKIX_CERT } from './chains.js';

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

/** To the peer, a file that we may not read is one that is not there. */
const ABSENT = ['ENOENT', 'ENOTDIR', 'EISDIR', 'ELOOP', 'ENAMETOOLONG', 'EACCES', 'EPERM', 'ENXIO', 'EINVAL'];
/** Separators and controls; on Windows also drives, streams and short names, which can spell a hidden file. */
const NOT_IN_NAMES = process.platform === 'win32' ? /[/\\:~\p{Cc}]/u : /[/\\\p{Cc}]/u;
/** A file that changed this few milliseconds ago can change again with no trace in its times. */
const CLOCK_GRAIN = 2000;
const ENTRY_BYTES = 1024;

/** Names that start with a dot are hidden, which covers `.` and `..` as well as `.git` and `.env`. */
function isServable(name: string): boolean {
  return name !== '' && (!name.startsWith('.') || name === '.well-known') && !NOT_IN_NAMES.test(name);
}

function isInside(root: string, file: string): boolean {
  const path = relative(root, file);
  return !isAbsolute(path) && path.split(sep).every(isServable);
}

const versionOf = (stats: BigIntStats): string =>
  [stats.dev, stats.ino, stats.size, stats.mtimeNs, stats.ctimeNs].join();

/** Whether the open file is the one at `path`, so that no folder on the way was swapped for a link meanwhile. */
async function isOpenAt(handle: FileHandle, stats: BigIntStats, path: string, hasProc: boolean): Promise<boolean> {
  if (hasProc) return (await readlink(`/proc/self/fd/${handle.fd}`)) === path;
  const { dev, ino } = await stat(path, { bigint: true });
  return dev === stats.dev && ino === stats.ino && (await realpath(path)) === path;
}

/** Gives `undefined` if the file is written to meanwhile. */
async function readVersion(handle: FileHandle, stats: BigIntStats): Promise<CoapResponseInit | undefined> {
  const payload = new Uint8Array(Number(stats.size));
  for (let offset = 0; offset < payload.length; ) {
    const { bytesRead } = await handle.read(payload, offset, payload.length - offset, offset);
    if (bytesRead === 0) return undefined;
    offset += bytesRead;
  }
  const { size, mtimeNs } = await handle.stat({ bigint: true });
  return size === stats.size && mtimeNs === stats.mtimeNs ? { payload, etag: etagOf(payload) } : undefined;
}

/**
 * Makes a handler that serves the regular files in `folder` and below to GET requests. It lists no folder, serves no
 * hidden file, and follows no link that leads out. For anything that it does not serve, it gives `undefined`.
 */
export function folderHandler(folder: string, options: FolderHandlerOptions = {}): CoapHandler {
  if (typeof folder !== 'string' || folder === '' || !statSync(folder, { throwIfNoEntry: false })?.isDirectory()) {
    throw new TypeError('folder must be the path of a folder');
  }
  const { maxAge } = options;
  if (maxAge !== undefined) checkInteger(maxAge, 'maxAge', 0, 0xffffffff);
  const prefix = parsePath(options.path ?? '/', 'path').filter((segment) => segment !== '');
  const limits = resolveLimits(options.limits);
  const base = resolve(folder);
  const hasProc = process.platform === 'linux' && existsSync('/proc/self/fd');
  // However many clients ask for a file, it is read once and held once.
  const contents = new LRUCache<string, Promise<CoapResponseInit | undefined>>({
    maxSize: Math.floor(limits.transferCacheBytes / 2) + ENTRY_BYTES,
  });

  async function contentOf(handle: FileHandle, stats: BigIntStats): Promise<CoapResponseInit | undefined> {
    checkLimit(limits, 'bodyBytes', Number(stats.size), 'Size of the file');
    const version = versionOf(stats);
    const known = contents.get(version);
    if (known !== undefined) return known;
    const isSettled = Date.now() - Number(stats.ctimeMs) > CLOCK_GRAIN;
    const reading = readVersion(handle, stats);
    contents.set(version, reading, { size: Number(stats.size) + ENTRY_BYTES });
    let content: CoapResponseInit | undefined;
    try {
      content = await reading;
      return content;
    } finally {
      if (content === undefined || !isSettled) contents.delete(version);
    }
  }

  async function serve(names: readonly string[], isGet: boolean): Promise<CoapResponseInit | undefined> {
    // Resolved each time: the folder itself may be a link that a deployment moves.
    const root = await realpath(base);
    const path = await realpath(join(root, ...names));
    // Merely opening a device or a pipe can have effects.
    if (!isInside(root, path) || !(await stat(path)).isFile()) return undefined;
    const handle = await open(path, constants.O_RDONLY | constants.O_NOFOLLOW | constants.O_NONBLOCK);
    try {
      const stats = await handle.stat({ bigint: true });
      if (!stats.isFile()) return undefined;
      const isSame = await isOpenAt(handle, stats, path, hasProc);
      if (isSame && !isGet) return { code: '4.05' };
      const content = isSame ? await contentOf(handle, stats) : undefined;
      if (content === undefined) return { code: '5.03', maxAge: 1 };
      return { ...content, maxAge, contentFormat: CONTENT_FORMATS.get(extname(path).toLowerCase()) };
    } finally {
      await handle.close();
    }
  }

  return async ({ method, path }) => {
    const names = path.slice(prefix.length);
    if (!isUnder(path, prefix) || names.length === 0 || !names.every(isServable)) return undefined;
    try {
      return await serve(names, method === 'GET');
    } catch (error) {
      if (error instanceof Error && 'code' in error && ABSENT.includes(String(error.code))) return undefined;
      throw error;
    }
  };
}
