import { describe, expect, it, onTestFinished, vi } from 'vitest';
import { issueCertificate } from '../../src/certificate/index.js';
import { createClient, createServer } from '../../src/entries/coap.js';
import { failure } from '../helpers/errors.js';
import { device, gateway, identityOf, newTrust, pki, startDevice, startGateway } from '../helpers/gateway.js';

const DAY = 86_400_000;
const inDays = (days) => new Date(1000 * Math.floor(Date.now() / 1000) + days * DAY);
const lasting = (from, to) => ({ notBefore: inDays(from), notAfter: inDays(to) });
const valid = async (from, to) => identityOf(await pki.issue(lasting(from, to)));

const ca = { profile: 'intermediate', subject: pki.ca.certificate.subject, key: pki.ca.key, issuer: pki.root };
const lapsedCa = await issueCertificate({ ...ca, ...lasting(-9, -1) });

const UNFIT = [
  ['has expired', await valid(-9, -1), 'certificate-expired'],
  ['is not yet valid', await valid(1, 9), 'certificate-not-yet-valid'],
  ['has an expired CA', { key: gateway.key, chain: [gateway.chain[0], lapsedCa] }, 'certificate-expired'],
  ['is second in a list, and has expired', [gateway, await valid(-9, -1)], 'certificate-expired'],
  ['has the wrong key', { key: device.key, chain: gateway.chain }, 'key-mismatch'],
  ['is second in a list, and has the wrong key', [gateway, { key: device.key, chain: gateway.chain }], 'key-mismatch'],
];

it.each(UNFIT)('update refuses an identity that %s, and the old one stays', async (_, identity, code) => {
  const [target, client] = [await startGateway(), startDevice()];
  for (const side of [target.server, client]) expect(() => side.update({ identity })).toThrow(failure(code));
  expect((await client.request(target.uri)).peer.subject).toBe('CN=gateway,O=Example');
});

it('update takes a certificate from a CA whose clock is a little ahead, and new trust beside an expired one', async () => {
  const { server } = await startGateway({ identity: UNFIT[0][1] });
  server.update({ trust: newTrust() });
  const before = server.link;
  server.update({ identity: identityOf(await pki.issue({ ...lasting(0.001, 9), keyAlgorithm: 'Ed25519' })) });
  expect([before, server.link].map((link) => link.match(/ed-csuite=(\d+)/)[1])).toEqual(['2', '0']);
});

describe.each([
  ['server', (options) => createServer({ handler: () => ({}), ...options })],
  ['client', createClient],
])('a %s', (side, create) => {
  function start(identity, listens = true) {
    vi.useFakeTimers();
    const [events, errors] = [[], []];
    const warnings = vi.spyOn(process, 'emitWarning').mockImplementation((warning) => errors.push(warning));
    const onEvent = ({ state, certificate }) => events.push([state, (certificate.notAfter - Date.now()) / DAY]);
    const party = create({ identity, trust: newTrust(), onEvent: listens ? onEvent : undefined });
    onTestFinished(() => {
      warnings.mockRestore();
      vi.useRealTimers();
    });
    return { party, events, errors };
  }

  it.each(UNFIT.slice(0, 4))('reports at its start an identity that %s', async (_, identity, code) => {
    const { events, errors } = start(identity);
    await vi.advanceTimersByTimeAsync(1);
    expect([events.map(([state]) => `certificate-${state}`), errors]).toEqual([[code], [failure(code, /our own/)]]);
  });

  it('reports daily in the last 30 days, more often on the last, and at the end', async () => {
    const { events, errors } = start(await valid(-300, 65));
    await vi.advanceTimersByTimeAsync(65 * DAY + 2000);
    const left = events.map(([, days]) => Math.round(days));
    expect(left.slice(0, 30)).toEqual(Array.from({ length: 30 }, (_, day) => 30 - day));
    expect(events.length).toBeLessThan(45);
    expect([events.at(-2)[0], events.at(-1)[0], errors]).toEqual([
      'expiring',
      'expired',
      [failure('certificate-expired')],
    ]);
  });

  it(`warns if nobody listens, from the last fifth of a short validity, until the ${side} is renewed or closed`, async () => {
    const renewed = await valid(0, 20);
    const { party, errors } = start(await valid(0, 10), false);
    await vi.advanceTimersByTimeAsync(7.9 * DAY);
    expect(errors).toEqual([]);
    await vi.advanceTimersByTimeAsync(0.2 * DAY);
    expect(errors).toEqual([expect.stringMatching(/our own certificate "CN=sensor 7,O=Example" expires at/)]);
    party.update({ identity: renewed });
    await vi.advanceTimersByTimeAsync(5 * DAY);
    await party.close();
    await vi.advanceTimersByTimeAsync(30 * DAY);
    expect(errors).toHaveLength(1);
  });
});
