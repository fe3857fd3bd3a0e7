// A demand is met or refused, never skipped: not by a slip in its name, and not because a context exists already.

import { beforeEach, describe, expect, it, onTestFinished, vi } from 'vitest';
import { decodeSequence, encodeSequence } from '../../src/cbor/index.js';
import { createClient, createServer } from '../../src/entries/coap.js';
import { createMemoryStore } from '../../src/entries/stores.js';
import { decodePeer, encodePeer } from '../../src/gateway/peers/certificate-peer.js';
import { decodeContext } from '../../src/oscore/stored-context.js';
import { createTrustStore } from '../../src/path/index.js';
import { defaultLimits } from '../../src/support/limits.js';
import { failure } from '../helpers/errors.js';
import { device, gateway, identityOf, newTrust, pki, startDevice, startGateway, startTap } from '../helpers/gateway.js';
import { makeCrl } from '../helpers/hierarchy.js';
import { createPki } from '../helpers/pki.js';

const CLIENT_AUTH = '1.3.6.1.5.5.7.3.2';
const CODE_SIGNING = '1.3.6.1.5.5.7.3.3';
const POST = { method: 'POST' };
const extensions = [{ name: 'extKeyUsage', value: [CLIENT_AUTH, '2.5.29.37.0'] }];
const narrow = [{ name: 'extKeyUsage', value: [CLIENT_AUTH] }];
const party = async (subject, more) => identityOf(await pki.issue({ subject, ...more }));
const plain = [await party('CN=a', { extensions }), await party('CN=b', { extensions })];
const crl = await makeCrl(
  pki.ca,
  plain.map(({ chain }) => ({ certificate: chain[0] })),
);
/** Not a host name, as RFC 5280 4.2.1.6 asks. */
const odd = { extensions: [{ name: 'subjectAltName', value: [{ type: 'dNSName', value: 'a_b.example' }] }] };
const noSigning = { usage: 'key-agreement' };

/** The option, the error of the side that has it, and the two identities if `plain` would pass. */
const DEMANDS = [
  [{ trust: createTrustStore({ anchors: (await createPki()).anchors }) }, /issuer-unknown|signature-invalid/],
  [{ time: new Date('2200-01-01') }, /certificate-expired/],
  [{ crls: [crl] }, /certificate-revoked/],
  [{ revocation: 'require' }, /revocation-unknown/],
  [{ checkRevocation: () => 'revoked' }, /certificate-revoked/],
  [{ policy: { initial: ['1.2.3'], requireExplicit: true } }, /policy-constraint/],
  [{ keyUsage: 'keyCertSign' }, /key-usage/],
  [
    { extendedKeyUsage: CODE_SIGNING },
    /extended-key-usage/,
    [await party('CN=a', { extensions: narrow }), await party('CN=b', { extensions: narrow })],
  ],
  [{ requireExplicitPurpose: true, extendedKeyUsage: CODE_SIGNING }, /extended-key-usage/],
  [{ name: { subject: 'CN=c' } }, /name-mismatch/],
  [{ strict: true }, /certificate-nonconforming/, [await party('CN=a', odd), await party('CN=b', odd)]],
  [{ limits: { pathLength: 1 } }, /limit-exceeded|issuer-unknown/],
  [{ authorize: () => false }, /peer-unauthorized/],
].map(([option, code, identities = plain]) => [Object.keys(option)[0], option, code, identities]);

// A client whose `time` is far ahead warns of its own certificate.
beforeEach(() => vi.spyOn(process, 'emitWarning').mockImplementation(() => {}).mockRestore);

const errorsOf = ({ events }) => events.flatMap(({ error }) => error?.code ?? []);

describe.each(DEMANDS)('%s refuses', (_, option, code, [own, other]) => {
  it.each(['forward', 'reverse'])('at a server and at a client in the %s flow', async (flow) => {
    const strict = await startGateway({ identity: own, ...option });
    await expect(startDevice({ identity: other, flow }).request(strict.uri)).rejects.toThrow(
      failure('edhoc-peer-error'),
    );
    expect([strict.requests, errorsOf(strict)[0]]).toEqual([[], expect.stringMatching(code)]);

    const lax = await startGateway({ identity: own });
    const error = await startDevice({ identity: other, flow, ...option })
      .request(lax.uri)
      .catch((error) => error);
    expect([lax.requests, error.code]).toEqual([[], expect.stringMatching(code)]);
  });

  it('a context that a laxer server or client has stored', async () => {
    const [store, clientStore] = [createMemoryStore(), createMemoryStore()];
    const lax = await startGateway({ identity: own, store });
    const tap = await startTap(lax);
    const client = startDevice({ identity: other, store: clientStore });
    await client.request(tap.uri);

    tap.target = await startGateway({ identity: own, store, ...option });
    await expect(client.request(tap.uri, POST)).rejects.toThrow(/context-unknown|lost the context|5\.03/);
    expect([tap.target.requests, errorsOf(tap.target)[0]]).toEqual([[], expect.stringMatching(code)]);

    tap.target = lax;
    await client.request(tap.uri);
    const strict = startDevice({ identity: other, store: clientStore, ...option });
    const error = await strict.request(tap.uri).catch((error) => error);
    expect([lax.requests.length, error.code]).toEqual([2, expect.stringMatching(code)]);
  });
});

describe('what a handshake settles on', async () => {
  const agreeing = await party('CN=static', noSigning);
  const CASES = [
    ['suites', { suites: [3] }, {}, 'edhoc-suite-unsupported'],
    ['methods', { methods: [0] }, { identity: agreeing }, 'edhoc-method-unsupported'],
    ['allowOwnIdentity', {}, { identity: gateway, allowOwnIdentity: true }, 'peer-unauthorized'],
  ];

  it.each(CASES)('is held to %s in a stored context', async (_, strict, peer, code) => {
    const store = createMemoryStore();
    const tap = await startTap(await startGateway({ store, allowOwnIdentity: true }));
    const client = startDevice(peer);
    await client.request(tap.uri);
    tap.target = await startGateway({ store, ...strict });
    await expect(client.request(tap.uri, POST)).rejects.toThrow(failure('oscore-context-unknown'));
    expect([tap.target.requests, errorsOf(tap.target)[0]]).toEqual([[], code]);
  });

  it.each([
    [{ suites: [2], methods: [0] }, '2.04'],
    [{ suites: [6] }, 'oscore-context-unknown'],
  ])('is judged by the AEAD in a record that does not name it, with %j', async (options, outcome) => {
    const store = createMemoryStore();
    const tap = await startTap(await startGateway({ store }));
    const client = startDevice();
    await client.request(tap.uri);
    const get = store.get.bind(store);
    store.get = async (key) => {
      const record = await get(key);
      if (record === undefined) return record;
      const { chain, agreed } = decodePeer(decodeContext(record).peer, newTrust(), defaultLimits);
      expect(agreed).toEqual({ suite: 2, method: 0 });
      const items = decodeSequence(record.value).with(-1, encodePeer({ certificates: chain }));
      return { ...record, value: encodeSequence(items), owner: undefined };
    };
    tap.target = await startGateway({ store, ...options });
    expect((await client.request(tap.uri, POST).catch((error) => error)).code).toBe(outcome);
  });
});

describe('a context in use', () => {
  it('is held to the name that the function gives now', async () => {
    const target = await startGateway();
    let subject = 'CN=gateway,O=Example';
    const client = startDevice({ name: () => ({ subject }) });
    for (const _ of [1, 2]) await client.request(target.uri);
    subject = 'CN=its successor';
    await expect(client.request(target.uri)).rejects.toThrow(failure('name-mismatch'));
    expect([target.requests.length, client.seen('handshake').length]).toEqual([2, 1]);
  });

  it('ends with the anchor of its latest verdict', async () => {
    const notAfter = new Date(Date.now() + 3_600_000);
    const { root } = await createPki({ root: { key: pki.root.key, notAfter } });
    const target = await startGateway();
    const client = startDevice();
    await client.request(target.uri);
    target.server.update({ trust: createTrustStore({ anchors: [root.certificate] }) });
    await client.request(target.uri, POST);
    vi.setSystemTime(notAfter.getTime() + 1000);
    onTestFinished(() => vi.useRealTimers());
    await expect(client.request(target.uri, POST)).rejects.toThrow(failure('oscore-context-unknown'));
    expect(target.seen('context-ended')).toMatchObject([{ error: { code: 'certificate-expired' } }]);
  });
});

describe('the name of an option', () => {
  const base = { identity: device, trust: newTrust(), handler: () => ({}) };
  const refusal = (text) => expect.objectContaining({ name: 'TypeError', message: expect.stringContaining(text) });

  it.each([
    ['authorise', 'authorize'],
    ['extKeyUsage', 'extendedKeyUsage'],
    ['crl', 'crls'],
    ['names', 'name'],
    ['suite', 'suites'],
    ['requireSender', 'requireSender'],
    ['externalAad', 'externalAad'],
  ])('%s is refused wherever it is given', async (name, meant) => {
    for (const create of [createServer, createClient]) {
      expect(() => create({ ...base, [name]: true })).toThrow(refusal(meant));
    }
    const client = startDevice();
    expect(() => client.update({ [name]: true })).toThrow(refusal(name));
    await expect(client.request('coap://127.0.0.1:1', { [name]: true })).rejects.toThrow(refusal(name));
    expect(client.sent).toEqual([]);
  });

  it.each([
    ['verifyAddress', 'verifyAddresses'],
    ['ratelimit', 'rateLimit'],
    ['hookTimout', 'hookTimeout'],
  ])('%s is refused by a server', (name, meant) => {
    expect(() => createServer({ ...base, [name]: true })).toThrow(refusal(`did you mean ${meant}?`));
  });

  it.each(['name', 'authorize', 'crls', 'suites'])('%s is not that of a request or an observation', async (name) => {
    const client = startDevice();
    const advice = refusal(`give ${name} to createClient`);
    await expect(client.request('coap://127.0.0.1:1', { [name]: [] })).rejects.toThrow(advice);
    await expect(client.observe('coap://127.0.0.1:1', { [name]: [] }).next()).rejects.toThrow(advice);
  });

  it('may be unrelated, as in a whole configuration', async () => {
    const shared = { port: 1, logLevel: 'debug', verifyAddresses: false, combined: true, timeout: 60_000 };
    const target = await startGateway(shared);
    const options = { ...shared, trust: newTrust(), identity: device };
    expect((await startDevice(options).request(target.uri, options)).code).toBe('2.05');
  });

  it('may be inherited', async () => {
    const inherit = (own) => Object.assign(Object.create({ name: { subject: 'CN=nobody' } }), base, own);
    const server = createServer(inherit({ identity: gateway }));
    const client = createClient(inherit({}));
    onTestFinished(() => Promise.all([server.close(), client.close()]));
    await expect(startDevice().request((await server.listen({ port: 0 })).uri)).rejects.toThrow(
      /Authentication failed/,
    );
    await expect(client.request((await startGateway()).uri)).rejects.toThrow(failure('name-mismatch'));
  });
});
