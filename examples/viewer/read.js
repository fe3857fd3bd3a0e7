import {
  importPublicKey,
  inspectMessage,
  parseCertificate,
  parseCrls,
  parseRequest,
  parseRequestTemplate,
  unpackFile,
} from 'cose-c509';
import { holdsPrivateKey } from './secrets.js';
import { attempt, errorText } from './text.js';

// From text or a file to items: `{ kind, value, bytes, place }`, or `{ kind: 'damaged' | 'unknown', reason, place }`.

/** Older C2PA manifests have the chain under a text label. */
export const LABELS = { x5chain: [33, 'x5chain'] };

const PARSERS = {
  certificate: (bytes) => parseCertificate(bytes),
  message: (bytes) => inspectMessage(bytes, { labels: LABELS }),
  crl: (bytes) => parseCrls(bytes)[0],
  request: (bytes) => parseRequest(bytes),
  template: (bytes) => parseRequestTemplate(bytes),
  'public-key': (bytes) => importPublicKey(bytes),
};

const damaged = (error) => ({ kind: 'damaged', reason: errorText(error) });

/** `kind` is a guess from the shape, which any JSON and many arrays share with a key. */
function itemOf({ kind, bytes }) {
  if (kind === 'other') return { kind: 'unknown', reason: 'This is a PEM block of another kind' };
  if (kind === 'private-key') return { kind: holdsPrivateKey(bytes) ? kind : 'unknown' };
  // A view would keep the whole file, and any key in it.
  const own = bytes.slice();
  const { value, error } = attempt(() => PARSERS[kind](own));
  if (value) return { kind, value, bytes: own };
  return kind === 'public-key' ? { kind: holdsPrivateKey(bytes) ? 'private-key' : 'unknown' } : damaged(error);
}

/** Cuts before each BEGIN line and after each END line, so that the loss of one costs a single block. */
function pemBlocks(text) {
  const pieces = text.split(/(?=-----BEGIN )|(?<=-----END [^-]{1,64}-----)/);
  return pieces.filter((piece) => /-(?:BEGIN|END) /.test(piece));
}

/** Cuts concatenated DER where its lengths say. */
function derBlocks(bytes) {
  const blocks = [];
  let rest = bytes;
  while (rest[0] === 0x30 && (rest[1] === 0x81 || rest[1] === 0x82) && rest.length > 4) {
    const length = rest[1] === 0x81 ? 3 + rest[2] : 4 + 256 * rest[2] + rest[3];
    blocks.push(rest.subarray(0, length));
    rest = rest.subarray(length);
  }
  return rest.length > 0 ? [...blocks, rest] : blocks;
}

function blocksOf(input) {
  if (typeof input === 'string') return pemBlocks(input);
  return input[0] === 0x30 ? derBlocks(input) : pemBlocks(new TextDecoder().decode(input));
}

function itemsOf(input, isBlock = false) {
  const { value: entries, error } = attempt(() => unpackFile(input));
  if (entries) return entries.map(itemOf);
  if (error.code === 'limit-exceeded') return [damaged(error)];
  const blocks = isBlock ? [] : blocksOf(input);
  if (blocks.length > 1) return blocks.flatMap((block) => itemsOf(block, true));
  if (holdsPrivateKey(input)) return [{ kind: 'private-key' }];
  const isKnown = isBlock || error.code !== 'input-unrecognized' || error.message.includes('PEM block');
  return [isKnown ? damaged(error) : { kind: 'unknown', reason: errorText(error) }];
}

const numbered = (items, noun, name) =>
  items.map((item, n) => {
    const number = items.length > 1 && `${noun} ${n + 1} of ${items.length}`;
    return { ...item, place: [name, number].filter(Boolean).join(', ') };
  });

/** Everything in pasted text, or in the file of this name. */
export const readItems = (input, name) => numbered(itemsOf(input), 'block', name);

/** The certificates in a header's chain or bag, with each damaged one in its place. */
export function carriedItems({ name, value, certificates, error }) {
  const members = error ? [value].flat().filter((member) => member instanceof Uint8Array) : [];
  const items = members.map((bytes) => itemOf({ kind: 'certificate', bytes }));
  return numbered(
    [...items, ...certificates.map((each) => ({ kind: 'certificate', value: each }))],
    'certificate',
    name,
  );
}

export const valuesOf = (items, kind) => items.filter((item) => item.kind === kind).map(({ value }) => value);
