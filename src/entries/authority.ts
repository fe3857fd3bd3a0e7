export { type CreateAuthorityOptions, createAuthority } from '../authority/create.js';
export { importKeyModule } from '../authority/key.js';
export { openFileLedger } from '../authority/ledger/file.js';
export type { Ledger, LedgerEntry, LedgerOptions, LedgerRecord } from '../authority/ledger/ledger.js';
export { openPostgresLedger, type PostgresLedgerOptions } from '../authority/ledger/postgres.js';
export { type OpenAuthorityOptions, openAuthority } from '../authority/open.js';
export { type IssueRate, RateLimitError } from '../authority/rate.js';
export type * from '../authority/types.js';
