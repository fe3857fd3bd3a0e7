export * from './ber.js';
export * from './oid.js';
export * from './reader.js';
export * from './strings.js';
export * from './tags.js';
export { END_OF_TIME } from './time.js';
export * as der from './writer.js';
