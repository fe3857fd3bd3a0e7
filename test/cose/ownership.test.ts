import cose from 'cose-js';
import { expect, test } from 'vitest';
import { encodeCbor } from '../../src/cbor/index.js';
import {
  addTimestamp,
  createCwt,
  createDetachedSign1,
  createEncrypt,
  createEncrypt0,
  createHashEnvelope,
  createMac0,
  createSign,
  createSign1,
  decrypt,
  decrypt0,
  decryptWithKey,
  importSecretKey,
  inspectMessage,
  verifyCwt,
  verifyDetachedSign1,
  verifyHashEnvelope,
  verifyMac0,
  verifySign,
  verifySign1,
  verifyWithKey,
} from '../../src/cose/index.js';
import { withCertificates } from '../../src/entries/cose-js.js';
import { certificateHeader, createCertificateHeaders, resolveCertificateHeaders } from '../../src/headers/index.js';
import { createTrustStore } from '../../src/path/index.js';
import { hex } from '../helpers/bytes.js';
import { certificates, join, map, payload } from '../helpers/cose.js';
import { day, makeCa } from '../helpers/hierarchy.js';
import { expectOwnership } from '../helpers/ownership.js';
import { alice, bob, issue, trust } from '../helpers/parties.js';
import { answering, makeAuthority } from '../helpers/timestamp-authority.js';

// Trust rule 14: a call works on its arguments as they were, and its result is the caller's.

const party = (subject) => issue(subject, { algorithm: 'P-256', keyUsage: ['keyAgreement'] });
const [ann, ben, cat] = [await party('CN=ann'), await party('CN=ben'), await party('CN=cat')];
const adapter = withCertificates(cose);
const ca = alice.chain[1];

// Each of these is made anew for each call, to be overwritten.
const own = ({ key, chain }, more) => ({ key, chain: [...chain], ...more });
const byKid = (identity, kid) => own(identity, { send: 'kid', kid: hex(kid) });
const byUri = (identity) => own(identity, { send: 'uri', uri: 'coap://certs.example/a' });
const kids = () => map([hex('01'), [alice.chain[0]]], [hex('02'), [bob.chain[0]]], [hex('03'), [ann.chain[0]]]);
const bytes = () => payload.slice();
const aad = () => ({ externalAad: hex('0102') });
const kdf = () => ({ kdfContext: { suppPubOther: hex('03'), partyUNonce: hex('04') } });
const headers = () => ({
  protectedHeaders: map([99, hex('05')]),
  unprotectedHeaders: map([98, [hex('06')]]),
  criticalHeaders: [99],
});
const reading = () => ({
  trust,
  criticalHeaders: [99],
  intermediates: [ca],
  time: new Date(),
  labels: { c5c: [25] },
  ...aad(),
});
const fetch = async () => encodeCbor(certificates(...alice.chain));

const signing1 = () => ({ identity: byUri(alice), ...headers(), ...aad() });
const signing = () => ({
  signers: [byKid(alice, '01'), { ...byKid(bob, '02'), ...headers() }],
  ...headers(),
  ...aad(),
});
const sealing = (...to) => ({
  ...reading(),
  ...headers(),
  ...kdf(),
  recipients: to.map((each, i) => ({ ...byKid({ ...each, chain: each.chain.slice(0, 1) }, `0${i}`), ...headers() })),
  sender: byKid(ann, '03'),
});
const opening = () => ({ ...reading(), ...kdf(), identity: own(ben), kids: kids(), name: [{ subject: 'CN=ann' }] });
const bareOpening = () => ({
  privateKey: ben.key,
  senderPublicKey: ann.key.publicKey,
  criticalHeaders: [99],
  ...aad(),
  ...kdf(),
});

const sign1 = await createSign1(payload, signing1());
const detached = await createSign1(payload, { ...signing1(), detached: true });
const joint = await createSign(payload, signing());
const sealed = await createEncrypt(payload, sealing(cat, ben));
const viaCoseJs = await createSign1(payload, { identity: alice, ...aad() });

const key = importSecretKey(new Uint8Array(32), { kid: hex('07') });
const secret = () => ({ key, criticalHeaders: [99], ...aad() });
const making = () => ({ ...secret(), ...headers() });
const claims = () => ({ aud: ['a'], cti: hex('08'), exp: new Date(4e12), cnf: { kid: hex('09') }, x: [bytes()] });
const asking = () => ({ ...reading(), key, fetch, audience: ['a'], requiredClaims: ['cti'], typ: ['a/b'] });
const minting = () => ({ ...signing1(), key, typ: 'a/b', headerClaims: ['aud'] });
const [mac0, sealed0] = [await createMac0(payload, making()), await createEncrypt0(payload, making())];
const envelope = await createHashEnvelope(payload, { ...signing1(), identity: byKid(alice, '01') });
const bareEnvelope = await createHashEnvelope(payload, { ...signing1(), detached: true });
const streaming = () => ({ ...reading(), fetch, kids: kids(), size: payload.length });
async function* stream() {
  yield bytes();
}
const clockRoot = await makeCa('CN=clock', undefined, { format: 'x509' });
const ask = answering(await makeAuthority(clockRoot), new Date());
const clocks = createTrustStore({ anchors: [clockRoot.certificate] });
const stamping = () => ({
  ...reading(),
  time: day(1),
  kids: kids(),
  timestamps: { trust: clocks, name: [{ subject: 'CN=authority' }] },
});
const [stamped, stampedJoint] = [await addTimestamp(envelope, ask), await addTimestamp(joint, ask)];
const token = await createCwt(claims(), minting());

/** Plain data, with certificates as their bytes, and without the random parts of a message. */
const plain = (value) =>
  JSON.stringify(value, (name, item) =>
    item instanceof Map
      ? [...item].filter(([label]) => label !== 5)
      : name === 'error'
        ? item?.code
        : typeof item === 'bigint'
          ? `${item}`
          : item,
  );
const verified1 = async (message) => plain(await verifySign1(message, { ...reading(), fetch }));
const verified = async (message) => plain(await verifySign(message, { ...reading(), kids: kids() }));
const opened = async (message) =>
  plain([await decrypt(message, opening()), inspectMessage(message).recipients[0].unprotectedHeaders.get(98)]);

test.each([
  ['createSign1', createSign1, () => [bytes(), signing1()], verified1],
  ['createSign', createSign, () => [bytes(), signing()], verified],
  ['createEncrypt, direct', createEncrypt, () => [bytes(), sealing(ben)], opened],
  ['createEncrypt, with key wrap', createEncrypt, () => [bytes(), sealing(cat, ben)], opened],
  ['verifySign1', verifySign1, () => [sign1.slice(), { ...reading(), fetch }]],
  ['verifySign1, detached', verifySign1, () => [detached.slice(), { ...reading(), fetch, payload: bytes() }]],
  ['verifySign', verifySign, () => [joint.slice(), { ...reading(), kids: kids(), algorithms: ['ES256'] }]],
  [
    'verifyWithKey',
    verifyWithKey,
    () => [joint.slice(), { publicKey: bob.key.publicKey.toSpki(), criticalHeaders: [99], ...aad() }],
  ],
  ['createMac0', createMac0, () => [bytes(), making()], async (made) => plain(await verifyMac0(made, secret()))],
  ['createEncrypt0', createEncrypt0, () => [bytes(), making()], async (made) => plain(await decrypt0(made, secret()))],
  ['createCwt', createCwt, () => [claims(), minting()], async (made) => plain(await verifyCwt(made, asking()))],
  ...[bytes, stream].flatMap((source) => [
    [
      `createHashEnvelope of ${source.name}`,
      createHashEnvelope,
      () => [source(), signing1()],
      async (made) => plain(await verifyHashEnvelope(made, payload, streaming())),
    ],
    [
      `createDetachedSign1 of ${source.name}`,
      createDetachedSign1,
      () => [source(), { ...signing1(), size: payload.length }],
      async (made) => plain(await verifyDetachedSign1(made, payload, streaming())),
    ],
    [`verifyHashEnvelope of ${source.name}`, verifyHashEnvelope, () => [envelope.slice(), source(), streaming()]],
    [
      `verifyHashEnvelope, detached, of ${source.name}`,
      verifyHashEnvelope,
      () => [bareEnvelope.slice(), source(), streaming()],
    ],
    [`verifyDetachedSign1 of ${source.name}`, verifyDetachedSign1, () => [detached.slice(), source(), streaming()]],
  ]),
  [
    'addTimestamp',
    addTimestamp,
    () => [envelope.slice(), ask, { hash: 'SHA-384' }],
    async (made) => plain((await verifySign1(made, stamping())).timestamp),
  ],
  ['verifySign1 with timestamps', verifySign1, () => [stamped.slice(), stamping()]],
  ['verifySign with timestamps', verifySign, () => [stampedJoint.slice(), stamping()]],
  ['verifyHashEnvelope with timestamps', verifyHashEnvelope, () => [stamped.slice(), stream(), stamping()]],
  ['verifyMac0', verifyMac0, () => [mac0.slice(), secret()]],
  ['decrypt0', decrypt0, () => [sealed0.slice(), secret()]],
  ['verifyCwt', verifyCwt, () => [token.slice(), asking()]],
  [
    'importSecretKey',
    importSecretKey,
    () => [new Uint8Array(32), { kid: hex('07') }],
    (imported) => createMac0(payload, { key: imported }),
  ],
  ['decrypt', decrypt, () => [sealed.slice(), opening()]],
  ['decryptWithKey', decryptWithKey, () => [sealed.slice(), bareOpening()]],
  ['inspectMessage', inspectMessage, () => [joint.slice(), {}]],
  ['createCertificateHeaders', createCertificateHeaders, () => [own(alice), { bucket: 'unprotected' }]],
  ['certificateHeader', certificateHeader, () => ['kid', byKid(alice, '01')]],
  [
    'resolveCertificateHeaders',
    resolveCertificateHeaders,
    () => [
      { unprotectedHeaders: createCertificateHeaders(byUri(alice)).protectedHeaders },
      async () => true,
      { ...reading(), fetch, externalAad: join(alice.chain[0].bytes) },
    ],
  ],
  [
    'cose-js create',
    adapter.create,
    () => [
      { p: { content_type: hex('07') } },
      bytes(),
      [own(alice, { p: { alg: 'ES256' }, u: { kid: hex('01') }, externalAAD: hex('0102') })],
      { excludetag: true },
    ],
    async (message) => [message[0], await verified(message)],
  ],
  ['cose-js verify', adapter.verify, () => [viaCoseJs.slice(), { trust, externalAAD: hex('0102') }]],
  ['cose-js resolveVerifier', adapter.resolveVerifier, () => [viaCoseJs.slice(), { trust, externalAAD: hex('0102') }]],
])("%s keeps what it was given, and gives what is the caller's", async (_, call, inputs, outcome = plain) => {
  // Certificates are immutable, and have tests of their own.
  await expectOwnership({ inputs, call, outcome, enters: () => false });
});

test('a verified payload shares its memory with nothing but its own call', async () => {
  const message = await createSign1(new Uint8Array(0), { identity: alice });
  const [first, second] = [await verifySign1(message, { trust }), await verifySign1(message, { trust })];
  expect(new Set([message.buffer, first.payload.buffer, second.payload.buffer]).size).toBe(3);
});
