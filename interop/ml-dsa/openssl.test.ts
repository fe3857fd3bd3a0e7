import { createCrl, importPrivateKey, parseCertificates } from 'cose-c509';
import { describe, expect, test } from 'vitest';
import { useScratch } from '../cli/shell.js';

const OPENSSL = process.env.OPENSSL_ML_DSA;
if (!OPENSSL) throw new Error('Set OPENSSL_ML_DSA to the path of an openssl of version 3.5 or later');

const CONFIG = `[ca]
default_ca = main
[main]
database = index.txt
default_md = default
default_crl_days = 1
`;

describe.each([
  ['ML-DSA-44', 'seed-only'],
  ['ML-DSA-65', 'priv-only'],
  ['ML-DSA-87', 'seed-priv'],
])('%s', (algorithm, form) => {
  const { run, attempt, c509, attemptC509, read, write } = useScratch();
  const openssl = (line) => run(OPENSSL, line.split(' '));

  test(`we take OpenSSL's chain, request, CRL and keys in the form ${form}`, () => {
    for (const name of ['root', 'ca', 'leaf']) {
      openssl(`genpkey -algorithm ${algorithm} -provparam ml-dsa.output_formats=${form} -out ${name}.key`);
    }
    const ca = '-addext basicConstraints=critical,CA:true -addext keyUsage=critical,keyCertSign,cRLSign';
    write('ca.cnf', CONFIG);
    const make = (name, more) =>
      openssl(`req -config ca.cnf -x509 -key ${name}.key -subj /CN=${name} -out ${name}.pem ${more}`);
    make('root', ca);
    make('ca', `${ca} -CA root.pem -CAkey root.key`);
    make('leaf', '-addext keyUsage=critical,digitalSignature -CA ca.pem -CAkey ca.key');
    write('chain.pem', `${read('leaf.pem')}${read('ca.pem')}`);
    expect(c509('validate chain.pem --trust root.pem')).toContain('CN=leaf');
    for (const revision of [17, 21]) {
      c509(`convert chain.pem --revision ${revision} -o ${revision}.c509`);
      expect(c509(`convert ${revision}.c509 --to pem`)).toBe(`${read('chain.pem')}`);
    }
    write('reading', '21.5');
    c509('sign reading --key leaf.key --chain 21.c509 -o reading.cose');
    expect(c509('verify reading.cose --trust root.pem')).toBe('21.5');

    openssl('req -config ca.cnf -new -key leaf.key -subj /CN=asked -out leaf.csr');
    c509(
      'issue --profile device --request leaf.csr --issuer ca.pem --issuer-key ca.key --days 1 --to pem -o asked.pem',
    );
    expect(openssl('verify -CAfile root.pem -untrusted ca.pem asked.pem')).toContain('OK');

    write('index.txt', '');
    openssl('ca -config ca.cnf -cert ca.pem -keyfile ca.key -revoke leaf.pem');
    openssl('ca -config ca.cnf -cert ca.pem -keyfile ca.key -gencrl -out ca.crl');
    expect(attemptC509('verify reading.cose --trust root.pem --crl ca.crl').stderr).toMatch(/is revoked|was revoked/);
  });

  test('OpenSSL takes our chain, request, CRL and keys', async () => {
    for (const name of ['top', 'mid', 'end']) c509(`keygen --alg ${algorithm} -o ${name}.key --public ${name}.pub`);
    expect(openssl('pkey -in end.key -pubout')).toBe(`${read('end.pub')}`);
    c509('issue --profile root --key top.key --subject CN=top --to pem -o top.pem');
    c509(
      'issue --profile intermediate --key mid.key --subject CN=mid --issuer top.pem --issuer-key top.key --to pem -o mid.pem',
    );
    c509('request --key end.key --subject CN=end --to pem -o end.csr');
    const request = attempt(OPENSSL, ['req', '-in', 'end.csr', '-verify', '-noout']);
    expect(request.stdout + request.stderr).toContain('verify OK');
    c509('issue --profile device --request end.csr --issuer mid.pem --issuer-key mid.key --type 3 -o end.c509');
    c509('convert end.c509 --to pem -o end.pem');
    const check = 'verify -x509_strict -CAfile top.pem -untrusted mid.pem';
    expect(openssl(`${check} end.pem`)).toContain('OK');

    const issuer = { key: await importPrivateKey(read('mid.key')), chain: parseCertificates(read('mid.pem')) };
    const revoked = parseCertificates(read('end.c509')).slice(0, 1);
    write('mid.der', await createCrl({ issuer, revoked, number: 1, nextUpdate: new Date(Date.now() + 3_600_000) }));
    openssl('crl -inform DER -in mid.der -out mid.crl');
    const { stderr } = attempt(OPENSSL, `${check} -crl_check -CRLfile mid.crl end.pem`.split(' '));
    expect(stderr).toMatch(/^CN=end\nerror 23 .*certificate revoked\nerror end.pem/);
  });

  test('OpenSSL takes what c509 ca issues and revokes', () => {
    c509(`ca init authority --alg ${algorithm} --subject CN=authority`);
    c509('ca root authority --to pem -o authority.pem');
    c509('keygen -o sensor.key');
    c509('ca issue authority --key sensor.key --subject CN=sensor --to pem -o sensor.pem');
    const check = () => {
      c509('ca crl authority -o authority.crl --force');
      const line = 'verify -CAfile authority.pem -crl_check -CRLfile authority.crl sensor.pem';
      const { stdout, stderr } = attempt(OPENSSL, line.split(' '));
      const ours = attemptC509('validate sensor.pem --trust authority.pem --crl authority.crl --revocation require');
      return [stdout + stderr, ours.status];
    };
    expect(check()).toEqual(['sensor.pem: OK\n', 0]);
    c509('ca revoke authority --certificate sensor.pem');
    expect(check()).toEqual([expect.stringContaining('certificate revoked'), 1]);
  });
});
