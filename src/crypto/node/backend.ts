import type { Backend } from '../primitives.js';
import { ciphers } from './ciphers.js';
import { hashes } from './hashes.js';
import { keys } from './keys.js';

/** `node:crypto`, with software for what OpenSSL lacks. */
export const backend: Backend = { ...hashes, ...ciphers, ...keys };
