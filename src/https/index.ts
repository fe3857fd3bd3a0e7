export type { Allow } from '../fetch/allow.js';
export { type HttpsFetcherOptions, httpsFetcher } from './fetcher.js';
