import { type CborValue, encodeCbor } from '../cbor/index.js';
import { SignStructures, sign1Structure } from '../cose/crypto-input.js';
import { SIGN, SIGN1 } from '../cose/message.js';
import { type PrivateKey, type SignatureAlgorithm, sign } from '../crypto/index.js';
import { noBytes } from '../support/bytes.js';
import type { CoseJs, CoseJsCreateOptions, CoseJsHeaders } from './types.js';
import { isPlainObject } from './values.js';

/** A message that waits for its signature. */
export interface Unsigned {
  readonly body: CoseJsHeaders;
  /** The buckets of the signature, if this is a COSE_Sign. */
  readonly signature: CoseJsHeaders | undefined;
  readonly payload: Uint8Array;
  readonly externalAad: Uint8Array;
  readonly options: CoseJsCreateOptions;
}

/** cose-js writes an object as a map. What else CBOR cannot hold is for the encoder to refuse. */
function withMaps(value: unknown): CborValue {
  if (Array.isArray(value)) return value.map(withMaps);
  const entries = value instanceof Map ? [...value] : isPlainObject(value) ? Object.entries(value) : undefined;
  return entries ? new Map(entries.map(([key, item]) => [withMaps(key), withMaps(item)])) : (value as CborValue);
}

/** Writes what cose-js would, for a key whose numbers cose-js cannot be given. Its tables still name the headers. */
export async function signWithOwnKey(
  cose: CoseJs,
  { body, signature, payload, externalAad, options }: Unsigned,
  key: PrivateKey,
  algorithm: SignatureAlgorithm,
): Promise<Uint8Array> {
  const { TranslateHeaders } = cose.common;
  if (TranslateHeaders === undefined) throw new TypeError('cose must be the cose-js module');
  const layerOf = ({ p = {}, u = {} }: CoseJsHeaders): [Uint8Array, CborValue] => {
    const bucket = TranslateHeaders(p);
    return [bucket.size === 0 ? noBytes() : encodeCbor(withMaps(bucket)), withMaps(TranslateHeaders(u))];
  };
  const [outer, inner] = [layerOf(body), signature && layerOf(signature)];
  const toBeSigned = inner
    ? new SignStructures(outer[0], [inner[0]], externalAad, [payload]).toBeSigned(inner[0])
    : sign1Structure(outer[0], externalAad, [payload]).toBeSigned;
  const value = await sign(key, algorithm, toBeSigned);
  const fields = [...outer, payload, inner ? [[...inner, value]] : value];
  return encodeCbor(options.excludetag ? fields : { tag: (inner ? SIGN : SIGN1).tag, value: fields });
}
