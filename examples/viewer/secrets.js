import { inspectMessage, unpackFile } from 'cose-c509';
import { attempt } from './text.js';

/** The marks of a key in PEM or JSON, which are still there when the rest is damaged. */
const MARKS = /PRIVATE KEY|"(?:d|priv)"\s*:/;
const MOST_NESTING = 4;

/** The secret of a COSE_Key is priv (-2) if its kty is AKP (7), and otherwise d (-4). */
const hasSecret = (map) => map.has(map.get(1) === 7 ? -2 : -4);

function entryHoldsKey({ kind, bytes }, depth) {
  const message = kind === 'message' && attempt(() => inspectMessage(bytes)).value;
  if (!message) return kind === 'private-key';
  const values = [message, ...message.signatures, ...message.recipients].flatMap(({ headers }) =>
    headers.map(({ value }) => value),
  );
  return depth >= MOST_NESTING || holdsPrivateKey([message.unverifiedContent, values], depth + 1);
}

/** Whether a file, a message or a CBOR value holds what looks like a private key. */
export function holdsPrivateKey(value, depth = 0) {
  if (typeof value === 'string' || value instanceof Uint8Array) {
    if (MARKS.test(typeof value === 'string' ? value : new TextDecoder().decode(value))) return true;
    return attempt(() => unpackFile(value)).value?.some((entry) => entryHoldsKey(entry, depth)) ?? false;
  }
  if (value instanceof Map) return hasSecret(value) || holdsPrivateKey([...value], depth);
  return (
    typeof value === 'object' && value !== null && Object.values(value).some((each) => holdsPrivateKey(each, depth))
  );
}
