import { once } from 'node:events';
import { createServer } from 'node:http';
import { join } from 'node:path';
import { text } from 'node:stream/consumers';
import { setTimeout as sleep } from 'node:timers/promises';
import { createTrustStore, encodeCertificates, exportPrivateKey, generateKey } from 'cose-c509';
import { createAuthority } from 'cose-c509/authority';
import { createClient } from 'cose-c509/coap';
import { afterAll, expect, onTestFinished, test } from 'vitest';
import { useScratch } from '../cli/shell.js';
import { startPostgres } from '../support/postgres.js';
import { freePort, startRedis } from '../support/redis.js';
import { launch, launchGateway, shipped, soon } from './support.js';

/** So many that the chance of all reaching one instance is negligible. */
const DEVICES = 24;

const { folder, write } = useScratch();
const [redis, postgres] = [await startRedis(folder), await startPostgres()];
afterAll(() => Promise.all([redis.kill(), postgres.stop()]));

/** The shipped configuration, on loopback and within the limits of any machine. */
async function launchNginx(instances) {
  const port = await freePort();
  const config = shipped('nginx.conf')
    .replace(/:570([12])/g, (_, number) => `:${new URL(instances[number - 1].uri).port}`)
    .replace('listen 5683', `listen 127.0.0.1:${port}`)
    .replace(/\b(65536|60000)\b/g, '512')
    .replace('auto', '2');
  write('nginx.conf', config);
  const directives = 'daemon off; pid nginx.pid; error_log stderr notice;';
  const { output } = launch('/usr/sbin/nginx', ['-p', folder, '-c', 'nginx.conf', '-e', 'stderr', '-g', directives]);
  await soon(() => expect(output.stderr).toContain('start worker process'));
  return `coap://127.0.0.1:${port}`;
}

test('behind nginx, a revocation reaches both instances, and every device outlives one of them', async () => {
  const readings = [];
  const web = createServer(async (request, response) => {
    const { 'c509-id': id, 'c509-instance': instance } = request.headers;
    const body = await text(request).catch(() => undefined);
    if (body !== undefined) readings.push(body);
    response.end(JSON.stringify({ id, instance }));
  });
  await once(web.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => web.close().closeAllConnections());

  const authority = await createAuthority(join(folder, 'ca'), { subject: 'CN=Site', ledger: postgres.url });
  onTestFinished(() => authority.close());
  const issue = async (subject) => {
    const key = await generateKey('ES256');
    return { key, chain: (await authority.issue({ subject, key })).chain };
  };
  const gateway = await issue('CN=gateway');
  write('gateway.key', await exportPrivateKey(gateway.key));
  write('gateway.c509', encodeCertificates(gateway.chain));
  write(
    'gateway.yaml',
    `
    listen: { port: 0 }
    identity: { key: gateway.key, chain: gateway.c509 }
    authority: { directory: ca }
    store: { redis: '${redis.url}' }
    routes: [{ path: /readings, forward: 'http://127.0.0.1:${web.address().port}/' }]
    admin: { port: 0, token: secret }`,
  );
  const instances = await Promise.all([1, 2].map(() => launchGateway('gateway.yaml', folder)));
  const uri = await launchNginx(instances);
  const admin = (base, path) => fetch(base + path, { headers: { authorization: 'Bearer secret' } });

  const trust = createTrustStore({ anchors: [authority.root] });
  const devices = [];
  let [count, handshakes] = [0, 0];
  for (let number = 0; number < DEVICES; number++) {
    const subject = `CN=lamp ${number}`;
    const client = createClient({
      identity: { ...(await issue(subject)), send: 'thumbprint' },
      trust,
      timing: { ackTimeout: 500 },
      handler: () => ({ payload: subject }),
      onEvent: ({ type }) => (handshakes += type === 'handshake' ? 1 : 0),
    });
    onTestFinished(() => client.close());
    const report = async () => {
      const { code, payload } = await client.request(`${uri}/readings`, { method: 'POST', payload: `${count++}` });
      expect(code).toBe('2.04');
      return JSON.parse(Buffer.from(payload));
    };
    devices.push({ subject, report, ...(await report()) });
  }

  // A back end can tell which instance to call, from a device's request or from any instance.
  const [first, second] = instances.map(({ adminUri }) => devices.find(({ instance }) => instance === adminUri));
  expect(await (await admin(first.instance, `/peers/${first.id}/coap/name`)).text()).toBe(first.subject);
  const elsewhere = await admin(second.instance, `/peers/${first.id}/coap/name`);
  expect([elsewhere.status, (await elsewhere.json()).instance]).toEqual([421, first.instance]);

  for (const { subject } of [first, second]) await authority.revoke({ subject });
  await soon(async () => {
    for (const { instance, id } of [first, second]) expect((await admin(instance, `/peers/${id}`)).status).toBe(404);
  }, 5000);
  for (const { report } of [first, second]) {
    await expect(report()).rejects.toMatchObject({ code: 'oscore-context-unknown' });
    await expect(report()).rejects.toMatchObject({ code: 'edhoc-peer-error' });
  }

  const [survivor, others, before] = [
    instances[1].adminUri,
    devices.filter((each) => each !== first && each !== second),
    handshakes,
  ];
  let isKilled = false;
  const load = others.map(async ({ report }) => {
    const failures = [];
    for (let served = 0; served < 5 && failures.length < 2; ) {
      const answer = await report().catch(({ code }) => void failures.push(code));
      if (isKilled && answer?.instance === survivor) served++;
      await sleep(5);
    }
    return failures;
  });
  await soon(() => expect(readings.length).toBeGreaterThan(200));
  instances[0].child.kill('SIGKILL');
  isKilled = true;
  // Only a request that the dead instance had already taken may fail, since it must not run twice. Nothing else costs a
  // device its context.
  const failures = await Promise.all(load);
  for (const some of failures) expect(some).toBeOneOf([[], ['oscore-context-unknown']]);
  const lost = failures.flat().length;
  expect([handshakes - before, new Set(readings).size]).toEqual([lost, readings.length]);
  const replays = () => instances[1].output.stdout.match(/"event":"refused".*"error":"oscore-replay"/g) ?? [];
  await soon(() => expect(replays().length).toBeGreaterThanOrEqual(lost));
  for (const { id, subject } of others)
    expect(await (await admin(survivor, `/peers/${id}/coap/name`)).text()).toBe(subject);
});
