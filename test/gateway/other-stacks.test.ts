import { describe, expect, it } from 'vitest';
import { encodeSequence } from '../../src/cbor/index.js';
import { decodeDatagram } from '../../src/coap/udp/datagram.js';
import { hex } from '../helpers/bytes.js';
import { failure } from '../helpers/errors.js';
import { device, gateway, identityOf, kindOf, pki, startDevice, startGateway, startTap } from '../helpers/gateway.js';
import { message, option } from '../helpers/oscore.js';

const edhocError = (code, text, ...options) => message(code, options, encodeSequence([1, text]));
/** An identifier of one byte or of four, then error code 1, 2 or 3. */
const isErrorMessage = ({ payload }) => payload[0] !== 0xf5 && payload[payload[0] === 0x44 ? 5 : 1] <= 3;

describe('a server that refuses the combined request', () => {
  const refusing = async (refusal) => {
    const target = await startGateway();
    const tap = await startTap(target);
    tap.up = (request, { answer }) => (kindOf(request) === 'combined' ? answer(refusal) : request);
    return { ...target, uri: tap.uri };
  };

  it.each([0x44, 0x80, 0x81, 0x84, 0x85, 0x8f, 0xa0, 0xa1, 0xa3])('with code %i gets a POST once', async (code) => {
    const target = await refusing(message(code, [], 'No'));
    const client = startDevice();
    expect((await client.request(target.uri, { method: 'POST' })).ok).toBe(true);
    expect([client.kinds(), target.requests.length]).toEqual([['edhoc', 'combined', 'edhoc', 'oscore'], 1]);
  });

  it.each([
    edhocError(0x80, 'Authentication failed', option(12, hex('40'))),
    edhocError(0xa0, 'nicht unterstützt', option(12, hex('40'))),
    edhocError(0x81, ''),
  ])('with an EDHOC error gets a GET after a new handshake, and a POST only when asked again', async (refusal) => {
    const target = await refusing(refusal);
    const client = startDevice();
    expect((await client.request(target.uri)).ok).toBe(true);
    expect(client.kinds()).toEqual(['edhoc', 'combined', 'edhoc', 'edhoc', 'oscore']);

    const other = startDevice();
    const [first, waiting] = [1, 2].map(() => other.request(target.uri, { method: 'POST' }));
    await expect(first).rejects.toThrow(failure('edhoc-peer-error'));
    expect([(await waiting).ok, target.requests.length]).toEqual([true, 2]);
  });

  it('with a Reset gets the request all the same', async () => {
    const { server } = await startGateway();
    const exchange = (datagram) =>
      kindOf(decodeDatagram(datagram).message) === 'combined'
        ? Uint8Array.of(0x70, 0, datagram[2], datagram[3])
        : server.handle(datagram, { from: 'device' });
    const client = startDevice({ exchange });
    expect((await client.request('coap://gateway', { method: 'POST' })).ok).toBe(true);
    expect(client.kinds()).toEqual(['edhoc', 'combined', 'edhoc', 'oscore']);
  });

  it('in a way that cannot be read gets the request all the same', async () => {
    const target = await refusing(message(0x82, [option(65001)]));
    expect((await startDevice().request(target.uri)).ok).toBe(true);
  });
});

describe('a server that never acknowledges an error message', () => {
  const deaf = async (options) => {
    const tap = await startTap(await startGateway(options));
    tap.up = (request) => (kindOf(request) === 'edhoc' && isErrorMessage(request) ? undefined : request);
    return tap;
  };
  // With this, waiting for an acknowledgement would outlast the test.
  const timing = { ackTimeout: 60_000 };

  it.each(['forward', 'reverse'])('does not delay our refusal in the %s flow, or the next request', async (flow) => {
    const { uri } = await deaf();
    const client = startDevice({ flow, timing, name: { subject: 'CN=other' } });
    for (const _ of [1, 2]) await expect(client.request(uri)).rejects.toThrow(failure('name-mismatch'));
  });

  it('is refused for what it never changes', async () => {
    const { uri } = await deaf({ identity: { ...gateway, send: 'thumbprint' } });
    await expect(startDevice({ timing }).request(uri)).rejects.toThrow(failure('certificate-unknown'));
  });
});

describe('devices behind one address, in the reverse flow', () => {
  it('each get their own suite', async () => {
    const { uri } = await startTap(await startGateway());
    for (const suite of [3, 2, 5, 3]) {
      const client = startDevice({ flow: 'reverse', suites: [suite] });
      await client.request(uri);
      expect(client.seen('handshake')).toMatchObject([{ suite }]);
    }
  });

  it('each get their own method', async () => {
    const { uri } = await startTap(await startGateway());
    const agreeing = identityOf(await pki.issue({ subject: 'CN=agreeing', usage: 'key-agreement' }));
    for (const [identity, method] of [
      [agreeing, 1],
      [device, 0],
      [agreeing, 1],
    ]) {
      const client = startDevice({ flow: 'reverse', identity, methods: [method] });
      await client.request(uri);
      expect(client.seen('handshake')).toMatchObject([{ method }]);
    }
  });
});
