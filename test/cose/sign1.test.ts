import { createPublicKey, verify } from 'node:crypto';
import { describe, expect, test, vi } from 'vitest';
import { decodeCbor, encodeCbor } from '../../src/cbor/index.js';
import { createSign, createSign1, inspectMessage, verifySign1, verifyWithKey } from '../../src/cose/index.js';
import { sign } from '../../src/crypto/index.js';
import { createTrustStore } from '../../src/path/index.js';
import { hex, hexOf, utf8 } from '../helpers/bytes.js';
import { alter, certificates, flip, forge, join, map, none, payload } from '../helpers/cose.js';
import { failure } from '../helpers/errors.js';
import { alice, bob, expired, impostor, issue, knowing, root, stranger, trust, xavier } from '../helpers/parties.js';

const ALG = [1, -7];
const C5C = [25, certificates(...alice.chain)];
const message = await createSign1(payload, { identity: alice });
const check = async (forged, options) => verifySign1(await forged, { trust, ...options });

test('one call gives the payload, the signer and the path', async () => {
  const result = await verifySign1(message, { trust });
  expect(result.payload).toEqual(payload);
  expect(result.signer.bytes).toEqual(alice.chain[0].bytes);
  expect(result.path.certificates.map(({ bytes }) => bytes)).toEqual(C5C[1]);
  expect(result.path.anchor.subject).toBe(root.subject);
  expect(result).toMatchObject({ algorithm: 'ES256', protectedHeaders: map(ALG, C5C), unprotectedHeaders: map() });
});

test('the message is the structure of RFC 9052 4.2, and Node verifies its signature', async () => {
  const externalAad = hex('aabb');
  const created = await createSign1(payload, { identity: alice, externalAad });
  const bucket = encodeCbor(map(ALG, C5C));
  const signature = created.slice(-64);
  expect(created).toEqual(encodeCbor({ tag: 18, value: [bucket, map(), payload, signature] }));
  const key = createPublicKey({ key: Buffer.from(alice.key.publicKey.toSpki()), format: 'der', type: 'spki' });
  const signed = encodeCbor(['Signature1', bucket, externalAad, payload]);
  expect(verify('sha256', signed, { key, dsaEncoding: 'ieee-p1363' }, signature)).toBe(true);
});

describe.each([
  ['C509', alice],
  ['X.509', xavier],
])('%s', (_, party) => {
  const cases = ['chain', 'bag', 'thumbprint', 'uri', 'kid'].flatMap((send) =>
    ['protected', 'unprotected'].flatMap((bucket) =>
      ['draft-17', 'draft-21'].map((revision) => [send, bucket, revision]),
    ),
  );
  test.each(cases)('send: %s, %s, %s', async (send, bucket, revision) => {
    const identity = { ...party, send, uri: 'coap://certs.example/a', kid: hex('07') };
    const options = {
      thumbprint: { trust: knowing(...party.chain) },
      uri: { fetch: async () => encodeCbor(certificates(...party.chain)) },
      kid: { kids: map([hex('07'), party.chain]) },
    }[send];
    const { signer } = await check(createSign1(payload, { identity, bucket, revision }), options);
    expect(signer.subject).toBe(party.chain[0].subject);
  });
});

test('a change to any byte is refused', async () => {
  for (let index = 0; index < message.length; index++) {
    await expect(check(flip(message, index))).rejects.toThrow(failure(expect.any(String)));
  }
  const changed = alter(message, (fields) => fields.splice(2, 1, utf8('99')));
  await expect(check(changed)).rejects.toThrow(failure('signature-invalid', /alice/));
});

describe('trust', () => {
  test('is not optional', async () => {
    await expect(verifySign1(message, {})).rejects.toThrow(/trust/);
    await expect(verifySign1(message)).rejects.toThrow(TypeError);
    await expect((async () => check(message, { trust: createTrustStore({ anchors: [] }) }))()).rejects.toThrow(
      failure('no-trust-anchors'),
    );
  });

  test('a good signature does not save a bad path', async () => {
    await expect(check(createSign1(payload, { identity: stranger }))).rejects.toThrow(failure('issuer-unknown'));
    await expect(check(createSign1(payload, { identity: expired }))).rejects.toThrow(failure('certificate-expired'));
  });

  test('path options apply to a signer seen before', async () => {
    await check(message);
    await expect(check(message, { time: new Date('2200-01-01') })).rejects.toThrow(failure('certificate-expired'));
    await expect(check(message, { name: { subject: 'CN=bob' } })).rejects.toThrow(failure('name-mismatch'));
  });

  test('a key that may not sign is refused', async () => {
    const identity = await issue('CN=agreeing', { keyUsage: ['keyAgreement'] });
    await expect(check(createSign1(payload, { identity }))).rejects.toThrow(failure('key-usage'));
  });

  test("an unprotected chain cannot be swapped for an impostor's", async () => {
    const bound = await createSign1(payload, { identity: alice, bucket: 'unprotected' });
    const swapped = alter(bound, (fields) => fields[1].set(25, certificates(...impostor.chain)));
    await expect(check(swapped)).rejects.toThrow(failure('thumbprint-mismatch'));
    const bare = await createSign1(payload, {
      identity: alice,
      bucket: 'unprotected',
      allowUnprotectedCertificate: true,
    });
    await expect(check(bare)).rejects.toThrow(failure('certificate-unprotected'));
    await expect(check(bare, { allowUnprotectedCertificate: true })).resolves.toMatchObject({ payload });
  });

  test('a certificate in the external AAD counts only if it was signed', async () => {
    const externalAad = alice.chain[0].bytes;
    await expect(check(forge(alice.key, map(ALG), map(C5C), { externalAad }), { externalAad })).resolves.toMatchObject({
      payload,
    });
    await expect(check(forge(alice.key, map(ALG), map(C5C)), { externalAad })).rejects.toThrow(
      failure('signature-invalid'),
    );
  });
});

describe('the protected bucket', () => {
  const c5c = encodeCbor(map(C5C)).slice(1);

  test.each([
    ['unsorted', join(hex('a2'), c5c, hex('0126'))],
    ['with a long value', join(hex('a2 01 3806'), c5c)],
    ['with a long label and count', join(hex('b802 1b0000000000000001 26'), c5c)],
    ['with a float and a tag', join(hex('a4 0126 1863 f93c00 1864 c100'), c5c)],
  ])('verifies as received: %s', async (_, bucket) => {
    const forged = await forge(alice.key, bucket);
    await expect(check(forged)).resolves.toMatchObject({ payload });
    expect(encodeCbor(decodeCbor(forged))).toEqual(forged);
  });

  test('does not verify once re-encoded', async () => {
    const changed = alter(message, (fields) => fields.splice(0, 1, join(hex('a2 01 3806'), c5c)));
    await expect(check(changed)).rejects.toThrow(failure('signature-invalid'));
  });

  test.each([
    ['a duplicate label', join(hex('a3 0126 0126'), c5c), 'cbor-malformed'],
    ['a duplicate label in a longer form', join(hex('a3 0126 1801 26'), c5c), 'cbor-malformed'],
    ['stray bytes', join(hex('a2 0126'), c5c, hex('00')), 'cbor-malformed'],
    ['an array', hex('820126'), 'header-malformed'],
    ['a byte string as label', join(hex('a3 0126 4101 00'), c5c), 'header-malformed'],
    ['1.0 for the label 1', join(hex('a2 f93c00 26'), c5c), 'header-malformed'],
    ['-7.0 for the algorithm', join(hex('a2 01 f9c700'), c5c), 'header-malformed'],
  ])('is refused with %s', async (_, bucket, code) => {
    await expect(check(forge(alice.key, bucket))).rejects.toThrow(failure(code));
  });

  test('is bounded', async () => {
    await expect(check(message, { limits: { headerBytes: 100 } })).rejects.toThrow(failure('limit-exceeded'));
  });
});

describe('alg and crit', () => {
  test.each([
    ['an unprotected alg', map(C5C), map(ALG), 'header-unprotected'],
    ['no alg', map(C5C), map(), 'header-malformed'],
    ['"1" for alg', map(['1', -7], C5C), map(), 'header-malformed'],
    ['a text alg', map([1, 'ES256'], C5C), map(), 'algorithm-unsupported'],
    ['an unknown alg', map([1, -999], C5C), map(), 'algorithm-unsupported'],
    ['an alg for another kind of key', map([1, -8], C5C), map(), 'key-mismatch'],
    ['an alg for another curve', map([1, -51], C5C), map(), 'key-mismatch'],
    ['a label in both buckets', map(ALG, C5C), map(ALG), 'header-conflict'],
    ['an unprotected crit', map(ALG, C5C, [99, 0]), map([2, [99]]), 'header-unprotected'],
    ['an empty crit', map(ALG, C5C, [2, []]), map(), 'header-malformed'],
    ['a crit that is no array', map(ALG, C5C, [2, 1]), map(), 'header-malformed'],
    ['a critical label that is unprotected', map(ALG, C5C, [2, [99]]), map([99, 0]), 'header-malformed'],
    ['a critical label that nobody handles', map(ALG, C5C, [2, [98]], [98, 0]), map(), 'critical-header-unhandled'],
    ['a critical "99" for 99', map(ALG, C5C, [2, ['99']], ['99', 0]), map(), 'critical-header-unhandled'],
    ['a critical countersignature', map(ALG, C5C, [2, [7]], [7, []]), map(), 'critical-header-unhandled'],
  ])('%s is refused', async (_, covered, exposed, code) => {
    await expect(check(forge(alice.key, covered, exposed), { criticalHeaders: [99] })).rejects.toThrow(failure(code));
  });

  test("the caller's own headers arrive, and text labels stay apart from integers", async () => {
    const protectedHeaders = map(['1', 'one'], [-70000, map(['a', [1, null]])]);
    const unprotectedHeaders = map([4, hex('07')]);
    const options = { protectedHeaders, unprotectedHeaders, criticalHeaders: ['1', 25], contentType: 60 };
    const created = await createSign1(payload, { identity: alice, ...options });
    await expect(check(created)).rejects.toThrow(failure('critical-header-unhandled', /"1"/));
    const result = await check(created, { criticalHeaders: ['1'] });
    expect(result.protectedHeaders).toEqual(map(ALG, C5C, [2, ['1', 25]], [3, 60], ...protectedHeaders));
    expect(result.unprotectedHeaders).toEqual(unprotectedHeaders);
    // A bare key processes no certificate, so a critical c5c is unhandled there.
    await expect(verifyWithKey(created, { publicKey: alice.key.publicKey, criticalHeaders: ['1'] })).rejects.toThrow(
      failure('critical-header-unhandled', /25/),
    );
  });

  test('an unprotected alg is read on request, under either spelling of an empty bucket', async () => {
    const forged = await forge(alice.key, none, map(ALG));
    const { publicKey } = alice.key;
    for (const input of [forged, alter(forged, (fields) => fields.splice(0, 1, hex('a0')))]) {
      await expect(verifyWithKey(input, { publicKey })).rejects.toThrow(failure('header-unprotected'));
      await expect(verifyWithKey(input, { publicKey, allowUnprotectedAlgorithm: true })).resolves.toMatchObject({
        payload,
      });
    }
  });

  test('of a kid in each bucket, the protected one counts', async () => {
    const kids = map([hex('07'), alice.chain], [hex('08'), impostor.chain]);
    const { signer } = await check(forge(alice.key, map(ALG, [4, hex('07')]), map([4, hex('08')])), { kids });
    expect(signer.subject).toBe('CN=alice');
  });

  test('the caller can restrict the algorithms', async () => {
    await expect(check(message, { algorithms: ['ES384', 'ES256'] })).resolves.toMatchObject({ payload });
    await expect(check(message, { algorithms: ['ES384'] })).rejects.toThrow(failure('algorithm-unsupported'));
    await expect(check(message, { algorithms: ['es256'] })).rejects.toThrow(TypeError);
  });
});

describe('content', () => {
  test('a detached message decodes without its payload, and verifies with it', async () => {
    const detached = await createSign1(payload, { identity: alice, detached: true });
    expect(inspectMessage(detached).unverifiedContent).toBeUndefined();
    await expect(check(detached, { payload })).resolves.toMatchObject({ payload });
    await expect(check(detached, { payload: none })).rejects.toThrow(failure('signature-invalid'));
    await expect(check(detached)).rejects.toThrow(failure('payload-missing'));
    await expect(check(message, { payload })).rejects.toThrow(failure('payload-unexpected'));
  });

  test.each([0, 23, 24, 255, 256, 65_535, 65_536])('a payload and external AAD of %i bytes', async (length) => {
    const bytes = new Uint8Array(length).fill(7);
    const created = await createSign1(bytes, { identity: alice, externalAad: bytes });
    expect(hexOf(decodeCbor(created).value[2])).toBe(hexOf(bytes));
    expect(hexOf((await check(created, { externalAad: bytes })).payload)).toBe(hexOf(bytes));
    await expect(check(created, { externalAad: hex('00') })).rejects.toThrow(failure('signature-invalid'));
  });

  test('a large detached payload is copied once', async () => {
    const large = new Uint8Array(20_000_000);
    const set = vi.spyOn(Uint8Array.prototype, 'set');
    const copies = () => set.mock.calls.filter(([source]) => source.length >= large.length).length;
    const detached = await createSign1(large, { identity: alice, detached: true });
    const afterSigning = copies();
    await check(detached, { payload: large });
    const afterVerifying = copies();
    set.mockRestore();
    expect([afterSigning, afterVerifying]).toEqual([1, 2]);
  });

  test("a new signer's message may be overwritten as soon as the call returns", async () => {
    const reused = message.slice();
    const pending = verifySign1(reused, { trust: knowing() });
    reused.fill(0);
    expect((await pending).payload).toEqual(payload);
  });

  test("messages verified together share the work on a new signer's chain", async () => {
    const fresh = knowing();
    const results = await Promise.all(Array.from({ length: 20 }, () => verifySign1(message, { trust: fresh })));
    expect(new Set(results.map(({ signer }) => signer)).size).toBeLessThanOrEqual(2);
  });

  test("no buffer that a user's code sees holds another call's data", async () => {
    const seen = [];
    const record = (data, algorithm) => seen.push(data) && alice.key.sign(data, algorithm);
    const identity = { chain: alice.chain, key: { publicKey: alice.key.publicKey, sign: record } };
    seen.push(await createSign1(payload, { identity }));
    expect(seen.map(({ length, buffer }) => buffer.byteLength - length)).toEqual([0, 0]);
    expect((await check(seen[1])).payload.buffer.byteLength).toBe(seen[0].length);
  });

  test('Buffers go in as plain byte strings, and never come out', async () => {
    const identity = await issue('CN=deterministic', { algorithm: 'Ed25519' });
    const create = (bytes) => createSign1(bytes, { identity, externalAad: bytes, unprotectedHeaders: map([4, bytes]) });
    const created = await create(Buffer.from(payload));
    expect(created).toStrictEqual(await create(payload));
    expect(decodeCbor(created).value.slice(1, 3)).toEqual([map([4, payload]), payload]);
    const result = await check(Buffer.from(created), { externalAad: Buffer.from(payload) });
    for (const bytes of [created, result.payload, result.unprotectedHeaders.get(4)])
      expect(bytes.constructor).toBe(Uint8Array);
  });

  test('changing an input while a call is pending changes nothing', async () => {
    const input = payload.slice();
    const signing = createSign1(input, { identity: alice });
    input.fill(0);
    const created = await signing;
    const verifying = verifySign1(created, { trust });
    created.fill(0);
    expect(await verifying).toMatchObject({ payload, protectedHeaders: map(ALG, C5C) });
  });
});

describe('framing', () => {
  const untagged = message.slice(1);

  test('tagged: false leaves out the tag', async () => {
    expect((await createSign1(payload, { identity: alice, tagged: false })).slice(0, -64)).toEqual(
      untagged.slice(0, -64),
    );
  });

  test.each([
    ['untagged', untagged],
    ['as a CWT', join(hex('d83d'), message)],
    ['self-described', join(hex('d9d9f7'), message)],
    ['as hex', hexOf(message)],
    ['as base64 in a file', utf8(`${Buffer.from(message).toString('base64')}\r\n`)],
  ])('a message verifies %s', async (_, input) => {
    await expect(check(input)).resolves.toMatchObject({ payload });
  });

  test.each([
    ['d862', /a COSE_Sign, not/],
    ['d860', /COSE_Encrypt,/],
    ['d0', /COSE_Encrypt0/],
    ['d861', /COSE_Mac,/],
    ['d1', /COSE_Mac0/],
    ['d903e6', /998/],
    ['d83d d83d d2', /61/],
  ])('tag %s is named', async (tag, name) => {
    await expect(check(join(hex(tag), untagged))).rejects.toThrow(failure('message-wrong-type', name));
  });

  test.each([
    ['trailing bytes', join(message, hex('00')), 'cbor-malformed'],
    ['a cut', message.slice(0, -1), 'cbor-malformed'],
    ['two tags', join(hex('d2'), message), 'message-malformed'],
    ['three fields', alter(message, (fields) => fields.pop()), 'message-malformed'],
    ['five fields', alter(message, (fields) => fields.push(none)), 'message-malformed'],
    ['a bare protected map', alter(message, (fields) => fields.splice(0, 1, map(ALG))), 'message-malformed'],
    ['no unprotected map', alter(message, (fields) => fields.splice(1, 1, null)), 'header-malformed'],
    ['a text payload', alter(message, (fields) => fields.splice(2, 1, 'text')), 'message-malformed'],
    ['an undefined payload', alter(message, (fields) => fields.splice(2, 1, undefined)), 'message-malformed'],
    ['a nil signature', alter(message, (fields) => fields.splice(3, 1, null)), 'message-malformed'],
    ['a certificate in its place', alice.chain[0].bytes, 'input-wrong-kind'],
    ['an X.509 certificate in its place', xavier.chain[0].bytes, 'input-wrong-kind'],
  ])('a message with %s is refused', async (_, input, code) => {
    await expect(check(input)).rejects.toThrow(failure(code));
  });

  test('a signature of a COSE_Sign does not pass in a COSE_Sign1', async () => {
    const [[bucket, , signature]] = decodeCbor(await createSign(payload, { signers: [alice] })).value[3];
    await expect(check(encodeCbor([bucket, map(), payload, signature]))).rejects.toThrow(failure('signature-invalid'));
  });
});

describe('signing', () => {
  test('works through an asynchronous callback', async () => {
    const remote = vi.fn((data, algorithm) =>
      new Promise((done) => setTimeout(done, 1)).then(() => sign(alice.key, algorithm, data)),
    );
    const identity = { chain: alice.chain, key: { publicKey: alice.key.publicKey, sign: remote } };
    await expect(check(createSign1(payload, { identity }))).resolves.toMatchObject({ payload });
    expect(remote).toHaveBeenCalledOnce();
  });

  test('follows every change to an identity or an option that was used before', async () => {
    const identity = { ...alice, chain: [...alice.chain], kid: hex('07'), uri: 'coap://a/1' };
    const options = { identity };
    const seen = new Set();
    for (const change of [
      () => {},
      () => identity.chain.pop(),
      () => Object.assign(options, { revision: 'draft-21' }),
      () => Object.assign(options, { algorithm: 'ESP256' }),
      () => Object.assign(options, { contentType: 0 }),
      () => Object.assign(options, { bucket: 'unprotected' }),
      () => Object.assign(options, { thumbprintAlgorithm: 'SHA-384' }),
      () => Object.assign(options, { allowUnprotectedCertificate: true }),
      () => Object.assign(identity, { send: 'uri' }),
      () => Object.assign(identity, { uri: 'coap://a/2' }),
      () => Object.assign(identity, { send: 'kid' }),
      () => identity.kid.fill(8),
      () => Object.assign(options, { protectedHeaders: map([99, 1]) }),
      () => options.protectedHeaders.set(99, 2),
    ]) {
      change();
      const headers = hexOf((await createSign1(payload, options)).slice(0, -64));
      expect(seen).not.toContain(headers);
      seen.add(headers);
    }
    identity.key = bob.key;
    await expect(createSign1(payload, options)).rejects.toThrow(failure('key-mismatch', /alice/));
  });

  test.each([
    [{ identity: undefined }, /identity/],
    [{ identity: { chain: alice.chain, key: 'pem' } }, /identity.key/],
    [{ detached: 'yes' }, /detached/],
    [{ tagged: 0 }, /tagged/],
    [{ externalAad: 'text' }, /externalAad/],
    [{ algorithm: 'es256' }, /algorithm/],
    [{ contentType: ' text/plain' }, /contentType/],
    [{ contentType: -1 }, /contentType/],
    [{ protectedHeaders: { 99: 1 } }, /must be a Map/],
    [{ protectedHeaders: map([1, -35]) }, /set twice/],
    [{ unprotectedHeaders: map([25, none]) }, /set twice/],
    [{ unprotectedHeaders: map([2, [1]]) }, /crit/],
    [{ unprotectedHeaders: map([4, 'text']) }, /kid/],
    [{ protectedHeaders: map([none, 1]) }, /label/],
    [{ criticalHeaders: [99] }, /crit/],
  ])("a caller's mistake rejects with a TypeError (%#)", async (options, text) => {
    await expect(createSign1(payload, { identity: alice, ...options })).rejects.toThrow(
      expect.objectContaining({ name: 'TypeError', message: expect.stringMatching(text) }),
    );
  });
});

test('verifyWithKey checks the signature alone, and names no signer', async () => {
  const created = await createSign1(payload, { identity: stranger });
  const result = await verifyWithKey(created, { publicKey: stranger.key.publicKey });
  expect(Object.keys(result).sort()).toEqual(['algorithm', 'payload', 'protectedHeaders', 'unprotectedHeaders']);
  await expect(verifyWithKey(created, { publicKey: alice.key.publicKey })).rejects.toThrow(
    failure('signature-invalid'),
  );
  await expect(verifyWithKey(created, {})).rejects.toThrow(TypeError);
});

test('intermediates serve as issuers, as in validatePath, and never as the signer', async () => {
  const [leaf, ...intermediates] = alice.chain;
  const alone = await createSign1(payload, { identity: { key: alice.key, chain: [leaf] } });
  await expect(check(alone)).rejects.toThrow(failure('issuer-unknown'));
  expect((await check(alone, { intermediates })).path.certificates).toHaveLength(2);
  await expect(check(alone, { intermediates: intermediates[0] })).rejects.toThrow(TypeError);
  const bagged = forge(alice.key, map(ALG, [24, certificates(...bob.chain)]));
  await expect(check(bagged, { intermediates: alice.chain })).rejects.toThrow(failure('signature-invalid'));
});

test('verifyWithKey takes a key in any form that importPublicKey does', async () => {
  const spki = alice.key.publicKey.toSpki();
  const object = createPublicKey({ key: Buffer.from(spki), format: 'der', type: 'spki' });
  for (const publicKey of [
    spki,
    object,
    object.export({ format: 'jwk' }),
    object.export({ format: 'pem', type: 'spki' }),
  ]) {
    expect((await verifyWithKey(message, { publicKey })).payload).toEqual(payload);
  }
  await expect(verifyWithKey(message, { publicKey: alice.chain[0] })).rejects.toThrow(/publicKey must be/);
});
