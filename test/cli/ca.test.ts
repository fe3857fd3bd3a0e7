import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { importPrivateKey } from '../../src/entries/index.js';
import { c509, certificatesIn, fails, json, succeeds, useFolder, words } from './support.js';

useFolder();

const issue = (ca, name, more = '') =>
  succeeds(`ca issue ${ca} --key device.key --subject CN=${name} -o ${name}.out ${more}`);
const COMMANDS = ['init', 'root', 'issue', 'revoke', 'unblock', 'crl', 'list'];

test('the help fits, its examples run, and the manual has every option', async () => {
  const manual = ['authority', 'command']
    .map((page) => readFileSync(new URL(`../../docs/${page}.md`, import.meta.url), 'utf8'))
    .join('');
  await succeeds('request --key gateway.key --subject CN=lamp -o device.req');
  for (const command of COMMANDS) {
    const { stdout } = await succeeds(`ca ${command} --help`);
    expect(stdout.split('\n').filter((line) => line.length > 80)).toEqual([]);
    const options = [...stdout.matchAll(/^ {2}(?:-\w, )?(--[\w-]+)/gm)].map((match) => match[1]);
    expect(options.filter((option) => !new RegExp(`${option}(?![\\w-])`).test(manual))).toEqual([]);
    for (const example of stdout.split('Examples:\n')[1].replaceAll('\\\n', '').trim().split('\n')) {
      await succeeds(words(example.split('|')[0].replace(/ (root|device)\.c509/, ' example-$1.c509')).slice(1));
    }
  }
  await fails(2, 'ca revoked ca', 'did you mean revoke? (see c509 ca --help)');
  expect(await c509('ca')).toMatchObject({ code: 2, stderr: (await succeeds('help ca')).stdout });
});

test('a device is issued, revoked, blocked and unblocked', async () => {
  await succeeds('ca init one --subject CN=One');
  await fails(1, 'ca init one --subject CN=One --force', '[authority-exists]');
  await succeeds('ca root one --to pem -o one.pem');
  await issue('one', 'a', '--days 5');
  await issue('one', 'b', '--to pem');
  expect(['a.out', 'b.out'].map((file) => certificatesIn(file).map(({ format, type }) => [format, type]))).toEqual([
    [['c509', 2]],
    [['x509', undefined]],
  ]);
  expect(await json('ca list one --json --expiring 30d')).toMatchObject([{ subject: 'CN=a', status: 'valid' }]);
  await fails(1, 'ca revoke one --subject CN=c', 'add --unlisted');
  await fails(2, 'ca revoke one --subject CN=a --serial 01', 'cannot be used with');
  await succeeds('ca revoke one --subject CN=A --reason cessationOfOperation --invalid-since 2024-01-01');
  await succeeds('ca crl one -o one.crl');
  await fails(1, 'validate a.out --trust one.pem --crl one.crl', '[certificate-revoked]');
  await succeeds('validate b.out --trust one.pem --crl one.crl --revocation require --strict');
  expect((await succeeds('inspect one.crl')).stdout).toMatch(
    /: cessationOfOperation, 20.*, invalid since 2024-01-01T00:00:00Z/,
  );
  const table = (await succeeds('ca list one')).stdout;
  expect(table).toMatch(/revoked \(cessationOfOperation\), blocked {2}CN=a\n/);
  await fails(1, 'ca issue one --key device.key --subject CN=a', '[subject-blocked]');
  await succeeds('ca unblock one --subject CN=a');
  await fails(1, 'ca unblock one --subject CN=a', 'neither blocked nor on hold');
  await issue('one', 'a', '--force');
  await succeeds(`ca revoke one --serial ${table.match(/(\w+) .*CN=b/)[1]}`);
  expect((await json('ca list one --json')).map(({ status }) => status)).toEqual(['revoked', 'revoked', 'valid']);
  for (const file of ['ca.key', 'authority.json', 'ledger/journal'])
    await fails(1, `ca list one --force -o one/${file}`, 'part of the CA');
});

test('a request gets its names and no powers, and only with its proof', async () => {
  await succeeds('ca init two --key ca.key --chain ca.c509 --chain root.c509');
  const { bytes } = await succeeds(
    'request --key other.key --subject CN=r --san dns:r.example --eku serverAuth --usage key-agreement --to der',
  );
  const { stderr } = await succeeds('ca issue two --request - -o r.out', { stdin: bytes });
  expect(stderr.match(/(?<=Not granted: )\w+/g)).toEqual(['keyUsage', 'extKeyUsage']);
  const [certificate] = certificatesIn('r.out');
  expect([certificate.type, certificate.extension('keyUsage'), certificate.extensions.length]).toEqual([
    2,
    ['digitalSignature'],
    2,
  ]);
  await succeeds('validate r.out --trust root.c509 --name dns:r.example');
  bytes[bytes.length - 1] ^= 1;
  await fails(1, 'ca issue two --request -', '[signature-invalid]', { stdin: bytes });
  expect(await json('ca list two --json')).toHaveLength(1);
});

test("an offline root's CRL satisfies --revocation require, across a rollover, until it revokes the old key", async () => {
  const byRoot = '--issuer top/ca.c509 --issuer-key top/ca.key';
  await succeeds('ca init top --subject CN=Top');
  await succeeds(`ca init old --subject CN=Issuing ${byRoot}`);
  await succeeds('ca crl top --days 400 -o top.crl');
  await issue('old', 'early');
  await succeeds('ca crl old -o issuing.crl');
  const check = (name, more = '--crl top.crl') =>
    `validate ${name}.out --trust top/ca.c509 --revocation require --crl issuing.crl ${more}`;
  await fails(1, check('early', ''), '[revocation-unknown]');
  await succeeds(check('early'));

  await succeeds(`ca init new --succeeds old ${byRoot}`);
  await issue('new', 'late');
  await succeeds('ca crl new -o issuing.crl --force');
  await succeeds(check('early', '--crl top.crl --known new/ca.c509'));
  await succeeds('ca revoke top --certificate old/ca.c509 --reason superseded');
  await succeeds('ca crl top --days 400 -o top.crl --force');
  await fails(1, check('early', '--crl top.crl --known new/ca.c509'), '[certificate-revoked]');
  await succeeds(check('late'));
});

test('a root that signed devices hands over to an intermediate, and stays their anchor', async () => {
  await succeeds('ca init first --subject CN=First');
  await issue('first', 'before');
  await succeeds(
    'ca init second --succeeds first --subject CN=Second --issuer first/ca.c509 --issuer-key first/ca.key',
  );
  await issue('second', 'after');
  await succeeds('ca revoke second --subject CN=before');
  for (const name of ['first', 'second']) await succeeds(`ca crl ${name} -o ${name}.crl`);
  const rest = '--trust first/ca.c509 --revocation require --crl first.crl --crl second.crl';
  await succeeds(`validate after.out ${rest}`);
  await fails(1, `validate before.out ${rest}`, '[certificate-revoked]');
});

test('an adopted key stays encrypted, and only signing needs its passphrase', async () => {
  const env = { PASS: 'secret' };
  await succeeds('keygen --passphrase-env PASS -o sealed.key', { env });
  await succeeds('ca init sealed --subject CN=Sealed --key sealed.key', {
    stdin: 'secret\n',
    tty: ['stdin', 'stderr'],
  });
  await fails(1, 'ca crl sealed', 'is encrypted');
  await succeeds('ca revoke sealed --serial 07 --unlisted');
  await succeeds('ca crl sealed --passphrase-env PASS -o sealed.crl', { env });
  expect((await json('inspect sealed.crl --json')).items[0].entries).toMatchObject([{ serialNumber: '7' }]);
});

test('--key-module stands wherever --key does, and a CA remembers it', async () => {
  const key = await importPrivateKey(readFileSync('device.key'));
  process.c509Key = { publicKey: key.publicKey, sign: (...input) => key.sign(...input) };
  writeFileSync('key.mjs', 'const key = process.c509Key; delete process.c509Key; export default async () => key;');
  writeFileSync('nothing.mjs', 'export default 7;');
  await succeeds('ca init held --subject CN=Held --key-module key.mjs');
  expect(existsSync('held/ca.key')).toBe(false);
  await issue('held', 'h');
  await succeeds('validate h.out --trust held/ca.pem');
  await succeeds('request --key-module key.mjs --subject CN=m -o m.req');
  await succeeds('issue --profile device --request m.req --issuer held/ca.c509 --issuer-key-module key.mjs -o m.out');
  const { bytes: stdin } = await succeeds('sign - --key-module key.mjs --chain m.out', { stdin: 'hello' });
  expect((await succeeds('verify - --trust held/ca.c509', { stdin })).stdout).toBe('hello');
  await fails(2, 'request --key-module key.mjs --key device.key --subject CN=m', 'cannot be used with');
  await fails(1, 'ca crl held --key-module nothing.mjs', 'must be a PrivateKey');
  await fails(1, 'ca crl one --key-module key.mjs', '[key-mismatch]');
});
