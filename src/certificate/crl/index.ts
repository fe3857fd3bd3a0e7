export { nonconformityOfCrl, nonconformityOfEntry } from './conformance.js';
export * from './model.js';
export { decodeCrl } from './read.js';
