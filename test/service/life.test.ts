import { join } from 'node:path';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { createAuthority } from '../../src/entries/authority.js';
import { enrol, renew } from '../../src/entries/est.js';
import {
  createCrl,
  createTrustStore,
  encodeCertificates,
  exportPrivateKey,
  generateKey,
} from '../../src/entries/index.js';
import { checkService } from '../../src/entries/service.js';
import { createPki } from '../helpers/pki.js';
import { BASE, backend, pki, run, site, textOf } from './support.js';

const soon = (check) => vi.waitFor(check, { timeout: 5000, interval: 20 });
const REFUSED = { code: 'edhoc-peer-error' };
const crlOf = (number, revoked = [], issuer = pki.ca) =>
  createCrl({ issuer, number, revoked, nextUpdate: new Date(Date.now() + 3_600_000) });

describe('with an authority', () => {
  async function fleet() {
    const [web, maker] = [await backend(), await createPki({ root: { subject: 'CN=Maker' } })];
    const where = site({ 'maker.c509': encodeCertificates(maker.anchors), 'images/a': 'image' });
    const authority = await createAuthority(join(where.directory, 'ca'), { subject: 'CN=Site' });
    onTestFinished(() => authority.close());
    const routes = [
      { path: '/', forward: web.url },
      { path: '/named', forward: web.url, names: maker.device.certificate.subject, anchors: 'maker.c509' },
      { path: '/images', directory: 'images' },
    ];
    const settings = { routes, authority: { directory: 'ca', enrol: { anchors: 'maker.c509' } } };
    return { web, maker, authority, service: await run(settings, where) };
  }

  test('a factory peer reaches EST and nothing else, even under an operational subject', async () => {
    const { web, maker, service } = await fleet();
    const handler = vi.fn(() => ({}));
    const factory = service.device(maker.device, { handler });
    for (const path of ['/', '/named', '/images/a']) expect((await factory.ask(path)).code).toBe('4.03');
    await soon(() => expect(service.logged()).toContain('"handshake"'));
    const { id } = service.events().find(({ event }) => event === 'handshake');
    expect((await service.admin('/peers')).json().peers).toEqual([]);
    for (const path of [`/peers/${id}`, `/peers/${id}/coap/x`]) expect((await service.admin(path)).status).toBe(404);

    const enrolWith = (changes) =>
      service.reload({ authority: { directory: 'ca', enrol: { anchors: 'maker.c509', ...changes } } });
    await enrolWith({ allow: ['CN=another'] });
    await expect(enrol(factory.client, service.uri)).rejects.toMatchObject({ responseCode: '4.03' });
    await expect(enrolWith({ anchors: 'root.c509' })).rejects.toThrow(/is an operational CA too/);
    const during = Array.from({ length: 10 }, () => factory.ask('/').catch((error) => error));
    await service.reload({ authority: { directory: 'ca' } });
    for (const { code } of await Promise.all(during)) expect(code).not.toMatch(/^2/);
    await expect(factory.ask('/')).rejects.toMatchObject(REFUSED);
    expect([web.seen, handler.mock.calls]).toEqual([[], []]);
  });

  test('a device enrols, never sends its chain, and is cut off while idle once revoked', async () => {
    const { web, maker, authority, service } = await fleet();
    const trust = createTrustStore({ anchors: [...pki.anchors, authority.root] });
    const identity = await enrol(service.device(maker.device, { trust }).client, service.uri, {
      key: await generateKey('ES256'),
    });

    const device = service.device({ ...identity, send: 'thumbprint' }, { trust });
    expect((await device.ask('/')).code).toBe('2.05');
    expect(web.seen[0].headers['c509-issuer']).toBe('CN%3DSite');
    expect((await service.admin('/metrics')).text).toContain('c509_handshakes_total{outcome="failed"} 0');
    expect((await renew(device.client, service.uri)).chain[0].issuer).toBe('CN=Site');

    await authority.revoke({ subject: identity.chain[0].subject });
    await soon(async () => expect((await service.admin('/peers')).json().peers).toEqual([]));
    await service.reload();
    await expect(device.ask('/')).rejects.toMatchObject(REFUSED);
    expect((await service.admin('/metrics')).text).toMatch(
      /^c509_crl_expiry_seconds\{source="authority",issuer="CN=Site"\} 60\d{4}/m,
    );
  });
});

test("a device's contexts that end together get one line", async () => {
  const service = await run({});
  const other = await pki.issue({ subject: 'CN=other' });
  for (const identity of [pki.device, other, pki.device, pki.device]) await service.device(identity).ask('/');
  service.write('ca.crl', await crlOf(1, [pki.device.certificate, other.certificate]));
  await service.reload({ trust: { anchors: 'root.c509', crls: 'ca.crl' } });
  await soon(() => expect(service.logged()).toContain('context-ended'));
  await service.close();
  const ended = service.events().filter(({ event }) => event === 'context-ended');
  expect(ended.map(({ subject, error, contexts }) => [subject, error, contexts]).sort()).toEqual([
    ['CN=other', 'certificate-revoked', 1],
    ['CN=sensor 7,O=Example', 'certificate-revoked', 3],
  ]);
});

describe('CRLs', () => {
  test('of a file are read again when it changes, and a torn one takes nothing back', async () => {
    const service = await run({ trust: { anchors: 'root.c509', crls: 'ca.crl' } }, site({ 'ca.crl': await crlOf(1) }));
    const { ask } = service.device();
    expect((await ask('/')).code).toBe('4.04');
    const next = await crlOf(2, [pki.device.certificate]);
    service.write('ca.crl', next);
    await soon(() => expect(ask('/')).rejects.toMatchObject(REFUSED));
    service.write('ca.crl', next.subarray(0, 50));
    await soon(() => expect(service.logged()).toContain('crl-failed'));
    await expect(ask('/')).rejects.toMatchObject(REFUSED);
  });

  test('of a URL are fetched again, and neither an older nor a forged one replaces them', async () => {
    let served = await crlOf(1);
    const web = await backend((_, response) => response.end(served));
    const trust = { anchors: 'root.c509', crls: `${web.url}/ca.crl?key=hidden`, crlRefresh: '100ms' };
    const service = await run({ trust });
    const { ask } = service.device();
    expect((await ask('/')).code).toBe('4.04');
    served = await crlOf(2, [pki.device.certificate]);
    await soon(() => expect(ask('/')).rejects.toMatchObject(REFUSED));
    const namesake = (await createPki()).ca;
    for (const [crl, complaint] of [
      [await crlOf(1), 'as new as the one in force'],
      [await crlOf(9, [], namesake), 'no known certificate signed'],
    ]) {
      served = crl;
      await soon(() => expect(service.logged()).toContain(complaint));
      await service.reload();
      await expect(ask('/')).rejects.toMatchObject(REFUSED);
    }
    expect(service.logged() + (await service.admin('/metrics')).text).not.toContain('hidden');
    web.close();
    await expect(run({ trust })).rejects.toThrow(/trust\.crls: cannot reach/);
  });
});

describe('a reload', () => {
  async function holding(settings) {
    const held = [];
    const web = await backend(({ url }, response) => (url === '/old' ? held.push(response) : response.end(url)));
    const service = await run({ routes: [{ path: '/a', forward: `${web.url}/old` }], ...settings });
    const device = service.device();
    const pending = device.ask('/a', { method: 'POST' });
    await soon(() => expect(held).toHaveLength(1));
    return { web, service, device, finish: async () => held[0].end('late') && textOf(await pending) };
  }

  test('replaces identity, trust and routes, and drops no request', async () => {
    const { web, service, device, finish } = await holding();
    const next = await pki.issue({ subject: 'CN=next gateway' });
    service.write('gateway.key', await exportPrivateKey(next.key));
    service.write('gateway.c509', encodeCertificates(next.chain));
    await service.reload({ routes: [{ path: '/a', forward: `${web.url}/new` }] });
    expect(await finish()).toBe('late');
    expect(textOf(await device.ask('/a', { method: 'POST' }))).toBe('/new');
    expect((await service.device().ask('/a')).peer.subject).toBe('CN=next gateway');
    await service.reload({ trust: { anchors: 'root.c509', revocation: 'require' } });
    await expect(device.ask('/a')).rejects.toThrow(/5\.03/);
  });

  test('that fails leaves all as it was', async () => {
    const web = await backend();
    const service = await run({ routes: [{ path: '/a', forward: web.url }] });
    await expect(service.reload({ routes: [], listen: { port: 1 } })).rejects.toThrow(
      'listen: this change needs a restart',
    );
    const expired = await pki.issue({ notBefore: new Date(Date.now() - 2000), notAfter: new Date(Date.now() - 1000) });
    service.write('gateway.key', await exportPrivateKey(expired.key));
    await expect(service.reload({ routes: [] })).rejects.toMatchObject({ code: 'config-invalid' });
    service.write('gateway.c509', encodeCertificates(expired.chain));
    await expect(service.reload({ routes: [] })).rejects.toThrow(/identity: .*expired/);
    await expect(checkService(BASE, service)).rejects.toThrow(/identity: .*expired/);
    expect((await service.device().ask('/a')).code).toBe('2.05');
  });

  test('is refused after a close, which lets requests finish and says that it is not ready', async () => {
    const { service, finish } = await holding({ drainTimeout: '5s' });
    const closed = service.close();
    expect(await service.admin('/readyz')).toMatchObject({ status: 503, text: 'draining\n' });
    expect(await finish()).toBe('late');
    await closed;
    await expect(service.reload()).rejects.toMatchObject({ code: 'aborted' });
  });
});

test('a store keeps contexts and chains over a restart, and a check does not need its lock', async () => {
  const [where, store] = [site(), { directory: 'state' }];
  const first = await run({ store }, where);
  const { ask } = first.device();
  await ask('/');
  await checkService({ ...BASE, store }, where);
  await first.close();
  const second = await run({ store, listen: { port: Number(new URL(first.uri).port) } }, where);
  expect((await ask('/', { method: 'POST' })).code).toBe('4.04');
  await second.device({ ...pki.device, send: 'thumbprint' }).ask('/');
  expect((await second.admin('/metrics')).text).toMatch(/outcome="completed"\} 1\n.*outcome="failed"\} 0/);
});
