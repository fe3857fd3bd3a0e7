import { defineConfig } from 'vitest/config';
import { filesIn, read } from './test/project/sources.js';

const files = filesIn('test', '.test.ts');
const onBothBackEnds = files.filter((file) => /^test\/crypto\/|\.backends\.test\.ts$/.test(file));

// Files share a worker's modules, since importing them anew for each took half of the run. One that mocks or resets
// modules needs its own.
const mocksModules = (file) => /vi\.(mock|doMock|resetModules)\(/.test(read(file));

// The condition picks the crypto back end in src/ (see "imports" in package.json).
const projects = (backend, condition, members) =>
  [false, true].map((isolate) => ({
    ssr: { resolve: { conditions: [condition, 'node', 'import'] } },
    test: {
      name: isolate ? `${backend}-isolated` : backend,
      include: members.filter((file) => mocksModules(file) === isolate),
      isolate,
      setupFiles: ['test/helpers/setup.js'],
      testTimeout: 60_000,
      hookTimeout: 60_000,
      env: { BACKEND: backend },
    },
  }));

export default defineConfig({
  test: {
    maxWorkers: '100%',
    projects: [
      ...projects('node', 'cose-c509-source', files),
      ...projects('portable', 'cose-c509-source-portable', onBothBackEnds),
    ],
  },
});
