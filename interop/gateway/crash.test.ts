import { EventEmitter, once } from 'node:events';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { expect, it, onTestFinished } from 'vitest';
import { seededRandom, startRelay } from '../../test/helpers/relay.js';
import { optionOf } from '../../test/helpers/udp.js';
import { createFleet } from '../coap/pki.js';
import {
  bundle,
  createReplayer,
  dissect,
  readJournal,
  scratchFolder,
  startProcess,
  writeCredentials,
} from './support.js';

const ROUNDS = 50;
const DEVICES = 5;

/** Watches the wire for two ciphertexts under one key and nonce. There is one client, so one context at a time. */
class NonceAudit {
  readonly reused: string[] = [];
  readonly requests = [];
  readonly ciphertexts = new Map<string, string>();
  readonly handshakes = new Set<string>();
  readonly #requestsByToken = new Map();

  note(packet) {
    const token = packet.token.toString('hex');
    if (packet.isRequest && !packet.isProtected && packet.payload[0] === 0xf5) this.handshakes.add(token);
    if (!packet.isProtected) return;
    if (packet.isRequest) {
      const context = `${this.handshakes.size} ${packet.kid}`;
      // A combined request has message_3, a byte string with a head of 3 bytes, before its ciphertext.
      const start = optionOf(packet, 21) ? 3 + packet.payload.readUInt16BE(1) : 0;
      const request = { context, partialIv: packet.partialIv };
      this.#requestsByToken.set(`${token} ${packet.messageId}`, request).set(token, request);
      if (this.#record(`${context} client key, client ${packet.partialIv}`, packet.payload.subarray(start))) {
        if (optionOf(packet, 'Observe') === undefined) this.requests.push({ ...packet, context });
      }
      return;
    }
    this.noteResponse(this.#requestsByToken.get(packet.ack ? `${token} ${packet.messageId}` : token), packet);
  }

  noteResponse(request, packet) {
    const nonce = packet.partialIv === undefined ? `client ${request.partialIv}` : `server ${packet.partialIv}`;
    this.#record(`${request.context} server key, ${nonce}`, packet.payload);
  }

  count(kind: string) {
    return [...this.ciphertexts.keys()].filter((key) => key.includes(kind)).length;
  }

  /** Tells whether the nonce is new. */
  #record(nonce: string, ciphertext: Buffer) {
    const before = this.ciphertexts.get(nonce);
    if (before !== undefined && before !== ciphertext.toString('hex')) this.reused.push(nonce);
    this.ciphertexts.set(nonce, ciphertext.toString('hex'));
    return before === undefined;
  }
}

it(`server and client are each killed ${ROUNDS} times: no nonce repeats, no replay passes, service resumes`, async () => {
  const random = seededRandom(7);
  const below = (limit) => Math.floor(random() * limit);
  const sampling = seededRandom(8);
  const folder = scratchFolder();
  const journal = join(folder, 'journal');
  writeFileSync(journal, '');
  const serverScript = await bundle('server-process.js', folder);
  const clientScript = await bundle('client-process.js', folder);
  const { anchors, issue } = await createFleet();
  const enroll = async (name) => writeCredentials(folder, name, await issue(`CN=${name}`), anchors);
  const gateway = await enroll('gateway');
  const devices = await Promise.all(Array.from({ length: DEVICES }, (_, index) => enroll(`device${index}`)));

  const audit = new NonceAudit();
  const wire = new EventEmitter();
  const onDatagram = ({ bytes }) => {
    audit.note(dissect(bytes));
    wire.emit('datagram');
  };
  const relay = await startRelay({ rate: 0, onDatagram });
  onTestFinished(relay.close);
  const nextDatagram = () => once(wire, 'datagram', { signal: AbortSignal.timeout(60_000) });
  const replay = await createReplayer();
  let replays = 0;

  async function replayRecorded(port) {
    const { requests } = audit;
    const sample = [
      ...requests.slice(-8),
      ...requests.slice(0, 4).map(() => requests.at(sampling() * requests.length)),
    ];
    const answers = await Promise.all(sample.map((request) => replay(request, port)));
    for (const [index, answer] of answers.entries()) if (answer.isProtected) audit.noteResponse(sample[index], answer);
    replays += answers.length;
  }

  let server: ReturnType<typeof startProcess>;
  let client: ReturnType<typeof startProcess>;
  let lives = 0;
  let serverName: string;
  const succeeded = [];
  const sides = {
    server: {
      async start() {
        const store = join(folder, 'server');
        serverName = `s${lives++}`;
        server = startProcess(serverScript, { credentials: gateway, store, journal, name: serverName });
        const port = Number(await server.line());
        // First while the new process has no replay window. The client's turn comes after.
        await replayRecorded(port);
        relay.target = port;
      },
      async kill() {
        relay.target = undefined;
        expect(await server.kill()).toBe('SIGKILL');
      },
    },
    client: {
      start(round) {
        // A new identity every few rounds, so that kills also fall into handshakes.
        const credentials = devices[Math.floor((round * DEVICES) / ROUNDS)];
        const store = join(folder, 'client');
        client = startProcess(clientScript, { credentials, store, uri: relay.uri, name: `c${lives++}` });
      },
      async kill() {
        expect(await client.kill()).toBe('SIGKILL');
        relay.forgetClients();
      },
    },
  };

  /** Waits until the client of the moment has had an answer from the server of the moment. */
  async function resumption() {
    for (;;) {
      const [payload, answeredBy] = (await client.line()).split(' ');
      succeeded.push(payload);
      if (answeredBy === serverName) return;
    }
  }

  await sides.server.start();
  sides.client.start(0);
  for (let round = 0; round < ROUNDS; round++) {
    for (const side of random() < 0.5 ? [sides.server, sides.client] : [sides.client, sides.server]) {
      // Mostly within the first exchanges, where the state is written. Now and then after hundreds.
      for (let left = 1 + below(random() < 0.9 ? 12 : 900); left > 0; left--) await nextDatagram();
      if (random() < 0.5) await sleep(below(4));
      await side.kill();
      await side.start(round);
    }
    await resumption();
    await replayRecorded(relay.target);
  }
  await sides.client.kill();
  await sides.server.kill();

  const carriedOut = readJournal(journal).map(([, payload]) => payload);
  expect(audit.reused).toEqual([]);
  expect(carriedOut.length).toBe(new Set(carriedOut).size);
  expect(carriedOut).toEqual(expect.arrayContaining(succeeded));
  // The contexts did outlive the crashes, so the audit had something to find.
  expect(audit.handshakes.size).toBeLessThan(ROUNDS / 2);
  expect(audit.count('server key, server')).toBeGreaterThan(10 * ROUNDS);
  expect(replays).toBeGreaterThan(20 * ROUNDS);
}, 600_000);
