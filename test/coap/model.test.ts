// Clients and a server on a bad network, against a model that knows what each call may give.

import { describe, expect, it } from 'vitest';
import { startClient, startServer } from '../helpers/coap.js';
import { pause, simulateNetwork } from '../helpers/network.js';
import { seededRandom } from '../helpers/relay.js';

const SEEDS = Array.from({ length: Number(process.env.SEEDS ?? 6) }, (_, index) => index + 1);
const BAD_LINK = { loss: 0.15, duplication: 0.15, delay: 3000 };
const transport = { timing: { maxRetransmit: 20 }, blockSize: 32 };
/** Long enough for those retransmissions. */
const limits = { requestTimeout: 2 ** 31, exchangeLifetime: 2 ** 31 };

/** A body that names its own version in every byte, so that blocks of two versions cannot pass for one. */
const bodyOf = (version, length = 1 + ((version * 37) % 150)) => new Uint8Array(length).fill(version);

/** A server whose handler answers after a random time, and that can crash and come back on the same port. */
async function startWorld(seed, respond) {
  const network = simulateNetwork({ seed, ...BAD_LINK });
  const random = seededRandom(seed);
  const world = { network, random, pick: (list) => list[Math.floor(random() * list.length)], life: 0, errors: [] };
  const start = async () => {
    const life = ++world.life;
    const handler = async (request) => {
      const response = respond(request, life);
      await pause(world.pick([0, 0, 500, 4000]));
      return response;
    };
    const onError = (error) => world.errors.push(error);
    world.server = await startServer(handler, { ...transport, limits, port: 5683, onError });
  };
  world.restart = () => {
    network.crash(world.server);
    return start();
  };
  await start();
  return world;
}

describe.each(SEEDS)('with seed %i', (seed) => {
  async function runRequests(restarts) {
    const runs = [];
    const world = await startWorld(seed, ({ method, query: [id], payload }, life) => {
      runs.push({ id: Number(id), life, method, payload });
      return { payload: bodyOf(Number(id)), maxAge: 2 ** 31 };
    });
    const calls = [];
    const device = async () => {
      const client = startClient({ ...transport, limits });
      const call = async () => {
        const method = world.pick(['GET', 'FETCH', 'POST', 'POST']);
        const id = calls.length + 1;
        const made = {
          id,
          method,
          payload: method === 'GET' ? bodyOf(id, 0) : bodyOf(id, world.pick([1, 32, 33, 100])),
        };
        calls.push(made);
        const options = { method, payload: made.payload, timeout: restarts > 0 ? 600_000 : undefined };
        made.outcome = await client.request(`${world.server.uri}?${id}`, options).catch((error) => error);
      };
      for (let round = 0; round < 3; round++) await Promise.all([call(), call()]);
    };
    const crashes = async () => {
      for (let count = 0; count < restarts; count++) await pause(world.random() * 40_000).then(world.restart);
    };
    await world.network.run(Promise.all([device(), device(), device(), crashes()]), 10_000_000);
    expect(world.errors).toEqual([]);
    for (const { id, method, payload } of runs) expect(calls[id - 1]).toMatchObject({ method, payload });
    return calls.map((call) => ({ ...call, lives: runs.filter(({ id }) => id === call.id).map(({ life }) => life) }));
  }

  it('each request is carried out once, and gets its own whole answer', async () => {
    for (const { id, outcome, lives } of await runRequests(0)) {
      expect(outcome).toMatchObject({ ok: true, payload: bodyOf(id) });
      expect(lives).toEqual([1]);
    }
  });

  it('across restarts an answer is right or an error, and no life of the server runs a POST twice', async () => {
    const calls = await runRequests(3);
    for (const { id, method, outcome, lives } of calls) {
      if (outcome.ok) expect(outcome.payload).toEqual(bodyOf(id));
      else expect(['timeout', 'transfer-failed', '4.08']).toContain(outcome.code);
      if (method === 'POST') expect(lives).toEqual([...new Set(lives)]);
    }
    expect(calls.filter(({ outcome }) => outcome.ok).length).toBeGreaterThan(calls.length / 3);
  });

  it('observers see whole states in order, and reach the last one across a restart', async () => {
    const LAST = 12;
    let version = 1;
    const current = () => ({ payload: bodyOf(version), maxAge: 300 });
    async function* changes(seen, signal) {
      for (; !signal.aborted; await pause(5000)) {
        if (version === seen) continue;
        seen = version;
        yield current();
      }
    }
    const respond = ({ signal }) => ({ ...current(), notifications: changes(version, signal) });
    const world = await startWorld(seed, respond);
    const observer = async () => {
      const seen = [];
      while (seen.at(-1) !== LAST) {
        try {
          for await (const { payload } of startClient({ ...transport, limits }).observe(world.server.uri, {
            timeout: 600_000,
          })) {
            expect(payload).toEqual(bodyOf(payload[0]));
            if (seen.push(payload[0]) && payload[0] === LAST) break;
          }
        } catch (error) {
          // The crash came between an acknowledgement and its response.
          expect(error.code).toBe('timeout');
        }
      }
      return seen;
    };
    const publisher = async () => {
      const crashAt = world.pick([3, 6, 9]);
      while (version < LAST) {
        await pause(world.random() * 60_000);
        if (++version === crashAt) await world.restart();
      }
    };
    const [, ...histories] = await world.network.run(Promise.all([publisher(), observer(), observer()]), 10_000_000);
    for (const seen of histories) expect(seen).toEqual(seen.toSorted((a, b) => a - b));
    expect(world.errors).toEqual([]);
  });
});
