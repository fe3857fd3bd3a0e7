import { encodeUtf8, fromHex, isBytes, toLatin1 } from '../../support/bytes.js';
import { CoseC509Error } from '../../support/errors.js';
import { checkLimit, type Limits } from '../../support/limits.js';
import { runAtOnce, type Steps } from '../../support/steps.js';
import { quote, replaceEvery } from '../../support/text.js';
import { fromBase64InSteps, replaceInSteps, STEP_LENGTH } from './long-text.js';

// From a file as people save it to the bytes that it stands for.

/** A file's content: binary, or text as PEM, base64, base64url or hex. */
export type FileInput = Uint8Array | string;

export interface Block {
  /** The PEM label, or `JSON` for JSON text. */
  readonly label?: string;
  readonly bytes: Uint8Array;
  /** PEM under RFC 1421's encryption, whose bytes mean nothing until they are decrypted. */
  readonly sealed?: boolean;
}

// DER and CBOR show themselves early: by a control byte, an array head, or a tag that is not UTF-8. This is judged
// first, so that PEM text inside a binary certificate or message is never taken for the file's content.
// biome-ignore lint/suspicious/noControlCharactersInRegex: control bytes are what is looked for
const BINARY = /^(?:[\x80-\xbf]|\xd2[\x84\x9f]|[\xd8\xd9][^\x80-\xbf])|[\x00-\x08\x0e-\x19]/;
const UTF_16LE = /^(?:\xff\xfe|(?:[\t-~]\0){8})/;
const UTF_16BE = /^(?:\xfe\xff|(?:\0[\t-~]){8})/;
const UTF_32 = /^(?:\xff\xfe\0\0|\0\0\xfe\xff)/;

const MARKER = /-----(BEGIN|END)\s([^-]{1,64})-----/g;
const DAMAGED_MARKER = /[-\u2010-\u2015](?:BEGIN|END)\s(?:[A-Z0-9]+\s){0,2}(?:CERTIFICATE|KEY|CRL|PKCS7)/;
/** A BEGIN line that was retyped, with spaces or in lower case. The base64 after it tells it from a heading. */
const RETYPED_MARKER = /- ?BEGIN\s[\w ]{1,64}-{1,9}\s{0,64}[A-Za-z0-9+/]{40}/i;
/** Every DER or CBOR structure that we read has one of these near its start, and text has none. */
const isControl = (code: number): boolean => (code >= 0x01 && code <= 0x08) || (code >= 0x0e && code <= 0x19);
const FENCE = /^[ \t]{0,16}(?:`{3,9}|~{3,9})[\w -]{0,32}$/m;
const END_LINE = /-----END [^-]{1,64}-----\s*/g;
// Byte-order marks (which concatenation leaves in the middle), zero-width spaces, and C's and DOS's end marks.
// biome-ignore lint/suspicious/noControlCharactersInRegex: control bytes are what is looked for
const INVISIBLE = /[\ufeff\u200b\x00\x1a]/g;

function unrecognized(cause: string): never {
  throw new CoseC509Error('input-unrecognized', cause);
}

/** The encoding of text, or `undefined` for binary. Comments may be in any code page: the data is ASCII in all. */
function encodingOf(bytes: Uint8Array): string | undefined {
  const first = bytes[0];
  if (first === 0x02 || first === 0x03 || first === 0x8b) return undefined; // C509, the common case.
  const head = toLatin1(bytes.subarray(0, 32));
  if (UTF_32.test(head)) unrecognized('The input is UTF-32 text: save it as UTF-8');
  if (UTF_16LE.test(head)) return 'utf-16le';
  if (UTF_16BE.test(head)) return 'utf-16be';
  return BINARY.test(head) ? undefined : 'utf-8';
}

function* pemBlock(label: string, body: string): Steps<Block> {
  if (/^\s*Proc-Type:\s*4,\s*ENCRYPTED/.test(body)) return { label, bytes: encodeUtf8(body), sealed: true };
  const bytes = yield* fromBase64InSteps(yield* replaceInSteps(body, /\s+/g, ''));
  return bytes?.length ? { label, bytes } : unrecognized(`The PEM block ${quote(label)} does not hold valid base64`);
}

function* checkOutside(outside: string): Steps<void> {
  for (const marker of [DAMAGED_MARKER, RETYPED_MARKER]) {
    if (marker.test(outside))
      unrecognized('A PEM BEGIN or END line is damaged: it needs capitals, and five dashes right on each side');
    yield;
  }
  for (let i = 0; i < outside.length; i++) {
    if (isControl(outside.charCodeAt(i))) unrecognized('The input has binary data in the middle of its text');
    if (i % STEP_LENGTH === 0) yield;
  }
}

/** Every PEM block (RFC 7468). One that is cut short or mangled is an error, never passed over. */
function* pemBlocks(text: string, limits: Limits): Steps<Block[]> {
  const blocks: [label: string, body: string][] = [];
  let open: string | undefined;
  let position = 0;
  for (const { 0: marker, 1: edge, 2: name = '', index } of text.matchAll(MARKER)) {
    const label = name.trim().replace(/\s+/g, ' ');
    const before = text.slice(position, index);
    position = index + marker.length;
    yield;
    if (open === undefined) {
      if (edge === 'END') unrecognized(`The PEM block ${quote(label)} has no BEGIN line`);
      yield* checkOutside(before);
      open = label;
    } else {
      if (edge !== 'END' || label !== open) break;
      checkLimit(limits, 'fileCertificates', blocks.push([label, before]), 'PEM blocks in the input');
      open = undefined;
    }
  }
  if (open !== undefined) unrecognized(`The PEM block ${quote(open)} has no END line: the file may be cut short`);
  yield* checkOutside(text.slice(position));
  const decoded: Block[] = [];
  for (const [label, body] of blocks) decoded.push(yield* pemBlock(label, body));
  return decoded;
}

/** Hex or base64 with no PEM around it. */
function* bareBytes(text: string): Steps<Uint8Array | undefined> {
  const digits = /[g-wyz]/i.test(text) ? '' : replaceEvery(text, /\b0x|[\s:,]+/g, '');
  if (/^[0-9a-f]+$/i.test(digits)) {
    return digits.length % 2 === 0 ? fromHex(digits) : unrecognized('The input is hex with an odd number of digits');
  }
  // Padding ends one encoding, and another may follow it.
  const bytes = new Uint8Array(text.length);
  let length = 0;
  for (const [encoding] of (yield* replaceInSteps(text, /\s+/g, '')).matchAll(/[^=]+=*|=/g)) {
    yield;
    const part = yield* fromBase64InSteps(encoding);
    if (part === undefined) return undefined;
    bytes.set(part, length);
    length += part.length;
  }
  return bytes.slice(0, length);
}

/** What stands in the code block, if the text has just one, as a README or a chat gives it. */
function withoutFence(text: string): string {
  const [, content, ...others] = text.includes('`') || text.includes('~') ? text.split(FENCE, 4) : [];
  if (others.length === 1 && content !== undefined) return content.trim();
  return /^`[^`]+`$/.test(text) ? text.slice(1, -1) : text;
}

/** Environment variables and JSON strings keep line ends as escapes. */
function* unescaped(text: string): Steps<string> {
  if (!text.includes('\\')) return text;
  return yield* replaceInSteps(yield* replaceInSteps(text, /\\{1,2}[nrt]/g, '\n'), /\\\//g, '/');
}

function* unpackText(raw: string, limits: Limits, nested = false): Steps<Block[]> {
  const trimmed = (yield* replaceInSteps(raw, INVISIBLE, '')).trim();
  if (trimmed === '') throw new CoseC509Error('input-wrong-kind', 'The input is empty');
  const blocks = yield* pemBlocks(yield* unescaped(trimmed), limits);
  if (blocks.length > 0) return blocks;
  yield;
  const bare = withoutFence(trimmed);
  yield;
  if (bare.startsWith('{')) return [{ label: 'JSON', bytes: encodeUtf8(bare) }];
  const bytes = yield* bareBytes((yield* unescaped(bare)).replace(/^h?(["'])(.*)\1$/s, '$2'));
  if (!bytes?.length) {
    unrecognized(
      bare.includes('"kty"')
        ? 'The input has other text around a JWK: keep the JSON of one key alone'
        : 'The input is text, but not PEM, base64 or hex',
    );
  }
  // Secret stores wrap a whole PEM file in base64 once more.
  const isPem = !nested && encodingOf(bytes) === 'utf-8' && toLatin1(bytes).includes('-----BEGIN');
  return isPem ? yield* unpackText(new TextDecoder().decode(bytes), limits, true) : [{ bytes }];
}

/** Whether PEM follows, as it does in a binary chain with its key appended. */
export function startsPem(bytes: Uint8Array): boolean {
  return /^\s*(?:\xef\xbb\xbf)?-----BEGIN/.test(toLatin1(bytes.subarray(0, 32)));
}

export const startsFilling = (bytes: Uint8Array): boolean => bytes[0] === 0x00 || bytes[0] === 0xff;

/** Whether this is what fills the rest of a slot in a chip's storage: a run of FF, or of 00. */
export function isFilling(bytes: Uint8Array): boolean {
  return startsFilling(bytes) && bytes.every((byte) => byte === bytes[0]);
}

/** `findIndex` takes several times as long over megabytes. */
function indexOfControl(bytes: Uint8Array, start: number, end: number): number {
  for (let i = start; i < end; i++) if (isControl(bytes[i] ?? 0)) return i;
  return -1;
}

/** Where the text ends, if binary data was appended to a PEM block. */
function* lengthOfText(bytes: Uint8Array): Steps<number> {
  let control = -1;
  for (let start = 0; control < 0; start += STEP_LENGTH) {
    if (start >= bytes.length) return bytes.length;
    control = indexOfControl(bytes, start, Math.min(start + STEP_LENGTH, bytes.length));
    yield;
  }
  let end = bytes.length;
  for (const { 0: line, index } of toLatin1(bytes.subarray(0, control)).matchAll(END_LINE)) end = index + line.length;
  return encodingOf(bytes.subarray(end)) === undefined ? end : bytes.length;
}

/** The binary content of a file, one block for each PEM block. Binary input is passed through without a copy. */
export function unpack(input: FileInput, limits: Limits): Block[] {
  return runAtOnce(unpackInSteps(input, limits));
}

export function* unpackInSteps(input: FileInput, limits: Limits): Steps<Block[]> {
  if (typeof input !== 'string' && !isBytes(input)) throw new TypeError('input must be a Uint8Array or a string');
  if (typeof input !== 'string' && input.length > 1 && isFilling(input)) {
    throw new CoseC509Error('input-wrong-kind', 'The input is empty: it holds only the filling of erased storage');
  }
  const encoding = typeof input === 'string' ? undefined : encodingOf(input);
  if (typeof input !== 'string' && encoding === undefined) return [{ bytes: input }];
  checkLimit(limits, 'fileBytes', input.length, 'Length of the text');
  if (typeof input === 'string') return yield* unpackText(input, limits);
  const isWide = encoding !== 'utf-8';
  if (isWide && toLatin1(input).includes('-----BEGIN')) unrecognized('The input mixes UTF-16 with other text');
  const end = isWide ? input.length : yield* lengthOfText(input);
  const blocks = yield* unpackText(new TextDecoder(encoding).decode(input.subarray(0, end)), limits);
  return end < input.length ? [...blocks, { bytes: input.subarray(end) }] : blocks;
}
