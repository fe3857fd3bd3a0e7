import { execFileSync } from 'node:child_process';
import { fileURLToPath } from 'node:url';
import { createClient as createRedisClient } from '@redis/client';
import { generate } from 'coap-packet';
import { importPrivateKey } from 'cose-c509';
import { createClient, createServer } from 'cose-c509/coap';
import { addPrefix, initiate, parseCcs } from 'cose-c509/edhoc';
import { createRedisStore } from 'cose-c509/stores';
import { describe, expect, it, onTestFinished } from 'vitest';
import { hex, hexOf } from '../../test/helpers/bytes.js';
import { failure } from '../../test/helpers/errors.js';
import { startRedis } from '../support/redis.js';
import { readVectorJson } from '../support/vectors.js';
import { dissect, scratchFolder, text } from './support.js';

const { values } = readVectorJson('edhoc', 'rfc9529-trace2.json');

async function partyOf(name) {
  const parts = [`SK_${name}`, `PK_${name}_x`, `PK_${name}_y`];
  const [d, x, y] = parts.map((part) => Buffer.from(values[part], 'hex').toString('base64url'));
  const key = await importPrivateKey({ kty: 'EC', crv: 'P-256', d, x, y });
  return { key, ccs: parseCcs(hex(values[`CRED_${name}_cbor`])) };
}

const [initiator, responder] = [await partyOf('I'), await partyOf('R')];

function startServer(options) {
  const handler = ({ peer }) => ({ payload: peer.subject });
  const server = createServer({ identity: responder, trustedCcs: [initiator.ccs], suites: [2], handler, ...options });
  onTestFinished(() => server.close());
  return server;
}

function startClient(options) {
  const client = createClient({ identity: initiator, trustedCcs: [responder.ccs], ...options });
  onTestFinished(() => client.close());
  return client;
}

describe("the gateway, with the credentials of RFC 9529's second trace", () => {
  it.each([{}, { combined: false }, { flow: 'reverse' }])('serves a client with %j', async (options) => {
    const { uri } = await startServer().listen({ port: 0 });
    const response = await startClient(options).request(uri);
    expect([text(response.payload), response.peer.subject]).toEqual(['42-50-31-FF-EF-37-32-39', 'example.edu']);
  });

  it('answers the published messages as the trace does, with messages of the same sizes', async () => {
    const server = startServer({ message4: true });
    let messageId = 0;
    const post = async (payload) => {
      const options = ['.well-known', 'edhoc'].map((part) => ({ name: 'Uri-Path', value: Buffer.from(part) }));
      const packet = {
        code: 'POST',
        confirmable: true,
        messageId: ++messageId,
        options,
        payload: Buffer.from(payload),
      };
      return new Uint8Array(dissect(await server.handle(generate(packet), { from: 'trace' })).payload);
    };
    const { first_attempt: refused } = readVectorJson('edhoc', 'rfc9529-trace2.json');
    expect(hexOf(await post(addPrefix(hex(refused.message_1))))).toBe(refused.error);

    // The trace prefers suite 6, which its own keys cannot serve, so only SUITES_I differs.
    const party = await initiate({
      identity: initiator,
      trustedCcs: [responder.ccs],
      message4: true,
      connectionId: hex(values.C_I),
      unsafeForTracesOnly: { ephemeralKey: hex(values.X) },
    });
    expect(hexOf(party.message1)).toBe(values.message_1.replace(/^03820602/, '0302'));
    const published = await post(addPrefix(hex(values.message_1)));
    const message2 = await post(addPrefix(party.message1));
    const { message3 } = await party.finish(message2);
    const message4 = await post(addPrefix(message3, party.peerConnectionId));
    await party.confirm(message4);
    expect([published, message2, message3, message4].map(({ length }) => 2 * length)).toEqual(
      ['message_2', 'message_2', 'message_3', 'message_4'].map((name) => values[name].length),
    );
  });

  it('shares its contexts through Redis, with servers that trust the same CCS alone', async () => {
    const redis = await startRedis(scratchFolder());
    const connection = await createRedisClient({ url: redis.url }).connect();
    onTestFinished(async () => {
      connection.destroy();
      await redis.kill();
    });
    const store = createRedisStore(connection);
    const servers = [startServer({ store }), startServer({ store }), startServer({ store, trustedCcs: [] })];
    let [server] = servers;
    let handshakes = 0;
    const client = startClient({
      store,
      exchange: (datagram) => server.handle(datagram, { from: 'device' }),
      onEvent: ({ type }) => type === 'handshake' && handshakes++,
    });
    const post = () => client.request('coap://gateway', { method: 'POST' });
    for (server of servers.slice(0, 2)) expect(text((await post()).payload)).toBe(initiator.ccs.subject);
    server = servers[2];
    await expect(post()).rejects.toThrow(failure('oscore-context-unknown'));
    expect(handshakes).toBe(1);
  });
});

it('programs that are typed for certificate peers compile beside those for raw keys', () => {
  const pathOf = (name) => fileURLToPath(new URL(name, import.meta.url));
  const flags = '--ignoreConfig --noEmit --strict --exactOptionalPropertyTypes --module nodenext --types node';
  const run = () =>
    execFileSync(pathOf('../../node_modules/.bin/tsc'), [...flags.split(' '), pathOf('peer-types.ts')], {
      encoding: 'utf8',
      stdio: ['ignore', 'inherit', 'inherit'],
    });
  expect(run).not.toThrow();
});
