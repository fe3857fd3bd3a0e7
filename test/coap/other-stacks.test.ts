// Peers that make other choices than ours where RFC 7959 leaves one.
import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { gate, startClient, startServer, text } from '../helpers/coap.js';
import { block, blockNumber, option, optionOf, pattern, scriptedPeer, uintOf } from '../helpers/udp.js';

const part = (body, num, size) => Buffer.from(body.subarray(num * size, (num + 1) * size));
const tokensOf = (peer) => new Set(peer.received.filter(({ ack }) => !ack).map(({ token }) => token.toString('hex')));

describe('a block that is sent again under a new message ID', () => {
  const body = pattern(56);
  const put = (num, payload = part(body, num, 16)) => ({
    code: 'POST',
    options: [option('Block1', block(num, num < 3, 16))],
    payload,
  });

  it('is confirmed again, stored once, and runs the handler once', async () => {
    const bodies = [];
    const { port } = await startServer(({ payload }) => ({ payload: `order ${bodies.push(payload)}` }));
    const peer = await scriptedPeer();
    const repeats = fc.array(fc.integer({ min: 1, max: 3 }), { minLength: 4, maxLength: 4 });
    const property = fc.asyncProperty(repeats, async (counts) => {
      const before = bodies.length;
      for (const [num, count] of counts.entries()) {
        for (let sent = 0; sent < count; sent++) {
          const answer = await peer.ask(put(num), port);
          expect([answer.code, blockNumber(answer, 'Block1')]).toEqual([num < 3 ? '2.31' : '2.04', num]);
          if (num === 3) expect(text(answer.payload)).toBe(`order ${before + 1}`);
        }
        if (num === 2) expect((await peer.ask(put(1), port)).code).toBe('2.31');
      }
      expect(bodies.slice(before)).toEqual([body]);
    });
    await fc.assert(property, { seed: 7959, numRuns: 15 });
  });

  it('gets 4.08 if its bytes differ, or another upload has begun', async () => {
    const { port } = await startServer(() => ({}));
    const peer = await scriptedPeer();
    const codes = [];
    const other = Buffer.alloc(16);
    for (const packet of [put(0), put(1), put(1, other), put(2), put(3), put(3, other), put(0), put(3)]) {
      codes.push((await peer.ask(packet, port)).code);
    }
    expect(codes).toEqual(['2.31', '2.31', '4.08', '2.31', '2.04', '4.08', '2.31', '4.08']);
  });

  it('waits for a handler that is still running', async () => {
    const { open, opened } = gate();
    let runs = 0;
    const { port } = await startServer(() => opened.then(() => ({ payload: String(++runs) })));
    const peer = await scriptedPeer();
    for (const num of [0, 1, 2]) await peer.ask(put(num), port);
    for (const packet of [put(3), put(3)]) peer.send({ ...packet, confirmable: true }, port);
    await peer.ask({ code: '0.00' }, port);
    open();
    expect([text((await peer.next()).payload), text((await peer.next()).payload)]).toEqual(['1', '1']);
  });
});

describe('a 4.13', () => {
  const size1 = (bytes) => [option('Size1', [bytes >> 8, bytes & 255])];
  const hints = {
    Size1: () => size1(100),
    'no option': () => [],
    'half the size': (size) => [
      option('Block1', block(0, true, size > 512 ? 512 : size > 256 ? 256 : size > 128 ? 128 : 64)),
    ],
  };

  it.each(Object.keys(hints).flatMap((hint) => [101, 1024, 1025].map((size) => [hint, size])))(
    'with %s leads to blocks that fit, for %i bytes',
    async (hint, size) => {
      const parts = [];
      const peer = await scriptedPeer((packet) => {
        if (packet.payload.length > 100)
          return packet.answer({ code: '4.13', options: hints[hint](packet.payload.length) });
        parts.push(packet.payload);
        const options = [option('Block1', optionOf(packet, 'Block1'))];
        packet.answer({ code: uintOf(packet, 'Block1') & 8 ? '2.31' : '2.04', options });
      });
      expect((await startClient().request(peer.uri, { method: 'PUT', payload: pattern(size) })).code).toBe('2.04');
      expect(Buffer.concat(parts)).toEqual(Buffer.from(pattern(size)));
    },
  );

  it.each([
    ['a limit on the body', size1(100), 300, 2],
    ['a limit that the message was within', size1(2000), 3000, 1],
    ['a limit below any block', size1(8), 300, 1],
    ['no reason', [], 300, 6],
    ['a body that is one block of any size', [], 16, 1],
  ])('is the response after few messages for %s', async (_, options, size, messages) => {
    const peer = await scriptedPeer((packet) => packet.answer({ code: '4.13', options }));
    expect((await startClient().request(peer.uri, { method: 'POST', payload: pattern(size) })).code).toBe('4.13');
    expect(peer.received).toHaveLength(messages);
  });

  it.each([17, 1024, 1025])('from a handler of ours does not run it again, for %i bytes', async (size) => {
    let runs = 0;
    const { uri } = await startServer(() => ({ code: '4.13', payload: String(++runs) }));
    const response = await startClient().request(uri, { method: 'POST', payload: pattern(size) });
    expect([response.code, runs, response.options]).toEqual(['4.13', 1, []]);
  });
});

it('gives all blocks of a transfer one token, and passes over late answers to earlier ones', async () => {
  const body = pattern(2500);
  let earlier;
  const peer = await scriptedPeer((packet) => {
    if (packet.ack) return;
    const num = blockNumber(packet, 'Block2');
    const answer =
      uintOf(packet, 'Block1') & 8
        ? { code: '2.31', options: [option('Block1', optionOf(packet, 'Block1'))] }
        : { code: '2.04', options: [option('Block2', block(num, num < 2, 1024))], payload: part(body, num, 1024) };
    if (earlier) peer.send({ ...earlier, token: packet.token, confirmable: true }, packet.port);
    earlier = answer;
    packet.answer(answer);
  });
  const client = startClient();
  expect((await client.request(peer.uri, { method: 'POST', payload: body })).payload).toEqual(body);
  expect(tokensOf(peer).size).toBe(1);
  earlier = undefined;
  await client.request(peer.uri, { method: 'POST', payload: body });
  expect(tokensOf(peer).size).toBe(2);
});

describe('states of several blocks', () => {
  async function* restless() {
    for (let state = 1; ; state++) yield { payload: pattern(2500, state) };
  }
  const handler = () => ({ payload: pattern(2500, 0), notifications: restless() });

  it('do not overtake each other', async () => {
    const { uri } = await startServer(handler);
    let state = 0;
    for await (const { payload } of startClient().observe(uri)) {
      expect(payload).toEqual(pattern(2500, state));
      if (++state === 5) break;
    }
    expect(state).toBe(5);
  });

  it('go on for a client that repeats Observe and its token for each block', async () => {
    const { port, server } = await startServer(handler);
    const peer = await scriptedPeer();
    const get = (num, token = Buffer.of(7)) =>
      peer.ask({ token, options: [option('Observe'), option('Block2', block(num, false, 1024))] }, port);
    const first = await get(0);
    expect(optionOf(await get(1, Buffer.of(8)), 'Observe')).toBeUndefined();
    const numbers = [first, await get(1), await get(2), await peer.next()].map((each) => uintOf(each, 'Observe'));
    expect(numbers.slice(1).map((number, index) => number > numbers[index])).toEqual([true, true, true]);
    expect(server.stats().held.observations).toBe(1);
  });

  it('go on for a client that wants only their first blocks', async () => {
    const { port } = await startServer(handler, { timing: { ackTimeout: 30 } });
    const peer = await scriptedPeer();
    await peer.ask({ options: [option('Observe')] }, port);
    expect((await peer.next()).payload).toEqual(part(pattern(2500, 1), 0, 1024));
  });
});
