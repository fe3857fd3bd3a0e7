import { expect, test } from 'vitest';
import { initiate, respond } from '../../src/entries/edhoc.js';
import {
  createRequest,
  createSign1,
  createTrustStore,
  generateKey,
  issueCertificate,
  verifyRequest,
  verifySign1,
} from '../../src/entries/index.js';
import { hex } from '../helpers/bytes.js';
import { failure } from '../helpers/errors.js';
import { identityOf, startDevice, startGateway } from '../helpers/gateway.js';
import { createPki } from '../helpers/pki.js';

// The largest parameter set, under the default limits.
const pki = await createPki({ algorithm: 'ML-DSA-87' });
const trust = createTrustStore({ anchors: pki.anchors });
const classical = async (subject) => identityOf(await pki.issue({ keyAlgorithm: 'ES256', subject }));
const [device, gateway] = [await classical('CN=sensor 8'), await classical('CN=gateway')];
const NO_SUITE = failure('key-mismatch', /EDHOC has no cipher suite for ML-DSA/);

test('a message verifies up to an ML-DSA root, and to no other', async () => {
  const message = await createSign1(hex('01'), { identity: identityOf(pki.device) });
  expect((await verifySign1(message, { trust })).payload).toEqual(hex('01'));
  const namesake = await issueCertificate({
    profile: 'root',
    subject: 'CN=Test Root,O=Example',
    key: await generateKey('ML-DSA-87'),
  });
  await expect(verifySign1(message, { trust: createTrustStore({ anchors: [namesake] }) })).rejects.toThrow(/Test Root/);
});

test('a request proves an ML-DSA key', async () => {
  const request = await createRequest({ subject: 'CN=sensor 9', key: pki.device.key });
  await verifyRequest(request);
  expect(request.publicKey.type).toBe('ML-DSA-87');
});

test.each(['keyEncipherment', 'dataEncipherment', 'keyAgreement'])(
  'no ML-DSA key is certified for %s',
  async (usage) => {
    const extensions = [{ name: 'keyUsage', value: ['digitalSignature', usage] }];
    await expect(pki.issue({ key: pki.device.key, extensions })).rejects.toThrow(
      `ML-DSA-87 cannot be used for ${usage}`,
    );
  },
);

test('EDHOC says that it has no suite for an ML-DSA key', async () => {
  const options = { identity: identityOf(pki.device), trust };
  await expect(initiate(options)).rejects.toThrow(NO_SUITE);
  await expect(respond((await initiate({ identity: device, trust })).message1, options)).rejects.toThrow(NO_SUITE);
});

test('EDHOC runs below an ML-DSA CA', async () => {
  const initiator = await initiate({ identity: device, trust });
  const responder = await respond(initiator.message1, { identity: gateway, trust });
  const { message3, session } = await initiator.finish(responder.message2);
  const { peer } = (await responder.finish(message3)).session;
  expect([session.peer.subject, peer.subject]).toEqual(['CN=gateway', 'CN=sensor 8']);
});

test('a gateway serves a device below an ML-DSA CA', async () => {
  const { uri, requests } = await startGateway({ identity: gateway, trust });
  const { payload } = await startDevice({ identity: device, trust }).request(uri, {
    method: 'POST',
    payload: hex('2a'),
  });
  expect([[...payload], requests.map(({ peer }) => peer.subject)]).toEqual([[42], ['CN=sensor 8']]);
});

test('a gateway and a client with an ML-DSA key of their own say why they cannot work', async () => {
  const options = { identity: identityOf(pki.device), trust };
  await expect(startGateway(options)).rejects.toThrow(NO_SUITE);
  const { uri } = await startGateway({ identity: gateway, trust });
  await expect(async () => startDevice(options).request(uri)).rejects.toThrow(NO_SUITE);
});
