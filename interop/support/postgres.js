import { execFileSync, spawn } from 'node:child_process';
import { once } from 'node:events';
import { chownSync, mkdtempSync, readdirSync, rmSync } from 'node:fs';
import { createServer } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';

const DEBIAN = '/usr/lib/postgresql';

async function freePort() {
  const server = createServer().listen(0, '127.0.0.1');
  await once(server, 'listening');
  const { port } = server.address();
  await once(server.close(), 'close');
  return port;
}

/** Debian's server on loopback, in a folder of its own. `crash` ends it with no shutdown, and starts it again. */
export async function startPostgres() {
  const bin = join(DEBIAN, `${Math.max(...readdirSync(DEBIAN).map(Number))}`, 'bin');
  const folder = mkdtempSync(join(tmpdir(), 'postgres-'));
  // It refuses to run as root.
  const idOf = (flag) => Number(execFileSync('id', [flag, 'postgres']));
  const user = process.getuid() === 0 ? { uid: idOf('-u'), gid: idOf('-g') } : undefined;
  if (user) chownSync(folder, user.uid, user.gid);
  const options = { ...user, cwd: folder, env: { LC_ALL: 'C' } };
  execFileSync(join(bin, 'initdb'), ['-D', 'data', '-U', 'c509', '-A', 'trust', '--no-sync'], options);
  const port = await freePort();
  let server;
  const start = () =>
    new Promise((resolve, reject) => {
      const args = ['-D', 'data', '-h', '127.0.0.1', '-p', `${port}`, '-k', ''];
      server = spawn(join(bin, 'postgres'), args, { ...options, stdio: ['ignore', 'ignore', 'pipe'] });
      let log = '';
      server.stderr.on('data', (chunk) => {
        log += chunk;
        if (log.includes('ready to accept connections')) resolve();
      });
      server.on('error', reject).on('exit', () => reject(new Error(log)));
    });
  const end = () => server.kill('SIGQUIT') && once(server, 'exit');
  await start();
  return {
    url: `postgres://c509@127.0.0.1:${port}/postgres`,
    async crash(whileDown) {
      await end();
      await whileDown?.();
      await start();
    },
    async stop() {
      await end();
      rmSync(folder, { recursive: true });
    },
  };
}
