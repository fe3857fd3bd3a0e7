import {
  addTimestamp,
  createSign,
  createSign1,
  createTrustStore,
  generateKey,
  inspectMessage,
  issueCertificate,
  parseCertificates,
  verifySign,
  verifySign1,
} from 'cose-c509';
import { describe, expect, test } from 'vitest';
import { useScratch } from '../cli/shell.js';

const { openssl, read, write } = useScratch();
const hex = (text) => Buffer.from(text, 'hex');
const days = (count) => new Date(Date.now() + count * 86_400_000);

async function issue(profile, subject, issuer, notAfter) {
  const key = await generateKey('ES256');
  return { key, chain: [await issueCertificate({ profile, subject, key, issuer, notAfter })] };
}
const root = await issue('root', 'CN=root');
const identity = await issue('device', 'CN=signer', root, days(1));
const trust = createTrustStore({ anchors: root.chain });
const payload = Buffer.from('firmware');

describe.each([
  ['RSA', 'rsa:2048', 'sha256', 'sha1'],
  ['RSA', 'rsa:2048', 'sha512', 'sha256'],
  ['ECDSA', 'ec -pkeyopt ec_paramgen_curve:P-256', 'sha256', 'sha256'],
  ['ECDSA', 'ec -pkeyopt ec_paramgen_curve:P-384', 'sha384', 'sha512'],
])('openssl ts with %s (%s), %s and an ESSCertID by %s', (_, newKey, digest, essDigest) => {
  function setUp() {
    const request = (name) =>
      `req -x509 -config tsa.cnf -newkey ${newKey} -nodes -keyout ${name}.key -out ${name}.pem -days 30 -subj /CN=${name} -extensions ${name}`;
    const settings = [
      '[req]\ndistinguished_name=req',
      '[root]\nbasicConstraints=critical,CA:true\nkeyUsage=keyCertSign',
      '[authority]\nkeyUsage=digitalSignature\nextendedKeyUsage=critical,timeStamping',
      '[tsa]\ndefault_tsa=own\n[own]\nserial=serial\nsigner_cert=authority.pem\nsigner_key=authority.key\ncerts=root.pem',
      `signer_digest=${digest}\ness_cert_id_alg=${essDigest}\ness_cert_id_chain=yes\ndigests=sha256,sha384`,
      'default_policy=1.2.3\nother_policies=1.2.4\naccuracy=secs:1,millisecs:500\nclock_precision_digits=3\nordering=yes\ntsa_name=yes\n',
    ];
    write('tsa.cnf', settings.join('\n'));
    write('serial', '01');
    openssl(request('root'));
    openssl(`${request('authority')} -CA root.pem -CAkey root.key`);
    return { trust: createTrustStore({ anchors: parseCertificates(read('root.pem')) }) };
  }
  function ask(request) {
    write('request.tsq', request);
    openssl('ts -reply -config tsa.cnf -queryfile request.tsq -out response.tsr');
    return read('response.tsr');
  }
  /** OpenSSL's verdict on the message's token, over these bytes or this hash. */
  function judge(message, over) {
    write('token.der', inspectMessage(message).unprotectedHeaders.get(270));
    return openssl(`ts -verify -token_in -in token.der -CAfile root.pem ${over}`);
  }

  test('is our authority, and judges what we attach', async () => {
    const timestamps = setUp();
    const start = Date.now();
    const message = await addTimestamp(await createSign1(payload, { identity }), ask, {
      hash: 'SHA-384',
      policy: '1.2.4',
    });
    write('signature', message.subarray(-66));
    expect(judge(message, '-data signature')).toMatch(/Verification: OK/);
    const { timestamp } = await verifySign1(message, { trust, timestamps, time: days(10) });
    expect(timestamp).toMatchObject({ policy: '1.2.4', accuracy: 1500 });
    expect([timestamp.time >= start - 1000, timestamp.time <= Date.now()]).toEqual([true, true]);
    await expect(verifySign1(message, { trust, time: days(10) })).rejects.toMatchObject({
      code: 'certificate-expired',
    });
    await expect(verifySign1(message, { trust, timestamps, time: days(31) })).rejects.toThrow(/authority.*expired/);
    const joint = await addTimestamp(await createSign(payload, { signers: [identity] }), ask);
    expect((await verifySign(joint, { trust, timestamps, time: days(10) })).timestamp.policy).toBe('1.2.3');
    await expect(addTimestamp(joint, ask, { replace: true, hash: 'SHA-512' })).rejects.toThrow(/rejection, badAlg/);

    // The messages and imprints of RFC 9921 3.1.1 and 3.1.2.
    const content = `54${Buffer.from('This is the content.').toString('hex')}`;
    const sign1 = `d28443a10126a104423131${content}58408eb33e4ca31d1c465ab05aac34cc6b23d58fef5c083106c4d25a91aef0b0117e2af9a291aa32e14ab834dc56ed2a223444547e01f11d3b0916e5a4c345cacb36`;
    const sign = `d8628440a0${content}818343a10126a1044231315840e2aeafd40d69d19dfe6e52077c5d7ff4e408282cbefb5d06cbf414af2e19d982ac45ac98b8544c908b4507de1e90b717c3d34816fe926a2b98f53afd2fa0f30a`;
    for (const [printed, imprint] of [
      [sign1, '44c2419d131d53d55584b5dd33b788c24e551c6d44b1afc8b2b85e6954763b4e'],
      [sign, '803fada2912d6b7a833a27bd961cc05bc1cc164759b1c56f7aa771e4e21526f7'],
    ]) {
      expect(judge(await addTimestamp(hex(printed), ask), `-digest ${imprint}`)).toMatch(/Verification: OK/);
    }
  });
});
