import { type DerReader, der, Tag } from '../../der/index.js';
import { writeRegisteredOid } from '../registries/registry.js';
import { Extension } from './extension.js';

/** `critical FALSE` and an empty list are not DER, but real issuers write them. Such a certificate cannot convert. */
export function readExtensions(reader: DerReader, what: string): Extension[] {
  const read = (fields: DerReader): Extension => {
    const oid = fields.oid(what);
    const critical = fields.peek() === Tag.boolean && fields.boolean(what);
    return new Extension(oid, critical, { der: fields.octetString(what) });
  };
  return reader.list(what, (list) => list.within(what, read), Tag.sequence, 0);
}

export function writeExtensions(extensions: readonly Extension[]): Uint8Array {
  return der.sequence(
    extensions.map(({ oid, critical, encoded }) =>
      der.sequence([writeRegisteredOid(oid), critical ? der.boolean(true) : undefined, der.octetString(encoded)]),
    ),
  );
}
