// The server of the gateway jobs, in a process of its own so that its CPU time and memory can be read.
import { createTrustStore, importPrivateKey, issueCertificate, parseCertificate } from 'cose-c509';
import { createServer } from 'cose-c509/coap';
import { createMemoryStore } from 'cose-c509/stores';
import { encodePeer } from '../../dist/gateway/peers/certificate-peer.js';
import { recipientKey } from '../../dist/gateway/peers/recipient-ids.js';
import { encodeContext, newRecordId } from '../../dist/oscore/stored-context.js';
import { PAYLOAD } from './fixtures.js';
import { cpuMicroseconds } from './measure.js';

const store = createMemoryStore();
let server;

const identityOf = async ({ key, chain }) => ({
  key: await importPrivateKey(key),
  chain: chain.map((bytes) => parseCertificate(bytes)),
});

const commands = {
  async start({ gateway, anchor }) {
    const trust = createTrustStore({ anchors: [parseCertificate(anchor)] });
    server = createServer({ identity: await identityOf(gateway), trust, store, handler: () => ({ payload: PAYLOAD }) });
    return server.listen({ port: 0 });
  },

  /** Stores what a handshake would, each time with another certificate and owner. Its first request validates it. */
  async addContexts({ ca, contexts }) {
    const issuer = await identityOf(ca);
    const expires = Date.now() + 3_600_000;
    for (const { subject, ...parameters } of contexts) {
      const certificate = await issueCertificate({ profile: 'device', subject, key: issuer.key.publicKey, issuer });
      const value = encodeContext(parameters, encodePeer({ certificates: [certificate, ...issuer.chain] }));
      await store.add({
        ...newRecordId(recipientKey(parameters.recipientId)),
        value,
        expires: new Date(expires),
        owner: newRecordId('').instance,
      });
    }
  },

  cpu: cpuMicroseconds,

  /** Lists every device as an admin route would. Gives the time for that, and the longest turn of the event loop. */
  async list({ atOnce }) {
    const start = performance.now();
    let [count, last, stall] = [0, start, 0];
    const turn = () => {
      const now = performance.now();
      [last, stall] = [now, Math.max(stall, now - last)];
      watch = setImmediate(turn);
    };
    let watch = setImmediate(turn);
    const write = ({ id, subject, remote, lastSeen }) => ++count && JSON.stringify({ id, subject, remote, lastSeen });
    if (atOnce) for (const peer of server.peers()) write(peer);
    else for await (const peer of server.peers()) write(peer);
    clearImmediate(watch);
    return { count, stall, time: performance.now() - start };
  },

  async memory() {
    // Buffers are freed a little after the collection that finds them dead.
    for (let i = 0; i < 3; i++) {
      globalThis.gc();
      await new Promise((resolve) => setTimeout(resolve, 50));
    }
    const { heapUsed, external, rss } = process.memoryUsage();
    return { held: heapUsed + external, rss, contexts: server.contexts, halfOpen: server.halfOpenHandshakes };
  },
};

process.on('message', async ([name, argument]) => process.send({ result: await commands[name](argument) }));
process.on('disconnect', () => server.close({ grace: 0 }));
