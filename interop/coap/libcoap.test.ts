import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { createSign1, createTrustStore, encodeCoseCertificates, parseCertificates, verifySign1 } from 'cose-c509';
import { chainHandler, coapFetcher, createPlainClient, createPlainServer, folderHandler } from 'cose-c509/coap';
import { afterAll, beforeAll, describe, expect, it, onTestFinished, vi } from 'vitest';
import { startRelay } from '../../test/helpers/relay.js';
import { pattern } from '../../test/helpers/udp.js';
import { coapClient, startCoapServer } from './libcoap.js';
import { createFleet } from './pki.js';

const QUICK = { ackTimeout: 60, maxRetransmit: 12 };
const text = (bytes) => new TextDecoder().decode(bytes);

const fleet = await createFleet();
// So many names that the chain takes several blocks of 1,024 bytes.
const names = Array.from({ length: 120 }, (_, index) => ({ type: 'dNSName', value: `sensor-${index}.plant.example` }));
const device = await fleet.issue('CN=sensor 7', { extensions: [{ name: 'subjectAltName', value: names }] });
const body = encodeCoseCertificates(device.chain);

async function verifyFrom(uri, options) {
  const message = await createSign1(pattern(8), { identity: { ...device, send: 'uri', uri } });
  const fetch = coapFetcher({ allow: [uri], limits: { fetchTimeout: 150_000 }, ...options });
  return (await verifySign1(message, { trust: createTrustStore({ anchors: fleet.anchors }), fetch })).signer.subject;
}

async function serve(handler, options = {}) {
  const server = createPlainServer({ handler, ...options });
  onTestFinished(() => server.close({ grace: 0 }));
  return server.listen({ port: 0 });
}

/** Fetches the chain from `port` through the lossy relay, under five seeds. */
async function expectFetchesThroughLoss(port) {
  const fetches = [1, 2, 3, 4, 5].map(async (seed) => {
    const relay = await startRelay({ port, seed });
    onTestFinished(relay.close);
    expect(await verifyFrom(`${relay.uri}/chain`, { timing: QUICK, blockSize: 256 })).toBe('CN=sensor 7');
    return relay.counts;
  });
  const counts = await Promise.all(fetches);
  const total = (name) => counts.reduce((sum, each) => sum + each[name], 0);
  for (const fault of ['dropped', 'duplicated', 'delayed'])
    expect(total(fault) / total('datagrams')).toBeGreaterThan(0.1);
}

describe("libcoap's server", () => {
  let server: Awaited<ReturnType<typeof startCoapServer>>;
  const client = createPlainClient();

  beforeAll(async () => {
    server = await startCoapServer();
    await coapClient(`${server.uri}/chain`, ['-m', 'put', '-b', '1024'], body);
  });
  afterAll(() => Promise.all([client.close(), server.stop()]));

  it.each([1024, 64])('gives us a chain in blocks of %i', async (blockSize) => {
    const blocks = new Set();
    const onDatagram = ({ direction, messageId }) => direction === 'received' && blocks.add(messageId);
    expect(await verifyFrom(`${server.uri}/chain`, { blockSize, onDatagram })).toBe('CN=sensor 7');
    expect(blocks.size).toBe(Math.ceil(body.length / blockSize));
    expect(blocks.size).toBeGreaterThan(2);
  });

  it('gives us a chain through 20% loss, duplication and reordering', () => expectFetchesThroughLoss(server.port));

  it('takes our Block1', async () => {
    const uri = `${server.uri}/upload`;
    expect((await client.request(uri, { method: 'PUT', payload: pattern(5000) })).code).toBe('2.01');
    expect((await coapClient(uri)).payload).toEqual(pattern(5000));
  });

  it('sends us a separate response', async () => {
    expect(text((await client.request(`${server.uri}/async?1`)).payload)).toBe('done');
  });

  it('sends us notifications of several blocks', async () => {
    const uri = `${server.uri}/observed`;
    const put = (seed) => coapClient(uri, ['-m', 'put', '-b', '1024'], pattern(2500, seed));
    let seed = 0;
    await put(seed);
    for await (const { payload } of client.observe(uri)) {
      expect(payload).toEqual(pattern(2500, seed));
      if (++seed === 3) break;
      await put(seed);
    }
    expect(seed).toBe(3);
  });
});

describe('our server', () => {
  it("gives libcoap's client a long file by ranges, as one request under the rate limit", async () => {
    const folder = mkdtempSync(join(tmpdir(), 'served-'));
    onTestFinished(() => rmSync(folder, { recursive: true }));
    writeFileSync(join(folder, 'image'), pattern(200_000));
    const { uri } = await serve(folderHandler(folder), { rateLimit: { rate: 0.01, burst: 1, devicesPerAddress: 1 } });
    expect(Buffer.compare((await coapClient(`${uri}/image`)).payload, pattern(200_000))).toBe(0);
    expect((await coapClient(`${uri}/image`)).log).toContain('4.29');
  });

  it("gives libcoap's client the long answer to a FETCH", async () => {
    const { uri } = await serve(({ payload: [seed] }) => ({ payload: pattern(5000, seed) }));
    expect((await coapClient(uri, ['-m', 'fetch', '-t', '42'], Uint8Array.of(3))).payload).toEqual(pattern(5000, 3));
  });

  it("refuses libcoap's upload at its first block if it cannot fit", async () => {
    const received = [];
    const onDatagram = ({ direction, code }) => direction === 'received' && received.push(code);
    const { uri } = await serve(() => ({}), { limits: { transferCacheBytes: 20_000 }, onDatagram });
    expect((await coapClient(uri, ['-m', 'put', '-b', '1024'], pattern(50_000))).log).toContain('4.13');
    expect(received).toEqual(['0.03']);
  });

  it.each([[[]], [['-b', '64']], [['-N']]])("gives libcoap's client a chain, with the options %j", async (options) => {
    const handler = vi.fn(chainHandler({ '/chain': device.chain }));
    const { payload } = await coapClient(`${(await serve(handler)).uri}/chain`, options);
    expect(payload).toEqual(body);
    expect(parseCertificates(payload)).toHaveLength(2);
    expect(handler).toHaveBeenCalledOnce();
  });

  it('gives our fetcher a chain through 20% loss, duplication and reordering', async () => {
    const handler = vi.fn(chainHandler({ '/chain': device.chain }));
    await expectFetchesThroughLoss((await serve(handler)).port);
    expect(handler).toHaveBeenCalledTimes(5);
  });

  it.each([
    [1024, 1024],
    [64, 1024],
    [1024, 128],
  ])("takes libcoap's Block1 of %i and answers in blocks, with its own size at %i", async (size, blockSize) => {
    const handler = vi.fn(({ payload }) => ({ payload: payload.toReversed() }));
    const { uri } = await serve(handler, { blockSize });
    const { payload } = await coapClient(`${uri}/reverse`, ['-m', 'post', '-b', String(size)], pattern(5000));
    expect(payload).toEqual(pattern(5000).reverse());
    expect(handler).toHaveBeenCalledOnce();
  });

  it('sends libcoap a separate response', async () => {
    const { uri } = await serve(() => sleep(300, { payload: 'late' }), { timing: { ackTimeout: 200 } });
    expect(text((await coapClient(uri)).payload)).toBe('late');
  });

  it('has its Echo challenge answered by libcoap', async () => {
    const codes = [];
    const onDatagram = ({ direction, code, retransmission }) =>
      direction === 'sent' && !retransmission && codes.push(code);
    const { uri } = await serve(() => ({ payload: 'proved' }), { verifyAddresses: true, onDatagram });
    expect(text((await coapClient(uri)).payload)).toBe('proved');
    expect(codes).toEqual(['4.01', '2.05']);
  });

  it('sends libcoap notifications, until it deregisters', async () => {
    let signal: AbortSignal;
    async function* notifications() {
      yield* [{ payload: 'b' }, { payload: 'c' }];
      await new Promise(() => {});
    }
    const { uri } = await serve((request) => {
      if (!request.observe) return {};
      signal = request.signal;
      return { payload: 'a', notifications: notifications() };
    });
    expect(text((await coapClient(uri, ['-s', '2'])).payload)).toBe('abc');
    await vi.waitFor(() => expect(signal.aborted).toBe(true), 10_000);
  });
});
