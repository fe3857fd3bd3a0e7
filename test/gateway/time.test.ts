import { expect, test } from 'vitest';
import { identityOf, pki, startDevice, startGateway } from '../helpers/gateway.js';

const DAY = 86_400_000;

test.each([
  ['a clock', (at) => new Date(at)],
  ['a bound', (at) => ({ atLeast: new Date(at) })],
])('a context ends once %s has passed its expiry, and not before', async (_, reading) => {
  let at = Date.now();
  const target = await startGateway({ time: () => reading(at) });
  const client = startDevice({ identity: identityOf(await pki.issue({ notAfter: new Date(at + 2 * DAY) })) });
  await client.request(target.uri);
  at += DAY;
  await client.request(target.uri);
  expect(target.seen('handshake')).toHaveLength(1);
  at += 2 * DAY;
  await expect(client.request(target.uri)).rejects.toMatchObject({ code: 'edhoc-peer-error' });
  expect([target.requests.length, target.seen('context-ended')[0].error.code]).toEqual([2, 'certificate-expired']);
});

test('nothing is served while the clock fails, and the context survives it', async () => {
  let isBroken = false;
  const target = await startGateway({ time: () => new Date(isBroken ? Number.NaN : Date.now()) });
  const client = startDevice();
  await client.request(target.uri);
  isBroken = true;
  await expect(client.request(target.uri)).rejects.toMatchObject({ code: 'response-unprotected' });
  expect(target.errors[0].message).toBe('What time gives must be a valid Date');
  isBroken = false;
  await client.request(target.uri);
  expect([target.requests.length, target.seen('handshake').length]).toEqual([2, 1]);
});
