import type { IncomingHttpHeaders } from 'node:http';

/** Seconds for a response that does not say: the same as in CoAP. */
const DEFAULT_LIFETIME = 60;

/** Seconds for which a private cache may still use a response (RFC 9111 4.2). What cannot be read counts as stale. */
export function freshnessOf(headers: IncomingHttpHeaders): number {
  const directives = (headers['cache-control'] ?? '').split(',').map((directive) => directive.trim().toLowerCase());
  if (directives.some((directive) => directive === 'no-store' || directive.startsWith('no-cache'))) return 0;
  const maxAge = directives.find((directive) => directive.startsWith('max-age'));
  let lifetime = DEFAULT_LIFETIME;
  if (maxAge !== undefined) lifetime = Number(/^max-age="?(\d+)"?$/.exec(maxAge)?.[1]);
  else if (headers.expires !== undefined) {
    lifetime = (Date.parse(headers.expires) - (headers.date ? Date.parse(headers.date) : Date.now())) / 1000;
  }
  const left = Math.floor(lifetime - Math.max(Number(headers.age ?? 0), 0));
  return Number.isNaN(left) ? 0 : Math.max(left, 0);
}
