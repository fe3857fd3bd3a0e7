import { describe, expect, test, vi } from 'vitest';
import { decodeCbor, encodeCbor } from '../../src/cbor/index.js';
import { createEncrypt, decrypt, decryptWithKey, inspectMessage } from '../../src/cose/index.js';
import { decodePrivateKey, deriveSecret, toCoseKey } from '../../src/crypto/index.js';
import { hex } from '../helpers/bytes.js';
import { alter, certificates, flip, map, none, payload, thumbprint } from '../helpers/cose.js';
import { failure } from '../helpers/errors.js';
import { issue, knowing, alice as signer, stranger, trust } from '../helpers/parties.js';

const party = (subject, options) => issue(subject, { algorithm: 'P-256', keyUsage: ['keyAgreement'], ...options });
const [alice, bob, carol] = [await party('CN=alice'), await party('CN=bob'), await party('CN=carol')];
const xavier = await party('CN=xavier', { format: 'x509' });
const seal = (options) => createEncrypt(payload, { recipients: [bob], trust, ...options });
const open = async (message, options) => decrypt(await message, { identity: bob, trust, ...options });
const recipientOf = (message) => inspectMessage(message).recipients[0];
const references = { uri: 'coap://certs.example/a', kid: hex('07') };

test.each([
  ['ECDH-ES+HKDF-256', -25, 0],
  ['ECDH-ES+HKDF-512', -26, 0],
  ['ECDH-SS+HKDF-256', -27, 0],
  ['ECDH-SS+HKDF-512', -28, 0],
  ['ECDH-ES+A128KW', -29, 40],
  ['ECDH-ES+A192KW', -30, 40],
  ['ECDH-ES+A256KW', -31, 40],
  ['ECDH-SS+A128KW', -32, 40],
  ['ECDH-SS+A192KW', -33, 40],
  ['ECDH-SS+A256KW', -34, 40],
])('%s', async (recipientAlgorithm, id, length) => {
  const sender = recipientAlgorithm.includes('SS') ? alice : undefined;
  const message = await seal({ recipientAlgorithm, sender });
  const { protectedHeaders, value } = recipientOf(message);
  expect([protectedHeaders.get(1), protectedHeaders.get(22), value.length]).toEqual([
    id,
    thumbprint(bob.chain[0]),
    length,
  ]);
  const result = await open(message);
  expect(result).toMatchObject({ plaintext: payload, algorithm: 'A256GCM', recipientAlgorithm });
  expect(result.sender?.path.certificates[0].subject).toBe(sender && 'CN=alice');
});

test.each(['A128GCM', 'A192GCM', 'AES-CCM-16-64-128', 'AES-CCM-64-128-256', 'ChaCha20/Poly1305'])(
  '%s',
  async (algorithm) => {
    await expect(open(seal({ algorithm }))).resolves.toMatchObject({ plaintext: payload, algorithm });
    const empty = createEncrypt(none, { recipients: [bob, carol], trust, algorithm });
    await expect(open(empty)).resolves.toMatchObject({ plaintext: none });
  },
);

test('the IV, the ephemeral key and the salt are new each time', async () => {
  const fresh = async () => {
    const [es, ss] = [await seal(), await seal({ sender: alice })];
    return [
      inspectMessage(es).unprotectedHeaders.get(5),
      recipientOf(es).unprotectedHeaders.get(-1).get(-2),
      recipientOf(ss).unprotectedHeaders.get(-20),
    ];
  };
  const [first, second] = [await fresh(), await fresh()];
  expect(first.map(({ length }) => length)).toEqual([12, 32, 16]);
  for (const [index, value] of first.entries()) expect(value).not.toEqual(second[index]);
});

describe('recipients', () => {
  test.each(['chain', 'bag', 'thumbprint', 'uri', 'kid'])('are found by %s, with one key agreement', async (send) => {
    const recipients = [carol, xavier, bob].map((each, i) => ({
      ...each,
      send,
      uri: `coap://a/${i}`,
      kid: Uint8Array.of(i),
    }));
    const message = await seal({ recipients });
    for (const recipient of recipients) {
      const agree = vi.fn((peer) => deriveSecret(recipient.key, peer));
      const identity = { ...recipient, key: { publicKey: recipient.key.publicKey, deriveSecret: agree } };
      await expect(decrypt(message, { identity })).resolves.toMatchObject({ plaintext: payload });
      expect(agree).toHaveBeenCalledOnce();
    }
  });

  test('that name others are not tried', async () => {
    await expect(open(seal(), { identity: carol })).rejects.toThrow(failure('recipient-unknown'));
  });

  test('that cannot be told apart are tried, within a limit', async () => {
    const message = await seal({
      recipients: [carol, alice, bob].map((each) => ({ ...each, ...references, send: 'kid' })),
    });
    await expect(open(message)).resolves.toMatchObject({ plaintext: payload });
    await expect(open(message, { limits: { decryptionAttempts: 2 } })).rejects.toThrow(failure('limit-exceeded'));
    await expect(open(message, { limits: { recipients: 2 } })).rejects.toThrow(failure('limit-exceeded'));
  });

  test('of other kinds do not stop us', async () => {
    const others = [
      [none, map([1, -3]), new Uint8Array(24), [[none, map([1, -6]), none]]],
      [encodeCbor(map([1, -31], [22, [-999, none]])), map(), null],
    ];
    const message = alter(await seal({ recipients: [carol, bob] }), (fields) => fields[3].unshift(...others));
    await expect(open(message)).resolves.toMatchObject({ plaintext: payload });
  });

  test('must have a valid path, and a key for agreement', async () => {
    const outsider = await party('CN=outsider', { issuer: stranger.ca });
    await expect(seal({ recipients: [bob, outsider] })).rejects.toThrow(failure('issuer-unknown'));
    await expect(seal({ recipients: [signer] })).rejects.toThrow(failure('key-usage'));
    await expect(seal({ time: new Date('2200-01-01') })).rejects.toThrow(failure('certificate-expired'));
    await expect(seal({ trust: undefined })).rejects.toThrow(/trust/);
    await expect(seal({ recipients: [await party('CN=b', { algorithm: 'ESB256' })] })).rejects.toThrow(
      failure('key-mismatch'),
    );
  });
});

describe('a static sender', () => {
  test.each([
    ['chain', alice, [-30], {}],
    ['thumbprint', alice, [-31], { trust: knowing(...alice.chain) }],
    ['uri', alice, [-31, -32], { fetch: async () => encodeCbor(certificates(...alice.chain)) }],
    ['kid', alice, [-3], { kids: map([references.kid, alice.chain]) }],
    ['chain', xavier, [-29], {}],
    ['thumbprint', xavier, [-27], { trust: knowing(...xavier.chain) }],
    ['uri', xavier, [-27, -28], { fetch: async () => encodeCbor(certificates(...xavier.chain)) }],
  ])('is named by %s (%#)', async (send, from, labels, options) => {
    const message = await seal({ sender: { ...from, ...references, send } });
    expect([...recipientOf(message).protectedHeaders.keys()].filter((label) => label < 0)).toEqual(labels);
    expect((await open(message, options)).sender.certificate.subject).toBe(from.chain[0].subject);
  });

  test('can use other labels', async () => {
    const labels = { 'c5c-sender': -70000 };
    const message = await seal({ sender: alice, labels });
    expect(recipientOf(message).protectedHeaders.has(-70000)).toBe(true);
    await expect(open(message, { labels })).resolves.toMatchObject({ plaintext: payload });
    await expect(open(message)).rejects.toThrow(failure('certificate-missing'));
  });

  test('must have a valid path', async () => {
    const outsider = await party('CN=outsider', { issuer: stranger.ca });
    await expect(open(seal({ sender: outsider }))).rejects.toThrow(failure('issuer-unknown'));
    await expect(open(seal({ sender: alice }), { trust: undefined })).rejects.toThrow(failure('no-trust-anchors'));
    await expect(open(seal({ sender: alice }), { name: { subject: 'CN=carol' } })).rejects.toThrow(
      failure('name-mismatch'),
    );
  });

  test('must have a key for agreement, on the right curve', async () => {
    await expect(seal({ sender: signer })).rejects.toThrow(failure('key-usage'));
    await expect(seal({ sender: await party('CN=x', { algorithm: 'X25519' }) })).rejects.toThrow(
      failure('key-mismatch'),
    );
  });

  test('cannot be swapped for a certificate that may not agree, or any other', async () => {
    const twin = await issue('CN=mallory', { key: alice.key, keyUsage: ['digitalSignature'] });
    const swap = (message) => alter(message, (fields) => fields[3][0][1].set(-30, certificates(...twin.chain)));
    const bound = swap(await seal({ sender: alice, bucket: 'unprotected' }));
    await expect(open(bound)).rejects.toThrow(failure('thumbprint-mismatch'));
    const bare = swap(await seal({ sender: alice, bucket: 'unprotected', allowUnprotectedCertificate: true }));
    await expect(open(bare)).rejects.toThrow(failure('certificate-unprotected'));
    await expect(open(bare, { allowUnprotectedCertificate: true })).rejects.toThrow(failure('key-usage'));
  });

  test('can be required, and key wrap ruled out', async () => {
    await expect(open(seal(), { requireSender: true })).rejects.toThrow(failure('certificate-missing'));
    await expect(open(seal(), { name: { subject: 'CN=alice' } })).rejects.toThrow(failure('certificate-missing'));
    const recipientAlgorithms = ['ECDH-SS+HKDF-256'];
    const { sender } = await open(seal({ sender: alice }), { recipientAlgorithms, requireSender: true });
    expect(sender.certificate.subject).toBe('CN=alice');
    await expect(open(seal({ sender: alice, recipients: [bob, carol] }), { recipientAlgorithms })).rejects.toThrow(
      failure('algorithm-unsupported'),
    );
  });

  test('needs a salt or a nonce for direct agreement', async () => {
    const message = alter(await seal({ sender: alice }), (fields) => fields[3][0][1].delete(-20));
    await expect(open(message)).rejects.toThrow(failure('header-malformed', /salt/));
  });
});

test('a change to any byte is refused', async () => {
  for (const message of [await seal(), await seal({ sender: alice, recipientAlgorithm: 'ECDH-SS+A128KW' })]) {
    for (let index = 0; index < message.length; index++) {
      await expect(open(flip(message, index))).rejects.toThrow(failure(expect.any(String)));
    }
  }
});

test.each(['protectedHeaders', 'unprotectedHeaders'])(
  'a Partial IV in %s is not written beside the IV',
  async (bucket) => {
    const sealing = seal({ [bucket]: new Map([[6, hex('00')]]) });
    await expect(sealing).rejects.toThrow(new TypeError('IV and Partial IV must not both be present'));
  },
);

test.each([
  ['a short IV', (fields) => fields[1].set(5, hex('00')), 'header-malformed'],
  ['no IV', (fields) => fields[1].clear(), 'header-malformed'],
  ['a Partial IV too', (fields) => fields[1].set(6, hex('00')), 'header-malformed'],
  ['an unprotected alg', (fields) => fields.splice(0, 2, none, fields[1].set(1, 3)), 'header-unprotected'],
  [
    "a recipient's unprotected alg",
    (fields) => fields[3][0].splice(0, 2, none, fields[3][0][1].set(1, -25)),
    'header-unprotected',
  ],
  ['two direct recipients', (fields) => fields[3].push(fields[3][0]), 'message-malformed'],
  ['an encrypted key for a direct recipient', (fields) => fields[3][0].splice(2, 1, hex('00')), 'message-malformed'],
  ['no ephemeral key', (fields) => fields[3][0][1].clear(), 'header-malformed'],
  ['a point off the curve', (fields) => fields[3][0][1].get(-1).set(-3, new Uint8Array(32).fill(1)), 'key-invalid'],
  [
    'a key on another curve',
    (fields) => fields[3][0][1].set(-1, map([1, 1], [-1, 4], [-2, new Uint8Array(32).fill(9)])),
    'key-mismatch',
  ],
  ['a party identity added', (fields) => fields[3][0][1].set(-24, hex('00')), 'decryption-failed'],
  ['a text salt', (fields) => fields[3][0][1].set(-20, 'salt'), 'header-malformed'],
])('a message with %s is refused', async (_, change, code) => {
  await expect(open(alter(await seal(), change))).rejects.toThrow(failure(code));
});

test('external AAD, critical headers, party information and a detached ciphertext', async () => {
  const externalAad = hex('01');
  const recipients = [{ ...bob, unprotectedHeaders: map([-21, hex('0a')], [-22, 5]) }];
  const message = await seal({ recipients, externalAad, protectedHeaders: map([99, 1]), criticalHeaders: [99] });
  const options = { externalAad, criticalHeaders: [99] };
  expect((await open(message, options)).protectedHeaders.get(99)).toBe(1);
  await expect(open(message, { externalAad })).rejects.toThrow(failure('critical-header-unhandled'));
  await expect(open(message, { criticalHeaders: [99] })).rejects.toThrow(failure('decryption-failed'));
  const detached = alter(message, (fields) => fields.splice(2, 1, null));
  await expect(open(detached, options)).rejects.toThrow(failure('payload-missing'));
  await expect(open(detached, { ...options, ciphertext: decodeCbor(message).value[2] })).resolves.toMatchObject({
    plaintext: payload,
  });
});

test('decryptWithKey accepts a static sender only by its key, and then nothing else', async () => {
  const [es, ss] = [await seal({ recipients: [carol, bob] }), await seal({ sender: alice })];
  const bare = (message, from) =>
    decryptWithKey(message, { privateKey: bob.key, senderPublicKey: from?.key.publicKey });
  await expect(bare(es)).resolves.toMatchObject({ plaintext: payload });
  await expect(bare(ss, alice)).resolves.toMatchObject({ plaintext: payload });
  await expect(bare(ss, carol)).rejects.toThrow(failure('decryption-failed'));
  await expect(bare(ss)).rejects.toThrow(failure('certificate-unknown'));
  await expect(bare(es, alice)).rejects.toThrow(failure('certificate-missing'));
});

test.each([
  [{ recipients: [] }, /recipients/],
  [{ recipients: [bob.chain[0]] }, /chain/],
  [{ algorithm: 'ES256' }, /algorithm/],
  [{ recipientAlgorithm: 'ECDH-ES' }, /recipientAlgorithm/],
  [{ recipientAlgorithm: 'ECDH-SS+HKDF-256' }, /needs a sender/],
  [{ recipientAlgorithm: 'ECDH-ES+HKDF-256', sender: alice }, /has no sender/],
  [{ recipientAlgorithm: 'ECDH-ES+HKDF-256', recipients: [bob, carol] }, /one recipient/],
  [{ unprotectedHeaders: map([5, new Uint8Array(12)]) }, /set twice/],
])("a caller's mistake rejects with a TypeError (%#)", async (options, text) => {
  await expect(seal(options)).rejects.toThrow(
    expect.objectContaining({ name: 'TypeError', message: expect.stringMatching(text) }),
  );
});

test('intermediates complete the paths of recipients and of a static sender', async () => {
  const alone = ({ key, chain }) => ({ key, chain: chain.slice(0, 1) });
  const [parties, intermediates] = [{ recipients: [alone(bob)], sender: alone(alice) }, bob.chain.slice(1)];
  await expect(seal(parties)).rejects.toThrow(failure('issuer-unknown'));
  const { sender } = await open(seal({ ...parties, intermediates }), { intermediates });
  expect(sender.certificate.subject).toBe('CN=alice');
});

test('a recipient and a static sender share one bag', async () => {
  const issuer = await issue('CN=X.509 CA', { profile: 'intermediate', format: 'x509' });
  const [from, to] = [await party('CN=from', { issuer }), await party('CN=to', { issuer })];
  const message = await seal({ recipients: [{ chain: to.chain, send: 'chain' }], sender: from });
  expect((await open(message, { identity: to })).sender.certificate.subject).toBe('CN=from');
});

test("a COSE_Key's alg binds it to one key agreement algorithm", async () => {
  const bound = async ({ key, chain }, alg) => ({ chain, key: await decodePrivateKey(toCoseKey(key).set(3, alg)) });
  expect((await open(seal(), { identity: await bound(bob, -25) })).plaintext).toEqual(payload);
  await expect(open(seal(), { identity: await bound(bob, -29) })).rejects.toThrow(failure('key-mismatch'));
  await expect(seal({ sender: await bound(alice, -25) })).rejects.toThrow(failure('key-mismatch'));
  const marked = alter(await seal(), (fields) => fields[3][0][1].get(-1).set(3, -26));
  await expect(open(marked)).rejects.toThrow(failure('key-mismatch'));
});
