import cose from 'cose-js';
import { describe, expect, test } from 'vitest';
import {
  createCwt,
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
  verifyCwt,
  verifyDetachedSign1,
  verifyHashEnvelope,
  verifyMac0,
  verifySign,
  verifySign1,
  verifyWithKey,
} from '../../src/cose/index.js';
import { withCertificates } from '../../src/entries/cose-js.js';
import { createCertificateHeaders, resolveCertificateHeaders } from '../../src/headers/index.js';
import { createTrustStore } from '../../src/path/index.js';
import { hex } from '../helpers/bytes.js';
import { payload } from '../helpers/cose.js';
import { failure } from '../helpers/errors.js';
import { day, makeCa, makeCertificate, makeCrl } from '../helpers/hierarchy.js';

// Trust rule 10: a demand is met or refused, never skipped.

const CLIENT_AUTH = '1.3.6.1.5.5.7.3.2';
const root = await makeCa('CN=root', undefined, { format: 'x509' });
const trust = createTrustStore({ anchors: [root.certificate] });
async function party(subject) {
  const extensions = { keyUsage: ['digitalSignature', 'keyAgreement'], extKeyUsage: [CLIENT_AUTH, '2.5.29.37.0'] };
  const made = await makeCertificate(subject, root, { format: 'x509', ...extensions });
  return { ...made, chain: [made.certificate] };
}
const [peer, us] = [await party('CN=peer'), await party('CN=us')];
const sign1 = await createSign1(payload, { identity: peer });
const joint = await createSign(payload, { signers: [peer] });
const fromPeer = await createEncrypt(payload, { recipients: [us], sender: peer, trust });
const anonymous = await createEncrypt(payload, { recipients: [us], trust });
const adapter = withCertificates(cose);
const { publicKey } = peer.key;

const key = importSecretKey(new Uint8Array(32));
const claims = { iss: 'CN=other', sub: 'a', aud: 'b', iat: day(-1), exp: day(300) };
const [token, macToken] = [await createCwt(claims, { identity: peer }), await createCwt(claims, { key })];
const sealed0 = await createEncrypt0(payload, { key });
const envelope = await createHashEnvelope(payload, { identity: peer });
const detached = await createSign1(payload, { identity: peer, detached: true });
const mac0 = await createMac0(payload, { key });

const ON_TYPES = { contentType: [{ contentType: 60 }, 'type-mismatch'], typ: [{ typ: 'a/b' }, 'type-mismatch'] };
const ON_PATH = {
  time: [{ time: day(200) }, 'certificate-expired'],
  crls: [{ crls: await makeCrl(root, [peer]) }, 'certificate-revoked'],
  revocation: [{ revocation: 'require' }, 'revocation-unknown'],
  checkRevocation: [{ checkRevocation: () => 'revoked' }, 'certificate-revoked'],
  policy: [{ policy: { initial: ['1.2.3'], requireExplicit: true } }, 'policy-constraint'],
  keyUsage: [{ keyUsage: 'keyEncipherment' }, 'key-usage'],
  extendedKeyUsage: [{ extendedKeyUsage: '1.2.3', requireExplicitPurpose: true }, 'extended-key-usage'],
  name: [{ name: { subject: 'CN=other' } }, 'name-mismatch'],
  strict: [{ strict: true }, 'certificate-nonconforming'],
};
const LIMITS = { limits: [{ limits: { pathSignatures: 0 } }, 'limit-exceeded'] };
const ON_SIGNATURE = {
  ...ON_TYPES,
  algorithms: [{ algorithms: ['EdDSA'] }, 'algorithm-unsupported'],
  externalAad: [{ externalAad: hex('01') }, 'signature-invalid'],
  payload: [{ payload }, 'payload-unexpected'],
  limits: [{ limits: { headerBytes: 10 } }, 'limit-exceeded'],
};
const ON_DECRYPTION = {
  ...ON_TYPES,
  recipientAlgorithms: [{ recipientAlgorithms: ['ECDH-SS+A128KW'] }, 'algorithm-unsupported'],
  externalAad: [{ externalAad: hex('01') }, 'decryption-failed'],
  kdfContext: [{ kdfContext: { suppPubOther: hex('01') } }, 'decryption-failed'],
  ciphertext: [{ ciphertext: payload }, 'payload-unexpected'],
  limits: ON_SIGNATURE.limits,
};
const { externalAad: _, ...inAdapter } = {
  ...ON_PATH,
  ...ON_SIGNATURE,
  externalAAD: [{ externalAAD: hex('01') }, 'signature-invalid'],
};
const { payload: __, ...inResolveVerifier } = inAdapter;

const { payload: onPayload, ...ON_OWN_PAYLOAD } = ON_SIGNATURE;
const ON_SIGNER = { ...ON_PATH, timestamps: [{ timestamps: { trust, required: true } }, 'timestamp-missing'] };
const ON_CLAIMS = {
  issuer: [{ issuer: 'x' }, 'claim-mismatch'],
  subject: [{ subject: 'x' }, 'claim-mismatch'],
  audience: [{ audience: 'x' }, 'claim-mismatch'],
  maxAge: [{ maxAge: 60 }, 'token-expired'],
  requiredClaims: [{ requiredClaims: ['cti'] }, 'claim-missing'],
};
const ON_SECRET = {
  ...ON_TYPES,
  algorithms: [{ algorithms: ['HMAC 256/64'] }, 'algorithm-unsupported'],
  limits: [{ limits: { headerBytes: 1 } }, 'limit-exceeded'],
};
const ON_MAC = { ...ON_SECRET, externalAad: [{ externalAad: hex('01') }, 'mac-invalid'] };
const ON_EXPIRY = { time: [{ time: day(301) }, 'token-expired'] };
/** Where `trust` picks the kind of check, it is no idle part of a configuration. */
const bare = (options) => Object.assign(options, { trust: undefined });

/** Each function that judges a peer, with the demands that it meets. `on` gives the options that it needs anyway. */
const FUNCTIONS = {
  verifySign1: [(on) => verifySign1(sign1, on({ trust })), { ...ON_SIGNER, ...ON_SIGNATURE }],
  verifySign: [(on) => verifySign(joint, on({ trust })), { ...ON_SIGNER, ...ON_SIGNATURE }],
  verifyWithKey: [(on) => verifyWithKey(sign1, on({ publicKey })), ON_SIGNATURE],
  verifyCwt: [
    (on) => verifyCwt(token, on({ trust })),
    { ...ON_SIGNER, ...ON_OWN_PAYLOAD, ...ON_CLAIMS, bindIssuer: [{ bindIssuer: true }, 'claim-mismatch'] },
  ],
  'verifyCwt with publicKey': [
    (on) => verifyCwt(token, bare(on({ publicKey }))),
    { ...ON_OWN_PAYLOAD, ...ON_CLAIMS, ...ON_EXPIRY },
  ],
  'verifyCwt with key': [(on) => verifyCwt(macToken, bare(on({ key }))), { ...ON_MAC, ...ON_CLAIMS, ...ON_EXPIRY }],
  verifyHashEnvelope: [
    (on) => verifyHashEnvelope(envelope, payload, on({ trust })),
    { ...ON_SIGNER, ...ON_OWN_PAYLOAD },
  ],
  'verifyHashEnvelope with publicKey': [
    (on) => verifyHashEnvelope(envelope, payload, bare(on({ publicKey }))),
    ON_OWN_PAYLOAD,
  ],
  verifyDetachedSign1: [
    (on) => verifyDetachedSign1(detached, payload, on({ trust })),
    { ...ON_SIGNER, ...ON_OWN_PAYLOAD },
  ],
  verifyMac0: [(on) => verifyMac0(mac0, on({ key })), { ...ON_MAC, payload: onPayload }],
  decrypt0: [
    (on) => decrypt0(sealed0, on({ key })),
    { ...ON_SECRET, externalAad: ON_DECRYPTION.externalAad, ciphertext: ON_DECRYPTION.ciphertext },
  ],
  decrypt: [(on) => decrypt(fromPeer, on({ identity: us, trust })), { ...ON_PATH, ...ON_DECRYPTION }],
  decryptWithKey: [
    (on) => decryptWithKey(fromPeer, on({ privateKey: us.key, senderPublicKey: publicKey })),
    ON_DECRYPTION,
  ],
  createEncrypt: [(on) => createEncrypt(payload, on({ recipients: [peer], trust })), { ...ON_PATH, ...LIMITS }],
  resolveCertificateHeaders: [
    (on) => resolveCertificateHeaders(createCertificateHeaders(peer), () => true, on({ trust })),
    { ...ON_PATH, ...LIMITS },
  ],
  'cose-js verify': [(on) => adapter.verify(sign1, on({ trust })), inAdapter],
  'cose-js resolveVerifier': [(on) => adapter.resolveVerifier(sign1, on({ trust })), inResolveVerifier],
};
const adding = (options) => (needed) => ({ ...needed, ...options });
const inheriting = (options) => (needed) => Object.assign(Object.create(options), needed);
const typeError = (message) => expect.objectContaining({ name: 'TypeError', message: expect.stringMatching(message) });

describe.each(Object.entries(FUNCTIONS))('%s', (_, [call, demands]) => {
  test('lets a whole configuration pass', async () => {
    const configuration = { trust, identity: us, port: 5683, logger: {}, required: true, url: 'a', name: undefined };
    expect(await call(adding(configuration))).toEqual(expect.any(Object));
  });

  test.each(Object.entries(demands))('can refuse by %s, own or inherited', async (_, [options, code]) => {
    await expect(call(adding(options))).rejects.toThrow(failure(code));
    await expect(call(inheriting(options))).rejects.toThrow(failure(code));
  });

  test('names the right option for a near miss of each', async () => {
    for (const [name, [options]] of Object.entries(demands)) {
      for (const miss of [name.toUpperCase(), `${name.slice(0, 2)}${name.slice(1)}`]) {
        await expect(call(adding({ [miss]: options[name] })), miss).rejects.toThrow(typeError(name));
      }
    }
  });

  test("refuses a sibling's demand that it cannot meet", async () => {
    const siblings = { ...ON_PATH, algorithms: ON_SIGNATURE.algorithms, authorize: [{ authorize: () => false }] };
    for (const [name, [options]] of Object.entries(siblings).filter(([name]) => !(name in demands))) {
      await expect(call(adding(options)), name).rejects.toThrow(typeError(name));
    }
  });
});

test.each([
  ['verifySign1', { publicKey: us.key.publicKey }, /verifyWithKey/],
  ['verifySign1', { detachedPayload: payload }, /payload/],
  ['verifySign1', { audience: 'b' }, /audience/],
  ['verifyCwt', { aud: 'b' }, /audience/],
  ['verifyCwt', { publicKey }, /not both/],
  ['verifyCwt with key', { bindIssuer: true }, /needs trust/],
  ['verifyWithKey', { timestamps: { trust } }, /timestamps/],
  ['verifyWithKey', { require: 'all' }, /verifySign/],
  ['decrypt', { senderPublicKey: us.key.publicKey }, /decryptWithKey/],
  ['decrypt', { kdfContext: { suppPubOthr: payload } }, /suppPubOther/],
  ['decryptWithKey', { senderPublicKey: undefined, publicKey }, /senderPublicKey/],
  ['decryptWithKey', { senderPublicKey: undefined, requireSender: true }, /senderPublicKey/],
  ['createEncrypt', { recipients: [{ ...peer, extendedKeyUsage: '1.2.3' }] }, /beside recipients/],
  ['createEncrypt', { recipients: [{ ...peer, name: { subject: 'CN=other' } }] }, /beside recipients/],
  ['resolveCertificateHeaders', { keyUse: 'keyAgreement' }, /use/],
  ['resolveCertificateHeaders', { typ: 'a/b' }, /cannot enforce typ/],
  ['resolveCertificateHeaders', { timestamps: { trust } }, /cannot enforce timestamps/],
  ['cose-js verify', { externalAad: payload }, /externalAAD/],
])('%s says what to do about a misplaced demand (%#)', async (name, options, message) => {
  await expect(FUNCTIONS[name][0](adding(options))).rejects.toThrow(typeError(message));
});

test.each([
  ['verifySign1', { algorithm: 'EdDSA' }],
  ['verifyWithKey', { algorithm: 'EdDSA' }],
  ['cose-js verify', { algorithm: 'EdDSA' }],
  ['decrypt', { recipientAlgorithm: 'ECDH-SS+A128KW' }],
])('%s takes %o for a list of one', async (name, options) => {
  await expect(FUNCTIONS[name][0](adding(options))).rejects.toThrow(failure('algorithm-unsupported'));
});

test('one configuration serves for creating and reading', async () => {
  const signing = { identity: peer, trust, algorithm: 'ESP256' };
  expect((await verifySign1(sign1, signing)).algorithm).toBe('ES256');
  const recipients = [{ ...us, name: 'the lamp' }];
  const both = {
    identity: us,
    sender: peer,
    recipients,
    trust,
    requireSender: true,
    recipientAlgorithm: 'ECDH-SS+A128KW',
  };
  expect((await decrypt(await createEncrypt(payload, both), both)).sender.certificate.subject).toBe('CN=peer');
});

describe('an anonymous message', () => {
  const open = (options) => decrypt(anonymous, { identity: us, trust, ...options });
  const { time, crls, ...demands } = ON_PATH;

  test.each(Object.entries(demands))(
    'does not get round %s, unless requireSender is false',
    async (name, [options]) => {
      await expect(open(options)).rejects.toThrow(failure('certificate-missing', new RegExp(`${name} demands`)));
      await expect(open({ ...options, trust: undefined })).rejects.toThrow(failure('certificate-missing'));
      expect(await open({ ...options, requireSender: false })).toMatchObject({ plaintext: payload, sender: undefined });
    },
  );

  test('is opened under options that demand nothing of a sender', async () => {
    const idle = { revocation: 'if-available', policy: {}, keyUsage: [], extendedKeyUsage: [], strict: false };
    const { plaintext } = await open({ ...time[0], ...crls[0], ...idle, intermediates: [], kids: new Map() });
    expect(plaintext).toEqual(payload);
  });
});
