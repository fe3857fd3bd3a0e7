import { createHmac } from 'node:crypto';
import {
  createSign1,
  createTrustStore,
  decrypt,
  decryptWithKey,
  importPrivateKey,
  importPublicKey,
  inspectMessage,
  parseCertificate,
  verifySign,
  verifySign1,
  verifyWithKey,
} from 'cose-c509';
import { describe, expect, test } from 'vitest';
import { decodeCbor } from '../../dist/cbor/index.js';
import { findAgreement } from '../../dist/cose/agreement.js';
import { deriveKey } from '../../dist/cose/kdf.js';
import { unwrapKey } from '../../dist/crypto/index.js';
import { readVector, readVectorJson } from '../support/vectors.js';
import { bytes, createAuthority, outcome } from './support.js';

// The COSE working group's examples, and those of GlueCOSE.
const cases = readVectorJson('cose', 'manifest.json').tests.map((entry) => ({
  ...entry,
  ...readVectorJson('cose', entry.file),
}));
const isGlue = ({ file }) => file.startsWith('gluecose');
const signed = cases.filter((entry) => entry.type.startsWith('Sign') && !isGlue(entry));
const certified = cases.filter(({ file }) => file.startsWith('x509'));
const encrypted = cases.filter(({ type }) => type === 'Encrypt');
const maced = cases.filter(({ type }) => type === 'Mac');
const glue = cases.filter(isGlue);
const authority = await createAuthority();
const utf8 = (text) => new TextEncoder().encode(text);

/** The examples' keys are JWKs, but for some members in hex. */
function jwkOf({ kty, kid, use, ...members }) {
  const entries = Object.entries(members).map(([name, value]) =>
    name.endsWith('_hex')
      ? [name.slice(0, -4).toLowerCase(), Buffer.from(value, 'hex').toString('base64url')]
      : [name, value],
  );
  return { kty: kty === 'EC2' ? 'EC' : kty, ...Object.fromEntries(entries) };
}

test('every case is run', () => {
  expect([signed, encrypted, maced, glue, certified].map(({ length }) => length)).toEqual([39, 42, 20, 14, 5]);
  expect(cases).toHaveLength(39 + 42 + 20 + 14);
});

/** Cases labelled valid that we refuse by default. */
const STRICTER = {
  // Its alg is unprotected and there is no external data, so RFC 9052 3.1 is not met.
  'sign1-tests/sign-pass-01.json': 'header-unprotected',
};

/** The cause of each case labelled invalid, by its number. */
const FAILURES = {
  '01': 'message-wrong-type',
  '02': 'signature-invalid',
  '03': 'algorithm-unsupported',
  '04': 'algorithm-unsupported',
  '06': 'signature-invalid',
  '07': 'signature-invalid',
};

describe('COSE_Sign1 and COSE_Sign', () => {
  test.each(signed)('$file', async ({ file, type, valid, input, output }) => {
    const signer = input.sign0 ?? input.sign.signers[0];
    const key = await importPrivateKey(jwkOf(signer.key));
    const message = bytes(output.cbor);
    const externalAad = bytes(signer.external ?? '');
    const expected = valid ? (STRICTER[file] ?? 'valid') : FAILURES[file.slice(-7, -5)];
    const bare = verifyWithKey(message, { publicKey: key.publicKey, externalAad });
    expect(await outcome(bare)).toBe(expected);
    if (expected === 'valid') expect((await bare).payload).toEqual(utf8(input.plaintext));
    if (file in STRICTER) {
      await verifyWithKey(message, {
        publicKey: key.publicKey,
        allowUnprotectedAlgorithm: true,
        algorithms: ['ES256'],
      });
    }
    if (file.startsWith('x509')) return;

    // The same verdict comes through a certificate for that key, filed under the example's unprotected kid.
    const { chain } = await authority.certify('CN=signer', key);
    const kids = new Map([[utf8(signer.unprotected.kid), chain]]);
    const options = { trust: authority.trust(), kids, externalAad, allowUnprotectedCertificate: true };
    expect(await outcome((type === 'Sign1' ? verifySign1 : verifySign)(message, options))).toBe(expected);
  });

  test('the deterministic Sign1 examples are reproduced byte for byte, given their key', async () => {
    const deterministic = signed.filter(({ file, type }) => file.startsWith('eddsa') && type === 'Sign1');
    expect(deterministic).toHaveLength(2);
    for (const { input, output } of deterministic) {
      const { key, protected: covered, unprotected } = input.sign0;
      const identity = await authority.certify('CN=signer', await importPrivateKey(jwkOf(key)));
      const message = await createSign1(utf8(input.plaintext), {
        identity: { ...identity, send: 'kid', kid: utf8(unprotected.kid) },
        contentType: covered.ctyp,
        bucket: 'unprotected',
        allowUnprotectedCertificate: true,
      });
      expect(message).toEqual(bytes(output.cbor));
    }
  });
});

describe('RFC 9360', () => {
  const [alice, ca] = ['alice', 'ca'].map((name) =>
    parseCertificate(readVector('cose', 'x509-examples', `${name}.der`)),
  );

  test.each(certified)('$file', async ({ file, input, output }) => {
    const trust = createTrustStore({ anchors: [ca], certificates: file.endsWith('05.json') ? [alice] : [] });
    const options = { trust, time: new Date('2021-01-01') };
    // Stricter than the label: all five leave the certificate unprotected, against RFC 9360 section 2.
    expect(await outcome(verifySign(bytes(output.cbor), options))).toBe('certificate-unprotected');
    const { payload, signers } = await verifySign(bytes(output.cbor), {
      ...options,
      allowUnprotectedCertificate: true,
    });
    expect([payload, signers[0].signer.bytes, signers[0].path.anchor.bytes]).toEqual([
      utf8(input.plaintext),
      alice.bytes,
      ca.bytes,
    ]);
  });
});

describe('GlueCOSE', () => {
  test.each(glue.filter((entry) => entry['sign1::verify']))('$file', async ({ key, 'sign1::verify': job }) => {
    const options = { publicKey: await importPublicKey(key), externalAad: bytes(job.external ?? '') };
    expect((await outcome(verifyWithKey(bytes(job.taggedCOSESign1.cborHex), options))) === 'valid').toBe(
      job.shouldVerify,
    );
  });

  test.each(glue.filter((entry) => entry['sign1::sign']))('$file', async ({ key: jwk, 'sign1::sign': job }) => {
    const key = await importPrivateKey(jwk);
    const covered = decodeCbor(bytes(job.protectedHeaders.cborHex), { form: 'well-formed' });
    const expected = bytes(job.expectedOutput.cborHex);
    const { algorithm, unprotectedHeaders } = inspectMessage(expected);
    let toBeSigned: Uint8Array | undefined;
    const sign = (data, name) => {
      toBeSigned = data.slice();
      return key.sign(data, name);
    };
    const { chain } = await authority.certify('CN=signer', key);
    const message = await createSign1(bytes(job.payload), {
      identity: { key: { publicKey: key.publicKey, sign }, chain, send: 'kid', kid: unprotectedHeaders.get(4) },
      algorithm,
      contentType: covered.get(3),
      externalAad: bytes(job.external ?? ''),
      bucket: 'unprotected',
      allowUnprotectedCertificate: true,
    });
    expect(toBeSigned).toEqual(bytes(job.tbsHex.cborHex));
    expect(message).toHaveLength(expected.length);
    expect(message.slice(0, job.fixedOutputLength)).toEqual(expected.slice(0, job.fixedOutputLength));
  });
});

describe('ECDH', () => {
  test.each(encrypted)('$file', async ({ input, output }) => {
    const [recipient] = input.enveloped.recipients;
    const privateKey = await importPrivateKey(jwkOf(recipient.key));
    const senderKey = recipient.sender_key && (await importPrivateKey(jwkOf(recipient.sender_key)));
    const message = bytes(output.cbor);
    const plaintext = utf8(input.plaintext);
    expect((await decryptWithKey(message, { privateKey, senderPublicKey: senderKey?.publicKey })).plaintext).toEqual(
      plaintext,
    );

    const certify = (subject, key) => authority.certify(subject, key, { usage: 'key-agreement' });
    const identity = { ...(await certify('CN=recipient', privateKey)), kid: utf8(recipient.unprotected.kid) };
    const sender = senderKey && (await certify('CN=sender', senderKey));
    const options = { identity, trust: authority.trust(), kids: () => sender.chain, allowUnprotectedCertificate: true };
    if (inspectMessage(message).recipients[0].unprotectedHeaders.has(-2)) {
      // A bare static key has no path to validate, so only decryptWithKey takes it.
      expect(await outcome(decrypt(message, options))).toBe('certificate-missing');
    } else {
      const result = await decrypt(message, options);
      expect([result.plaintext, result.sender?.certificate.subject]).toEqual([plaintext, sender && 'CN=sender']);
    }
  });

  // COSE_Mac is not offered, but its recipients are those of COSE_Encrypt: our key must give the published tag.
  test.each(maced)('$file', async ({ input, intermediates, output }) => {
    const [recipient] = input.mac.recipients;
    const privateKey = await importPrivateKey(jwkOf(recipient.key));
    const message = bytes(output.cbor);
    expect(await outcome(decryptWithKey(message, { privateKey }))).toBe('message-wrong-type');

    const view = inspectMessage(message);
    const [layer] = view.recipients;
    const algorithm = findAgreement(layer.algorithm);
    const peer = await importPublicKey(layer.unprotectedHeaders.get(algorithm.isStatic ? -2 : -1));
    const bits = Number(input.mac.alg.slice(2));
    const [[protectedBytes]] = decodeCbor(message, { form: 'well-formed' }).value[4];
    const purpose = { id: view.protectedHeaders.get(1), keyLength: bits / 8 };
    const secret = await privateKey.deriveSecret(peer);
    const derived = deriveKey(secret, algorithm, purpose, { ...layer, protectedBytes }, new Map());
    const key = algorithm.wrap ? unwrapKey(derived, layer.value) : derived;
    expect(new Uint8Array(createHmac(`sha${bits}`, key).update(bytes(intermediates.ToMac_hex)).digest())).toEqual(
      view.value,
    );
  });
});
