import { afterEach, describe, expect, it, vi } from 'vitest';
import { createRedisStore } from '../../src/entries/stores.js';
import { MAX_OVERDUE } from '../../src/stores/redis/runner.js';
import { failure } from '../helpers/errors.js';
import { record } from '../helpers/store-contract.js';

// The scripts are tested against a real server in interop/stores.
const replying = (reply) => createRedisStore({ sendCommand: async () => reply });

afterEach(() => void vi.useRealTimers());

describe('the Redis store', () => {
  it('does not queue commands while the client is offline', async () => {
    const sent = [];
    const store = createRedisStore({ isReady: false, sendCommand: async (command) => sent.push(command) });
    await expect(store.accept(record('a'), 0, false)).rejects.toThrow(failure('store-unavailable', /not connected/));
    expect(sent).toEqual([]);
  });

  describe('with a silent server', () => {
    async function stalled() {
      vi.useFakeTimers();
      const queue = [];
      const store = createRedisStore(
        { sendCommand: () => new Promise((answer) => queue.push(answer)) },
        { timeout: 10 },
      );
      const ask = () => store.nextSequenceNumber(record('a')).catch((error) => error);
      const first = Array.from({ length: MAX_OVERDUE }, ask);
      await vi.advanceTimersByTimeAsync(10);
      expect(await first.at(-1)).toEqual(failure('store-unavailable', /10 ms/));
      return { queue, ask };
    }

    it('stops sending, and goes on once it answers', async () => {
      const { queue, ask } = await stalled();
      expect([await ask(), queue.length]).toEqual([failure('store-unavailable', /unanswered/), MAX_OVERDUE]);
      for (const answer of queue.splice(0)) answer(0);
      await vi.advanceTimersByTimeAsync(0);
      const asked = ask();
      queue[0](7);
      expect(await asked).toBe(7);
    });

    it('probes ever more rarely, and so outlives a client that drops its queue', async () => {
      const { queue, ask } = await stalled();
      for (let elapsed = 0; elapsed < 10_000; elapsed += 10)
        await Promise.all([ask(), vi.advanceTimersByTimeAsync(10)]);
      expect(queue.splice(0)).toHaveLength(MAX_OVERDUE + 9);
      await vi.advanceTimersByTimeAsync(1000);
      for (const number of [1, 2]) {
        const asked = ask();
        queue.pop()(number);
        expect(await asked).toBe(number);
      }
    });
  });

  it('keeps the arguments that Redis quotes out of its errors', async () => {
    const sendCommand = async (command) => {
      throw new Error(`ERR unknown command 'EVALSHA', with args beginning with: ${command.join(' ')}`);
    };
    const error = await createRedisStore({ sendCommand })
      .add(record('a'))
      .catch((reason) => reason);
    expect(error.message).toBe("Redis cannot be used: ERR unknown command 'EVALSHA'");
    expect(error.cause).toBeUndefined();
  });

  it.each([[null], ['1'], [1.5], [['one', '!', '5', '', '']], [['one', 'AA==', '', '', '']]])(
    'refuses the reply %j',
    async (reply) => {
      await expect(replying(reply).accept(record('a'), 0, false)).rejects.toThrow(failure('store-corrupt'));
      await expect(replying(reply).add(record('a'))).rejects.toThrow(failure('store-corrupt'));
      await expect(replying(reply).get('a')).rejects.toThrow(failure('store-corrupt'));
    },
  );

  it.each([{ durable: 'false' }, { timeout: 0 }, { prefix: 1 }])('refuses the options %j', (options) => {
    expect(() => createRedisStore({ sendCommand() {} }, options)).toThrow(TypeError);
  });

  it('refuses what is not a client', () => {
    expect(() => createRedisStore('redis://127.0.0.1')).toThrow(/client must be/);
  });
});
