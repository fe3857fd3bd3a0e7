import { cpSync, mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { describe, expect, it, onTestFinished, vi } from 'vitest';
import { createMemoryStore, openFileStore } from '../../src/entries/stores.js';
import { createTrustStore } from '../../src/path/index.js';
import { CoseC509Error } from '../../src/support/errors.js';
import { FAST, text } from '../helpers/coap.js';
import { failure } from '../helpers/errors.js';
import {
  device,
  gateway,
  identityOf,
  kindOf,
  newTrust,
  pki,
  startDevice,
  startGateway,
  startTap,
} from '../helpers/gateway.js';
import { makeCrl } from '../helpers/hierarchy.js';
import { simulateNetwork } from '../helpers/network.js';
import { message, option, optionValue } from '../helpers/oscore.js';
import { createPki } from '../helpers/pki.js';
import { eventually, pattern } from '../helpers/udp.js';

const POST = { method: 'POST' };
const MINUTE = 60_000;

/** A client that has made one request through a tap. */
async function connected(serverOptions, clientOptions) {
  const target = await startGateway(serverOptions);
  const tap = await startTap(target);
  const client = startDevice(clientOptions);
  await client.request(tap.uri);
  target.requests.length = 0;
  client.sent.length = 0;
  client.received.length = 0;
  return { target, tap, client };
}

/** Moves the wall clock alone. */
function travel(milliseconds) {
  vi.setSystemTime(Date.now() + milliseconds);
  onTestFinished(() => vi.useRealTimers());
}

/** Runs `action` just before the `count`th protected request from now on passes the tap. */
function beforeRequest(tap, count, action) {
  let seen = 0;
  tap.up = (request) => {
    if (kindOf(request) === 'oscore' && ++seen === count) action();
    return request;
  };
}

describe('when the server has lost the context', () => {
  it.each([{}, { method: 'FETCH', payload: 'q' }, { ...POST, repeatable: true }])('%j is repeated', async (init) => {
    const { tap, client } = await connected();
    tap.target = await startGateway();
    const responses = await Promise.all([1, 2, 3].map(() => client.request(tap.uri, init)));
    expect(responses.map(({ ok }) => ok)).toEqual([true, true, true]);
    expect([tap.target.seen('handshake').length, tap.target.requests.length]).toEqual([1, 3]);
    expect(client.seen('context-ended')).toMatchObject([{ reason: 'lost', subject: 'CN=gateway,O=Example' }]);
  });

  it.each(['POST', 'PUT', 'DELETE', 'PATCH'])('a %s is not, but the next one gets through', async (method) => {
    const { tap, client } = await connected();
    tap.target = await startGateway();
    await expect(client.request(tap.uri, { method })).rejects.toThrow(failure('oscore-context-unknown', /repeatable/));
    expect((await client.request(tap.uri, { method })).ok).toBe(true);
    expect(tap.target.requests).toHaveLength(1);
  });

  it.each([0x80, 0x81])('a forged claim of that (code %i) does not make a POST run twice', async (code) => {
    const { target, tap, client } = await connected();
    tap.down = (response) => (kindOf(response) === 'oscore' ? message(code) : response);
    await expect(client.request(tap.uri, POST)).rejects.toThrow(failure('oscore-context-unknown'));
    await expect(client.request(tap.uri, POST)).rejects.toThrow(failure('oscore-context-unknown'));
    expect(client.kinds()).toEqual(['oscore', 'edhoc', 'combined', 'edhoc']);
    expect(target.requests).toHaveLength(2);
  });

  it('endless claims of that end in an error', async () => {
    const { tap, client } = await connected();
    tap.down = (response) => (kindOf(response) === 'oscore' ? message(0x81) : response);
    await expect(client.request(tap.uri)).rejects.toThrow(failure('oscore-context-unknown'));
    expect(client.kinds()).toEqual(['oscore', 'edhoc', 'combined', 'edhoc', 'edhoc', 'edhoc', 'oscore']);
  });

  it('an upload that had not reached its last block starts over', async () => {
    const { target, tap, client } = await connected();
    const next = await startGateway();
    beforeRequest(tap, 3, () => Object.assign(tap, { target: next }));
    const payload = pattern(5000);
    expect((await client.request(tap.uri, { ...POST, payload })).payload).toEqual(payload);
    expect([target.requests.length, next.requests.length]).toEqual([0, 1]);
  });

  it('a download goes on only for a GET, and only from the same server', async () => {
    const body = pattern(5000);
    const handler = () => ({ payload: body });
    const other = identityOf(await pki.issue({ subject: 'CN=other' }));
    const attempt = async (init, identity) => {
      const { tap, client } = await connected({ handler });
      const next = await startGateway({ handler, identity });
      beforeRequest(tap, 3, () => Object.assign(tap, { target: next }));
      return [await client.request(tap.uri, init).catch((error) => error), next.requests.length];
    };
    expect(await attempt({}, gateway)).toMatchObject([{ payload: body }, 1]);
    expect(await attempt({}, other)).toEqual([failure('transfer-failed'), 0]);
    expect(await attempt(POST, gateway)).toEqual([failure('oscore-context-unknown'), 0]);
  });

  it('between message_2 and message_3, the handshake starts over', async () => {
    const next = await startGateway();
    for (const options of [{}, { combined: false }, { flow: 'reverse' }]) {
      const tap = await startTap(await startGateway());
      tap.down = (response) => Object.assign(tap, { target: next }) && response;
      expect((await startDevice(options).request(tap.uri)).ok).toBe(true);
    }
  });

  it('to limits.contexts, the client that was silent longest runs EDHOC again', async () => {
    const target = await startGateway({ limits: { contexts: 2 } });
    const [a, b, c] = [startDevice(), startDevice(), startDevice()];
    for (const client of [a, b, a, c, a, b]) await client.request(target.uri);
    expect([a, b, c].map((client) => client.seen('handshake').length)).toEqual([1, 2, 1]);
    expect(target.server.contexts).toBe(2);
  });
});

describe('a context ends', () => {
  it('after limits.contextLifetime, and the client renews it in time even for a POST', async () => {
    const { target, tap, client } = await connected();
    travel(23.9 * 60 * MINUTE);
    await client.request(tap.uri, POST);
    travel(5 * MINUTE);
    await client.request(tap.uri, POST);
    expect(client.kinds()).toEqual(['oscore', 'edhoc', 'combined']);
    expect([client.seen('context-ended'), target.seen('refused')]).toMatchObject([[{ reason: 'expired' }], []]);
  });

  it('in silence too', async () => {
    const network = simulateNetwork();
    const target = await network.run(startGateway());
    await network.run(startDevice().request(target.uri));
    await network.advance(24 * 60 * MINUTE + 1000);
    expect(target.seen('context-ended')).toMatchObject([{ reason: 'expired' }]);
    expect(target.server.contexts).toBe(0);
  });

  it.each(['device', 'ca', 'root'])("when the client's %s certificate expires", async (which) => {
    const notAfter = new Date(Date.now() + 10 * MINUTE);
    const short = await createPki({ [which]: { notAfter } });
    const trust = createTrustStore({ anchors: short.anchors });
    const { target, tap, client } = await connected({ trust }, { identity: identityOf(short.device) });
    travel(11 * MINUTE);
    await expect(client.request(tap.uri)).rejects.toThrow(failure('edhoc-peer-error'));
    expect(target.events.slice(2).map(({ type, reason, error }) => [type, reason ?? error.code])).toEqual([
      ['context-ended', 'expired'],
      ['refused', 'oscore-context-unknown'],
      ['handshake-failed', 'certificate-expired'],
    ]);
  });

  it("when the server's certificate expires", async () => {
    const identity = identityOf(await pki.issue({ notAfter: new Date(Date.now() + 10 * MINUTE) }));
    const { target, tap, client } = await connected({ identity });
    travel(11 * MINUTE);
    await expect(client.request(tap.uri, POST)).rejects.toThrow(failure('certificate-expired'));
    expect(target.requests).toEqual([]);
    target.server.update({ identity: gateway });
    expect((await client.request(tap.uri, POST)).peer.subject).toBe('CN=gateway,O=Example');
  });

  it("at once when new CRLs revoke the client, and nobody else's does", async () => {
    const trust = newTrust();
    const { target, tap, client } = await connected({ trust });
    const other = startDevice({ identity: identityOf(await pki.issue({ subject: 'CN=other' })) });
    await other.request(target.uri);
    trust.replaceCrls([await makeCrl(pki.ca, [pki.device])]);
    await expect(client.request(tap.uri, POST)).rejects.toThrow(failure('oscore-context-unknown'));
    await other.request(target.uri, POST);
    expect(target.requests.map(({ peer }) => peer.subject)).toEqual(['CN=other', 'CN=other']);
    expect(target.seen('context-ended')).toMatchObject([
      { reason: 'invalid', subject: 'CN=sensor 7,O=Example', error: { code: 'certificate-revoked' } },
    ]);
  });

  it('at once when new CRLs revoke the server', async () => {
    const trust = newTrust();
    const { target, tap, client } = await connected({}, { trust });
    trust.replaceCrls([await makeCrl(pki.ca, [{ certificate: gateway.chain[0] }])]);
    await expect(client.request(tap.uri, POST)).rejects.toThrow(failure('certificate-revoked'));
    expect(target.requests).toEqual([]);
  });

  it('at once when its anchor is no longer trusted, even in the middle of the handshake', async () => {
    const trust = createTrustStore({ anchors: (await createPki()).anchors });
    const target = await startGateway();
    const tap = await startTap(target);
    tap.down = (response) => target.server.update({ trust }) ?? response;
    await expect(startDevice().request(tap.uri, POST)).rejects.toThrow(failure('oscore-context-unknown'));
    expect([target.requests, target.seen('context-ended')[0].reason]).toEqual([[], 'invalid']);
  });

  it.each([
    ['checkRevocation', 'good', 'revoked', 'certificate-revoked'],
    ['authorize', true, false, 'peer-unauthorized'],
  ])('within limits.revalidationInterval when %s changes its mind', async (hook, yes, no, code) => {
    let verdict = yes;
    const { target, tap, client } = await connected({ [hook]: () => verdict });
    travel(MINUTE);
    await client.request(tap.uri, POST);
    verdict = no;
    await client.request(tap.uri, POST);
    travel(MINUTE);
    await expect(client.request(tap.uri, POST)).rejects.toThrow(failure('oscore-context-unknown'));
    expect([target.requests.length, target.seen('context-ended')[0].error.code]).toEqual([2, code]);
  });

  it('not because a hook throws, though no request is served meanwhile', async () => {
    let isDown = false;
    const checkRevocation = () => (isDown ? Promise.reject(new Error('down')) : 'good');
    const { target, tap, client } = await connected({ checkRevocation, limits: { revalidationInterval: 0 } });
    isDown = true;
    await expect(client.request(tap.uri, POST)).rejects.toThrow(failure('response-unprotected', /5\.03/));
    isDown = false;
    await client.request(tap.uri, POST);
    expect([target.requests.length, target.seen('refused').length, client.kinds()]).toEqual([
      1,
      1,
      ['oscore', 'oscore'],
    ]);
  });

  it('when the client changes its identity', async () => {
    const { target, tap, client } = await connected();
    expect(() => client.update({ identity: { ...device, key: gateway.key } })).toThrow(failure('key-mismatch'));
    expect(() => client.update({ name: { subject: 'CN=x' } })).toThrow(/name cannot be updated/);
    await client.request(tap.uri);
    client.update({ identity: identityOf(await pki.issue({ subject: 'CN=renewed' })) });
    await client.request(tap.uri);
    expect(target.requests.map(({ peer }) => peer.subject)).toEqual(['CN=sensor 7,O=Example', 'CN=renewed']);
  });

  it("when the client's sequence numbers run out", async () => {
    const store = createMemoryStore();
    const { tap, client } = await connected({}, { store });
    vi.spyOn(store, 'nextSequenceNumber').mockResolvedValueOnce(2 ** 40);
    await client.request(tap.uri, POST);
    expect(client.kinds()).toEqual(['edhoc', 'combined']);
  });
});

describe('servers that share a store', () => {
  it('serve one context, each by its own trust', async () => {
    const store = createMemoryStore();
    const { tap, client } = await connected({ store });
    tap.target = await startGateway({ store });
    await client.request(tap.uri, POST);
    expect([client.kinds(), tap.target.requests[0].peer.path.certificates.length]).toEqual([['oscore'], 2]);
    tap.target = await startGateway({ store, name: { subject: 'CN=somebody else' } });
    await expect(client.request(tap.uri, POST)).rejects.toThrow(failure('oscore-context-unknown'));
    expect(tap.target.seen('context-ended')).toMatchObject([{ error: { code: 'name-mismatch' } }]);
  });

  it('fail closed while it is down, and go on afterwards', async () => {
    const store = createMemoryStore();
    const { target, tap, client } = await connected({ store });
    const error = new CoseC509Error('store-unavailable', 'down');
    const spies = ['accept', 'claim'].map((method) => vi.spyOn(store, method).mockRejectedValue(error));
    await expect(client.request(tap.uri)).rejects.toThrow(failure('response-unprotected', /5\.03/));
    await expect(startDevice().request(target.uri)).rejects.toThrow(failure('edhoc-peer-error', /Internal error/));
    expect([target.requests, target.errors]).toEqual([[], [error, error]]);
    for (const spy of spies) spy.mockRestore();
    await client.request(tap.uri);
    expect(client.kinds()).toEqual(['oscore', 'oscore']);
  });
});

describe('with a file store', () => {
  async function fileStore(from) {
    const directory = mkdtempSync(join(tmpdir(), 'gateway-'));
    // A copy of an open store is what a crash leaves behind.
    if (from) cpSync(from.directory, directory, { recursive: true, filter: (path) => !path.endsWith('.lock') });
    const store = await openFileStore(directory);
    onTestFinished(() => store.close().then(() => rmSync(directory, { recursive: true })));
    return { store, directory };
  }

  it('a server that crashed has the next request proved with Echo, and needs no handshake', async () => {
    const before = await fileStore();
    const { tap, client } = await connected({ store: before.store });
    tap.target = await startGateway({ store: (await fileStore(before)).store });
    await Promise.all([1, 2, 3].map(() => client.request(tap.uri, POST)));
    expect([new Set(client.kinds()), tap.target.requests.length]).toEqual([new Set(['oscore']), 3]);
  });

  it('so does one that crashes again before the proof has come', async () => {
    const before = await fileStore();
    const { tap, client } = await connected({ store: before.store });
    const first = await fileStore(before);
    const restarted = await startGateway({ store: first.store });
    tap.target = restarted;
    tap.down = (challenge, { forward }) => {
      tap.down = (response) => response;
      void fileStore(first).then(async ({ store }) => {
        tap.target = await startGateway({ store });
        forward(challenge);
      });
    };
    expect((await client.request(tap.uri, POST)).code).toBe('2.04');
    expect([client.kinds(), restarted.requests]).toEqual([['oscore', 'oscore', 'oscore'], []]);
  });

  it('a POST that was carried out just before the crash does not run again', async () => {
    const before = await fileStore();
    const { target, tap, client } = await connected({ store: before.store }, { timing: FAST });
    const next = await startGateway({ store: (await fileStore(before)).store });
    tap.down = (response) => {
      if (response.options.some(({ value }) => value.length > 0)) return response; // The challenge has a Partial IV.
      tap.target = next;
      return undefined;
    };
    await expect(client.request(tap.uri, POST)).rejects.toThrow(failure('oscore-replay', /restarted/));
    expect([target.requests.length, next.requests.length]).toEqual([1, 0]);
    tap.down = (response) => response;
    await client.request(tap.uri, POST);
    expect(client.kinds()).toEqual(['oscore', 'oscore']);
  });

  it('nor does one that was acknowledged, when a copy of it meets the restarted server', async () => {
    const before = await fileStore();
    const handler = ({ method }) => (method === 'POST' ? new Promise(() => {}) : {});
    const { target, tap, client } = await connected({ store: before.store, handler, timing: FAST });
    const next = await startGateway({ store: (await fileStore(before)).store });
    const copies = [];
    tap.up = (request, { forward }) => copies.push(() => forward(request, { type: 'NON' })) && request;
    const outcome = client.request(tap.uri, POST).catch((error) => error);
    await eventually(() => expect(client.received.at(-1).code).toBe('0.00'));
    tap.target = next;
    copies[0]();
    expect(await outcome).toEqual(failure('oscore-replay', /restarted/));
    expect([target.requests.length, next.requests.length]).toEqual([1, 0]);
  });

  it.each([
    ['a 4.13 that asks for smaller blocks', () => message(0x8d, [option(27)])],
    ['an outer Echo challenge', () => message(0x81, [option(252, 'again')])],
  ])('nor one that %s has had sent again', async (_, forged) => {
    const before = await fileStore();
    const { target, tap, client } = await connected({ store: before.store });
    const next = await startGateway({ store: (await fileStore(before)).store });
    tap.down = (response) => (tap.target === target && Object.assign(tap, { target: next }) ? forged() : response);
    const outcome = client.request(tap.uri, { ...POST, payload: pattern(40) });
    await expect(outcome).rejects.toThrow(failure('oscore-replay', /restarted/));
    expect([target.requests.length, next.requests.length]).toEqual([1, 0]);
  });

  it('nor the first of a context, when a forged 4.02 has it sent again after message_3', async () => {
    const before = await fileStore();
    const target = await startGateway({ store: before.store });
    const tap = await startTap(target);
    let next: Awaited<ReturnType<typeof startGateway>> | undefined;
    tap.down = (response, { forward }) => {
      if (kindOf(response) !== 'oscore' || next) return response;
      void fileStore(before).then(async ({ store }) => {
        tap.target = next = await startGateway({ store });
        forward(message(0x82));
      });
    };
    tap.up = (request, { answer }) => (next && !optionValue(request, 9) ? answer(message(0x44)) : request);
    await expect(startDevice().request(tap.uri, POST)).rejects.toThrow(failure('oscore-replay', /restarted/));
    expect([target.requests.length, next.requests.length]).toEqual([1, 0]);
  });

  it('a client that crashed goes on with its context, if the server still passes its checks', async () => {
    const before = await fileStore();
    const { tap } = await connected({}, { store: before.store });
    const resumed = startDevice({ store: (await fileStore(before)).store });
    expect(text((await resumed.request(tap.uri, POST)).payload)).toBe('hello');
    expect(resumed.kinds()).toEqual(['oscore']);
    const stricter = startDevice({ store: (await fileStore(before)).store, name: () => ({ subject: 'CN=x' }) });
    await expect(stricter.request(tap.uri)).rejects.toThrow(failure('name-mismatch'));
    const other = startDevice({ store: (await fileStore(before)).store, identity: identityOf(await pki.issue()) });
    await other.request(tap.uri);
    expect(other.kinds()).toEqual(['edhoc', 'combined']);
  });
});
