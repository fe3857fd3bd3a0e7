import { describe, expect, test } from 'vitest';
import { createUnsignedRequest } from '../../src/certificate/request/create.js';
import { createPlainClient } from '../../src/entries/coap.js';
import { enrol, estHandler, renew } from '../../src/entries/est.js';
import { createRequest, createRequestTemplate, generateKey, parseCertificates } from '../../src/entries/index.js';
import { toHex } from '../../src/support/bytes.js';
import { createPki } from '../helpers/pki.js';
import { acme, DAY, lamp, rival, startSite, text } from './support.js';

const key = await generateKey('ES256');
const requestOf = async (options) => (await createRequest({ key, subject: 'CN=lamp', ...options })).bytes;
const post = (client, site, resource, payload, options) =>
  client.request(`${site.uri}/.well-known/est/${resource}`, { method: 'POST', payload, ...options });
const refusal = (promise) =>
  promise.then(
    () => 'issued',
    (error) => error.responseCode ?? error,
  );
const dns = (value) => ({ name: 'subjectAltName', value: [{ type: 'dNSName', value }] });
const CLIENT_AUTH = '1.3.6.1.5.5.7.3.2';

describe('formats', () => {
  test('the answer follows Accept, or else the request', async () => {
    const site = await startSite({ est: { contentFormats: { certificate: 65001, request: 65002 } } });
    const client = site.connect(lamp);
    const [pkcs10, c509] = [await requestOf({ format: 'pkcs10' }), await requestOf()];
    for (const [payload, options, expected] of [
      [pkcs10, { contentFormat: 286 }, [281, 'x509', undefined]],
      [pkcs10, { accept: 287 }, [287, 'x509', undefined]],
      [pkcs10, { accept: 65001 }, [65001, 'c509', 2]],
      [c509, { contentFormat: 65002 }, [65001, 'c509', 2]],
      [c509, { accept: 281 }, [281, 'x509', undefined]],
      [await requestOf({ type: 3 }), {}, [65001, 'c509', 3]],
    ]) {
      const response = await post(client, site, 'sen', payload, options);
      const [{ format, type }] = parseCertificates(response.payload);
      expect([response.code, response.contentFormat, format, type]).toEqual(['2.04', ...expected]);
    }
  });

  test('without numbers, C509 has no Content-Format', async () => {
    const site = await startSite();
    const response = await post(site.connect(lamp), site, 'sen', await requestOf());
    expect([response.contentFormat, parseCertificates(response.payload)[0].type]).toEqual([undefined, 2]);
  });

  test('/crts and /att', async () => {
    const template = createRequestTemplate({ keyAlgorithms: ['P-256', 'Ed25519'], signatureAlgorithms: ['ES256'] });
    const site = await startSite({ est: { template, path: '/e' } });
    const client = site.connect(lamp);
    const get = (resource, accept?) => client.request(`${site.uri}/e/${resource}`, { accept });
    for (const accept of [undefined, 281, 287]) {
      const { contentFormat, payload } = await get('crts', accept);
      expect([contentFormat, parseCertificates(payload)[0].subject]).toEqual([accept ?? 281, 'CN=Site CA']);
    }
    expect(toHex((await get('att', 285)).payload)).toBe(
      '3026301506072a8648ce3d0201310a06082a8648ce3d03010706032b657006082a8648ce3d040302',
    );
    expect((await get('att')).payload).toEqual(template.bytes);
    expect([(await get('att', 60)).code, (await get('crts', 60)).code]).toEqual(['4.06', '4.06']);
    expect(await refusal(enrol(client, site.uri, { key: await generateKey('ES384') }))).toBe('4.00');
  });

  test('discovery, plain and protected', async () => {
    const site = await startSite();
    const plain = createPlainClient();
    const links = async (client, query) => text(await client.request(`${site.uri}/.well-known/core?${query}`));
    const sen = '</.well-known/est/sen>;rt=ace.est.sen;ct="281 287";osc';
    expect(await links(plain, 'rt=ace.est.sen')).toBe(sen);
    expect(await links(plain, 'ct=285')).toBe('</.well-known/est/att>;rt=ace.est.att;ct=285;osc');
    expect((await links(plain, 'ct=287')).split(',')).toHaveLength(3);
    expect(await links(plain, 'rt=ace.est*')).toBe(site.est.links);
    expect(await links(site.connect(lamp), 'rt=ace.est.sen')).toBe(sen);
    expect((await post(plain, site, 'sen', await requestOf())).code).toBe('4.01');
    await plain.close();
  });
});

test('a bad request gets its 4.xx, and leaves the ledger as it was', async () => {
  const site = await startSite();
  const client = site.connect(lamp);
  const good = await requestOf();
  const x25519 = await generateKey('X25519');
  const agreement = [{ name: 'keyUsage', value: ['keyAgreement'] }];
  const cases = {
    empty: ['4.00', 'sen', new Uint8Array(0)],
    'cut short': ['4.00', 'sen', good.slice(0, -9)],
    'a certificate': ['4.00', 'sen', lamp.certificate.bytes],
    'a wrong signature': ['4.00', 'sen', good.with(-1, good.at(-1) ^ 1)],
    'no proof for another key': ['4.00', 'sen', (await createUnsignedRequest({ key, subject: 'CN=lamp' })).bytes],
    'a usage that the key cannot have': [
      '4.00',
      'sen',
      await requestOf({ key: await generateKey('Ed25519'), extensions: agreement }),
    ],
    'C509 as PKCS#10': ['4.00', 'sen', good, { contentFormat: 286 }],
    'another name': ['4.03', 'sen', await requestOf({ subject: 'CN=pump' })],
    "another's statement": [
      '4.03',
      'sen',
      await requestOf({ key: x25519, statement: await rival.issue({ subject: 'CN=lamp' }) }),
    ],
    'renewal by a factory certificate': ['4.03', 'sren', good],
    'key generation': ['4.04', 'skg', good],
    GET: ['4.05', 'sen', undefined, { method: 'GET' }],
    'POST to /crts': ['4.05', 'crts', good],
    'an unknown Accept': ['4.06', 'sen', good, { accept: 62 }],
    'an unknown Content-Format': ['4.15', 'sen', good, { contentFormat: 60 }],
  };
  for (const [name, [code, ...request]] of Object.entries(cases)) {
    expect([name, (await post(client, site, ...request)).code]).toEqual([name, code]);
  }
  expect([await site.size(), site.errors]).toEqual([1, []]);
});

describe('names', () => {
  test('a request obtains no name, purpose or power', async () => {
    const site = await startSite();
    const extensions = [
      dns('gateway.example'),
      { name: 'extKeyUsage', value: [CLIENT_AUTH] },
      { name: 'basicConstraints', value: { ca: true } },
      { name: 'keyUsage', value: ['digitalSignature', 'keyCertSign'] },
    ];
    const response = await post(site.connect(lamp), site, 'sen', await requestOf({ subject: 'CN=LAMP', extensions }));
    const [issued] = parseCertificates(response.payload);
    expect([issued.subject, issued.extensions.map(({ name }) => name)]).toEqual(['CN=lamp', ['keyUsage']]);
    expect(issued.extension('keyUsage')).toEqual(['digitalSignature']);
  });

  test('the hook names a device, and a renewal keeps that', async () => {
    const authorize = ({ operation, peer, request }) =>
      operation === 'renew' ||
      (request.challengePassword === 'open' && {
        subject: `${peer.subject},O=Site`,
        extensions: [dns('lamp.example')],
      });
    const site = await startSite({ est: { authorize } });
    const client = site.connect(lamp);
    expect(await refusal(enrol(client, site.uri, { subject: '' }))).toBe('4.03');
    await expect(enrol(client, site.uri, { challengePassword: 'open' })).rejects.toThrow('CN=lamp,O=Site');
    const identity = await enrol(client, site.uri, { key, challengePassword: 'open', subject: '' });
    const [renewed] = (await renew(site.connect(identity), site.uri)).chain;
    expect([renewed.subject, renewed.extension('subjectAltName')]).toEqual([
      'CN=lamp,O=Site',
      dns('lamp.example').value,
    ]);
  });

  test.each([
    [undefined, '4.03'],
    ['yes', '4.03'],
    [{ subject: undefined }, '4.03'],
    [new Error('no'), '5.00'],
    [[], '5.00'],
    [{ allowed: false }, '5.00'],
  ])('a hook that gives %o obtains nothing', async (answer, code) => {
    const site = await startSite({ est: { authorize: async () => answer } });
    expect([await refusal(enrol(site.connect(lamp), site.uri)), await site.size()]).toEqual([code, 1]);
  });

  test("no factory gets the server's names, even if the ledger has never seen them", async () => {
    const root = await createPki();
    const identity = await root.issue({
      subject: 'CN=01-23-45-FF-FE-67-89-AB,O=Site',
      extensions: [dns('gw.site.example')],
    });
    let extensions = [];
    const site = await startSite({
      ca: { issuer: root.root },
      anchor: root.root.certificate,
      identity,
      est: { authorize: () => ({ extensions }) },
    });
    const attempt = async (subject) => refusal(enrol(site.connect(await acme.issue({ subject })), site.uri));
    for (const subject of ['CN=01-23-45-ff-fe-67-89-ab,O=SITE', 'CN=012345FFFE6789AB,O=Acme', 'CN=site ca']) {
      expect(await attempt(subject)).toBe('4.03');
    }
    for (const name of ['GW.site.example', '*.site.example']) {
      extensions = [dns(name)];
      expect(await attempt('CN=lamp')).toBe('4.03');
    }
    extensions = [dns('lamp.site.example')];
    expect([await attempt('CN=lamp'), await site.size()]).toEqual(['issued', 1]);
  });

  test('a name stays with the factory or operator that got it first', async () => {
    const site = await startSite();
    await site.issue('CN=pump');
    const attempt = async (maker, subject) => refusal(enrol(site.connect(await maker.issue({ subject })), site.uri));
    expect(await attempt(acme, 'CN=lamp')).toBe('issued');
    expect([
      await attempt(rival, 'CN=LAMP'),
      await attempt(acme, 'CN=Pump'),
      await attempt(acme, 'CN=GATEWAY'),
    ]).toEqual(['4.03', '4.03', '4.03']);
  });

  test('only listed devices of listed factories enrol', async () => {
    const site = await startSite({ est: { allow: ['CN=LAMP'], anchors: () => [acme.ca.certificate] } });
    const attempt = async (maker, subject) => refusal(enrol(site.connect(await maker.issue({ subject })), site.uri));
    expect([await attempt(rival, 'CN=lamp'), await attempt(acme, 'CN=pump'), await attempt(acme, 'CN=lamp')]).toEqual([
      '4.03',
      '4.03',
      'issued',
    ]);
  });
});

test('a factory certificate reaches nothing else, and an enrolled one does', async () => {
  const site = await startSite();
  const client = site.connect(lamp);
  for (const path of ['/', '/data', '/.well-known', '/x/sen'])
    expect((await client.request(site.uri + path)).code).toBe('4.03');
  expect(site.requests).toEqual([]);
  client.update({ identity: await enrol(client, site.uri, { key }) });
  expect(text(await client.request(`${site.uri}/data`))).toBe('hello');
  expect([site.outcomes[0].peer, site.requests[0].peer].map(site.est.isFactoryPeer)).toEqual([true, false]);
});

describe('the ledger', () => {
  test('is asked at once, by either resource, over a context that is already there', async () => {
    const site = await startSite();
    const factory = site.connect(lamp);
    const client = site.connect(await enrol(factory, site.uri, { key }));
    await client.request(site.uri);
    await site.authority.revoke({ subject: 'CN=LAMP' });
    const attempts = [renew(client, site.uri), enrol(client, site.uri), enrol(factory, site.uri, { key })];
    expect(await Promise.all(attempts.map(refusal))).toEqual(['4.03', '4.03', '4.03']);
    await site.authority.unblock({ subject: 'CN=lamp' });
    expect([await refusal(enrol(client, site.uri)), await refusal(enrol(factory, site.uri, { key }))]).toEqual([
      '4.03',
      'issued',
    ]);
  });

  test('leaves nothing valid of a renewal that races a revocation', async () => {
    let meanwhile;
    function authorize() {
      meanwhile();
      return true;
    }
    const site = await startSite({ est: { authorize } });
    for (const wait of [0, 1, 3, 8, 20]) {
      const subject = `CN=lamp ${wait}`;
      const identity = await site.issue(subject);
      const revoked = new Promise((resolve) => {
        meanwhile = () => setTimeout(() => resolve(site.authority.revoke({ certificate: identity.chain[0] })), wait);
      });
      await Promise.all([refusal(renew(site.connect(identity), site.uri)), revoked]);
      expect(new Set((await site.authority.list({ subject })).map(({ status }) => status))).toEqual(
        new Set(['revoked']),
      );
    }
  });

  test('repeats an answer for nothing, and limits each device by itself', async () => {
    const site = await startSite({ ca: { rateLimit: { burst: 5, interval: DAY } } });
    const client = site.connect(lamp);
    const first = await enrol(client, site.uri, { key });
    const fresh = async () => enrol(client, site.uri, { key: await generateKey('ES256') });
    for (let n = 1; n < 5; n++) await fresh();
    const error = await fresh().catch((error) => error);
    expect([error.code, error.responseCode, Math.round(error.retryAfter / DAY)]).toEqual([
      'enrolment-refused',
      '4.29',
      1,
    ]);
    expect((await enrol(site.connect(lamp), site.uri, { key })).chain[0].bytes).toEqual(first.chain[0].bytes);
    expect(site.outcomes.at(-1)).toMatchObject({ type: 'issued', operation: 'enrol', repeated: true });
    expect(await refusal(enrol(site.connect(await acme.issue({ subject: 'CN=pump' })), site.uri))).toBe('issued');
  });

  test('gives 5.03 while it is away', async () => {
    const site = await startSite();
    await site.authority.close();
    await expect(enrol(site.connect(lamp), site.uri, { timeout: 9000 })).rejects.toMatchObject({
      responseCode: '5.03',
      retryAfter: 10_000,
    });
    expect(site.outcomes[0].error.code).toBe('store-unavailable');
  });
});

describe('after expiry', () => {
  const since = (days) => ({ notBefore: new Date(Date.now() - 50 * DAY), notAfter: new Date(Date.now() - days * DAY) });
  const quiet = { time: { atLeast: new Date('2020-01-01') } };

  test('there is no renewal by default', async () => {
    const site = await startSite();
    const client = site.connect(await site.issue('CN=lamp', since(1)), quiet);
    await expect(renew(client, site.uri)).rejects.toMatchObject({ code: 'edhoc-peer-error' });
  });

  test('the grace is for renewal and nothing else', async () => {
    const site = await startSite({ est: { grace: 10 * DAY } });
    const client = site.connect(await site.issue('CN=lamp', since(9)), quiet);
    expect((await client.request(`${site.uri}/data`)).code).toBe('4.03');
    expect(await refusal(enrol(client, site.uri))).toBe('4.03');
    expect(
      await refusal(enrol(site.connect(await acme.issue({ subject: 'CN=old', ...since(1) }), quiet), site.uri)),
    ).toBe('4.03');
    const late = site.connect(await site.issue('CN=late', since(11)), quiet);
    await expect(renew(late, site.uri)).rejects.toMatchObject({ code: 'edhoc-peer-error' });
    const revoked = await site.issue('CN=revoked', since(1));
    await site.authority.revoke({ certificate: revoked.chain[0] });
    expect(await refusal(renew(site.connect(revoked, quiet), site.uri))).toBe('4.03');
    expect(site.requests).toEqual([]);
    client.update({ identity: await renew(client, site.uri) });
    expect(text(await client.request(`${site.uri}/data`))).toBe('hello');
  });

  test.each([0, 10 * DAY])('an observation does not outlast the certificate, with a grace of %d', async (grace) => {
    let [ahead, publish] = [0, () => {}];
    async function* notifications() {
      await new Promise((resolve) => (publish = resolve));
      yield { payload: 'secret' };
    }
    const server = {
      time: () => new Date(Date.now() + ahead),
      handler: () => ({ payload: 'first', notifications: notifications() }),
    };
    const site = await startSite({ est: { grace }, server });
    const states = site
      .connect(await site.issue('CN=lamp', { lifetime: DAY }), { timing: { ackTimeout: 100 } })
      .observe(site.uri);
    expect(text((await states.next()).value)).toBe('first');
    ahead = 2 * DAY;
    publish();
    const next = await states.next().then(
      ({ value }) => value.code,
      ({ code }) => code,
    );
    expect([next, site.requests.length]).toEqual([grace ? '4.03' : 'edhoc-peer-error', 1]);
  });
});

test('wrong options are refused', async () => {
  const { authority } = await startSite();
  for (const [options, message] of [
    [{ authority: {} }, 'authority must come from'],
    [{ allowList: [] }, 'did you mean allow?'],
    [{ anchor: [] }, 'did you mean anchors?'],
    [{ crls: [] }, 'give crls to createServer'],
    [{ allow: 'CN=lamp' }, 'allow must be an array'],
    [{ grace: '30d' }, 'grace must be an integer'],
    [{ contentFormats: { request: 286 } }, 'another format'],
  ]) {
    expect(() => estHandler({ authority, ...options })).toThrow(message);
  }
});
