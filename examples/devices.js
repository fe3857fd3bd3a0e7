// A gateway lists its devices, calls one, and cuts it off when its certificate is revoked.
import { setTimeout as sleep } from 'node:timers/promises';
import { createCrl, createTrustStore, generateKey, issueCertificate } from 'cose-c509';
import { createClient, createServer } from 'cose-c509/coap';

async function createIdentity(profile, subject, issuer) {
  const key = await generateKey('ES256');
  return { key, chain: [await issueCertificate({ profile, subject, key, issuer })] };
}
const root = await createIdentity('root', 'CN=Example Root');
const lampIdentity = await createIdentity('device', 'CN=lamp 3', root);
const trust = createTrustStore({ anchors: root.chain });
const text = ({ payload }) => new TextDecoder().decode(payload);

const server = createServer({
  identity: await createIdentity('device', 'CN=gateway', root),
  trust,
  handler: () => ({ code: '2.04' }),
  onEvent: (event) => event.type === 'context-ended' && console.log(`${event.subject} is cut off: ${event.error.code}`),
});
const { uri } = await server.listen({ port: 0 });

const lamp = createClient({
  identity: lampIdentity,
  trust: createTrustStore({ anchors: root.chain }),
  name: { subject: 'CN=gateway' },
  keepAlive: 25_000,
  handler: (request) => (request.path[0] === 'light' ? { payload: `the light is ${text(request)}` } : undefined),
});
await lamp.request(`${uri}/hello`, { method: 'POST' });

const [{ id, subject }] = server.peers();
console.log(
  `${subject} says:`,
  text(await server.request(id, '/light', { method: 'PUT', payload: 'on', timeout: 5000 })),
);

const revoked = [{ serialNumber: lampIdentity.chain[0].serialNumber }];
trust.replaceCrls(await createCrl({ issuer: root, revoked, number: 1, nextUpdate: new Date(Date.now() + 86_400_000) }));
while (server.peer(id)) await sleep(50);
await server.request(id, '/light').catch(({ code }) => console.log(`A further call fails with ${code}`));

await lamp.close();
await server.close();
