// The least that answers a TimeStampReq of `addTimestamp` (RFC 3161). It is for the example, and checks nothing.
import { createHash, generateKeyPairSync, sign } from 'node:crypto';
import { generateKey, importPrivateKey, issueCertificate } from 'cose-c509';

function der(tag, ...parts) {
  const content = Buffer.concat(parts.map((part) => (typeof part === 'string' ? Buffer.from(part, 'hex') : part)));
  const { length } = content;
  const head = length < 0x80 ? [length] : length < 0x100 ? [0x81, length] : [0x82, length >> 8, length];
  return Buffer.concat([Buffer.from([tag, ...head]), content]);
}
const sequence = (...parts) => der(0x30, ...parts);
const pkcs = (arcs) => der(0x06, `2a864886f70d01${arcs}`);
const attribute = (arcs, value) => sequence(pkcs(arcs), der(0x31, value));
const sha256 = (bytes) => der(0x04, createHash('sha256').update(bytes).digest());
const [SHA_256, ECDSA_WITH_SHA_256] = ['608648016503040201', '2a8648ce3d040302'].map((oid) => sequence(der(0x06, oid)));
const TST_INFO = pkcs('09100104');

export async function createAuthority() {
  const rootKey = await generateKey('ES256');
  const anchors = [await issueCertificate({ profile: 'root', subject: 'CN=Clock Root', key: rootKey, format: 'x509' })];
  const { privateKey } = generateKeyPairSync('ec', {
    namedCurve: 'P-256',
    publicKeyEncoding: { type: 'spki', format: 'pem' },
    privateKeyEncoding: { type: 'pkcs8', format: 'pem' },
  });
  const keyId = Buffer.from('clock');
  const { bytes: certificate } = await issueCertificate({
    profile: 'device',
    subject: 'CN=Clock',
    key: await importPrivateKey(privateKey),
    issuer: { key: rootKey, chain: anchors },
    format: 'x509',
    extensions: [
      { name: 'extKeyUsage', value: ['1.3.6.1.5.5.7.3.8'], critical: true },
      { name: 'subjectKeyIdentifier', value: keyId },
    ],
  });

  async function ask(request) {
    const [imprint, nonce] = [request.subarray(5, 56), request.subarray(56, -3)];
    const time = der(0x18, Buffer.from(new Date().toISOString().replace(/[-:T]|\.\d+/g, '')));
    const info = sequence('020101', '06022a03', imprint, '020101', time, nonce);
    const attributes = [
      attribute('0903', TST_INFO),
      attribute('0904', sha256(info)),
      attribute('0910022f', sequence(sequence(sequence(sha256(certificate))))),
    ];
    const signature = der(0x04, sign('sha256', der(0x31, ...attributes), privateKey));
    const signer = sequence(
      '020103',
      der(0x80, keyId),
      SHA_256,
      der(0xa0, ...attributes),
      ECDSA_WITH_SHA_256,
      signature,
    );
    const content = sequence(TST_INFO, der(0xa0, der(0x04, info)));
    const signedData = sequence('020103', der(0x31, SHA_256), content, der(0xa0, certificate), der(0x31, signer));
    return sequence(sequence('020100'), sequence(pkcs('0702'), der(0xa0, signedData)));
  }
  return { ask, anchors };
}
