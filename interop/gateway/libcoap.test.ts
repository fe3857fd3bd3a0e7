// This libcoap has no OSCORE, so it carries bytes that are made here. What it tests is the outer CoAP.
import { createTrustStore } from 'cose-c509';
import { createServer } from 'cose-c509/coap';
import { addPrefix, initiate } from 'cose-c509/edhoc';
import { codes, contextFromEdhoc, optionNumbers } from 'cose-c509/oscore';
import { describe, expect, it, onTestFinished, vi } from 'vitest';
import { hexOf } from '../../test/helpers/bytes.js';
import { pattern } from '../../test/helpers/udp.js';
import { coapClient } from '../coap/libcoap.js';
import { createFleet } from '../coap/pki.js';
import { text } from './support.js';

const { anchors, issue } = await createFleet();
const trust = createTrustStore({ anchors });

async function setUp(options) {
  const blocks = new Set();
  const onDatagram = ({ direction, messageId, options }) => {
    if (direction === 'received' && options.some(({ number }) => number === optionNumbers.block1))
      blocks.add(messageId);
  };
  const handler = vi.fn();
  const server = createServer({ identity: await issue('CN=gateway'), trust, handler, onDatagram, ...options });
  onTestFinished(() => server.close());
  return { handler, blocks, ...(await server.listen({ port: 0 })) };
}

describe("libcoap's client", () => {
  it('posts 10 kB with Block1 to the public handler', async () => {
    const publicHandler = vi.fn(({ payload }) => ({ payload: payload.toReversed() }));
    const { uri, blocks } = await setUp({ publicHandler });
    const { payload } = await coapClient(`${uri}/reverse`, ['-m', 'post', '-b', '512'], pattern(10_240));
    expect(payload).toEqual(pattern(10_240).reverse());
    expect([blocks.size, publicHandler.mock.calls.length]).toEqual([20, 1]);
  });

  it.each([false, true])(
    'carries a handshake and a protected POST in outer blocks (Echo: %s)',
    async (verifyAddresses) => {
      const { uri, blocks, handler } = await setUp({ blockSize: 64, verifyAddresses });
      const post = async (path, options, body, signal) =>
        (await coapClient(uri + path, ['-m', 'post', '-b', '64', ...options], body, signal)).payload;
      const edhoc = (message, id) => post('/.well-known/edhoc', ['-t', '65'], addPrefix(message, id));

      const initiator = await initiate({ identity: await issue('CN=device'), trust });
      const { message3, session } = await initiator.finish(await edhoc(initiator.message1));
      await edhoc(message3, session.peerConnectionId);
      expect(blocks.size).toBeGreaterThan(4);

      const sent = contextFromEdhoc(session).protectRequest({ code: codes.post, options: [], payload: pattern(1000) });
      const [oscore] = sent.message.options;
      // It would wait for ever, as it rejects a response with the OSCORE option.
      const done = new AbortController();
      handler.mockImplementation(() => done.abort());
      const posting = post('/', ['-O', `9,0x${hexOf(oscore.value)}`], sent.message.payload, done.signal);
      await expect(posting).rejects.toThrow(/aborted/);
      expect(handler.mock.calls).toMatchObject([[{ payload: pattern(1000), peer: { subject: 'CN=device' } }]]);
    },
  );

  it('finds the EDHOC resource, and is refused anything else', async () => {
    const { uri, handler } = await setUp();
    const { payload } = await coapClient(`${uri}/.well-known/core?rt=core.edhoc`);
    expect(text(payload)).toMatch(/^<\/\.well-known\/edhoc>;rt="?core\.edhoc/);
    expect((await coapClient(`${uri}/secret`)).log).toMatch(/^4\.01/);
    expect(handler).not.toHaveBeenCalled();
  });
});
