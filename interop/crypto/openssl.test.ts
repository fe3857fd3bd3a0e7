import { describe, expect, it } from 'vitest';
import { der } from '../../dist/der/index.js';
import { backends, bundle, openssl, read, write } from './backends.js';

const hex = (text) => new Uint8Array(Buffer.from(text, 'hex'));
const hexOf = (bytes) => Buffer.from(bytes).toString('hex');
const message = new TextEncoder().encode('This is the content.');
write('message', message);

const CURVES = ['P-256', 'P-384', 'P-521', 'brainpoolP256r1', 'brainpoolP384r1', 'brainpoolP512r1'];
const OKP = ['Ed25519', 'Ed448', 'X25519', 'X448'];
const GENERATE = {
  ...Object.fromEntries(CURVES.map((curve) => [curve, `EC -pkeyopt ec_paramgen_curve:${curve}`])),
  ...Object.fromEntries(OKP.map((curve) => [curve, curve])),
  sm2p256v1: 'SM2',
  RSA: 'RSA',
};

for (const [type, algorithm] of Object.entries(GENERATE)) {
  openssl(`genpkey -algorithm ${algorithm} -out ${type}.pem`);
  openssl(`pkcs8 -topk8 -nocrypt -in ${type}.pem -outform DER -out ${type}.key`);
  openssl(`pkey -in ${type}.pem -pubout -outform DER -out ${type}.pub`);
}

const pss = (hash) => `-digest ${hash} -pkeyopt rsa_padding_mode:pss -pkeyopt rsa_pss_saltlen:digest`;
const SIGNATURES = [
  ...CURVES.flatMap((curve) => [256, 384, 512].map((bits) => [`ES${bits}`, curve, `-digest sha${bits}`])),
  ...[256, 384, 512].map((bits) => [`RS${bits}`, 'RSA', `-digest sha${bits}`]),
  ...[256, 384, 512].map((bits) => [`PS${bits}`, 'RSA', pss(`sha${bits}`)]),
  ['Ed25519', 'Ed25519', ''],
  ['Ed448', 'Ed448', ''],
  ['SM2', 'sm2p256v1', '-digest sm3 -pkeyopt distid:1234567812345678'],
].map(([name, type, options]) => [name, type, `-rawin -in message ${options}`]);

// The command has no ECDSA with SHAKE, but it signs a digest that it has made before.
for (const [name, length] of Object.entries({ shake128: 32, shake256: 64 })) {
  openssl(`dgst -${name} -xoflen ${length} -binary -out ${name} message`);
  SIGNATURES.push(...CURVES.map((curve) => [`ECDSA-${name.toUpperCase()}`, curve, `-in ${name}`]));
}

describe.each(backends)('%s back end', (_, crypto) => {
  const check = (key, name, signature) =>
    crypto.verify(key, crypto.schemeOf(crypto.identifierOf(name, key)), message, signature, { encoding: 'der' });

  async function signForOpenssl(key, name) {
    const signature = await crypto.sign(key, name, message);
    write('signature', crypto.isWeierstrass(key.publicKey.type) ? crypto.signatureToDer(signature) : signature);
  }

  it('covers every algorithm', () => {
    expect(SIGNATURES).toHaveLength(39);
  });

  it.each(SIGNATURES)('exchanges %s signatures on %s', async (name, type, options) => {
    const theirs = openssl(`pkeyutl -sign -inkey ${type}.pem ${options}`);
    expect(check(crypto.decodePublicKey(read(`${type}.pub`)), name, theirs)).toBe(true);
    await signForOpenssl(await crypto.decodePrivateKey(read(`${type}.key`)), name);
    const verdict = openssl(`pkeyutl -verify -pubin -keyform DER -inkey ${type}.pub -sigfile signature ${options}`);
    expect(Buffer.from(verdict).toString()).toMatch(/Verified Successfully/);
  });

  it('refuses SM2 with another signer ID', () => {
    const theirs = openssl('pkeyutl -sign -inkey sm2p256v1.pem -rawin -in message -digest sm3 -pkeyopt distid:other');
    expect(check(crypto.decodePublicKey(read('sm2p256v1.pub')), 'SM2', theirs)).toBe(false);
  });

  it.each([
    ['shake128', 32],
    ['shake256', 64],
  ])('pads PSS with %s as RFC 8692 says, judged by raw RSA and digests', async (name, length) => {
    const shake = (bytes, outputLength) => {
      write('input', bytes);
      return openssl(`dgst -${name} -xoflen ${outputLength} -binary input`);
    };
    const key = await crypto.decodePrivateKey(read('RSA.key'));
    await signForOpenssl(key, `PSS-${name.toUpperCase()}`);
    const encoded = openssl('pkeyutl -verifyrecover -inkey RSA.pem -pkeyopt rsa_padding_mode:none -in signature');
    const seed = encoded.subarray(-length - 1, -1);
    const block = shake(seed, 255 - length).map((byte, i) => (byte ^ encoded[i]) & (i === 0 ? 0x7f : 0xff));
    expect(hexOf(block.subarray(0, -length))).toMatch(/^(00)+01$/);
    expect(shake(Buffer.concat([new Uint8Array(8), read(name), block.subarray(-length)]), length)).toEqual(seed);
    expect(encoded.at(-1)).toBe(0xbc);
    expect(check(key.publicKey, `PSS-${name.toUpperCase()}`, read('signature'))).toBe(true);
  });

  it.each(Object.keys(GENERATE))('exchanges %s keys', async (type) => {
    const traditional = openssl(`pkey -in ${type}.pem -outform DER`);
    expect((await crypto.decodePrivateKey(traditional)).publicKey.toSpki()).toEqual(read(`${type}.pub`));
    const key = await (type === 'RSA'
      ? crypto.generateKey('PS256', { modulusLength: 2048 })
      : crypto.generateKey(type));
    write('ours.key', await crypto.toPkcs8(key));
    expect(Buffer.from(openssl('pkey -inform DER -in ours.key -check -noout')).toString()).toMatch(/is valid/);
    expect(openssl('pkey -inform DER -in ours.key -pubout -outform DER')).toEqual(key.publicKey.toSpki());
  });

  it.each([...CURVES, 'X25519', 'X448'])('agrees on a secret on %s', (curve) => {
    const ephemeral = crypto.generateEphemeralKey(curve);
    write('peer.pub', ephemeral.publicKey.toSpki());
    const theirs = openssl(`pkeyutl -derive -inkey ${curve}.pem -peerform DER -peerkey peer.pub`);
    expect(ephemeral.deriveSecret(crypto.decodePublicKey(read(`${curve}.pub`)))).toEqual(theirs);
  });

  it.each(CURVES)('compresses points on %s', (curve) => {
    const theirs = crypto.decodePublicKey(openssl(`ec -in ${curve}.pem -pubout -conv_form compressed -outform DER`));
    expect(crypto.compressPoint(curve, crypto.decodePublicKey(read(`${curve}.pub`)).bytes)).toEqual(theirs.bytes);
  });

  it('exchanges FRP256v1 signatures, given the curve as explicit parameters', async () => {
    const prime = 0xf1fd178c0b3ad58f10126de8ce42435b3961adbcabc8ca6de8fcf353d86e9c03n;
    const b = 'ee353fca5428a9300d4aba754a44c00fdfec0c9ae4b1a1803075ed967b7bb73f';
    const x = 'b6b3d4c356c139eb31183d4749d423958c27d2dcaf98b70164c97a2dd98f5cff';
    const y = '6142e0f7c8b204911f9271f0f3ecef8c2701c307e8e4c9e183115a1554062cfb';
    const parameters = der.sequence([
      der.integer(1),
      der.sequence([der.oid('1.2.840.10045.1.1'), der.integer(prime)]),
      der.sequence([der.octetString(hex((prime - 3n).toString(16))), der.octetString(hex(b))]),
      der.octetString(hex(`04${x}${y}`)),
      der.integer(0xf1fd178c0b3ad58f10126de8ce42435b53dc67e140d2bf941ffdd459c6d655e1n),
      der.integer(1),
    ]);
    const sec1 = (curve) =>
      der.sequence([der.integer(1), der.octetString(new Uint8Array(32).fill(7)), der.element(0xa0, [curve])]);
    write('frp.key', sec1(parameters));
    const key = await crypto.decodePrivateKey(sec1(der.oid('1.2.250.1.223.101.256.1')));
    const options = '-keyform DER -inkey frp.key -rawin -in message -digest sha256';
    expect(check(key.publicKey, 'ES256', openssl(`pkeyutl -sign ${options}`))).toBe(true);
    await signForOpenssl(key, 'ES256');
    expect(Buffer.from(openssl(`pkeyutl -verify -sigfile signature ${options}`)).toString()).toMatch(/Successfully/);
  });

  it.each([
    '-v2 aes-256-cbc',
    '-v2 aes-128-cbc -v2prf hmacWithSHA1',
    '-v2 aes-192-cbc -v2prf hmacWithSHA512',
    '-scrypt',
  ])('opens a key encrypted with %s', async (options) => {
    const encrypted = openssl(`pkcs8 -topk8 -in P-256.pem -passout pass:pässword -outform DER ${options}`);
    const key = await crypto.decodePrivateKey(encrypted, { passphrase: 'pässword' });
    expect(await crypto.toPkcs8(key)).toEqual(read('P-256.key'));
    await expect(crypto.decodePrivateKey(encrypted, { passphrase: 'x' })).rejects.toHaveProperty(
      'code',
      'passphrase-wrong',
    );
  });

  it('names the encryption of PKCS#12 as unsupported', async () => {
    const encrypted = openssl('pkcs8 -topk8 -in P-256.pem -passout pass:x -outform DER -v1 PBE-SHA1-3DES');
    await expect(crypto.decodePrivateKey(encrypted, { passphrase: 'x' })).rejects.toHaveProperty(
      'code',
      'algorithm-unsupported',
    );
  });

  it('encrypts a key that openssl opens', async () => {
    write(
      'encrypted.key',
      await crypto.toPkcs8(await crypto.decodePrivateKey(read('Ed448.key')), { passphrase: 'secret' }),
    );
    expect(openssl('pkey -inform DER -in encrypted.key -passin pass:secret -pubout -outform DER')).toEqual(
      read('Ed448.pub'),
    );
  });

  it.each([
    [64, ''],
    [13, ''],
    [300, '6c6162656c'],
  ])('computes %i bytes of KMAC256', (length, custom) => {
    const key = new Uint8Array(64).fill(9);
    const options = `-macopt hexkey:${hexOf(key)} -macopt size:${length} ${custom && `-macopt hexcustom:${custom}`}`;
    expect(crypto.kmac256(key, message, length, hex(custom))).toEqual(
      openssl(`mac ${options} -binary -in message KMAC256`),
    );
  });
});

describe('what each platform loads', () => {
  it('leaves noble out on Node, and says so if it is then missed', async () => {
    const { inputs, module } = await bundle('node');
    expect(inputs.filter((input) => /@noble|crypto\/portable/.test(input))).toEqual([]);
    expect((await module.generateKey('ES256')).publicKey.type).toBe('P-256');
    expect(() => module.decodePublicKey(read('sm2p256v1.pub'))).toThrow(/needs @noble\/curves/);
  });

  it('leaves Node out in a browser', async () => {
    const { inputs } = await bundle('browser');
    expect(inputs.filter((input) => input.includes('crypto/node'))).toEqual([]);
    expect(inputs.some((input) => input.includes('@noble'))).toBe(true);
  });
});
