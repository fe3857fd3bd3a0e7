import { createCipheriv, hkdfSync, randomBytes } from 'node:crypto';
import { describe, expect, test } from 'vitest';
import { decodeCbor, encodeCbor } from '../../src/cbor/index.js';
import { createEncrypt, createSign, decrypt, decryptWithKey, verifySign } from '../../src/cose/index.js';
import { deriveSecret, unwrapKey } from '../../src/crypto/index.js';
import { createCertificateHeaders, resolveCertificateHeaders } from '../../src/headers/index.js';
import { hex, utf8 } from '../helpers/bytes.js';
import { alter, certificates, join, map, none, payload, thumbprint } from '../helpers/cose.js';
import { failure } from '../helpers/errors.js';
import { issue, alice as signer, trust } from '../helpers/parties.js';

// Who made a message, for whom, and under which context.

const party = (subject, ...bits) => issue(subject, { algorithm: 'P-256', keyUsage: ['keyAgreement', ...bits] });
const [alice, bob, carol] = [await party('CN=alice'), await party('CN=bob'), await party('CN=carol')];
const seal = (options) => createEncrypt(payload, { recipients: [bob], sender: alice, trust, ...options });
const openBare = (message, us, from, options) =>
  decryptWithKey(message, { privateKey: us.key, senderPublicKey: from.key.publicKey, ...options });
const NO_PARTY = [null, null, null];

function gcm(key, iv, body, plaintext) {
  const cipher = createCipheriv('aes-256-gcm', key, iv).setAAD(encodeCbor(['Encrypt', body, none]));
  return join(cipher.update(plaintext), cipher.final(), cipher.getAuthTag());
}

async function derive(from, to, salt, context) {
  return new Uint8Array(
    hkdfSync('sha256', await deriveSecret(from.key, to.key.publicKey), salt, encodeCbor(context), 32),
  );
}

/** Direct ECDH-SS by RFC 9053 alone, with a random salt. `context` gives what follows the AlgorithmID. */
async function byHand(from, to, covered, exposed = [], context = (bucket) => [NO_PARTY, NO_PARTY, [256, bucket]]) {
  const [body, bucket] = [encodeCbor(map([1, 3])), encodeCbor(map([1, -27], ...covered))];
  const [salt, iv] = [randomBytes(16), randomBytes(12)];
  const ciphertext = gcm(await derive(from, to, salt, [3, ...context(bucket)]), iv, body, payload);
  return encodeCbor({
    tag: 96,
    value: [body, map([5, iv]), ciphertext, [[bucket, map([-20, salt], ...exposed), none]]],
  });
}

describe('a message that is sent back to its author', () => {
  const named = (identity, send) => ({ ...identity, send, kid: hex('07'), uri: 'coap://certs.example/a' });
  const withSalt = (message, change) =>
    alter(message, ([, , , [[, bucket]]]) => bucket.set(-20, change(bucket.get(-20))));

  test.each(['ECDH-SS+HKDF-256', 'ECDH-SS+HKDF-512', 'ECDH-SS+A128KW'])(
    'is refused under %s, however it names them',
    async (recipientAlgorithm) => {
      for (const send of ['chain', 'thumbprint', 'uri', 'kid']) {
        const message = await seal({ recipientAlgorithm, recipients: [named(bob, send)], sender: named(alice, send) });
        // Zeros at the end of a salt leave the derived key as it is.
        for (const copy of [message, withSalt(message, (salt) => join(salt, hex('0000')))]) {
          expect((await openBare(copy, bob, alice)).plaintext).toEqual(payload);
          await expect(openBare(copy, alice, bob)).rejects.toThrow(failure('recipient-unknown', /our own key sent/));
        }
      }
    },
  );

  test('is refused if both parties go by one kid', async () => {
    const message = await seal({ recipients: [named(bob, 'kid')], sender: named(alice, 'kid') });
    const opening = decrypt(message, { identity: named(alice, 'kid'), trust, kids: () => bob.chain });
    await expect(opening).rejects.toThrow(failure('recipient-unknown'));
  });

  test.each([
    ['its sender', [-30, certificates(...alice.chain)]],
    ['its recipient', [25, certificates(...bob.chain)]],
  ])('is refused with any salt, if it carries the chain of %s', async (_, header) => {
    const message = await byHand(alice, bob, [header]);
    expect((await openBare(message, bob, alice)).plaintext).toEqual(payload);
    await expect(openBare(message, alice, bob)).rejects.toThrow(failure('recipient-unknown'));
  });

  test("cannot pass the recipient's bag off as the sender's", async () => {
    const asSender = ({ chain }) => [[-31, thumbprint(chain[0])]];
    for (const covered of [
      [
        [24, certificates(...bob.chain)],
        [-3, hex('07')],
      ],
      [[24, certificates(alice.chain[0], ...bob.chain)]],
    ]) {
      const reflected = await byHand(alice, bob, covered, asSender(bob));
      await expect(decrypt(reflected, { identity: alice, trust })).rejects.toThrow(failure('certificate-unprotected'));
    }
    const senderAlone = await byHand(alice, bob, [[24, certificates(...alice.chain)]], asSender(alice));
    expect((await decrypt(senderAlone, { identity: bob, trust })).sender.certificate.subject).toBe('CN=alice');
  });

  test('is no reflection if she wrote it to herself', async () => {
    expect((await openBare(await seal({ recipients: [alice] }), alice, alice)).plaintext).toEqual(payload);
    const foreign = await byHand(alice, alice, [[-30, certificates(...alice.chain)]]);
    expect((await openBare(foreign, alice, alice)).plaintext).toEqual(payload);
  });
});

test("one recipient cannot put other content under the sender's name", async () => {
  const message = await seal({ recipients: [carol, bob] });
  const [body, unprotected, ciphertext, [[bucket, exposed, wrapped]]] = decodeCbor(message).value;
  const key = unwrapKey(await derive(carol, alice, exposed.get(-20), [-5, NO_PARTY, NO_PARTY, [256, bucket]]), wrapped);
  const encrypt = (plaintext) => gcm(key, unprotected.get(5), body, plaintext);
  expect(encrypt(payload)).toEqual(ciphertext);

  const forged = alter(message, (fields) => fields.splice(2, 1, encrypt(utf8('open the valve'))));
  await expect(decrypt(forged, { identity: bob, trust })).rejects.toThrow(
    failure('decryption-failed', /not what the sender/),
  );
  await expect(openBare(forged, bob, alice)).rejects.toThrow(failure('decryption-failed'));
});

describe('encipherOnly and decipherOnly', async () => {
  const [enciphering, deciphering] = [await party('CN=e', 'encipherOnly'), await party('CN=d', 'decipherOnly')];

  test('allow one direction', async () => {
    const message = await seal({ recipients: [deciphering], sender: enciphering });
    expect((await decrypt(message, { identity: deciphering, trust })).sender.certificate.subject).toBe('CN=e');
  });

  test('refuse the other, on creating and on opening', async () => {
    await expect(seal({ recipients: [enciphering] })).rejects.toThrow(failure('key-usage'));
    await expect(seal({ sender: deciphering })).rejects.toThrow(failure('key-usage'));
    for (const [from, to] of [
      [deciphering, bob],
      [alice, enciphering],
    ]) {
      const message = await byHand(from, to, [[-30, certificates(...from.chain)]]);
      await expect(decrypt(message, { identity: to, trust })).rejects.toThrow(failure('key-usage'));
    }
  });

  test.each([
    [{ sender: true }, ['CN=e']],
    [{ use: 'enciphering' }, ['CN=e']],
    [{ use: 'deciphering' }, ['CN=d']],
    [{ use: 'keyAgreement' }, []],
  ])('are judged by resolveCertificateHeaders with %o', async (options, accepted) => {
    const resolve = (each) =>
      resolveCertificateHeaders(createCertificateHeaders(each, options), () => true, { trust, ...options });
    const outcomes = await Promise.allSettled([enciphering, deciphering].map(resolve));
    expect(outcomes.flatMap(({ value }) => value?.certificate.subject ?? [])).toEqual(accepted);
  });
});

describe('kdfContext', () => {
  const kdfContext = {
    partyUIdentity: hex('01'),
    partyUNonce: 2,
    partyUOther: hex('03'),
    partyVIdentity: hex('04'),
    partyVNonce: hex('05'),
    partyVOther: hex('06'),
    suppPubOther: hex('07'),
    suppPrivInfo: hex('08'),
  };
  const context = (bucket) => [
    [hex('01'), 2, hex('03')],
    [hex('04'), hex('05'), hex('06')],
    [256, bucket, hex('07')],
    hex('08'),
  ];

  test('puts each part where RFC 9053 5.2 has it, and each is needed', async () => {
    for (const message of [await byHand(alice, bob, [], [], context), await seal({ kdfContext })]) {
      expect((await openBare(message, bob, alice, { kdfContext })).plaintext).toEqual(payload);
      for (const part of Object.keys(kdfContext)) {
        const opening = openBare(message, bob, alice, { kdfContext: { ...kdfContext, [part]: undefined } });
        await expect(opening, part).rejects.toThrow(failure('decryption-failed'));
      }
    }
  });

  test('is a demand on a header that carries the same part', async () => {
    const message = await byHand(
      alice,
      bob,
      [],
      [
        [-21, hex('01')],
        [-22, 2],
      ],
      context,
    );
    const open = (changed) => openBare(message, bob, alice, { kdfContext: { ...kdfContext, ...changed } });
    expect((await open({ partyUNonce: 2n })).plaintext).toEqual(payload);
    await expect(open({ partyUIdentity: hex('ff') })).rejects.toThrow(failure('header-conflict', /partyUIdentity/));
    await expect(open({ partyUNonce: 3 })).rejects.toThrow(failure('header-conflict'));
  });

  test("takes a recipient's own parts over the message's", async () => {
    const forBob = { partyVIdentity: utf8('bob') };
    const message = await seal({ kdfContext, recipients: [carol, { ...bob, kdfContext: forBob }] });
    expect((await decrypt(message, { identity: carol, trust, kdfContext })).plaintext).toEqual(payload);
    expect(
      (await decrypt(message, { identity: bob, trust, kdfContext: { ...kdfContext, ...forBob } })).plaintext,
    ).toEqual(payload);
  });

  test.each([
    hex('01'),
    'text',
    null,
    map(),
    { suppPubOther: 'text' },
    { partyUIdentity: 1 },
    { partyUNonce: 0.5 },
    { other: none },
  ])('is checked (%#)', async (value) => {
    await expect(seal({ kdfContext: value })).rejects.toThrow(/^kdfContext/);
  });
});

test('a copied signature does not count twice, though an unprotected thumbprint picks another certificate for it', async () => {
  const renewed = await issue('CN=alice', { key: signer.key });
  const message = await createSign(payload, { signers: [{ ...signer, send: 'kid', kid: hex('07') }] });
  const doubled = alter(message, ([, , , signatures]) => {
    signatures.push(signatures[0].with(1, map([22, thumbprint(renewed.chain[0])])));
  });
  const { signers } = await verifySign(doubled, { trust, kids: () => [signer.chain, renewed.chain] });
  expect(signers.map(({ index }) => index)).toEqual([0]);
});
