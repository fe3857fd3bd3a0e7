import type { Certificate } from '../certificate/index.js';
import { compressPoint, hash, isWeierstrass, type PublicKey } from '../crypto/index.js';
import { concatBytes, encodeUtf8, toBase64Url, toHex } from '../support/bytes.js';
import { factsOf } from './facts.js';
import { generalNameKey } from './names/general.js';
import type { ValidatedPath } from './validator.js';

const NAME_BYTES = 16;
const anchorHashes = new WeakMap<Certificate, Uint8Array>();

/** The same for a point, however a certificate writes it. */
function keyOf({ publicKey: { type, encoded } }: Certificate): Uint8Array {
  return isWeierstrass(type) ? compressPoint(type, encoded) : encoded;
}

function hashOf(anchor: Certificate): Uint8Array {
  const digest = anchorHashes.get(anchor) ?? hash('SHA-256', keyOf(anchor));
  anchorHashes.set(anchor, digest);
  return digest;
}

function nameOf(certificate: Certificate): string {
  const { subject, extensions } = factsOf(certificate);
  if (subject !== '') return `subject ${subject}`;
  const names = (extensions.subjectAltName ?? []).map(generalNameKey).sort();
  return names.length > 0 ? `names ${JSON.stringify(names)}` : `key ${toHex(keyOf(certificate))}`;
}

/**
 * Names a device by its anchor's key and its subject, as RFC 5280 7.1 compares it. So a new certificate, key, format
 * or issuing CA does not make a second device, and no CA under another anchor can take its place. Back ends store the
 * result as `peer.id`, so nothing that goes into it may ever change: see docs/devices.md.
 */
export function deviceOf({ certificates, anchor }: ValidatedPath): string {
  const digest = hash('SHA-256', concatBytes([hashOf(anchor), encodeUtf8(nameOf(certificates[0]))]));
  return toBase64Url(digest.subarray(0, NAME_BYTES));
}

/** Names a device that has a raw key alone. A point counts by its x, since a CCS need not say which y it has. */
export function deviceOfKey({ type, encoded }: PublicKey): string {
  const key = isWeierstrass(type) ? compressPoint(type, encoded).subarray(1) : encoded;
  return toBase64Url(hash('SHA-256', encodeUtf8(`raw ${type} ${toHex(key)}`)).subarray(0, NAME_BYTES));
}
