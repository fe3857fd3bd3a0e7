import { generateKey } from '../../../src/crypto/index.js';
import { der } from '../../../src/der/index.js';
import { hex } from '../../helpers/bytes.js';

export const FORMS = [
  { type: 2 },
  { type: 3 },
  { type: 2, revision: 'draft-21' },
  { type: 3, revision: 'draft-21' },
  { format: 'pkcs10' },
];

export const dns = (value) => ({ type: 'dNSName', value });
export const altNames = (...value) => ({ name: 'subjectAltName', value });

export const attribute = (oid, ...values) => der.sequence([der.oid(oid), der.element(0x31, values)]);
export const password = (...values) => attribute('1.2.840.113549.1.9.7', ...values);
export const extensionRequest = (...list) => attribute('1.2.840.113549.1.9.14', der.sequence(list));
export const commonName = (type, text) => der.sequence([der.oid('2.5.4.3'), der.string(type, text)]);

const key = await generateKey('Ed25519');

/** Signed PKCS#10 from parts that `createRequest` would not write. `attributes: null` leaves the field out. */
export async function rawPkcs10({ version = 0, rdn = [commonName('utf8String', 'x')], attributes = [] } = {}) {
  const info = der.sequence([
    der.integer(version),
    der.sequence([der.element(0x31, rdn)]),
    key.publicKey.toSpki(),
    attributes === null ? undefined : der.element(0xa0, attributes),
  ]);
  return der.sequence([info, hex('300506032b6570'), der.bitString(await key.sign(info, 'Ed25519'))]);
}
