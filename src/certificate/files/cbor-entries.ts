import { type CborItem, isMap, Major, type ScanOptions, scanFirst, scanSequence } from '../../cbor/index.js';
import { isPrivateCoseKey } from '../../crypto/index.js';
import { Tag } from '../../der/index.js';
import { isBytes, viewOf } from '../../support/bytes.js';
import { CoseC509Error } from '../../support/errors.js';
import type { Limits } from '../../support/limits.js';
import { C509_FIELDS } from '../c509.js';
import { type Collect, type EntryKind, wrongKind } from './entry.js';
import { isContentFormatTag, LABELED_SEQUENCE, SELF_DESCRIBED_CBOR } from './envelope.js';
import { startsFilling, startsPem } from './unpack.js';

const REQUEST_ITEMS = 7;
/** The COSE messages of RFC 9052 section 2, and a CWT around one. */
const MESSAGE_TAGS: ReadonlySet<number> = new Set([16, 17, 18, 96, 97, 98, 61]);

/** An envelope's two tags, C509PEM, and its chain. Each level is scanned anew, so more would multiply the work. */
const DEEPEST_CONTAINER = 4;

function unrecognized(): never {
  throw new CoseC509Error('input-unrecognized', 'The input is CBOR, but no certificate, request, key or COSE message');
}

/** For items that start with a type. The sixth is a certificate's notAfter, or a request's attributes. */
function kindOfFields(items: readonly CborItem[]): EntryKind {
  const type = items[0]?.argument;
  const sixth = items[5];
  if (sixth?.major === Major.simple && sixth.decode() === undefined) return 'template';
  return (type === 2 || type === 3) && sixth?.major === Major.array ? 'request' : 'certificate';
}

function kindOfCoseKey(item: CborItem): EntryKind {
  const key = item.decode();
  if (!isMap(key) || !key.has(1)) unrecognized();
  return isPrivateCoseKey(key) ? 'private-key' : 'public-key';
}

function readArray(array: CborItem, collect: Collect, depth: number): void {
  const items = array.children();
  const [first, second] = items;
  // Every item must yield an entry, since it is entries that are counted against a limit.
  if (first === undefined) wrongKind('The input holds an empty container');
  if (first.major === Major.unsigned) {
    collect(items.length === 3 ? 'private-key' : kindOfFields(items), array.bytes);
  } else if (first.major === Major.bytes && second?.major === Major.map) {
    collect('message', array.bytes);
  } else {
    // COSE_C509, COSE_X509, or C509PEM, whose chain may be null.
    const isPemWithoutChain = items.length === 2 && first.major === Major.array && second?.bytes[0] === 0xf6;
    for (const item of isPemWithoutChain ? [first] : items) readItem(item, collect, depth + 1);
  }
}

function readTagged(item: CborItem, collect: Collect, depth: number): void {
  const tag = item.argument;
  if (MESSAGE_TAGS.has(tag)) collect('message', item.bytes);
  else if (tag === SELF_DESCRIBED_CBOR || isContentFormatTag(tag))
    for (const inner of item.children()) readItem(inner, collect, depth + 1);
  else unrecognized();
}

function readItem(item: CborItem, collect: Collect, depth = 0): void {
  if (depth > DEEPEST_CONTAINER) unrecognized();
  if (item.major === Major.array) readArray(item, collect, depth);
  else if (item.major === Major.tag) readTagged(item, collect, depth);
  else if (item.major === Major.map) collect(kindOfCoseKey(item), item.bytes);
  else {
    const content = item.decode();
    collect('certificate', isBytes(content) ? content : unrecognized());
  }
}

/**
 * Collects from a CBOR sequence, in which a run of items may be a bare certificate or request.
 * Gives what is left, if DER, PEM or filling follows.
 */
export function readCborEntries(bytes: Uint8Array, limits: Limits, collect: Collect): Uint8Array {
  const options: ScanOptions = { form: 'well-formed', limits, what: 'input' };
  let rest = bytes;
  let afterLabel = false;
  do {
    let end: number;
    if ((rest[0] ?? 0) >> 5 === Major.unsigned) {
      const leading = scanSequence(rest, options, REQUEST_ITEMS);
      const kind = kindOfFields(leading);
      const items = kind === 'certificate' ? scanSequence(rest, options, C509_FIELDS.length) : leading;
      afterLabel = false;
      end = items.at(-1)?.end ?? rest.length;
      collect(kind, viewOf(rest, 0, end));
    } else {
      const item = scanFirst(rest, options);
      // A labeled sequence's first item is only its magic number.
      afterLabel = !afterLabel && item.major === Major.tag && item.argument === LABELED_SEQUENCE;
      if (!afterLabel) readItem(item, collect);
      end = item.end;
    }
    rest = viewOf(rest, end);
  } while (rest.length > 0 && rest[0] !== Tag.sequence && !startsPem(rest) && !startsFilling(rest));
  return rest;
}
