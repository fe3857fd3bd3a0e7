// Between the segments and arguments of CoAP, and the target of an HTTP request.

/**
 * Many back ends decode a path before they split it, merge slashes, or drop what follows a semicolon. A segment that
 * any of these would turn into another path could leave its route, however it is encoded.
 */
const AMBIGUOUS = /[/\\\0]|^\s*\.\.?\s*([;?#]|$)/;

/** Whether a path means the same to every reader. Only its last segment may be empty. */
export const isPlainPath = (path: readonly string[]): boolean =>
  path.every((segment, index) => (segment === '' ? index === path.length - 1 : !AMBIGUOUS.test(segment)));

/** A path as a lenient back end reads it: in any case, and without parameters, padding or empty segments. */
export const lenientPath = (path: readonly string[]): string[] =>
  path
    .map((segment) =>
      segment
        .replace(/[;?#].*/s, '')
        .trim()
        .toLowerCase(),
    )
    .filter((segment) => segment !== '');

const encodeArgument = (argument: string): string => encodeURIComponent(argument).replace('%3D', '=');

/** Such as `/a/b?c=d`, or nothing. Only the first `=` of an argument stays as it is. */
export function encodeTarget(path: readonly string[], query: readonly string[]): string {
  let target = '';
  for (const segment of path) target += `/${encodeURIComponent(segment)}`;
  return query.length === 0 ? target : `${target}?${query.map(encodeArgument).join('&')}`;
}

/** Splits a target that starts with a slash, and resolves no dot. `undefined` if it is not percent-encoded UTF-8. */
export function decodeTarget(target: string): { path: string[]; query: string[] } | undefined {
  const [, path, query] = /^\/([^?#]*)(?:\?([^#]*))?/.exec(target) ?? [];
  if (path === undefined) return undefined;
  try {
    return {
      path: path.split('/').map(decodeURIComponent),
      query: query ? query.split('&').map(decodeURIComponent) : [],
    };
  } catch {
    return undefined;
  }
}

/** Uri-Path, Uri-Query and their Location twins hold up to 255 bytes. */
export const fitsOption = (text: string): boolean => Buffer.byteLength(text) <= 255;
