import { CoseC509Error } from '../support/errors.js';
import { DerReader } from './reader.js';
import { Tag } from './tags.js';
import { element } from './writer.js';

// BER (X.690 section 8), for the containers that may use it: CMS (RFC 5652) and private keys (RFC 5958 section 2).

const INDEFINITE = 0x80;
const CONSTRUCTED = 0x20;
/** Each level of indefinite lengths is walked anew. Containers in use have eight or so. */
const DEEPEST = 16;
/** Elements that `toDefiniteLengths` rewrites. A key has a few dozen. */
const MOST_ELEMENTS = 10_000;

export interface BerElement {
  readonly tag: number;
  /** The whole element, with its end-of-contents octets if it has them. */
  readonly bytes: Uint8Array;
  readonly content: Uint8Array;
}

function malformed(what: string, cause: string): never {
  throw new CoseC509Error('der-malformed', `Malformed BER: ${what} ${cause}`);
}

/** The element at the start of `bytes`. */
export function berElement(bytes: Uint8Array, what: string, depth = 0): BerElement {
  const tag = bytes[0] ?? malformed(what, 'is cut short');
  if (bytes[1] !== INDEFINITE || (tag & CONSTRUCTED) === 0) {
    const reader = new DerReader(bytes);
    return reader.leniently(() => reader.element(what));
  }
  if (depth > DEEPEST) malformed(what, 'is nested too deeply');
  let end = 2;
  while (bytes[end] !== 0 || bytes[end + 1] !== 0) end += berElement(bytes.subarray(end), what, depth + 1).bytes.length;
  return { tag, bytes: bytes.subarray(0, end + 2), content: bytes.subarray(2, end) };
}

export function* berChildren({ content }: BerElement, what: string): Generator<BerElement, undefined> {
  for (let rest = content; rest.length > 0; ) {
    const child = berElement(rest, what);
    rest = rest.subarray(child.bytes.length);
    yield child;
  }
}

/** One element anew, with the shortest definite lengths, and each OCTET STRING in one piece. Never for signed bytes. */
export function toDefiniteLengths(bytes: Uint8Array, what: string): Uint8Array {
  let count = 0;
  const rewrite = (source: BerElement, depth: number): Uint8Array => {
    if (depth > DEEPEST || ++count > MOST_ELEMENTS) malformed(what, 'has too many parts');
    if ((source.tag & CONSTRUCTED) === 0) return element(source.tag, [source.content]);
    const children = Array.from(berChildren(source, what), (child) => rewrite(child, depth + 1));
    if (source.tag !== (Tag.octetString | CONSTRUCTED)) return element(source.tag, children);
    const pieces = children.map((piece) => new DerReader(piece).octetString(what));
    return element(Tag.octetString, pieces);
  };
  const whole = berElement(bytes, what);
  if (whole.bytes.length < bytes.length) malformed(what, 'has stray bytes at its end');
  return rewrite(whole, 0);
}
