import { createHash } from 'node:crypto';
import fc from 'fast-check';
import { expect, onTestFinished, test, vi } from 'vitest';
import { createSign1, thumbprintsOf, toC509, verifySign1 } from '../../src/entries/index.js';
import { payload } from './cose.js';
import { failure } from './errors.js';
import { alice, bob, expired, issue, trust, xavier } from './parties.js';

const encodings = (chains) => chains.map((chain) => chain.map(({ bytes }) => Buffer.from(bytes).toString('hex')));
export const referenceTo = ({ chain: [{ format, bytes }] }) => ({
  format,
  algorithm: 'SHA-256',
  hash: new Uint8Array(createHash('sha256').update(bytes).digest()),
});
const renewals = await Promise.all(Array.from({ length: 6 }, () => issue('CN=alice', { key: alice.key })));

/** What every `known` of this package does. `create(options)` gives an empty one. */
export function knownContract(create) {
  const open = async (limits) => {
    const known = await create({ limits });
    onTestFinished(() => known.close());
    const has = async (party) => (await known.find(referenceTo(party))).length;
    return { known, has };
  };

  test.each([
    ['natively signed', alice, 16],
    ['X.509', xavier, 40],
  ])('a chain that is %s answers under each of its references', async (_, party, count) => {
    const { known, has } = await open();
    expect(await has(party)).toBe(0);
    await known.remember(party.chain);
    const references = thumbprintsOf(party.chain[0]);
    expect(references.length).toBeGreaterThanOrEqual(count);
    for (const reference of references)
      expect(encodings(await known.find(reference))).toEqual(encodings([party.chain]));
    expect(await has(bob)).toBe(0);
  });

  test('only the whole hash matches, in its own format, and only for the end entity', async () => {
    const { known, has } = await open();
    await known.remember(alice.chain);
    const reference = referenceTo(alice);
    expect(await known.find({ ...reference, format: 'x509' })).toEqual([]);
    reference.hash[31] ^= 1;
    expect(await known.find(reference)).toEqual([]);
    expect(await has({ chain: alice.chain.slice(1) })).toBe(0);
  });

  test('repeats and twins are one entry, and other issuers another', async () => {
    const { known, has } = await open();
    const twin = xavier.chain.map((certificate) => toC509(certificate));
    await Promise.all([xavier.chain, xavier.chain, twin].map((chain) => known.remember(chain)));
    await known.remember(twin);
    expect(await has(xavier)).toBe(1);
    await known.remember(xavier.chain.slice(0, 1));
    expect(await has(xavier)).toBe(2);
  });

  test('a verifier fills it, and then needs only the thumbprint', async () => {
    const { known } = await open();
    const verify = async (send) =>
      verifySign1(await createSign1(payload, { identity: { ...bob, send } }), { trust, known });
    await expect(verify('thumbprint')).rejects.toThrow(failure('certificate-unknown'));
    await verify('chain');
    expect((await verify('thumbprint')).signer.subject).toBe('CN=bob');
  });

  test('an expired chain is not kept, and one that expires goes', async () => {
    const { known, has } = await open();
    await known.remember(expired.chain);
    await known.remember(alice.chain);
    expect([await has(expired), await has(alice)]).toEqual([0, 1]);
    vi.useFakeTimers({ toFake: ['Date'], now: alice.chain[0].notAfter.getTime() + 1000 });
    onTestFinished(() => vi.useRealTimers());
    expect(await has(alice)).toBe(0);
  });

  test("one device's renewals, in any order, push out only its own", async () => {
    const all = [...renewals, bob, xavier];
    const orders = fc.sample(fc.shuffledSubarray(all, { minLength: all.length }), { seed: 1, numRuns: 3 });
    for (const order of orders) {
      const { known, has } = await open({ knownChains: 4 });
      for (const { chain } of order) await known.remember(chain);
      const own = order.filter((party) => renewals.includes(party));
      expect(await Promise.all([bob, xavier, ...own].map(has))).toEqual([1, 1, 0, 0, 0, 0, 1, 1]);
    }
  });

  test('of equals the oldest goes, and bytes are bounded too', async () => {
    const { known, has } = await open({ knownChains: 2 });
    for (const { chain } of [alice, bob, xavier]) await known.remember(chain);
    expect(await Promise.all([alice, bob, xavier].map(has))).toEqual([0, 1, 1]);
    const small = await open({ knownChainBytes: 3000 });
    for (const { chain } of renewals) await small.known.remember(chain);
    expect(await Promise.all(renewals.map(small.has))).toEqual([0, 0, 0, 0, 1, 1]);
  });

  test('it keeps nothing of its arguments or results', async () => {
    const { known, has } = await open();
    const [chain, reference] = [[...alice.chain], referenceTo(alice)];
    const remembered = known.remember(chain);
    chain.length = 0;
    await remembered;
    const found = known.find(reference);
    reference.hash.fill(0);
    (await found)[0].length = 0;
    expect(await has(alice)).toBe(1);
  });

  test('wrong arguments and a closed store are refused', async () => {
    const { known, has } = await open();
    await expect(known.remember(alice.chain[0])).rejects.toThrow(TypeError);
    await expect(known.find({ ...referenceTo(alice), algorithm: 'SHA-384' })).rejects.toThrow(TypeError);
    await known.close();
    await expect(has(alice)).rejects.toThrow(failure('store-unavailable'));
    await expect(known.remember(alice.chain)).rejects.toThrow(failure('store-unavailable'));
  });
}
