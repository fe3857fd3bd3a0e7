import {
  chmodSync,
  existsSync,
  lstatSync,
  mkdirSync,
  readdirSync,
  readFileSync,
  statSync,
  symlinkSync,
  writeFileSync,
} from 'node:fs';
import { describe, expect, test } from 'vitest';
import { AS_DEVICE, BY_CA, c509, fails, json, succeeds, useFolder } from './support.js';

useFolder();

const modeOf = (file) => statSync(file).mode & 0o777;
const textOf = (file) => readFileSync(file, 'utf8');

describe('input', () => {
  test('a missing file, a directory, an empty file and the wrong kind of file are named', async () => {
    mkdirSync('folder');
    writeFileSync('empty', '');
    await fails(1, 'inspect nothing', 'cannot read nothing: no such file or directory');
    await fails(1, 'inspect folder', 'cannot read folder: it is a directory');
    await fails(1, 'inspect empty', 'empty: The input is empty');
    await fails(1, 'validate device.c509 --trust root.key', /root\.key: .*private key/);
    await fails(1, ['inspect', 'a\n\x1b[2J'], 'cannot read a\\u000a\\u001b[2J');
  });

  test('- reads stdin, up to a limit that can be raised', async () => {
    const stdin = readFileSync('device.c509');
    await succeeds('validate - --trust root.c509', { stdin });
    await fails(1, 'inspect - --limit fileBytes=100', 'stdin is larger than 100 bytes; raise that with --limit', {
      stdin,
    });
    await fails(1, 'inspect device.c509 --limit fileBytes=100', 'device.c509 is larger than 100 bytes');
    await fails(1, 'inspect device.c509 --limit certificateBytes=9', /limits\.certificateBytes.*--limit NAME=VALUE/);
  });
});

describe('output files', () => {
  test('none is replaced without --force, and a replaced one keeps its mode', async () => {
    writeFileSync('taken', 'mine', { mode: 0o600 });
    await fails(1, 'convert root.c509 -o taken', 'taken exists: add --force');
    await fails(1, 'keygen -o taken', 'taken exists');
    await fails(1, 'keygen -o fresh.key --public taken', 'taken exists');
    expect([textOf('taken'), existsSync('fresh.key')]).toEqual(['mine', false]);
    await succeeds('convert root.c509 -o taken --force');
    expect([readFileSync('taken'), modeOf('taken')]).toEqual([readFileSync('root.c509'), 0o600]);
  });

  test('a key has mode 0600, also over a looser file', async () => {
    expect(modeOf('root.key')).toBe(0o600);
    writeFileSync('loose.key', 'old');
    chmodSync('loose.key', 0o666);
    await succeeds('keygen -o loose.key --force');
    expect(modeOf('loose.key')).toBe(0o600);
    expect(textOf('loose.key')).toMatch(/^-----BEGIN PRIVATE KEY/);
  });

  test('a failure leaves the old file, and no other', async () => {
    writeFileSync('kept', 'old');
    const before = readdirSync('.');
    await fails(1, 'convert device.c509 --to der -o kept --force', 'not-convertible');
    await fails(1, 'convert device.c509 --to der -o new', 'not-convertible');
    await fails(1, 'convert device.c509 -o no/such', 'cannot write no/such: no such file');
    await fails(1, 'convert device.c509 -o . --force', 'it is a directory');
    expect([readdirSync('.'), textOf('kept')]).toEqual([before, 'old']);
  });

  test('even --force does not replace a key that the command read, under any name', async () => {
    symlinkSync('ca.key', 'alias');
    const before = textOf('ca.key');
    await fails(1, `issue --profile device --key device.key --subject CN=a ${BY_CA} -o alias --force`, 'would be lost');
    await fails(1, 'sign root.c509 --key ca.key --chain ca.c509 -o ca.key --force', 'would be lost');
    await fails(1, 'request --key ca.key --subject CN=a -o ca.key --force', 'would be lost');
    await fails(1, 'inspect ca.key -o ca.key --force', 'would be lost');
    expect(textOf('ca.key')).toBe(before);
  });

  test('a link is written through, a dangling one is left alone, and /dev/null stays a device', async () => {
    writeFileSync('target', 'old');
    symlinkSync('target', 'link');
    symlinkSync('nowhere', 'dangling');
    await succeeds('convert root.c509 -o link --force');
    expect([lstatSync('link').isSymbolicLink(), readFileSync('target')]).toEqual([true, readFileSync('root.c509')]);
    await fails(1, 'keygen -o dangling', 'dangling exists');
    await succeeds('convert root.c509 -o /dev/null');
    expect([existsSync('nowhere'), statSync('/dev/null').isCharacterDevice()]).toEqual([false, true]);
  });
});

describe('stdout', () => {
  const terminal = { tty: ['stdout'] };

  test.each([
    'convert root.c509',
    'convert root.c509 -o -',
    'convert root.c509 -o /dev/stdout',
    'keygen --format der -o -',
    'request --key root.key --subject CN=a',
    'issue --profile root --key root.key --subject CN=a',
    `sign root.c509 ${AS_DEVICE}`,
  ])('c509 %s writes no binary to a terminal', (line) => fails(2, line, 'not written to a terminal', terminal));

  test.each(['hex', 'base64'])('--encoding %s is for terminals, and reads back', async (encoding) => {
    const { stdout } = await succeeds(`convert device.c509 --encoding ${encoding}`, terminal);
    expect(stdout).toBe(`${readFileSync('device.c509').toString(encoding)}\n`);
    expect((await succeeds('convert -', { stdin: stdout })).bytes).toEqual(readFileSync('device.c509'));
  });

  test.each([
    ['a\x1b]0;title\x07\r\n\tb\rc\u202e\x9b', 'a\\u001b]0;title\\u0007\n\tb\\u000dc\\u202e\\u009b\n'],
    [Buffer.of(0x1b, 0xff, 0), '(3 bytes of binary data; save it with -o FILE or a pipe)\n1b:ff:00\n'],
  ])('a payload is made safe for a terminal, and is exact in a pipe', async (payload, shown) => {
    const stdin = (await succeeds(`sign - ${AS_DEVICE}`, { stdin: payload })).bytes;
    expect((await succeeds('verify - --trust root.c509', { stdin, ...terminal })).stdout).toBe(shown);
    expect((await succeeds('verify - --trust root.c509', { stdin })).bytes).toEqual(Buffer.from(payload));
  });

  test('a closed pipe changes no verdict, and a full disk is an error', async () => {
    expect(await c509('inspect device.c509', { failure: 'EPIPE' })).toMatchObject({ code: 0, stderr: '' });
    await fails(1, 'validate device.c509 --trust other.c509 --json', 'issuer-unknown', { failure: 'EPIPE' });
    await fails(1, 'inspect device.c509', 'cannot write to stdout: no space left', { failure: 'ENOSPC' });
  });
});

describe('passphrases', () => {
  const env = { SECRET: 'pässword ', WRONG: 'other', EMPTY: '' };
  const request = 'request --key locked.key --subject CN=a';
  const keyboard = (stdin) => ({ stdin, tty: ['stdin', 'stderr'] });

  test('come from a variable, a file however it was saved, stdin or the keyboard', async () => {
    await succeeds('keygen -o locked.key --passphrase-env SECRET', { env });
    expect(textOf('locked.key')).toMatch(/^-----BEGIN ENCRYPTED PRIVATE KEY/);
    for (const file of ['pässword \nnote', '\ufeffpässword \r\n', Buffer.from('\ufeffpässword \r\n', 'utf16le')]) {
      await succeeds(`${request} --passphrase-file -`, { stdin: file });
    }
    const { stderr } = await succeeds(request, keyboard('pässword \n'));
    expect(stderr).toMatch(/^Passphrase for locked\.key: \n/);
    expect(stderr).not.toContain('sword');
  });

  test('a wrong or missing one says what to do', async () => {
    await fails(1, request, 'locked.key is encrypted: give --passphrase-file FILE or --passphrase-env NAME');
    await fails(1, `${request} --passphrase-env WRONG`, 'passphrase-wrong', { env });
    await fails(1, `${request} --passphrase-file -`, 'ends with a blank', { stdin: 'pässword  \n' });
    await fails(2, 'keygen -o k --passphrase-env EMPTY', 'empty or not set', { env });
    await fails(1, 'keygen -o k --passphrase-file -', 'first line of stdin is empty', { stdin: '\nsecond' });
    await fails(2, 'keygen -o k --encrypt', 'needs a terminal');
    expect((await c509('keygen -o k --encrypt', keyboard('one\ntwo\n'))).stderr).toContain('the passphrases differ');
    expect(existsSync('k')).toBe(false);
  });

  test("an issuer's key has options of its own, and inspect needs none", async () => {
    await succeeds('issue --profile root --key locked.key --subject CN=L --passphrase-env SECRET -o locked.c509', {
      env,
    });
    const issue = 'issue --profile device --key device.key --subject CN=a --issuer locked.c509 --issuer-key locked.key';
    await fails(1, issue, '--issuer-passphrase-file');
    await succeeds(`${issue} --issuer-passphrase-env SECRET`, { env });
    expect((await succeeds('inspect locked.key')).stdout).toContain('Private key, encrypted');
    expect((await json('inspect locked.key --json --passphrase-env SECRET', { env })).items[0].publicKey.type).toBe(
      'P-256',
    );
  });
});
