import { PATH_OPTIONS } from '../path/index.js';

/** What a function that takes bare keys says to each demand on a certificate. `siblings` can meet it. */
export function adviceOnPaths(siblings: string): Record<string, string> {
  return Object.fromEntries(
    PATH_OPTIONS.map((name) => [name, `it checks no certificate, so use ${siblings} for ${name}`]),
  );
}
