// Why the message layer is not node-coap. Every datagram here is valid and must be served, so a guard on
// node-coap's socket has to let it through. If one of these tests fails, node-coap has improved: look again.
import { Agent, createServer, defaultTiming, updateTiming } from 'coap';
import { describe, expect, it, onTestFinished } from 'vitest';
import { decodeOptionsAndPayload } from '../../src/coap-message/message.js';
import { block, blockNumber, eventually, loopbackSocket, option, optionOf, scriptedPeer } from '../helpers/udp.js';

/** A socket that passes on only well-formed messages with short tokens, and only from the expected port. */
async function guardedSocket(peer) {
  const socket = await loopbackSocket();
  const emit = socket.emit.bind(socket);
  socket.emit = (event, bytes, from) => {
    if (event === 'message') {
      if (from.port !== peer.port || (bytes[0] & 15) > 8) return false;
      decodeOptionsAndPayload(bytes, 4 + (bytes[0] & 15));
    }
    return emit(event, bytes, from);
  };
  return socket;
}

async function guardedServer(handler) {
  const peer = await scriptedPeer();
  const socket = await guardedSocket(peer);
  const server = createServer(handler).listen(socket);
  onTestFinished(() => void server.close());
  return { peer, port: socket.address().port };
}

async function guardedRequests(peer, count) {
  const agent = new Agent({ socket: await guardedSocket(peer) });
  return Array.from({ length: count }, () => {
    const request = agent.request({ hostname: '127.0.0.1', port: peer.port, pathname: '/chain' });
    onTestFinished(() => agent.abort(request));
    return request.end();
  });
}

describe('node-coap as a server, behind a guard', () => {
  it('cannot take Block1 from a client that changes the token', async () => {
    let bodies = 0;
    const { peer, port } = await guardedServer((_, response) => response.end(String(++bodies)));
    const post = (num, more) => ({
      code: 'POST',
      token: Buffer.of(num + 1),
      options: [option('Block1', block(num, more, 16))],
      payload: Buffer.alloc(16),
    });
    expect((await peer.ask(post(0, true), port)).code).toBe('2.31');
    expect((await peer.ask(post(1, false), port)).code).toBe('5.00');
    expect(bodies).toBe(0);
    // Its acknowledgement timer is still running, and would throw on a closed socket.
    await peer.next();
  });

  it('refuses the outer FETCH of an OSCORE observation', async () => {
    const { peer, port } = await guardedServer((_, response) => response.end());
    const options = [option('Observe'), option('OSCORE', [9, 1])];
    expect((await peer.ask({ code: 'FETCH', options, payload: Buffer.alloc(9) }, port)).code).toBe('4.15');
  });

  it('turns a long 2.04 into a 2.05 after the first block', async () => {
    const { peer, port } = await guardedServer((_, response) => {
      response.code = '2.04';
      response.end(Buffer.alloc(1500));
    });
    const post = { code: 'POST', token: Buffer.of(1) };
    expect((await peer.ask(post, port)).code).toBe('2.04');
    expect((await peer.ask({ ...post, options: [option('Block2', block(1, false, 1024))] }, port)).code).toBe('2.05');
  });

  it('runs a slow handler for each retransmission, or leaves it unacknowledged if the guard drops it', async () => {
    const runs = [];
    const { peer, port } = await guardedServer((_, response) => runs.push(response));
    const request = { code: 'POST', messageId: 7, token: Buffer.of(1) };
    expect((await peer.ask(request, port)).code).toBe('0.00');
    await peer.ask(request, port);
    expect(runs).toHaveLength(2);
    for (const response of runs) response.end();
  });
});

describe('node-coap as a client, behind a guard', () => {
  it('takes its timing from the whole process, and carries its back-off from block to block', async () => {
    updateTiming({ ackTimeout: 0.02, ackRandomFactor: 1 });
    onTestFinished(defaultTiming);
    const firstSeen = new Map();
    const waits = [];
    const peer = await scriptedPeer((packet) => {
      const num = blockNumber(packet, 'Block2');
      if (!firstSeen.has(num)) return firstSeen.set(num, packet.at);
      waits[num] ??= packet.at - firstSeen.get(num);
      packet.answer({ options: [option('Block2', block(num, num < 5, 16))], payload: Buffer.alloc(16) });
    });
    await guardedRequests(peer, 1);
    await eventually(() => expect(waits).toHaveLength(6));
    // RFC 7252 4.2 starts each message at ACK_TIMEOUT. At 2 s, this sixth loss would cost 64 s.
    expect(waits[5]).toBeGreaterThan(16 * 20);
  });

  it('acknowledges and loses a separate response whose message ID equals that of another request', async () => {
    const peer = await scriptedPeer();
    const requests = await guardedRequests(peer, 2);
    const answered = [];
    for (const [index, request] of requests.entries()) request.on('response', () => answered.push(index));
    const [first, second] = [await peer.next(), await peer.next()];
    expect(optionOf(first, 'Uri-Path').toString()).toBe('chain');
    first.acknowledge();
    // Each side numbers its own messages (RFC 7252 4.4), so this is a coincidence and no fault.
    first.answer({ ack: false, confirmable: true, messageId: second.messageId });
    expect(await peer.next()).toMatchObject({ ack: true, messageId: second.messageId });
    second.answer();
    await eventually(() => expect(answered).toContain(1));
    expect(answered).toEqual([1]);
  });
});
