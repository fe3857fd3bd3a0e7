import { generateKeyPairSync } from 'node:crypto';
import { Sign, Sign1 } from '@auth0/cose';
import { createSign, createSign1, importPrivateKey, inspectMessage, verifySign1 } from 'cose-c509';
import { withCertificates } from 'cose-c509/cose-js';
import cose from 'cose-js';
import { describe, expect, test } from 'vitest';
import { createAuthority } from './support.js';

const payload = Buffer.from('21.5');
const externalAad = Buffer.from('context');
const authority = await createAuthority();
const sign = withCertificates(cose);
const rsa = generateKeyPairSync('rsa', { modulusLength: 2048 });
const ec = (namedCurve) => generateKeyPairSync('ec', { namedCurve });
const pairs = { ES256: ec('P-256'), ES384: ec('P-384'), ES512: ec('P-521'), PS256: rsa, PS512: rsa, RS256: rsa };

/** The key as cose-js wants it, made without our code. */
function theirKey(algorithm, keyObject) {
  if (algorithm.startsWith('RS')) return keyObject;
  const { kty, crv, ...numbers } = keyObject.export({ format: 'jwk' });
  return Object.fromEntries(Object.entries(numbers).map(([name, value]) => [name, Buffer.from(value, 'base64url')]));
}

const HEADERS = { chain: [25], bag: [24], thumbprint: [22], uri: [22, 23] };

describe.each(Object.keys(pairs))('cose-js with %s', async (algorithm) => {
  const { publicKey, privateKey } = pairs[algorithm];
  const { key, chain } = await authority.certify('CN=signer', await importPrivateKey(privateKey));
  const forms = algorithm === 'ES256' ? Object.keys(HEADERS) : ['chain'];
  const cases = forms.flatMap((send) => ['draft-17', 'draft-21'].map((revision) => [send, revision]));
  const naming = (send) => ({ chain, send, uri: 'coap://certs.example/a' });
  const finding = (send) => ({
    trust: authority.trust({ thumbprint: chain, uri: chain.slice(1) }[send]),
    fetch: async () => chain[0].bytes,
  });
  const labelsOf = (message) =>
    inspectMessage(message)
      .headers.map(({ label }) => label)
      .sort();

  test.each(cases)('verifies our message with send: %s, %s', async (send, revision) => {
    const identity = { key, ...naming(send) };
    const message = Buffer.from(await createSign1(payload, { identity, algorithm, revision, externalAad }));
    expect(labelsOf(message)).toEqual([1, ...HEADERS[send]]);
    const verifier = { key: theirKey(algorithm, publicKey), externalAAD: externalAad };
    expect(await cose.sign.verify(message, verifier)).toEqual(payload);
    await expect(cose.sign.verify(message, { key: verifier.key })).rejects.toThrow(/missmatch/);
    const resolved = await sign.resolveVerifier(message, { ...finding(send), externalAAD: externalAad });
    expect(await cose.sign.verify(message, resolved)).toEqual(payload);
  });

  test.each(cases)('makes a message that we verify with send: %s, %s', async (send, revision) => {
    for (const signingKey of [theirKey(algorithm, privateKey), key]) {
      const signer = { key: signingKey, ...naming(send), revision, externalAAD: externalAad };
      const message = await sign.create({ p: { alg: algorithm } }, payload, signer);
      expect(labelsOf(message)).toEqual([1, ...HEADERS[send]]);
      const result = await verifySign1(message, { ...finding(send), externalAad });
      expect([Buffer.from(result.payload), result.signer.subject, result.algorithm]).toEqual([
        payload,
        'CN=signer',
        algorithm,
      ]);
    }
  });
});

test('@auth0/cose verifies our COSE_Sign1 and both signatures of our COSE_Sign', async () => {
  const x509 = await createAuthority({ format: 'x509' });
  const used = [pairs.ES256, pairs.ES384];
  const signers = await Promise.all(
    used.map(async ({ privateKey }) => x509.certify('CN=signer', await importPrivateKey(privateKey))),
  );
  const sign1 = Sign1.decode(await createSign1(payload, { identity: signers[0] }));
  await sign1.verify(pairs.ES256.publicKey);
  expect(sign1.x5chain.map((der) => new Uint8Array(der))).toEqual(signers[0].chain.map(({ bytes }) => bytes));

  const joint = Sign.decode(await createSign(payload, { signers, contentType: 0 }));
  for (const { publicKey } of used) await joint.verify(publicKey);
  await expect(joint.verify(ec('P-256').publicKey)).rejects.toThrow();
});
