import { readdirSync, rmSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { createAuthority } from '../../src/entries/authority.js';
import { createPlainClient } from '../../src/entries/coap.js';
import { encodeCertificates, exportPrivateKey } from '../../src/entries/index.js';
import { pki, run, site, TOKEN } from './support.js';

const { key, chain } = pki.device;
const pem = await exportPrivateKey(key);
const exported = (format, more) => exportPrivateKey(key, { format, ...more });
const padding = 'a line of text\n'.repeat(4500);

async function codesOf(ask, names, base = '/f') {
  const codes = {};
  for (const name of names) codes[name] = (await ask(`${base}/${name}`)).code;
  return codes;
}
const all = (names, code) => Object.fromEntries(names.map((name) => [name, code]));

test('a private key is withheld in any form, also if it comes later, and its look-alikes are served', async () => {
  const secret = {
    pem,
    der: await exported('der'),
    jwk: JSON.stringify({ keys: [await exported('jwk'), await exported('jwk')] }),
    cose: await exported('cose-key'),
    c509: await exported('c509-pem', { chain }),
    encrypted: await exported('der', { passphrase: 'p' }),
    wide: Buffer.from(`\ufeff${pem}`, 'utf16le'),
    wrapped: btoa(pem),
    quoted: JSON.stringify({ private_key: pem }),
    appended: Buffer.concat([encodeCertificates(chain), Buffer.from(pem)]),
    long: padding + pem,
    'token.bak': `${TOKEN}\r\n`,
  };
  const harmless = {
    chain: encodeCertificates(chain),
    'chain.txt': Buffer.from(encodeCertificates(chain)).toString('base64'),
    'list.cbor': Uint8Array.of(0x83, 1, 2, 3),
    'map.cbor': Uint8Array.of(0xa2, 1, 2, 0x23, 5),
    'a.json': '{"d":"0123456789012345678901234"}',
    'parser.js': "const marker = '-----BEGIN PRIVATE KEY-----';",
    firmware: Buffer.from(`\x7fELF\0\0${pem}`),
    flash: Buffer.concat([Buffer.alloc(64 * 1024, 0xff), Buffer.from(`\0${pem}\0`)]),
    empty: '',
  };
  const service = await run({ routes: { path: '/f', directory: 'files' } }, site({ 'files/a': '' }));
  for (const [name, content] of Object.entries({ ...secret, ...harmless })) service.write(`files/${name}`, content);
  const { ask } = service.device();
  expect(await codesOf(ask, Object.keys(secret))).toEqual(all(Object.keys(secret), '4.04'));
  expect(await codesOf(ask, Object.keys(harmless))).toEqual(all(Object.keys(harmless), '2.05'));
  service.write('files/chain', pem);
  expect((await ask('/f/chain')).code).toBe('4.04');
  await service.close();
  expect(service.events()).toContainEqual(expect.objectContaining({ event: 'withheld', path: '/f/der' }));
});

test("of another's CA and store, only certificates are served, and the start warns", async () => {
  const where = site({ 'files/a': 'a' });
  const first = await run({ store: { directory: 'files/state' } }, where);
  await first.device().ask('/');
  await first.close();
  await (await createAuthority(join(where.directory, 'files/ca'), { subject: 'CN=Site' })).close();
  where.write('files/ca/hsm/pin', '1234');
  symlinkSync('ca/hsm/pin', join(where.directory, 'files/link'));
  const names = readdirSync(join(where.directory, 'files'), { recursive: true });
  expect(names.join()).toMatch(/ca\/ledger\/journal.*\.context|\.context.*ca\/ledger\/journal/);

  const service = await run({ routes: { path: '/f', directory: 'files', public: true } }, where);
  const plain = createPlainClient();
  const codes = await codesOf((path) => plain.request(service.uri + path), names);
  await plain.close();
  expect(names.filter((name) => codes[name] !== '4.04').sort()).toEqual(['a', 'ca/ca.c509', 'ca/ca.pem']);
  await service.close();
  expect(service.events()[0].message).toContain(`routes.directory: "ca/authority.json" holds a CA's settings`);
});

test('a link that is moved to the folder of the secrets gives none of them', async () => {
  const where = site({ 'v1/a': '' });
  const link = join(where.directory, 'current');
  symlinkSync('v1', link);
  const { ask } = (await run({ routes: { path: '/f', directory: 'current' } }, where)).device();
  rmSync(link);
  symlinkSync('.', link);
  expect(Object.values(await codesOf(ask, ['admin.token', 'gateway.key', 'root.c509']))).toEqual([
    '4.04',
    '4.04',
    '2.05',
  ]);
});
