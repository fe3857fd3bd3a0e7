import dns from 'node:dns/promises';
import { syncBuiltinESMExports } from 'node:module';
import { describe, expect, it, onTestFinished, vi } from 'vitest';
import { createPlainClient } from '../../src/coap/client/client.js';
import { hex, hexOf } from '../helpers/bytes.js';
import { FAST, PATIENT, startClient, startServer, text } from '../helpers/coap.js';
import { failure } from '../helpers/errors.js';
import { simulateNetwork } from '../helpers/network.js';
import { block, blockNumber, option, optionOf, scriptedPeer } from '../helpers/udp.js';

const payload = Buffer.from('ok');

describe('a request', () => {
  it('is a confirmable message with a random token and the options of RFC 7252 6.4', async () => {
    const peer = await scriptedPeer((packet) => packet.answer({ payload }));
    const client = startClient();
    const response = await client.request(`${peer.uri}/a/./b/../c%2Fd//?x=1&y=%26`, { accept: 60 });
    await client.request(peer.uri);
    const [first, second] = peer.received;
    expect(hexOf(first.bytes.subarray(0, 2))).toBe('4801');
    expect(hexOf(first.bytes.subarray(12))).toBe(hexOf(hex('b161 03632f64 00 00 43783d31 03793d26 213c')));
    expect(second.bytes).toHaveLength(12);
    expect(second.token).not.toEqual(first.token);
    expect(second.messageId).toBe((first.messageId + 1) % 65536);
    expect(response).toMatchObject({ code: '2.05', ok: true, maxAge: 60, contentFormat: undefined });
    expect(response.payload.constructor).toBe(Uint8Array);
  });

  it('names the host only when it is not an address', async () => {
    const peer = await scriptedPeer((packet) => packet.answer());
    await startClient().request(`coap://LocalHost:${peer.port}`);
    expect(optionOf(peer.received[0], 'Uri-Host').toString()).toBe('localhost');
  });

  it('keeps every byte of an ETag', async () => {
    const peer = await scriptedPeer((packet) => packet.answer({ options: [option('ETag', [0xff, 0xc0, 0x80])] }));
    expect(hexOf((await startClient().request(peer.uri)).etag)).toBe('ffc080');
  });

  it('reaches a bracketed IPv6 literal, in any spelling, without a lookup', async () => {
    const { port } = await startServer(({ remote }) => ({ payload: remote.address }), { host: '::1' });
    const lookup = vi.spyOn(dns, 'lookup');
    syncBuiltinESMExports();
    onTestFinished(() => {
      lookup.mockRestore();
      syncBuiltinESMExports();
    });
    const client = startClient();
    expect(text((await client.request(`coap://[0:0:0:0:0:0:0:1]:${port}/`)).payload)).toBe('::1');
    expect(lookup).not.toHaveBeenCalled();

    lookup.mockRejectedValue(new Error('ENOTFOUND'));
    await expect(client.request(`coap://localhost:${port}`)).rejects.toThrow(failure('network-failed', /resolve/));
    expect(lookup).toHaveBeenCalledOnce();
  });

  it.each([
    ['coap://[::1%25lo]:1/', {}, /zone identifier/],
    ['coaps://127.0.0.1:1/', {}, /coap:\/\//],
    ['coap://127.0.0.1:1/#a', {}, /fragment/],
    ['coap://127.0.0.1:1/', { method: 'get' }, /method/],
    ['coap://127.0.0.1:1/', { payload: 5 }, /payload/],
    ['coap://127.0.0.1:1/', { contentFormat: 65536 }, /contentFormat/],
    ['coap://127.0.0.1:1/', { timeout: '5' }, /timeout/],
    ['coap://127.0.0.1:1/', { signal: {} }, /signal/],
    ['coap://127.0.0.1:1/', { options: [{ number: 23, value: hex('') }] }, /written by the library/],
  ])('to %s with %j is a TypeError', async (uri, options, message) => {
    const peer = await scriptedPeer();
    const rejection = expect(startClient().request(uri.replace(':1/', `:${peer.port}/`), options)).rejects;
    await rejection.toThrow(TypeError);
    await rejection.toThrow(message);
  });

  it.each([{ timing: { ackTimout: 1 } }, { timing: { nstart: 0 } }, { blockSize: 100 }, { onDatagram: 1 }])(
    'cannot be made with %j',
    (options) => expect(() => createPlainClient(options)).toThrow(TypeError),
  );
});

describe('retransmission', () => {
  it('repeats the same bytes with doubling waits, then gives up', async () => {
    const network = simulateNetwork();
    const sent = [];
    const onDatagram = ({ retransmission, bytes }) => sent.push([performance.now(), retransmission, hexOf(bytes)]);
    const client = startClient({ timing: { ackTimeout: 20, ackRandomFactor: 1, maxRetransmit: 3 }, onDatagram });
    await expect(network.run(client.request('coap://127.0.0.1:1'))).rejects.toThrow(
      failure('timeout', /4 transmissions/),
    );
    const [[start, , bytes]] = sent;
    expect(sent).toEqual([0, 20, 60, 140].map((time) => [start + time, time > 0, bytes]));
  });

  it('starts each block at ACK_TIMEOUT, whatever another client is set to', async () => {
    const seen = new Set();
    const peer = await scriptedPeer((packet) => {
      const num = blockNumber(packet, 'Block2');
      if (!seen.has(num)) return seen.add(num);
      packet.answer({ options: [option('Block2', block(num, num < 19, 16))], payload: Buffer.alloc(16) });
    });
    const client = startClient({ timing: { ...FAST, ackTimeout: 5 } });
    startClient({ timing: PATIENT });
    // A back-off that carried over would need 5 ms times 2 to the 20th.
    expect((await client.request(peer.uri)).payload).toHaveLength(320);
  });

  it('keeps one request outstanding for each server, in order', async () => {
    const [slow, other] = [await scriptedPeer(), await scriptedPeer((packet) => packet.answer())];
    const client = startClient();
    const responses = Promise.all(['a', 'b'].map((path) => client.request(`${slow.uri}/${path}`)));
    const first = await slow.next();
    await client.request(other.uri);
    expect(slow.received.map((packet) => optionOf(packet, 'Uri-Path').toString())).toEqual(['a']);
    first.answer();
    (await slow.next()).answer();
    await responses;
  });
});

describe('a response', () => {
  it('may be separate, and its duplicate is acknowledged again', async () => {
    const peer = await scriptedPeer();
    const response = startClient().request(peer.uri);
    const request = await peer.next();
    request.acknowledge();
    for (let copy = 0; copy < 2; copy++) {
      request.answer({ ack: false, confirmable: true, messageId: 9, payload });
      expect(hexOf((await peer.next()).bytes)).toBe('60000009');
    }
    expect(text((await response).payload)).toBe('ok');
  });

  it('may be non-confirmable, and may overtake the acknowledgement', async () => {
    const peer = await scriptedPeer((packet) => packet.answer({ ack: false, messageId: 1, payload }));
    const client = startClient();
    for (let i = 0; i < 2; i++) expect((await client.request(peer.uri)).ok).toBe(true);
  });

  it('is not lost when its message ID equals that of another request', async () => {
    const peer = await scriptedPeer();
    const client = startClient({ timing: { ...PATIENT, nstart: 2 } });
    const responses = Promise.all([client.request(peer.uri), client.request(peer.uri)]);
    const [first, second] = [await peer.next(), await peer.next()];
    first.answer({ ack: false, confirmable: true, messageId: second.messageId, payload: Buffer.from('1') });
    second.answer({ payload: Buffer.from('2') });
    expect((await responses).map((response) => text(response.payload))).toEqual(['1', '2']);
  });

  it('counts only from the address that was asked, with the right token and message ID', async () => {
    const [peer, stranger] = [await scriptedPeer(), await scriptedPeer()];
    const response = startClient().request(peer.uri);
    const request = await peer.next();
    const { token, messageId, port } = request;
    const wrong = { code: '2.05', payload: Buffer.from('wrong') };
    stranger.send({ ...wrong, ack: true, token, messageId }, port);
    stranger.send({ code: '0.00', reset: true, messageId }, port);
    expect(await stranger.ask({ ...wrong, token }, port)).toMatchObject({ reset: true });
    request.answer({ ...wrong, token: Buffer.alloc(8) });
    request.answer({ ...wrong, messageId: messageId ^ 1 });
    request.answer({ ...wrong, ack: false, reset: true });
    request.answer({ ...wrong, code: '0.01' });
    request.answer({ payload });
    expect(text((await response).payload)).toBe('ok');
  });

  it('is never a Reset', async () => {
    const peer = await scriptedPeer((packet) => packet.reject());
    await expect(startClient().request(peer.uri)).rejects.toThrow(failure('network-failed', /Reset/));
  });

  it('is refused for a critical option, unless the caller handles it', async () => {
    const peer = await scriptedPeer((packet) => packet.answer({ options: [option(2001), option(2002)] }));
    const client = startClient();
    await expect(client.request(peer.uri)).rejects.toThrow(failure('coap-malformed', /2001/));
    expect((await client.request(peer.uri, { criticalOptions: [2001] })).options).toHaveLength(2);
  });

  it('loses an elective option of the wrong length', async () => {
    const options = [option('Max-Age', [1, 2, 3, 4, 5])];
    const peer = await scriptedPeer((packet) => packet.answer({ options }));
    expect((await startClient().request(peer.uri)).maxAge).toBe(60);
  });
});

describe('Echo', () => {
  it('is answered once, and a value sent ahead goes into the next request only', async () => {
    const challenge = (value) => ({ code: '4.01', options: [option(252, value)] });
    const script = [challenge('a'), { options: [option(252, 'b')] }, {}, challenge('c'), challenge('d')];
    const peer = await scriptedPeer((packet) => packet.answer(script.shift()));
    const client = startClient();
    const codes = [];
    for (let i = 0; i < 3; i++) codes.push((await client.request(peer.uri)).code);
    expect(codes).toEqual(['2.05', '2.05', '4.01']);
    const sent = peer.received.map((packet) => optionOf(packet, 252)?.toString());
    expect(sent).toEqual([undefined, 'a', 'b', undefined, 'c']);
  });
});

describe('a silent peer', () => {
  it('fails the request at its timeout', async () => {
    const { uri } = await scriptedPeer();
    await expect(startClient().request(uri, { timeout: 30 })).rejects.toThrow(failure('timeout', /30 ms/));
    await expect(startClient().request(uri, { signal: AbortSignal.timeout(30) })).rejects.toThrow(failure('timeout'));
  });

  it('fails a request that it has only acknowledged at limits.requestTimeout', async () => {
    const { uri } = await scriptedPeer((packet) => packet.acknowledge());
    const client = startClient({ limits: { requestTimeout: 50 } });
    await expect(client.request(uri)).rejects.toThrow(failure('timeout', /requestTimeout/));
  });

  it('does not hold up the next request after an abort', async () => {
    const peer = await scriptedPeer();
    const client = startClient();
    const controller = new AbortController();
    const aborted = client.request(peer.uri, { signal: controller.signal });
    const next = client.request(peer.uri);
    await peer.next();
    controller.abort();
    await expect(aborted).rejects.toThrow(failure('aborted'));
    (await peer.next()).answer();
    expect((await next).ok).toBe(true);
    await expect(client.request(peer.uri, { signal: controller.signal })).rejects.toThrow(failure('aborted'));
    expect(peer.received).toHaveLength(2);
  });

  it('is left when the client closes', async () => {
    const peer = await scriptedPeer();
    const client = startClient();
    const outcomes = Promise.allSettled([client.request(peer.uri), client.request(peer.uri)]);
    await peer.next();
    await client.close();
    expect((await outcomes).map(({ reason }) => reason.code)).toEqual(['aborted', 'aborted']);
    await expect(client.request(peer.uri)).rejects.toThrow(failure('aborted', /closed/));
  });
});
