import fc from 'fast-check';
import { afterEach, beforeEach, describe, expect, it, vi } from 'vitest';
import { createFetcher } from '../../src/fetch/fetcher.js';
import { CoseC509Error } from '../../src/support/errors.js';
import { failure } from '../helpers/errors.js';
import { expectOwnership } from '../helpers/ownership.js';

beforeEach(() => void vi.useFakeTimers());
afterEach(() => vi.useRealTimers());

/** A fetcher with no network. Each load waits in `loads` for the test to settle it. */
function setUp(limits = {}) {
  const loads = [];
  const load = (uri, { signal }) => new Promise((resolve, reject) => loads.push({ uri, signal, resolve, reject }));
  const fetcher = createFetcher('coap', { allow: ['coap://certs.example'], limits }, load);
  const fetch = (path, request = {}) => fetcher(`coap://certs.example/${path}`, { format: 'c509', ...request });
  /** Fetches, and tells whether that needed a load. */
  const isLoaded = async (path, maxAge = 60) => {
    const count = loads.length;
    const body = fetch(path);
    loads[count]?.resolve({ body: Uint8Array.of(1), maxAge });
    await body;
    return loads.length > count;
  };
  return { fetch, loads, isLoaded };
}

describe('a fetcher', () => {
  it('shares one load among concurrent callers, and gives each its own bytes', async () => {
    const { fetch, loads } = setUp();
    const bodies = Promise.all([fetch('a'), fetch('b/../a')]);
    loads[0].resolve({ body: Uint8Array.of(1), maxAge: 60 });
    for (const body of await bodies) expect(body[0]++).toBe(1);
    expect([await fetch('a'), loads.length]).toEqual([Uint8Array.of(1), 1]);
    expect(vi.getTimerCount()).toBe(0);
  });

  it('caches for Max-Age, and no longer than limits.fetchMaxAge', async () => {
    const { isLoaded } = setUp({ fetchMaxAge: 20_000 });
    await isLoaded('short', 10);
    await isLoaded('long', 1e9);
    await isLoaded('never', 0);
    expect(await isLoaded('never')).toBe(true);
    vi.advanceTimersByTime(9999);
    expect(await isLoaded('short')).toBe(false);
    vi.advanceTimersByTime(2);
    expect([await isLoaded('short'), await isLoaded('long')]).toEqual([true, false]);
    vi.advanceTimersByTime(10_000);
    expect(await isLoaded('long')).toBe(true);
  });

  it('caches limits.cachedFetches bodies, which failures do not push out', async () => {
    const { isLoaded, fetch, loads } = setUp({ cachedFetches: 2 });
    for (const path of 'abc') await isLoaded(path);
    for (const path of 'xyz') {
      const outcome = fetch(path).catch(() => {});
      loads.at(-1).reject(new CoseC509Error('fetch-failed', 'no'));
      await outcome;
    }
    expect([await isLoaded('c'), await isLoaded('b'), await isLoaded('a')]).toEqual([false, false, true]);
    const none = setUp({ cachedFetches: 0 });
    expect([await none.isLoaded('a'), await none.isLoaded('a')]).toEqual([true, true]);
  });

  it('ends a load at the deadline, and lets the URI cool down', async () => {
    const { fetch, loads, isLoaded } = setUp();
    const rejection = expect(fetch('a')).rejects.toThrow(failure('timeout', /15000 ms$/));
    await vi.advanceTimersByTimeAsync(15_000);
    await rejection;
    expect(loads[0].signal.aborted).toBe(true);
    vi.advanceTimersByTime(29_000);
    await expect(fetch('a')).rejects.toThrow(failure('timeout', /fetchCooldown/));
    expect(await isLoaded('b')).toBe(true);
    vi.advanceTimersByTime(1001);
    expect(await isLoaded('a')).toBe(true);
  });

  it('caps the loads in flight, but not those that join one or hit the cache', async () => {
    const { fetch, loads, isLoaded } = setUp({ concurrentFetches: 2 });
    await isLoaded('cached');
    const waiting = Promise.all([fetch('a'), fetch('b'), fetch('a'), fetch('cached')]);
    await expect(fetch('c')).rejects.toThrow(failure('limit-exceeded', /concurrentFetches/));
    for (const { resolve } of loads) resolve({ body: Uint8Array.of(1), maxAge: 0 });
    await waiting;
    expect(await isLoaded('c')).toBe(true);
  });

  it('has a slot for a healthy source, however silent ones are asked', async () => {
    await fc.assert(
      fc.asyncProperty(fc.array(fc.nat(9), { maxLength: 40, size: 'max' }), async (hosts) => {
        const signals = [];
        const load = async ({ host }, { signal }) => {
          if (host !== 'healthy') await new Promise(() => signals.push(signal));
          return { body: Uint8Array.of(1), maxAge: 0 };
        };
        const fetcher = createFetcher('coap', { allow: () => true, limits: { concurrentFetches: 4 } }, load);
        const codes = hosts.map((host, n) => fetcher(`coap://silent${host}/${n}`).catch(({ code }) => code));
        expect(signals.filter(({ aborted }) => !aborted)).toHaveLength(Math.min(hosts.length, 4));
        expect(await fetcher('coap://healthy/')).toEqual(Uint8Array.of(1));
        await vi.advanceTimersByTimeAsync(15_000);
        expect((await Promise.all(codes)).filter((code) => code !== 'limit-exceeded')).toEqual(
          Array(Math.min(hosts.length, 3)).fill('timeout'),
        );
      }),
      { seed: 1, numRuns: 40 },
    );
  });

  it('stops a load only when its last caller has left, with no cooldown', async () => {
    const { fetch, loads, isLoaded } = setUp();
    const controllers = [new AbortController(), new AbortController()];
    const bodies = controllers.map(({ signal }) => fetch('a', { signal }));
    for (const [index, controller] of controllers.entries()) {
      expect(loads[0].signal.aborted).toBe(false);
      controller.abort();
      await expect(bodies[index]).rejects.toThrow(failure('aborted'));
    }
    expect(loads[0].signal.aborted).toBe(true);
    await expect(fetch('a', { signal: controllers[0].signal })).rejects.toThrow(failure('aborted'));
    expect([await isLoaded('a'), loads.length, vi.getTimerCount()]).toEqual([true, 2, 0]);
  });

  it('refuses a body past limits.fetchBytes, whoever loaded it', async () => {
    const { isLoaded } = setUp({ fetchBytes: 0 });
    await expect(isLoaded('a')).rejects.toThrow(failure('limit-exceeded', /fetchBytes/));
  });
});

it('keeps its options as they were, and gives each caller a body of its own', async () => {
  const load = async () => ({ body: Uint8Array.of(1, 2), maxAge: 60 });
  const options = () => [{ allow: ['coap://certs.example'], limits: { fetchBytes: 2 } }];
  const ask = (fetcher) => fetcher('coap://certs.example/a', { format: 'c509' });
  await expectOwnership({ inputs: options, call: (given) => createFetcher('coap', given, load), outcome: ask });
  const shared = createFetcher('coap', ...options(), load);
  await expectOwnership({ inputs: () => [], call: () => ask(shared) });
});
