// A node-coap server and client, each secured by one line.
import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import coap from 'coap';
import { createTrustStore, generateKey, issueCertificate } from 'cose-c509';
import { createAgent, protect } from 'cose-c509/node-coap';

async function createIdentity(profile, subject, issuer) {
  const key = await generateKey('ES256');
  return { key, chain: [await issueCertificate({ profile, subject, key, issuer })] };
}
const root = await createIdentity('root', 'CN=Example Root');
const gateway = await createIdentity('device', 'CN=gateway', root);
const device = await createIdentity('device', 'CN=sensor 7', root);
const trust = createTrustStore({ anchors: root.chain });

const app = coap.createServer((req, res) => {
  if (req.headers.Observe !== 0) return res.end(`${req.payload.length} bytes from ${req.peer?.subject ?? 'anyone'}`);
  let degrees = 20;
  const timer = setInterval(() => res.write(`${degrees++} °C`), 10);
  res.on('finish', () => clearInterval(timer));
});
protect(app, { identity: gateway, trust, publicPaths: ['/ping'] });

const socket = createSocket('udp4').bind(0, '127.0.0.1');
await once(socket, 'listening');
app.listen(socket);

const agent = createAgent({ identity: device, trust, name: { subject: 'CN=gateway' } });

async function ask(params, body) {
  const req = coap.request({ hostname: '127.0.0.1', port: socket.address().port, ...params });
  return (await once(req.end(body), 'response'))[0];
}

const logged = await ask({ agent, method: 'POST', pathname: '/log' }, Buffer.alloc(10_000));
console.log(`${logged.peer.subject} got ${logged.payload}`);
for (const pathname of ['/log', '/ping']) console.log(`Without OSCORE, ${pathname}: ${(await ask({ pathname })).code}`);

for await (const state of await ask({ agent, pathname: '/set-point', observe: true })) {
  console.log(String(state));
  if (String(state) === '22 °C') break;
}

agent.close();
app.close();
socket.close();
