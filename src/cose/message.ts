import { type CborItem, Major, scanCbor, scanSequence } from '../cbor/index.js';
import { onlyEntry, unpackFile } from '../certificate/index.js';
import { concatBytes, isBytes } from '../support/bytes.js';
import { CoseC509Error, unlessRefused } from '../support/errors.js';
import { checkLimit, type Limits } from '../support/limits.js';

/** The name of a COSE structure. */
export type MessageType = 'COSE_Sign1' | 'COSE_Sign' | 'COSE_Encrypt' | 'COSE_Encrypt0' | 'COSE_Mac' | 'COSE_Mac0';

/** A COSE message: binary, or as hex, base64 or PEM text. */
export type MessageInput = Uint8Array | string;

export interface Structure {
  readonly type: MessageType;
  readonly tag: number;
  readonly fields: number;
}

export const SIGN1: Structure = { type: 'COSE_Sign1', tag: 18, fields: 4 };
export const SIGN: Structure = { type: 'COSE_Sign', tag: 98, fields: 4 };
export const ENCRYPT: Structure = { type: 'COSE_Encrypt', tag: 96, fields: 4 };
export const ENCRYPT0: Structure = { type: 'COSE_Encrypt0', tag: 16, fields: 3 };
export const MAC: Structure = { type: 'COSE_Mac', tag: 97, fields: 5 };
export const MAC0: Structure = { type: 'COSE_Mac0', tag: 17, fields: 4 };

// RFC 9052 section 2.
const STRUCTURES = [SIGN1, SIGN, ENCRYPT, ENCRYPT0, MAC, MAC0];

/** RFC 8392 section 6. */
export const CWT_TAG = 61;

/** Self-described CBOR (RFC 8949 3.4.6) and CWT, in the order in which they may wrap a message. */
const WRAPPER_TAGS = [55799, CWT_TAG];

/** A message taken apart, with nothing in it checked but its CBOR. */
export interface Envelope {
  /** What its tag says, if it has one. */
  readonly structure: Structure | undefined;
  /** Outermost first. */
  readonly tags: readonly number[];
  readonly fields: readonly CborItem[];
  readonly size: number;
}

export function malformed(cause: string): CoseC509Error {
  return new CoseC509Error('message-malformed', cause);
}

const ARRAY_OF_THREE = 0x83;
const ARRAY_OF_FOUR = 0x84;
const INDEFINITE_ARRAY = 0x9f;

function isEncrypt0(bytes: Uint8Array, limits: Limits): boolean {
  return unlessRefused(() => scanCbor(bytes, { form: 'well-formed', limits }).children()[1]?.major) === Major.map;
}

/** What starts like a message is one, and is bounded by no file limit. Anything else is decoded, or named for what it is. */
function binaryOf(message: MessageInput, limits: Limits): Uint8Array {
  if (isBytes(message)) {
    const first = message[0] ?? 0;
    if (first === ARRAY_OF_FOUR || first === INDEFINITE_ARRAY || first >> 5 === Major.tag) return message;
    // An untagged COSE_Encrypt0, unless it is a list of three certificates.
    if (first === ARRAY_OF_THREE && isEncrypt0(message, limits)) return message;
  } else if (typeof message !== 'string') {
    throw new TypeError('message must be a Uint8Array or a string');
  }
  return onlyEntry(unpackFile(message, { limits }), 'message').bytes;
}

export function readEnvelope(message: MessageInput, limits: Limits): Envelope {
  let item = scanCbor(binaryOf(message, limits), { form: 'well-formed', limits, what: 'COSE message' });
  const size = item.end;
  const tags: number[] = [];
  const unwrap = (): void => {
    tags.push(item.argument);
    item = item.children()[0] ?? item;
  };
  for (const tag of WRAPPER_TAGS) if (item.major === Major.tag && item.argument === tag) unwrap();
  let structure: Structure | undefined;
  if (item.major === Major.tag) {
    structure = STRUCTURES.find(({ tag }) => tag === item.argument);
    if (structure === undefined)
      throw new CoseC509Error('message-wrong-type', `Tag ${item.argument} is not a COSE message's`);
    unwrap();
  }
  if (item.major !== Major.array || item.argument < 3 || item.argument > 5) {
    throw malformed('A COSE message must be an array of 3 to 5 fields');
  }
  return { structure, tags, fields: item.children(), size };
}

/** The three fields that every layer starts with, and the one that follows. */
export type Fields = readonly [CborItem, CborItem, CborItem, CborItem?];

function hasFields(items: readonly CborItem[], min: number, max: number): items is Fields & readonly CborItem[] {
  return items.length >= min && items.length <= max;
}

/** The fields of a message, unless it is tagged as something else. */
export function fieldsOf(envelope: Envelope, { type, fields }: Structure): Fields {
  if (envelope.structure !== undefined && envelope.structure.type !== type) {
    throw new CoseC509Error('message-wrong-type', `The message is a ${envelope.structure.type}, not a ${type}`);
  }
  if (hasFields(envelope.fields, fields, fields)) return envelope.fields;
  throw malformed(`A ${type} has ${fields} fields, not ${envelope.fields.length}`);
}

/** A COSE_Signature or COSE_recipient, taken apart. */
export interface LayerItem {
  readonly fields: Fields;
  readonly size: number;
}

/** Each COSE_Signature or COSE_recipient. A recipient may have recipients of its own. */
export function readLayers(item: CborItem | undefined, what: 'signatures' | 'recipients', limits: Limits): LayerItem[] {
  if (item?.major !== Major.array || item.argument === 0) throw malformed(`The ${what} must be a non-empty array`);
  checkLimit(limits, what, item.argument, `Number of ${what}`);
  return item.children().map((layer) => {
    const fields = layer.major === Major.array ? layer.children() : [];
    if (hasFields(fields, 3, what === 'recipients' ? 4 : 3)) return { fields, size: layer.end - layer.start };
    throw malformed(`Each of the ${what} must be an array of two header buckets and a byte string`);
  });
}

/** A view of the message, unless the string came in chunks. */
export function readBytes(item: CborItem | undefined, what: string): Uint8Array {
  const value = item?.major === Major.bytes ? item.decode() : undefined;
  if (isBytes(value)) return value;
  throw malformed(`The ${what} must be a byte string`);
}

/** Views of the pieces of a byte string that may be large, so that whoever needs them joined makes the only copy. */
export type Chunks = readonly Uint8Array[];

/** Gives `undefined` for detached content. */
function readChunks(item: CborItem, what: string, limits: Limits): Chunks | undefined {
  if (item.major === Major.simple && item.decode() === null) return undefined;
  if (item.major !== Major.bytes || !item.indefinite) return [readBytes(item, what)];
  return scanSequence(item.bytes.subarray(1, -1), { form: 'well-formed', limits }).map((chunk) =>
    readBytes(chunk, what),
  );
}

/** A copy of a byte string, or `undefined` if it is detached. */
export function copyContent(item: CborItem, what: string, limits: Limits): Uint8Array | undefined {
  const chunks = readChunks(item, what, limits);
  return chunks && concatBytes(chunks);
}

/** The content that the message carries, or else the caller's, but never one in place of the other. */
export function chooseContent(item: CborItem, supplied: Uint8Array | undefined, what: string, limits: Limits): Chunks {
  const attached = readChunks(item, what, limits);
  if (attached !== undefined && supplied !== undefined) {
    throw new CoseC509Error('payload-unexpected', `The message carries its own ${what}, so none may be supplied`);
  }
  if (attached !== undefined) return attached;
  if (supplied !== undefined) return [supplied];
  throw new CoseC509Error('payload-missing', `The ${what} is detached, and was not supplied`);
}

/** A message's structure. An untagged one is judged by its shape, so that a COSE_Mac0 passes for a COSE_Sign1. */
export function structureOf({ structure, fields }: Envelope): Structure {
  if (structure !== undefined) return structure;
  if (fields.length !== 4) return fields.length === 3 ? ENCRYPT0 : MAC;
  return fields[3]?.major === Major.array ? SIGN : SIGN1;
}
