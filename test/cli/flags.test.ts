import { execFile } from 'node:child_process';
import { createPublicKey, generateKeyPairSync, sign } from 'node:crypto';
import { once } from 'node:events';
import { mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:https';
import { promisify } from 'node:util';
import { beforeAll, describe, expect, onTestFinished, test } from 'vitest';
import { encodeCbor } from '../../src/cbor/index.js';
import { parseName, writeName, writeSigned } from '../../src/certificate/index.js';
import { der } from '../../src/der/index.js';
import { importPrivateKey, issueCertificate } from '../../src/entries/index.js';
import { map, none, payload } from '../helpers/cose.js';
import {
  AS_DEVICE,
  AS_GATEWAY,
  BY_CA,
  certificatesIn,
  fails,
  MAIN,
  serve,
  succeeds,
  useFolder,
  words,
} from './support.js';

// Flags that change what is accepted, each tried both with and without.

useFolder();

const FROM_STDIN = `issue --profile device --request - ${BY_CA}`;

async function acceptedOnlyWith(flag, line, cause, options) {
  await fails(1, line, cause, options);
  return succeeds(`${line} ${flag}`, options);
}

describe('--allow-weak', () => {
  // Signed by Node, since we refuse to make any of these.
  const { privateKey } = generateKeyPairSync('rsa', { modulusLength: 1024 });
  const spki = createPublicKey(privateKey).export({ type: 'spki', format: 'der' });
  const algorithm = { oid: '1.2.840.113549.1.1.11', parameters: der.nullValue() };
  const signed = (tbs) => writeSigned(tbs, algorithm, sign('sha256', tbs, privateKey));
  const name = (cn) => writeName(parseName(`CN=${cn}`));

  test('for a path', async () => {
    const validity = der.sequence([2020, 2040].map((year) => der.time(Date.UTC(year) / 1000)));
    const certificate = (subject, key) =>
      signed(der.sequence([der.integer(1), der.algorithm(algorithm), name('Weak'), validity, name(subject), key]));
    writeFileSync('weak-root.der', certificate('Weak', spki));
    const deviceKey = createPublicKey(readFileSync('device.key')).export({ type: 'spki', format: 'der' });
    const stdin = certificate('leaf', deviceKey);
    const line = 'validate - --trust weak-root.der --at 2030-01-01';
    await acceptedOnlyWith('--allow-weak', line, '--allow-weak [algorithm-weak]', { stdin });
  });

  test('for a message', async () => {
    writeFileSync('weak.pub', spki);
    const bucket = encodeCbor(map([1, -257]));
    const signature = sign('sha256', encodeCbor(['Signature1', bucket, none, payload]), privateKey);
    const stdin = encodeCbor([bucket, map(), payload, signature]);
    const line = 'verify - --public-key weak.pub';
    expect((await acceptedOnlyWith('--allow-weak', line, '[algorithm-weak]', { stdin })).stdout).toBe('21.5 °C');
  });

  test('for a request', async () => {
    const stdin = signed(der.sequence([der.integer(0), name('weak'), spki, der.element(0xa0, [])]));
    await acceptedOnlyWith('--allow-weak', `${FROM_STDIN} -o weak.c509`, '[algorithm-weak]', { stdin });
    expect(certificatesIn('weak.c509')[0].subject).toBe('CN=weak');
  });
});

test('--handled-extension admits the critical extension that it names, and no other', async () => {
  const { bytes: stdin } = await issueCertificate({
    profile: 'device',
    subject: 'CN=a',
    key: await importPrivateKey(readFileSync('device.key')),
    issuer: { key: await importPrivateKey(readFileSync('ca.key')), chain: certificatesIn('ca.c509') },
    extensions: [{ oid: '2.999.9', der: der.nullValue(), critical: true }],
  });
  const line = 'validate - --trust root.c509 --known ca.c509 --handled-extension 2.999.8';
  await acceptedOnlyWith('--handled-extension 2.999.9', line, '[critical-extension-unhandled]', { stdin });
});

test('--allow-other-names', async () => {
  const signer = '--signer gateway.c509 --signer-key gateway.key';
  const { bytes: stdin } = await succeeds(`request --key other.key --subject CN=another ${signer}`);
  const line = `${FROM_STDIN} --trust root.c509 -o another.c509`;
  await acceptedOnlyWith('--allow-other-names', line, '[name-mismatch]', { stdin });
  expect(certificatesIn('another.c509')[0].subject).toBe('CN=another');
});

test('--allow-fetch over HTTPS needs a server that Node trusts', async () => {
  await succeeds('issue --profile root --key root.key --subject CN=root --to pem -o web-root.pem');
  const byWeb = '--issuer web-root.pem --issuer-key root.key --to pem';
  const web = await succeeds(`issue --profile device --key gateway.key --subject CN=web --san ip:127.0.0.1 ${byWeb}`);
  const tls = { key: readFileSync('gateway.key'), cert: web.stdout };
  const server = createServer(tls, (_, response) => response.end(readFileSync('device.c509')));
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => server.close());
  const origin = `https://127.0.0.1:${server.address().port}`;
  await succeeds(`sign - ${AS_DEVICE} --uri ${origin}/7 -o by-uri.cose`, { stdin: 'hello' });

  const line = `verify by-uri.cose --trust root.c509 --allow-fetch ${origin}/`;
  await fails(3, line, 'unable to verify the first certificate');
  // Node reads this variable only when it starts.
  const env = { NODE_EXTRA_CA_CERTS: 'web-root.pem' };
  expect((await promisify(execFile)(process.execPath, [MAIN, ...words(line)], { env })).stdout).toBe('hello');
});

describe('a gateway', () => {
  beforeAll(() => {
    mkdirSync('files');
    writeFileSync('files/hello.txt', 'hello\n');
  });

  async function fetchFrom(flag) {
    const server = await serve(`files ${AS_GATEWAY} --trust root.c509 ${flag}`);
    onTestFinished(server.stop);
    return `coap ${server.uri}/hello.txt --trust root.c509`;
  }

  test('--allow-own-identity is needed at both ends', async () => {
    const flag = '--allow-own-identity';
    await fails(1, `${await fetchFrom('')} ${AS_GATEWAY} ${flag}`, '[edhoc-peer-error]');
    const { stdout } = await acceptedOnlyWith(flag, `${await fetchFrom(flag)} ${AS_GATEWAY}`, '[peer-unauthorized]');
    expect(stdout).toBe('hello\n');
  });

  test('--verify-addresses challenges message_1, and the client answers', async () => {
    const challenge = /^< .*4\.01.*Echo.*\n> .*"edhoc".*Echo/m;
    const exchange = async (flag) => (await succeeds(`${await fetchFrom(flag)} ${AS_DEVICE} -v`)).stderr;
    expect(await exchange('')).not.toMatch(challenge);
    expect(await exchange('--verify-addresses')).toMatch(challenge);
  });
});
