import { randomBytes, randomInt } from 'node:crypto';
import { once } from 'node:events';
import { chmod, mkdtemp, readdir, rename, rm, symlink } from 'node:fs/promises';
import { connect, createServer } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { CoseC509Error } from '../support/errors.js';
import { quote } from '../support/text.js';

// The owner of a directory listens on a socket in it. The kernel closes that however the process ends, so a lock never
// goes stale. A process ID would not do: IDs are used again, and every container has its own.

const LOCK = /^[0-9a-f]{12}\.lock$/;
/** `sun_path` has 104 bytes on macOS, and Node cuts a longer path short without a word. */
const MAX_DIRECTORY_BYTES = 80;
const ATTEMPTS = 4;

type Release = () => Promise<void>;

function isListening(path: string): Promise<boolean> {
  return new Promise((resolve) => {
    const socket = connect(path, () => {
      socket.destroy();
      resolve(true);
    });
    // Only these two prove that nobody is there. A busy owner's backlog gives EAGAIN.
    socket.on('error', ({ code }: NodeJS.ErrnoException) => resolve(code !== 'ECONNREFUSED' && code !== 'ENOENT'));
  });
}

/** Shows itself first and looks for others second, so two contenders cannot both miss each other. */
async function tryLock(directory: string, alias: string): Promise<Release | undefined> {
  const id = randomBytes(6).toString('hex');
  const own = `${id}.lock`;
  const server = createServer((socket) => socket.destroy()).unref();
  const release: Release = async () => {
    server.close();
    await rm(join(directory, own), { force: true });
  };
  try {
    // It gets its name once it listens, or it could be taken for a dead one.
    await once(server.listen({ path: join(alias, `${id}.new`), exclusive: true }), 'listening');
    server.on('error', () => {}); // A connection that cannot be accepted has had its answer already.
    await chmod(join(directory, `${id}.new`), 0o600);
    await rename(join(directory, `${id}.new`), join(directory, own));
    for (const name of await readdir(directory)) {
      if (name === own || !LOCK.test(name)) continue;
      if (await isListening(join(alias, name))) return void (await release());
      await rm(join(directory, name), { force: true });
    }
    return release;
  } catch (error) {
    await release();
    await rm(join(directory, `${id}.new`), { force: true });
    throw error;
  }
}

/** Makes this the only owner of an absolute `directory` on this machine, or rejects with `store-locked`. */
export async function lockDirectory(directory: string): Promise<Release> {
  const scratch = Buffer.byteLength(directory) > MAX_DIRECTORY_BYTES && (await mkdtemp(join(tmpdir(), 'c509-')));
  try {
    const alias = scratch ? join(scratch, 'd') : directory;
    if (Buffer.byteLength(alias) > MAX_DIRECTORY_BYTES) throw new Error('its path is too long for a socket');
    if (scratch) await symlink(directory, alias);
    for (let attempt = 0; attempt < ATTEMPTS; attempt++) {
      // Two that start together both step back.
      if (attempt > 0) await sleep(randomInt(5, 50));
      const release = await tryLock(directory, alias);
      if (release) return release;
    }
    throw new CoseC509Error('store-locked', `the store ${quote(directory)} is open elsewhere`);
  } finally {
    if (scratch) await rm(scratch, { recursive: true, force: true });
  }
}
