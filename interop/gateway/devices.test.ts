import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import { createTrustStore } from 'cose-c509';
import { createClient, createServer } from 'cose-c509/coap';
import { createRedisStore } from 'cose-c509/stores';
import { afterAll, expect, it, onTestFinished } from 'vitest';
import { createFleet } from '../coap/pki.js';
import { cleanUp, startServer } from '../stores/servers.js';

afterAll(cleanUp);

/** Passes one client's datagrams to `balancer.port`, which may change, and the answers of any port back. */
async function startBalancer(port) {
  const [front, back] = [createSocket('udp4'), createSocket('udp4')];
  await Promise.all([front, back].map((socket) => once(socket.bind(0, '127.0.0.1'), 'listening')));
  onTestFinished(() => void [front, back].map((socket) => socket.close()));
  const balancer = { port, uri: `coap://127.0.0.1:${front.address().port}` };
  let client;
  front.on('message', (bytes, from) => {
    client = from.port;
    back.send(bytes, balancer.port, '127.0.0.1');
  });
  back.on('message', (bytes) => front.send(bytes, client, '127.0.0.1'));
  return balancer;
}

it('finds, calls and cuts off a device that moves between the instances of one Redis', async () => {
  const redis = await startServer();
  const { anchors, issue } = await createFleet();
  const trust = createTrustStore({ anchors });
  const identity = await issue('CN=gateway');
  const servers = {};
  const ports = {};
  for (const instance of ['a', 'b', 'c']) {
    const store = createRedisStore(redis.client, { timeout: 30_000 });
    servers[instance] = createServer({ identity, trust, store, instance, handler: () => ({}) });
    onTestFinished(() => servers[instance].close());
    ports[instance] = (await servers[instance].listen({ port: 0 })).port;
  }
  let calls = 0;
  const device = createClient({ identity: await issue('CN=lamp'), trust, handler: () => ({ payload: `${++calls}` }) });
  onTestFinished(() => device.close());
  const balancer = await startBalancer(ports.a);
  await device.request(balancer.uri);
  const [{ id }] = servers.a.peers();

  const places = [];
  for (const instance of ['a', 'b', 'a', 'b']) {
    balancer.port = ports[instance];
    await device.request(balancer.uri);
    places.push(await servers.c.locate(id));
    // The device's replay window would refuse a number that another instance had used.
    const { payload } = await servers[instance].request(id, '/', { timeout: 10_000 });
    places.push(new TextDecoder().decode(payload));
  }
  expect(places.join('')).toBe('a1b2a3b4');

  expect([await servers.c.disconnect(id), await servers.a.locate(id)]).toEqual([1, undefined]);
  await expect(servers.a.request(id, '/')).rejects.toMatchObject({ code: 'peer-unknown' });
  await expect(device.request(balancer.uri, { method: 'POST' })).rejects.toMatchObject({
    code: 'oscore-context-unknown',
  });
  expect([servers.a.peer(id), servers.b.peer(id)]).toEqual([undefined, undefined]);
});
