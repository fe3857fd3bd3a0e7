import { setTimeout as sleep } from 'node:timers/promises';
import { createTrustStore } from 'cose-c509';
import { createClient, createServer } from 'cose-c509/coap';
import { expect, it, onTestFinished } from 'vitest';
import { startRelay } from '../../test/helpers/relay.js';
import { pattern } from '../../test/helpers/udp.js';
import { createFleet } from '../coap/pki.js';

const CLIENTS = 200;
const BYTES = 10_240;

it(`${CLIENTS} clients each send and receive 10 kB through 20% loss, duplication and reordering`, async () => {
  const { anchors, issue } = await createFleet();
  // A third of all round trips fail, so some of these 4,000 need ten tries. The waits must start short.
  const common = {
    trust: createTrustStore({ anchors }),
    timing: { ackTimeout: 4, ackRandomFactor: 1.2, maxRetransmit: 15 },
    limits: { requestTimeout: 170_000, handshakeLifetime: 180_000, echoThreshold: 50 },
  };
  const runs = [];
  const errors = [];
  const events = { handshake: 0, challenge: 0 };
  const server = createServer({
    ...common,
    identity: await issue('CN=gateway'),
    async handler({ peer, payload }) {
      runs.push(peer.subject);
      // Slow enough for every request to be sent again meanwhile.
      await sleep(50);
      return { payload: payload.toReversed() };
    },
    onEvent: ({ type }) => {
      events[type] = (events[type] ?? 0) + 1;
    },
    onError: (error) => errors.push(error),
  });
  const relay = await startRelay({ port: (await server.listen({ port: 0 })).port, seed: 11, rate: 0.2 });
  onTestFinished(async () => {
    await server.close({ grace: 0 });
    relay.close();
  });

  const subjects = Array.from({ length: CLIENTS }, (_, index) => `CN=device ${index}`);
  const identities = await Promise.all(subjects.map((subject) => issue(subject)));
  const transfers = identities.map(async (identity, index) => {
    const style = [{}, { combined: false }, { flow: 'reverse' }][index % 3];
    const client = createClient({ ...common, ...style, identity });
    onTestFinished(() => client.close());
    const payload = pattern(BYTES, index);
    const response = await client.request(`${relay.uri}/reverse`, { method: 'POST', payload });
    return `${response.peer.subject} ${response.code} ${Buffer.compare(response.payload, payload.toReversed())}`;
  });
  const outcomes = await Promise.all(transfers.map((transfer) => transfer.catch(String)));

  expect(outcomes).toEqual(Array(CLIENTS).fill('CN=gateway 2.04 0'));
  expect(runs.toSorted()).toEqual(subjects.toSorted());
  expect(errors).toEqual([]);
  expect(events).toEqual({ handshake: CLIENTS, response: CLIENTS, challenge: expect.any(Number) });
  const { datagrams, dropped, duplicated, delayed } = relay.counts;
  const passed = datagrams - dropped;
  for (const share of [dropped / datagrams, duplicated / passed, delayed / (passed + duplicated)]) {
    expect(share).toBeCloseTo(0.2, 1);
  }
});
