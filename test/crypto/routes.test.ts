import { setImmediate as nextRound } from 'node:timers/promises';
import { afterEach, beforeEach, describe, expect, it, vi } from 'vitest';
import { inStep } from '../../src/coap/udp/turn.js';
import { FEW_KEYS } from '../../src/crypto/import-slot.js';
import { coseSignatureAlgorithm, generateKey, publicKeyFromRaw, sign, verifyOrWait } from '../../src/crypto/index.js';
import { WaitingLine } from '../../src/crypto/waiting-line.js';
import { importAnew } from '../helpers/modules.js';
import { routeCases } from './route-cases.js';
import { expectedOutcomes, routeOutcomes } from './route-outcomes.js';
import { flipped, message, portable, verifies } from './support.js';

const key = await generateKey('ES256');
const signature = await sign(key, 'ES256', message);
const { scheme } = coseSignatureAlgorithm('ES256');
const check = (value = signature, data = message, publicKey = key.publicKey) =>
  verifyOrWait(publicKey, scheme, data, value, { encoding: 'fixed' });
const times = (length, create) => Array.from({ length }, (_, index) => create(index));

beforeEach(async () => {
  await check();
  await nextRound();
  await nextRound();
});
afterEach(() => vi.restoreAllMocks());

it('gives the same verdicts and errors by every route', async () => {
  const cases = routeCases();
  expect(await routeOutcomes(cases)).toEqual(expectedOutcomes(cases));
});

it('gives each of many waiting calls its own verdict, though their buffer is reused', async () => {
  const buffer = new Uint8Array(64);
  const isGood = (index) => index % 20 !== 3;
  const verdicts = times(300, (index) => {
    buffer.set(isGood(index) ? signature : flipped(signature));
    return check(buffer);
  });
  buffer.fill(0);
  expect(await Promise.all(verdicts)).toEqual(times(300, isGood));
});

it('hands no large payload to another thread, which would copy it', async () => {
  const waiting = times(20, () => check());
  expect(check(signature, new Uint8Array(1 << 20))).toBe(false);
  await Promise.all(waiting);
});

describe.runIf(!portable)('the thread pool', () => {
  it('is not used by a caller who awaits each call', async () => {
    for (let i = 0; i < 40; i++) {
      expect(check()).toBe(true);
      await (i < 20 ? undefined : nextRound());
    }
  });

  it('is used by calls that start together, until they have ended', async () => {
    const verdicts = times(20, () => check());
    expect(verdicts.map((verdict) => verdict instanceof Promise)).toEqual(times(20, (index) => index >= 8));
    await Promise.all(verdicts);
    await nextRound();
    expect(check()).toBe(true);
  });

  it('is used when callbacks queue up in one round of the event loop', async () => {
    const verdicts = await Promise.all(times(6, () => nextRound().then(() => [check()])));
    expect(verdicts.map(([verdict]) => verdict instanceof Promise)).toEqual([false, false, true, true, true, true]);
    expect(await Promise.all(verdicts.flat())).toEqual(times(6, () => true));
  });

  it.each([7, 8])('is used by a server only from eight senders in a turn: %i', async (senders) => {
    const verdicts = [];
    const receive = inStep(() => verdicts.push(check()));
    for (let index = 0; index < senders; index++) receive(message, { key: `${index}` });
    await nextRound();
    expect(verdicts.map((verdict) => verdict instanceof Promise)).toEqual(times(senders, () => senders === 8));
    await Promise.all(verdicts);
    await nextRound();
    expect(check()).toBe(true);
  });
});

describe.runIf(portable)('WebCrypto', () => {
  it('checks even a lone signature', async () => {
    const spy = vi.spyOn(crypto.subtle, 'verify');
    expect(await check()).toBe(true);
    await expect(spy.mock.results[0].value).resolves.toBe(true);
  });

  it.each([
    ['verify', () => Promise.resolve(false)],
    ['verify', () => Promise.reject(new Error('unsupported'))],
    ['importKey', () => Promise.reject(new Error('unsupported'))],
  ])('changes no verdict when its %s refuses', async (method, refusal) => {
    vi.spyOn(crypto.subtle, method).mockImplementation(refusal);
    const fresh = publicKeyFromRaw('P-256', key.publicKey.bytes);
    expect([await check(signature, message, fresh), await check(flipped(signature), message, fresh)]).toEqual([
      true,
      false,
    ]);
  });

  it('is not asked about Ed25519 if it checks with the cofactor', async () => {
    const fresh = await importAnew('src/crypto/index.ts');
    const signer = await fresh.generateKey('Ed25519');
    const wrong = await fresh.sign(signer, 'EdDSA', flipped(message));
    vi.spyOn(crypto.subtle, 'verify').mockResolvedValue(true);
    const { scheme: eddsa } = coseSignatureAlgorithm('EdDSA');
    expect(await fresh.verifyOrWait(signer.publicKey, eddsa, message, wrong, { encoding: 'fixed' })).toBe(false);
  });
});

it('runs a bounded number of waiting tasks, in order, whether or not they fail', async () => {
  const line = new WaitingLine(2);
  const [started, ends] = [[], []];
  const results = Promise.allSettled(
    times(5, (index) =>
      line.run(() => {
        started.push(index);
        return new Promise((resolve, reject) => ends.push(index % 2 ? reject : resolve));
      }),
    ),
  );
  for (let ended = 0; ended < 5; ended++) {
    expect([started, line.isBusy]).toEqual([times(Math.min(ended + 2, 5), (index) => index), true]);
    ends[ended]();
    await nextRound();
  }
  expect((await results).map(({ status }) => status === 'rejected')).toEqual([false, true, false, true, false]);
  expect(line.isBusy).toBe(false);
});

describe.runIf(!portable)('imported keys', () => {
  const use = (publicKey, cachedCertificates) =>
    expect(verifies(publicKey, 'ES256', signature, { limits: { cachedCertificates } })).toBe(true);
  const keysUsed = (count, uses, bound) =>
    times(count, () => {
      const publicKey = publicKeyFromRaw('P-256', key.publicKey.bytes);
      times(uses, () => use(publicKey, bound));
      return publicKey;
    });
  const imported = (keys) => keys.filter((publicKey) => publicKey.isImported).length;

  it('are few if each is used once, and then push out no regular signer', () => {
    const regular = keysUsed(5, 2, 5);
    expect(imported(keysUsed(2 * FEW_KEYS, 1, 5))).toBe(FEW_KEYS);
    expect(imported(regular)).toBe(5);
  });

  it('are bounded by cachedCertificates, lose the least recently used, and come back when needed', () => {
    const [other, early] = [keysUsed(1, 2, 1000), keysUsed(150, 2, 150)];
    use(early[0], 150);
    const late = keysUsed(20, 2, 150);
    expect([other, early, late, early.slice(0, 2)].map(imported)).toEqual([1, 130, 20, 1]);
    use(early[1], 150);
    expect(early[1].isImported).toBe(true);
  });
});
