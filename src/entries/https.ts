export type { AllowedUris } from '../fetch/allow.js';
export { type TimestampAuthorityOptions, timestampAuthority } from '../https/authority.js';
export { type HttpsFetcherOptions, httpsFetcher } from '../https/fetcher.js';
