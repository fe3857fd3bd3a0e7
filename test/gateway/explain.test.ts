import { expect, test } from 'vitest';
import { createTrustStore } from '../../src/path/index.js';
import { failure } from '../helpers/errors.js';
import { pki, startDevice, startGateway } from '../helpers/gateway.js';
import { createPki } from '../helpers/pki.js';

const classic = await createPki({ format: 'x509' });
const trust = createTrustStore({ anchors: [...pki.anchors, ...classic.anchors] });
const wire = (datagrams) => datagrams.map(({ bytes }) => Buffer.from(bytes).toString('latin1')).join('');

test('a server explains to its application, and not to the device', async () => {
  // The device's form of CRED_x has no bearing on an X.509 gateway's, so it accepts message_2.
  const server = await startGateway({ identity: classic.device, trust, explain: true });
  const client = startDevice({ trust, c509Credential: 'wrapped-sequence' });
  await expect(client.request(`${server.uri}/`)).rejects.toThrow(
    failure('edhoc-peer-error', /Authentication failed"$/),
  );
  expect(server.seen('handshake-failed')[0].error.message).toMatch(/CRED_I is .*'wrapped-sequence'/);
  expect(wire(client.received)).not.toMatch(/mistake|CRED/);
  expect(server.requests).toEqual([]);
});

test('a client explains to its caller, and not to the server', async () => {
  const server = await startGateway({ c509Credential: 'wrapped-array' });
  const client = startDevice({ explain: true });
  await expect(client.request(`${server.uri}/`)).rejects.toThrow(
    failure('edhoc-authentication-failed', /CRED_R is .*'wrapped-array'/),
  );
  expect(wire(client.sent)).not.toMatch(/mistake|CRED/);
});
