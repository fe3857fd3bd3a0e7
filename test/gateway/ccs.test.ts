import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { describe, expect, it, onTestFinished } from 'vitest';
import { decodeCbor, encodeCbor } from '../../src/cbor/index.js';
import { createClient, createServer, discoverEdhoc } from '../../src/entries/coap.js';
import { createCcs, parseCcs } from '../../src/entries/edhoc.js';
import { generateKey } from '../../src/entries/index.js';
import { createMemoryStore, openFileStore } from '../../src/entries/stores.js';
import { deviceOfKey } from '../../src/path/device.js';
import { hex, hexOf } from '../helpers/bytes.js';
import { failure } from '../helpers/errors.js';
import { device, gateway, newTrust, startDevice, startGateway } from '../helpers/gateway.js';
import { eventually } from '../helpers/udp.js';

async function provision(subject, kid, type = 'P-256') {
  const key = await generateKey(type);
  return { key, ccs: createCcs({ publicKey: key.publicKey, subject, kid: kid && hex(kid) }) };
}

/** The same identity, after `change` has had its claims. */
function amended({ key, ccs }, change) {
  const claims = decodeCbor(ccs.bytes);
  change(claims);
  return { key, ccs: parseCcs(encodeCbor(claims)) };
}

const [hub, lamp, plug] = [await provision('hub', '01'), await provision('lamp', '02'), await provision('plug', '03')];
const startHub = (more) => startGateway({ identity: hub, trust: undefined, trustedCcs: [lamp.ccs], ...more });
const startLamp = (more) => startDevice({ identity: lamp, trust: undefined, trustedCcs: [hub.ccs], ...more });
const handler = () => ({});
const refused = failure('edhoc-peer-error');

describe('peers with a CCS', () => {
  const flows = ['forward', 'reverse'];
  it.each(flows.flatMap((flow) => [0, 1, 2, 3].map((method) => [flow, method])))(
    'connect in the %s flow with method %i',
    async (flow, method) => {
      const target = await startHub({ methods: [method] });
      const { peer } = await startLamp({ flow, methods: [method] }).request(target.uri, { method: 'POST' });
      expect([peer, target.requests[0].peer]).toEqual([
        { id: expect.stringMatching(/^[\w-]{22}$/), subject: 'hub', ccs: hub.ccs },
        { id: expect.stringMatching(/^[\w-]{22}$/), subject: 'lamp', ccs: lamp.ccs },
      ]);
      expect(target.seen('handshake')).toMatchObject([{ flow, method, peer: { subject: 'lamp' } }]);
    },
  );

  it.each(flows)('mix with certificates on either side, in the %s flow', async (flow) => {
    const target = await startHub({ identity: gateway, trust: newTrust() });
    await startDevice({ flow }).request(target.uri);
    await startDevice({ flow, identity: lamp }).request(target.uri);
    expect(target.requests.map(({ peer }) => peer.certificate?.subject)).toEqual([device.chain[0].subject, undefined]);
    const { uri } = await startGateway({ identity: hub });
    expect((await startLamp({ flow, identity: device }).request(uri)).peer.subject).toBe('hub');
  });

  it.each([{}, { flow: 'reverse' }, { flow: 'reverse', message4: true }])(
    'finish a shared handshake at another server, with %j',
    async ({ flow, message4 }) => {
      const trustedCcs = ({ kid }) => (kid ? lamp.ccs : undefined);
      const options = { store: createMemoryStore(), shareHandshakes: true, trustedCcs, message4 };
      const targets = [await startHub(options), await startHub(options)];
      let turn = 0;
      const exchange = (datagram) => targets[turn++ % 2].server.handle(datagram, { from: 'lamp' });
      const client = startLamp({ flow, message4, exchange });
      for (const _ of [1, 2]) await client.request('coap://hub', { method: 'POST' });
      expect(targets.map(({ requests }) => requests.map(({ peer }) => peer.subject))).toEqual([['lamp'], ['lamp']]);
    },
  );

  it('may have neither subject nor kid', async () => {
    const bare = await provision(undefined, undefined, 'X25519');
    const own = await provision('hub', '01', 'X25519');
    const target = await startHub({ identity: own, trustedCcs: [bare.ccs] });
    await startLamp({ identity: bare, trustedCcs: [own.ccs] }).request(target.uri);
    expect(target.requests[0].peer).toEqual({ id: expect.stringMatching(/^[\w-]{22}$/), subject: '', ccs: bare.ccs });
  });

  it('are refused unless their very CCS is trusted, and so are certificates without trust', async () => {
    const target = await startHub();
    const strangers = [plug, await provision('lamp', '02'), amended(lamp, (claims) => claims.set(2, 'admin')), device];
    for (const identity of strangers)
      await expect(startLamp({ identity }).request(target.uri)).rejects.toThrow(refused);
    await expect(startLamp({ trustedCcs: [plug.ccs] }).request(target.uri)).rejects.toThrow(
      failure('peer-unauthorized'),
    );
    expect(target.requests).toEqual([]);
  });

  it('are one device for each key', async () => {
    const compact = amended(lamp, (claims) => claims.get(8).get(1).delete(-3));
    const twin = await provision('lamp', '02');
    const [own, same, other] = [lamp, compact, twin].map(({ ccs }) => deviceOfKey(ccs.publicKey));
    expect([same === own, other === own]).toEqual([true, false]);

    const trustedCcs = [lamp.ccs, twin.ccs];
    const target = await startHub({ trustedCcs, limits: { contexts: 3 } });
    const quiet = startLamp({ identity: twin });
    await quiet.request(target.uri);
    for (let count = 0; count < 4; count++) await startLamp().request(target.uri);
    await quiet.request(target.uri, { method: 'POST' });
    expect(quiet.seen('handshake')).toHaveLength(1);
  });

  it('lose their context when the CCS expires', async () => {
    const brief = amended(lamp, (claims) => claims.set(4, 2_000_000_000));
    let now = new Date(1_999_999_000_000);
    const target = await startHub({ trustedCcs: [brief.ccs], time: () => now });
    const client = startLamp({ identity: brief });
    await client.request(target.uri);
    now = new Date(2_000_000_000_000);
    await expect(client.request(target.uri)).rejects.toThrow(refused);
    expect(target.seen('context-ended')).toMatchObject([{ error: { code: 'certificate-expired' } }]);
    expect(() => target.server.update({ identity: brief })).toThrow(failure('certificate-expired'));
  });

  it('never reach enrolment', async () => {
    const answer = () => ({ payload: 'enrolled' });
    const enrolment = Object.assign(answer, { links: '', grace: 0, expired: answer });
    const target = await startHub({ enrolment });
    await startLamp().request(target.uri);
    expect(target.requests).toHaveLength(1);
  });

  it('are listed in discovery', async () => {
    expect(await discoverEdhoc((await startHub()).uri)).toMatchObject([
      { credentialTypes: [1], credentialIdentifiers: [4, 14] },
    ]);
  });
});

describe('update', () => {
  it('adds peers, and ends the contexts of those that it removes at once', async () => {
    const trustedCcs = [lamp.ccs];
    const target = await startHub({ trustedCcs });
    const [first, second] = [startLamp(), startLamp({ identity: plug })];
    trustedCcs.push(plug.ccs);
    await expect(second.request(target.uri)).rejects.toThrow(refused);
    target.server.update({ trustedCcs });
    for (const client of [first, second]) await client.request(target.uri);

    target.server.update({ trustedCcs: [parseCcs(plug.ccs.bytes)] });
    expect(target.seen('context-ended')).toMatchObject([{ subject: 'lamp', reason: 'invalid' }]);
    await expect(first.request(target.uri)).rejects.toThrow(refused);
    await second.request(target.uri, { method: 'POST' });
    expect(target.requests.map(({ peer }) => peer.subject)).toEqual(['lamp', 'plug', 'plug']);

    second.update({ trustedCcs: [] });
    await expect(second.request(target.uri)).rejects.toThrow(failure('peer-unauthorized'));
  });

  it('ends the observations of a peer that it removes', async () => {
    const notifications = { [Symbol.asyncIterator]: () => ({ next: () => new Promise(() => {}) }) };
    const target = await startHub({ handler: () => ({ payload: 'on', notifications }) });
    await startLamp().observe(target.uri).next();
    expect(target.server.stats().held.observations).toBe(1);
    target.server.update({ trustedCcs: [] });
    await eventually(() => expect(target.server.stats().held.observations).toBe(0));
  });

  it('counts for a handshake that is under way', async () => {
    const authorize = () => {
      target.server.update({ trustedCcs: [] });
      return true;
    };
    const target = await startHub({ authorize });
    await expect(startLamp().request(target.uri)).rejects.toThrow(refused);
    expect(target.requests).toEqual([]);
  });
});

describe('a look-up', () => {
  it('is asked again by the kid that the peer sent, and must give the same CCS', async () => {
    const unnamed = await provision('unnamed');
    const identity = { key: unnamed.key, ccs: parseCcs(unnamed.ccs.bytes, { kid: hex('0a0b') }) };
    const directory = new Map([['0a0b', unnamed.ccs]]);
    const trustedCcs = async ({ kid }, { signal }) => (kid && !signal.aborted ? directory.get(hexOf(kid)) : undefined);
    const target = await startHub({ trustedCcs, limits: { revalidationInterval: 0 } });
    const client = startLamp({ identity });
    for (const _ of [1, 2]) await client.request(target.uri, { method: 'POST' });
    directory.set('0a0b', plug.ccs);
    await expect(client.request(target.uri)).rejects.toThrow(refused);
    expect(target.requests).toHaveLength(2);
  });

  it('that update gives is asked about idle peers', async () => {
    const target = await startHub();
    await startLamp().request(target.uri);
    target.server.update({ trustedCcs: () => undefined });
    await eventually(() => expect(target.server.contexts).toBe(0));
  });

  it('that hangs is given up', async () => {
    const target = await startHub({ trustedCcs: () => new Promise(() => {}), hookTimeout: 50 });
    await expect(startLamp({ combined: false }).request(target.uri)).rejects.toThrow(refused);
    expect(target.seen('timeout')).toMatchObject([{ during: 'handshake' }]);
  });
});

describe('a stored context', () => {
  it.each([lamp, { ...lamp, send: 'ccs' }])('outlasts a restart of both sides', async (identity) => {
    const folder = mkdtempSync(join(tmpdir(), 'ccs-'));
    onTestFinished(() => rmSync(folder, { recursive: true }));
    const handshakes = [];
    let port = 0;
    for (const _ of [1, 2]) {
      const stores = await Promise.all(['hub', 'lamp'].map((name) => openFileStore(join(folder, name))));
      const target = await startHub({ store: stores[0], port });
      const client = startLamp({ identity, store: stores[1] });
      expect((await client.request(target.uri, { method: 'POST' })).peer.subject).toBe('hub');
      expect(target.requests[0].peer.subject).toBe('lamp');
      handshakes.push(target.seen('handshake').length);
      ({ port } = target);
      await Promise.all([client.close(), target.server.close()]);
      await Promise.all(stores.map((store) => store.close()));
    }
    expect(handshakes).toEqual([1, 0]);
  });

  it.each([
    [lamp, { trustedCcs: [plug.ccs] }, 'peer-unauthorized'],
    [lamp, { trustedCcs: undefined, trust: newTrust() }, 'peer-unauthorized'],
    [lamp, { identity: lamp }, 'peer-unauthorized'],
    [lamp, { methods: [0] }, 'edhoc-method-unsupported'],
    [lamp, { suites: [3] }, 'edhoc-suite-unsupported'],
    [device, {}, 'peer-unauthorized'],
  ])('must meet the options of whoever loads it (%#)', async (identity, options, code) => {
    const store = createMemoryStore();
    const first = await startHub({ store, trust: newTrust() });
    const client = startLamp({ identity });
    await client.request(first.uri);
    await first.server.close();
    const second = await startHub({ store, port: first.port, ...options });
    await expect(client.request(second.uri, { method: 'POST' })).rejects.toThrow(failure('oscore-context-unknown'));
    expect([second.requests, second.seen('context-ended')]).toMatchObject([[], [{ error: { code } }]]);
  });
});

describe('a demand that a CCS cannot meet', () => {
  it.each([
    { name: { subject: 'CN=a' } },
    { checkRevocation: () => 'good' },
    { revocation: 'require' },
    { policy: { initial: ['1.2.3'] } },
    { keyUsage: 'digitalSignature' },
    { extendedKeyUsage: ['1.2.3'] },
  ])('such as %j is refused, unless authorize is given', async (demand) => {
    const error = expect.objectContaining({
      name: 'TypeError',
      message: expect.stringContaining(Object.keys(demand)[0]),
    });
    for (const create of [createClient, (options) => createServer({ ...options, handler })]) {
      const options = { identity: hub, trust: newTrust(), ...demand };
      expect(() => create({ ...options, trustedCcs: [] })).toThrow(error);
      const running = create(options);
      expect(() => running.update({ trustedCcs: [lamp.ccs] })).toThrow(error);
      await running.close();
    }
    const target = await startHub({
      ...demand,
      trustedCcs: [lamp.ccs, plug.ccs],
      authorize: ({ ccs }) => ccs === lamp.ccs,
    });
    expect((await startLamp().request(target.uri)).ok).toBe(true);
    await expect(startLamp({ identity: plug }).request(target.uri)).rejects.toThrow(refused);
  });

  it('includes a name for each host', async () => {
    const name = (dns) => ({ dns });
    expect(() => startLamp({ name })).toThrow(/skip name/);
    const client = startLamp({ name, authorize: () => true });
    const { uri } = await startHub();
    for (const _ of [1, 2]) expect((await client.request(uri)).ok).toBe(true);
  });
});
