import type { Configuration } from './table.js';

/** What is bound into a socket, a store or the server when it starts. */
const FIXED: Readonly<Record<string, (config: Configuration) => unknown>> = {
  listen: ({ listen }) => listen,
  store: ({ store }) => store,
  limits: ({ limits }) => limits,
  rateLimit: ({ rateLimit }) => rateLimit,
  verifyAddresses: ({ verifyAddresses }) => verifyAddresses,
  authority: ({ authority }) => authority && { ...authority, enrol: undefined },
  admin: ({ admin }) => admin && [admin.host, admin.port, admin.url, admin.tls === undefined],
};

export function checkReloadable(before: Configuration, after: Configuration): void {
  const [key] = Object.entries(FIXED).find(([, of]) => JSON.stringify(of(before)) !== JSON.stringify(of(after))) ?? [];
  if (key !== undefined) throw after.at.child(key).error('this change needs a restart');
}
