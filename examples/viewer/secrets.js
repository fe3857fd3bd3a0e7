import { decodeFile, diagnoseCbor, unpackFile } from 'cose-c509';
import { attempt, hex } from './text.js';

// A key is known by marks that are still there when the rest is damaged. A shape alone is not enough: JSON with a
// member "d", or an array of three numbers, is somebody's data.

/** Of PEM, of a JWK, and of a C509PrivateKey in diagnostic notation. All of a row must be there. */
const TEXT_MARKS = [
  [/(?:BEGIN|END)[\w ]{0,32}PRIVATE KEY/i],
  [/"(?:kty|crv)\\?"\s*:/, /"(?:d|priv|k)\\?"\s*:\s*\\?"[\w+/-]{16}/],
  [/\[0, -?\d{1,3}, h'[\da-f]{64}/],
];

/** A COSE_Key's type, and the label of its secret: OKP and EC2, RSA, symmetric, AKP. */
const COSE_KEYS = [
  ['[12]', -4],
  [3, -3],
  [4, -1],
  [7, -2],
].map(([type, label]) => [new RegExp(`[{ ]1: ${type}[,}]`), new RegExp(`[{ ]${label}: h'[\\da-f]{32}`)]);

/** After the head of a SEQUENCE: version 0 or 1 and an algorithm, a scalar or a modulus; or a scheme of PKCS#5 or #12. */
const DER_KEY =
  /^30(?:[0-7].|80|81..|82....)(?:02010[01](?:30..06|04[1-4].|028[12])|30(?:..|81..)06..2a864886f70d01(?:05|0c))/;
/** How a COSE_Key with a scalar starts, and a C509PrivateKey, for those that are cut short. */
const CBOR_KEY = /^(?:82)?(?:8300..58[2-4].|(?:8301..)?a[2-9]010[12](?:..)*?2358[2-4].)/;

/** Each level reads all of its bytes again. What lies deeper is taken for a key. */
const MOST_NESTING = 6;

const hasMarks = (table, text) => table.some((marks) => marks.every((mark) => mark.test(text)));

function textHoldsKey(text, depth, seen) {
  if (seen.has(text)) return false;
  seen.add(text);
  if (hasMarks(TEXT_MARKS, text) || text.match(/\{[^{}]*\}/g)?.some((map) => hasMarks(COSE_KEYS, map))) return true;
  // Whole groups of hex and of base64 can be read, however the text around them is damaged.
  const runs = text.replace(/\\[nr]|[\s:]+/g, '').match(/[\w+/-]{40,}/g) ?? [];
  const encodings = new Set([text, ...runs, ...runs.map((run) => run.slice(0, run.length - (run.length % 4)))]);
  return [...encodings].some((each) =>
    attempt(() => decodeFile(each)).value?.some(
      (bytes) => bytes.length < text.length && bytesHoldKey(bytes, depth + 1, seen),
    ),
  );
}

function bytesHoldKey(bytes, depth, seen) {
  if (depth > MOST_NESTING) return true;
  const parts = attempt(() => unpackFile(bytes)).value?.map((entry) => entry.bytes) ?? [];
  const starts = [bytes, ...parts].map((part) => hex(part.subarray(0, 256)));
  if (starts.some((start) => DER_KEY.test(start) || CBOR_KEY.test(start))) return true;
  const notations = [bytes, ...parts.filter(({ length }) => length < bytes.length)].map(
    (part) => attempt(() => diagnoseCbor(part)).value ?? '',
  );
  return [new TextDecoder().decode(bytes), ...notations].some((text) => textHoldsKey(text, depth, seen));
}

/** Whether text, bytes or diagnostic notation hold a private or secret key, also within a message. */
export function holdsPrivateKey(input) {
  return typeof input === 'string' ? textHoldsKey(input, 0, new Set()) : bytesHoldKey(input, 0, new Set());
}
