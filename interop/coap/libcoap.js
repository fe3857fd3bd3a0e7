import { execFile, spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { createPlainClient } from 'cose-c509/coap';

const run = promisify(execFile);

/** Runs libcoap's client with `body` as the payload. Gives the body that it received, and its log. */
export async function coapClient(uri, options = [], body = undefined, signal = undefined) {
  const directory = mkdtempSync(join(tmpdir(), 'libcoap-'));
  const [input, output] = [join(directory, 'in'), join(directory, 'out')];
  try {
    writeFileSync(output, '');
    if (body !== undefined) writeFileSync(input, body);
    const files = ['-o', output, ...(body === undefined ? [] : ['-f', input])];
    const { stdout, stderr } = await run('coap-client-notls', ['-B', '60', ...files, ...options, uri], { signal });
    return { payload: new Uint8Array(readFileSync(output)), log: stdout + stderr };
  } finally {
    rmSync(directory, { recursive: true });
  }
}

/** Starts libcoap's server on loopback. A PUT creates a resource there. */
export async function startCoapServer() {
  // It listens on TCP too, and cannot tell which port it took.
  const probe = createServer().listen(0, '127.0.0.1');
  await once(probe, 'listening');
  const { port } = probe.address();
  await once(probe.close(), 'close');

  const child = spawn('coap-server-notls', ['-A', '127.0.0.1', '-p', String(port), '-d', '10'], { stdio: 'ignore' });
  await once(child, 'spawn');
  const exited = once(child, 'exit');
  const stop = async () => {
    child.kill();
    await exited;
  };
  const uri = `coap://127.0.0.1:${port}`;
  const client = createPlainClient({ timing: { ackTimeout: 50, maxRetransmit: 8 } });
  try {
    await client.request(uri);
  } catch (error) {
    await stop();
    throw error;
  } finally {
    await client.close();
  }
  return { port, uri, stop };
}
