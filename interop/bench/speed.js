import { X509Certificate } from 'node:crypto';
import {
  createSign1,
  createTrustStore,
  exportPrivateKey,
  parseCertificate,
  toC509,
  toX509,
  verifySign1,
} from 'cose-c509';
import { codes, contextFromEdhoc } from 'cose-c509/oscore';
import { A1_DER, A1_NATIVE, A1_REENCODED } from '../../test/helpers/appendix-a.js';
import { createFixtures, handshake, PAYLOAD } from './fixtures.js';
import * as floor from './floors.js';
import { compare, race } from './measure.js';

const fixtures = await createFixtures();
const { device, anchors, trust } = fixtures;
const message = await createSign1(PAYLOAD, { identity: device });
const verifyCold = () => verifySign1(message, { trust: createTrustStore({ anchors }) });

export const cold = () =>
  compare(
    'Verify with a new two-certificate chain, over the bare calls',
    verifyCold,
    floor.newChain,
    { atMost: 1.1 },
    { 'A new chain, over those calls with JWK imports and r ‖ s': floor.plainNewChain },
  );

export async function x509() {
  const { device, anchors } = await createFixtures({ format: 'x509' });
  const message = await createSign1(PAYLOAD, { identity: device });
  const chain = device.chain.map(({ bytes }) => bytes);
  await compare(
    'A new X.509 chain, over `X509Certificate` by hand',
    () => verifySign1(message, { trust: createTrustStore({ anchors }) }),
    {
      '2 parses, checkIssued and 3 checks': floor.x509ByHand(
        chain,
        anchors[0].bytes,
        await exportPrivateKey(device.key),
      ),
    },
    { atMost: Number.parseInt(process.versions.node, 10) >= 24 ? 0.9 : 1 },
  );
}

export const warm = () =>
  compare(
    'Verify from a known signer, over one bare check',
    () => verifySign1(message, { trust }),
    { '1 check': floor.verify },
    { atMost: 1.15 },
  );

export const sign = () =>
  compare(
    'Sign, over one bare signature',
    () => createSign1(PAYLOAD, { identity: device }),
    { '1 signature': floor.sign },
    { atMost: 1.3 },
  );

export function edhoc() {
  const publicKeyCalls = () => [floor.agree(), floor.sign(), floor.sign(), floor.verify(), floor.verify()];
  const keySchedule = floor.keySchedule(device.chain.reduce((length, { bytes }) => length + bytes.length, 64));
  return compare(
    'EDHOC, both roles, over the bare calls',
    () => handshake(fixtures),
    { '2 each of key generation, ECDH, signature and check': publicKeyCalls },
    { atMost: 1.4 },
    { 'EDHOC, over those calls and its hashes and AEAD': () => [publicKeyCalls(), keySchedule()] },
  );
}

export async function oscore() {
  const [client, server] = (await handshake(fixtures)).map((session) => contextFromEdhoc(session));
  const request = { code: codes.post, options: [], payload: PAYLOAD };
  const response = { code: codes.changed, options: [], payload: PAYLOAD };
  const exchange = () => {
    const sent = client.protectRequest(request);
    return sent.unprotectResponse(server.unprotectRequest(sent.message).protectResponse(response));
  };
  const floors = { '4 AEAD calls': () => [floor.sealAndOpen(PAYLOAD), floor.sealAndOpen(PAYLOAD)] };
  await compare('OSCORE request and response, both ends, over the bare calls', exchange, floors, { atMost: 2 });
}

export async function peers() {
  const { auth0, withCoseJs, withPkijs } = await import('./peers.js');
  const others = { '@auth0/cose': auth0, 'cose-js with X509Certificate': withCoseJs, pkijs: withPkijs };
  await race('A new chain beside other libraries, which are given X.509', verifyCold, others, (name) => ({
    label: `A new chain: times as fast as ${name}`,
    atLeast: 10,
  }));
}

export const parse = () =>
  race(
    'Parse a 140-byte certificate and read its subject',
    () => parseCertificate(A1_NATIVE).subject,
    { X509Certificate: () => new X509Certificate(A1_DER).subject },
    (name) => ({ label: `Parse: times as fast as \`${name}\``, atLeast: 20 }),
  );

export async function convert() {
  const floors = { '1 X509Certificate parse': () => new X509Certificate(A1_DER) };
  const over = 'over one `X509Certificate` parse';
  await compare(`X.509 to C509, ${over}`, () => toC509(parseCertificate(A1_DER)).bytes, floors, { atMost: 1 });
  await compare(`C509 to X.509, ${over}`, () => toX509(parseCertificate(A1_REENCODED)).bytes, floors, { atMost: 1 });
}
