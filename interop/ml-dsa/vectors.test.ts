import { createRequire } from 'node:module';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { isSignedBy } from '../../dist/certificate/index.js';
import * as modules from '../../dist/entries/index.modules.js';
import { bundle } from '../browser/bundles.js';
import { useScratch } from '../cli/shell.js';
import { readVector, readVectorJson } from '../support/vectors.js';

const { folder, write } = useScratch();
// A path never checks its anchor's own signature, so the published certificates need a function that is not public.
const node = { ...modules, isSignedBy };
const ENTRY = `export * from 'cose-c509'; export * from 'cose-c509/ml-dsa';
  export { isSignedBy } from './dist/certificate/index.js'`;
write('portable.mjs', (await bundle(ENTRY)).text);
const portable = createRequire(import.meta.url)(join(folder, 'portable.mjs'));
portable.enableMlDsa();

const hex = (text) => Uint8Array.from(Buffer.from(text, 'hex'));
const x509 = (name) => readVector('ml-dsa-x509', name);
const derOf = (pem) =>
  Uint8Array.from(
    Buffer.from(
      Buffer.from(pem)
        .toString()
        .replace(/-----.*/g, ''),
      'base64',
    ),
  );

describe.each([
  ['node', node],
  ['portable', portable],
])('the %s back end', (_, library) => {
  describe.each([44, 65, 87])('ML-DSA-%i', (size) => {
    const name = `ML-DSA-${size}`;

    test.each(['seed', 'expanded', 'both'])('RFC 9881 C.1: the %s key', async (form) => {
      const file = x509(`${name}-${form}.priv`);
      const key = await library.importPrivateKey(file);
      expect(key.publicKey.toSpki()).toEqual(derOf(x509(`${name}.pub`)));
      expect(await library.exportPrivateKey(key, { format: 'der' })).toEqual(derOf(file));
      const copy = await library.importPrivateKey(await library.exportPrivateKey(key, { format: 'c509' }));
      expect(await library.exportPrivateKey(copy, { format: 'der' })).toEqual(derOf(file));
    });

    test.each(['draft-17', 'draft-21'])('RFC 9881 C.3: the certificate verifies, also as C509 of %s', (revision) => {
      const certificate = library.parseCertificate(x509(`${name}.crt`));
      const c509 = library.parseCertificate(library.toC509(certificate, { revision }).bytes);
      const publicKey = library.importPublicKey(x509(`${name}.pub`));
      const damaged = library.parseCertificate(c509.bytes.with(-200, c509.bytes.at(-200) ^ 1));
      expect([certificate, c509, damaged].map((each) => library.isSignedBy(each, publicKey))).toEqual([
        true,
        true,
        false,
      ]);
      expect(library.toX509(c509).bytes).toEqual(derOf(x509(`${name}.crt`)));
    });

    test('RFC 9964 A.2: the COSE_Key and the COSE_Sign1', async () => {
      const vector = readVectorJson('ml-dsa-cose', `ML_DSA_${size}.cose.json`);
      const key = await library.importPrivateKey(hex(vector.key));
      const members = library.toCoseKey(key);
      expect([members.get(-1), members.get(-2)]).toEqual([hex(vector.raw_public_key), hex(vector.priv)]);
      const [message, options] = [hex(vector.sign1), { publicKey: key.publicKey }];
      const { payload } = await library.verifyWithKey(message, options);
      expect(Buffer.from(payload).toString()).toBe('hello post quantum signatures');
      await expect(library.verifyWithKey(message.with(50, message[50] ^ 1), options)).rejects.toMatchObject({
        code: 'signature-invalid',
      });
    });
  });

  test.each([1, 2, 3])('RFC 9881 C.4: inconsistent key %i is refused', async (number) => {
    await expect(library.importPrivateKey(x509(`bad-ML-DSA-44-${number}.priv`))).rejects.toMatchObject({
      code: 'key-invalid',
      message: 'The parts of the ML-DSA-44 private key contradict each other',
    });
  });
});
