import { X509Certificate } from 'node:crypto';
import { createSign1, createTrustStore, parseCertificate, toC509, toX509, verifySign1 } from 'cose-c509';
import { initiate, respond } from 'cose-c509/edhoc';
import { codes, contextFromEdhoc } from 'cose-c509/oscore';
import { A1_DER, A1_NATIVE, A1_REENCODED } from '../../test/helpers/appendix-a.js';
import { createFixtures, PAYLOAD } from './fixtures.js';
import * as floor from './floors.js';
import { compare } from './measure.js';

const { device, gateway, anchors, trust } = await createFixtures();
const message = await createSign1(PAYLOAD, { identity: device });
const verifyCold = () => verifySign1(message, { trust: createTrustStore({ anchors }) });

async function handshake() {
  const initiator = await initiate({ identity: device, trust, suites: [2], method: 0 });
  const responder = await respond(initiator.message1, { identity: gateway, trust });
  const { message3, session } = await initiator.finish(responder.message2);
  return [session, (await responder.finish(message3)).session];
}

export const cold = () =>
  compare('verifySign1: leaf and intermediate, new trust store', verifyCold, [
    [
      '3 verifies + 2 compressed-key imports',
      () => [undefined, floor.importCompressed(), floor.importCompressed()].map((key) => floor.verify(key)),
      { atMost: 1.15 },
    ],
    [
      'the same, importing through WebCrypto',
      async () =>
        [undefined, await floor.importCompressedAsync(), await floor.importCompressedAsync()].map((key) =>
          floor.verify(key),
        ),
    ],
  ]);

export async function peers() {
  const { auth0, byHand, withCoseJs, withPkijs } = await import('./peers.js');
  await compare('The same beside other libraries, which are given X.509', verifyCold, [
    ['@auth0/cose', auth0, { faster: 10 }],
    ['cose-js with X509Certificate', withCoseJs, { faster: 10 }],
    ['pkijs', withPkijs, { faster: 10 }],
    ['X509Certificate by hand', byHand],
  ]);
}

export const warm = () =>
  compare('verifySign1: signer seen before', () => verifySign1(message, { trust }), [
    ['1 verify', () => floor.verify(), { atMost: 1.2 }],
  ]);

export const sign = () =>
  compare('createSign1', () => createSign1(PAYLOAD, { identity: device }), [
    ['1 signature', floor.sign, { atMost: 1.3 }],
  ]);

export const edhoc = () =>
  compare('EDHOC: suite 2, method 0, c5c, both roles, peers seen before', handshake, [
    [
      '2 each of key generation, ECDH, signature and verify',
      () => [floor.agree(), floor.sign(), floor.sign(), floor.verify(), floor.verify()],
      { atMost: 1.4 },
    ],
  ]);

export async function oscore() {
  const [client, server] = (await handshake()).map((session) => contextFromEdhoc(session));
  const request = { code: codes.post, options: [], payload: PAYLOAD };
  const response = { code: codes.changed, options: [], payload: PAYLOAD };
  const exchange = () => {
    const sent = client.protectRequest(request);
    return sent.unprotectResponse(server.unprotectRequest(sent.message).protectResponse(response));
  };
  await compare('OSCORE: request and response of 64 bytes, both ends', exchange, [
    ['4 AEAD calls', () => [floor.sealAndOpen(PAYLOAD), floor.sealAndOpen(PAYLOAD)], { atMost: 2 }],
  ]);
}

export const parse = () =>
  compare('Parse a 140-byte certificate and read its subject', () => parseCertificate(A1_NATIVE).subject, [
    ['X509Certificate', () => new X509Certificate(A1_DER).subject, { faster: 20 }],
  ]);

export async function convert() {
  const one = [['1 X509Certificate parse', () => new X509Certificate(A1_DER), { atMost: 1 }]];
  await compare('X.509 bytes to C509 bytes (draft-17 A.1)', () => toC509(parseCertificate(A1_DER)).bytes, one);
  await compare('C509 bytes to X.509 bytes', () => toX509(parseCertificate(A1_REENCODED)).bytes, one);
}
