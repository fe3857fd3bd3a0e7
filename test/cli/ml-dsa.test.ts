import { mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { afterAll, expect, test } from 'vitest';
import { encodeCbor } from '../../src/cbor/index.js';
import { parseCcs } from '../../src/entries/edhoc.js';
import { importPrivateKey, toCoseKey } from '../../src/entries/index.js';
import { failure } from '../helpers/errors.js';
import { start } from './support.js';

const folder = mkdtempSync(join(tmpdir(), 'ml-dsa-'));
afterAll(() => rmSync(folder, { recursive: true }));

/** `@name` is a file in the folder. */
const attempt = (line) => start(line.split(' ').map((word) => word.replace('@', `${folder}/`))).result;

async function c509(line) {
  const { code, stdout, stderr } = await attempt(line);
  expect(code, stderr).toBe(0);
  return stdout;
}

test.each(['pem', 'der', 'jwk', 'cose-key', 'c509'])('a key saved as %s certifies and signs', async (format) => {
  const [key, root, message] = ['key', 'root', 'cose'].map((ending) => `@${format}.${ending}`);
  await c509(`keygen --alg ML-DSA-44 --format ${format} -o ${key}`);
  await c509(`issue --profile device --self-signed --key ${key} --subject CN=signer --revision 21 -o ${root}`);
  writeFileSync(join(folder, 'reading'), '21.5');
  await c509(`sign @reading --key ${key} --chain ${root} -o ${message}`);
  expect(await c509(`verify ${message} --pin ${root}`)).toBe('21.5');
});

test('inspect, size and export know the algorithm', async () => {
  await c509('keygen --alg ML-DSA-65 -o @a.key');
  await c509('issue --profile device --self-signed --key @a.key --subject CN=a -o @a.c509');
  const shown = await c509('inspect @a.c509');
  expect(shown).toContain('Public key: ML-DSA-65');
  expect(shown).not.toContain('2.16.840.1.101.3.4.3');
  expect(await c509('size @a.c509')).toContain('COSE_Sign1');
  expect(await c509('export @a.c509 --to c')).toContain('ML-DSA-65: the subjectPublicKey');
});

test('a seed is never shown, nor taken into a credential', async () => {
  await c509('keygen --alg ML-DSA-44 --format cose-key -o @secret.key');
  const coseKey = toCoseKey(await importPrivateKey(readFileSync(join(folder, 'secret.key'))));
  const claims = encodeCbor(new Map([[8, new Map([[1, coseKey]])]]));
  expect(() => parseCcs(claims)).toThrow(failure('certificate-malformed', /private key/));
  writeFileSync(join(folder, 'claims'), claims);
  const seed = Buffer.from(coseKey.get(-2)).toString('hex').slice(0, 16);
  for (const line of ['inspect @secret.key', 'inspect @secret.key --json', 'inspect @claims']) {
    const { stdout, stderr } = await attempt(line);
    expect((stdout + stderr).toLowerCase().replaceAll(/[:\s]/g, '')).not.toContain(seed);
  }
});
