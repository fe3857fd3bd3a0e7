import { randomBytes } from 'node:crypto';
import { copyFileSync, existsSync, mkdirSync, readdirSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { afterAll, beforeAll, describe, expect, onTestFinished, test, vi } from 'vitest';
import { startServer, text } from '../helpers/coap.js';
import { eventually, scriptedPeer } from '../helpers/udp.js';
import { AS_DEVICE, AS_GATEWAY, BY_CA, c509, fails, serve, start, succeeds, useFolder } from './support.js';

useFolder();

const CLIENT = `${AS_DEVICE} --trust root.c509`;
const large = randomBytes(20_000);

beforeAll(() => {
  for (const folder of ['files', 'public']) mkdirSync(folder);
  writeFileSync('files/hello.txt', 'hello\n');
  writeFileSync('files/large.bin', large);
  writeFileSync('files/.hidden', 'hidden');
  symlinkSync('../ca.key', 'files/link');
  copyFileSync('gateway.key', 'files/copy');
  copyFileSync('device.c509', 'public/device.c509');
  copyFileSync('device.key', 'public/device.key');
});

describe('a gateway', () => {
  let server;
  beforeAll(async () => {
    server = await serve(`files ${AS_GATEWAY} --trust root.c509 --public public`);
  });
  afterAll(async () => expect(await server.stop()).toMatchObject({ code: 0, stdout: '' }));

  test('serves its folder through OSCORE alone, and logs who asked', async () => {
    expect(await succeeds(`coap ${server.uri}/hello.txt ${CLIENT} --name CN=gateway`)).toMatchObject({
      stdout: 'hello\n',
      stderr: '',
    });
    await fails(1, `coap ${server.uri}/hello.txt`, '4.01 Unauthorized; to authenticate, give --key');
    expect(server.text('stderr')).toContain(' GET /hello.txt 2.05 Content (CN=sensor 7,O=Example)\n');
    await fails(1, `coap ${server.uri}/a%1B%0Ab ${CLIENT}`, '4.04');
    expect(server.text('stderr')).toContain(' GET /a%1B%0Ab 4.04 Not Found');
  });

  test('-v shows the exchange, and a terminal the progress', async () => {
    const { stderr } = await succeeds(`coap ${server.uri}/hello.txt ${CLIENT} -v`);
    expect(stderr).toMatch(
      /^> \S+ CON POST: .*Uri-Path "edhoc".*^> .*OSCORE \w+, EDHOC, .*EDHOC with CN=gateway: method 0, suite 2.*^Response 2\.05/ms,
    );
    const download = await succeeds(`coap ${server.uri}/large.bin ${CLIENT} -o large`, { tty: ['stderr'] });
    expect(download.stderr).toMatch(/Received \d+ of 20000 bytes \(\d+%\)/);
    expect(download.stderr.endsWith('\r\x1b[K')).toBe(true);
    expect(readFileSync('large')).toEqual(large);
  });

  test.each(['--flow reverse', '--no-combined', '--block-size 64', '--send bag'])('%s works', async (rest) => {
    expect((await succeeds(`coap ${server.uri}/hello.txt ${CLIENT} ${rest}`)).stdout).toBe('hello\n');
  });

  test('a key for key agreement runs static DH', async () => {
    await succeeds(`issue --profile device --key other.key --subject CN=dh --usage key-agreement ${BY_CA} -o dh.c509`);
    expect(
      (await succeeds(`coap ${server.uri}/hello.txt --key other.key --chain dh.c509 --trust root.c509 -v`)).stderr,
    ).toContain('method 2');
  });

  test('--store spares the next call its handshake', async () => {
    const line = `coap ${server.uri}/hello.txt ${CLIENT} --store contexts -v`;
    expect((await succeeds(line)).stderr).toContain('"edhoc"');
    expect((await succeeds(line)).stderr).not.toContain('"edhoc"');
  });

  test('each side refuses a peer that it does not trust', async () => {
    await fails(1, `coap ${server.uri}/hello.txt ${AS_DEVICE} --trust other.c509`, 'issuer-unknown');
    await fails(1, `coap ${server.uri}/hello.txt ${CLIENT} --name CN=another`, 'name-mismatch');
    await succeeds('issue --profile device --self-signed --key other.key --subject CN=stranger -o stranger.c509');
    await fails(
      1,
      `coap ${server.uri}/hello.txt --key other.key --chain stranger.c509 --trust root.c509`,
      'edhoc-peer-error',
    );
    expect(server.text('stderr')).toMatch(/EDHOC failed: .*CN=stranger/);
  });

  test.each(['link', '.hidden', '..%2Fca.key', '%2E%2E/ca.key', 'copy', 'device.key', ''])(
    'does not serve /%s',
    async (path) => {
      await fails(1, `coap ${server.uri}/${path} ${CLIENT} -o stolen`, '4.04');
      expect(existsSync('stolen')).toBe(false);
    },
  );

  test('serves --public to anyone, so that verify can follow a c5u where that is allowed', async () => {
    const uri = `${server.uri}/device.c509`;
    expect((await succeeds(`coap ${uri}`)).bytes).toEqual(readFileSync('device.c509'));
    const message = { stdin: (await succeeds(`sign files/hello.txt ${AS_DEVICE} --send uri --uri ${uri}`)).bytes };
    const verify = 'verify - --trust root.c509';
    expect((await succeeds(`${verify} --allow-fetch ${server.uri}/`, message)).stdout).toBe('hello\n');
    await fails(1, verify, '--allow-fetch', message);
    await fails(1, `${verify} --allow-fetch ${server.uri}/elsewhere`, 'uri-not-allowed', message);
    await fails(1, `${verify} --allow-fetch ${server.uri.replace('coap', 'https')}/`, 'uri-not-allowed', message);
  });

  test('its port cannot be taken twice', () =>
    fails(3, `serve --public public --port ${new URL(server.uri).port}`, 'cannot listen'));
});

test('--public alone needs no key, and still gives away none', async () => {
  const server = await serve('--public public');
  expect((await succeeds(`coap ${server.uri}/device.c509`)).bytes).toEqual(readFileSync('device.c509'));
  await fails(1, `coap ${server.uri}/device.key`, '4.04');
  expect((await server.stop()).stderr).toContain('/device.key is withheld');
});

test('serve refuses folders that are missing, or would give away too much', async () => {
  const identity = `${AS_GATEWAY} --trust root.c509 --port 0`;
  await fails(1, `serve nothing ${identity}`, 'cannot serve nothing: no such file');
  await fails(1, 'serve --public root.c509', 'not a directory');
  await fails(2, `serve files ${identity} --public .`, 'anyone could read it');
  await fails(2, `serve files ${identity} --store files/contexts`, 'session keys');
  expect(readdirSync('files')).not.toContain('contexts');
});

describe('coap', () => {
  test('sends the method, payload and formats that it is given', async () => {
    const seen = [];
    const { uri } = await startServer(({ method, payload, contentFormat, accept, query }) => {
      seen.push({ method, payload: text(payload), contentFormat, accept, query });
      return {};
    });
    expect((await succeeds(`coap ${uri}/?a=1 -d on --content-format 0`)).stderr).toBe('2.04 Changed\n');
    await succeeds(`coap ${uri} -m ipatch -f - --accept 60`, { stdin: 'x'.repeat(3000) });
    await fails(1, `coap ${uri} -m delete -o root.c509`, 'exists');
    expect(seen).toEqual([
      { method: 'POST', payload: 'on', contentFormat: 0, query: ['a=1'] },
      { method: 'iPATCH', payload: 'x'.repeat(3000), accept: 60, query: [] },
    ]);
  });

  test("escapes a server's text", async () => {
    const { uri } = await startServer(({ path }) => ({ code: path[0], payload: 'a\x1b[2J\nb\x9b' }));
    expect((await succeeds(`coap ${uri}/2.05`, { tty: ['stdout'] })).stdout).toBe('a\\u001b[2J\nb\\u009b\n');
    await fails(1, `coap ${uri}/5.03`, '5.03 Service Unavailable: "a\\u001b[2J\\nb\\u009b"');
  });

  test('observes until Ctrl-C, or until its reader has gone', async () => {
    async function* later(signal) {
      yield { payload: 'two' };
      await new Promise((resolve) => signal.addEventListener('abort', resolve));
    }
    const { uri } = await startServer(({ signal }) => ({ payload: 'one', notifications: later(signal) }));
    const client = start(`coap ${uri} --observe`);
    await eventually(() => expect(client.text('stdout')).toBe('one\ntwo\n'));
    expect(await client.stop()).toMatchObject({ code: 0, stderr: '' });
    expect((await c509(`coap ${uri} --observe`, { failure: 'EPIPE' })).code).toBe(0);
  });

  test('without --timeout, a server that never answers is given up after 25 seconds', async () => {
    const peer = await scriptedPeer();
    vi.useFakeTimers({ toFake: ['setTimeout', 'clearTimeout'] });
    onTestFinished(() => vi.useRealTimers());
    const client = start(`coap coap://127.0.0.1:${peer.port}/ -v`);
    await eventually(() => expect(client.text('stderr')).toContain('CON GET'));
    await vi.advanceTimersByTimeAsync(25_000);
    expect(await client.result).toMatchObject({
      code: 3,
      stderr: expect.stringContaining('no answer within 25 seconds'),
    });
  });

  test('silence is a network failure, for a request and for a fetch', async () => {
    const uri = `coap://127.0.0.1:${(await scriptedPeer()).port}/chain`;
    await fails(3, `coap ${uri} --timeout 0.05`, '[timeout]');
    const message = { stdin: (await succeeds(`sign files/hello.txt ${AS_DEVICE} --uri ${uri}`)).bytes };
    await fails(
      3,
      `verify - --trust root.c509 --allow-fetch ${uri} --limit fetchTimeout=50`,
      'within limits.fetchTimeout (50)',
      message,
    );
  });
});
