// A call works on its arguments as they were, and what it gives is the caller's.

import { createHash } from 'node:crypto';
import { describe, expect, it } from 'vitest';
import { chainHandler } from '../../src/coap/handlers/chains.js';
import { hex, utf8 } from '../helpers/bytes.js';
import { startClient, startServer } from '../helpers/coap.js';
import { expectOwnership, overwrite } from '../helpers/ownership.js';
import { createPki } from '../helpers/pki.js';
import { pattern } from '../helpers/udp.js';

const SIZES = [0, 10, 3000, 70_000];
const extra = () => [{ number: 2000, value: utf8('extra') }];
const mirror = ({ method, payload, options }) => ({
  payload: Buffer.concat([utf8(method), payload]),
  options: options.filter(({ number }) => number === 2000),
  etag: hex('01'),
});
/** Quick to compare, whatever the size. */
const summary = ({ code, payload, options }) => ({
  code,
  payload: createHash('sha256').update(payload).digest('hex'),
  options,
});

describe.each(SIZES)('with a payload of %i bytes', (size) => {
  const requestOptions = (method) => ({
    method,
    payload: pattern(size),
    options: extra(),
    criticalOptions: [2001],
    limits: {},
    timeout: 50_000,
  });

  it.each([
    ['request', 'POST', (client, ...given) => client.request(...given)],
    [
      'observe',
      'FETCH',
      async (client, ...given) => {
        const responses = client.observe(...given);
        await undefined;
        return (await responses.next()).value;
      },
    ],
  ])('%s', async (_, method, call) => {
    const [{ uri }, client] = [await startServer(mirror), startClient()];
    await expectOwnership({
      inputs: () => [uri, requestOptions(method)],
      call: (...given) => call(client, ...given),
      outcome: summary,
    });
  });

  it('a handler may overwrite and transfer its request', async () => {
    const { uri, errors } = await startServer((request) => {
      const response = structuredClone(mirror(request));
      overwrite({ ...request }, { detaches: true });
      return response;
    });
    const calm = await startServer(mirror);
    for (const method of ['POST', 'FETCH']) {
      const ask = async (where) => summary(await startClient().request(`${where}/a?b`, requestOptions(method)));
      expect(await ask(uri)).toEqual(await ask(calm.uri));
    }
    expect(errors).toEqual([]);
  });

  it('a handler may reuse what it has answered with, even while that waits its turn', async () => {
    const state = () => ({ payload: pattern(size), options: extra() });
    const reused = () => {
      const response = state();
      setImmediate(() => overwrite(response, { detaches: true }));
      return response;
    };
    async function* notifications() {
      yield reused();
    }
    const { uri } = await startServer(({ query }) => ({
      ...reused(),
      notifications: query.length > 0 ? notifications() : undefined,
    }));
    const client = startClient();
    const expected = summary({ ...state(), code: '2.05' });
    const readers = [1, 2, 3].map(async (reader) => {
      for await (const response of client.observe(`${uri}?${reader}`)) {
        const options = response.options.filter(({ number }) => number === 2000);
        if (response.ok) expect(summary({ ...response, options })).toEqual(expected);
      }
    });
    await Promise.all(readers);
  });
});

it('listeners may overwrite their events, and the options of a client or server may change', async () => {
  const spoil = (event) => overwrite(event, { detaches: true });
  const options = () => ({ timing: { ackTimeout: 60_000 }, limits: { bodyBytes: 5000 }, onDatagram: spoil });
  const [forServer, forClient] = [{ ...options(), criticalOptions: [1], rateLimit: { rate: 100 } }, options()];
  const [{ uri, server }, client] = [await startServer(mirror, forServer), startClient(forClient)];
  overwrite([forServer, forClient, server.stats()]);
  const init = { method: 'PUT', options: [{ number: 1, value: hex('01') }], onProgress: spoil };
  expect((await client.request(uri, { ...init, payload: pattern(3000) })).payload.subarray(3)).toEqual(pattern(3000));
  await expect(client.request(uri, { ...init, payload: pattern(5001) })).rejects.toThrow(/bodyBytes/);
  expect(server.stats().shed.request.full).toBe(0);
});

it('chainHandler', async () => {
  const { device } = await createPki();
  const chains = { '/a': [...device.chain] };
  const handler = chainHandler(chains);
  overwrite(chains);
  await expectOwnership({ inputs: () => [{ method: 'GET', path: ['a'] }], call: handler });
});
