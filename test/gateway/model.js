// A gateway and three devices on a simulated network, run by a program of bytes, against what must always hold.
// The tests give it seeded programs, and the fuzzer its own.

import assert from 'node:assert/strict';
import { decodeDatagram } from '../../src/coap/udp/datagram.js';
import { createClient } from '../../src/gateway/client/client.js';
import { createServer } from '../../src/gateway/server/server.js';
import { ContextInStore } from '../../src/oscore/stored-context.js';
import { createMemoryStore } from '../../src/stores/memory.js';
import { CoseC509Error } from '../../src/support/errors.js';
import { pause } from '../helpers/memory-network.js';

const WHERE = { address: '127.0.0.1', port: 5683 };
const URI = 'coap://127.0.0.1';
/** Longer than the first retransmission takes, within which RFC 8613 B.1.2 cannot keep a request from running twice. */
const DOWNTIME = 3100;
const FLOWS = [{}, { combined: false }, { flow: 'reverse' }];
const limits = { halfOpenHandshakes: 2, echoThreshold: 1, contexts: 3 };

/** It names its request in every byte, so that blocks of two bodies cannot pass for one. */
const bodyOf = (id, isLarge) => new Uint8Array(isLarge ? 1500 : 1).fill(id);

/** A store that outlasts a crash without its replay windows, as the file store does. */
function durableStore() {
  const store = createMemoryStore({ limits });
  const accept = store.accept.bind(store);
  const seen = new Set();
  const lost = new Set();
  const floors = new Map();
  store.accept = async (id, number, fresh) => {
    seen.add(id.instance);
    if (lost.has(id.instance) && !fresh) return 'unknown';
    if (lost.delete(id.instance)) floors.set(id.instance, number);
    // The window underneath would catch copies that a real store has forgotten, so it is asked only before any crash.
    if (!floors.has(id.instance)) return accept(id, number, fresh);
    const name = `${id.instance} ${floors.get(id.instance)} ${number}`;
    if ((await store.get(id.key))?.instance !== id.instance) return 'missing';
    return number < floors.get(id.instance) || floors.has(name) ? 'replay' : floors.set(name, 0) && 'accepted';
  };
  return { store, crash: () => [...seen].map((instance) => lost.add(instance)) };
}

class Fleet {
  calls = [];
  observers = [];
  faults = [];
  sent = [];
  ciphertexts = new Map();
  /** The context that made each ciphertext. A kid does not tell, since it is used again with other keys. */
  contexts = new Map();
  revoked = new Set();
  version = 1;
  changed = new Set();

  constructor(network, parties, isDurable) {
    Object.assign(this, { network, parties, durable: isDurable ? durableStore() : undefined });
    this.devices = parties.devices.map((identity, index) => ({ identity, index, subject: identity.chain[0].subject }));
    for (const device of this.devices) this.boot(device, device.index);
    network.tap = ({ bytes, to }) => void (to.port === WHERE.port && this.check(() => this.onWire(bytes)));
  }

  /** For callbacks, whose exceptions the library would swallow. */
  check(assertion) {
    try {
      assertion();
    } catch (error) {
      this.faults.push(error);
    }
  }

  onWire(bytes) {
    this.sent.push(bytes);
    const { options, payload } = decodeDatagram(new Uint8Array(bytes)).message;
    const option = options.find(({ number }) => number === 9)?.value.join();
    if (option === undefined || options.some(({ number }) => number === 21 || number === 27)) return;
    const nonce = `${this.contexts.get(payload.join())} ${option}`;
    const first = this.ciphertexts.get(nonce) ?? payload.join();
    assert.equal(payload.join(), first, 'a nonce protects one message');
    this.ciphertexts.set(nonce, first);
  }

  boot(device, flow) {
    void device.client?.close();
    device.client = createClient({ identity: device.identity, trust: this.parties.trust, ...FLOWS[flow % 3] });
  }

  async start() {
    this.server = createServer({
      identity: this.parties.gateway,
      trust: this.parties.trust,
      store: this.durable?.store,
      limits,
      authorize: ({ subject }) => !this.revoked.has(subject),
      onError: (error) => this.faults.push(error),
      handler: (request) => this.handle(request),
    });
    await this.server.listen({ host: WHERE.address, port: WHERE.port });
  }

  async restart(isCrash) {
    if (isCrash) this.network.crash(WHERE);
    await this.server.close({ grace: isCrash ? 0 : 2000 });
    if (isCrash) this.durable?.crash();
    await pause(DOWNTIME);
    await this.start();
  }

  async handle({ peer, query: [id], method, payload, signal }) {
    this.check(() => assert.ok(!this.revoked.has(peer.subject), 'a revoked device reaches no handler'));
    if (id === undefined) return { ...this.state(), notifications: this.states(this.version, signal) };
    const call = this.calls[id];
    this.check(() => {
      assert.deepEqual([peer.subject, method, payload], [call.device.subject, call.method, call.payload]);
      assert.ok(++call.runs === 1 || method === 'GET', 'a POST runs once at most');
    });
    if (call.isSlow) await pause(2500);
    return { payload: bodyOf(Number(id), call.isLarge), maxAge: 3600 };
  }

  state() {
    return { payload: bodyOf(this.version), maxAge: 200 };
  }

  async *states(seen, signal) {
    while (!signal.aborted) {
      if (seen === this.version) await new Promise((resolve) => this.changed.add(resolve));
      seen = this.version;
      yield this.state();
    }
  }

  publish() {
    this.version++;
    for (const wake of this.changed) wake();
    this.changed.clear();
  }

  request(device, shape) {
    const id = this.calls.length;
    const [method, isLarge, isSlow] = [shape & 1 ? 'POST' : 'GET', (shape & 6) === 6, (shape & 24) === 24];
    const payload = method === 'POST' ? bodyOf(id, isLarge) : new Uint8Array(0);
    const call = { device, method, payload, isLarge, isSlow, runs: 0 };
    this.calls.push(call);
    call.done = device.client.request(`${URI}?${id}`, { method, payload }).then(
      (response) => {
        call.ok = response.ok;
        if (!call.ok) return this.check(() => assert.match(response.code, /4\.08|5\.03/));
        this.check(() => assert.deepEqual([response.payload, call.runs > 0], [bodyOf(id, isLarge), true]));
      },
      (error) => error instanceof CoseC509Error || this.faults.push(error),
    );
    return call;
  }

  observe(device) {
    const observer = { device, seen: 0, hasEnded: false };
    const read = async () => {
      for await (const { ok, payload } of device.client.observe(URI)) {
        if (!ok) continue;
        assert.ok(payload[0] >= observer.seen, 'states come in order');
        observer.seen = payload[0];
      }
    };
    this.observers.push(observer);
    void read()
      .catch((error) => error instanceof CoseC509Error || this.faults.push(error))
      .then(() => Object.assign(observer, { hasEnded: true }));
  }

  step(kind, argument) {
    const device = this.devices[argument % 3];
    const rest = Math.floor(argument / 3);
    if (kind < 6) this.request(device, rest);
    else if (kind < 9) return pause(kind === 6 ? argument : 40 * argument);
    else if (kind === 9) this.observe(device);
    else if (kind === 10) this.publish();
    else if (kind === 11) return this.restart(argument & 1);
    else if (kind === 12) this.boot(device, rest);
    else if (kind === 13) this.replay(argument);
    else if (kind === 14) this.disturb(argument);
    else if (device.index === 0) this.revoke(device);
  }

  replay(age) {
    const bytes = this.sent.at(-1 - (age % (this.sent.length || 1)));
    if (bytes) this.network.send(bytes, { address: '127.0.0.9', port: 1 + age }, WHERE);
  }

  disturb(how) {
    const loss = [0, 0.1, 0.2, 0.4][how & 3];
    Object.assign(this.network, { loss, duplication: how & 4 ? 0.3 : 0, delay: [0, 50, 900, 2500][(how >> 3) & 3] });
  }

  revoke({ subject }) {
    this.revoked.add(subject);
    this.server.update({ trust: this.parties.trust });
  }

  /** Once the network is calm, everything comes to an end, and whoever is welcome gets through. */
  async settle() {
    this.disturb(0);
    await Promise.all(this.calls.map(({ done }) => done));
    this.publish();
    await pause(400_000);
    for (const { device, seen, hasEnded } of this.observers) {
      const isOwed = !hasEnded && !this.revoked.has(device.subject);
      assert.ok(!isOwed || seen === this.version, 'an observation delivers, or has ended');
    }
    assert.ok(this.server.contexts <= limits.contexts && this.server.halfOpenHandshakes <= limits.halfOpenHandshakes);
    for (const device of this.devices) {
      const call = this.request(device, 0);
      await call.done;
      assert.equal(call.ok ?? false, !this.revoked.has(device.subject), `${device.subject} on a calm network`);
    }
  }
}

/**
 * The first byte of `program` chooses the store, and each pair after it is a step. `parties` has `gateway`, three
 * `devices` and `trust`. Gives the number of requests, and of those that were answered.
 */
export async function runFleet(network, parties, program) {
  const fleet = new Fleet(network, parties, program[0] & 1);
  const run = async () => {
    await fleet.start();
    try {
      for (let at = 1; at + 1 < program.length; at += 2) await fleet.step(program[at] & 15, program[at + 1]);
      await fleet.settle();
    } finally {
      await Promise.all([...fleet.devices.map(({ client }) => client.close()), fleet.server.close({ grace: 0 })]);
    }
  };
  const { protectRequest } = ContextInStore.prototype;
  ContextInStore.prototype.protectRequest = async function (request) {
    const sent = await protectRequest.call(this, request);
    fleet.contexts.set(sent.message.payload.join(), this.instance);
    return sent;
  };
  try {
    await network.run(run());
  } finally {
    ContextInStore.prototype.protectRequest = protectRequest;
  }
  if (fleet.faults.length > 0) throw new Error(`The model found: ${fleet.faults[0]}`, { cause: fleet.faults[0] });
  return { requests: fleet.calls.length, answered: fleet.calls.filter(({ ok }) => ok).length };
}
