import assert from 'node:assert/strict';
import { verify, X509Certificate } from 'node:crypto';
import { Sign1 } from '@auth0/cose';
import { Decoder, Encoder } from 'cbor-x/index-no-eval';
import { createSign1, toPem } from 'cose-c509';
import coseJs from 'cose-js';
import * as pkijs from 'pkijs';
import { createFixtures, PAYLOAD } from './fixtures.js';

// The same job done with other libraries, on the X.509 form that they know. Each may keep its root parsed.

const { device, anchors } = await createFixtures({ format: 'x509' });
const message = Buffer.from(await createSign1(PAYLOAD, { identity: device }));
const rootPem = toPem(anchors);
const rootKey = new X509Certificate(rootPem).publicKey;
const pkijsRoot = pkijs.Certificate.fromBER(anchors[0].bytes);

const decoder = new Decoder({ mapsAsObjects: false });
const encoder = new Encoder({ tagUint8Array: false });
const X5CHAIN = 33;

function open() {
  const [bucket, , payload, signature] = decoder.decode(message).value;
  const toBeSigned = encoder.encode(['Signature1', bucket, Buffer.alloc(0), payload]);
  const check = (key) => assert(verify('sha256', toBeSigned, { key, dsaEncoding: 'ieee-p1363' }, signature));
  return { chain: decoder.decode(bucket).get(X5CHAIN), check };
}

/** Signatures, names and the CA flag: less than RFC 5280 asks. */
function checkChainByHand(chain) {
  const [leaf, ca] = chain.map((der) => new X509Certificate(der));
  assert(ca.ca && leaf.checkIssued(ca) && leaf.verify(ca.publicKey) && ca.verify(rootKey));
  return leaf.publicKey;
}

export const auth0 = () => Sign1.decode(message).verifyX509([rootPem]);

export function withCoseJs() {
  const { x, y } = checkChainByHand(open().chain).export({ format: 'jwk' });
  return coseJs.sign.verify(message, { key: { x: Buffer.from(x, 'base64url'), y: Buffer.from(y, 'base64url') } });
}

export async function withPkijs() {
  const { chain, check } = open();
  // pkijs validates the last certificate that it is given.
  const certs = chain.map((der) => pkijs.Certificate.fromBER(der)).reverse();
  assert((await new pkijs.CertificateChainValidationEngine({ certs, trustedCerts: [pkijsRoot] }).verify()).result);
  check(await certs.at(-1).getPublicKey());
}
