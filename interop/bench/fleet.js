// A fleet of honest devices, with and without one that misbehaves, and a quiet gateway beside the first release.
// BENCH_FLEET=0.1 gives a trial with a tenth of the devices, rates and rounds.
import { execFileSync, fork } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join, resolve } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { fileURLToPath } from 'node:url';
import { defaultLimits, exportPrivateKey, generateKey, issueCertificate } from 'cose-c509';
import { createClient } from 'cose-c509/coap';
import { createFixtures, PAYLOAD } from './fixtures.js';
import { cpuMicroseconds, median, report, row, verdict } from './measure.js';

const SCALE = Number(process.env.BENCH_FLEET ?? 1);
const scaled = (count) => Math.ceil(count * SCALE);
const DEVICES = scaled(1000);
const SECONDS = Math.max(8 * SCALE, 2);
/** Milliseconds between a device's answer and its next request. */
const THINKING = 300;
const RELEASE = '2ebf87a';
const SHARED = ['pendingRequests', 'observations', 'halfOpenHandshakes', 'duplicateCacheBytes'];
const MB = 1e6;

/** What the one device does, and how often in a second. */
const WAYS = [
  ['reboot', 100, 'reboots'],
  ['hook', 100, 'reboots into a hook that never answers'],
  ['handshakes', 1000, 'abandons handshakes'],
  ['slow', 3000, 'floods a handler that takes 2 s'],
  ['never', 3000, 'floods a handler that never answers'],
  ['answers', 3000, 'fills the answers kept for duplicates'],
  ['observations', 2000, 'observes and never leaves'],
  ['uploads', 1000, 'abandons uploads of 1 MiB'],
  ['downloads', 1000, 'abandons downloads of 4 MiB'],
  ['strays', 5000, 'sends replays, forgeries, pings and noise'],
];

/** The total of docs/gateway.md, for one socket. */
function memoryTotal(limits) {
  const counted = 4000 * limits.contexts + 8000 * limits.halfOpenHandshakes + 30_000 * limits.observations;
  return counted + 224_000 * limits.pendingRequests + 4.5 * limits.transferCacheBytes + 3 * limits.duplicateCacheBytes;
}

const { ca, gateway, device, anchors, trust } = await createFixtures();
const anchor = anchors[0].bytes;
const portable = async ({ key, chain }) => ({
  key: await exportPrivateKey(key),
  chain: chain.map((each) => each.bytes),
});

async function issue(subject) {
  const key = await generateKey('ES256');
  return { key, chain: [await issueCertificate({ profile: 'device', subject, key, issuer: ca }), ...ca.chain] };
}

async function spawn(file, ...parameters) {
  const options = { execArgv: ['--expose-gc'], serialization: 'advanced' };
  const child = fork(new URL(file, import.meta.url), parameters, options);
  const onExit = (code) => {
    throw new Error(`${file} ended with ${code}`);
  };
  const next = async () => (await once(child, 'message'))[0].result;
  child.on('exit', onExit);
  await next();
  return { next, ask: (message) => child.send(message) && next(), stop: () => child.off('exit', onExit).disconnect() };
}

async function startServer(options, ...folder) {
  const server = await spawn('fleet-server.js', ...folder);
  return { ...server, ...(await server.ask(['start', { ...(await portable(gateway)), anchor, ...options }])) };
}

/** Runs `work(index, lane)` `count` times, `lanes` at once, and gives the rate. */
async function drive(count, lanes, work) {
  const start = performance.now();
  let next = 0;
  const lane = async (_, number) => {
    while (next < count) await work(next++, number);
  };
  await Promise.all(Array.from({ length: lanes }, lane));
  return (1000 * count) / (performance.now() - start);
}

async function post(client, { uri }, payload = PAYLOAD) {
  const { code, payload: answer } = await client.request(`${uri}/echo`, { method: 'POST', payload });
  if (code !== '2.04' || answer.length !== payload.length) throw new Error(`The server answered ${code}`);
}

async function visit(server, identity) {
  const client = createClient({ identity, trust });
  await post(client, server).finally(() => client.close());
}

/** It observes a setting and reports in a loop: one time in 50 in blocks, and one in 200 after a new handshake. */
class HonestDevice {
  setting;
  #turn;

  constructor(server, identity, index) {
    Object.assign(this, { server, identity, client: createClient({ identity, trust }) });
    this.#turn = index;
  }

  async observe() {
    const states = this.client.observe(`${this.server.uri}/setting`);
    await states.next();
    const read = async () => {
      for await (const { payload } of states) this.setting = Buffer.from(payload).toString();
    };
    // One that has ended shows by its setting.
    read().catch(() => {});
  }

  async run(end, tally) {
    for (await sleep(Math.random() * THINKING); performance.now() < end; await sleep(THINKING)) {
      const began = performance.now();
      await this.#report().then(
        () => performance.now() <= end && tally.latencies.push(performance.now() - began),
        (error) => tally.failures.push(error.message),
      );
    }
  }

  async #report() {
    // The device keeps the observation under its first context, so that one is never its least recently used.
    if (++this.#turn % 200 === 0) await visit(this.server, this.identity);
    await post(this.client, this.server, this.#turn % 50 === 25 ? new Uint8Array(3000) : PAYLOAD);
  }
}

/** The fleet at work for a while. At the end each device must get a new setting through its observation. */
async function round(server, devices, name) {
  const tally = { latencies: [], failures: [] };
  const end = performance.now() + 1000 * SECONDS;
  await Promise.all(devices.map((each) => each.run(end, tally)));
  await server.ask(['publish', name]);
  const deaf = () => devices.filter(({ setting }) => setting !== name);
  for (let wait = 0; wait < 100 && deaf().length > 0; wait++) await sleep(100);
  const latencies = tally.latencies.sort((a, b) => a - b);
  const failures = [...tally.failures, ...deaf().map(() => 'No notification')];
  return { goodput: latencies.length / SECONDS, p99: latencies[Math.floor(0.99 * latencies.length)], failures };
}

export async function fleet() {
  // The default of 200,000 contexts would take a device half an hour to fill.
  const limits = { contexts: Math.ceil(1.8 * DEVICES) };
  // A trial fills its tables as far as the full run does.
  for (const name of SHARED) limits[name] = Math.ceil((defaultLimits[name] * SCALE * SECONDS) / 8);
  const server = await startServer({ limits, isWatched: true });
  const identities = await Promise.all(Array.from({ length: DEVICES }, (_, n) => issue(`CN=sensor ${n}`)));
  const devices = identities.map((identity, index) => new HonestDevice(server, identity, index));
  await drive(DEVICES, 16, (index) => devices[index].observe());
  const misfit = { identity: await portable(device), stuck: await portable(await issue('CN=stuck')), anchor };

  console.log(`\n${DEVICES} honest devices and one that misbehaves, all at one address, for ${SECONDS} s each`);
  await round(server, devices, 'warm');
  const quiet = await round(server, devices, 'quiet');
  const show = (label, { goodput, p99, failures }, more = '') => {
    const ratio = goodput / quiet.goodput;
    const met = verdict(ratio >= 0.8 && failures.length === 0, '0.8 x, none');
    report(
      label,
      goodput,
      '/s',
      ` ${ratio.toFixed(2)} x, ${failures.length} failed ${met}, p99 ${Math.round(p99)} ms${more}`,
    );
    for (const failure of new Set(failures)) console.log(`    ${failure}`);
  };
  show('goodput while it is quiet', quiet);
  let memory = await server.ask(['memory']);
  let most = memory.held;
  const results = [quiet];
  for (const [way, rate, label] of WAYS) {
    const child = await spawn('fleet-misfit.js');
    await child.ask({ ...misfit, way, rate: scaled(rate), seconds: SECONDS, uri: server.uri, port: server.port });
    const [result, reached] = await Promise.all([round(server, devices, way), child.next()]);
    child.stop();
    results.push(result);
    const before = memory.shed;
    memory = await server.ask(['memory']);
    most = Math.max(most, memory.held);
    show(`${label}, ${Math.round(reached)}/s`, result, `, ${memory.shed - before} shed`);
  }
  row(
    'Honest goodput beside the worst misbehaviour, over a quiet fleet',
    Math.min(...results.slice(1).map(({ goodput }) => goodput)) / quiet.goodput,
    { atLeast: 0.8 },
  );
  row(
    'Runs of the fleet without a failed honest request',
    results.filter(({ failures }) => failures.length === 0).length,
    { atLeast: results.length },
  );
  const total = memoryTotal({ ...defaultLimits, ...limits });
  row("The gateway's heap and external memory after the worst", most / MB, {
    atMost: Math.round(total / MB),
    unit: 'MB',
  });
  report("the gateway's largest resident set", memory.peakRss / MB, 'MB');
  await Promise.all(devices.map(({ client }) => client.close()));
  server.stop();
}

export async function storm() {
  const count = scaled(2000);
  const halfOpenHandshakes = Math.ceil(count / 8);
  const server = await startServer({
    limits: { halfOpenHandshakes, echoThreshold: Math.ceil(halfOpenHandshakes / 16) },
  });
  let failures = 0;
  const connect = () => visit(server, device).catch(() => failures++);
  const connectAll = async (lanes) => {
    const [before, own] = [await server.ask(['cpu']), cpuMicroseconds()];
    const rate = await drive(count, lanes, connect);
    return { rate, server: ((await server.ask(['cpu'])) - before) / count, clients: (cpuMicroseconds() - own) / count };
  };
  const rounds = [];
  while (rounds.length < 6) rounds.push({ steady: await connectAll(8), atOnce: await connectAll(count) });
  // The first round warms both up.
  const typical = (pick) => median(rounds.slice(1).map(pick));
  console.log(`\n${count} handshakes with a first POST, through a table of ${halfOpenHandshakes}: ${failures} failed`);
  for (const [way, label] of Object.entries({ steady: '8 at a time', atOnce: 'all at once' })) {
    const [rate, ours, theirs] = ['rate', 'server', 'clients'].map((figure) => typical((one) => one[way][figure]));
    report(
      label,
      rate,
      '/s',
      ` CPU time for one: ${Math.round(ours)} us here, ${Math.round(theirs)} us in the clients`,
    );
  }
  const ratio = typical(({ steady, atOnce }) => atOnce.rate / steady.rate);
  row('Handshakes in a reconnect storm, over their steady rate', failures === 0 ? ratio : Number.NaN);
  server.stop();
}

/** BENCH_RELEASE names a built copy. Otherwise the commit is built in a temporary folder. */
function releaseFolder() {
  if (process.env.BENCH_RELEASE) return resolve(process.env.BENCH_RELEASE);
  const folder = mkdtempSync(join(tmpdir(), 'cose-c509-release-'));
  process.on('exit', () => rmSync(folder, { recursive: true, force: true }));
  const cwd = fileURLToPath(new URL('../..', import.meta.url));
  execFileSync('git', ['archive', '--output', join(folder, 'source.tar'), RELEASE], { cwd });
  execFileSync('tar', ['-xf', 'source.tar'], { cwd: folder });
  execFileSync('npm', ['ci', '--silent', '--no-audit'], { cwd: folder, stdio: ['ignore', 'ignore', 'inherit'] });
  return folder;
}

export async function release() {
  const servers = [await startServer({}), await startServer({}, releaseFolder())];
  const clients = Array.from({ length: 16 }, () => createClient({ identity: device, trust }));
  console.log(`\nA quiet gateway beside that of commit ${RELEASE}, by the server's CPU time, in alternating rounds`);
  for (const [label, count, work] of [
    ['a handshake with its first request', scaled(400), (server) => visit(server, device)],
    ['a protected request of 64 bytes', scaled(6000), (server, lane) => post(clients[lane], server)],
  ]) {
    const cost = async (server) => {
      const before = await server.ask(['cpu']);
      await drive(count, 16, (_, lane) => work(server, lane));
      return ((await server.ask(['cpu'])) - before) / count;
    };
    const rounds = [];
    for (let n = 0; n < 15; n++) {
      const costs = [];
      for (const side of n % 2 ? [1, 0] : [0, 1]) costs[side] = await cost(servers[side]);
      rounds.push(costs);
    }
    // The first rounds warm both up.
    const measured = rounds.slice(6);
    const speed = median(measured.map(([ours, theirs]) => theirs / ours));
    for (const [side, name] of ['cose-c509', RELEASE].entries())
      report(`${label}: ${name}`, median(measured.map((each) => each[side])), 'us');
    row(`Speed of ${label}, over the release`, speed, { atLeast: 0.9 });
  }
  await Promise.all(clients.map((client) => client.close()));
  for (const server of servers) server.stop();
}
