import { expect, test } from 'vitest';
import { createKnownCertificates } from '../../src/entries/index.js';
import { createMemoryStore } from '../../src/entries/stores.js';
import { device, gateway, startDevice, startGateway } from '../helpers/gateway.js';

const short = (identity) => ({ ...identity, send: 'thumbprint' });
const bytesOf = ({ sent, received }) =>
  [...sent, ...received].reduce((sum, { bytes }) => sum + (bytes.length ?? bytes), 0);

test.each(['forward', 'reverse'])(
  'neither side needs provisioning in the %s flow, and a later handshake is short',
  async (flow) => {
    const [atGateway, atDevice] = [createKnownCertificates(), createKnownCertificates()];
    const visit = async () => {
      const server = await startGateway({ identity: short(gateway), known: atGateway });
      const client = startDevice({ identity: short(device), known: atDevice, flow });
      expect((await client.request(`${server.uri}/a`)).code).toBe('2.05');
      return { bytes: bytesOf(client), failures: server.seen('handshake-failed').length };
    };
    expect((await visit()).bytes).toBeGreaterThan(1000);
    const later = await visit();
    expect(later.failures).toBe(0);
    expect(later.bytes).toBeLessThan(450);
  },
);

test('the context of a peer that came by thumbprint is validated again without known', async () => {
  const [known, store] = [createKnownCertificates(), createMemoryStore()];
  await known.remember(device.chain);
  const first = await startGateway({ known, store });
  const client = startDevice({ identity: short(device) });
  await client.request(`${first.uri}/a`);
  await first.server.close();
  const second = await startGateway({ store, port: first.port });
  expect((await client.request(`${second.uri}/a`)).code).toBe('2.05');
  expect([second.seen('handshake'), second.requests[0].peer.path.certificates.length]).toEqual([[], 2]);
});
