import {
  type CborItem,
  type CborValue,
  encodeHead,
  encodeParts,
  expectBytes,
  expectInt,
  expectMap,
  Major,
  scanSequence,
} from '../cbor/index.js';
import { concatBytes, noBytes, viewOf } from '../support/bytes.js';
import { unlessRefused } from '../support/errors.js';
import type { Limits } from '../support/limits.js';
import { decodeEad, type EadItem } from './ead.js';
import { parseErrorMessage } from './errors.js';
import { decodeIdentifier } from './identifiers.js';
import { decodeSuites, malformed, scan } from './wire.js';

/** The COSE header parameters that EDHOC reads itself. Those for certificates belong to headers/. */
export const KID = 4;
export const KCCS = 14;

const MAP_OF_ONE = encodeHead(Major.map, 1);

/** `{ 4 : kid }` */
export function kidMap(kid: Uint8Array): Uint8Array {
  return encodeParts([MAP_OF_ONE, KID, [kid]]);
}

/** `{ 14 : CCS }` */
export function kccsMap(ccs: Uint8Array): Uint8Array {
  return encodeParts([MAP_OF_ONE, KCCS, ccs]);
}

/** The items of a message, after its size is checked. An error message in its place is thrown. */
function scanMessage(message: Uint8Array, what: string, limits: Limits): CborItem[] {
  const peerError = parseErrorMessage(message, { limits });
  if (peerError !== undefined) throw peerError;
  return scan(message, what, limits);
}

export interface Message1 {
  readonly method: number;
  /** SUITES_I. The last one is selected. */
  readonly suites: readonly number[];
  readonly gX: Uint8Array;
  readonly connectionId: Uint8Array;
  readonly ead: readonly EadItem[];
}

/** RFC 9528 5.2.1. The result shares no memory with `message`. */
export function decodeMessage1(message: Uint8Array, limits: Limits): Message1 {
  const [method, suitesI, gX, cI, ...ead] = scanMessage(message, 'message_1', limits);
  if (!method || !suitesI || !gX || !cI) throw malformed('message_1 must be a sequence of at least four items');
  const suites = decodeSuites(suitesI.decode());
  if (suites === undefined) throw malformed('SUITES_I must be an integer or an array of two or more');
  return {
    method: expectInt(method.decode(), 'METHOD', 'edhoc-malformed'),
    suites,
    gX: expectBytes(gX.decode(), 'G_X', 'edhoc-malformed').slice(),
    connectionId: decodeIdentifier(cI, 'C_I'),
    ead: decodeEad(ead, 'EAD_1', limits),
  };
}

/** Each later message is one byte string. Gives its content. */
export function unwrapMessage(message: Uint8Array, what: string, limits: Limits): Uint8Array {
  const items = scanMessage(message, what, limits);
  if (items.length !== 1) throw malformed(`${what} must be one item, not ${items.length}`);
  return expectBytes(items[0]?.decode(), what, 'edhoc-malformed');
}

/** ID_CRED_x of a received message. */
export interface IdCred {
  /** The whole map, as MACs and signatures cover it, even when a lone kid was sent in its place. */
  readonly bytes: Uint8Array;
  readonly header: ReadonlyMap<CborValue, CborValue>;
  /** The value of kccs, as received. */
  readonly ccs: Uint8Array | undefined;
}

function decodeIdCred(item: CborItem, what: string): IdCred {
  if (item.major !== Major.map) {
    const kid = decodeIdentifier(item, what);
    return { bytes: kidMap(kid), header: new Map([[KID, kid]]), ccs: undefined };
  }
  const header = expectMap(item.decode(), what);
  if (header.size === 0) throw malformed(`${what} is empty`);
  if (header.size === 1 && header.has(KID))
    throw malformed(`${what} is a lone kid, which must be sent without its map`);
  return { bytes: item.bytes, header, ccs: header.has(KCCS) ? kccsOf(item)?.bytes : undefined };
}

function kccsOf(idCred: CborItem | undefined): CborItem | undefined {
  return idCred?.major === Major.map ? idCred.entries().find(([label]) => label.decode() === KCCS)?.[1] : undefined;
}

/** A CCS travels as it is, in whatever encoding (RFC 9528 3.5.2). All around it is held to the form of messages. */
function scanPlaintext(number: 2 | 3, bytes: Uint8Array, limits: Limits): CborItem[] {
  const what = `PLAINTEXT_${number}`;
  try {
    return scan(bytes, what, limits);
  } catch (error) {
    const items = unlessRefused(() => scanSequence(bytes, { form: 'well-formed', limits, what })) ?? [];
    const ccs = unlessRefused(() => kccsOf(items[number === 2 ? 1 : 0]));
    if (ccs === undefined) throw error;
    scan(concatBytes([viewOf(bytes, 0, ccs.start), encodeHead(Major.map, 0), viewOf(bytes, ccs.end)]), what, limits);
    return items;
  }
}

/** PLAINTEXT_2 or PLAINTEXT_3. */
export interface Plaintext {
  readonly number: 2 | 3;
  readonly bytes: Uint8Array;
  /** C_R as it was sent. PLAINTEXT_3 has none, so there it is empty. */
  readonly prefix: Uint8Array;
  readonly idCred: IdCred;
  readonly signatureOrMac: Uint8Array;
  readonly ead: readonly EadItem[];
  /** EAD_x as received, with its padding. */
  readonly eadBytes: Uint8Array;
}

/** RFC 9528 C.2. `onConnectionId` gets C_R before anything else can fail, since an error reply needs it. */
export function decodePlaintext(
  number: 2 | 3,
  bytes: Uint8Array,
  limits: Limits,
  onConnectionId?: (connectionId: Uint8Array) => void,
): Plaintext {
  const items = scanPlaintext(number, bytes, limits);
  const cR = number === 2 ? items.shift() : undefined;
  if (cR !== undefined) onConnectionId?.(decodeIdentifier(cR, 'C_R'));
  const [idCred, signatureOrMac, ...ead] = items;
  if (!idCred || !signatureOrMac) throw malformed(`PLAINTEXT_${number} has too few items`);
  return {
    number,
    bytes,
    prefix: cR?.bytes ?? noBytes(),
    idCred: decodeIdCred(idCred, number === 2 ? 'ID_CRED_R' : 'ID_CRED_I'),
    signatureOrMac: expectBytes(signatureOrMac.decode(), `Signature_or_MAC_${number}`, 'edhoc-malformed'),
    ead: decodeEad(ead, `EAD_${number}`, limits),
    eadBytes: ead.length === 0 ? noBytes() : viewOf(bytes, signatureOrMac.end),
  };
}
