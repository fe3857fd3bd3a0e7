// The gateway of the fleet jobs, in a process of its own. It runs this build, or the package in the folder it is given.
import { createRequire } from 'node:module';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { pathToFileURL } from 'node:url';

const { resolve } = createRequire(process.argv[2] ? join(process.argv[2], 'package.json') : import.meta.url);
const load = (name) => import(pathToFileURL(resolve(name)));
const { createTrustStore, importPrivateKey, parseCertificate } = await load('cose-c509');
const { createServer } = await load('cose-c509/coap');

const FIRMWARE = { payload: new Uint8Array(4 << 20), etag: Uint8Array.of(1) };
const observers = new Set();
let setting = '';
const never = () => new Promise(() => {});

async function* settings(signal) {
  const observer = {};
  observers.add(observer);
  signal.addEventListener('abort', () => observers.delete(observer));
  for (let seen = setting; ; seen = setting) {
    while (seen === setting) await new Promise((wake) => Object.assign(observer, { wake }));
    yield { payload: setting, maxAge: 3600 };
  }
}

async function* silence() {
  yield await never();
}

const observable = (states) => (request) => ({
  payload: setting,
  maxAge: 3600,
  notifications: request.observe ? states(request.signal) : undefined,
});

const RESOURCES = {
  echo: ({ payload }) => ({ payload }),
  large: () => ({ payload: FIRMWARE.payload.subarray(0, 1000) }),
  slow: () => sleep(2000, {}),
  never,
  firmware: () => FIRMWARE,
  setting: observable(settings),
  quiet: observable(silence),
};

let server;
let shed = 0;

const commands = {
  async start({ key, chain, anchor, limits, isWatched }) {
    const watched = {
      authorize: ({ subject }) => subject !== 'CN=stuck' || never(),
      onEvent: ({ type, reason }) => {
        if (type === 'shed' || reason === 'evicted') shed++;
      },
      onError() {},
    };
    server = createServer({
      identity: { key: await importPrivateKey(key), chain: chain.map((bytes) => parseCertificate(bytes)) },
      trust: createTrustStore({ anchors: [parseCertificate(anchor)] }),
      limits,
      handler: (request) => RESOURCES[request.path[0]](request),
      ...(isWatched && watched),
    });
    return server.listen({ port: 0 });
  },
  publish(payload) {
    setting = payload;
    for (const { wake } of observers) wake?.();
  },
  cpu() {
    const { user, system } = process.cpuUsage();
    return user + system;
  },
  async memory() {
    // Buffers are freed a little after the collection that finds them dead.
    for (let i = 0; i < 2; i++) await sleep(50, globalThis.gc());
    const { heapUsed, external } = process.memoryUsage();
    return { held: heapUsed + external, peakRss: 1024 * process.resourceUsage().maxRSS, shed };
  },
};

process.on('message', async ([name, argument]) => process.send({ result: await commands[name](argument) }));
process.on('disconnect', () => process.exit());
process.send({});
