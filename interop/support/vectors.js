import { readFileSync } from 'node:fs';
import { resolve } from 'node:path';
import { fileURLToPath } from 'node:url';

const directory = process.env.VECTORS_DIR ?? fileURLToPath(new URL('../../../shared/vectors', import.meta.url));

export const vectorPath = (...parts) => resolve(directory, ...parts);
export const readVector = (...parts) => new Uint8Array(readFileSync(vectorPath(...parts)));
export const readVectorJson = (...parts) => JSON.parse(readFileSync(vectorPath(...parts), 'utf8'));
