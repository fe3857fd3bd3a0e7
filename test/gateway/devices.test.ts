import { createHash } from 'node:crypto';
import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { importPrivateKey, issueCertificate } from '../../src/entries/index.js';
import { Roster } from '../../src/gateway/peers/roster.js';
import { deviceOf, deviceOfKey } from '../../src/path/device.js';
import { createTrustStore } from '../../src/path/index.js';
import { createMemoryStore } from '../../src/stores/memory.js';
import { fleetOf, newTrust, pki, startDevice, startGateway } from '../helpers/gateway.js';
import { makeCrl } from '../helpers/hierarchy.js';
import { simulateNetwork } from '../helpers/network.js';
import { createPki } from '../helpers/pki.js';

const fleet = await fleetOf(3);
const timing = {};
const never = () => new Promise(() => {});
const subjects = (peers) => [...peers].map(({ subject }) => subject).sort();
const quiet = () => ({
  payload: 'state',
  maxAge: 86_400,
  notifications: { [Symbol.asyncIterator]: () => ({ next: never }) },
});

/** A gateway whose devices each observe a resource that never changes, and then fall silent. */
async function gather(options = {}, identities = fleet) {
  const network = simulateNetwork();
  const target = await startGateway({ timing, port: 5683, handler: quiet, ...options });
  const clients = identities.map((identity) => startDevice({ timing, identity }));
  for (const client of clients) await network.run(client.observe(target.uri).next());
  const ids = target.requests.map(({ peer }) => peer.id);
  const observing = () => target.requests.filter(({ signal }) => !signal.aborted).map(({ peer }) => peer);
  return { network, target, server: target.server, clients, ids, observing };
}

describe('peer.id', () => {
  // The private key 1, whose public key is the base point of P-256.
  const X = '6b17d1f2e12c4247f8bce6e563a440f277037d812deb33a0f4a13945d898c296';
  const Y = '4fe342e2fe1a7f9b8ee7eb4a7c0f9e162bce33576b315ececbb6406837bf51f5';
  const [x, y, d] = [X, Y, '1'.padStart(64, '0')].map((hex) => Buffer.from(hex, 'hex').toString('base64url'));
  const sha256 = (...parts) => parts.reduce((hash, part) => hash.update(part), createHash('sha256')).digest();
  const named = (text) => sha256(sha256(Buffer.from(`03${X}`, 'hex')), text).toString('base64url', 0, 16);
  const load = () => importPrivateKey({ kty: 'EC', crv: 'P-256', x, y, d });

  // Back ends store these. No change may ever make this test pass with other values.
  it.each([
    [{ subject: 'CN=sensor 7,O=Example' }, 'subject 2.5.4.10=7:example;2.5.4.3=8:sensor 7;', 'QF8iDJvhNqW6bl96xpkTlw'],
    [
      { subject: 'CN=SENSOR  7,O=example', format: 'x509' },
      'subject 2.5.4.10=7:example;2.5.4.3=8:sensor 7;',
      'QF8iDJvhNqW6bl96xpkTlw',
    ],
    [{ subject: 'CN=Straße' }, 'subject 2.5.4.3=7:strasse;', 'i_61HmJupd6LPoyCWIoy0g'],
    [
      {
        subject: '',
        extensions: [
          {
            name: 'subjectAltName',
            critical: true,
            value: ['b.example', 'A.example'].map((value) => ({ type: 'dNSName', value })),
          },
        ],
      },
      'names ["dns a.example","dns b.example"]',
      'BfJ60OE-Uen3yCbS_PvgPg',
    ],
  ])('is fixed for %o', async (options, text, id) => {
    const key = await load();
    const anchor = await issueCertificate({ profile: 'root', subject: 'CN=Root', key, format: options.format });
    const issuer = { key, chain: [anchor] };
    const certificate = await issueCertificate({ profile: 'device', key: pki.device.key, issuer, ...options });
    expect([deviceOf({ certificates: [certificate], anchor }), named(text)]).toEqual([id, id]);
  });

  it('is fixed for a raw key', async () => {
    const expected = sha256(`raw P-256 ${X}`).toString('base64url', 0, 16);
    expect([deviceOfKey((await load()).publicKey), expected]).toEqual([
      '_062X4VZWMwGe3PI3t5xdw',
      '_062X4VZWMwGe3PI3t5xdw',
    ]);
  });

  it('is the same wherever a peer is shown, outlasts a renewal, and differs under another anchor', async () => {
    const other = await createPki();
    const shown = [];
    const trust = createTrustStore({ anchors: [...pki.anchors, ...other.anchors] });
    const target = await startGateway({ trust, authorize: ({ id }) => shown.push(id) > 0 });
    for (const identity of [pki.device, await pki.issue(), other.device])
      await startDevice({ identity }).request(target.uri);
    const [first, renewed, foreign] = shown;
    expect([first === renewed, first === foreign]).toEqual([true, false]);
    for (const list of [target.requests, target.seen('handshake'), target.seen('response')]) {
      expect(list.map(({ peer }) => peer.id)).toEqual(shown);
    }
    expect([...target.server.peers()].map(({ id }) => id)).toEqual([first, foreign].sort());
  });
});

describe('peers', () => {
  it('gives pages in the order of the ids, also after one that has gone', async () => {
    const { server, ids, target } = await gather();
    const [a, b, c] = ids.toSorted();
    const page = (options) => [...server.peers(options)].map(({ id }) => id);
    expect([page({ limit: 2 }), page({ after: b }), page({ limit: 0 })]).toEqual([[a, b], [c], []]);
    expect({ ...server.peer(ids[0]) }).toMatchObject({
      remote: target.requests[0].remote,
      certificate: fleet[0].chain[0],
    });
    const all = [];
    for await (const { id } of server.peers()) all.push(id);
    expect(all).toEqual([a, b, c]);
    const answer = server.disconnect(b);
    expect([page({ after: b }), server.peer(b), await answer]).toEqual([[c], undefined, 1]);
    for (const options of [{ limit: -1 }, { after: 1 }, null]) expect(() => server.peers(options)).toThrow(TypeError);
  });

  it('holds the same devices as a plain set would', () => {
    const contexts = ['aa1', 'aa1', 'aa1', 'aa2', 'ab1', '-_', 'Zz'].map((device) => ({ device }));
    const property = fc.property(fc.array(fc.tuple(fc.boolean(), fc.constantFrom(...contexts))), (steps) => {
      const [roster, model] = [new Roster(), new Set()];
      for (const [adds, context] of steps) {
        roster[adds ? 'add' : 'remove'](context);
        model[adds ? 'add' : 'delete'](context);
      }
      const ids = [...new Set([...model].map(({ device }) => device))].sort();
      expect([[...roster.ids()], roster.size, [...roster.contexts()].length]).toEqual([ids, ids.length, model.size]);
      expect([...roster.ids('aa1')]).toEqual(ids.filter((id) => id > 'aa1'));
    });
    fc.assert(property, { seed: 1 });
  });

  it('forgets a device that a full store has dropped', async () => {
    const network = simulateNetwork();
    const target = await startGateway({ timing, limits: { contexts: 2 } });
    for (const identity of fleet) await network.run(startDevice({ timing, identity }).request(target.uri));
    expect(subjects(target.server.peers())).toEqual(['CN=device 1', 'CN=device 2']);
    expect(target.server.stats()).toMatchObject({ peers: 2, tables: { contexts: { size: 2, limit: 2, evicted: 1 } } });
  });
});

describe('disconnect', () => {
  it('ends every context of a device with its observations, and no other', async () => {
    const { server, target, ids, observing } = await gather({}, [...fleet, fleet[0]]);
    expect([await server.disconnect({ id: ids[0] }), await server.disconnect(ids[0])]).toEqual([2, 0]);
    expect(await server.disconnect(({ subject }) => subject === 'CN=device 2')).toBe(1);
    expect([subjects(server.peers()), subjects(observing())]).toEqual([['CN=device 1'], ['CN=device 1']]);
    expect(target.seen('context-ended')[0]).toMatchObject({ reason: 'disconnected', peer: { id: ids[0] } });
  });

  it('ends nothing for a filter that is missing, fails or gives a promise', async () => {
    const { server } = await gather();
    let count = 0;
    const filters = [undefined, {}, async () => false, () => ++count < 3 || undefined.x];
    for (const filter of filters) await expect(server.disconnect(filter)).rejects.toThrow(TypeError);
    expect(server.stats().peers).toBe(3);
  });

  it('reaches the other servers of a store', async () => {
    const store = createMemoryStore();
    const { network, server, ids, clients, target, observing } = await gather({ store });
    const other = await startGateway({ timing, store, port: 5684 });
    expect([await other.server.disconnect(ids[0]), await other.server.disconnect(ids[1])]).toEqual([1, 1]);
    await expect(network.run(clients[0].request(target.uri, { method: 'POST' }))).rejects.toMatchObject({
      code: 'oscore-context-unknown',
    });
    network.tap = ({ to }) => to.port !== 5683;
    await network.advance(16_000);
    expect([subjects(server.peers()), subjects(observing())]).toEqual([['CN=device 2'], ['CN=device 2']]);
  });

  it('fails if the store keeps the record, and works at the next try', async () => {
    const store = createMemoryStore();
    const { server, ids } = await gather({ store });
    store.delete = () => Promise.reject(new Error('down'));
    await expect(server.disconnect(ids[0])).rejects.toThrow('down');
    await expect(server.disconnect(({ id }) => id === ids[1])).rejects.toThrow('down');
    Reflect.deleteProperty(store, 'delete');
    expect([await server.disconnect(ids[0]), await store.recordsOf(ids[0])]).toEqual([1, []]);
  });
});

describe('an idle peer is cut off, with its observations,', () => {
  const left = async ({ network, server, observing }, milliseconds) => {
    network.tap = ({ to }) => to.port !== 5683;
    await network.advance(milliseconds);
    expect(subjects(observing())).toEqual(subjects(server.peers()));
    return subjects(server.peers());
  };
  const OTHERS = ['CN=device 1', 'CN=device 2'];
  const first = { certificate: fleet[0].chain[0] };

  it('within a second of its revocation, or that of its CA', async () => {
    const trust = newTrust();
    const gathered = await gather({ trust });
    trust.replaceCrls([await makeCrl(pki.ca, [first])]);
    expect(await left(gathered, 1000)).toEqual(OTHERS);
    expect(gathered.target.seen('context-ended')).toMatchObject([{ error: { code: 'certificate-revoked' } }]);
    trust.replaceCrls([await makeCrl(pki.root, [pki.ca])]);
    expect(await left(gathered, 1000)).toEqual([]);
  });

  it('even while a hook hangs for the others', async () => {
    const trust = newTrust();
    const gathered = await gather({ trust, authorize: (_, message) => message !== undefined || never() });
    expect(await left(gathered, 80_000)).toHaveLength(3);
    trust.replaceCrls([await makeCrl(pki.ca, [first])]);
    expect(await left(gathered, 1000)).toEqual(OTHERS);
  });

  it('when its certificate expires', async () => {
    const brief = await pki.issue({ notAfter: new Date(Date.now() + 60_000) });
    expect(await left(await gather({}, [brief, ...fleet.slice(1)]), 62_000)).toEqual(OTHERS);
  });

  it('at once when its anchor is removed', async () => {
    const other = await createPki();
    const trust = createTrustStore({ anchors: [...pki.anchors, ...other.anchors] });
    const gathered = await gather({ trust }, [other.device, ...fleet.slice(1)]);
    gathered.server.update({ trust: newTrust() });
    expect(await left(gathered, 5)).toEqual(OTHERS);
  });

  it('when authorize changes its mind, but not when it fails', async () => {
    let verdict = () => true;
    const gathered = await gather({ authorize: (peer) => verdict(peer), limits: { revalidationInterval: 4000 } });
    verdict = () => undefined.x;
    expect(await left(gathered, 6000)).toHaveLength(3);
    verdict = ({ id }) => id !== gathered.ids[0];
    expect(await left(gathered, 5000)).toEqual(OTHERS);
    expect(gathered.target.errors[0]).toBeInstanceOf(TypeError);
  });
});

it('counts handshakes and requests by outcome, and times them', async () => {
  const network = simulateNetwork();
  const handler = ({ path }) => new Promise((resolve) => setTimeout(resolve, 40, { code: path[0] }));
  const target = await startGateway({ timing, handler });
  const client = startDevice({ timing });
  for (const code of ['2.05', '2.04', '4.03', '5.02']) await network.run(client.request(`${target.uri}/${code}`));
  await network.run(
    startDevice({ timing, identity: (await createPki()).device })
      .request(target.uri)
      .catch(() => {}),
  );
  expect(target.server.stats()).toMatchObject({
    handshakes: { completed: 1, failed: target.seen('handshake-failed').length, abandoned: 0, challenged: 0 },
    requests: { success: 2, clientError: 1, serverError: 1, refused: 0 },
  });
  const durations = [target.seen('response'), target.seen('handshake')].map(([{ duration }]) => duration);
  expect([durations[0], durations[1] >= 2, target.seen('handshake-failed').length > 0]).toEqual([40, true, true]);
});
