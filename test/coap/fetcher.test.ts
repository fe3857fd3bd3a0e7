import { beforeAll, describe, expect, it, vi } from 'vitest';
import { parseCertificates } from '../../src/certificate/index.js';
import { coapFetcher } from '../../src/coap/client/fetcher.js';
import { chainHandler } from '../../src/coap/handlers/chains.js';
import { createSign1, verifySign1 } from '../../src/cose/index.js';
import { createTrustStore } from '../../src/path/index.js';
import { hexOf, utf8 } from '../helpers/bytes.js';
import { PATIENT, startClient, startServer } from '../helpers/coap.js';
import { failure } from '../helpers/errors.js';
import { createPki } from '../helpers/pki.js';
import { block, blockNumber, option, scriptedPeer } from '../helpers/udp.js';

const c509 = { format: 'c509' };
const pkis = {};

beforeAll(async () => {
  pkis['draft-17'] = await createPki();
  pkis['draft-21'] = await createPki({ revision: 'draft-21' });
  pkis.x509 = await createPki({ format: 'x509' });
});

/** A CBOR byte string of 24 to 65535 bytes, in hex. */
const bstr = ({ bytes }) =>
  (bytes.length < 256 ? `58${bytes.length.toString(16)}` : `59${bytes.length.toString(16).padStart(4, '0')}`) +
  hexOf(bytes);

describe('chainHandler', () => {
  const served = (chain, options = {}) => chainHandler({ '/c': chain }, options)({ method: 'GET', path: ['c'] });

  it('writes the body that each revision and RFC 9360 give', () => {
    const body = (chain) => [hexOf(served(chain).payload), served(chain).contentFormat];
    const [old, current, x509] = Object.values(pkis).map(({ device }) => device.chain);
    expect(body(old)).toEqual([`82${old.map(bstr).join('')}`, undefined]);
    expect(body([old[0]])).toEqual([bstr(old[0]), undefined]);
    expect(body(current)).toEqual([`82${current.map(bstr).join('')}`, undefined]);
    expect(body([current[0]])).toEqual([hexOf(current[0].bytes), undefined]);
    expect(body(x509)).toEqual([x509.map(bstr).join(''), undefined]);
    expect(body([x509[0]])).toEqual([hexOf(x509[0].bytes), 287]);
  });

  it('takes a revision, a Content-Format and a Max-Age', () => {
    const response = served(pkis['draft-17'].device.chain, { revision: 'draft-21', contentFormat: 65000, maxAge: 1 });
    expect(response).toMatchObject({ contentFormat: 65000, maxAge: 1 });
    expect(parseCertificates(response.payload).map(({ revision }) => revision)).toEqual(['draft-21', 'draft-21']);
  });

  it('answers only GET, and only for its paths', () => {
    const handler = chainHandler({ '/a/b': pkis.x509.device.chain });
    expect(handler({ method: 'PUT', path: ['a', 'b'] })).toEqual({ code: '4.05' });
    for (const path of [['a/b'], ['a'], ['__proto__']]) expect(handler({ method: 'GET', path })).toBeUndefined();
  });

  it('refuses a chain that no reader would take, unless the limits are raised', () => {
    const long = (count) => Array(count).fill(pkis['draft-17'].device.chain[0]);
    expect(parseCertificates(served(long(32)).payload)).toHaveLength(32);
    expect(() => served(long(33))).toThrow('limits.headerCertificates');
    const limits = { headerCertificates: 1000 };
    expect(parseCertificates(served(long(33), { limits }).payload)).toHaveLength(33);
    expect(() => served(long(1000), { limits })).toThrow('limits.fetchBytes');
  });

  it('refuses what it cannot serve', () => {
    const { chain } = pkis.x509.device;
    const mixed = [...chain, ...pkis['draft-17'].ca.chain];
    for (const chains of [undefined, chain, new Map(), { c: chain }, { '/c': [] }, { '/c': mixed }]) {
      expect(() => chainHandler(chains)).toThrow(TypeError);
    }
  });
});

describe('coapFetcher', () => {
  it.each(['draft-17', 'draft-21', 'x509'])('gets a %s chain for verifySign1, once', async (kind) => {
    const { device, anchors } = pkis[kind];
    const handler = vi.fn(chainHandler({ '/certs/7': device.chain }));
    const { uri } = await startServer(handler, { blockSize: 64 });
    const message = await createSign1(utf8('21 C'), { identity: { ...device, send: 'uri', uri: `${uri}/certs/7` } });
    const fetch = coapFetcher({ allow: [`${uri}/certs/`], timing: PATIENT });
    const verify = (options) => verifySign1(message, { trust: createTrustStore({ anchors }), fetch, ...options });

    await expect(verify({ fetch: coapFetcher({ allow: [`${uri}/other`] }) })).rejects.toThrow(
      failure('uri-not-allowed'),
    );
    await verify({ trust: createTrustStore({ anchors, certificates: device.chain }) });
    expect(handler).not.toHaveBeenCalled();
    const results = [...(await Promise.all([verify(), verify()])), await verify()];
    expect(results.map(({ signer }) => signer.subject)).toEqual(Array(3).fill('CN=sensor 7,O=Example'));
    expect(handler).toHaveBeenCalledOnce();
  });

  it('gives a body that the protected thumbprint then refuses', async () => {
    const { device, anchors, issue } = pkis['draft-17'];
    const { uri } = await startServer(chainHandler({ '/': (await issue({ key: device.key })).chain }));
    const message = await createSign1(utf8(''), { identity: { ...device, send: 'uri', uri } });
    const options = { trust: createTrustStore({ anchors }), fetch: coapFetcher({ allow: [uri] }) };
    await expect(verifySign1(message, options)).rejects.toThrow(failure('thumbprint-mismatch'));
  });

  it('obeys a Max-Age of zero, and takes only 2.05', async () => {
    const handler = vi.fn(({ path }) => (path.length === 0 ? { maxAge: 0 } : { code: '2.03', etag: Uint8Array.of(1) }));
    const { uri } = await startServer(handler);
    const fetch = coapFetcher({ allow: [uri] });
    for (let i = 0; i < 2; i++) await fetch(uri, c509);
    expect(handler).toHaveBeenCalledTimes(2);
    await expect(fetch(`${uri}/x`, c509)).rejects.toThrow(failure('fetch-failed', /2\.03/));
  });

  it('stops at limits.fetchBytes and limits.fetchTimeout', async () => {
    const endless = await scriptedPeer((packet) => {
      const options = [option('Block2', block(blockNumber(packet, 'Block2'), true, 1024))];
      packet.answer({ options, payload: Buffer.alloc(1024) });
    });
    const fetch = coapFetcher({ allow: [endless.uri], timing: PATIENT });
    await expect(fetch(endless.uri, c509)).rejects.toThrow(failure('limit-exceeded', /limits\.fetchBytes/));
    expect(endless.received).toHaveLength(64);
    const { uri } = await scriptedPeer();
    await expect(coapFetcher({ allow: [uri], limits: { fetchTimeout: 20 } })(uri, c509)).rejects.toThrow(
      failure('timeout'),
    );
  });

  it('can use a client of the caller, which it leaves open', async () => {
    const { uri } = await startServer(() => ({ payload: 'body' }));
    const onDatagram = vi.fn();
    const client = startClient({ onDatagram });
    expect(await coapFetcher({ allow: [uri], client })(uri, c509)).toEqual(utf8('body'));
    expect(onDatagram).toHaveBeenCalledTimes(2);
    expect((await client.request(uri)).ok).toBe(true);
    expect(() => coapFetcher({ allow: [uri], client: {} })).toThrow(/client/);
    expect(() => coapFetcher()).toThrow(/allow is required/);
  });
});
