import type { Backend } from '../primitives.js';
import { ciphers } from './ciphers.js';
import { hashes } from './hashes.js';
import { keys } from './keys.js';

/** noble and WebCrypto, for browsers and other runtimes. */
export const backend: Backend = { ...hashes, ...ciphers, ...keys };
