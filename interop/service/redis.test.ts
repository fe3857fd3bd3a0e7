import { execFileSync } from 'node:child_process';
import { encodeCertificates, exportPrivateKey, generateKey, issueCertificate } from 'cose-c509';
import { checkService, startService } from 'cose-c509/service';
import { expect, onTestFinished, test } from 'vitest';
import { useScratch } from '../cli/shell.js';
import { startRedis } from '../support/redis.js';
import { soon } from './support.js';

const { folder, write } = useScratch();

/** What docs/stores.md says that the store needs. */
const NEEDED = '+eval +evalsha +@keyspace +@hash +@sortedset +time +set +info +object|encoding +get +setrange';

test('the check and /readyz fail while Redis answers but cannot be used, and an outage is logged by name', async () => {
  const redis = await startRedis(folder);
  onTestFinished(redis.kill);
  const allow = (rules) =>
    execFileSync('redis-cli', ['-p', redis.port, 'acl', 'setuser', 'gateway', ...rules.split(' ')]);
  allow(`on >secret ~cose-c509:* ${NEEDED}`);

  const key = await generateKey('ES256');
  const chain = [await issueCertificate({ profile: 'root', subject: 'CN=Root', key })];
  const own = await issueCertificate({ profile: 'device', subject: 'CN=gateway', key, issuer: { key, chain } });
  write('gateway.key', await exportPrivateKey(key));
  write('gateway.c509', encodeCertificates([own]));
  write('root.c509', encodeCertificates(chain));
  const config = {
    listen: { port: 0 },
    identity: { key: 'gateway.key', chain: 'gateway.c509' },
    trust: { anchors: 'root.c509' },
    store: { redis: redis.url.replace('//', '//gateway:secret@') },
    admin: { port: 0, token: crypto.randomUUID() },
  };
  let logged = '';
  const options = { directory: folder, log: { write: (text) => (logged += text) } };
  const service = await startService(config, options);
  onTestFinished(() => service.close());
  const readiness = async () => (await fetch(`${service.adminUri}/readyz`)).status;
  expect(await readiness()).toBe(200);

  allow('-info');
  expect(await readiness()).toBe(503);
  await expect(checkService(config, options)).rejects.toThrow(/store\.redis: .*INFO/);
  allow('+info');
  expect(await readiness()).toBe(200);

  await redis.kill();
  await soon(() => expect(logged).toMatch(/"error":"store-unavailable","message":"cannot reach Redis: /));
});
