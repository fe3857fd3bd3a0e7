import { fork } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import { exportPrivateKey } from 'cose-c509';
import { createClient } from 'cose-c509/coap';
import { addPrefix, initiate } from 'cose-c509/edhoc';
import { codes, createContext, optionNumbers } from 'cose-c509/oscore';
import { decodeDatagram, encodeDatagram } from '../../dist/coap/udp/datagram.js';
import { createFixtures, PAYLOAD } from './fixtures.js';
import { median, report, row, verdict } from './measure.js';

const IN_FLIGHT = 16;
const MANY = 100_000;
const MB = 1e6;
const fixtures = await createFixtures();
const { device, trust } = fixtures;
const POST = { method: 'POST', payload: PAYLOAD };

const portable = async ({ key, chain }) => ({
  key: await exportPrivateKey(key),
  chain: chain.map((each) => each.bytes),
});

async function startServer() {
  const options = { execArgv: ['--expose-gc'], serialization: 'advanced' };
  const child = fork(new URL('gateway-server.js', import.meta.url), options);
  const ask = async (...command) => {
    child.send(command);
    return (await once(child, 'message'))[0].result;
  };
  const address = await ask('start', { gateway: await portable(fixtures.gateway), anchor: fixtures.anchors[0].bytes });
  return { ...address, ask, stop: () => child.disconnect() };
}

/** Runs `work(lane, index)` `count` times, `IN_FLIGHT` at once. Gives the rate, the latencies and the server's CPU. */
async function drive(server, count, work) {
  const latencies = [];
  const [cpu, start] = [await server.ask('cpu'), performance.now()];
  let next = 0;
  const lanes = Array.from({ length: IN_FLIGHT }, async (_, lane) => {
    while (next < count) {
      const began = performance.now();
      await work(lane, next++);
      latencies.push(performance.now() - began);
    }
  });
  await Promise.all(lanes);
  const rate = (1000 * count) / (performance.now() - start);
  return { rate, latencies: latencies.sort((a, b) => a - b), cpu: ((await server.ask('cpu')) - cpu) / count };
}

/** One socket a lane, to send single messages without a client's bookkeeping. */
function rawLanes({ port }) {
  const sockets = Array.from({ length: IN_FLIGHT }, () => createSocket('udp4').bind(0, '127.0.0.1'));
  let count = 0;
  return {
    async ask(lane, message) {
      const token = new Uint8Array(Uint32Array.of(++count).buffer);
      sockets[lane].send(encodeDatagram({ type: 'CON', messageId: count % 65_536, token, message }), port, '127.0.0.1');
      for (;;) {
        const response = decodeDatagram((await once(sockets[lane], 'message'))[0]);
        if (response.message.code !== codes.empty && Buffer.compare(response.token, token) === 0)
          return response.message;
      }
    },
    close: () => sockets.map((socket) => socket.close()),
  };
}

async function requestOnce(client, { uri }) {
  const { ok, code } = await client.request(uri, POST);
  if (!ok) throw new Error(`The server answered ${code}`);
}

async function visit(server) {
  const client = createClient({ identity: device, trust });
  await requestOnce(client, server);
  await client.close();
}

export async function gateway() {
  const server = await startServer();
  const clients = Array.from({ length: IN_FLIGHT }, () => createClient({ identity: device, trust }));
  console.log(`\nGateway over loopback from a second process, ${IN_FLIGHT} clients at a time`);
  for (const [label, count, work] of [
    ['handshakes with a first request', 3000, () => visit(server)],
    ['protected requests of 64 bytes', 40_000, (lane) => requestOnce(clients[lane], server)],
  ]) {
    await drive(server, count / 2, work);
    const { rate, latencies, cpu } = await drive(server, count, work);
    report(label, rate, '/s');
    report('  median', median(latencies), 'ms');
    report('  99th percentile', latencies[Math.floor(0.99 * count)], 'ms');
    report("  the server's CPU time for one", cpu, 'us');
  }
  await Promise.all(clients.map((client) => client.close()));
  server.stop();
}

/** A server with `count` live contexts, and a way to send it requests that are spread over all of them. */
async function populate(count) {
  const server = await startServer();
  const empty = await server.ask('memory');
  const ca = await portable(fixtures.ca);
  const clients = [];
  while (clients.length < count) {
    const contexts = Array.from({ length: 1000 }, () => {
      const shared = { masterSecret: randomBytes(16), masterSalt: randomBytes(8) };
      const [ours, theirs] = [Buffer.from(Uint32Array.of(clients.length).buffer), randomBytes(1)];
      clients.push(createContext({ ...shared, senderId: ours, recipientId: theirs, state: 'new' }));
      return { ...shared, senderId: theirs, recipientId: ours, subject: `CN=sensor ${clients.length},O=Example` };
    });
    await server.ask('addContexts', { ca, contexts });
  }
  const lanes = rawLanes(server);
  let position = 0;
  const request = async (lane) => {
    position = (position + 7919) % count; // A prime stride meets every context, far from its neighbours in memory.
    const sent = clients[position].protectRequest({ code: codes.post, options: [], payload: PAYLOAD });
    sent.unprotectResponse(await lanes.ask(lane, sent.message));
  };
  await drive(server, MANY, request); // Both servers fill their duplicate caches.
  return { server, lanes, empty, request, round: async () => (await drive(server, 4000, request)).cpu };
}

/** Lists all devices while one of them asks without a pause. */
async function listing({ server, request }) {
  const rounds = [];
  for (let round = 0; round < 5; round++) {
    const atOnce = await server.ask('list', { atOnce: true });
    let paced;
    const listed = server.ask('list', {}).then((result) => (paced = result));
    let [served, longest] = [0, 0];
    for (; paced === undefined; served++) {
      const began = performance.now();
      await request(0);
      longest = Math.max(longest, performance.now() - began);
    }
    if ((await listed).count !== MANY) throw new Error(`The server listed ${paced.count} devices`);
    rounds.push({ atOnce: atOnce.time, ...paced, served, longest });
  }
  const typical = (pick) => median(rounds.map(pick));
  console.log('\nListing 100,000 devices');
  for (const [label, name, unit] of [
    ['in one turn', 'atOnce', 'ms'],
    ['with for await', 'time', 'ms'],
    ['  its longest turn', 'stall', 'ms'],
    ['  requests served meanwhile', 'served', ''],
    ['  the slowest of them', 'longest', 'ms'],
  ]) {
    report(
      label,
      typical((one) => one[name]),
      unit,
    );
  }
  const label = 'Slowest request while 100,000 devices are listed, over the time to list them in one turn';
  row(
    label,
    typical(({ longest, atOnce }) => longest / atOnce),
    { atMost: 0.1 },
  );
}

export async function contexts() {
  const [few, many] = await Promise.all([populate(1000), populate(MANY)]);
  // This also collects what setting up has left behind.
  const [full] = await Promise.all([many, few].map(({ server }) => server.ask('memory')));
  const rounds = [];
  for (let round = 0; round < 15; round++) rounds.push([await few.round(), await many.round()]);
  const ratio = median(rounds.map(([a, b]) => b / a));
  console.log("\nThe server's CPU time for a protected request, each context with its own certificate");
  report('1,000 live contexts', median(rounds.map(([a]) => a)), 'us');
  report('100,000', median(rounds.map(([, b]) => b)), 'us');
  row('A request among 100,000 connected devices, over one among 1,000', ratio, { atMost: 1.2 });

  const each = (name) => (full[name] - many.empty[name]) / full.contexts;
  console.log(`\nThe server's growth for each of ${full.contexts} contexts, its bounded caches included`);
  report('resident set', each('rss'), 'B');
  row('Heap and external memory for each connected device', each('held') / 1000, { atMost: 4, unit: 'kB' });
  await listing(many);
  for (const { server, lanes } of [few, many]) {
    lanes.close();
    server.stop();
  }
}

export async function abandoned() {
  const server = await startServer();
  const lanes = rawLanes(server);
  const path = ['.well-known', 'edhoc'].map((segment) => ({
    number: optionNumbers.uriPath,
    value: Buffer.from(segment),
  }));
  const payload = addPrefix((await initiate({ identity: device, trust })).message1);
  // The worst case: the flood proves its address, so the server does the work of every handshake.
  const abandon = async (lane) => {
    let { code, options } = await lanes.ask(lane, { code: codes.post, options: path, payload });
    if (code === codes.unauthorized) {
      ({ code } = await lanes.ask(lane, { code: codes.post, options: [...path, ...options], payload }));
    }
    if (code !== codes.changed) throw new Error('The server gave no message_2');
  };
  console.log("\nThe server's heap and external memory after handshakes that were abandoned");
  const held = [];
  for (let count = 20_000; count <= MANY + 40_000; count += 20_000) {
    // A real client arrives in the middle of each burst.
    await drive(server, 20_000, async (lane, index) => Promise.all([abandon(lane), index === 10_000 && visit(server)]));
    const memory = await server.ask('memory');
    held.push(memory.held);
    const details = ` resident ${Math.round(memory.rss / MB)} MB, ${memory.halfOpen} half open, ${memory.contexts} served`;
    report(count.toLocaleString('en'), memory.held / MB, 'MB', details);
  }
  const growth = 100 * (held[6] / held[4] - 1);
  report('growth after 100,000', growth, '%', ` ${verdict(growth < 3, 'flat')}`);
  const start = performance.now();
  await visit(server);
  report('a real client afterwards', performance.now() - start, 'ms');
  lanes.close();
  server.stop();
}
