import {
  addTimestamp,
  createCwt,
  createHashEnvelope,
  createSign1,
  createTrustStore,
  importSecretKey,
  inspectMessage,
  verifyCwt,
  verifyHashEnvelope,
  verifySign1,
} from '../../../src/entries/index.js';
import { hex } from '../../helpers/bytes.js';
import { alter } from '../../helpers/cose.js';
import { answering, makeAuthority } from '../../helpers/timestamp-authority.js';
import { cast } from './cose.js';
import { root, time } from './material.js';
import { attempt, check, isSampled } from './oracles.js';

export async function cwt() {
  const { identities, peer } = await cast('issuer');
  const identity = identities[4];
  const key = importSecretKey(new Uint8Array(16));
  const exp = new Date(time.getTime() + 60_000);
  const claims = { iss: 'CN=issuer', aud: ['a'], exp, nbf: 0.5, cti: hex('01'), x: [1.5, { y: new Date(0) }] };
  const seeds = [
    await createCwt({ ...claims, cnf: identity.key.publicKey }, { identity, headerClaims: ['iss', 'exp'] }),
    await createCwt(claims, { key, algorithm: 'HMAC 256/64', cwtTag: true }),
    await createCwt({ ...claims, cnf: { secretKey: key, kid: hex('02') } }, { key, encrypt: true }),
    await createCwt(claims, { identity, key }),
  ];
  return {
    seeds,
    async run(input) {
      if (isSampled(input)) attempt(() => inspectMessage(input));
      const isNested = input[0] === 0xd0 && input.includes(0xd2);
      const keys = input[0] === 0xd2 ? peer : isNested ? { ...peer, key } : { key, time };
      const verified = await verifyCwt(input, { ...keys, audience: 'a' });
      check(!(verified.claims.exp <= time), 'an accepted token has not expired');
    },
  };
}

export async function hashEnvelope() {
  const { identities, peer } = await cast('signer');
  const artefact = hex('010203');
  const options = { identity: identities[4], contentType: 'a/b', location: 'c' };
  return {
    seeds: [
      await createHashEnvelope(artefact, options),
      await createHashEnvelope(artefact, { ...options, hash: 'SHA-384', detached: true }),
    ],
    async run(input) {
      const { protectedHeaders, unprotectedHeaders } = await verifyHashEnvelope(input, artefact, peer);
      check(!protectedHeaders.has(3) && !unprotectedHeaders.has(3), 'an accepted envelope has no label 3');
    },
  };
}

/** The input is a token, or a whole response if it starts like one. */
export async function timestamp() {
  const { identities, peer } = await cast('signer');
  const message = await createSign1(hex('01'), { identity: identities[4] });
  const authority = await makeAuthority(root);
  const timestamps = { trust: createTrustStore({ anchors: [root.certificate], limits: { cachedCertificates: 64 } }) };
  const seeds = [hex('3010300e02010230050c036e6f2e03020780')];
  const ask = async (request) => {
    seeds.push(await answering(authority, time)(request));
    return seeds.at(-1);
  };
  seeds.push(inspectMessage(await addTimestamp(message, ask)).unprotectedHeaders.get(270));
  return {
    seeds,
    async run(input) {
      if (input[2] === 0x30 || input[4] === 0x30) return addTimestamp(message, () => input);
      const stamped = alter(message, (fields) => fields[1].set(270, input));
      const { timestamp } = await verifySign1(stamped, { ...peer, timestamps });
      check(timestamp.time - time <= 300_000, 'an accepted timestamp is not from the future');
    },
  };
}
