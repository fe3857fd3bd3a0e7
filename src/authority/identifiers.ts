import { formatName, type GeneralName, type Name } from '../certificate/index.js';
import { compressPoint, hash, isWeierstrass, type PublicKey } from '../crypto/index.js';
import { describeName, generalNameKey } from '../path/names/general.js';
import { peerNamesIn } from '../path/names/peer.js';
import { encodeUtf8, toBase64Url, toHex } from '../support/bytes.js';

// The ledger's words for names and keys. They are stored, so a change here would unblock devices.

export function digestOf(...parts: readonly unknown[]): string {
  return toBase64Url(hash('SHA-256', encodeUtf8(JSON.stringify(parts))).subarray(0, 18));
}

/** Leaves out what the holder of one private key can vary: a point's form and sign, or an RSA exponent. */
function essenceOf(key: PublicKey): Uint8Array {
  const { type, encoded } = key;
  if (isWeierstrass(type)) return compressPoint(type, encoded).subarray(1);
  if (type === 'X25519' || type === 'Ed25519' || type === 'Ed448') {
    return encoded.map((byte, n) => (n === encoded.length - 1 ? byte & 0x7f : byte));
  }
  return type === 'RSA' && 'n' in key.material ? key.material.n : encoded;
}

export const keyId = (key: PublicKey): string => digestOf('key', toHex(essenceOf(key)));

/** A name that can have an owner. */
export interface OwnedName {
  readonly id: string;
  readonly text: string;
}

function ownedName(name: GeneralName): OwnedName {
  return { id: digestOf('name', generalNameKey(name)), text: describeName(name) };
}

/** Equal for two subjects exactly if path validation takes them for one. */
export const subjectId = (subject: Name): string => ownedName({ type: 'directoryName', value: subject }).id;

/** The subject, then each other name once. */
export function namesIn(subject: Name, alternatives: readonly GeneralName[] = []): [OwnedName, ...OwnedName[]] {
  const first = { id: subjectId(subject), text: formatName(subject) };
  const others = new Map(
    peerNamesIn(subject, alternatives)
      .map(ownedName)
      .map((name) => [name.id, name]),
  );
  others.delete(first.id);
  return [first, ...others.values()];
}
