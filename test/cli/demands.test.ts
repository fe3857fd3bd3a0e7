import { mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { beforeAll, describe, expect, test } from 'vitest';
import { importPrivateKey } from '../../src/entries/index.js';
import { makeCrl } from '../helpers/hierarchy.js';
import { AS_GATEWAY, BY_CA, c509, certificatesIn, fails, serve, succeeds, useFolder } from './support.js';

// Each flag that narrows what is accepted, on each command that has it: one peer passes, and another is refused.

useFolder();

const TRUST = '--trust root.c509';

/** All have the key of `device`. */
const PEERS = {
  good: '--subject CN=good --san dns:good.example --eku clientAuth --eku codeSigning --policy 2.999.1',
  plain: '--subject CN=plain',
  client: '--subject CN=client --eku clientAuth',
  sloppy: '--subject CN=sloppy --san dns:under_score.example',
  revoked: '--subject CN=revoked',
};

/** The flags with which `good` passes, who is refused with them or with the `instead` ones, and the code. */
const DEMANDS = [
  { flags: TRUST, instead: '--trust other.c509', code: 'issuer-unknown' },
  { flags: '--pin good.alone', peer: 'plain', code: 'issuer-unknown' },
  { flags: `${TRUST} --crl ca.crl --crl root.crl`, peer: 'revoked', code: 'certificate-revoked' },
  {
    flags: `${TRUST} --revocation require --crl ca.crl --crl root.crl`,
    instead: `${TRUST} --revocation require --crl ca.crl`,
    code: 'revocation-unknown',
  },
  { flags: `${TRUST} --name dns:good.example --name CN=another`, peer: 'plain', code: 'name-mismatch' },
  { flags: `${TRUST} --eku codeSigning --eku clientAuth`, peer: 'client', code: 'extended-key-usage' },
  { flags: `${TRUST} --eku clientAuth --explicit-eku`, peer: 'plain', code: 'extended-key-usage' },
  { flags: `${TRUST} --policy 2.999.1`, peer: 'plain', code: 'policy' },
  { flags: `${TRUST} --strict`, peer: 'sloppy', code: 'certificate-nonconforming' },
  { flags: `${TRUST} --limit pathLength=2`, instead: `${TRUST} --limit pathLength=1`, code: 'limit-exceeded' },
];

const as = (peer) => `--key device.key --chain ${peer}.c509`;

async function whileServing(line, work) {
  const server = await serve(`files ${line}`);
  try {
    return await work(`coap ${server.uri}/hello`, server);
  } finally {
    await server.stop();
  }
}

let stores = 0;

/** Each gives the exit code, and what the judge said. */
const JUDGES = {
  validate: (peer, flags) => c509(`validate ${peer}.c509 ${flags}`),
  verify: (peer, flags) => c509(`verify ${peer}.cose ${flags}`),
  serve: (peer, flags) =>
    whileServing(`${AS_GATEWAY} ${flags}`, async (request, server) => {
      const result = await c509(`${request} ${as(peer)} ${TRUST}`);
      return { ...result, stderr: server.text('stderr') };
    }),
  coap: (peer, flags) => whileServing(`${as(peer)} ${TRUST}`, (request) => c509(`${request} ${AS_GATEWAY} ${flags}`)),
  'coap, with a context stored under no demand': (peer, flags) =>
    whileServing(`${as(peer)} ${TRUST}`, async (request) => {
      const stored = `${request} ${AS_GATEWAY} --store store-${stores++}`;
      await succeeds(`${stored} ${TRUST}`);
      return c509(`${stored} ${flags}`);
    }),
};

beforeAll(async () => {
  mkdirSync('files');
  writeFileSync('files/hello', 'hello');
  await succeeds(
    "issue --profile intermediate --key ca.key --subject 'CN=Test CA' --policy anyPolicy --issuer root.c509 --issuer-key root.key -o ca.c509 --force",
  );
  for (const [peer, rest] of Object.entries(PEERS)) {
    await succeeds(`issue --profile device --key device.key ${rest} ${BY_CA} -o ${peer}.c509`);
    await succeeds(`sign files/hello ${as(peer)} -o ${peer}.cose`);
  }
  writeFileSync('good.alone', certificatesIn('good.c509')[0].bytes);
  const member = async (name, key = name) => ({
    certificate: certificatesIn(`${name}.c509`)[0],
    key: await importPrivateKey(readFileSync(`${key}.key`)),
  });
  writeFileSync('root.crl', await makeCrl(await member('root')));
  writeFileSync('ca.crl', await makeCrl(await member('ca'), [await member('revoked', 'device')]));
});

describe.each(Object.keys(JUDGES))('%s', (name) => {
  test.each(DEMANDS)('$flags', async ({ flags, instead = flags, peer = 'good', code }) => {
    const accepted = await JUDGES[name]('good', flags);
    expect(accepted.code, accepted.stderr).toBe(0);
    expect(await JUDGES[name](peer, instead)).toMatchObject({
      code: 1,
      stdout: '',
      stderr: expect.stringContaining(`[${code}`),
    });
  });
});

test('without the demands, those peers pass', async () => {
  for (const peer of Object.keys(PEERS)) await succeeds(`verify ${peer}.cose ${TRUST} --eku clientAuth`);
});

test('the table has every flag of the Trust section that narrows', () => {
  const page = readFileSync(new URL('../../docs/command.md', import.meta.url), 'utf8');
  const listed = [
    ...page
      .split('## Trust\n')[1]
      .split('\n## ')[0]
      .matchAll(/^\| `(--[\w-]+)/gm),
  ].map(([, flag]) => flag);
  const tried = DEMANDS.flatMap(({ flags }) => flags.split(' '));
  const widening = ['--known', '--handled-extension', '--allow-weak'];
  expect(listed.filter((flag) => !tried.includes(flag))).toEqual([...widening, '--at']);
});

test.each([
  [`validate good.c509 ${TRUST}`, '--at 2001-01-01', 'certificate-not-yet-valid'],
  [`verify good.cose ${TRUST}`, '--at 2001-01-01', 'certificate-not-yet-valid'],
  [`validate good.c509 ${TRUST} --key-usage digitalSignature`, '--key-usage keyAgreement', 'key-usage'],
  ['validate good.c509 --pin good.alone', '--name CN=another', 'name-mismatch'],
  ['validate good.c509 --pin good.alone', '--eku serverAuth', 'extended-key-usage'],
  ['validate good.c509 --pin good.alone', '--policy 2.999.2', 'policy'],
  [`verify good.cose ${TRUST}`, '--aad other', 'signature-invalid'],
  [`verify good.cose ${TRUST}`, '--payload root.c509', 'payload-unexpected'],
  ['verify good.cose --public-key good.alone', '--aad-file root.c509', 'signature-invalid'],
  ['verify good.cose --public-key good.alone', '--payload root.c509', 'payload-unexpected'],
  [`issue --profile device --key device.key ${PEERS.sloppy} ${BY_CA}`, '--strict', 'certificate-nonconforming'],
])('c509 %s is refused with %s', async (line, flag, code) => {
  await succeeds(line);
  await fails(1, `${line} ${flag}`, `[${code}`);
});

test.each([
  '--profile root',
  '--profile device --self-signed',
  `--profile intermediate ${BY_CA}`,
  `--profile device ${BY_CA} --type 3`,
])('issue %s passes --strict', (flags) => succeeds(`issue --key other.key --subject CN=new ${flags} --strict`));

describe('issue, for a request', () => {
  const line = `issue --profile device --request - ${BY_CA} ${TRUST}`;
  const vouchedBy = async (peer) => ({
    stdin: (await succeeds(`request --key other.key --signer ${peer}.c509 --signer-key device.key`)).bytes,
  });

  test.each([
    ['--crl ca.crl', 'revoked', 'certificate-revoked'],
    ['--strict', 'sloppy', 'certificate-nonconforming'],
  ])('judges the signer of a statement with %s', async (flag, peer, code) => {
    await succeeds(`${line} --grant none ${flag}`, await vouchedBy('good'));
    await succeeds(`${line} --grant none`, await vouchedBy(peer));
    await fails(1, `${line} --grant none ${flag}`, `[${code}]`, await vouchedBy(peer));
  });

  test('does not skip --trust when the statement is left out', async () => {
    const { bytes: stdin } = await succeeds('request --key other.key --subject CN=good');
    await fails(1, line, 'no statement of possession', { stdin });
  });
});

describe('a flag that demands nothing of a peer, and has no effect, is a warning', () => {
  const REQUEST = 'request --key device.key --subject CN=a';
  const ISSUE = `issue --profile device --request idle.req ${BY_CA}`;
  beforeAll(async () => {
    await succeeds('issue --profile device --self-signed --key device.key --subject CN=a --to pem -o x509.pem');
    await succeeds(`${REQUEST} -o idle.req`);
  });

  test.each([
    ['sign files/hello --key device.key --chain x509.pem', '--revision 21'],
    [REQUEST, '--signer-passphrase-env UNSET'],
    ['issue --profile root --key root.key --subject CN=a', '--issuer-passphrase-env UNSET'],
    [ISSUE, '--passphrase-env UNSET'],
    [ISSUE, '--recipient-passphrase-file absent'],
    [ISSUE, '--crl ca.crl'],
    [ISSUE, '--grant keyUsage --grant none'],
    [`validate good.c509 ${TRUST}`, '--limit pathLength=1 --limit pathLength=2'],
  ])('%s %s', async (line, flags) => {
    const warning = `Warning: ${flags.split(' ')[0]} `;
    expect((await succeeds(line)).stderr).not.toContain(warning);
    expect((await succeeds(`${line} ${flags}`)).stderr).toContain(warning);
  });
});

test.each(['issue --profile root', 'request'])(
  'convert meets --uncompressed, or warns, for what %s signs natively',
  async (command) => {
    const made = async (flag) => ({
      stdin: (await succeeds(`${command} --key root.key --subject CN=a ${flag}`)).bytes,
    });
    const uncompressed = await made('--uncompressed');
    expect((await succeeds('convert - --uncompressed', uncompressed)).bytes).toEqual(uncompressed.stdin);
    const compressed = await made('');
    expect(await succeeds('convert - --uncompressed', compressed)).toMatchObject({
      bytes: compressed.stdin,
      stderr: expect.stringContaining('keeps its compressed point'),
    });
  },
);
