import { fileURLToPath } from 'node:url';
import { gzipSync } from 'node:zlib';
import { build, transformSync } from 'esbuild';

export const ROOT = fileURLToPath(new URL('../..', import.meta.url));

const ENTRIES = {
  main: "export * from 'cose-c509'",
  edhoc: "export * from 'cose-c509/edhoc'",
  oscore: "export * from 'cose-c509/oscore'",
  all: ['', '/edhoc', '/oscore'].map((path, n) => `export * as entry${n} from 'cose-c509${path}'`).join(';'),
  verify: "export { createTrustStore, parseCertificates, verifySign1 } from 'cose-c509'",
  convert: "export { parseCertificate, toC509, toX509 } from 'cose-c509'",
};

/** `bytes` is the most that a bundle may weigh, minified. `goal` is what it should come down to. */
export const BUDGETS = {
  verify: { label: '`verifySign1`, `createTrustStore` and `parseCertificates`', bytes: 292_000, goal: 270_000 },
  oscore: { label: 'all of `cose-c509/oscore`', bytes: 100_000, goal: 100_000 },
};

/** Bundles as a user's build would: for the browser, with no alias, define or polyfill. */
export async function bundle(contents, options) {
  const { outputFiles, metafile } = await build({
    stdin: { contents, resolveDir: ROOT },
    absWorkingDir: ROOT,
    platform: 'browser',
    format: 'esm',
    bundle: true,
    minify: true,
    metafile: true,
    write: false,
    ...options,
  });
  const [{ text, contents: bytes }] = outputFiles;
  const [{ imports, inputs }] = Object.values(metafile.outputs);
  return { text, imports, inputs, minified: bytes.length, gzip: gzipSync(bytes, { level: 9 }).length };
}

export async function bundleAll() {
  const entries = Object.entries(ENTRIES).map(async ([name, contents]) => [name, await bundle(contents)]);
  return Object.fromEntries(await Promise.all(entries));
}

const NETWORK = [
  'fetch',
  'XMLHttpRequest',
  'WebSocket',
  'WebTransport',
  'EventSource',
  'RTCPeerConnection',
  'navigator',
];

/** Each use of a global that reaches the network. A property or variable of the same name is not one. */
export function networkUseIn(code) {
  const names = ['', 'globalThis.', 'self.', 'window.'].flatMap((scope) =>
    NETWORK.map((name) => [scope + name, `NETWORK_${name}`]),
  );
  const marked = transformSync(code, { define: Object.fromEntries(names) }).code;
  // The library compares a caller's fetcher with the global one, in order to refuse it.
  return marked.match(/(?<!=== )\bNETWORK_\w+/g) ?? [];
}
