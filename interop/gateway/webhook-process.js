// A gateway that lives for one datagram. It prints the answer, and leaves without closing anything.
import { appendFileSync } from 'node:fs';
import { createClient } from '@redis/client';
import { createServer } from 'cose-c509/coap';
import { createRedisKnownCertificates, createRedisStore } from 'cose-c509/stores';
import { identity, settings, trust } from './child.js';

const redis = await createClient({ url: settings.redis }).connect();
const server = createServer({
  ...settings.options,
  identity: { ...identity, send: 'thumbprint' },
  trust,
  store: createRedisStore(redis, { timeout: 30_000 }),
  known: createRedisKnownCertificates(redis, { timeout: 30_000 }),
  shareHandshakes: true,
  handler({ payload, peer }) {
    appendFileSync(settings.journal, `${Buffer.from(payload)}\n`);
    return { payload: peer.subject };
  },
});
const answer = await server.handle(Buffer.from(settings.datagram, 'hex'), { from: 'device' });
process.stdout.write(`${Buffer.from(answer ?? []).toString('hex')}\n`, () => process.exit(0));
