import { beforeAll, describe, expect, test } from 'vitest';
import { useScratch } from './shell.js';

const KEYS = {
  p256: 'ec -pkeyopt ec_paramgen_curve:P-256',
  p384: 'ec -pkeyopt ec_paramgen_curve:P-384',
  rsa: 'rsa:2048',
  ed25519: 'ed25519',
};
const CA = '-addext basicConstraints=critical,CA:TRUE -addext keyUsage=critical,keyCertSign,cRLSign';
const DEVICE = '-addext keyUsage=critical,digitalSignature -addext subjectAltName=DNS:sensor.example';

/** root.pem, ca.pem, device.pem and chain.pem, with their keys and requests. */
function makePki({ openssl, read, write }, [root, ca, device]) {
  openssl(
    `req -x509 -newkey ${KEYS[root]} -noenc -keyout root.key -subj /C=SE/O=Example/CN=Root -addext keyUsage=critical,keyCertSign,cRLSign -out root.pem`,
  );
  for (const [name, key, extensions, issuer] of [
    ['ca', ca, CA, 'root'],
    ['device', device, DEVICE, 'ca'],
  ]) {
    openssl(
      `req -newkey ${KEYS[key]} -noenc -keyout ${name}.key -subj /O=Example/CN=${name} ${extensions} -out ${name}.csr`,
    );
    openssl(
      `x509 -req -in ${name}.csr -CA ${issuer}.pem -CAkey ${issuer}.key -copy_extensions copyall -out ${name}.pem`,
    );
  }
  write('chain.pem', Buffer.concat([read('device.pem'), read('ca.pem')]));
}

describe.each([
  { keys: ['p256', 'p256', 'p256'], revision: 17 },
  { keys: ['rsa', 'p384', 'ed25519'], revision: 21 },
])('a chain of $keys made by OpenSSL', ({ keys, revision }) => {
  const scratch = useScratch();
  const { c509, attemptC509, openssl, read, write } = scratch;

  test(`is converted to draft-${revision}, signs, verifies, and converts back for openssl verify`, () => {
    makePki(scratch, keys);
    for (const name of ['root', 'chain']) c509(`convert ${name}.pem --revision ${revision} -o ${name}.c509`);
    write('payload', '21.5 C');
    c509('sign payload --key device.key --chain chain.c509 -o message');
    expect(c509('inspect message')).toContain('c5c (25): 2 certificates');
    expect(c509('verify message --trust root.c509 --name dns:sensor.example')).toBe('21.5 C');

    write('tampered', Buffer.from(read('message').toString('latin1').replace('21.5', '31.5'), 'latin1'));
    expect(attemptC509('verify tampered --trust root.pem')).toMatchObject({
      status: 1,
      stderr: expect.stringContaining('signature-invalid'),
    });

    for (const name of ['root', 'chain']) {
      c509(`convert ${name}.c509 --to pem -o ${name}.back`);
      expect(read(`${name}.back`)).toEqual(read(`${name}.pem`));
    }
    expect(openssl('verify -x509_strict -CAfile root.back -untrusted chain.back chain.back')).toBe('chain.back: OK\n');
  });
});

describe("OpenSSL's CA and ours work together", () => {
  const scratch = useScratch();
  const { c509, attemptC509, openssl, read, write } = scratch;
  beforeAll(() => makePki(scratch, ['p256', 'p256', 'p256']));

  test('we issue for its request, under its encrypted key, and it accepts the chain', () => {
    write('passphrase', 'sesame\n');
    openssl('pkcs8 -topk8 -in ca.key -passout file:passphrase -out locked.key');
    c509(
      'issue --profile device --request device.csr --issuer ca.pem --issuer-key locked.key --issuer-passphrase-file passphrase --to pem -o ours.pem',
    );
    expect(
      openssl('verify -x509_strict -verify_hostname sensor.example -CAfile root.pem -untrusted ours.pem ours.pem'),
    ).toBe('ours.pem: OK\n');
  });

  test('it opens our encrypted key, and issues for our request', () => {
    write('secret', 'pässword\n');
    c509('keygen --passphrase-file secret -o new.key --public new.pub');
    expect(openssl('pkey -in new.key -passin file:secret -pubout')).toBe(read('new.pub').toString());
    c509('request --key new.key --passphrase-file secret --subject CN=new --san ip:192.0.2.7 --type 3 -o new.req');
    c509('convert new.req --to pem -o new.csr');
    openssl('x509 -req -in new.csr -CA ca.pem -CAkey ca.key -copy_extensions copyall -out new.pem');
    expect(c509('validate new.pem --known ca.pem --trust root.pem --name ip:192.0.2.7')).toContain('└─ CN=new\n');
  });

  test('its CRL revokes a certificate that has been converted', () => {
    write('index', '');
    write('ca.conf', '[ca]\ndefault_ca=d\n[d]\ndatabase=index\ndefault_md=sha256\ndefault_crl_days=1\n');
    const ca = 'ca -config ca.conf -cert ca.pem -keyfile ca.key';
    openssl(`${ca} -revoke device.pem`);
    openssl(`${ca} -gencrl -out ca.crl`);
    c509('convert chain.pem -o chain.c509');
    const { status, stdout } = attemptC509('validate chain.c509 --trust root.pem --crl ca.crl --json');
    expect([status, JSON.parse(stdout).error]).toMatchObject([1, { code: 'certificate-revoked', position: 0 }]);
  });
});
