import { createHash } from 'node:crypto';
import { mkdirSync, mkdtempSync, renameSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import fs from 'node:fs/promises';
import { createServer } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { afterEach, beforeEach, describe, expect, it, onTestFinished, vi } from 'vitest';
import { folderHandler } from '../../src/coap/handlers/folder.js';
import { startClient, startServer, text } from '../helpers/coap.js';
import { failure } from '../helpers/errors.js';
import { spyOnBuiltin } from '../helpers/modules.js';
import { expectOwnership } from '../helpers/ownership.js';
import { pattern } from '../helpers/udp.js';

spyOnBuiltin(fs, 'open');

let base: string;
let root: string;
const write = (path, content) => {
  mkdirSync(join(base, path, '..'), { recursive: true });
  writeFileSync(join(base, path), content);
};
const get = (handler, ...path) => handler({ method: 'GET', path });

beforeEach(() => {
  base = mkdtempSync(join(tmpdir(), 'folder-'));
  root = join(base, 'public');
  for (const path of ['a.txt', 'sub/b.json', '.well-known/core', 'ü ß']) write(`public/${path}`, path);
  for (const path of ['secret', 'public-old/secret', 'outside/b.json', 'public/.env', 'public/.git/config']) {
    write(path, 'secret');
  }
});
afterEach(() => rmSync(base, { recursive: true }));

describe('folderHandler', () => {
  it('serves files byte for byte, with a format by their extension', async () => {
    write('public/long', pattern(5000));
    write('public/empty', '');
    const { uri } = await startServer(folderHandler(root, { maxAge: 7 }));
    const client = startClient();
    expect(await client.request(`${uri}/long`)).toMatchObject({ payload: pattern(5000), contentFormat: undefined });
    expect(await client.request(`${uri}/sub/b.json`)).toMatchObject({ contentFormat: 50, maxAge: 7 });
    expect(await client.request(`${uri}/empty`)).toMatchObject({ code: '2.05', payload: new Uint8Array(0) });
    expect(text((await client.request(`${uri}/ü%20ß`)).payload)).toBe('ü ß');
    expect((await client.request(`${uri}/.well-known/core`)).code).toBe('2.05');
    expect((await client.request(`${uri}/a.txt`, { method: 'DELETE' })).code).toBe('4.05');
    expect((await client.request(`${uri}/missing`)).code).toBe('4.04');
  });

  it('can appear under a path', async () => {
    const handler = folderHandler(root, { path: '/files/' });
    expect(text((await get(handler, 'files', 'a.txt')).payload)).toBe('a.txt');
    expect(await get(handler, 'other', 'a.txt')).toBeUndefined();
  });

  it.each([
    [[]],
    [['sub']],
    [['a.txt', '']],
    [['a.txt', 'below']],
    [['.', 'a.txt']],
    [['..', 'secret']],
    [['sub', '..', '..', 'secret']],
    [['sub/../../secret']],
    [['sub\\..\\..\\secret']],
    [['sub/b.json']],
    [['%2e%2e', 'secret']],
    [['a.txt\0']],
    [['.env']],
    [['.git', 'config']],
    [['x'.repeat(255), ...Array(20).fill('y'.repeat(255))]],
  ])('has nothing at %j', async (path) => {
    expect(await get(folderHandler(root), ...path)).toBeUndefined();
  });

  it('follows links only as far as what it would serve anyway', async () => {
    const links = { file: '../secret', dir: '..', twin: '../public-old', hidden: '.env', loop: 'loop', fine: 'a.txt' };
    for (const [name, target] of Object.entries(links)) symlinkSync(target, join(root, name));
    const handler = folderHandler(root);
    for (const path of [
      ['file'],
      ['dir', 'secret'],
      ['twin', 'secret'],
      ['hidden'],
      ['loop'],
      [join(base, 'secret')],
    ]) {
      expect(await get(handler, ...path)).toBeUndefined();
    }
    expect(text((await get(handler, 'fine')).payload)).toBe('a.txt');
  });

  it('notices a folder that is swapped for a link between the check and the opening', async () => {
    const open = vi.mocked(fs.open).getMockImplementation();
    vi.mocked(fs.open).mockImplementationOnce((...parameters) => {
      renameSync(join(root, 'sub'), join(base, 'moved'));
      symlinkSync('../outside', join(root, 'sub'));
      return open(...parameters);
    });
    expect(await get(folderHandler(root), 'sub', 'b.json')).toEqual({ code: '5.03', maxAge: 1 });
  });

  it('serves only regular files', async () => {
    const socket = createServer();
    await new Promise((resolve) => socket.listen(join(root, 'socket'), resolve));
    onTestFinished(() => void socket.close());
    expect(await get(folderHandler(root), 'socket')).toBeUndefined();
  });

  it('sees a change at once, and holds a settled file once for all its readers', async () => {
    const handler = folderHandler(root);
    const before = await get(handler, 'a.txt');
    write('public/a.txt', 'A.TXT');
    const after = await get(handler, 'a.txt');
    expect(text(after.payload)).toBe('A.TXT');
    expect(after.etag).not.toEqual(before.etag);

    const clock = vi.spyOn(Date, 'now').mockReturnValue(Date.now() + 10_000);
    onTestFinished(() => clock.mockRestore());
    expect((await get(handler, 'a.txt')).payload).toBe((await get(handler, 'a.txt')).payload);
    write('public/a.txt', 'longer');
    expect(text((await get(handler, 'a.txt')).payload)).toBe('longer');
  });

  describe('with a long file', () => {
    const image = pattern(300_000);
    const settle = () => {
      const clock = vi.spyOn(Date, 'now').mockReturnValue(Date.now() + 10_000);
      onTestFinished(() => clock.mockRestore());
    };
    beforeEach(() => write('public/image', image));

    it.each([64 << 20, 0])('reads each piece once for all devices, with a cache of %i bytes', async (bytes) => {
      write('public/image', image.subarray(0, 150_000));
      const handler = vi.fn(folderHandler(root, { limits: { transferCacheBytes: bytes } }));
      const { uri } = await startServer(handler, { limits: { transferCacheBytes: 50_000 } });
      vi.mocked(fs.open).mockClear();
      for (const { payload } of await Promise.all([1, 2, 3].map(() => startClient().request(`${uri}/image`)))) {
        expect(Buffer.compare(payload, image.subarray(0, 150_000))).toBe(0);
      }
      expect([handler.mock.calls.length, vi.mocked(fs.open).mock.calls.length]).toEqual([3, 3 + 3]);
    });

    it('gives any range, and the whole to a handler that asks for it', async () => {
      const response = await get(folderHandler(root), 'image');
      expect(await response.body.read(65_000, 1000)).toEqual(image.slice(65_000, 66_000));
      expect(Buffer.compare(response.payload, image)).toBe(0);
      expect(Buffer.from(response.etag)).toEqual(createHash('sha256').update(image).digest().subarray(0, 8));
    });

    it.each([
      ['a spread', (response) => ({ ...response, payload: String(response.payload.length) })],
      ['assignment', (response) => Object.assign(response, { payload: String(response.payload.length) })],
    ])('lets a handler around it replace the payload by %s', async (_, change) => {
      const handler = folderHandler(root);
      const { uri } = await startServer(async (request) => change(await handler(request)));
      expect(text((await startClient().request(`${uri}/image`)).payload)).toBe('300000');
    });

    it('never joins two versions, and stops when the file is deleted', async () => {
      settle();
      const { uri } = await startServer(folderHandler(root));
      const download = (act) => {
        const onProgress = vi.fn().mockImplementationOnce(act);
        return startClient().request(`${uri}/image`, { onProgress });
      };
      const next = pattern(100_000, 1);
      expect(Buffer.compare((await download(() => write('public/image', next))).payload, next)).toBe(0);
      write('public/image', image);
      await expect(download(() => rmSync(join(root, 'image')))).rejects.toThrow(failure('transfer-failed', /4\.04/));
    });

    it('reads nothing through a link that takes its place', async () => {
      const { body } = await get(folderHandler(root), 'image');
      write('long-secret', pattern(300_000, 1));
      rmSync(join(root, 'image'));
      symlinkSync('../long-secret', join(root, 'image'));
      expect(await body.read(0, 16)).toBeUndefined();
    });

    it.each(['a.txt', 'image'])('serves %s as before when a result has been overwritten', async (name) => {
      settle();
      const handler = folderHandler(root);
      await expectOwnership({
        inputs: () => [{ method: 'GET', path: [name] }],
        call: async (request) => {
          const { body, ...response } = await handler(request);
          return { ...response, start: await body?.read(0, 16) };
        },
      });
    });
  });

  it('does not read a file past limits.bodyBytes', async () => {
    await expect(get(folderHandler(root, { limits: { bodyBytes: 4 } }), 'a.txt')).rejects.toThrow(
      failure('limit-exceeded'),
    );
  });

  it('needs a folder', () => {
    for (const folder of ['', undefined, join(root, 'a.txt'), join(root, 'missing')]) {
      expect(() => folderHandler(folder)).toThrow(/folder must/);
    }
  });
});
