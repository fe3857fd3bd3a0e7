import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import { generate, parse } from 'coap-packet';
import { onTestFinished, vi } from 'vitest';

/** An option for coap-packet, from text, a list of bytes or a Buffer. */
export const option = (name, value = []) => ({ name: String(name), value: Buffer.from(value) });

/** The value of a Block option, written from RFC 7959 2.2 and independent of the code under test. */
export function block(num, more, size) {
  const value = num * 16 + (more ? 8 : 0) + Math.log2(size) - 4;
  return value < 0x100 ? [value] : value < 0x10000 ? [value >> 8, value] : [value >> 16, value >> 8, value];
}

export const optionOf = (packet, name) => packet.options.find((each) => each.name === String(name))?.value;
export const uintOf = (packet, name) => optionOf(packet, name)?.reduce((value, byte) => value * 256 + byte, 0);
export const blockNumber = (packet, name) => (uintOf(packet, name) ?? 0) >> 4;

/** Bytes in which no two blocks are alike. */
export const pattern = (length, seed = 0) =>
  Uint8Array.from({ length }, (_, index) => Math.imul(index + 1, 2654435761 + 2 * seed) >>> 24);

/** Waits for an assertion to hold, for long enough on a busy machine. */
export const eventually = (assertion) => vi.waitFor(assertion, { timeout: 20_000, interval: 5 });

/** A loopback socket that closes when the test ends. */
export async function loopbackSocket(host = '127.0.0.1') {
  const socket = createSocket(host.includes(':') ? 'udp6' : 'udp4');
  socket.bind(0, host);
  await once(socket, 'listening');
  onTestFinished(() => socket.close());
  return socket;
}

/**
 * A scripted CoAP peer on loopback. `script(packet, peer)` sees each message; `packet.answer(fields)` sends a
 * piggybacked 2.05 unless the fields say otherwise.
 */
export async function scriptedPeer(script = () => {}) {
  const socket = await loopbackSocket();
  const { port } = socket.address();
  let messageId = 0;
  let read = 0;
  const peer = {
    port,
    uri: `coap://127.0.0.1:${port}`,
    received: [],
    send(packet, to) {
      const bytes = packet instanceof Uint8Array ? packet : generate({ messageId: ++messageId, ...packet }, 65_000);
      socket.send(bytes, to, '127.0.0.1');
    },
    /** The oldest message that has not been read yet. */
    async next() {
      while (read === peer.received.length) await once(socket, 'message');
      return peer.received[read++];
    },
    /** Sends a confirmable request, and gives the next message. */
    ask(packet, to) {
      peer.send(packet instanceof Uint8Array ? packet : { confirmable: true, ...packet }, to);
      return peer.next();
    },
  };
  socket.on('message', (bytes, from) => {
    const packet = { ...parse(bytes), bytes, port: from.port, at: performance.now() };
    packet.answer = (fields) =>
      peer.send({ ack: true, code: '2.05', messageId: packet.messageId, token: packet.token, ...fields }, from.port);
    packet.acknowledge = () => packet.answer({ code: '0.00', token: undefined });
    packet.reject = () => packet.answer({ code: '0.00', token: undefined, ack: false, reset: true });
    peer.received.push(packet);
    script(packet, peer);
  });
  return peer;
}
