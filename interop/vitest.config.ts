import { defineConfig } from 'vitest/config';
import { compiledSource } from '../test/helpers/compiled-source.js';
import { longFirst } from '../test/helpers/long-first.js';

export default defineConfig({
  plugins: [compiledSource()],
  test: {
    include: ['interop/**/*.test.ts'],
    maxWorkers: '100%',
    sequence: {
      sequencer: longFirst(/package\/|cli\/(large|artefacts)|gateway\/crash|ml-dsa\/openssl|ledgers|viewer/),
    },
    testTimeout: 180_000,
    hookTimeout: 180_000,
    // Node itself loads the built package, as it does for users.
    server: { deps: { external: [/\/dist\//] } },
    // Each Node that a test starts would first parse the machine's extra CA certificates, which only npm needs.
    env: { NODE_EXTRA_CA_CERTS: '', NPM_EXTRA_CA_CERTS: process.env.NODE_EXTRA_CA_CERTS ?? '' },
  },
});
