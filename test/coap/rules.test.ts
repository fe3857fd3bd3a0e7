import { describe, expect, it, onTestFinished, vi } from 'vitest';
import { AddressVerifier } from '../../src/coap/echo.js';
import { resolveSettings } from '../../src/coap/settings.js';
import { startClient, startServer } from '../helpers/coap.js';
import { failure } from '../helpers/errors.js';
import { block, eventually, option, optionOf, scriptedPeer } from '../helpers/udp.js';

const own = (number, value = []) => ({ number, value: Buffer.from(value) });

describe('what RFC 7252 forbids a sender', () => {
  it.each([
    [{ payload: 'a' }, /empty for a GET/],
    [{ method: 'DELETE', payload: 'a' }, /empty for a DELETE/],
    [{ accept: 0, options: [own(17)] }, /option 17 is repeated/],
    [{ options: [own(5, 'a')] }, /option 5 .* wrong form/],
    [{ options: [own(14)] }, /option 14 is not defined/],
    [{ options: [own(11, '..')] }, /option 11 must not be/],
    [{ options: [own(35, 'coap://127.0.0.1/')] }, /option 11 must not go with Proxy-Uri/],
  ])('is a TypeError in the request %j', async (options, message) => {
    const peer = await scriptedPeer((packet) => packet.answer({}));
    const request = startClient().request(`${peer.uri}/a`, options);
    await expect(request).rejects.toThrow(TypeError);
    await expect(request).rejects.toThrow(message);
  });

  it.each([
    [{ etag: Buffer.of(1), options: [own(4, 'b')] }, /option 4 is repeated/],
    [{ options: [own(8, '.')] }, /option 8 must not be/],
    [{ options: [own(11, 'a')] }, /option 11 is not defined/],
    [{ code: '2.03' }, /etag is needed/],
    [{ code: '2.03', etag: Buffer.of(1), payload: 'a' }, /empty for a 2.03/],
  ])('is reported for the response %j', async (response, message) => {
    const { uri, errors } = await startServer(() => response);
    expect((await startClient().request(uri)).code).toBe('5.00');
    expect(errors[0].message).toMatch(message);
  });

  it('includes a second Size1', async () => {
    const peer = await scriptedPeer((packet) => packet.answer({ code: '4.03' }));
    await startClient().request(peer.uri, {
      method: 'PUT',
      payload: new Uint8Array(2000),
      options: [own(60, [7, 208])],
    });
    expect(peer.received[0].options.filter(({ name }) => name === 'Size1')).toHaveLength(1);
  });
});

describe('a recipient', () => {
  it('ignores a payload that the code does not define', async () => {
    const { port } = await startServer(({ payload }) => ({ payload: String(payload.length) }));
    const peer = await scriptedPeer(
      (packet) => packet.confirmable && packet.answer({ code: '2.03', payload: Buffer.of(1) }),
    );
    for (const code of ['GET', 'DELETE']) {
      expect(String((await peer.ask({ code, payload: Buffer.of(1) }, port)).payload)).toBe('0');
    }
    expect((await startClient().request(peer.uri)).payload).toHaveLength(0);
  });

  it('refuses a malformed critical option, even one that the handler acts on', async () => {
    const { port } = await startServer(() => ({}), { criticalOptions: [1] });
    const peer = await scriptedPeer();
    const ask = async (length) =>
      (await peer.ask({ code: 'PUT', options: [option('If-Match', 'a'.repeat(length))] }, port)).code;
    expect([await ask(8), await ask(9)]).toEqual(['2.04', '4.02']);
  });

  it('refuses an unknown critical option in a later block', async () => {
    const peer = await scriptedPeer((packet) => {
      const later = [option('Block2', block(1, false, 16)), option(2001)];
      const options = optionOf(packet, 'Block2') ? later : [option('Block2', block(0, true, 16))];
      packet.answer({ options, payload: Buffer.alloc(16) });
    });
    await expect(startClient().request(peer.uri)).rejects.toThrow(failure('coap-malformed', /2001/));
    expect((await startClient().request(peer.uri, { criticalOptions: [2001] })).payload).toHaveLength(32);
  });

  it('answers a confirmable response that has one with a Reset', async () => {
    const peer = await scriptedPeer(({ code, token, port }) => {
      if (code === '0.01') peer.send({ confirmable: true, code: '2.05', token, options: [option(2001)] }, port);
    });
    await expect(startClient().request(peer.uri)).rejects.toThrow(failure('coap-malformed', /2001/));
    await eventually(() => expect(peer.received[1]).toMatchObject({ reset: true, messageId: 1 }));
  });
});

it.each([
  ['none', {}, ['2.05', '4.06']],
  ['another, with an ETag that the client holds', { contentFormat: 0, etag: Buffer.of(1) }, ['2.03', '4.06']],
  ['the same, with an ETag that the client holds', { contentFormat: 50, etag: Buffer.of(1) }, ['2.03', '2.05', '5.03']],
  ["none, in the handler's own 2.03", { code: '2.03', etag: Buffer.of(1) }, ['2.03', '2.05', '5.03']],
])('a notification keeps to the first Content-Format, which is %s', async (_, first, expected) => {
  async function* notifications() {
    yield { contentFormat: 50 };
  }
  const { uri } = await startServer(() => ({ ...first, notifications: notifications() }));
  const codes = [];
  for await (const { code } of startClient().observe(uri, { options: [own(4, [1])] })) codes.push(code);
  expect(codes).toEqual(expected);
});

it('an Echo value does not pass again when its time has wrapped', () => {
  const clock = vi.spyOn(performance, 'now').mockReturnValue(1000);
  onTestFinished(() => clock.mockRestore());
  const [verifier, source] = [
    new AddressVerifier(resolveSettings({})),
    { key: 'a', owner: { owner: 'a', stranger: true } },
  ];
  const proof = verifier.challenge({ options: [] }, source);
  clock.mockReturnValue(2000 + 2 ** 32);
  expect(verifier.challenge(proof, source).code).toBe(0x81);
  clock.mockReturnValue(2000);
  expect(verifier.challenge(proof, source)).toBeUndefined();
});
