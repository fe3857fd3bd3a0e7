export type { AllowedUris } from '../fetch/allow.js';
export { type HttpsFetcherOptions, httpsFetcher } from './fetcher.js';
