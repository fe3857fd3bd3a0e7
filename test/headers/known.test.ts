import cose from 'cose-js';
import fc from 'fast-check';
import { afterEach, describe, expect, test, vi } from 'vitest';
import { encodeCbor } from '../../src/cbor/index.js';
import { chainHandler, chainPath } from '../../src/entries/coap.js';
import { withCertificates } from '../../src/entries/cose-js.js';
import { errorMessageFor } from '../../src/entries/edhoc.js';
import {
  CoseC509Error,
  createEncrypt,
  createKnownCertificates,
  createSign,
  createSign1,
  createTrustStore,
  decrypt,
  parseCertificates,
  toC509,
  verifySign,
  verifySign1,
} from '../../src/entries/index.js';
import { createFetcher } from '../../src/fetch/fetcher.js';
import { KnownGuard } from '../../src/headers/known/guard.js';
import { defaultLimits } from '../../src/support/limits.js';
import { connect, handshake, rejection } from '../edhoc/support.js';
import { hex } from '../helpers/bytes.js';
import { certificates, flip, payload, resolveAs, thumbprint } from '../helpers/cose.js';
import { failure } from '../helpers/errors.js';
import { referenceTo } from '../helpers/known-contract.js';
import { alice, bob, expired, impostor, issue, knowing, stranger, trust, xavier } from '../helpers/parties.js';

afterEach(() => vi.useRealTimers());

const uri = 'coap://certs.example/a';
const by = (send, party = alice, more = {}) => createSign1(payload, { identity: { ...party, send, uri }, ...more });
const [full, short, located] = await Promise.all(['chain', 'thumbprint', 'uri'].map((send) => by(send)));
const never = () => new Promise(() => {});
const giving = (...chains) => ({ find: async () => chains });
const down = { find: () => Promise.reject(new Error('down')), remember: () => Promise.reject(new Error('down')) };
const bodyOf = ({ chain }) => encodeCbor(certificates(...chain));

/** A store of an application's own, as a plain object with state. */
function ownStore() {
  const known = {
    chains: [],
    find: vi.fn(async function () {
      return this.chains;
    }),
    remember: vi.fn(async function (chain) {
      this.chains.push(chain);
    }),
  };
  return known;
}

describe('every reader learns from a chain', () => {
  const adapter = withCertificates(cose);
  const agreeing = (subject) => issue(subject, { keyUsage: ['keyAgreement'] });
  test.each([
    [
      'verifySign',
      async (send, known) => verifySign(await createSign(payload, { signers: [{ ...alice, send }] }), { trust, known }),
    ],
    ['cose-js', async (send, known) => adapter.verify(await by(send), { trust, known })],
    ['respond', (send, known) => handshake({ identity: { ...alice, send }, trust }, { identity: bob, trust, known })],
    ['initiate', (send, known) => handshake({ identity: bob, trust, known }, { identity: { ...alice, send }, trust })],
  ])('%s', async (_, read) => {
    const known = ownStore();
    await expect(read('thumbprint', known)).rejects.toThrow(failure('certificate-unknown'));
    await read('chain', known);
    await read('thumbprint', known);
    expect(known.chains.map((chain) => chain.map(({ bytes }) => bytes))).toEqual([
      alice.chain.map(({ bytes }) => bytes),
    ]);
  });

  test('decrypt', async () => {
    const [from, identity, known] = [await agreeing('CN=from'), await agreeing('CN=to'), createKnownCertificates()];
    const read = async (send) =>
      decrypt(await createEncrypt(payload, { recipients: [identity], sender: { ...from, send }, trust }), {
        identity,
        trust,
        known,
      });
    await expect(read('thumbprint')).rejects.toMatchObject({ references: [referenceTo(from)] });
    await read('chain');
    expect((await read('thumbprint')).sender.certificate.subject).toBe('CN=from');
  });

  test.each([
    ['draft-17', true],
    ['draft-21', false],
  ])("EDHOC's MAC is checked over the twin that is named: %s", async (revision, compressPoint) => {
    const twin = { key: xavier.key, chain: xavier.chain.map((each) => toC509(each, { revision, compressPoint })) };
    for (const [sent, named] of [
      [xavier, twin],
      [twin, xavier],
    ]) {
      const responder = { identity: bob, trust, known: createKnownCertificates() };
      await handshake({ identity: sent, trust }, responder);
      const { right } = await handshake({ identity: { ...named, send: 'thumbprint' }, trust }, responder);
      expect(right.peer.certificate.format).toBe(named.chain[0].format);
    }
  });
});

describe('what it gives is untrusted', () => {
  test('nothing is remembered of a failed proof or path, nor what is off the path', async () => {
    const known = ownStore();
    for (const message of [flip(full), await by('chain', stranger), await by('chain', expired)]) {
      await rejection(verifySign1(message, { trust, known }));
    }
    expect(known.chains).toEqual([]);
    await verifySign1(await by('bag', { ...alice, chain: [...alice.chain, stranger.root] }), { trust, known });
    expect(known.chains.map(({ length }) => length)).toEqual([2]);
  });

  test('whatever a store holds, only the named certificate with a valid path passes', async () => {
    const all = [...[alice, bob, expired, impostor, stranger].flatMap(({ chain }) => chain), stranger.root];
    const chains = fc.array(fc.array(fc.constantFrom(...all), { minLength: 1, maxLength: 4 }), { maxLength: 6 });
    const refused = await Promise.all([by('thumbprint', stranger), by('thumbprint', expired), flip(short)]);
    const property = fc.asyncProperty(chains, async (held) => {
      const known = giving(...held, [...stranger.chain, stranger.root], expired.chain, alice.chain);
      expect((await verifySign1(short, { trust, known })).signer.subject).toBe('CN=alice');
      for (const message of refused)
        expect((await rejection(verifySign1(message, { trust, known }))).code).not.toBe('certificate-unknown');
    });
    await fc.assert(property, { seed: 1, numRuns: 25 });
  });

  test('anchors, time, revocation and protection are judged on every call', async () => {
    const known = createKnownCertificates();
    await verifySign1(full, { trust, known });
    for (const [options, code, mayAsk] of [
      [{ trust: createTrustStore({ anchors: [stranger.root] }) }, 'issuer-unknown', true],
      [
        { checkRevocation: ({ subject }) => (subject === 'CN=alice' ? 'revoked' : 'good') },
        'certificate-revoked',
        false,
      ],
      [{ name: { subject: 'CN=bob' } }, 'name-mismatch', false],
    ]) {
      const error = await rejection(verifySign1(short, { trust, known, ...options }));
      expect([error.code, 'references' in error]).toEqual([code, mayAsk]);
    }
    await expect(verifySign1(short, { trust, known, time: new Date('2099-01-01') })).rejects.toThrow(
      failure('certificate-expired'),
    );
    const exposed = resolveAs(alice, [], [[22, thumbprint(alice.chain[0])]], { trust, known });
    await expect(exposed).rejects.toThrow(failure('certificate-unprotected'));
  });

  test('a chain that lacks its issuer stops neither the fetch nor the fall-back, and the trust store is helped out', async () => {
    const poisoned = giving(alice.chain.slice(0, 1));
    await verifySign1(located, { trust, known: poisoned, fetch: async () => bodyOf(alice) });
    const { errors } = await connect(
      { identity: { ...alice, send: 'thumbprint' }, trust },
      { identity: bob, trust, known: poisoned },
    );
    expect(errors).toEqual([3]);
    await verifySign1(short, { trust: knowing(alice.chain[0]), known: giving(alice.chain) });
  });

  test('a failed proof under a short hash asks for the chain, since another certificate may have that hash', async () => {
    const known = giving(alice.chain);
    const error = await rejection(
      verifySign1(flip(await by('thumbprint', alice, { thumbprintAlgorithm: 'SHA-256/64' })), { trust, known }),
    );
    expect([error.code, errorMessageFor(error)]).toEqual(['signature-invalid', hex('03f5')]);
    expect((await rejection(verifySign1(flip(short), { trust, known }))).references).toBeUndefined();
  });

  test.each([[alice.chain], [Promise.resolve()], [{}], [null]])('%# is no known', async (known) => {
    await expect(verifySign1(full, { trust, known })).rejects.toThrow(TypeError);
  });
});

describe('the store is spared', () => {
  test('repeats cost no write, and a chain that was lost is written again', async () => {
    const known = ownStore();
    await Promise.all(Array.from({ length: 5 }, () => verifySign1(full, { trust, known })));
    await verifySign1(full, { trust, known });
    expect([known.remember.mock.calls.length, known.find.mock.calls.length]).toEqual([1, 0]);
    await rejection(verifySign1(await by('thumbprint', bob), { trust, known }));
    await verifySign1(full, { trust, known });
    expect(known.remember).toHaveBeenCalledOnce();
    known.chains = [];
    await rejection(verifySign1(short, { trust, known }));
    await verifySign1(full, { trust, known });
    expect(known.remember).toHaveBeenCalledTimes(2);
  });

  test('a renewal has the same owner, and another device has not', async () => {
    const known = ownStore();
    for (const party of [alice, await issue('CN=Alice', { format: 'c509' }), bob])
      await verifySign1(await by('chain', party), { trust, known });
    const [first, renewed, other] = known.remember.mock.calls.map(([, { owner }]) => owner);
    expect([renewed === first, other === first]).toEqual([true, false]);
  });

  test("strangers' lookups are bounded, and delay no device that has been seen", async () => {
    const stalled = [];
    const find = async ({ hash }) =>
      hash.every((byte) => byte === hash[0]) ? new Promise((resolve) => stalled.push(resolve)) : [alice.chain];
    const options = { trust, known: { find }, limits: { concurrentLookups: 2 } };
    await verifySign1(short, options);
    const flood = [0, 0, 1, 2, 3].map((n) =>
      rejection(resolveAs(bob, [[22, [-16, new Uint8Array(32).fill(n)]]], [], options)),
    );
    await verifySign1(short, options);
    expect(stalled).toHaveLength(2);
    for (let n = 0; n < 4; n++) (await vi.waitUntil(() => stalled[n], { interval: 1 }))([]);
    expect((await Promise.all(flood)).map(({ code }) => code)).toEqual(Array(5).fill('certificate-unknown'));
    expect(stalled).toHaveLength(4);
  });
});

describe('nothing waits for ever', () => {
  test('a store that is down fails only what needs it', async () => {
    const error = await rejection(verifySign1(short, { trust, known: down }));
    expect([error.code, error.references]).toEqual(['store-unavailable', undefined]);
    await verifySign1(full, { trust, known: down });
    await verifySign1(located, { trust, known: down, fetch: async () => bodyOf(alice) });
    await expect(verifySign1(flip(full), { trust, known: down })).rejects.toThrow(failure('signature-invalid'));
  });

  test.each([
    ['known', short, { known: { find: never } }, 'store-unavailable'],
    ['fetch', located, { fetch: never }, 'timeout'],
    ['kids', undefined, { kids: never }, 'timeout'],
  ])('%s has a deadline, and hears the signal', async (_, given, options, code) => {
    const message = given ?? (await by('kid', { ...alice, kid: hex('07') }));
    vi.useFakeTimers();
    const controller = new AbortController();
    const errors = [undefined, controller.signal].map((signal) =>
      rejection(verifySign1(message, { trust, ...options, signal })),
    );
    controller.abort();
    await vi.advanceTimersByTimeAsync(15_000);
    expect((await Promise.all(errors)).map(({ code }) => code)).toEqual([code, 'aborted']);
    expect(vi.getTimerCount()).toBe(0);
  });

  test('each message that a shared fetch failed has its own references, and a failed hook has none', async () => {
    const shared = new CoseC509Error('network-failed', 'no route');
    const fail = () => Promise.reject(shared);
    for (const party of [alice, bob]) {
      const error = await rejection(verifySign1(await by('uri', party), { trust, fetch: fail }));
      expect([error.code, error.references]).toEqual(['network-failed', [referenceTo(party)]]);
    }
    const hooked = await rejection(verifySign1(located, { trust, known: giving(alice.chain), checkRevocation: fail }));
    expect([shared.references, hooked.references]).toEqual([undefined, undefined]);
  });

  test('a slow remember delays one message, and fails none', async () => {
    const options = { trust, known: { find: never, remember: vi.fn(never) } };
    const other = await by('chain', bob);
    vi.useFakeTimers();
    const first = verifySign1(full, options);
    await vi.waitUntil(() => options.known.remember.mock.calls.length, { interval: 1 });
    await vi.advanceTimersByTimeAsync(1000);
    await first;
    await verifySign1(other, options);
    await vi.advanceTimersByTimeAsync(15_000);
    expect(options.known.remember.mock.calls.map(([, { signal }]) => signal.aborted)).toEqual([true, true]);
  });
});

test('c5u follows a renewal, at a rate that strangers cannot raise', async () => {
  const renewed = await issue('CN=alice');
  const [next, forged] = await Promise.all([by('uri', renewed), by('uri', stranger)]);
  vi.useFakeTimers({ toFake: ['performance'] });
  let published = alice;
  const load = vi.fn(async () => ({ body: bodyOf(published), maxAge: 3600 }));
  const options = { trust, fetch: createFetcher('coap', { allow: [uri] }, load) };
  const mismatch = () => expect(verifySign1(forged, options)).rejects.toThrow(failure('thumbprint-mismatch'));
  await mismatch();
  await verifySign1(located, options);
  expect(load).toHaveBeenCalledTimes(1);
  published = renewed;
  await Promise.all([verifySign1(next, options), verifySign1(next, options)]);
  for (let i = 0; i < 5; i++) await mismatch();
  expect(load).toHaveBeenCalledTimes(2);

  // A failed attempt leaves the old body to those whom it serves.
  vi.advanceTimersByTime(30_000);
  published = undefined;
  await expect(verifySign1(forged, options)).rejects.toMatchObject({
    code: 'fetch-failed',
    references: [referenceTo(stranger)],
  });
  await mismatch();
  await verifySign1(next, options);
  expect(load).toHaveBeenCalledTimes(3);
});

test('chainHandler serves a known by thumbprint, in the form that is named', async () => {
  const known = createKnownCertificates();
  await known.remember(xavier.chain);
  const get = (path, method = 'GET') => chainHandler(known)({ method, path: path.split('/').slice(1) });
  const twin = xavier.chain.map((certificate) => toC509(certificate));
  expect(chainPath(twin[0], 'SHA-256')).toBe(`/c5t/${Buffer.from(referenceTo({ chain: twin }).hash).toString('hex')}`);
  for (const chain of [xavier.chain, twin]) {
    const served = parseCertificates((await get(chainPath(chain[0]))).payload);
    expect(served.map(({ bytes }) => bytes)).toEqual(chain.map(({ bytes }) => bytes));
  }
  for (const path of [chainPath(alice.chain[0]), '/c5t/zz', '/c5t', `${chainPath(twin[0])}/more`])
    expect(await get(path)).toBeUndefined();
  expect(await get(chainPath(twin[0]), 'PUT')).toEqual({ code: '4.05' });
});

test('remembers two certificates whose signatures end alike, as the hints of ML-DSA do', async () => {
  const { path } = await verifySign1(full, { trust });
  const known = ownStore();
  const ending = (fill) => {
    const encoded = new Uint8Array(2600).fill(fill, 0, -84);
    const leaf = { encoded, fields: alice.chain[0].fields, memo: path.certificates[0].memo };
    return { ...path, certificates: [leaf] };
  };
  for (const fill of [1, 2]) await KnownGuard.of(known).remember(ending(fill), defaultLimits, undefined);
  expect(known.chains.map(([{ encoded }]) => encoded[0])).toEqual([1, 2]);
});
