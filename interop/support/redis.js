import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { createServer } from 'node:net';

export async function freePort() {
  const server = createServer().listen(0, '127.0.0.1');
  await once(server, 'listening');
  const { port } = server.address();
  await once(server.close(), 'close');
  return port;
}

/** Starts redis-server on loopback with its files in `directory`. `kill` ends it as a crash would, and `signal` stalls it. */
export async function startRedis(directory, { port, settings = [], sentinelFile } = {}) {
  port ??= await freePort();
  const basics = ['--bind', '127.0.0.1', '--port', String(port), '--dir', directory];
  const mode = sentinelFile ? [sentinelFile, '--sentinel'] : ['--save', ''];
  const child = spawn('redis-server', [...mode, ...basics, ...settings.map(String)], {
    stdio: ['ignore', 'pipe', 'inherit'],
  });
  const exited = new Promise((resolve) => child.on('close', resolve));
  await new Promise((resolve, reject) => {
    let log = '';
    child.stdout.on('data', (chunk) => {
      log += chunk;
      if (log.includes(sentinelFile ? '+monitor' : 'Ready to accept connections')) resolve();
    });
    child.on('error', reject);
    exited.then(() => reject(new Error(`redis-server ended:\n${log}`)));
  });
  const kill = async () => {
    child.kill('SIGKILL');
    await exited;
  };
  return { port, url: `redis://127.0.0.1:${port}`, kill, signal: (name) => child.kill(name) };
}
