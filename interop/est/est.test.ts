import { execFile } from 'node:child_process';
import { readdirSync } from 'node:fs';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { createTrustStore, generateKey, importPrivateKey, parseCertificates, parseRequest } from 'cose-c509';
import { openAuthority } from 'cose-c509/authority';
import { createClient, createServer } from 'cose-c509/coap';
import { estHandler } from 'cose-c509/est';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { writeCertsOnly } from '../../src/certificate/files/pkcs7.js';
import { MAIN, useScratch } from '../cli/shell.js';
import { readVector } from '../support/vectors.js';

const { folder, attempt, openssl, c509, read, write } = useScratch();
// The server is in this process, so its clients must not block it.
const spawn = (program, args, env?) =>
  promisify(execFile)(program, args, { cwd: folder, env: { ...process.env, ...env } });
const command = (line, before = [], env?) => spawn(process.execPath, [...before, MAIN, ...line.split(' ')], env);

const P256 = 'ec -pkeyopt ec_paramgen_curve:P-256';
const CA = '-addext basicConstraints=critical,CA:TRUE -addext keyUsage=critical,keyCertSign,cRLSign';
const FACTORY = '--key factory.key --chain factory.pem --trust root.pem --name CN=gateway';
const example = (name) => readVector('est-coaps', name);

let authority;
let server;
let uri;
let grant = true;

// OpenSSL makes the operator's root and the factory. Our CA stands under that root.
beforeAll(async () => {
  for (const name of ['root', 'maker']) {
    openssl(`req -x509 -newkey ${P256} -noenc -keyout ${name}.key -subj /CN=${name} -days 9000 ${CA} -out ${name}.pem`);
  }
  openssl(`req -newkey ${P256} -noenc -keyout factory.key -subj /C=SE/O=Maker/CN=lamp -out factory.csr`);
  openssl('x509 -req -in factory.csr -CA maker.pem -CAkey maker.key -out factory.pem');
  c509('ca init ca --subject CN=site --issuer root.pem --issuer-key root.key');
  authority = await openAuthority(join(folder, 'ca'), { rateLimit: { burst: 100 } });
  const key = await generateKey('ES256');
  const { chain } = await authority.issue({ subject: 'CN=gateway', key });
  server = createServer({
    identity: { key, chain },
    trust: createTrustStore({ anchors: ['root.pem', 'maker.pem'].flatMap((name) => parseCertificates(read(name))) }),
    handler: estHandler({ authority, authorize: () => grant, csrAttributes: example('att-response.der') }),
  });
  ({ uri } = await server.listen({ host: '127.0.0.1', port: 0 }));
  await command(`coap ${uri}/.well-known/est/crts ${FACTORY} -o crts.p7c`);
  openssl('pkcs7 -inform der -in crts.p7c -print_certs -out issuers.pem');
});

afterAll(async () => {
  await server.close();
  await authority.close();
});

const verify = (file, more = '') =>
  attempt('openssl', `verify -x509_strict -CAfile root.pem -untrusted issuers.pem ${more}${file}`.split(' '));

describe('OpenSSL', () => {
  test.each([P256, 'ed25519', 'rsa:2048'])('makes a request for %s, and verifies what it obtains', async (kind) => {
    const names = '-subj /C=SE/O=Maker/CN=lamp -addext subjectAltName=DNS:gateway.example';
    openssl(`req -newkey ${kind} -noenc -keyout new.key ${names} -outform der -out new.p10`);
    const post = `coap ${uri}/.well-known/est/sen ${FACTORY} -f new.p10 --content-format 286 --block-size 64 --force`;
    await command(`${post} -o new.p7c`);
    await command(`${post} --accept 287 -o new.der`);
    openssl('pkcs7 -inform der -in new.p7c -print_certs -out new.pem');
    expect(verify('new.pem').stdout).toBe('new.pem: OK\n');
    expect(openssl('x509 -in new.pem -noout -pubkey')).toBe(openssl('pkey -in new.key -pubout'));
    expect(openssl('x509 -in new.pem -noout -text')).not.toContain('gateway.example');
    expect(openssl('x509 -inform der -in new.der')).toBe(openssl('x509 -in new.pem'));
    openssl('crl2pkcs7 -nocrl -certfile new.pem -outform der -out theirs.p7c');
    expect(read('new.p7c')).toEqual(read('theirs.p7c'));
  });

  test('verifies what the command enrols, until it is revoked', async () => {
    await command(`enrol ${uri} ${FACTORY} --new-key own.key --to pem -o own.pem`);
    const checked = async () => {
      write('crl.der', await authority.crl());
      openssl('crl -inform der -in crl.der -out crl.pem');
      return verify('own.pem', '-crl_check -CRLfile crl.pem ');
    };
    expect((await checked()).stdout).toBe('own.pem: OK\n');
    await authority.revoke({ certificate: parseCertificates(read('own.pem'))[0] });
    expect((await checked()).stderr).toContain('certificate revoked');
  });
});

test('libcoap finds the resources', async () => {
  const { stdout } = await spawn('coap-client-notls', ['-B', '10', `${uri}/.well-known/core?rt=ace.est*`]);
  expect(stdout.match(/rt=[\w.]+/g)).toEqual(['crts', 'sen', 'sren', 'att'].map((name) => `rt=ace.est.${name}`));
});

describe('the examples of RFC 9148', () => {
  test.each(['crts-response.p7c', 'sen-response.p7c'])('%s is written back, without its empty list of CRLs', (name) => {
    const theirs = example(name);
    const ours = writeCertsOnly(parseCertificates(theirs).map(({ bytes }) => bytes));
    // After the three heads whose lengths differ by those two bytes.
    expect([...ours.slice(23, -2), 0xa1, 0, ...ours.slice(-2)]).toEqual([...theirs.slice(23)]);
  });

  test('the request is certified under its own name only, and the attributes are served', async () => {
    const identity = {
      key: await importPrivateKey(read('factory.key')),
      chain: parseCertificates(read('factory.pem')),
    };
    const client = createClient({
      identity,
      trust: createTrustStore({ anchors: parseCertificates(read('root.pem')) }),
    });
    const payload = example('sen-request.p10');
    const send = () =>
      client.request(`${uri}/.well-known/est/sen`, { method: 'POST', contentFormat: 286, accept: 281, payload });
    try {
      expect((await send()).code).toBe('4.03');
      grant = { subject: parseRequest(payload).subjectName };
      const response = await send();
      const [[ours], [theirs]] = [response.payload, example('sen-response.p7c')].map((file) => parseCertificates(file));
      expect([response.code, response.contentFormat, ours.subject]).toEqual(['2.04', 281, theirs.subject]);
      expect(ours.publicKey.equals(theirs.publicKey)).toBe(true);
      const attributes = await client.request(`${uri}/.well-known/est/att`);
      expect([attributes.contentFormat, attributes.payload]).toEqual([285, example('att-response.der')]);
    } finally {
      grant = true;
      await client.close();
    }
  });
});

test('a rekey survives SIGKILL before each change to the folder', { timeout: 300_000 }, async () => {
  write(
    'kill.mjs',
    `import fs from 'node:fs';
    import { syncBuiltinESMExports } from 'node:module';
    let left = Number(process.env.STEPS);
    for (const name of ['renameSync', 'linkSync', 'rmSync']) {
      const real = fs[name];
      fs[name] = (...args) => (left-- === 0 ? process.kill(process.pid, 'SIGKILL') : real(...args));
    }
    syncBuiltinESMExports();`,
  );
  await command(`enrol ${uri} ${FACTORY} --new-key device.key -o device.c509`);
  const rekey = `enrol ${uri} --key device.key --chain device.c509 --trust root.pem --renew --rekey -o device.c509 --force`;
  const isPair = async () =>
    parseCertificates(read('device.c509'))[0].publicKey.equals((await importPrivateKey(read('device.key'))).publicKey);
  const found = [];
  for (let steps = 0; ; steps++) {
    const killed = await command(rekey, ['--import', './kill.mjs'], { STEPS: steps }).catch((error) => error);
    if (killed.signal !== 'SIGKILL') break;
    found.push(await isPair());
    await command(rekey);
    expect([await isPair(), readdirSync(folder).includes('.device.key.next')]).toEqual([true, false]);
  }
  expect([found.length > 5, found.filter((wasPair) => !wasPair).length]).toEqual([true, 1]);
});
