import { defineConfig } from 'vitest/config';

// The condition picks the crypto back end in src/ (see "imports" in package.json).
const project = (name, condition, include) => ({
  ssr: { resolve: { conditions: [condition, 'node', 'import'] } },
  test: { name, include, testTimeout: 60_000, hookTimeout: 60_000, env: { BACKEND: name } },
});

export default defineConfig({
  test: {
    maxWorkers: '100%',
    projects: [
      project('node', 'cose-c509-source', ['test/**/*.test.ts']),
      project('portable', 'cose-c509-source-portable', ['test/crypto/**/*.test.ts', 'test/**/*.backends.test.ts']),
    ],
  },
});
