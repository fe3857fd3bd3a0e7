import { afterEach, describe, expect, test, vi } from 'vitest';
import { enrol, keepRenewed, renew } from '../../src/entries/est.js';
import { encodeCertificates, generateKey, issueCertificate, parseRequest } from '../../src/entries/index.js';
import { SELF } from '../../src/gateway/client/self.js';
import { newTrust, pki, startDevice, startGateway } from '../helpers/gateway.js';
import { createPki } from '../helpers/pki.js';
import { DAY, lamp, rival, startSite, text } from './support.js';

const key = await generateKey('ES256');

describe('with our own server', () => {
  test.each(['c509', 'x509'])(
    '%s under an intermediate is enrolled and renewed, with the same key or a new one',
    async (format) => {
      const { root } = await createPki({ format: 'x509' });
      const site = await startSite({ ca: { issuer: root }, anchor: root.certificate });
      const client = site.connect(lamp, { name: { subject: 'CN=gateway' } });
      const serials = new Set();
      for (const [obtain, options] of [
        [enrol, { key, format }],
        [renew, {}],
        [renew, { key: await generateKey('ES256') }],
      ]) {
        const identity = await obtain(client, `${site.uri}/`, options);
        expect(identity.chain.map((each) => `${each.format} ${each.subject}`)).toEqual([
          `${format} CN=lamp`,
          `${format} CN=Site CA`,
        ]);
        expect(identity.key).toBe(options.key ?? key);
        client.update({ identity });
        expect(text(await client.request(site.uri))).toBe('hello');
        serials.add(identity.chain[0].serialNumber);
      }
      expect(serials.size).toBe(3);
    },
  );

  test.each([
    ['P-256', 'c509'],
    ['X25519', 'c509'],
    ['X25519', 'x509'],
  ])('a static DH key on %s is certified in %s, and renews itself', async (curve, format) => {
    const site = await startSite();
    const edwards = await site.issue('CN=gateway', { key: await generateKey('Ed25519') });
    site.server.update({ identity: [site.own, edwards] });
    const options = { key: await generateKey(curve), usage: 'key-agreement', format };
    const client = site.connect(await enrol(site.connect(lamp), site.uri, options));
    const [renewed] = (await renew(client, site.uri)).chain;
    expect([renewed.publicKey.type, renewed.extension('keyUsage')]).toEqual([curve, ['keyAgreement']]);
    await expect(renew(client, site.uri, { key: await generateKey('X25519') })).rejects.toThrow('enrol again');
  });

  test('a device whose clock is years behind enrols by a bound', async () => {
    const site = await startSite();
    const wrong = site.connect(lamp, { time: () => new Date('2021-01-01') });
    await expect(enrol(wrong, site.uri)).rejects.toMatchObject({ code: 'certificate-not-yet-valid' });
    const client = site.connect(lamp, { time: { atLeast: new Date('2020-01-01') } });
    client.update({ identity: await enrol(client, site.uri, { key }) });
    expect(text(await client.request(site.uri))).toBe('hello');
  });
});

describe('with a server that answers wrongly', () => {
  const subject = pki.device.certificate.subject;
  const past = { notBefore: new Date('2020-01-01'), notAfter: new Date('2021-01-01') };
  const serving = (chain, crts = []) =>
    startGateway({
      handler: ({ path }) => ({ payload: encodeCertificates([...chain, ...(path.at(-1) === 'crts' ? crts : [])]) }),
    });

  test.each([
    ['key-mismatch', () => pki.issue({ subject })],
    ['name-mismatch', () => pki.issue({ key, subject: 'CN=other' })],
    ['certificate-expired', () => pki.issue({ key, subject, ...past })],
    ['key-usage', () => pki.issue({ key, subject, usage: 'key-agreement' })],
    ['issuer-unknown', () => rival.issue({ key, subject })],
  ])('%s', async (code, issue) => {
    const { uri } = await serving((await issue()).chain, rival.anchors);
    await expect(renew(startDevice(), uri, { key })).rejects.toMatchObject({ code });
  });

  test('a delayed answer is asked for again after its Max-Age', async () => {
    const answers = [
      { code: '5.03', maxAge: 1 },
      { payload: encodeCertificates((await pki.issue({ key, subject })).chain) },
    ];
    const { uri, requests } = await startGateway({ handler: () => answers.shift() });
    expect((await enrol(startDevice(), `${uri}/est/sen`, { key })).chain).toHaveLength(2);
    expect(requests.map(({ path, contentFormat, accept }) => [path.join('/'), contentFormat, accept])).toEqual(
      Array(2).fill(['est/sen', undefined, undefined]),
    );
  });

  test('a demand on the server belongs to the client', async () => {
    await expect(enrol(startDevice(), 'coap://127.0.0.1:1', { name: { dns: 'a.example' } })).rejects.toThrow(
      'give name to createClient',
    );
    await expect(keepRenewed(startDevice(), 'coap://127.0.0.1:1', { format: 'pem' })).rejects.toThrow('format must be');
  });
});

describe('keepRenewed', () => {
  afterEach(() => vi.useRealTimers());

  /** A client whose requests go straight to a CA of 90-day certificates, under a fake clock. */
  async function simulate({ time, ...options } = {}) {
    vi.useFakeTimers();
    const start = Date.now();
    const issue = async (key) => {
      const period = { notBefore: new Date(Date.now() - 300_000), notAfter: new Date(Date.now() + 90 * DAY) };
      return [
        await issueCertificate({ profile: 'device', subject: 'CN=lamp', key, issuer: pki.ca, ...period }),
        ...pki.ca.chain,
      ];
    };
    const real = startDevice({ identity: { key, chain: await issue(key) }, trust: newTrust(), time });
    const run = {
      asked: [],
      errors: [],
      answer: undefined,
      close: real.close,
      current: () => real[SELF].profile().identities[0],
    };
    const request = async (_, { payload }) => {
      const { publicKey } = parseRequest(payload);
      run.asked.push({ day: (Date.now() - start) / DAY, publicKey });
      return run.answer ?? { ok: true, payload: encodeCertificates(await issue(publicKey)) };
    };
    const onError = (error, retryIn) => run.errors.push({ error, retryIn });
    run.done = keepRenewed({ ...real, request }, 'coap://127.0.0.1:1', { onError, timeout: 1e9, ...options });
    run.until = async (isReached) => {
      while (!isReached()) await vi.advanceTimersToNextTimerAsync();
    };
    return run;
  }

  test('renews shortly before two thirds, saves first, and ends with the client', async () => {
    const saved = [];
    const run = await simulate({ save: (identity) => saved.push([identity.chain[0], run.current().chain[0]]) });
    await run.until(() => saved.length === 1 && run.current().chain[0] === saved[0][0]);
    expect(saved[0][1]).not.toBe(saved[0][0]);
    expect(run.asked[0].day).toBeGreaterThan(53.9);
    expect(run.asked[0].day).toBeLessThan(60.01);
    await vi.advanceTimersByTimeAsync(DAY);
    await run.close();
    await run.done;
    expect([run.asked.length, run.errors, vi.getTimerCount()]).toEqual([1, [], 0]);
  });

  test('without a clock it renews at once, backs off, and keeps one new key and the old identity until it is saved', async () => {
    const stop = new AbortController();
    const keys = [await generateKey('ES256'), await generateKey('ES256')];
    const save = vi.fn().mockRejectedValueOnce(new TypeError('disk'));
    const newKey = () => keys[run.errors.length > 0 ? 1 : 0];
    const run = { errors: [] };
    const simulated = await simulate({
      time: { atLeast: new Date('2020-01-01') },
      newKey,
      save,
      signal: stop.signal,
      onError: (_, retryIn) => run.errors.push(retryIn),
    });
    simulated.answer = { code: '4.03', payload: new Uint8Array(0), maxAge: 60 };
    await simulated.until(() => run.errors.length === 13);
    expect(
      run.errors.map((wait, n) => wait / Math.min(2000 * 2 ** n, 3_600_000)).filter((part) => part < 0.5 || part > 1),
    ).toEqual([]);
    simulated.answer = { code: '4.29', payload: new Uint8Array(0), maxAge: 3000 };
    await simulated.until(() => run.errors.length === 14);
    expect(run.errors[13]).toBeGreaterThanOrEqual(4_800_000);
    simulated.answer = undefined;
    await simulated.until(() => run.errors.length === 15);
    expect(simulated.current().key).toBe(key);
    await simulated.until(() => simulated.current().key !== key);
    expect(simulated.asked.filter(({ publicKey }) => !publicKey.equals(keys[0].publicKey))).toEqual([]);
    expect([simulated.asked[0].day < 0.01, simulated.current().key]).toEqual([true, keys[0]]);
    stop.abort();
    await simulated.done;
  });
});
