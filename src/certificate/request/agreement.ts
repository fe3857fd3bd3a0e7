import { type CborValue, encodeCbor, isArray } from '../../cbor/index.js';
import { deriveSecret, hash, hmac, type PrivateKey, type PublicKey } from '../../crypto/index.js';
import { type AlgorithmIdentifier, type DerReader, der, readDer, Tag } from '../../der/index.js';
import { concatBytes } from '../../support/bytes.js';
import { bytesOf, tupleOf } from '../cbor-shapes.js';
import type { Certificate } from '../certificate.js';
import { layoutOf } from '../layout.js';
import { nameToCbor } from '../names/name-c509.js';
import { writeName } from '../names/name-der.js';
import { type C509Context, DEFAULT_REVISION } from '../revision.js';
import { type IssuerAndSerialNumber, idFromCbor, idToCbor, readId, writeId } from './certificate-id.js';

// Static ECDH proof of possession (RFC 6955 section 6, and 4.2).

/** The hash of an RFC 6955 proof, for both its key derivation and its HMAC. */
export type AgreementHash = 'SHA-256' | 'SHA-384' | 'SHA-512';

export const AGREEMENT_ALGORITHMS: ReadonlyMap<AgreementHash, AlgorithmIdentifier> = new Map([
  ['SHA-256', { oid: '1.3.6.1.5.5.7.6.26', parameters: undefined }],
  ['SHA-384', { oid: '1.3.6.1.5.5.7.6.27', parameters: undefined }],
  ['SHA-512', { oid: '1.3.6.1.5.5.7.6.28', parameters: undefined }],
]);

export function agreementHashOf({ oid, parameters }: AlgorithmIdentifier): AgreementHash | undefined {
  return [...AGREEMENT_ALGORITHMS].find(([, known]) => known.oid === oid && parameters === undefined)?.[0];
}

/** Stands where a signature would. */
export interface DhSigStatic {
  readonly recipient: IssuerAndSerialNumber | undefined;
  readonly hashValue: Uint8Array;
}

const WHAT = 'DhSigStatic';
const CBOR_NULL = 0xf6;

export function readDhSigStatic(bytes: Uint8Array): DhSigStatic {
  const read = (fields: DerReader): DhSigStatic => ({
    recipient: fields.optional(Tag.sequence, () => readId(fields, WHAT)),
    hashValue: fields.octetString(WHAT),
  });
  return readDer(bytes, WHAT, (reader) => reader.within(WHAT, read), 'request-malformed');
}

export function writeDhSigStatic({ recipient, hashValue }: DhSigStatic): Uint8Array {
  return der.sequence([recipient && writeId(recipient), der.octetString(hashValue)]);
}

export function dhSigStaticFromCbor(value: CborValue, context: C509Context): DhSigStatic {
  if (!isArray(value)) return { recipient: undefined, hashValue: bytesOf(value, WHAT) };
  const [issuer, serialNumber, hashValue] = tupleOf(value, WHAT, 3);
  return { recipient: idFromCbor(issuer, serialNumber, WHAT, context), hashValue: bytesOf(hashValue, WHAT) };
}

export function dhSigStaticToCbor({ recipient, hashValue }: DhSigStatic, context: C509Context): CborValue {
  return recipient ? [...idToCbor(recipient, WHAT, context), hashValue] : hashValue;
}

/** One of the recipient's names, in the encoding of what the MAC covers. */
function nameInfo(recipient: Certificate, field: 'subject' | 'issuer', native: boolean): Uint8Array {
  const name = recipient.fields[field];
  if (!native) return writeName(name);
  const received = recipient.format === 'c509' ? layoutOf(recipient).find((span) => span.field === field) : undefined;
  if (received === undefined) return encodeCbor(nameToCbor(name, field, { revision: DEFAULT_REVISION, native: false }));
  return received.bytes[0] === CBOR_NULL ? nameInfo(recipient, 'subject', native) : received.bytes;
}

export interface AgreementInput {
  readonly hash: AgreementHash;
  /** The requester's key with the recipient's, or the other way round. */
  readonly own: PrivateKey;
  readonly peer: PublicKey;
  readonly recipient: Certificate;
  readonly native: boolean;
}

/** HMAC(K, text), where K = H(subject | ZZ | issuer) with the names of the recipient's certificate. */
export async function agreementMac(input: AgreementInput, text: Uint8Array): Promise<Uint8Array> {
  const leading = nameInfo(input.recipient, 'subject', input.native);
  const trailing = nameInfo(input.recipient, 'issuer', input.native);
  const secret = await deriveSecret(input.own, input.peer);
  const material = concatBytes([leading, secret, trailing]);
  const key = hash(input.hash, material);
  const mac = hmac(input.hash, key, text);
  for (const spent of [secret, material, key]) spent.fill(0);
  return mac;
}
