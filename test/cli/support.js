import { EventEmitter } from 'node:events';
import { mkdtempSync, readdirSync, readFileSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { PassThrough, Writable } from 'node:stream';
import { fileURLToPath } from 'node:url';
import { afterAll, beforeAll, expect } from 'vitest';
import { run } from '../../src/cli/run.js';
import { parseCertificates } from '../../src/entries/index.js';
import { eventually } from '../helpers/udp.js';

/** The built command, for tests that need a real process. */
export const MAIN = fileURLToPath(new URL('../../dist/cli/main.js', import.meta.url));

/** Splits a command line at spaces, except between single quotes. */
export const words = (line) => [...line.matchAll(/'([^']*)'|(\S+)/g)].map(([, quoted, plain]) => quoted ?? plain);

/**
 * Starts a command line in this process. `tty` names the streams that are terminals, `failure` is the code with
 * which writes to stdout fail, and `onWrite` runs before each of them.
 */
export function start(line, { stdin = '', env = {}, tty = [], failure, onWrite } = {}) {
  const written = { stdout: [], stderr: [] };
  const raised = [];
  const stream = (name) => {
    const write = (chunk, _, done) => {
      if (name === 'stdout') onWrite?.(host);
      if (name === 'stdout' && failure) return done(Object.assign(new Error(failure), { code: failure }));
      written[name].push(chunk);
      return done();
    };
    return Object.assign(new Writable({ write }), { isTTY: tty.includes(name) });
  };
  const input = Object.assign(new PassThrough().end(stdin), { isTTY: tty.includes('stdin') });
  const host = Object.assign(new EventEmitter(), {
    stdin: input,
    stdout: stream('stdout'),
    stderr: stream('stderr'),
    env,
    pid: 1,
    kill: (_, signal) => raised.push(signal),
  });
  const text = (name) => Buffer.concat(written[name]).toString();
  const result = run(typeof line === 'string' ? words(line) : line, host).then((code) => ({
    code,
    bytes: Buffer.concat(written.stdout),
    stdout: text('stdout'),
    stderr: text('stderr'),
    raised,
  }));
  const stop = () => {
    host.emit('SIGINT');
    return result;
  };
  return { result, text, stop };
}

export const c509 = (line, options) => start(line, options).result;

export async function succeeds(line, options) {
  const result = await c509(line, options);
  expect(result.code, result.stderr).toBe(0);
  return result;
}

/** The command must end with `code`, one line on stderr that holds `cause`, and nothing on stdout. */
export async function fails(code, line, cause, options) {
  const result = await c509(line, options);
  expect(result.stderr).toMatch(/^c509[^\n]*\n$/);
  expect(result.stderr).toMatch(cause);
  expect(result).toMatchObject({ code, stdout: '' });
  return result;
}

export const json = async (line, options) => JSON.parse((await succeeds(line, options)).stdout);

export const certificatesIn = (file) => parseCertificates(readFileSync(file));

export const drafts = () => readdirSync('.').filter((name) => name.startsWith('.c509-'));

export const BY_CA = '--issuer ca.c509 --issuer-key ca.key';
export const AS_DEVICE = '--key device.key --chain device.c509';
export const AS_GATEWAY = '--key gateway.key --chain gateway.c509';

/** Runs the file's tests in a new folder. Unless it is to be `empty`, the commands make a small PKI in it. */
export function useFolder({ empty = false, issueWith = '' } = {}) {
  const home = process.cwd();
  const folder = mkdtempSync(join(tmpdir(), 'c509-'));
  beforeAll(async () => {
    process.chdir(folder);
    if (empty) return;
    const members = {
      root: "root --subject 'CN=Test Root'",
      ca: "intermediate --subject 'CN=Test CA' --issuer root.c509 --issuer-key root.key",
      device: `device --subject 'CN=sensor 7,O=Example' --san dns:sensor.example --eku clientAuth ${BY_CA}`,
      gateway: `device --subject CN=gateway ${BY_CA}`,
      other: "root --subject 'CN=Other Root'",
    };
    for (const [name, rest] of Object.entries(members)) {
      await succeeds(`keygen -o ${name}.key`);
      await succeeds(`issue --key ${name}.key -o ${name}.c509 --profile ${rest} ${issueWith}`);
    }
  });
  afterAll(() => {
    process.chdir(home);
    rmSync(folder, { recursive: true });
  });
}

/** Starts `c509 serve` on a free port. */
export async function serve(line) {
  const server = start(`serve ${line} --port 0`);
  await eventually(() => expect(server.text('stderr')).toMatch(/^listening on coap:\/\/127\.0\.0\.1:\d+\n/));
  return { ...server, uri: server.text('stderr').match(/coap:\S+/)[0] };
}
