import { decodeCbor, encodeCbor, isArray } from '../../cbor/index.js';
import { der, Tag } from '../../der/index.js';
import { bytesOf, nullable, tupleOf } from '../cbor-shapes.js';
import type { Certificate } from '../certificate.js';
import { toC509, toX509 } from '../convert.js';
import { TRUSTED_LIMITS } from '../layout.js';
import { REVISIONS } from '../revision.js';
import { c509Array, decodeCertificate, wireBytes } from '../wire.js';
import type { AttributeCodec } from './attribute-codec.js';
import { type IssuerAndSerialNumber, idFromCbor, idToCbor, readId, writeId } from './certificate-id.js';

/** A PrivateKeyPossessionStatement (RFC 9883): it names the signature certificate, and may carry it. */
export interface PossessionStatement extends IssuerAndSerialNumber {
  /** Not validated, and not yet compared with `issuer` and `serialNumber`. */
  readonly certificate: Certificate | undefined;
}

/** 4.3.3. Both revisions' forms of `cert` are read, as their CBOR types tell them apart. */
export const possessionStatement: AttributeCodec<PossessionStatement> = {
  readDer: (reader, what, limits) =>
    reader.within(what, (fields) => ({
      ...readId(fields, what),
      certificate: fields.optional(Tag.sequence, () => decodeCertificate(fields.element(what).bytes, 'x509', limits)),
    })),
  writeDer: ({ certificate, ...id }) => der.sequence([writeId(id), certificate && toX509(certificate).encoded]),
  fromCbor(value, what, context) {
    const [issuer, serialNumber, cert] = tupleOf(value, what, 3);
    const certificate = nullable(cert, what, () =>
      isArray(cert)
        ? decodeCertificate(encodeCbor(cert), 'c509', context.limits, 'draft-17')
        : decodeCertificate(bytesOf(cert, what), 'c509', context.limits),
    );
    return { ...idFromCbor(issuer, serialNumber, what, context), certificate };
  },
  toCbor({ certificate, ...id }, what, context) {
    const items = idToCbor(id, what, context);
    if (certificate === undefined) return [...items, null];
    const c509 = toC509(certificate, context);
    const inline = !REVISIONS[context.revision].statementCertData;
    return [...items, inline ? decodeCbor(c509Array(c509), { limits: TRUSTED_LIMITS }) : wireBytes(c509)];
  },
};
