import type { IncomingHttpHeaders } from 'node:http';

/** Seconds for a response that does not say: the same as in CoAP. */
const DEFAULT_LIFETIME = 60;

const listOf = (field = ''): string[] => field.split(',').map((member) => member.trim().toLowerCase());

/** RFC 9110 5.6.7: three forms, all in GMT. `Date.parse` alone would also take `3600` for a year. */
function secondsOf(date: string): number {
  return /\d\d:\d\d:\d\d/.test(date) ? Date.parse(date.replace(/( GMT)?$/, ' GMT')) / 1000 : Number.NaN;
}

/**
 * The time until which a private cache may use a response (RFC 9111 4.2), given when it was asked for and received.
 * All are POSIX seconds. What cannot be read counts as stale.
 */
export function freshUntil(headers: IncomingHttpHeaders, requestTime: number, responseTime: number): number {
  const directives = listOf(headers['cache-control']);
  if (directives.some((directive) => directive === 'no-store' || directive.startsWith('no-cache'))) return 0;
  if (listOf(headers.vary).includes('*')) return 0; // 4.1
  const date = headers.date === undefined ? responseTime : secondsOf(headers.date);
  const maxAge = directives.find((directive) => directive.startsWith('max-age'));
  let lifetime = DEFAULT_LIFETIME;
  if (maxAge !== undefined) lifetime = Number(/^max-age="?(\d+)"?$/.exec(maxAge)?.[1]);
  else if (headers.expires !== undefined) lifetime = secondsOf(headers.expires) - date;
  const apparentAge = responseTime - date;
  const correctedAge = Math.max(Number(headers.age ?? 0), 0) + (responseTime - requestTime);
  return responseTime + lifetime - Math.max(apparentAge, correctedAge) || 0;
}
