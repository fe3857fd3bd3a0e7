import { readFileSync, truncateSync } from 'node:fs';
import { join } from 'node:path';
import { importPrivateKey, inspectMessage, toJwk } from 'cose-c509';
import cose from 'cose-js';
import { beforeAll, expect, test } from 'vitest';
import { MAIN, useScratch } from './shell.js';

const { c509, openssl, run, read, write, folder } = useScratch();
const SIGNER = '--key signer.key --chain signer.c509';

beforeAll(() => {
  c509('keygen -o root.key');
  c509('keygen -o signer.key');
  c509('issue --profile root --subject CN=root --key root.key -o root.c509');
  c509(
    'issue --profile device --subject CN=signer --key signer.key --issuer root.c509 --issuer-key root.key -o signer.c509',
  );
  write('image.bin', Buffer.alloc(3_000_000, 'firmware!'));
});

async function coordinates() {
  const jwk = toJwk(await importPrivateKey(read('signer.key')));
  return ['x', 'y', 'd'].map((name) => Buffer.from(jwk[name], 'base64url'));
}

test.each([
  ['SHA-256', '-sha256', -16],
  ['SHA-384', '-sha384', -43],
  ['SHA-512', '-sha512', -44],
])("cose-js finds OpenSSL's %s in our envelope, and we verify its own", async (hash, flag, id) => {
  const [x, y, d] = await coordinates();
  const digest = Buffer.from(openssl(`dgst ${flag} -r image.bin`).split(' ')[0], 'hex');
  c509(`sign image.bin --hash-envelope --hash ${hash} ${SIGNER} -o ours.cose --force`);
  expect(await cose.sign.verify(read('ours.cose'), { key: { x, y } })).toEqual(digest);
  expect(inspectMessage(read('ours.cose')).protectedHeaders.get(258)).toBe(id);

  // cose-js writes only the labels in this table.
  cose.common.HeaderParameters.payload_hash_alg = 258;
  write('theirs.cose', await cose.sign.create({ p: { alg: 'ES256', payload_hash_alg: id } }, digest, { key: { d } }));
  const { artefact } = JSON.parse(c509('verify theirs.cose --payload image.bin --public-key signer.c509 --json'));
  expect(artefact).toMatchObject({ hash, digest: digest.toString('hex') });
});

test('4 GiB are signed and verified in under 150 MB', () => {
  write('large.bin', '');
  truncateSync(join(folder, 'large.bin'), 2 ** 32);
  write(
    'peak.cjs',
    "process.on('exit', () => require('fs').writeFileSync('peak', String(process.resourceUsage().maxRSS)))",
  );
  for (const line of [
    `sign large.bin --hash-envelope ${SIGNER} -o envelope.cose`,
    'verify envelope.cose --payload large.bin --trust root.c509',
    `sign large.bin --detached ${SIGNER} -o detached.cose`,
    'verify detached.cose --payload large.bin --trust root.c509 --quiet',
  ]) {
    run(process.execPath, ['--require', './peak.cjs', MAIN, ...line.split(' ')]);
    expect(1024 * Number(readFileSync(join(folder, 'peak'), 'utf8')), line).toBeLessThan(150e6);
  }
});
