import { defineConfig } from 'vitest/config';
import { compiledSource } from './test/helpers/compiled-source.js';
import { filesIn } from './test/project/sources.js';

const files = filesIn('test', '.test.ts');
const onBothBackEnds = files.filter((file) => /^test\/crypto\/|\.backends\.test\.ts$/.test(file));

// The condition picks the crypto back end in src/ (see "imports" in package.json).
const project = (backend, condition, include) => ({
  plugins: [compiledSource()],
  ssr: { resolve: { conditions: [condition, 'node', 'import'] } },
  test: {
    name: backend,
    include,
    // Files share a worker's modules, so vi.mock and vi.resetModules do not work: see test/helpers/modules.js.
    isolate: false,
    // The tests make much short-lived garbage.
    execArgv: ['--min-semi-space-size=32', '--max-semi-space-size=32'],
    setupFiles: ['test/helpers/setup.js'],
    testTimeout: 60_000,
    hookTimeout: 60_000,
    env: { BACKEND: backend },
  },
});

export default defineConfig({
  test: {
    maxWorkers: '100%',
    projects: [
      project('node', 'cose-c509-source', files),
      project('portable', 'cose-c509-source-portable', onBothBackEnds),
    ],
  },
});
