import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import { fileURLToPath } from 'node:url';
import { generate, parse } from 'coap-packet';
import { encodeCertificates, exportPrivateKey } from 'cose-c509';
import { build } from 'esbuild';
import { onTestFinished } from 'vitest';
import { optionOf, scriptedPeer } from '../../test/helpers/udp.js';

export const text = (bytes) => new TextDecoder().decode(bytes);

/** A folder that is removed when the test ends. */
export function scratchFolder() {
  const folder = mkdtempSync(join(tmpdir(), 'gateway-'));
  onTestFinished(() => rmSync(folder, { recursive: true, force: true }));
  return folder;
}

/** Writes what a child process needs to be `identity`, and gives the file's path. */
export async function writeCredentials(folder, name, { key, chain }, anchors) {
  const hexOf = (certificates) => Buffer.from(encodeCertificates(certificates)).toString('hex');
  const path = join(folder, `${name}.json`);
  writeFileSync(path, JSON.stringify({ key: await exportPrivateKey(key), chain: hexOf(chain), roots: hexOf(anchors) }));
  return path;
}

const pathOf = (script) => fileURLToPath(new URL(script, import.meta.url));

/** A script of this folder with all that it imports, as one file in `folder`. That starts several times faster. */
export async function bundle(script, folder) {
  const outfile = join(folder, script.replace(/js$/, 'mjs'));
  const settings = { bundle: true, platform: 'node', format: 'esm', external: ['@redis/client'] };
  await build({ ...settings, entryPoints: [pathOf(script)], outfile });
  return outfile;
}

/** Starts a script, to be killed by the end of the test. `line()` gives the next line that it prints. */
export function startProcess(script, settings) {
  const child = spawn(process.execPath, [pathOf(script), JSON.stringify(settings)], {
    stdio: ['pipe', 'pipe', 'inherit'],
  });
  const exited = once(child, 'exit');
  const lines = createInterface({ input: child.stdout })[Symbol.asyncIterator]();
  /** Gives the signal that ended it, which is null if it had ended by itself. */
  const kill = async () => {
    child.kill('SIGKILL');
    return (await exited)[1];
  };
  onTestFinished(kill);
  const line = async () => {
    const { done, value } = await lines.next();
    if (done) throw new Error(`${script} has ended`);
    return value;
  };
  return { kill, line };
}

/** What the handlers of `server-process.js` have carried out: one `[server, payload]` for each run. */
export function readJournal(path) {
  const lines = readFileSync(path, 'utf8').split('\n');
  return lines.slice(0, -1).map((line) => line.split(' '));
}

/** A datagram with the fields of its OSCORE option, read here from RFC 8613 6.1 and not by the product. */
export function dissect(bytes) {
  const packet = parse(Buffer.from(bytes));
  const value = optionOf(packet, 'OSCORE');
  const length = (value?.[0] ?? 0) & 7;
  return {
    ...packet,
    isRequest: /^0\.(?!00)/.test(packet.code),
    isProtected: value !== undefined,
    partialIv: length > 0 ? value.readUIntBE(1, length) : undefined,
    kid: value?.subarray(1 + length).toString('hex'),
  };
}

/** Gives a function that sends a recorded request as a new message, past any duplicate cache, for its answer. */
export async function createReplayer() {
  const waiting = new Map();
  const peer = await scriptedPeer((packet) => {
    if (packet.confirmable) packet.acknowledge();
    if (packet.code !== '0.00') waiting.get(packet.token.toString())?.(dissect(packet.bytes));
  });
  let count = 0;
  return ({ code, options, payload }, port) => {
    const token = Buffer.from(String(++count));
    peer.send(generate({ code, options, payload, token, confirmable: true, messageId: count % 65536 }), port);
    return new Promise((resolve) => waiting.set(token.toString(), resolve));
  };
}
