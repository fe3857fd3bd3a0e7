import { mkdirSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import {
  createCrl,
  createTrustStore,
  generateKey,
  issueCertificate,
  SIGNATURE_ALGORITHMS,
  toC509,
  toPem,
  validatePath,
} from 'cose-c509';
import { expect, onTestFinished, test, vi } from 'vitest';
import { useScratch } from '../cli/shell.js';

const { folder, attempt, run, openssl, c509, attemptC509, write } = useScratch();

/** What `openssl verify` says of each file. */
function verdicts(options, files) {
  return files.map((file) => {
    const { status, stderr } = attempt('openssl', `verify ${options} ${file}`.split(' '));
    return status === 0 ? 'OK' : (/lookup: (.*)/.exec(stderr)?.[1] ?? stderr);
  });
}

const known = openssl('list -signature-algorithms');
const rsa = await generateKey('PS256', { modulusLength: 2048 });

test.each(SIGNATURE_ALGORITHMS)('a CRL under %s refuses exactly the revoked', async (algorithm) => {
  const key = /^[PR]S/.test(algorithm) ? rsa : await generateKey(algorithm);
  const root = await issueCertificate({
    profile: 'root',
    subject: 'CN=Röot,O=Example',
    key,
    algorithm,
    format: 'x509',
  });
  const issuer = { key, chain: [toC509(root)] };
  const device = {
    profile: 'device',
    subject: 'CN=device',
    key: await generateKey(),
    issuer,
    algorithm,
    format: 'x509',
  };
  const devices = await Promise.all(
    [1n, 128n, undefined, undefined].map((serialNumber) => issueCertificate({ ...device, serialNumber })),
  );
  const revoked = [devices[1], { certificate: devices[2], reason: 'certificateHold', invalidityDate: new Date(0) }];
  const crl = await createCrl({ issuer, revoked, algorithm, number: 7, nextUpdate: new Date('2051-01-01') });
  const expected = ['OK', 'certificate revoked', 'certificate revoked', 'OK'];
  const trust = createTrustStore({ anchors: [root], crls: [crl] });
  const judge = (certificate) =>
    validatePath(certificate, { trust, revocation: 'require', strict: true }).then(
      () => 'OK',
      ({ code }) => code.replace('-', ' '),
    );
  expect(await Promise.all(devices.map(judge))).toEqual(expected);

  write('crl.der', crl);
  expect(openssl('crl -inform der -in crl.der -noout -text')).toMatch(
    /Authority Key Id.*CRL Number: \s+7\s.*Certificate Hold.*Invalidity Date: \s+Jan {2}1 00:00:00 1970/s,
  );
  // OpenSSL 3.0 only reads these: it knows no SHAKE signatures, and `verify` gives SM2's identifier to no CRL.
  if (/SHAKE|SM2/.test(algorithm) || (algorithm.startsWith('ML-DSA') && !known.includes('ML-DSA'))) return;
  openssl('crl -inform der -in crl.der -out crl.pem');
  write('root.pem', toPem(root));
  for (const [n, certificate] of devices.entries()) write(`${n}.pem`, toPem(certificate));
  expect(
    verdicts('-x509_strict -crl_check -CAfile root.pem -CRLfile crl.pem', ['0.pem', '1.pem', '2.pem', '3.pem']),
  ).toEqual(expected);
});

const request = (name) =>
  openssl(
    `req -new -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -keyout ${name}.key -subj /CN=${name} -addext basicConstraints=CA:TRUE -out ${name}.csr`,
  );

test("an intermediate issues to OpenSSL's requests, and OpenSSL follows its holds and the root's CRL", () => {
  c509('ca init root --subject CN=Root');
  c509('ca init ca --subject CN=CA --issuer root/ca.pem --issuer-key root/ca.key');
  for (const name of ['a', 'b']) {
    request(name);
    c509(`ca issue ca --request ${name}.csr --to pem -o ${name}.pem`);
  }
  expect(openssl('x509 -in a.pem -noout -text')).not.toContain('CA:TRUE');
  const judge = () => {
    write('all.crl', c509('ca crl root --days 400 --to pem') + c509('ca crl ca --to pem'));
    return verdicts('-x509_strict -crl_check_all -CAfile root/ca.pem -untrusted ca/ca.pem -CRLfile all.crl', [
      'a.pem',
      'b.pem',
    ]);
  };
  c509(`ca revoke ca --serial ${openssl('x509 -in a.pem -noout -serial').trim().slice(7)} --reason certificateHold`);
  expect(judge()).toEqual(['certificate revoked', 'OK']);
  c509('ca unblock ca --certificate a.pem');
  expect(judge()).toEqual(['OK', 'OK']);
  c509('ca revoke root --certificate ca/ca.pem');
  expect(judge()).toEqual(['certificate revoked', 'certificate revoked']);
});

test('a CA that OpenSSL ran is adopted with its revocations', () => {
  openssl('req -x509 -newkey rsa:2048 -nodes -keyout old.key -subj /C=SE/CN=Old -days 30 -out old.pem');
  write('index', '');
  write('number', '2A\n');
  write('ca.cnf', '[ca]\ndefault_ca=c\n[c]\ndatabase=index\ncrlnumber=number\ndefault_md=sha256\ndefault_crl_days=1\n');
  for (const name of ['c', 'd', 'e']) request(name);
  for (const name of ['c', 'd']) openssl(`x509 -req -in ${name}.csr -CA old.pem -CAkey old.key -out ${name}.pem`);
  openssl('ca -config ca.cnf -cert old.pem -keyfile old.key -revoke c.pem');
  openssl('ca -config ca.cnf -cert old.pem -keyfile old.key -gencrl -out old.crl');
  c509('ca init adopted --key old.key --chain old.pem --crl old.crl --issued d.pem');
  c509('ca issue adopted --request e.csr --to pem -o e.pem');
  c509('ca revoke adopted --subject CN=d');
  c509('ca crl adopted --to pem -o new.crl');
  expect(openssl('crl -in new.crl -noout -crlnumber')).toBe('crlNumber=0x2B\n');
  expect(verdicts('-crl_check -CAfile old.pem -CRLfile new.crl', ['c.pem', 'd.pem', 'e.pem'])).toEqual([
    'certificate revoked',
    'certificate revoked',
    'OK',
  ]);
});

test('a key that stays in SoftHSM runs a CA through the PKCS#11 example', () => {
  const library = '/usr/lib/softhsm/libsofthsm2.so';
  mkdirSync(join(folder, 'tokens'));
  write('softhsm.conf', `directories.tokendir = ${join(folder, 'tokens')}\n`);
  const settings = {
    SOFTHSM2_CONF: join(folder, 'softhsm.conf'),
    PKCS11_MODULE: library,
    PKCS11_TOKEN: 'ca',
    PKCS11_ID: '01',
    PKCS11_PIN: '1234',
  };
  for (const [name, value] of Object.entries(settings)) vi.stubEnv(name, value);
  onTestFinished(() => vi.unstubAllEnvs());
  run('softhsm2-util', '--init-token --free --label ca --pin 1234 --so-pin 5678'.split(' '));
  run(
    'pkcs11-tool',
    `--module ${library} --token-label ca --login --pin 1234 --keypairgen --key-type EC:prime256v1 --id 01`.split(' '),
  );

  c509(
    `ca init hsm --subject CN=HSM --key-module ${fileURLToPath(new URL('../../examples/pkcs11/key.js', import.meta.url))}`,
  );
  for (const name of ['f', 'g']) {
    request(name);
    c509(`ca issue hsm --request ${name}.csr --to pem -o ${name}.pem`);
  }
  vi.stubEnv('PKCS11_PIN', '9999');
  expect(attemptC509('ca crl hsm --to pem')).toMatchObject({
    status: 1,
    stdout: '',
    stderr: expect.stringContaining('CKR_PIN_INCORRECT'),
  });
  c509('ca revoke hsm --certificate f.pem');
  vi.stubEnv('PKCS11_PIN', '1234');
  c509('ca crl hsm --to pem -o hsm.crl');
  expect(verdicts('-crl_check -CAfile hsm/ca.pem -CRLfile hsm.crl', ['f.pem', 'g.pem'])).toEqual([
    'certificate revoked',
    'OK',
  ]);
});
