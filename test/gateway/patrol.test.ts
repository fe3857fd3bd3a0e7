import { describe, expect, it, vi } from 'vitest';
import { CertificatePeer } from '../../src/gateway/peers/certificate-peer.js';
import { createTrustStore } from '../../src/path/index.js';
import { createMemoryStore } from '../../src/stores/memory.js';
import { fleetOf, newTrust, pki, startDevice, startGateway } from '../helpers/gateway.js';
import { makeCrl } from '../helpers/hierarchy.js';
import { simulateNetwork } from '../helpers/network.js';
import { createPki } from '../helpers/pki.js';

/** More than the sample from which a verdict is shared. */
const fleet = await fleetOf(60);
const other = await createPki({ root: { subject: 'CN=Other' }, ca: { subject: 'CN=Other CA' } });
const timing = {};
const certificateOf = ({ chain: [certificate] }) => ({ certificate });

async function gather(options, identities = fleet) {
  const network = simulateNetwork();
  const target = await startGateway({ timing, ...options });
  for (const identity of identities) await network.run(startDevice({ timing, identity }).request(target.uri));
  const left = async (milliseconds) => {
    await network.advance(milliseconds);
    return [...target.server.peers()].map(({ subject }) => subject).sort();
  };
  return { ...target, network, left };
}

describe('a fleet that fails at once', () => {
  it('costs a sample of validations when its anchor goes, and the store a few deletions at a time', async () => {
    const store = createMemoryStore();
    const trust = createTrustStore({ anchors: [...pki.anchors, ...other.anchors] });
    const { server, seen, left, network } = await gather({ trust, store }, [...fleet, other.device]);
    const [validate, remove, held] = [vi.spyOn(CertificatePeer.prototype, 'validate'), store.delete.bind(store), []];
    store.delete = (id) => new Promise((resolve) => held.push(resolve)).then(() => remove(id));
    // The one that stays must come after the sample. A device is visited early if its id starts like an earlier one's.
    const shelves = seen('handshake').map(({ peer }) => peer.id.slice(0, 2));
    const { certificate } = certificateOf(fleet.findLast((_, n) => shelves.indexOf(shelves[n]) === n));
    server.update({ trust: createTrustStore({ anchors: other.anchors, pinned: [certificate] }) });
    expect(await left(10)).toEqual([certificate.subject, other.device.certificate.subject]);
    expect(validate.mock.calls.length).toBeLessThan(fleet.length);
    validate.mockRestore();
    expect(seen('context-ended').map(({ error }) => error.code)).toEqual(Array(59).fill('issuer-unknown'));
    expect(held).toHaveLength(16);
    for (const release of held) await network.advance(release() ?? 0);
    expect(await store.keys('')).toHaveLength(2);
  });

  it('leaves no record behind when the server and then its store are closed', async () => {
    const store = createMemoryStore();
    const { server, left, network } = await gather({ store });
    const deletions = vi.spyOn(store, 'delete').mockImplementation(() => new Promise(() => {}));
    server.update({ trust: createTrustStore({ anchors: other.anchors }) });
    expect([await left(10), deletions.mock.calls.length]).toEqual([[], 16]);
    expect(await network.run(server.close().then(() => deletions.mock.calls.length))).toBe(60);
  });

  it('keeps those whom the CRL does not revoke', async () => {
    const trust = newTrust();
    const { seen, left } = await gather({ trust });
    const [spared, removed, ...revoked] = fleet;
    trust.replaceCrls([
      await makeCrl(pki.ca, [...revoked.map(certificateOf), { ...certificateOf(removed), reason: 8 }]),
    ]);
    expect(await left(1010)).toEqual([spared, removed].map(({ chain }) => chain[0].subject));
    expect(seen('context-ended').map(({ error }) => error.code)).toEqual(Array(58).fill('certificate-revoked'));
    // No error speaks of another device.
    for (const { subject, error } of seen('context-ended')) expect(error.certificate?.subject ?? subject).toBe(subject);
  });

  it('stays whole under a forged CRL, or under a nearer anchor', async () => {
    const trust = newTrust();
    const { server, left } = await gather({ trust });
    trust.replaceCrls([await makeCrl((await createPki()).ca, fleet.map(certificateOf))]);
    expect(await left(1100)).toHaveLength(60);
    server.update({ trust: createTrustStore({ anchors: [pki.ca.certificate] }) });
    expect(await left(100)).toHaveLength(60);
  });
});

it('tells once of the end of a context that left the cache while it was observed', async () => {
  const notifications = { [Symbol.asyncIterator]: () => ({ next: () => new Promise(() => {}) }) };
  const handler = () => ({ maxAge: 86_400, notifications });
  const options = { handler, store: createMemoryStore(), limits: { contexts: 1 } };
  const { server, uri, network, seen, left } = await gather(options, []);
  const [first, second] = fleet.slice(0, 2).map((identity) => startDevice({ timing, identity }));
  await network.run(first.observe(uri).next());
  await network.run(second.request(uri));
  await network.run(first.request(uri));
  server.update({ trust: createTrustStore({ anchors: other.anchors }) });
  expect(await left(0)).toEqual([]);
  expect(seen('context-ended').filter(({ subject }) => subject === 'CN=device 0')).toHaveLength(1);
});
