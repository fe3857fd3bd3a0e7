export type { AllowedUris } from '../fetch/allow.js';
export { type HttpsFetcherOptions, httpsFetcher } from '../https/fetcher.js';
