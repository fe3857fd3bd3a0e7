import {
  createCwt,
  createHashEnvelope,
  importSecretKey,
  inspectMessage,
  verifyCwt,
  verifyHashEnvelope,
} from '../../../src/entries/index.js';
import { hex } from '../../helpers/bytes.js';
import { cast } from './cose.js';
import { time } from './material.js';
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
