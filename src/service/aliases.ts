// The other names under which a wider route could reach what a narrower one limits.

import { realpath } from 'node:fs/promises';
import { sep } from 'node:path';
import { isUnder } from '../fetch/uri.js';
import type { RouteSettings } from './config/table.js';

const PLAIN = /^[a-z\d_-][a-z\d._-]*$/;
const VERSION = /^v\d+(\.\d+)+$/;

const unescaped = (text: string): string =>
  text.replace(/(?:%[\da-f]{2})+/gi, (run) => Buffer.from(run.replaceAll('%', ''), 'hex').toString());

/**
 * A path as the most lenient reader takes it: decoded once more, as behind a proxy that passes on what it has decoded,
 * in any case or Unicode form, and without parameters, padding, invisible characters or empty segments.
 */
export function folded(path: readonly string[]): readonly string[] {
  if (path.every((segment) => PLAIN.test(segment))) return path;
  return path
    .flatMap((segment) => unescaped(segment).normalize('NFKD').split(/[/\\]/))
    .map((segment) =>
      segment
        .replace(/[;?#\0].*|[\p{Cc}\p{Cf}\p{M}]/gsu, '')
        .trim()
        .toUpperCase()
        .toLowerCase(),
    )
    .filter((segment) => segment !== '' && segment !== '.');
}

/** Frameworks read `admin.json` as `admin` in another format, and `admin:reset` as an action on it. */
function isVariantOf(segment: string, name: string): boolean {
  const stem = name.replace(/(?<=.)\.[a-z]+$/, '');
  return segment.startsWith(stem) && /^($|[.:])/.test(segment.slice(stem.length));
}

/** Whether a folded path is at or below `limited`. A back end has variants of a name, and a folder has none. */
export function reaches(path: readonly string[], limited: readonly string[], hasVariants: boolean): boolean {
  if (!hasVariants) return isUnder(path, limited);
  return limited.every((name, index) => {
    const segment = path[index] ?? '';
    // Only at the end of a path can `v1.1` be read as `v1` in another format.
    return index < path.length - 1 && VERSION.test(segment) ? segment === name : isVariantOf(segment, name);
  });
}

/** Where a route leads, as a folded path that starts with the origin, or with a word for the file system. */
export async function destinationOf({ forward, directory }: RouteSettings): Promise<readonly string[]> {
  if (forward === undefined) return ['file', ...folded((await realpath(directory?.value ?? '')).split(sep))];
  const origin = forward.origin.replace(/\/\/(localhost|\[::1\])(?=:|$)/, '//127.0.0.1');
  return [origin, ...folded(forward.pathname.split('/'))];
}

/** What is left of `inner` below `outer`, if anything. */
export const below = (inner: readonly string[], outer: readonly string[]): readonly string[] | undefined =>
  inner.length > outer.length && isUnder(inner, outer) ? inner.slice(outer.length) : undefined;
