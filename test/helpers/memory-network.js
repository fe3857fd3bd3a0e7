import dgram from 'node:dgram';
import { EventEmitter } from 'node:events';
import { syncBuiltinESMExports } from 'node:module';
import { generate, parse } from 'coap-packet';
import { seededRandom } from './relay.js';

const realTurn = () => new Promise((resolve) => setImmediate(resolve));

/**
 * Puts a network in memory in the place of `node:dgram`, until `uninstall`. Clients and servers run on it unchanged,
 * and nothing reaches a real socket. Of the datagrams, a share `loss` is dropped and a share `duplication` doubled;
 * each takes from 1 to 1 + `delay` milliseconds, so they overtake each other. All three can be changed on the result.
 * `Math.random` follows the seed too. `clock` moves the faked timers: `advance(milliseconds)` and `next()`.
 */
export function installNetwork(clock, { seed = 1, loss = 0, duplication = 0, delay = 0 } = {}) {
  const random = seededRandom(seed);
  const sockets = new Map();
  let lastPort = 40_000;

  class Socket extends EventEmitter {
    #local;
    bind(...parameters) {
      const [where = {}, host] = parameters.filter((each) => typeof each !== 'function');
      const { port, address = network.host } = typeof where === 'number' ? { port: where, address: host } : where;
      const local = { address, port: port || ++lastPort };
      if (sockets.has(nameOf(local))) {
        queueMicrotask(() => this.emit('error', Object.assign(new Error('bind EADDRINUSE'), { code: 'EADDRINUSE' })));
        return this;
      }
      this.#local = local;
      sockets.set(nameOf(local), this);
      if (typeof parameters.at(-1) === 'function') this.once('listening', parameters.at(-1));
      queueMicrotask(() => this.emit('listening'));
      return this;
    }
    address() {
      return this.#local;
    }
    send(bytes, port, address) {
      if (this.#local === undefined) this.bind();
      network.send(bytes, this.#local, { address, port });
    }
    close(callback = () => {}) {
      if (this.#local && sockets.get(nameOf(this.#local)) === this) sockets.delete(nameOf(this.#local));
      queueMicrotask(callback);
    }
    unref() {
      return this;
    }
    setRecvBufferSize() {}
  }

  const network = {
    loss,
    duplication,
    delay,
    /** The address of the next socket that is bound without one. A client binds at its first request. */
    host: '127.0.0.1',
    /** Sees each `{ bytes, from, to }` that is sent, and drops it by giving `false`. */
    tap: undefined,
    /** Sends a datagram from any address. */
    send(sent, from, to) {
      const bytes = Buffer.from(sent);
      if (network.tap?.({ bytes, from, to }) === false || random() < network.loss) return;
      for (let copies = random() < network.duplication ? 2 : 1; copies > 0; copies--) {
        const arrive = () => sockets.get(nameOf(to))?.emit('message', Buffer.from(bytes), { ...from });
        setTimeout(arrive, 1 + Math.floor(random() * network.delay));
      }
    },
    /** Cuts the socket at `where` off for good, as a crash would, and frees its port. */
    crash(where) {
      const socket = sockets.get(nameOf(where));
      sockets.delete(nameOf(where));
      socket.send = () => {};
    },
    advance: clock.advance,
    /** Lets time pass until `promise` settles, and gives its result. It throws if `limit` milliseconds do not do. */
    async run(promise, limit = 3_600_000) {
      let isSettled = false;
      const settle = () => (isSettled = true);
      promise.then(settle, settle);
      const end = performance.now() + limit;
      let idleTurns = 0;
      for (await realTurn(); !isSettled; await realTurn()) {
        if (performance.now() > end) throw new Error(`still waiting after ${limit} ms`);
        if (!clock.next() && ++idleTurns > 100_000) throw new Error('still waiting, with no timer left');
      }
      return promise;
    },
    /** A scripted client at `address`. Messages are those of coap-packet, or bytes. */
    peer(server, address = '127.0.0.1') {
      const socket = new Socket().bind({ address });
      let messageId = 0;
      const peer = {
        received: [],
        send(packet) {
          const fields = { confirmable: true, messageId: ++messageId % 0x10000, ...packet };
          socket.send(packet instanceof Uint8Array ? packet : generate(fields, 65_000), server.port, server.address);
        },
        /** Sends a message, and gives the last one that arrives within a round trip, if any does. */
        async ask(packet) {
          const before = peer.received.length;
          peer.send(packet);
          await network.advance(2);
          return peer.received.slice(before).at(-1);
        },
      };
      socket.on('message', (bytes) => peer.received.push({ ...parse(bytes), bytes }));
      return peer;
    },
  };

  const real = { createSocket: dgram.createSocket, random: Math.random };
  const use = (parts) => {
    dgram.createSocket = parts.createSocket;
    Math.random = parts.random;
    syncBuiltinESMExports();
  };
  use({ createSocket: () => new Socket(), random: seededRandom(~seed) });
  network.uninstall = () => use(real);
  return network;
}

const nameOf = ({ address, port }) => `${address} ${port}`;

/** Waits on the faked clock, which `node:timers/promises` does not follow. */
export const pause = (milliseconds) => new Promise((resolve) => setTimeout(resolve, milliseconds));
