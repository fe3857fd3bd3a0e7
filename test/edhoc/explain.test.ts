import { createPrivateKey, createPublicKey, diffieHellman, generateKeyPairSync, sign } from 'node:crypto';
import { describe, expect, test } from 'vitest';
import { errorMessageFor, initiate, parseErrorMessage, respond } from '../../src/entries/edhoc.js';
import { exportPrivateKey, toC509 } from '../../src/entries/index.js';
import { algorithms, bstr, int, join } from './reference.js';
import { ccsParty, handshake, pair, party, rejection, trust } from './support.js';

const hex = (bytes) => Buffer.from(bytes).toString('hex');
const tstr = (text) => join([0x60 + text.length], text);
const { H, extract, kdf, xor } = algorithms(0);
const C_R = [0x41, 0xff];
const EAD = join(int(9), bstr('a voucher'));

/** A Responder on node:crypto, for suite 0. What `wrong` holds goes into its MAC and signature, and not on the wire. */
async function answer(message1, { key, idCred, sent = idCred, cred }, wrong) {
  const { privateKey, publicKey } = generateKeyPairSync('x25519');
  const gY = Buffer.from(publicKey.export({ format: 'jwk' }).x, 'base64url');
  const x = Buffer.from(message1.slice(4, 36)).toString('base64url');
  const gX = createPublicKey({ format: 'jwk', key: { kty: 'OKP', crv: 'X25519', x } });
  const own = createPrivateKey(await exportPrivateKey(key));
  const isStatic = key.publicKey.type === 'X25519';
  const th = H(bstr(gY), bstr(H(message1)));
  const prk = extract(th, diffieHellman({ privateKey, publicKey: gX }));
  const macKey = isStatic ? extract(kdf(prk, 1, th, 32), diffieHellman({ privateKey: own, publicKey: gX })) : prk;
  const right = { cR: C_R, idCred, cred, ead: EAD, context: 'Signature1', length: isStatic ? 8 : 32 };
  const macOf = (f) => kdf(macKey, 2, join(f.cR, f.idCred, bstr(th), f.cred, f.ead), f.length);
  const f = { ...right, ...wrong };
  const structure = join([0x84], tstr(f.context), bstr(f.idCred), bstr(bstr(th), f.cred, f.ead), bstr(macOf(f)));
  const proof = isStatic ? macOf(f) : sign(null, f.input?.(structure, macOf(f)) ?? structure, own);
  const message2 = bstr(gY, xor(prk, th, join(C_R, sent, bstr(f.output?.(proof) ?? proof), EAD)));
  return { message2, secrets: [th, prk, macKey, macOf(right), macOf(f), join('a voucher')] };
}

async function meet(responder, wrong, options) {
  const method = responder.key.publicKey.type === 'X25519' ? 1 : 0;
  const identity = await party('initiator', 'Ed25519');
  const initiator = await initiate({ identity, trust, method, suites: [0], explain: true, ...options });
  const { message2, secrets } = await answer(initiator.message1, responder, wrong);
  return { outcome: await initiator.finish(message2).catch((error) => error), secrets };
}

async function expectMistake(responder, wrong, words, options) {
  const { outcome, secrets } = await meet(responder, wrong, options);
  expect(outcome.code).toBe('edhoc-authentication-failed');
  expect(/Likely mistake: (.*)\. Expected/.exec(outcome.message)[1]).toContain(words);
  expect(outcome.message).toContain(`CRED_R ${hex(responder.cred)}`);
  expect(secrets.filter((secret) => outcome.message.includes(hex(secret.subarray(0, 6))))).toEqual([]);
  expect(parseErrorMessage(errorMessageFor(outcome)).diagnostic).toBe('Authentication failed');
}

const byChain = (label, chain) => join([0xa1], int(label), [0x82], ...chain.map(({ bytes }) => bstr(bytes)));

describe.each([
  ['a signature', 'Ed25519', 'digitalSignature'],
  ['static DH', 'X25519', 'keyAgreement'],
])('message_2 with %s', async (_, type, usage) => {
  const native = await party('responder', type, { keyUsage: [usage] });
  const classic = await party('responder', type, { keyUsage: [usage], format: 'x509' });
  const [sequence, der] = [native.chain[0].bytes, classic.chain[0].bytes];
  const c509 = { key: native.key, idCred: byChain(25, native.chain), cred: join([0x8b], sequence) };
  const x509 = { key: classic.key, idCred: byChain(33, classic.chain), cred: bstr(der) };
  const twins = classic.chain.map((certificate) => toC509(certificate));
  const converted = { key: classic.key, idCred: byChain(25, twins), cred: join([0x8b], twins[0].bytes) };

  test('passes when it is right', async () => {
    expect((await meet(c509, {})).outcome.session.peer.subject).toBe('CN=responder');
  });

  test.each([
    ["c509Credential: 'wrapped-sequence'", c509, { cred: bstr(sequence) }],
    ["c509Credential: 'wrapped-array'", c509, { cred: bstr(c509.cred) }],
    ["c509Credential: 'sequence'", c509, { cred: sequence }],
    ['CRED_R is the C509 sequence', c509, { cred: sequence }],
    ['CRED_R is the X.509 DER', x509, { cred: der }],
    ['CRED_R is the C509 array converted to draft-17', x509, { cred: converted.cred }],
    ['CRED_R is the X.509 DER, wrapped', converted, { cred: bstr(der) }],
    ['ID_CRED_R is wrapped', c509, { idCred: bstr(c509.idCred) }],
    ['C_R is missing', c509, { cR: [] }],
    ['EAD_2 or its padding is not covered', c509, { ead: [] }],
  ])('%s', (words, responder, wrong) => expectMistake(responder, wrong, words));

  test('with a CCS', async () => {
    const { key, ccs } = await ccsParty('responder', type, Uint8Array.of(5));
    const responder = { key, idCred: join([0xa1, 4], bstr([5])), sent: [5], cred: ccs.bytes };
    const options = { trust: undefined, trustedCcs: [ccs] };
    await expectMistake(responder, { cred: bstr(ccs.bytes) }, 'the CCS, wrapped', options);
    await expectMistake(responder, { cred: join([0xa1, 14], ccs.bytes) }, 'the map { 14: CCS }', options);
    await expectMistake(responder, { idCred: [5] }, 'the kid as it is sent', options);
  });

  const ofSignatures = [
    ['context string is "Signature"', { context: 'Signature' }],
    ["MAC_2 has the suite's 8 bytes", { length: 8 }],
    ['hashed twice', { input: (structure) => H(structure) }],
    ['payload alone', { input: (_structure, mac) => mac }],
    ['reversed', { output: (signature) => signature.reverse() }],
  ];
  if (type === 'Ed25519') test.each(ofSignatures)('%s', (words, wrong) => expectMistake(c509, wrong, words));

  test('is not explained by default, or past the limit', async () => {
    const wrong = { ead: [] };
    expect((await meet(c509, wrong, { explain: undefined })).outcome.message).toBe(
      'Signature_or_MAC_2 does not verify',
    );
    const { outcome } = await meet(c509, wrong, { limits: { explainAttempts: 2 } });
    expect(outcome.message).toContain('within limits.explainAttempts');
  });
});

test.each([0, 3])('the Responder explains message_3 in method %i, and gets no session', async (method) => {
  const [initiator, responder] = await pair({ method, forms: ['c5c', 'x5chain'] });
  const error = await rejection(
    handshake({ ...initiator, c509Credential: 'wrapped-array' }, { ...responder, explain: true }),
  );
  expect(error.code).toBe('edhoc-authentication-failed');
  expect(error.message).toMatch(
    /CRED_I is the C509 array, wrapped .*'wrapped-array'.* Expected context_3: ID_CRED_I a1/,
  );
});

test('a DER signature is named without being asked', async () => {
  const { key, chain } = await party('responder', 'Ed25519');
  const { privateKey } = generateKeyPairSync('ec', { namedCurve: 'P-256' });
  const responder = { key, idCred: byChain(25, chain), cred: [] };
  const { outcome } = await meet(responder, { output: (data) => sign('sha256', data, privateKey) }, { explain: false });
  expect([outcome.code, outcome.message]).toEqual([
    'edhoc-malformed',
    expect.stringMatching(/not 64 bytes: it is DER/),
  ]);
});

test('explain must be a boolean', async () => {
  const [initiator, responder] = await pair({ forms: ['kccs', 'kccs'] });
  await expect(respond((await initiate(initiator)).message1, { ...responder, explain: 1 })).rejects.toThrow(TypeError);
});
