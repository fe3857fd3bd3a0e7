export * from './decode.js';
export * from './diagnostic.js';
export * from './encode.js';
export * from './expect.js';
export * from './parts.js';
export type { ScanOptions } from './scanner.js';
export * from './value.js';
