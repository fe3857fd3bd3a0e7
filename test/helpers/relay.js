import { createSocket } from 'node:dgram';
import { once } from 'node:events';

/** Numbers in [0, 1) that depend on the seed alone (mulberry32). */
export function seededRandom(seed) {
  let state = seed;
  return () => {
    state = (state + 0x6d2b79f5) | 0;
    let mixed = Math.imul(state ^ (state >>> 15), state | 1);
    mixed ^= mixed + Math.imul(mixed ^ (mixed >>> 7), mixed | 61);
    return ((mixed ^ (mixed >>> 14)) >>> 0) / 2 ** 32;
  };
}

/**
 * A loopback UDP relay to `port`. In each direction it drops a share `rate` of the datagrams, and of the others it
 * duplicates that share and holds that share back for up to `delay` milliseconds. Each client gets its own socket
 * towards the server, and its own random sequence in each direction.
 */
export async function startRelay({ port, seed = 1, rate = 0.2, delay = 40, onDatagram = () => {} }) {
  const counts = { datagrams: 0, dropped: 0, duplicated: 0, delayed: 0 };
  const links = new Map();
  const backs = [];
  const timers = new Set();
  const front = createSocket({ type: 'udp4', recvBufferSize: 4 << 20 });

  function lane(direction, client, send) {
    const random = seededRandom(seed * 100_003 + 2 * backs.length + (direction === 'up' ? 0 : 1));
    return (bytes) => {
      counts.datagrams++;
      onDatagram({ direction, client, bytes });
      if (random() < rate) return void counts.dropped++;
      const copies = random() < rate ? 2 : 1;
      counts.duplicated += copies - 1;
      for (let copy = 0; copy < copies; copy++) {
        if (random() < rate) {
          counts.delayed++;
          const timer = setTimeout(() => timers.delete(timer) && send(bytes), 1 + random() * delay);
          timers.add(timer);
        } else {
          send(bytes);
        }
      }
    };
  }

  function linkFor(client) {
    const back = createSocket('udp4');
    const toClient = (bytes) => links.get(client) === link && front.send(bytes, client, '127.0.0.1');
    const toServer = (bytes) => relay.target !== undefined && back.send(bytes, relay.target, '127.0.0.1');
    const link = { forward: lane('up', client, toServer) };
    back.on('message', lane('down', client, toClient)).bind(0, '127.0.0.1');
    backs.push(back);
    return link;
  }

  front.on('message', (bytes, from) => {
    if (!links.has(from.port)) links.set(from.port, linkFor(from.port));
    links.get(from.port).forward(bytes);
  });
  front.bind(0, '127.0.0.1');
  await once(front, 'listening');

  const relay = {
    /** The server's port, which may be changed. While it is `undefined`, nothing is passed on. */
    target: port,
    port: front.address().port,
    uri: `coap://127.0.0.1:${front.address().port}`,
    counts,
    /** Sends nothing more to the ports of the clients so far, as when they have gone. */
    forgetClients: () => links.clear(),
    close() {
      for (const timer of timers) clearTimeout(timer);
      for (const back of backs) back.close();
      front.close();
    },
  };
  return relay;
}
