import type { CborValue } from '../../cbor/index.js';
import { type DerReader, der } from '../../der/index.js';
import { quote } from '../../support/text.js';
import { serialNumberOf, serialNumberToCbor } from '../cbor-shapes.js';
import type { Certificate } from '../certificate.js';
import type { Name } from '../names/name.js';
import { nameFromCbor, nameToCbor } from '../names/name-c509.js';
import { readName, writeName } from '../names/name-der.js';
import { formatName } from '../names/name-text.js';
import type { C509Context } from '../revision.js';

/** Names a certificate (RFC 5652 10.2.4). */
export interface IssuerAndSerialNumber {
  readonly issuer: Name;
  readonly serialNumber: bigint;
}

export function idOf(certificate: Certificate): IssuerAndSerialNumber {
  return { issuer: certificate.fields.issuer, serialNumber: certificate.serialNumber };
}

/** Names are compared as text, because native C509 keeps no string types. */
export function identifies({ issuer, serialNumber }: IssuerAndSerialNumber, certificate: Certificate): boolean {
  return serialNumber === certificate.serialNumber && formatName(issuer) === certificate.issuer;
}

export function describeId({ issuer, serialNumber }: IssuerAndSerialNumber): string {
  return `certificate ${quote(serialNumber.toString(16))} of ${quote(formatName(issuer))}`;
}

export function readId(reader: DerReader, what: string): IssuerAndSerialNumber {
  return reader.within(what, (fields) => ({ issuer: readName(fields, what), serialNumber: fields.integer(what) }));
}

export function writeId({ issuer, serialNumber }: IssuerAndSerialNumber): Uint8Array {
  return der.sequence([writeName(issuer), der.integer(serialNumber)]);
}

export function idFromCbor(
  issuer: CborValue,
  serialNumber: CborValue,
  what: string,
  context: C509Context,
): IssuerAndSerialNumber {
  return { issuer: nameFromCbor(issuer, what, context), serialNumber: serialNumberOf(serialNumber, what) };
}

export function idToCbor(id: IssuerAndSerialNumber, what: string, context: C509Context): CborValue[] {
  return [nameToCbor(id.issuer, what, context), serialNumberToCbor(id.serialNumber, what)];
}
