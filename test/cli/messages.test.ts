import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { beforeAll, expect, test } from 'vitest';
import { createSign, createSign1, importPrivateKey, inspectMessage } from '../../src/entries/index.js';
import { utf8 } from '../helpers/bytes.js';
import { createPki } from '../helpers/pki.js';
import { AS_DEVICE, BY_CA, c509, certificatesIn, fails, json, succeeds, useFolder } from './support.js';

useFolder();
beforeAll(() => writeFileSync('payload', '21.5'));

const VERIFY = 'verify - --trust root.c509';
const signed = async (rest = '') => ({ stdin: (await succeeds(`sign payload ${AS_DEVICE} ${rest}`)).bytes });
const identityOf = async (name) => ({
  key: await importPrivateKey(readFileSync(`${name}.key`)),
  chain: certificatesIn(`${name}.c509`),
});

test('the payload goes to stdout, and the signer to stderr', async () => {
  expect(await succeeds(VERIFY, await signed())).toMatchObject({
    stdout: '21.5',
    stderr: 'Verified: signed by CN=sensor 7,O=Example, anchor CN=Test Root\n',
  });
});

test('--remember makes a thumbprint enough once its chain has passed', async () => {
  const [line, short] = [`${VERIFY} --remember chains`, await signed('--send thumbprint')];
  await fails(1, line, 'certificate-unknown', short);
  await succeeds(line, await signed());
  expect((await succeeds(line, short)).stdout).toBe('21.5');
  await fails(1, `${VERIFY} --remember payload`, 'store-unavailable', short);
});

test.each([
  ['--send chain', ['c5c'], ''],
  ['--send bag', ['c5b'], ''],
  ['--revision 21 --untagged --encoding base64', ['c5c'], ''],
  ['--send thumbprint --thumbprint SHA-256/64', ['c5t'], '--known device.c509'],
  ['--send uri --uri coap://127.0.0.1/device', ['c5t', 'c5u'], '--known device.c509'],
  ['--kid 0a --content-type 0', ['content type', 'kid'], '--known-kid 0b=gateway.c509 --known-kid 0a=device.c509'],
])('%s writes %s', async (rest, names, known) => {
  const message = await signed(rest);
  expect(
    inspectMessage(message.stdin)
      .headers.map(({ name }) => name)
      .sort(),
  ).toEqual(['alg', ...names]);
  expect((await succeeds(`${VERIFY} ${known}`, message)).stdout).toBe('21.5');
  if (known) await fails(1, VERIFY, 'certificate-unknown', message);
});

test('the options that shape a message do so', async () => {
  const message = inspectMessage(
    (await signed('--revision 21 --untagged --alg ESP256 --content-type text/plain')).stdin,
  );
  expect(message).toMatchObject({
    tagged: false,
    algorithm: 'ESP256',
    certificates: [{ revision: 'draft-21' }, { revision: 'draft-21' }],
  });
  expect(message.protectedHeaders.get(3)).toBe('text/plain');
  expect(
    inspectMessage((await signed('--send thumbprint --thumbprint sha-384')).stdin).protectedHeaders.get(22)[0],
  ).toBe(-43);
});

test('nothing of a refused message is written', async () => {
  const message = await signed();
  await fails(1, 'verify - --trust other.c509 -o out', 'issuer-unknown', message);
  await fails(1, `${VERIFY} --at 2100-01-01`, 'certificate-expired', message);
  await fails(1, `${VERIFY} --name CN=gateway`, 'name-mismatch', message);
  message.stdin[message.stdin.indexOf('21.5')] ^= 1;
  await fails(1, `${VERIFY} -o out`, 'signature-invalid', message);
  expect(existsSync('out')).toBe(false);
  const { code, stdout } = await c509(`${VERIFY} --json`, message);
  expect([code, JSON.parse(stdout)]).toEqual([
    1,
    { valid: false, error: { code: 'signature-invalid', message: expect.any(String) } },
  ]);
});

test('a detached payload and external AAD must both be given again', async () => {
  writeFileSync('aad', 'context');
  const message = await signed('--detached --aad context');
  await fails(1, `${VERIFY} --aad context`, 'give it with --payload', message);
  await fails(1, `${VERIFY} --payload payload`, 'signature-invalid', message);
  await fails(1, `${VERIFY} --payload aad --aad context`, 'signature-invalid', message);
  await succeeds(`${VERIFY} --payload payload --aad-file aad`, message);
  await fails(1, `${VERIFY} --payload payload`, 'leave out --payload', await signed());
});

test('--json holds the payload, unless -o takes it', async () => {
  const signers = [
    { subject: 'CN=sensor 7,O=Example', algorithm: 'ES256', path: { anchor: { subject: 'CN=Test Root' } } },
  ];
  expect(await json(`${VERIFY} --json`, await signed())).toMatchObject({ valid: true, signers, payload: '32312e35' });
  expect(await json(`${VERIFY} --json -o taken`, await signed())).not.toHaveProperty('payload');
  expect(readFileSync('taken', 'utf8')).toBe('21.5');
});

test('a pinned certificate or a bare key can stand for a CA', async () => {
  const message = await signed();
  await succeeds('verify - --pin device.c509', message);
  await fails(1, 'verify - --pin gateway.c509', 'issuer-unknown', message);
  expect((await succeeds('verify - --public-key device.c509', message)).stderr).toContain('no certificate was checked');
  await fails(1, 'verify - --public-key gateway.c509', 'signature-invalid', message);
});

test('all signers of a COSE_Sign must verify, unless any one may', async () => {
  const [device, gateway] = [await identityOf('device'), await identityOf('gateway')];
  const both = { stdin: await createSign(utf8('x'), { signers: [device, gateway] }) };
  expect((await succeeds(VERIFY, both)).stderr.match(/^Verified/gm)).toHaveLength(2);
  const one = { stdin: await createSign(utf8('x'), { signers: [device, (await createPki()).device] }) };
  await fails(1, VERIFY, 'issuer-unknown', one);
  expect((await succeeds(`${VERIFY} --any-signer`, one)).stderr).toMatch(/^Verified.*\nSignature 2 failed/);
});

test.each([
  ['--allow-unprotected', { bucket: 'unprotected', allowUnprotectedCertificate: true }, ''],
  ['--handled-header', { protectedHeaders: new Map([[-70000, 1]]), criticalHeaders: [-70000] }, '-70000'],
])('%s lifts a refusal that names it', async (option, options, value) => {
  const message = { stdin: await createSign1(utf8('x'), { identity: await identityOf('device'), ...options }) };
  await fails(1, VERIFY, option, message);
  await succeeds(`${VERIFY} ${option} ${value}`, message);
});

test("signing needs the chain's key, and warns of a certificate that cannot pass", async () => {
  await fails(1, 'sign payload --key gateway.key --chain device.c509', 'key-mismatch');
  expect((await succeeds('sign payload --key ca.key --chain ca.c509 -q')).stderr).toMatch(/^Warning: .*keyUsage/);
  await succeeds(
    `issue --profile device --key device.key --subject CN=a ${BY_CA} --not-before 2020-01-01 --days 1 -o old`,
  );
  expect((await succeeds('sign payload --key device.key --chain old -q')).stderr).toContain('expired at 2020-01-02');
});
