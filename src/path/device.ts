import type { Certificate } from '../certificate/index.js';
import { compressPoint, hash, isWeierstrass } from '../crypto/index.js';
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
 * or issuing CA does not make a second device, and no CA under another anchor can take its place.
 */
export function deviceOf({ certificates, anchor }: ValidatedPath): string {
  const digest = hash('SHA-256', concatBytes([hashOf(anchor), encodeUtf8(nameOf(certificates[0]))]));
  return toBase64Url(digest.subarray(0, NAME_BYTES));
}
