import { mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { time } from '../../src/cli/options/values.js';
import { toPem } from '../../src/entries/index.js';
import { createPki } from '../helpers/pki.js';
import { c509, fails, start, succeeds, useFolder, words } from './support.js';

const COMMANDS = [
  'convert',
  'inspect',
  'keygen',
  'request',
  'issue',
  'ca',
  'enrol',
  'validate',
  'sign',
  'verify',
  'gateway',
  'serve',
  'coap',
  'size',
  'export',
];

useFolder({ empty: true });

const helpOf = async (command) => (await succeeds(`${command} --help`)).stdout;

describe('help', () => {
  test('the overview names every command, and no arguments is a usage error', async () => {
    const { stdout } = await succeeds('--help');
    expect([...stdout.matchAll(/^ {2}(\w+) {2,}[A-Z]/gm)].map((match) => match[1])).toEqual(COMMANDS);
    expect(await c509('')).toMatchObject({ code: 2, stdout: '', stderr: stdout });
  });

  test.each(['', ...COMMANDS])('that of "c509 %s" has examples, and fits 80 columns', async (command) => {
    const help = await helpOf(command);
    expect(help).toMatch(/\nExamples:\n {2}c509 /);
    expect(help.split('\n').filter((line) => line.length > 80)).toEqual([]);
    expect((await succeeds(`help ${command}`)).stdout).toBe(help);
  });

  test('--help wins over mistakes, and --version is that of the package', async () => {
    expect((await succeeds('sign --nonsense -h')).stdout).toMatch(/^Usage: c509 sign/);
    const { version } = JSON.parse(readFileSync(new URL('../../package.json', import.meta.url), 'utf8'));
    expect((await succeeds('--version')).stdout).toBe(`${version}\n`);
  });

  test('docs/command.md has every option under its command, or among the shared ones', async () => {
    const sections = readFileSync(new URL('../../docs/command.md', import.meta.url), 'utf8').split(/^## /m);
    const isCommand = (section) => COMMANDS.includes(section.split('\n')[0]);
    const shared = sections.filter((section) => !isCommand(section)).join('');
    // The options of ca are on the authority's page.
    for (const command of COMMANDS.filter((name) => name !== 'ca')) {
      const text = shared + sections.find((section) => section.startsWith(`${command}\n`));
      const options = [...(await helpOf(command)).matchAll(/^ {2}(?:-\w, )?(--[\w-]+)/gm)].map((match) => match[1]);
      expect(options.length).toBeGreaterThanOrEqual(5); // gateway has the fewest.
      expect(
        options.filter((option) => !new RegExp(`${option}(?![\\w-])`).test(text)),
        command,
      ).toEqual([]);
    }
  });
});

describe('examples in the help', () => {
  const examplesOf = async (command) =>
    (await helpOf(command)).split('Examples:\n')[1].split('\n\n')[0].replaceAll('\\\n', '').trim().split('\n');
  /** The c509 part of a pipeline. */
  const argvOf = (example) => words(example.split('|').find((part) => part.includes('c509 '))).slice(1);

  test('those of the overview run in order', async () => {
    mkdirSync('overview');
    process.chdir('overview');
    const results = [];
    for (const example of await examplesOf('')) results.push(await succeeds(argvOf(example), { stdin: '21.5\n' }));
    process.chdir('..');
    expect(results.map(({ stdout }) => stdout)).toEqual(['', '', '', '', '', '21.5\n']);
  });

  test('those of the commands that need no network run', async () => {
    const pki = await createPki({ format: 'x509' });
    writeFileSync('chain.pem', toPem(pki.device.chain));
    for (const file of ['reading.txt', 'firmware.bin']) writeFileSync(file, file);
    await succeeds('keygen -o ca.key');
    const terminal = { stdin: 'pw\npw\n', tty: ['stdin', 'stderr'] };
    let count = 0;
    for (const command of ['keygen', 'request', 'issue', 'convert', 'sign', 'inspect', 'validate', 'verify']) {
      for (const example of await examplesOf(command)) {
        if (/--crl|--allow-fetch/.test(example)) continue;
        await succeeds(argvOf(example), terminal);
        count++;
      }
    }
    expect(count).toBe(22);
  });

  test('the others get as far as reading a file', async () => {
    mkdirSync('nothing');
    process.chdir('nothing');
    const others = [await examplesOf('validate'), await examplesOf('verify'), await examplesOf('serve')].flat();
    others.push((await examplesOf('coap')).find((example) => example.includes('--key')));
    const results = await Promise.all(others.map((example) => start(argvOf(example)).result));
    process.chdir('..');
    expect(results).toHaveLength(9);
    for (const { stderr } of results) expect(stderr).toMatch(/no such file/);
  });
});

test.each([
  ['verfy', '"verfy" is not a command; did you mean verify?'],
  ['constructor', 'is not a command'],
  ['verify m --trus r', '--trus is not an option; did you mean --trust? (see c509 verify --help)'],
  ['verify m --stict', 'did you mean --strict?'],
  ['verify m --explict-eku', 'did you mean --explicit-eku?'],
  ['vrify', 'did you mean verify?'],
  ['verify m --constructor', '--constructor is not an option'],
  ['verify m -x', '-x is not an option'],
  ['verify m --trust', '--trust needs ROOTS'],
  ['verify m --trust --json', '--trust needs ROOTS'],
  ['verify m --trust r --allow-weak=false', '--allow-weak takes no value'],
  ['verify m --trust r --at 2030-01-01 --at 2031-01-01', '--at can be given only once'],
  ['verify m n --trust r', '"n" is one argument too many'],
  ['verify --trust r', 'MESSAGE is missing'],
  ['verify m', '--trust is missing'],
  ['verify m --known k', '--trust is missing'],
  ['verify - --trust -', 'stdin can be read only once, but both MESSAGE and --trust'],
  ['sign /dev/stdin --key - --chain c', 'stdin can be read only once'],
  ['verify m --trust r --revocation required', '--revocation must be if-available or require, not "required"'],
  ['verify m --trust r --name sensor', '--name must start with dns:'],
  ["verify m --trust r --name ''", '--name must start with dns:'],
  ['verify m --trust r --name ip:300.1.1.1', '--name must look like ip:'],
  ['verify m --trust r --eku client', '--eku must be a dotted OID'],
  ['verify m --trust r --allow-fetch http://a.example/', 'must start with coap:// or https://'],
  ['verify m --trust r --limit depth=3', '--limit must be a limit and a number'],
  ['verify m --public-key k --name dns:a.example', '--name cannot be used with --public-key'],
  ['verify m --public-key k --strict', '--strict cannot be used with --public-key'],
  ['verify m --pin p --crl l', '--crl needs --trust'],
  ['validate c --pin p --revocation require', '--revocation needs --trust'],
  ['verify m --trust r --explicit-eku', '--explicit-eku needs --eku'],
  ['request --key k --subject CN=a --recipient r --alg ES256', '--alg cannot be used with --recipient'],
  ['convert f --revision 19', '--revision must be 17 or 21'],
  ['convert f --to der --revision 21', '--revision is for --to c509'],
  ['inspect f --json --diag', '--diag cannot be used with --json'],
  ['keygen', '-o KEY is missing'],
  ["keygen -o ''", 'empty'],
  ['keygen --alg rot13 -o k', '--alg must be ES256,'],
  ['keygen --encoding hex -o k', '--encoding is for binary output'],
  ['keygen --bits 4096 -o k', '--bits is for RSA keys'],
  ['keygen --format jwk --encrypt -o k', '--encrypt needs --format pem or der'],
  ['keygen -o k --public ./k', 'different files'],
  ['request --key k', '--subject is missing'],
  ['issue --key k --subject CN=a', '--profile is missing'],
  ['issue --profile root --key k --subject a', '--subject: The name "a" must look like'],
  ['issue --profile root --request r', '--request cannot be used for a certificate that signs itself'],
  ['issue --profile device --key k --subject CN=a', 'needs --issuer CHAIN and --issuer-key KEY'],
  ['issue --profile root --key k --subject CN=a --days 0', '--days must be a whole number'],
  ['issue --profile root --key k --subject CN=a --days 1 --not-after never', 'cannot be used with --days'],
  ['issue --profile root --key k --subject CN=a --not-after 2001-01-01', 'in the past'],
  ['issue --profile root --key k --subject CN=a --grant none', '--grant needs --request'],
  ['sign f --key k --chain c --send uri', '--uri is missing'],
  ['sign f --key k --chain c --send chain --uri coap://a.example/', '--uri is for --send uri'],
  ['serve', 'nothing to serve'],
  ['serve . --key k --chain c', '--trust is missing'],
  ['serve --public . --trust r', '--trust needs DIR'],
  ['serve --public . --port 65536', '--port must be a whole number from 0 to 65535'],
  ['coap http://127.0.0.1/', 'must start with coap://'],
  ['coap coap://127.0.0.1/ -m GIT', '--method must be GET,'],
  ['coap coap://127.0.0.1/ --name CN=gateway', '--key is missing'],
])('c509 %s is a usage error', (line, cause) => fails(2, line, cause));

describe('times', () => {
  test.each([
    ['2030-01-31', '2030-01-31T00:00:00Z'],
    ['2030-01-31T12:30', '2030-01-31T12:30:00Z'],
    ['2030-01-31 12:30:15 UTC', '2030-01-31T12:30:15Z'],
    ['2030-01-31T12:30:15.250Z', '2030-01-31T12:30:15Z'],
    ['2030-01-31T12:30:15+02:00', '2030-01-31T10:30:15Z'],
    ['2030-01-31T12:30:15-0130', '2030-01-31T14:00:15Z'],
    ['@60', '1970-01-01T00:01:00Z'],
    ['1896091200', '2030-01-31T12:00:00Z'],
  ])('%s is %s', (text, expected) => expect(time(text)).toEqual(new Date(expected)));

  test.each(['2030-02-30', '01/02/2030', '20300131', '2030', '2030-01-31T25:00', '2030-01-31T12:00+99:00', 'soon', ''])(
    '"%s" is not guessed at',
    (text) => expect(() => time(text)).toThrow('must be a time'),
  );
});
