import { copyFileSync, readdirSync, readFileSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { encodeCertificates, exportPrivateKey, importPrivateKey, parseCertificates } from '../../src/entries/index.js';
import { lamp, startSite, temporaryFolder } from '../est/support.js';
import { c509, start } from './support.js';

async function setUp(options?) {
  const site = await startSite(options);
  const folder = temporaryFolder();
  const file = (name) => join(folder, name);
  writeFileSync(file('factory.key'), await exportPrivateKey(lamp.key, { format: 'pem' }));
  writeFileSync(file('factory.c509'), encodeCertificates(lamp.chain));
  writeFileSync(file('root.c509'), site.authority.root.bytes);
  const line = (rest) =>
    `enrol ${site.uri} --trust @root.c509 --name 'CN=gateway' ${rest}`.replaceAll('@', `${folder}/`);
  const ENROL = '--key @factory.key --chain @factory.c509 --new-key @key -o @chain';
  const RENEW = '--key @key --chain @chain --renew -o @chain --force';
  return {
    ...site,
    file,
    enrol: (more = '', host?) => c509(line(`${ENROL} ${more}`), host),
    renew: (more = '', host?) => start(line(`${RENEW} ${more}`), host),
    run: (rest) => c509(line(rest)),
    snapshot: () => Object.fromEntries(readdirSync(folder).map((name) => [name, readFileSync(file(name), 'hex')])),
    /** The certificate, which must be that of the key. */
    async pair(passphrase?) {
      const [certificate] = parseCertificates(readFileSync(file('chain')));
      const key = await importPrivateKey(readFileSync(file('key')), { passphrase });
      expect(certificate.publicKey.equals(key.publicKey)).toBe(true);
      return certificate;
    },
  };
}

const FILES = ['chain', 'factory.c509', 'factory.key', 'key', 'root.c509'];

test('enrols, renews, rekeys, and changes nothing once it is refused', async () => {
  const site = await setUp();
  expect(await site.enrol('--to pem')).toMatchObject({
    code: 0,
    stderr: expect.stringMatching(/^Enrolled as CN=lamp, valid until/),
  });
  const first = await site.pair();
  expect((await site.renew().result).code).toBe(0);
  const second = await site.pair();
  expect((await site.renew('--rekey').result).code).toBe(0);
  const third = await site.pair();
  expect([
    second.serialNumber === first.serialNumber,
    second.publicKey.equals(first.publicKey),
    third.publicKey.equals(first.publicKey),
  ]).toEqual([false, true, false]);
  expect([readFileSync(site.file('chain'), 'utf8').slice(0, 10), statSync(site.file('key')).mode & 0o777]).toEqual([
    '-----BEGIN',
    0o600,
  ]);

  const before = site.snapshot();
  expect(Object.keys(before).sort()).toEqual(FILES);
  await site.authority.revoke({ subject: 'CN=lamp' });
  expect(await site.renew('--rekey').result).toMatchObject({ code: 1, stderr: expect.stringContaining('4.03') });
  expect((await site.run('--key @factory.key --chain @factory.c509 --new-key @other -o @more')).code).toBe(1);
  expect(site.snapshot()).toEqual(before);
});

test('a run whose answer is lost leaves the next one its key, and so its certificate', async () => {
  let isSilent = true;
  const site = await setUp({
    server: {
      enrolment: undefined,
      handler: async (request) => {
        const response = await site.est(request);
        return isSilent ? { code: '5.00' } : response;
      },
    },
  });
  expect((await site.enrol()).code).toBe(1);
  expect(Object.keys(site.snapshot()).sort()).toEqual(['.key.next', 'factory.c509', 'factory.key', 'root.c509']);
  isSilent = false;
  expect((await site.enrol()).code).toBe(0);
  expect((await site.pair()).bytes).toEqual(site.outcomes[0].certificate.bytes);
  expect(Object.keys(site.snapshot()).sort()).toEqual(FILES);
});

test.each(['before the chain', 'between the chain and the key', 'after the key'])(
  'a rekey that was killed %s is finished by the next run',
  async (moment) => {
    const site = await setUp();
    await site.enrol();
    const old = site.snapshot();
    await site.renew('--rekey').result;
    const { publicKey } = await site.pair();
    copyFileSync(site.file('key'), site.file('.key.next'));
    if (moment !== 'after the key') writeFileSync(site.file('key'), old.key, 'hex');
    if (moment === 'before the chain') writeFileSync(site.file('chain'), old.chain, 'hex');
    expect((await site.renew(moment === 'before the chain' ? '--rekey' : '').result).code).toBe(0);
    expect((await site.pair()).publicKey.equals(publicKey)).toBe(true);
    expect(Object.keys(site.snapshot()).sort()).toEqual(FILES);
  },
);

test('the daemon renews again and again, and ends on a signal', async () => {
  const site = await setUp({ est: { authorize: () => ({ lifetime: 3000 }) } });
  await site.enrol();
  const daemon = site.renew('--daemon --rekey');
  await expect.poll(() => daemon.text('stderr').match(/Renewed/g)?.length, { timeout: 15_000 }).toBe(2);
  expect(await daemon.stop()).toMatchObject({ code: 0, raised: [] });
  expect((await site.pair()).bytes).toEqual(site.outcomes[2].certificate.bytes);
}, 20_000);

test('a second run on the same chain is refused while the first goes on', async () => {
  let answer;
  const authorize = ({ operation }) => {
    if (operation === 'enrol') return true;
    return new Promise((resolve) => {
      answer = resolve;
    });
  };
  const site = await setUp({ est: { authorize } });
  await site.enrol();
  const first = site.renew();
  await expect.poll(() => typeof answer, { timeout: 4000 }).toBe('function');
  expect(await site.renew('--rekey').result).toMatchObject({
    code: 1,
    stderr: expect.stringContaining('another c509'),
  });
  answer(true);
  expect((await first.result).code).toBe(0);
  expect((await site.pair()).bytes).toEqual(site.outcomes[1].certificate.bytes);
  expect(Object.keys(site.snapshot()).sort()).toEqual(FILES);
});

test('mistakes are refused before anything is sent or written', async () => {
  const site = await setUp();
  const factory = '--key @factory.key --chain @factory.c509';
  const before = site.snapshot();
  for (const [rest, message] of [
    [`${factory} -o @factory.c509`, 'exists: add --force'],
    [`${factory} -o @factory.key --force`, 'would be lost'],
    [`${factory} --new-key @same -o @same`, 'different files'],
    [`${factory} --new-key @missing/key -o @chain`, 'cannot write'],
    [`${factory} --daemon -o @chain`, 'needs --renew'],
    [`${factory} --renew --daemon`, 'needs -o'],
    [`${factory} --renew --rekey -o @chain`, 'without its key'],
    [`${factory} --new-key @key --subject nonsense -o @chain`, 'name-malformed'],
  ]) {
    expect((await site.run(rest)).stderr).toContain(message);
  }
  expect([site.snapshot(), site.events]).toEqual([before, []]);
});

test('new keys are encrypted under the passphrase that is given, and a rekey does not drop it', async () => {
  const site = await setUp();
  const host = { env: { SECRET: 'correct horse' } };
  expect((await site.enrol('--passphrase-env SECRET', host)).code).toBe(0);
  expect(await site.renew('--rekey').result).toMatchObject({ code: 2, stderr: expect.stringContaining('to encrypt') });
  expect((await site.renew('--rekey --passphrase-env SECRET', host).result).code).toBe(0);
  await expect(site.pair()).rejects.toMatchObject({ code: 'passphrase-required' });
  expect((await site.pair('correct horse')).bytes).toEqual(site.outcomes[1].certificate.bytes);
});
