import { hash, hmac, type PublicKey, randomBytes, toCoseKey } from '../crypto/index.js';
import { concatBytes, encodeUtf8, equalBytes, isBytes, noBytes } from '../support/bytes.js';

// ECDH-SS gives both parties one secret, so a message can be sent back to its author. With key wrap, any recipient can
// also replace the content. The salt that we write closes both routes, and is an ordinary salt to other readers.
// It is a nonce and a mark. The mark says which of the two keys sent. With key wrap, the nonce is a digest of the
// encrypted content. Nobody else can change a salt, since the derived key changes with it.

const MARK_LABEL = 'cose-c509 ECDH-SS salt 1';
/** A salt from elsewhere is taken for ours once in 2^32 messages. */
const MARK_LENGTH = 4;
const RANDOM_LENGTH = 12;
const DIGEST_LENGTH = 16;

const COSE_KEY_X = -2;

export function saltLength(wraps: boolean): number {
  return (wraps ? DIGEST_LENGTH : RANDOM_LENGTH) + MARK_LENGTH;
}

/** The x coordinate alone decides a shared secret, however the key is encoded. */
function markOf(nonce: Uint8Array, secret: Uint8Array, sender: PublicKey): Uint8Array {
  const x = toCoseKey(sender).get(COSE_KEY_X);
  const input = concatBytes([encodeUtf8(MARK_LABEL), nonce, isBytes(x) ? x : noBytes()]);
  return hmac('SHA-256', secret, input).subarray(0, MARK_LENGTH);
}

/** The nonce of a key wrap recipient. `aad` is the Enc_structure. */
export function contentDigest(iv: Uint8Array, ciphertext: Uint8Array, aad: Uint8Array): Uint8Array {
  return hash('SHA-256', concatBytes([hash('SHA-256', ciphertext), iv, aad])).subarray(0, DIGEST_LENGTH);
}

/** `digest` is the `contentDigest`, for key wrap. */
export function createSalt(secret: Uint8Array, sender: PublicKey, digest: Uint8Array | undefined): Uint8Array {
  const nonce = digest ?? randomBytes(RANDOM_LENGTH);
  return concatBytes([nonce, markOf(nonce, secret, sender)]);
}

/** The nonce of a salt that `createSalt` made for this sender, or else `undefined`. */
export function markedNonce(
  salt: Uint8Array,
  secret: Uint8Array,
  sender: PublicKey,
  wraps: boolean,
): Uint8Array | undefined {
  // HMAC pads its key with zeros, so anyone can add or remove those at the end of a salt.
  const padded = new Uint8Array(saltLength(wraps));
  padded.set(salt.subarray(0, padded.length));
  const nonce = padded.subarray(0, -MARK_LENGTH);
  return equalBytes(padded.subarray(-MARK_LENGTH), markOf(nonce, secret, sender)) ? nonce : undefined;
}
