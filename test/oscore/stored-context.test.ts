import { describe, expect, it } from 'vitest';
import { addContext, createContext, loadContext } from '../../src/entries/oscore.js';
import { createMemoryStore } from '../../src/entries/stores.js';
import { hex, hexOf } from '../helpers/bytes.js';
import { failure } from '../helpers/errors.js';
import { content, get, optionValue, parameterPair } from '../helpers/oscore.js';
import { record } from '../helpers/store-contract.js';

async function setUp(shared) {
  const parameters = parameterPair(shared);
  const store = createMemoryStore();
  const added = await addContext(store, 'peer', parameters.server);
  const peer = createContext({ ...parameters.client, state: 'new' });
  return { store, added, loaded: await loadContext(store, 'peer'), peer, parameters };
}

describe('copies of a stored context', () => {
  it('have every parameter', async () => {
    const { loaded, peer } = await setUp({ aead: 3, hkdf: 'SHA-384', idContext: hex('07'), sendIdContext: false });
    const sent = await loaded.protectRequest(get());
    expect(hexOf(optionValue(sent.message, 9))).toBe('09005e');
    const response = peer.unprotectRequest(sent.message).protectResponse(content('x'));
    expect(sent.unprotectResponse(response)).toEqual(content('x'));
    expect([loaded.senderId, loaded.recipientId, loaded.idContext]).toEqual([hex('5e'), hex('c1'), hex('07')]);
  });

  it('share one sequence number', async () => {
    const { added, loaded } = await setUp();
    const sent = await Promise.all([added, loaded, added].map((context) => context.protectRequest(get())));
    expect(sent.map(({ message }) => hexOf(optionValue(message, 9)))).toEqual(['09005e', '09015e', '09025e']);
  });

  it('accept a request once, and use its nonce once', async () => {
    const { added, loaded, peer } = await setUp();
    const { message } = peer.protectRequest(get());
    const [first, second] = await Promise.allSettled([added, loaded].map((each) => each.unprotectRequest(message)));
    expect(second.reason).toEqual(failure('oscore-replay'));
    const responses = await Promise.all([1, 2, 3].map(() => first.value.protectResponse(content('x'))));
    expect(responses.map((response) => hexOf(optionValue(response, 9)))).toEqual(['', '0100', '0101']);
  });

  it('keep their window where it is after a forgery', async () => {
    const { added, peer } = await setUp();
    const { message } = peer.protectRequest(get());
    await expect(added.unprotectRequest({ ...message, payload: new Uint8Array(9) })).rejects.toThrow(
      failure('decryption-failed'),
    );
    expect((await added.unprotectRequest(message)).message).toEqual(get());
  });

  it('all end when one is deleted', async () => {
    const { store, added, loaded, peer } = await setUp();
    await added.delete();
    await expect(loaded.protectRequest(get())).rejects.toThrow(failure('oscore-context-unknown'));
    await expect(loaded.unprotectRequest(peer.protectRequest(get()).message)).rejects.toThrow(
      failure('oscore-context-unknown'),
    );
    expect(await loadContext(store, 'peer')).toBeUndefined();
  });
});

describe('a store', () => {
  it('refuses a second context under one key', async () => {
    const { store, parameters } = await setUp();
    await expect(addContext(store, 'peer', parameters.server)).rejects.toThrow(failure('store-locked'));
  });

  it.each([
    [2 ** 40, 'oscore-sequence-exhausted'],
    [Number.NaN, 'store-corrupt'],
    [null, 'store-corrupt'],
  ])('that gives the sequence number %s protects nothing', async (number, code) => {
    const { store, added } = await setUp();
    store.nextSequenceNumber = async () => number;
    await expect(added.protectRequest(get())).rejects.toThrow(failure(code));
  });

  it('that gives no clear verdict accepts nothing', async () => {
    const { store, added, peer } = await setUp();
    store.accept = async () => true;
    await expect(added.unprotectRequest(peer.protectRequest(get()).message)).rejects.toThrow(failure('oscore-replay'));
  });

  it.each(['', 'ff', '02'])('that holds the value "%s" is corrupt', async (value) => {
    const store = createMemoryStore();
    await store.add({ ...record('a'), value: hex(value) });
    await expect(loadContext(store, 'a')).rejects.toThrow(failure('store-corrupt'));
  });

  it('is checked, with the other arguments', async () => {
    const { store, parameters } = await setUp();
    await expect(loadContext(Promise.resolve(store), 'a')).rejects.toThrow(/await/);
    await expect(loadContext(store, hex('01'))).rejects.toThrow(/key must/);
    await expect(addContext(store, 'a', { ...parameters.server, expires: new Date(0) })).rejects.toThrow(/expires/);
  });
});
