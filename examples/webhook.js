// A device behind a network server's webhook. The back end has no socket and no memory: it makes a new gateway for
// every frame. The device sends its chain once, and its thumbprint is enough from then on.
import { createKnownCertificates, createTrustStore, generateKey, issueCertificate } from 'cose-c509';
import { createClient, createServer } from 'cose-c509/coap';
import { createMemoryStore } from 'cose-c509/stores';

async function issue(profile, subject, issuer) {
  const key = await generateKey('ES256');
  return { key, chain: [await issueCertificate({ profile, subject, key, issuer })] };
}
const root = await issue('root', 'CN=Example Root');
const gateway = { ...(await issue('device', 'CN=gateway', root)), send: 'thumbprint' };
const device = { ...(await issue('device', 'CN=70-B3-D5-7E-D0-00-00-01', root)), send: 'thumbprint' };
const trust = createTrustStore({ anchors: root.chain });

// For real processes: createRedisStore(redis) and createRedisKnownCertificates(redis).
const shared = { store: createMemoryStore(), known: createKnownCertificates() };
const handler = ({ payload, peer }) => ({ payload: `${payload[0]} °C from ${peer.subject}` });

/** Takes an uplink as JSON, and gives the downlink. */
async function webhook(body) {
  const { devEui, data } = JSON.parse(body);
  const server = createServer({ identity: gateway, trust, handler, shareHandshakes: true, ...shared });
  const answer = await server.handle(Buffer.from(data, 'base64'), { from: devEui });
  await server.close();
  return JSON.stringify({ data: answer && Buffer.from(answer).toString('base64') });
}

// What the device keeps when it restarts: the gateway's chain, once it has seen that.
const known = createKnownCertificates();

for (const title of ['First', 'Second']) {
  const frames = [];
  async function exchange(datagram) {
    const uplink = { devEui: '70B3D57ED0000001', data: Buffer.from(datagram).toString('base64') };
    const { data } = JSON.parse(await webhook(JSON.stringify(uplink)));
    const answer = data && Buffer.from(data, 'base64');
    frames.push(datagram.length, answer?.length ?? 0);
    return answer;
  }
  const client = createClient({ identity: device, trust, name: { subject: 'CN=gateway' }, known, exchange });
  // The host is never resolved. An address, unlike a name, is not sent either.
  const response = await client.request('coap://192.0.2.1/t', { method: 'POST', payload: Uint8Array.of(21) });
  await client.close();
  const total = frames.reduce((sum, length) => sum + length);
  console.log(`${title} handshake, with one reading: ${total} bytes in ${frames.length} frames (${frames.join(', ')})`);
  console.log(`  ${new TextDecoder().decode(response.payload)}`);
}
