import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import fc from 'fast-check';
import { describe, expect, it, onTestFinished } from 'vitest';
import { addPrefix, initiate, parseErrorMessage, respond } from '../../src/entries/edhoc.js';
import { createMemoryStore, openFileStore } from '../../src/entries/stores.js';
import { RecipientIds } from '../../src/gateway/peers/recipient-ids.js';
import { hex, hexOf } from '../helpers/bytes.js';
import { failure } from '../helpers/errors.js';
import { device, gateway, newTrust, startDevice, startGateway, startProbe, startTap } from '../helpers/gateway.js';
import { message, option, optionValue } from '../helpers/oscore.js';

const FIRST = Array.from({ length: 24 }, (_, byte) => hexOf(Uint8Array.of(byte)));
const edhocPost = (payload) => message(2, [option(11, '.well-known'), option(11, 'edhoc')], payload);
/** C_I follows `true`, the method, one suite and G_X. */
const ownIdsOf = ({ sent }) =>
  sent.flatMap(({ payload }) => /^f50[0-3]025820.{64}(.+)/.exec(hexOf(payload))?.[1] ?? []);
const serverIdOf = ({ sent }) => hexOf(optionValue(sent.at(-1), 9).subarray(2));

async function begin(probe, connectionId = hex('37')) {
  const initiator = await initiate({ identity: device, trust: newTrust(), connectionId });
  const { message3 } = await initiator.finish((await probe(edhocPost(addPrefix(initiator.message1)))).payload);
  return { message3, id: initiator.peerConnectionId };
}

describe('the identifiers of one store', () => {
  it('are 00 to 17, then the other single bytes but 20 to 37, then longer, and never the same twice', async () => {
    const store = createMemoryStore();
    const sharers = [new RecipientIds(store), new RecipientIds(store)];
    const wish = { peerId: undefined, expires: new Date(Date.now() + 60_000), isShort: true };
    const claims = [];
    for (let count = 0; count < 240; count++) claims.push(await sharers[count < 12 ? 0 : 1].claim(wish));
    const ids = claims.map(({ connectionId }) => hexOf(connectionId));
    expect(ids.slice(0, 24).sort()).toEqual(FIRST);
    expect([new Set(ids).size, ids.findIndex((id) => id.length > 2)]).toEqual([240, 232]);
    expect(ids.filter((id) => /^(2.|3[0-7])$/.test(id))).toEqual([]);
    sharers[1].release(claims[20].id);
    expect(hexOf((await sharers[1].claim(wish)).connectionId)).toBe(ids[20]);
  });
});

describe('both sides', () => {
  it('use 00 to 17 again once a context has ended, or a handshake has failed', async () => {
    const { uri, server } = await startGateway();
    const client = startDevice({ suites: [2] });
    const serverIds = [];
    for (let count = 0; count < 26; count++) {
      const { peer } = await client.request(uri);
      serverIds.push(serverIdOf(client));
      expect(peer.subject).toBe('CN=gateway,O=Example');
      await server.disconnect(() => true);
    }
    const refusing = startDevice({ suites: [2], authorize: () => false });
    for (let count = 0; count < 26; count++)
      await expect(refusing.request(uri)).rejects.toThrow(failure('peer-unauthorized'));
    const ids = [...serverIds, ...ownIdsOf(client), ...ownIdsOf(refusing)];
    expect([ids.length, ids.filter((id) => !FIRST.includes(id))]).toEqual([78, []]);
  });
});

describe('a client', () => {
  it('keeps clear of the identifiers of its stored contexts after a restart', async () => {
    const folder = mkdtempSync(join(tmpdir(), 'ids-'));
    onTestFinished(() => rmSync(folder, { recursive: true }));
    const { server } = await startGateway();
    const ids = [];
    for (const _ of [1, 2]) {
      const store = await openFileStore(folder);
      const client = startDevice({ store, suites: [2] });
      for (let count = 0; count < 12; count++) await client.request((await server.listen({ port: 0 })).uri);
      ids.push(...ownIdsOf(client));
      await client.close();
      await store.close();
    }
    expect(ids.sort()).toEqual(FIRST);
  });

  it("picks another when a device's own turns out to be the same", async () => {
    const tap = await startTap(await startGateway());
    tap.up = ({ payload }, { answer }) => {
      tap.up = (request) => request;
      const options = { identity: gateway, trust: newTrust(), connectionId: (id) => id };
      respond(payload.subarray(1), options).then(({ message2 }) => answer(message(0x44, [], message2)));
    };
    const client = startDevice({ suites: [2] });
    expect((await client.request(tap.uri, { method: 'POST' })).ok).toBe(true);
    expect(new Set(ownIdsOf(client)).size).toBe(2);
  });

  it('works with a store that grants no claims', async () => {
    const store = Object.assign(createMemoryStore(), { claim: () => Promise.reject(new Error('not for clients')) });
    expect((await startDevice({ store }).request((await startGateway()).uri)).ok).toBe(true);
  });
});

describe('a server', () => {
  it('gives a long identifier in the reverse flow, and to a client that has one itself', async () => {
    const target = await startGateway();
    const client = startDevice({ flow: 'reverse' });
    await client.request(target.uri);
    const { id } = await begin(await startProbe(target), hex('0102'));
    expect([serverIdOf(client).length / 2, id.length]).toEqual([4, 4]);
  });

  it('lets one address hold only a part of the single bytes', async () => {
    const probe = await startProbe(await startGateway({ limits: { echoThreshold: 100 } }));
    const { message1 } = await initiate({ identity: device, trust: newTrust(), connectionId: hex('37') });
    for (let count = 0; count < 57; count++) await probe(edhocPost(addPrefix(message1)));
    expect([(await begin(probe)).id.length, (await begin(probe)).id.length]).toEqual([1, 4]);
  });

  it.each([false, true])(
    "lets no forgery end a handshake, even from its client's port (message4: %s)",
    async (message4) => {
      const target = await startGateway({ message4 });
      const probes = [await startProbe(target), await startProbe(target)];
      const forgery = fc.oneof(
        fc.constantFrom('016178', '0202', '03f5').map(hex),
        fc.uint8Array({ minLength: 20, maxLength: 20 }).map((bytes) => Uint8Array.of(0x54, ...bytes)),
        fc.uint8Array({ maxLength: 8 }),
      );
      const attempts = fc.array(fc.tuple(fc.constantFrom(...probes), forgery, fc.boolean()), { minLength: 1 });
      const property = fc.asyncProperty(attempts, async (forgeries) => {
        const { message3, id } = await begin(probes[0]);
        for (const [probe, bytes, isCombined] of forgeries) {
          const combined = message(
            2,
            [option(9, Uint8Array.of(9, 0, ...id)), option(21)],
            Uint8Array.of(...bytes, ...hex('00'.repeat(9))),
          );
          await probe(isCombined ? combined : edhocPost(addPrefix(bytes, id)));
        }
        const { code, payload } = await probes[1](edhocPost(addPrefix(message3, id)));
        expect([id.length, code, parseErrorMessage(payload)]).toEqual([1, 0x44, undefined]);
      });
      await fc.assert(property, { seed: 1, numRuns: 12 });
      expect([target.server.contexts, target.server.halfOpenHandshakes]).toEqual([12, 0]);
    },
  );

  it('serves an identifier that another server of its store has given out anew', async () => {
    const store = createMemoryStore();
    const expires = new Date(Date.now() + 60_000);
    for (const id of FIRST.slice(1)) await store.claim({ key: `recipient:${id}`, instance: 'taken' }, expires);
    const [first, second] = [await startGateway({ store }), await startGateway({ store })];
    let target = first;
    const exchange = (datagram) => target.server.handle(datagram, { from: 'device' });
    // 00 is the servers' only one, so the clients must not have it.
    const own = createMemoryStore();
    await own.claim({ key: 'recipient:00', instance: 'taken' }, expires);
    await startDevice({ exchange, store: own }).request('coap://old');
    await store.delete(await store.get('recipient:00'));
    const client = startDevice({ exchange, store: own });
    target = second;
    await client.request('coap://new');
    target = first;
    expect([(await client.request('coap://new', { method: 'POST' })).ok, serverIdOf(client)]).toEqual([true, '00']);
  });
});
