import { EventEmitter, on } from 'node:events';
import { describe, expect, it } from 'vitest';
import { FAST, text } from '../helpers/coap.js';
import { failure } from '../helpers/errors.js';
import { gateway, newTrust, pki, startDevice, startGateway, startTap } from '../helpers/gateway.js';
import { makeCrl } from '../helpers/hierarchy.js';
import { content, option, optionValue } from '../helpers/oscore.js';
import { eventually, pattern } from '../helpers/udp.js';

async function observed({ maxAge, server, client: clientOptions } = {}) {
  const changes = new EventEmitter();
  async function* states(events) {
    for await (const [state] of events) yield { maxAge, ...state };
  }
  const handler = ({ observe, signal }) => ({
    payload: 'first',
    maxAge,
    notifications: observe ? states(on(changes, 'state', { signal })) : undefined,
  });
  const target = await startGateway({ handler, ...server });
  const tap = await startTap(target);
  const client = startDevice(clientOptions);
  const responses = client.observe(tap.uri);
  const next = async () => (await responses.next()).value;
  expect(text((await next()).payload)).toBe('first');
  const publish = (payload, more) => changes.emit('state', { payload, ...more });
  return { handler, target, tap, client, responses, next, publish };
}

describe('an observation under OSCORE', () => {
  it('starts with the combined request, and gives each notification its own Partial IV', async () => {
    const { tap, client, next, publish } = await observed();
    const wire = [];
    tap.down = (response) => wire.push(response) && response;
    for (const state of 'abc') publish(state);
    for (const state of 'abc') {
      const { payload, peer } = await next();
      expect([text(payload), peer.subject]).toEqual([state, 'CN=gateway,O=Example']);
    }
    expect([client.kinds(), client.sent[1].code]).toEqual([['edhoc', 'combined'], '0.05']);
    expect(wire.map((each) => [each.code, ...optionValue(each, 9)])).toEqual([0, 1, 2].map((n) => [0x45, 1, n]));
  });

  it('carries large states in inner blocks', async () => {
    const { next, publish } = await observed();
    for (const seed of [1, 2]) {
      publish(pattern(4000, seed));
      expect((await next()).payload).toEqual(pattern(4000, seed));
    }
  });

  it('passes over replays and forgeries', async () => {
    const { tap, next, publish } = await observed();
    const earlier = [];
    let messageId = 0;
    tap.down = (response, { forward }) => {
      const forged = [content('forged', option(6)), { ...response, payload: response.payload.toReversed() }];
      for (const each of [...earlier, ...forged]) forward(each, { type: 'NON', messageId: messageId++ });
      earlier.push(response);
      return response;
    };
    for (const state of 'abc') {
      publish(state);
      expect(text((await next()).payload)).toBe(state);
    }
  });

  it('ends with a protected error from the handler', async () => {
    const { responses, next, publish } = await observed();
    publish('gone', { code: '4.04' });
    expect((await next()).code).toBe('4.04');
    expect((await responses.next()).done).toBe(true);
  });

  it('is cancelled by a protected request when the loop is left', async () => {
    const { target, responses } = await observed();
    await responses.return();
    await eventually(() => expect(target.requests[0].signal.aborted).toBe(true));
    expect(target.requests.map((request) => [...optionValue(request, 6)])).toEqual([[], [1]]);
  });

  it('is registered again, after a new handshake, with a server that has restarted', async () => {
    const { handler, tap, next } = await observed({ maxAge: 0, client: { timing: FAST } });
    tap.target = await startGateway({ handler });
    while (tap.target.requests.length === 0) expect(text((await next()).payload)).toBe('first');
    expect(tap.target.seen('handshake')).toHaveLength(1);
  });

  it('is not upset by a notification that crosses its renewal', async () => {
    const { target, tap, next, publish } = await observed({ maxAge: 0, client: { timing: FAST } });
    const before = target.requests.length;
    // Only once a renewal is held back: the answer to an earlier one may still be on its way.
    tap.up = (_, { forward: renew, message: renewal }) => {
      tap.up = () => undefined;
      tap.down = (notification, { type, forward }) => {
        if (type === 'ACK') return notification;
        tap.up = tap.down = (message) => message;
        forward(notification);
        renew(renewal);
      };
      publish('crossing');
    };
    expect(text((await next()).payload)).toBe('first');
    expect(target.requests.length).toBeGreaterThan(before);
  });

  it('sends nothing more to a client that has been revoked', async () => {
    const trust = newTrust();
    const { target, tap, publish } = await observed({ server: { trust } });
    const wire = [];
    tap.down = (response) => wire.push(response) && response;
    trust.replaceCrls([await makeCrl(pki.ca, [pki.device])]);
    publish('secret');
    await eventually(() => expect([target.requests[0].signal.aborted, wire.length]).toEqual([true, 1]));
    expect(wire.map(({ code, payload }) => [code, text(payload)])).toEqual([[0x81, 'Security context not found']]);
  });

  it('takes nothing more from a server that has been revoked', async () => {
    const trust = newTrust();
    const { next, publish } = await observed({ client: { trust } });
    trust.replaceCrls([await makeCrl(pki.ca, [{ certificate: gateway.chain[0] }])]);
    publish('untrusted');
    await expect(next()).rejects.toThrow(failure('certificate-revoked'));
  });
});
