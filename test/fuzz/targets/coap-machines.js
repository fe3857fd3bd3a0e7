// The plain server and client as state machines. An input is a script of what the other side sends, and when.

import { createPlainClient } from '../../../src/coap/client/client.js';
import { createPlainServer } from '../../../src/coap/server/server.js';
import { decodeDatagram, encodeDatagram } from '../../../src/coap/udp/datagram.js';
import { CoseC509Error } from '../../../src/support/errors.js';
import { hex } from '../../helpers/bytes.js';
import { pause } from '../../helpers/memory-network.js';
import { message, option } from '../../helpers/oscore.js';
import { withNetwork } from '../stand-ins/network.js';
import { attempt, check, checkEqual, ignoreRefusal } from './oracles.js';

const MAX_STEPS = 24;
const WAITS = [2, 2, 2, 2, 1500, 5000, 70_000, 300_000];
const SERVER = { address: '127.0.0.1', port: 5683 };
const PEERS = [1, 1, 2, 3].map((host, index) => ({ address: `192.0.2.${host}`, port: 1000 + index }));
const [ACK, RST] = [0x60, 0x70];

/** Each step is a byte of flags, a length and a datagram. The flags name a peer, a wait, and whether it is an answer. */
function stepsOf(input) {
  const steps = [];
  for (let at = 0; at < input.length && steps.length < MAX_STEPS; at += 2 + input[at + 1]) {
    if (!(at + 2 + input[at + 1] <= input.length)) throw new CoseC509Error('coap-malformed', 'a step is cut short');
    const flags = input[at];
    const bytes = input.slice(at + 2, at + 2 + input[at + 1]);
    steps.push({ peer: PEERS[flags & 3], wait: WAITS[(flags >> 2) & 7], isAnswer: (flags & 32) > 0, bytes });
  }
  return steps;
}

const script = (...steps) => Buffer.concat(steps.flatMap(([flags, bytes]) => [Buffer.of(flags, bytes.length), bytes]));
const datagram = (type, messageId, code, options, payload) =>
  encodeDatagram({ type, messageId, token: hex('aa'), message: message(code, options, payload) });
const block = (number, num, more) => option(number, Uint8Array.of(16 * num + (more ? 8 : 0)));
const FULL = 'x'.repeat(16);

async function* states(signal) {
  for (let count = 0; count < 3 && !signal.aborted; count++)
    yield pause(1000).then(() => ({ payload: FULL.repeat(count) }));
}

const BEHAVIOURS = {
  a: () => ({ payload: FULL.repeat(4), maxAge: 5 }),
  b: () => ({ etag: hex('01'), body: { size: 40, read: (_, length) => new Uint8Array(length) } }),
  c: ({ signal }) => ({ notifications: states(signal) }),
  d: () => pause(3000).then(() => ({ payload: 'late' })),
  e: () => new Promise(() => {}),
};
const LIMITS = { pendingRequests: 2, observations: 2, transferCacheBytes: 12_000, bodyBytes: 100 };

export function coapServer() {
  const ask = (id, code, path, options = [], payload = '') =>
    datagram('CON', id, code, [option(11, path), ...options], payload);
  return {
    seeds: [
      script(
        [0, ask(1, 1, 'a')],
        [0, ask(1, 1, 'a')],
        [20, ask(2, 1, 'a', [block(23, 1)])],
        [1, ask(3, 4, 'a')],
        [0, ask(4, 1, 'a', [block(23, 2)])],
      ),
      script(
        [0, ask(1, 2, 'b', [block(27, 0, true), option(60, hex('20'))], FULL)],
        [0, ask(2, 2, 'b', [block(27, 1)], FULL)],
        [0, ask(3, 2, 'b', [block(23, 1)])],
      ),
      script(
        [16, ask(1, 1, 'c', [option(6)])],
        [48, Buffer.of(ACK, 0, 0, 0)],
        [32, Buffer.of(RST, 0, 0, 0)],
        [2, datagram('NON', 2, 1, [option(6), option(11, 'c')])],
      ),
      script([0, ask(1, 2, 'e')], [0, ask(2, 2, 'd')], [22, ask(1, 2, 'd')], [28, ask(3, 2, 'e')]),
      script(
        [0, ask(1, 5, 'a', [], 'q')],
        [0, ask(2, 5, 'a', [block(23, 1)], 'r')],
        [0, ask(3, 5, 'a', [block(23, 2)])],
      ),
    ],
    run: (input) =>
      withNetwork({}, async (network, clock) => {
        const steps = stepsOf(input);
        const [errors, latest] = [[], new Map()];
        let runs = 0;
        const handler = (request) => {
          runs++;
          return BEHAVIOURS[request.path[0]?.[0]]?.(request);
        };
        const onError = (error) => error.code === 'timeout' || errors.push(error.stack ?? error);
        const server = createPlainServer({
          handler,
          blockSize: 16,
          limits: LIMITS,
          rateLimit: { rate: 1, burst: 8 },
          onError,
        });
        await server.listen(SERVER);
        network.tap = ({ bytes, from, to }) => {
          if (from.port === SERVER.port) latest.set(to.port, decodeDatagram(bytes).messageId);
        };
        for (const { peer, wait, isAnswer, bytes } of steps) {
          if (isAnswer && bytes.length >= 4) new DataView(bytes.buffer).setUint16(2, latest.get(peer.port) ?? 0);
          const before = runs;
          network.send(bytes, peer, SERVER);
          network.send(bytes, peer, SERVER);
          await network.advance(wait);
          check(runs - before <= 1, 'two copies of a datagram run one handler at most');
          const { held } = server.stats();
          check(held.requests <= 2 && held.responses <= 2 && held.observations <= 2, 'counts keep to their limits');
          check(held.uploadBytes <= 6000 && held.downloadBytes <= 6000, 'transfers keep to their limit');
        }
        await network.advance(1_000_000);
        checkEqual(errors, [], `nothing is reported, yet ${errors[0]}`);
        check(
          Object.values(server.stats().held).every((amount) => amount === 0),
          'in time, nothing is held',
        );
        await server.close();
        check(clock.count() === 0, 'no timer is left');
      }),
  };
}

export function coapClient() {
  const answer = (code, options, payload = '', type = 'ACK', id = 0) => [
    32,
    datagram(type, id, code, options, payload),
  ];
  const tagged = (num, more) => [option(4, hex('01')), block(23, num, more)];
  const CALLS = [
    (client, uri) => client.request(uri),
    (client, uri) => client.request(uri, { method: 'POST', payload: FULL.repeat(2) }),
    (client, uri) => client.request(uri, { method: 'FETCH', payload: 'q' }),
    async (client, uri) => {
      for await (const { payload } of client.observe(uri))
        check(payload.length <= 100, 'a state keeps to limits.bodyBytes');
    },
  ];
  const using = (call, [flags, bytes], ...rest) => script([flags | call, bytes], ...rest);
  return {
    seeds: [
      using(0, answer(0x45, tagged(0, true), FULL), answer(0x45, tagged(1, true), FULL), answer(0x45, tagged(2), 'x')),
      using(
        1,
        answer(0x5f, [block(27, 0, true)]),
        answer(0x81, [option(252, 'e')]),
        answer(0x88, []),
        answer(0x8d, []),
      ),
      using(2, [32, Buffer.of(ACK, 0, 0, 0)], answer(0x45, tagged(0, true), FULL, 'CON', 1), answer(0x9d, [])),
      using(
        3,
        answer(0x45, [option(6, hex('01')), option(14)]),
        answer(0x45, [option(6, hex('02')), ...tagged(0, true)], FULL, 'NON', 2),
        [56, answer(0x45, tagged(1))[1]],
        answer(0x84, []),
      ),
    ],
    run: (input) =>
      withNetwork({}, async (network, clock) => {
        const steps = stepsOf(input);
        const client = createPlainClient({ blockSize: 16, limits: LIMITS });
        let request;
        network.tap = ({ bytes, from, to }) => {
          if (to.port === SERVER.port && bytes[1] > 0) request = { ...decodeDatagram(bytes), from };
        };
        const call = CALLS[(input[0] ?? 0) & 3](client, 'coap://127.0.0.1/a');
        call.catch(() => {});
        await network.advance(1);
        for (const { wait, isAnswer, bytes } of steps) {
          // The script cannot know the token or the message ID.
          const sent = isAnswer ? attempt(() => decodeDatagram(bytes)) : undefined;
          const messageId = sent?.type === 'ACK' || sent?.type === 'RST' ? request.messageId : sent?.messageId;
          const token = sent?.message.code ? request.token : hex('');
          network.send(sent ? encodeDatagram({ ...sent, messageId, token }) : bytes, SERVER, request.from);
          await network.advance(wait);
        }
        // It ends by itself, whatever it has been told.
        const response = await network.run(call, 24 * 3_600_000).catch(ignoreRefusal);
        check(!(response?.payload.length > 100), 'a response keeps to limits.bodyBytes');
        await client.close();
        await network.advance(10);
        check(clock.count() === 0, 'no timer is left');
      }),
  };
}
