import { EventEmitter } from 'node:events';
import { existsSync, mkdirSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import fc from 'fast-check';
import { beforeAll, describe, expect, test } from 'vitest';
import { Drafts } from '../../src/cli/io/drafts.js';
import { messageIn } from '../../src/cli/io/messages.js';
import { forTerminal, SLICE_BYTES } from '../../src/cli/views/text.js';
import { AS_DEVICE, BY_CA, c509, certificatesIn, drafts, fails, json, succeeds, useFolder } from './support.js';

// The sizes here are scaled down with --limit. interop/cli has the full ones.

useFolder();

const textOf = (file) => readFileSync(file, 'utf8');
const payload = Buffer.alloc(2 * SLICE_BYTES + 1, 'firmware');

beforeAll(async () => {
  writeFileSync('payload', payload);
  writeFileSync('pem-and-key', (await succeeds('issue --profile root --key ca.key --subject CN=a --to pem')).stdout);
  writeFileSync('pem-and-key', textOf('ca.key'), { flag: 'a' });
  await succeeds(`sign payload ${AS_DEVICE} -o message`);
});

describe('several outputs', () => {
  const TOGETHER = ['keygen -o - --public kept --force', 'verify message --trust root.c509 --json -o kept --force'];

  describe.each(TOGETHER)('c509 %s leaves the file as it was', (line) => {
    beforeAll(() => writeFileSync('kept', 'old'));

    test.each([
      ['ENOSPC', 1],
      ['EPIPE', 141],
    ])('when stdout fails with %s', async (failure, code) => {
      await fails(code, line, 'cannot write to stdout', { failure });
      expect([textOf('kept'), drafts()]).toEqual(['old', []]);
    });

    test.each(['SIGINT', 'SIGTERM', 'SIGHUP', 'SIGQUIT'])('and passes %s on', async (signal) => {
      const seen = [];
      const onWrite = (host) => {
        seen.push(drafts().length);
        host.emit(signal, signal);
        seen.push(drafts().length);
      };
      expect((await c509(line, { onWrite })).raised).toEqual([signal]);
      expect([seen, textOf('kept')]).toEqual([[1, 0], 'old']);
    });
  });

  test('two names for one file are refused', async () => {
    writeFileSync('one', 'old');
    symlinkSync('one', 'same');
    symlinkSync('.', 'here');
    await fails(2, 'keygen -o one --public same --force', 'different files');
    await fails(2, 'keygen -o new --public here/new --force', 'different files');
    expect([textOf('one'), existsSync('new')]).toEqual(['old', false]);
  });

  test('when the last file cannot get its name, the others are taken back', async () => {
    const files = new Drafts(new EventEmitter());
    writeFileSync('replaced', 'old');
    for (const path of ['replaced', 'made', 'raced']) {
      await files.add({ name: path, path, replace: path === 'replaced' }, [Buffer.from('ours')]);
    }
    writeFileSync('raced', 'theirs');
    expect(() => files.commit()).toThrow('raced exists');
    files.close();
    expect([textOf('replaced'), existsSync('made'), textOf('raced'), drafts()]).toEqual(['old', false, 'theirs', []]);
  });

  test('a signal after the files have their names does not turn success into failure', async () => {
    const host = Object.assign(new EventEmitter(), { kill: () => expect.unreachable() });
    const files = new Drafts(host);
    await files.add({ name: 'done', path: 'done', replace: false }, [Buffer.from('ours')]);
    files.commit();
    files.close();
    expect([host.emit('SIGINT', 'SIGINT'), host.listenerCount('SIGINT'), textOf('done')]).toEqual([true, 0, 'ours']);
  });
});

test.each([
  'convert root.c509',
  'keygen -o -',
  'request --key root.key --subject CN=a',
  'issue --profile root --key root.key --subject CN=a',
  `sign payload ${AS_DEVICE}`,
  'verify message --trust root.c509',
  'verify message --trust root.c509 --json',
])('c509 %s does not succeed if its reader has left', (line) => fails(141, line, 'broken pipe', { failure: 'EPIPE' }));

test.each(['--help', '--version', 'sign --help', 'validate device.c509 --trust root.c509', 'inspect root.c509'])(
  'c509 %s fails on a full disk, but may be read in part',
  async (line) => {
    await fails(1, line, 'no space left', { failure: 'ENOSPC' });
    expect(await c509(line, { failure: 'EPIPE' })).toMatchObject({ code: 0, stderr: '' });
  },
);

test.each([
  ['a pipe', 'request --key - --subject CN=a -o ca.key', 'ca.key'],
  [
    '--issuer',
    'issue --profile device --key device.key --subject CN=a --issuer pem-and-key --issuer-key ca.key -o pem-and-key',
    'pem-and-key',
  ],
  ['--known', 'verify message --trust root.c509 --known pem-and-key -o pem-and-key', 'pem-and-key'],
])('a key that was read through %s is not replaced', async (_, line, file) => {
  const stdin = textOf(file);
  await fails(1, `${line} --force`, 'would be lost', { stdin });
  expect(textOf(file)).toBe(stdin);
});

describe.each(['binary', 'hex', 'base64'])('what is written as %s is read back', (encoding) => {
  const written = async (line) => ({ stdin: (await succeeds(`${line} --encoding ${encoding}`)).bytes });

  test.each(['', '--untagged'])('a message beyond fileBytes %s', async (flag) => {
    const message = await written(`sign payload ${AS_DEVICE} ${flag}`);
    const small = '--limit fileBytes=2000 --limit crlBytes=1000';
    expect((await succeeds(`verify - --trust root.c509 ${small}`, message)).bytes.equals(payload)).toBe(true);
    const hex = payload.toString('hex');
    expect((await json(`verify - --trust root.c509 --json ${small}`, message)).payload === hex).toBe(true);
    expect((await json(`inspect - --json ${small}`, message)).items[0].unverifiedContent === hex).toBe(true);
    for (const form of ['', '--diag']) {
      const { stdout } = await succeeds(`inspect - ${form} ${small}`, message);
      expect(stdout).toContain(form ? `h'${hex}'` : `Payload: ${payload.length} bytes`);
      expect(stdout === (await succeeds(`inspect - ${form}`, message)).stdout).toBe(true);
    }
  });

  test.each(['der', 'cose-key', 'c509'])('a key as %s', async (format) => {
    const key = await written(`keygen --format ${format} -o - --public pub --force`);
    const made = await json('inspect pub --json');
    expect((await json('inspect - --json', key)).items[0].publicKey).toEqual(made.items[0].publicKey);
  });

  test.each(['c509', 'der'])('a request as %s', async (to) => {
    const request = await written(`request --key device.key --subject CN=asked --to ${to}`);
    await succeeds(`issue --profile device --request - ${BY_CA} -o asked --force`, request);
    expect(certificatesIn('asked')[0].subject).toBe('CN=asked');
  });
});

test('a file that could not be read back is not written', async () => {
  mkdirSync('none');
  const limit = `--limit fileBytes=${readFileSync('device.c509').length}`;
  await succeeds(`convert device.c509 ${limit}`);
  await fails(1, `convert device.c509 --encoding hex ${limit} -o none/a`, /can be read back; .*--limit fileBytes/);
  const subject = '--key root.key --subject CN=a --limit certificateBytes=50 -o none/a';
  await fails(1, `issue --profile root ${subject}`, 'certificateBytes');
  await fails(1, `request ${subject}`, 'certificateBytes');
  expect(existsSync('none/a')).toBe(false);
});

test('long text is decoded as Node decodes it, wherever its lines end', () => {
  const sizes = fc.tuple(fc.constantFrom(1, SLICE_BYTES / 2, (SLICE_BYTES / 4) * 3), fc.integer({ min: 0, max: 9 }));
  const property = fc.property(
    sizes,
    fc.constantFrom('hex', 'base64', 'base64url'),
    fc.constantFrom(61, 76, 1e6),
    ([size, more], encoding, width) => {
      const bytes = Buffer.alloc(size + more, '\xd2\x84\xff\xfe\x00', 'latin1');
      const text = bytes.toString(encoding).replace(new RegExp(`.{1,${width}}`, 'g'), '$&\r\n');
      expect(bytes.equals(messageIn(Buffer.from(`${text}\n`), { fileBytes: 0 }))).toBe(true);
    },
  );
  fc.assert(property, { seed: 11, numRuns: 40 });
  for (const text of ['0oQ=0oQ=', 'd284!', 'd2840']) {
    expect(Buffer.from(messageIn(Buffer.from(text), { fileBytes: 0 })).toString()).toBe(text);
  }
});

test.each([
  ['\r\n', '\n'],
  ['\r', '\\u000d\n'],
  ['\u202e', '\\u202e\n'],
])('%j across two slices reaches a terminal as it does within one', (end, shown) => {
  const start = 'a'.repeat(SLICE_BYTES - 1);
  expect([...forTerminal(Buffer.from(start + end))].join('').slice(start.length)).toBe(shown);
});
