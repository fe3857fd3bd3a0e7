import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import coap from 'coap';
import { describe, expect, it, onTestFinished } from 'vitest';
import { chainHandler, coapFetcher, createServer } from '../../src/entries/coap.js';
import { addPrefix, initiate, parseErrorMessage, respond } from '../../src/entries/edhoc.js';
import { contextFromEdhoc } from '../../src/entries/oscore.js';
import { createMemoryStore } from '../../src/entries/stores.js';
import { createTrustStore } from '../../src/path/index.js';
import { hex, utf8 } from '../helpers/bytes.js';
import { PATIENT, startClient, text } from '../helpers/coap.js';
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
  startProbe,
  startTap,
} from '../helpers/gateway.js';
import { get, message, option, optionValue } from '../helpers/oscore.js';
import { createPki } from '../helpers/pki.js';
import { pattern, scriptedPeer } from '../helpers/udp.js';

const FLOWS = [{}, { combined: false }, { flow: 'reverse' }];
const RESOURCE = [option(11, '.well-known'), option(11, 'edhoc')];
const edhocPost = (payload, ...options) => message(2, [...RESOURCE, option(12, hex('41')), ...options], payload);
const newInitiator = (options) => initiate({ identity: device, trust: newTrust(), ...options });
const diagnosticOf = (response) => [
  response.code,
  optionValue(response, 12),
  parseErrorMessage(response.payload)?.diagnostic,
];
const stranger = identityOf((await createPki()).device);

/** A handshake by hand, up to a combined request that is not sent yet. */
async function prepareCombined(probe, options) {
  const initiator = await newInitiator(options);
  const { payload } = await probe(edhocPost(addPrefix(initiator.message1)));
  const { message3, session } = await initiator.finish(payload);
  const context = contextFromEdhoc(session);
  const next = () => {
    const sent = context.protectRequest(get());
    const { options, payload } = sent.message;
    return { sent, combined: message(2, [...options, option(21)], Uint8Array.of(...message3, ...payload)) };
  };
  return { message3, session, next };
}

describe('the message flows', () => {
  it.each([
    [{ combined: false }, {}, 2],
    [{ message4: true }, { message4: true }, 2],
    [{ flow: 'reverse' }, {}, 2],
    [{ flow: 'reverse', message4: true }, { message4: true }, 3],
    [{ edhocPath: '/auth', combined: false }, { edhocPath: '/auth' }, 2],
  ])('work with %j', async (own, other, posts) => {
    const target = await startGateway(other);
    const client = startDevice(own);
    expect(text((await client.request(target.uri)).payload)).toBe('hello');
    expect(client.kinds()).toEqual([...Array(posts).fill('edhoc'), 'oscore']);
    expect(target.seen('handshake')).toMatchObject([{ flow: own.flow ?? 'forward' }]);
    expect([target.server.halfOpenHandshakes, target.server.contexts]).toEqual([0, 1]);
  });

  it('have the prefixes and Content-Formats of RFC 9528 A.2', async () => {
    const { uri } = await startGateway();
    const shape = async (options) => {
      const wire = [];
      await startDevice({ ...options, onDatagram: (event) => wire.push(event) }).request(uri);
      return wire.slice(0, 4).map((each) => [each.code, optionValue(each, 12)?.[0], each.payload[0]]);
    };
    // 0xf5 is true, 0x44 starts a long identifier, 0x59 a long byte string, and 0x00 is the method.
    expect(await shape({ combined: false })).toEqual([
      ['0.02', 65, 0xf5],
      ['2.04', 64, 0x59],
      ['0.02', 65, expect.toSatisfy((byte) => byte <= 0x17)],
      ['2.04', undefined, undefined],
    ]);
    expect(await shape({ flow: 'reverse' })).toEqual([
      ['0.02', undefined, undefined],
      ['2.04', 64, 0x00],
      ['0.02', 65, 0x44],
      ['2.04', 64, 0x59],
    ]);
  });

  it.each(['forward', 'reverse'])('can be limited to %s', async (flow) => {
    const { uri } = await startGateway({ flow });
    await startDevice({ flow }).request(uri);
    await expect(startDevice({ flow: flow === 'forward' ? 'reverse' : 'forward' }).request(uri)).rejects.toThrow(
      failure('edhoc-peer-error', /flow not supported/),
    );
  });

  it.each([
    [0, 'Ed25519'],
    [3, 'ES256'],
    [4, 'Ed25519'],
    [6, 'ES256'],
    [24, 'ES384'],
  ])('work with suite %i', async (suite, keyAlgorithm) => {
    const [one, other] = await Promise.all([pki.issue({ keyAlgorithm }), pki.issue({ keyAlgorithm })]);
    const target = await startGateway({ identity: identityOf(one), suites: [suite] });
    for (const flow of ['forward', 'reverse']) {
      const payload = pattern(2000);
      const client = startDevice({ identity: identityOf(other), flow });
      expect((await client.request(target.uri, { method: 'POST', payload })).payload).toEqual(payload);
    }
    expect(target.seen('handshake')).toMatchObject([{ suite }, { suite }]);
  });

  it.each(FLOWS)('agree on a suite and a method with %j', async (options) => {
    const identity = identityOf(await pki.issue({ usage: 'key-agreement' }));
    const target = await startGateway();
    await startDevice({ ...options, identity, suites: [5] }).request(target.uri, { method: 'POST' });
    expect(target.seen('handshake')).toMatchObject([{ suite: 5, method: options.flow ? 1 : 2 }]);
  });

  it.each(FLOWS)('keep to `methods` with %j', async (options) => {
    const target = await startGateway({ methods: [0] });
    const identity = identityOf(await pki.issue({ usage: 'key-agreement' }));
    await expect(startDevice({ ...options, identity }).request(target.uri)).rejects.toThrow(/ethod/);
    expect(target.seen('handshake')).toEqual([]);
  });

  it('work with X.509 on one side', async () => {
    const x509 = await createPki({ format: 'x509' });
    const store = createMemoryStore();
    const options = { trust: createTrustStore({ anchors: x509.anchors }), store };
    const [first, second] = [await startGateway(options), await startGateway(options)];
    const tap = await startTap(first);
    const client = startDevice({ identity: identityOf(x509.device) });
    await client.request(tap.uri);
    tap.target = second;
    await client.request(tap.uri);
    expect([first, second].map(({ requests }) => requests[0].peer.certificate.format)).toEqual(['x509', 'x509']);
  });
});

describe.each(FLOWS)('with %j', (options) => {
  it('a stranger is refused once, and learns nothing of why', async () => {
    const target = await startGateway();
    const client = startDevice({ ...options, identity: stranger });
    const results = await Promise.allSettled([1, 2, 3].map(() => client.request(target.uri)));
    for (const { reason } of results) expect(reason).toEqual(failure('edhoc-peer-error', /"Authentication failed"/));
    expect(target.seen('handshake-failed')).toMatchObject([{ error: { name: 'PathError' } }]);
    expect(client.events).toMatchObject([{ type: 'handshake-failed' }]);
    expect([target.requests, target.server.contexts, target.server.halfOpenHandshakes]).toEqual([[], 0, 0]);
  });

  it('a server that is a stranger gets no request', async () => {
    const target = await startGateway({ identity: stranger });
    const client = startDevice(options);
    await expect(client.request(target.uri)).rejects.toThrow(expect.objectContaining({ name: 'PathError' }));
    expect([client.kinds().includes('oscore'), target.requests, target.server.halfOpenHandshakes]).toEqual([
      false,
      [],
      0,
    ]);
  });

  it('the server must have the name that is asked for', async () => {
    const { uri } = await startGateway();
    const subject = 'CN=gateway,O=Example';
    await startDevice({ ...options, name: { subject } }).request(uri);
    await startDevice({ ...options, name: (host) => ({ subject: host === '127.0.0.1' ? subject : 'CN=x' }) }).request(
      uri,
    );
    for (const name of [{ subject: 'CN=other' }, (ip) => ({ ip })]) {
      await expect(startDevice({ ...options, name }).request(uri)).rejects.toThrow(failure('name-mismatch'));
    }
    await expect(startDevice({ ...options, name: () => undefined }).request(uri)).rejects.toThrow(TypeError);
  });

  it('only true from authorize lets a peer in', async () => {
    const target = await startGateway({ authorize: ({ subject }) => subject });
    await expect(startDevice(options).request(target.uri)).rejects.toThrow(failure('edhoc-peer-error'));
    expect(target.seen('handshake-failed')).toMatchObject([{ error: { code: 'peer-unauthorized' } }]);
  });

  it.each(['GET', 'POST'])('thumbprints that neither side knows give way to chains, for a %s', async (method) => {
    const target = await startGateway({ identity: { ...gateway, send: 'thumbprint' } });
    await startDevice({ ...options, identity: { ...device, send: 'thumbprint' } }).request(target.uri, { method });
    expect(target.requests).toHaveLength(1);
  });
});

describe('the combined request', () => {
  it('is small with thumbprints that both sides know', async () => {
    const trust = newTrust({ certificates: [...device.chain, ...gateway.chain] });
    const { uri } = await startGateway({ identity: { ...gateway, send: 'thumbprint' }, trust });
    const client = startDevice({ identity: { ...device, send: 'thumbprint' }, trust });
    await client.request(uri);
    expect([client.kinds(), client.sent[1].bytes.length < 140]).toEqual([['edhoc', 'combined'], true]);
  });

  it('is not used for a first block that would then need outer blocks', async () => {
    const { uri } = await startGateway();
    const client = startDevice();
    await client.request(uri, { method: 'PUT', payload: pattern(1000) });
    expect(client.kinds()).toEqual(['edhoc', 'edhoc', 'oscore']);
  });

  it.each([false, true])('gives way after a 4.02, and runs once (delivered: %s)', async (isDelivered) => {
    const target = await startGateway();
    const tap = await startTap(target);
    tap.up = (request, { answer }) =>
      kindOf(request) === 'combined' && !isDelivered ? answer(message(0x82)) : request;
    tap.down = (response) => (isDelivered && kindOf(response) === 'oscore' ? message(0x82) : response);
    const client = startDevice();
    const outcome = await client.request(tap.uri, { method: 'POST' }).catch((error) => error);
    expect([outcome.code, target.requests.length]).toEqual([isDelivered ? 'edhoc-peer-error' : '2.04', 1]);
  });

  it('is refused by a server that sends message_4, and a GET goes on without it', async () => {
    const target = await startGateway({ message4: true });
    const client = startDevice();
    await client.request(target.uri);
    expect(client.kinds()).toEqual(['edhoc', 'combined', 'edhoc', 'edhoc', 'oscore']);
  });

  it('is not tried again on a server that has refused it', async () => {
    const { uri } = await startGateway({ message4: true });
    const client = startDevice();
    await expect(client.request(uri, { method: 'POST' })).rejects.toThrow(failure('edhoc-peer-error', /repeatable/));
    expect((await client.request(uri, { method: 'POST' })).ok).toBe(true);
  });

  it('may come several times, or in outer blocks, and message_3 is read once', async () => {
    const target = await startGateway();
    const probe = await startProbe(target);
    const { next } = await prepareCombined(probe);
    const both = [next(), next()];
    const responses = await Promise.all(both.map(({ combined }) => probe(combined)));
    expect(responses.map((response, i) => text(both[i].sent.unprotectResponse(response).payload))).toEqual([
      'hello',
      'hello',
    ]);
    expect(target.seen('handshake')).toHaveLength(1);

    const { sent, combined } = (await prepareCombined(probe)).next();
    const block = (value, payload) => ({
      ...combined,
      options: [...combined.options, option(27, hex(value))],
      payload,
    });
    expect((await probe(block('0c', combined.payload.subarray(0, 256)))).code).toBe(0x5f);
    expect(sent.unprotectResponse(await probe(block('14', combined.payload.subarray(256)))).code).toBe(0x45);
  });

  it('gets a 4.00 if it has the wrong form, and the handshake goes on', async () => {
    const probe = await startProbe(await startGateway());
    // With long identifiers, even the shortest of these is large enough to earn a diagnostic.
    const { message3, next } = await prepareCombined(probe, { connectionId: hex('0102') });
    const { combined } = next();
    for (const change of [
      { options: [option(21)] },
      { options: [...combined.options, option(21)] },
      { payload: message3 },
      { payload: message3.subarray(0, 50) },
      { payload: hex('') },
      { payload: hex('0102') },
    ]) {
      expect(await probe({ ...combined, ...change })).toEqual(message(0x80, [], 'Malformed combined request'));
    }
    expect(kindOf(await probe(combined))).toBe('oscore');
  });

  it('gets EDHOC error 1 for a bad message_3, and an OSCORE error for a bad ciphertext', async () => {
    const target = await startGateway();
    const probe = await startProbe(target);
    const damaged = async (at) => {
      const { combined } = (await prepareCombined(probe)).next();
      combined.payload[at < 0 ? combined.payload.length + at : at] ^= 1;
      return probe(combined);
    };
    expect(diagnosticOf(await damaged(10))).toEqual([0x80, hex('40'), 'Authentication failed']);
    expect(target.server.contexts).toBe(0);
    expect(await damaged(-1)).toEqual(message(0x80, [option(14)], 'Decryption failed'));
    expect(target.requests).toEqual([]);
  });
});

describe('the EDHOC resource', () => {
  it('answers bad messages with errors that disturb no other handshake', async () => {
    const target = await startGateway();
    const probe = await startProbe(target);
    const { message3, session } = await prepareCombined(probe);
    for (const [payload, diagnostic] of [
      ['f5', 'Malformed message'],
      ['f500', 'Malformed message'],
      ['f6', 'Malformed message'],
      ['5b', 'Malformed message'],
      ['4401020304 4100', 'Unknown connection identifier'],
    ]) {
      expect(diagnosticOf(await probe(edhocPost(hex(payload))))).toEqual([0x80, hex('40'), diagnostic]);
    }
    expect(await probe(edhocPost(hex('4401020304 01 60')))).toEqual(message(0x44));
    expect((await probe(get(...RESOURCE))).code).toBe(0x85);
    expect((await probe(message(2, [...RESOURCE, option(12, hex('3c'))], 'x'))).code).toBe(0x8f);
    expect((await probe(edhocPost(hex('f5'), option(65001)))).code).toBe(0x82);

    const last = edhocPost(addPrefix(message3, session.peerConnectionId));
    expect(await probe(last)).toEqual(message(0x44));
    expect((await probe(last)).code).toBe(0x80);
    expect([target.seen('handshake').length, target.server.contexts, target.errors]).toEqual([1, 1, []]);
  });

  it('keeps nothing for a connection identifier that OSCORE cannot use', async () => {
    const target = await startGateway({ message4: true });
    const probe = await startProbe(target);
    const options = { identity: device, trust: newTrust(), connectionId: new Uint8Array(8) };
    const forward = await probe(edhocPost(addPrefix((await initiate(options)).message1)));
    const responder = await respond((await probe(message(2, RESOURCE))).payload, options);
    const reverse = await probe(edhocPost(addPrefix(responder.message2, responder.peerConnectionId)));
    for (const response of [forward, reverse])
      expect(diagnosticOf(response)[2]).toBe('Connection identifier not usable');
    expect([target.server.halfOpenHandshakes, target.server.contexts]).toEqual([0, 0]);
  });

  it('gives a 5.00 and tells onError when a callback throws', async () => {
    const target = await startGateway({ authorize: () => Promise.reject(new Error('private')) });
    await expect(startDevice().request(target.uri)).rejects.toThrow(failure('edhoc-peer-error', /"Internal error"$/));
    expect(target.errors).toEqual([new Error('private')]);
  });

  it('is named when a server has none', async () => {
    const { uri } = await scriptedPeer((packet) => packet.answer({ code: '4.04' }));
    await expect(startDevice().request(uri)).rejects.toThrow(failure('network-failed', /EDHOC resource.*4\.04/));
  });
});

describe('abandoned handshakes', () => {
  const abandon = async (probe, count, ...options) => {
    const { message1 } = await newInitiator();
    const responses = [];
    for (let i = 0; i < count; i++) responses.push(await probe(edhocPost(addPrefix(message1), ...options)));
    return responses;
  };

  it.each(FLOWS)('make the server demand Echo, which a client with %j answers', async (options) => {
    const target = await startGateway({ limits: { echoThreshold: 3 } });
    const responses = await abandon(await startProbe(target), 5);
    expect(responses.map(({ code }) => code)).toEqual([0x44, 0x44, 0x44, 0x81, 0x81]);
    const stolen = option(252, optionValue(responses[4], 252));
    expect((await abandon(await startProbe(target), 1, stolen))[0].code).toBe(0x81);
    expect(target.server.halfOpenHandshakes).toBe(3);
    expect((await startDevice(options).request(target.uri, { method: 'POST' })).ok).toBe(true);
    expect(target.seen('challenge')).toHaveLength(4);
  });

  it('are not needed for Echo with verifyAddresses', async () => {
    const target = await startGateway({ verifyAddresses: true, publicHandler: () => ({ payload: 'public' }) });
    const probe = await startProbe(target);
    for (const request of [get(), message(2, RESOURCE)])
      expect(optionValue(await probe(request), 252)).toHaveLength(12);
    const client = startDevice();
    await client.request(target.uri);
    expect(client.kinds()).toEqual(['edhoc', 'edhoc', 'combined']);
  });
});

describe('a c5u', () => {
  it('is fetched through OSCORE', async () => {
    const repository = await startGateway({
      identity: identityOf(await pki.issue({ subject: 'CN=repository' })),
      handler: chainHandler({ '/certs/7': device.chain }),
    });
    const fetch = coapFetcher({ allow: [`${repository.uri}/certs/`], client: startDevice({ identity: gateway }) });
    const target = await startGateway({ fetch });
    const client = startDevice({ identity: { ...device, send: 'uri', uri: `${repository.uri}/certs/7` } });
    await client.request(target.uri);
    expect(client.kinds()).toEqual(['edhoc', 'combined']);
    expect(repository.requests).toMatchObject([{ path: ['certs', '7'], peer: { subject: 'CN=gateway,O=Example' } }]);
  });
});

describe('on a node-coap server', () => {
  it('protected requests go to our handler, and all others to its own', async () => {
    const socket = createSocket('udp4');
    await once(socket.bind(0, '127.0.0.1'), 'listening');
    const host = coap.createServer((_, response) => response.end('plain'));
    host.listen(socket);
    onTestFinished(() => {
      host.close();
      socket.close();
    });
    const handler = ({ peer, payload }) => ({ payload: payload.length ? payload : peer.subject });
    const server = createServer({ identity: gateway, trust: newTrust(), timing: PATIENT, handler });
    server.mount(host);
    const uri = `coap://127.0.0.1:${socket.address().port}/a`;
    const payload = pattern(5000);
    for (const options of FLOWS) {
      const client = startDevice(options);
      expect(text((await client.request(uri)).payload)).toBe('CN=sensor 7,O=Example');
      expect((await client.request(uri, { method: 'POST', payload })).payload).toEqual(payload);
    }
    expect((await startClient().request(uri)).payload).toEqual(utf8('plain'));
    await server.close();
    expect((await startClient().request(uri)).payload).toEqual(utf8('plain'));
  });
});
