import { CoseC509Error } from '../support/errors.js';

/** A UUID arc takes 19 bytes. Reading longer ones would cost quadratic time for no use. */
const LONGEST_ARC = 32;
/** OIDs in use have a few dozen bytes. The text of one that fills a CRL or a key file would exhaust the heap. */
const LONGEST_OID = 1024;
const DOTTED = /^([01]\.[1-3]?\d|2\.(0|[1-9]\d{0,67}))(\.(0|[1-9]\d{0,67}))*$/;

export function isOid(text: unknown): text is string {
  return typeof text === 'string' && DOTTED.test(text);
}

/** Certificates repeat a few short OIDs, and building and hashing their text would be much of the time to read one. */
const LONGEST_REMEMBERED = 12;
/** By a hash of one byte. A newcomer takes the place of the OID before it, so hostile ones cost only their own reading. */
const remembered = /* @__PURE__ */ new Map<number, { readonly octets: readonly number[]; readonly text: string }>();

/** Reads the content octets of an OBJECT IDENTIFIER (X.690 8.19), which are also CBOR's ~oid (RFC 9090). */
export function decodeOid(bytes: Uint8Array, start = 0, end = bytes.length): string {
  if (end - start > LONGEST_REMEMBERED) return readArcs(bytes, start, end);
  let slot = 0;
  for (let i = start; i < end; i++) slot = (slot * 37 + (bytes[i] ?? 0)) & 0xff;
  const known = remembered.get(slot);
  let isKnown = known?.octets.length === end - start;
  for (let i = start; isKnown && i < end; i++) isKnown = known?.octets[i - start] === bytes[i];
  if (known && isKnown) return known.text;
  const text = readArcs(bytes, start, end);
  const octets: number[] = [];
  for (let i = start; i < end; i++) octets.push(bytes[i] ?? 0);
  remembered.set(slot, { octets, text });
  return text;
}

function readArcs(bytes: Uint8Array, start: number, end: number): string {
  if (end - start > LONGEST_OID) throw new CoseC509Error('der-malformed', `An OID has over ${LONGEST_OID} bytes`);
  let text = '';
  let arc: number | bigint = 0;
  let length = 0;
  for (let i = start; i < end; i++) {
    const byte = bytes[i] ?? 0;
    if (length === 0 && byte === 0x80) throw new CoseC509Error('der-malformed', 'An OID has an arc with leading zeros');
    if (++length > LONGEST_ARC) throw new CoseC509Error('der-malformed', 'An OID has an oversized arc');
    arc = length < 8 ? Number(arc) * 128 + (byte & 0x7f) : (BigInt(arc) << 7n) | BigInt(byte & 0x7f);
    if (byte & 0x80) continue;
    if (text !== '') text += `.${arc}`;
    else text = arc < 80 ? `${Math.floor(Number(arc) / 40)}.${Number(arc) % 40}` : `2.${BigInt(arc) - 80n}`;
    arc = 0;
    length = 0;
  }
  if (text === '' || length > 0) throw new CoseC509Error('der-malformed', 'An OID is empty or cut short');
  return text;
}

/** The content octets of a dotted OID. */
export function encodeOid(oid: string): Uint8Array {
  if (!isOid(oid)) throw new TypeError(`${JSON.stringify(oid)} is not a dotted OID`);
  const [first = 0n, second = 0n, ...rest] = oid.split('.').map(BigInt);
  const octets: number[] = [];
  for (const arc of [first * 40n + second, ...rest]) {
    const at = octets.length;
    octets.push(Number(arc & 0x7fn));
    for (let high = arc >> 7n; high > 0n; high >>= 7n) octets.splice(at, 0, Number(high & 0x7fn) | 0x80);
  }
  return Uint8Array.from(octets);
}
