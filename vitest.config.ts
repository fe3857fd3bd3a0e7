import { availableParallelism } from 'node:os';
import { defineConfig } from 'vitest/config';
import { compiledSource } from './test/helpers/compiled-source.js';
import { longFirst } from './test/helpers/long-first.js';
import { filesIn } from './test/project/sources.js';

const files = filesIn('test', '.test.ts');
const onBothBackEnds = files.filter((file) => /^test\/crypto\/|\.backends\.test\.ts$/.test(file));

// Tests run much code briefly. By default V8 spends over a quarter of their CPU time on optimizing it.
const V8_FLAGS = [
  '--no-turbo-inlining',
  ...(process.version.startsWith('v20.') ? ['--interrupt-budget=1000000'] : []),
  '--min-semi-space-size=32',
  '--max-semi-space-size=32',
];

// The condition picks the crypto back end in src/ (see "imports" in package.json).
const project = (backend, condition, include) => ({
  plugins: [compiledSource()],
  ssr: { resolve: { conditions: [condition, 'node', 'import'] } },
  test: {
    name: backend,
    include,
    // Files share a worker's modules, so vi.mock and vi.resetModules do not work: see test/helpers/modules.js.
    isolate: false,
    execArgv: V8_FLAGS,
    server: { deps: { external: [/\/dist\//] } },
    setupFiles: ['test/helpers/setup.js'],
    testTimeout: 60_000,
    hookTimeout: 60_000,
    // Each Node that a test starts would first parse the machine's extra CA certificates, which no test needs.
    env: { BACKEND: backend, NODE_EXTRA_CA_CERTS: '' },
  },
});

export default defineConfig({
  test: {
    // One more than there are cores, since many tests wait for the disk, a socket or a timer.
    maxWorkers: availableParallelism() + 1,
    sequence: { sequencer: longFirst(/edhoc\/(matrix|tampering)|fuzz\/(fuzz|limits)|project\/docs|key-formats/) },
    projects: [
      project('node', 'cose-c509-source', files),
      project('portable', 'cose-c509-source-portable', onBothBackEnds),
    ],
  },
});
