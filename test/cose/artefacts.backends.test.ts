import { createReadStream } from 'node:fs';
import { Readable } from 'node:stream';
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { encodeCbor } from '../../src/cbor/index.js';
import {
  createDetachedSign1,
  createHashEnvelope,
  createSign1,
  verifyCwt,
  verifyDetachedSign1,
  verifyHashEnvelope,
  verifySign1,
} from '../../src/cose/index.js';
import { generateKey } from '../../src/crypto/index.js';
import { alter, digest, flip, map, payload } from '../helpers/cose.js';
import { failure } from '../helpers/errors.js';
import { alice, bob, issue, knowing, trust, xavier } from '../helpers/parties.js';

const file = Uint8Array.from({ length: 300 }, (_, i) => i);
const size = file.length;

/** Reuses one buffer, as a reader of files may. */
async function* chunks(bytes, step = 64) {
  const buffer = new Uint8Array(step);
  for (let i = 0; i < bytes.length; i += step) {
    const chunk = bytes.subarray(i, i + step);
    buffer.set(chunk);
    yield buffer.subarray(0, chunk.length);
  }
}

describe('a hash envelope', () => {
  test('holds the hash, however the source is cut', async () => {
    const hashes = fc.constantFrom('SHA-256', 'SHA-384', 'SHA-512', 'SHA-512/256');
    const holds = async (bytes, step, hash, detached) => {
      const message = await createHashEnvelope(chunks(bytes, step), { identity: alice, hash, detached });
      const expected = { hash, size: bytes.length, digest: digest(hash.replace('-', '').replace('/', '-'), bytes) };
      expect(await verifyHashEnvelope(message, bytes, { trust })).toMatchObject(expected);
      await expect(verifyHashEnvelope(message, chunks(file), { trust })).rejects.toThrow(
        failure(detached ? 'signature-invalid' : 'payload-mismatch'),
      );
    };
    const property = fc.asyncProperty(fc.uint8Array(), fc.integer({ min: 1, max: 9 }), hashes, fc.boolean(), holds);
    await fc.assert(property, { seed: 1, numRuns: 12 });
  });

  test.each(['chain', 'bag', 'thumbprint', 'uri'])('names its signer by %s', async (send) => {
    for (const party of [alice, xavier]) {
      const message = await createHashEnvelope(file, { identity: { ...party, send, uri: 'coap://certs.example/a' } });
      const { signer } = await verifyHashEnvelope(message, new Blob([file]).stream(), {
        trust: knowing(...party.chain),
      });
      expect(signer.subject).toBe(party.chain[0].subject);
    }
  });

  test('has the content type in label 259', async () => {
    const about = { contentType: 'application/spdx+json', location: 'https://example.com/a' };
    const message = await createHashEnvelope(file, { identity: alice, ...about, criticalHeaders: [258] });
    const verified = await verifyHashEnvelope(message, file, { trust, contentType: about.contentType });
    expect(verified).toMatchObject(about);
    expect([3, 258, 259].map((label) => verified.protectedHeaders.get(label))).toEqual([
      undefined,
      -16,
      about.contentType,
    ]);
    const withLabel3 = { identity: alice, unprotectedHeaders: map([3, 0]) };
    await expect(createHashEnvelope(file, withLabel3)).rejects.toThrow(/label 3/);
  });

  test.each([
    [[], [], 'message-wrong-type'],
    [[], [[258, -16]], 'header-malformed'],
    [[[258, -16]], [[259, 0]], 'header-malformed'],
    [[[258, -16]], [[260, 'a']], 'header-malformed'],
    [[[258, -16]], [[3, 0]], 'header-malformed'],
    [
      [
        [258, -16],
        [3, 0],
      ],
      [],
      'header-malformed',
    ],
    [
      [
        [258, -16],
        [259, -1],
      ],
      [],
      'header-malformed',
    ],
    [
      [
        [258, -16],
        [260, 1],
      ],
      [],
      'header-malformed',
    ],
    [[[258, -14]], [], 'algorithm-unsupported'],
    [[[258, -15]], [], 'algorithm-unsupported'],
    [[[258, -43]], [], 'message-malformed'],
  ])('is refused with the headers %j and %j', async (covered, exposed, code) => {
    const headers = { protectedHeaders: map(...covered), unprotectedHeaders: map(...exposed) };
    const message = await createSign1(digest('sha256', file), { identity: alice, ...headers });
    await expect(verifyHashEnvelope(message, file, { trust })).rejects.toThrow(failure(code));
  });

  test('does not pass for a signature over its hash, or for a token', async () => {
    const [message, hash] = [await createHashEnvelope(file, { identity: alice }), digest('sha256', file)];
    const detached = alter(message, (fields) => fields.splice(2, 1, null));
    await expect(verifyHashEnvelope(detached, hash, { trust })).rejects.toThrow(failure('signature-invalid'));
    await expect(verifyDetachedSign1(detached, hash, { trust })).rejects.toThrow(failure('message-wrong-type'));
    const claims = await createSign1(encodeCbor(map()), { identity: alice, protectedHeaders: map([258, -16]) });
    await expect(verifyCwt(claims, { trust })).rejects.toThrow(failure('message-wrong-type'));
  });
});

describe('a stream', async () => {
  const message = await createHashEnvelope(file, { identity: alice });

  test('is closed, and not read, if the envelope is forged or unreadable', async () => {
    for (const [wrong, code] of [
      [flip(message), 'signature-invalid'],
      [message.subarray(0, 9), 'cbor-malformed'],
    ]) {
      const endless = new Readable({ read: () => endless.push(file) });
      const closed = new Promise((resolve) => endless.on('close', resolve));
      await expect(verifyHashEnvelope(wrong, endless, { trust })).rejects.toThrow(failure(code));
      await closed;
    }
  });

  test('gives its own failure to the caller', async () => {
    const missing = createReadStream(new URL('no-such-file', import.meta.url));
    await expect(verifyHashEnvelope(message, missing, { trust })).rejects.toThrow(/ENOENT/);
    await expect(createHashEnvelope(Readable.from(['text']), { identity: alice })).rejects.toThrow(/no encoding/);
    await expect(createHashEnvelope('file.bin', { identity: alice })).rejects.toThrow(/source must be/);
  });

  test('that stalls is ended by the signal', async () => {
    const controller = new AbortController();
    const pending = createHashEnvelope(new Readable({ read() {} }), { identity: alice, signal: controller.signal });
    controller.abort();
    await expect(pending).rejects.toThrow(failure('aborted'));
  });
});

describe('a detached signature in chunks', async () => {
  const rsa = await issue('CN=rsa', { key: await generateKey('PS256', { modulusLength: 2048 }) });
  const remote = { ...bob, key: { publicKey: bob.key.publicKey, sign: (...input) => bob.key.sign(...input) } };

  test.each([
    ['ES256', alice],
    ['ES512', alice],
    ['ES384', await issue('CN=p384', { algorithm: 'ES384' })],
    ['PS256', rsa],
    ['RS384', rsa],
    ['EdDSA', await issue('CN=ed', { algorithm: 'EdDSA' })],
    ['ES256', remote],
  ])('is the same as a whole one, with %s (%#)', async (algorithm, identity) => {
    const options = { identity, algorithm, externalAad: payload, size, trust };
    const streamed = await createDetachedSign1(chunks(file), options);
    expect((await verifySign1(streamed, { ...options, payload: file })).algorithm).toBe(algorithm);
    const whole = await createSign1(file, { ...options, detached: true });
    expect((await verifyDetachedSign1(whole, chunks(file), options)).signer.subject).toBe(identity.chain[0].subject);
    await expect(verifyDetachedSign1(whole, chunks(flip(file)), options)).rejects.toThrow(failure('signature-invalid'));
  });

  test('is held to its size, and never stands in for an attached payload', async () => {
    for (const wrong of [size - 1, size + 1]) {
      const signing = createDetachedSign1(chunks(file), { identity: alice, size: wrong });
      await expect(signing).rejects.toThrow(failure('payload-mismatch'));
    }
    await expect(createDetachedSign1(chunks(file), { identity: alice })).rejects.toThrow(/size must be/);
    const tooLarge = createDetachedSign1(chunks(file), { identity: remote, size: 2 ** 32 });
    await expect(tooLarge).rejects.toThrow(failure('limit-exceeded', /hash envelope/));
    const attached = await createSign1(file, { identity: alice });
    await expect(verifyDetachedSign1(attached, file, { trust })).rejects.toThrow(failure('payload-unexpected'));
  });
});
