import { isDeepStrictEqual } from 'node:util';
import { afterAll, expect, vi } from 'vitest';

// Vitest compares bytes one by one, as properties. Node's stricter comparison is quick; where it says no, Vitest decides.
function equalBytes(a, b) {
  return (a instanceof Uint8Array && isDeepStrictEqual(a, b)) || undefined;
}
// This file runs again for each test file.
globalThis.hasEqualBytes ??= expect.addEqualityTesters([equalBytes]) ?? true;

// Test files share a process, so none may leave its fakes to the next.
afterAll(() => {
  vi.useRealTimers();
  vi.restoreAllMocks();
  vi.unstubAllEnvs();
  vi.unstubAllGlobals();
});
