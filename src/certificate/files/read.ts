import { Major } from '../../cbor/index.js';
import { Tag } from '../../der/index.js';
import { noBytes } from '../../support/bytes.js';
import { CoseC509Error } from '../../support/errors.js';
import { checkLimit, type LimitOptions, type Limits, resolveLimits } from '../../support/limits.js';
import { runAtOnce, type Steps } from '../../support/steps.js';
import type { Certificate } from '../certificate.js';
import { checkRevision, type Revision } from '../revision.js';
import { decodeCertificate } from '../wire.js';
import { readCborEntries } from './cbor-entries.js';
import { readDerEntries } from './der-entries.js';
import { type Collect, type EntryKind, entriesOfKind, type FileEntry, onlyEntry, wrongKind } from './entry.js';
import { type Block, type FileInput, isFilling, startsPem, unpack, unpackInSteps } from './unpack.js';

/** PEM labels whose content we read. Other blocks, such as EC PARAMETERS, often stand beside them. */
const KNOWN_LABEL = /CERTIFICATE|KEY|CRL|PKCS|CMS|C509|COSE/;

function startsC509([first = 0]: Uint8Array): boolean {
  return first === 2 || first === 3 || first >> 5 === Major.bytes || first >> 5 === Major.array;
}

function strayBytes({ length }: Uint8Array): never {
  throw new CoseC509Error('der-malformed', `The last structure is followed by ${length} stray bytes: cut them off`);
}

/** Reads DER and CBOR in any order, as concatenated files have them. Gives the PEM that follows, if any. */
function readBinary(bytes: Uint8Array, limits: Limits, collect: Collect): Uint8Array {
  let last: EntryKind | undefined;
  const note: Collect = (kind, entry) => {
    last = kind;
    collect(kind, entry);
  };
  for (let rest = bytes; ; ) {
    rest = rest[0] === Tag.sequence ? readDerEntries(rest, note) : readCborEntries(rest, limits, note);
    // A message is sent, not kept in a slot, and has one encoding in whatever form it comes.
    if (last !== 'message' && isFilling(rest)) return noBytes();
    if (rest.length === 0 || startsPem(rest)) return rest;
    if (rest[0] !== Tag.sequence && !startsC509(rest)) strayBytes(rest);
  }
}

/** Gives the PEM that follows the block's binary content, if any. */
function readBlock({ label, bytes, sealed }: Block, limits: Limits, collect: Collect): Uint8Array {
  if (label === 'TRUSTED CERTIFICATE') {
    wrongKind("OpenSSL's TRUSTED CERTIFICATE has trust settings that would be lost. Strip them: openssl x509 -in FILE");
  }
  if (sealed || label === 'OPENSSH PRIVATE KEY') collect('private-key', bytes);
  else if (label === 'JSON')
    collect(/"(?:d|priv)"\s*:(?!\s*null)/.test(new TextDecoder().decode(bytes)) ? 'private-key' : 'public-key', bytes);
  else if (label !== undefined && !KNOWN_LABEL.test(label.toUpperCase())) collect('other', bytes);
  else return readBinary(bytes, limits, collect);
  return noBytes();
}

/** Everything that a file holds, in order, out of whatever containers and text encodings it came in. */
export function unpackFile(input: FileInput, options: LimitOptions = {}): FileEntry[] {
  const entries = runAtOnce(unpackFileInSteps(input, resolveLimits(options.limits)));
  // An entry may be a view of the input, and no result lies in shared memory.
  return entries.map(({ kind, bytes }) => ({
    kind,
    bytes: bytes.buffer instanceof ArrayBuffer ? bytes : new Uint8Array(bytes),
  }));
}

export function* unpackFileInSteps(input: FileInput, limits: Limits): Steps<FileEntry[]> {
  const entries: FileEntry[] = [];
  const collect: Collect = (kind, bytes) => {
    checkLimit(limits, 'fileCertificates', entries.length + 1, 'Entries in the input');
    entries.push({ kind, bytes });
  };
  let rest = input;
  do {
    const blocks = yield* unpackInSteps(rest, limits);
    for (const block of blocks) {
      checkLimit(limits, 'fileBytes', block.bytes.length, 'Bytes in the input');
      rest = readBlock(block, limits, collect);
      if (rest.length > 0 && block.label !== undefined) strayBytes(rest);
      yield;
    }
  } while (rest.length > 0);
  return entries;
}

/** The bytes that a file stands for, whatever they are: one item for each PEM block, or else one. */
export function decodeFile(input: FileInput, options: LimitOptions = {}): Uint8Array[] {
  return unpack(input, resolveLimits(options.limits)).map(({ bytes }) => new Uint8Array(bytes));
}

/** Options of the functions that parse certificates and requests. */
export interface ParseOptions extends LimitOptions {
  /** The revision of C509 input. Default: `'draft-17'` for a bare sequence, and `'draft-21'` for an array. */
  readonly revision?: Revision;
}

export function certificateOf({ bytes }: FileEntry, options: ParseOptions): Certificate {
  const format = bytes[0] === Tag.sequence ? 'x509' : 'c509';
  return decodeCertificate(bytes, format, resolveLimits(options.limits), checkRevision(options.revision));
}

/**
 * Reads the one certificate in a file, C509 or X.509, binary or text. More than one is an error.
 *
 * @example
 * ```js
 * const root = parseCertificate(await readFile('root.c509'));
 * console.log(root.format); // c509
 * ```
 * @throws {CoseC509Error} As `parseCertificates` does, and if the file holds more than one.
 */
export function parseCertificate(input: FileInput, options: ParseOptions = {}): Certificate {
  const entries = unpackFile(input, options);
  // What spills from one broken certificate can look like several, so its own fault is reported first.
  const certificate = certificateOf(entriesOfKind(entries, 'certificate')[0], options);
  if (entries.length > 1) onlyEntry(entries, 'certificate');
  return certificate;
}

/**
 * Reads every certificate in a file, in order. Keys and CRLs beside them are passed over; a broken certificate is not.
 *
 * @example
 * ```js
 * const [device, ...issuers] = parseCertificates(await readFile('device.c509'));
 * console.log(device.subject); // CN=sensor 7,O=Example
 * ```
 * @throws {CoseC509Error} `input-unrecognized`, `input-wrong-kind`, `limit-exceeded`, or a code for a malformed
 *   encoding.
 */
export function parseCertificates(input: FileInput, options: ParseOptions = {}): Certificate[] {
  const entries = entriesOfKind(unpackFile(input, options), 'certificate');
  return entries.map((entry, n) => {
    try {
      return certificateOf(entry, options);
    } catch (error) {
      if (!(error instanceof CoseC509Error) || entries.length === 1) throw error;
      throw new CoseC509Error(error.code, `Certificate ${n + 1} of ${entries.length}: ${error.message}`, {
        cause: error,
      });
    }
  });
}
