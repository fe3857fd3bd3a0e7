import { describe, expect, it } from 'vitest';
import { createRedisStore } from '../../src/entries/stores.js';
import { failure } from '../helpers/errors.js';
import { record } from '../helpers/store-contract.js';

// The scripts are tested against a real server in interop/stores.
const replying = (reply) => createRedisStore({ sendCommand: async () => reply });

describe('the Redis store', () => {
  it('does not queue commands while the client is offline', async () => {
    const sent = [];
    const store = createRedisStore({ isReady: false, sendCommand: async (command) => sent.push(command) });
    await expect(store.accept(record('a'), 0, false)).rejects.toThrow(failure('store-unavailable', /not connected/));
    expect(sent).toEqual([]);
  });

  it('gives up on a silent server', async () => {
    const store = createRedisStore({ sendCommand: () => new Promise(() => {}) }, { timeout: 10 });
    await expect(store.nextSequenceNumber(record('a'))).rejects.toThrow(failure('store-unavailable', /10 ms/));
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

  it.each([[null], ['1'], [['one', '!', '5']], [['one', 'AA==', null]]])('refuses the reply %j', async (reply) => {
    await expect(replying(reply).accept(record('a'), 0, false)).rejects.toThrow(failure('store-corrupt'));
    await expect(replying(reply).get('a')).rejects.toThrow(failure('store-corrupt'));
  });

  it.each([{ durable: 'false' }, { timeout: 0 }, { prefix: 1 }])('refuses the options %j', (options) => {
    expect(() => createRedisStore({ sendCommand() {} }, options)).toThrow(TypeError);
  });

  it('refuses what is not a client', () => {
    expect(() => createRedisStore('redis://127.0.0.1')).toThrow(/client must be/);
  });
});
