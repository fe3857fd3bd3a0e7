import { decodeCbor, encodeCbor, expectArray, expectMap } from '../../../src/cbor/index.js';
import {
  createCertificateHeaders,
  createEncrypt,
  createSign,
  createSign1,
  createTrustStore,
  decrypt,
  decryptWithKey,
  encodeCoseCertificates,
  inspectMessage,
  resolveCertificateHeaders,
  verifySign,
  verifySign1,
  verifyWithKey,
} from '../../../src/entries/index.js';
import { hex, utf8 } from '../../helpers/bytes.js';
import { ca, party, root, time } from './material.js';
import { attempt, checkBytes, variantOf } from './oracles.js';

const payload = utf8('21.5');

/** One party in each format and each way of sending it, and the options that resolve them all. */
export async function cast(name, options) {
  const parties = [await party(name, options), await party(name, { ...options, format: 'x509' })];
  const identities = parties.flatMap(({ key, certificate, chain }, n) =>
    ['chain', 'bag', 'thumbprint', 'uri', 'kid'].map((send) => ({
      key,
      chain: n === 0 ? chain : [certificate],
      send,
      uri: 'coap://localhost/chain',
      kid: Uint8Array.of(n),
    })),
  );
  const certificates = parties.map(({ certificate }) => certificate);
  const peer = {
    time,
    trust: createTrustStore({
      anchors: [root.certificate],
      certificates: [ca.certificate, ...certificates],
      limits: { cachedCertificates: 64 },
    }),
    kids: new Map(parties.map(({ chain }, n) => [Uint8Array.of(n), chain])),
    fetch: async (_uri, { format }) => encodeCoseCertificates(certificates[format === 'c509' ? 0 : 1]),
  };
  return { identities, peer };
}

/** The input is an array of the two buckets. */
export async function headers() {
  const { identities, peer } = await cast('signer');
  const placements = [{}, { bucket: 'unprotected' }];
  return {
    seeds: placements.flatMap((placement) =>
      identities.map((identity) => encodeCbor(Object.values(createCertificateHeaders(identity, placement)))),
    ),
    run(input) {
      const [covered, exposed] = expectArray(decodeCbor(input, { form: 'well-formed' }), 'the buckets');
      const buckets = {
        protectedHeaders: expectMap(covered, 'a bucket'),
        unprotectedHeaders: expectMap(exposed, 'a bucket'),
      };
      const allowUnprotectedCertificate = variantOf(input, [true, false]);
      return resolveCertificateHeaders(buckets, () => true, { ...peer, allowUnprotectedCertificate });
    },
  };
}

export async function sign() {
  const { identities, peer } = await cast('signer');
  const extra = { protectedHeaders: new Map([['x', [1, hex('02')]]]), unprotectedHeaders: new Map([[99, 'y']]) };
  const seeds = [];
  for (const identity of identities) seeds.push(await createSign1(payload, { identity }));
  seeds.push(await createSign1(payload, { identity: identities[2], ...extra, criticalHeaders: ['x'] }));
  seeds.push(await createSign(payload, { signers: [identities[2], identities[4]], ...extra }));
  seeds.push(await createSign(payload, { signers: [identities[0]] }));
  const options = { ...peer, criticalHeaders: ['x'], allowUnprotectedCertificate: true };
  const { publicKey } = identities[0].key;
  return {
    seeds,
    async run(input) {
      const variant = variantOf(input, ['inspect', 'key', 'any', 'all']);
      const view = variant === 'inspect' ? attempt(() => inspectMessage(input)) : undefined;
      let verified;
      if (input[0] === 0xd8)
        verified = await verifySign(input, { ...options, require: variant === 'any' ? 'any' : 'all' });
      else if (variant === 'key') verified = await verifyWithKey(input, { publicKey, criticalHeaders: ['x'] });
      else verified = await verifySign1(input, options);
      if (view) checkBytes(view.unverifiedContent, verified.payload, 'inspection shows the payload that is verified');
    },
  };
}

export async function encrypt() {
  const { identities, peer } = await cast('recipient', { keyUsage: ['keyAgreement'] });
  const [identity, , byThumbprint, , byKid] = identities;
  const choices = [
    { recipients: [byThumbprint] },
    { recipients: [identity], algorithm: 'AES-CCM-16-64-128' },
    { recipients: [byKid, byThumbprint], recipientAlgorithm: 'ECDH-ES+A128KW' },
    { recipients: [byThumbprint], sender: identities[7], recipientAlgorithm: 'ECDH-SS+HKDF-256' },
    { recipients: [byThumbprint], sender: identities[5], recipientAlgorithm: 'ECDH-SS+A256KW' },
  ];
  const seeds = [];
  for (const choice of choices) seeds.push(await createEncrypt(payload, { trust: peer.trust, time, ...choice }));
  const withKey = { privateKey: identity.key, senderPublicKey: identities[5].key.publicKey };
  return {
    seeds,
    async run(input) {
      const variant = variantOf(input, ['inspect', 'key', 'identity', 'identity']);
      if (variant === 'inspect') attempt(() => inspectMessage(input));
      await (variant === 'key' ? decryptWithKey(input, withKey) : decrypt(input, { ...peer, identity }));
    },
  };
}
