import { type CborValue, encodeCbor } from '../cbor/index.js';
import type { Certificate } from '../certificate/index.js';
import {
  type Aead,
  deriveSecret,
  generateEphemeralKey,
  type PrivateKey,
  randomBytes,
  toCoseKey,
  wrapKey,
} from '../crypto/index.js';
import { PathValidator } from '../path/index.js';
import { noBytes } from '../support/bytes.js';
import { CoseC509Error, unlessRefused } from '../support/errors.js';
import type { Limits } from '../support/limits.js';
import { quote } from '../support/text.js';
import { Agreement, type AgreementAlgorithm, curveOf } from './agreement.js';
import { deriveKey, type SuppliedContext } from './kdf.js';
import { decodeBucket } from './layer.js';
import type { EncodedLayer } from './layer-builder.js';
import { contentDigest, createSalt, saltLength } from './salt.js';
import type { FilledLayer } from './write.js';

/** A recipient as it was when the call was made. */
export interface Addressee {
  readonly certificate: Certificate;
  readonly issuers: readonly Certificate[];
  /** With a stand-in for the ephemeral key or the salt. */
  readonly layer: EncodedLayer;
  readonly supplied: SuppliedContext;
}

/** What all the recipients of a message share. */
export interface Scheme {
  readonly algorithm: AgreementAlgorithm;
  readonly content: Aead;
  readonly senderKey: PrivateKey | undefined;
  readonly validator: PathValidator;
  /** On what is written. The validator has those on the recipients' paths. */
  readonly limits: Limits;
}

/** The parameter that makes each message's key its own. */
export const freshLabel = ({ isStatic }: AgreementAlgorithm): number => Agreement[isStatic ? 'salt' : 'ephemeral key'];

/** One for each type of key, since to make one a point must be decompressed. */
const keyStandIns = new Map<string | undefined, CborValue>();

/** A value as large as the ephemeral key or the salt will be, so that limits are checked before any work is done. */
export function standIn({ isStatic, wrap }: AgreementAlgorithm, { publicKey }: Certificate): CborValue {
  if (isStatic) return new Uint8Array(saltLength(wrap !== undefined));
  const value = keyStandIns.get(publicKey.type) ?? unlessRefused(() => toCoseKey(publicKey));
  keyStandIns.set(publicKey.type, value);
  return value ?? null;
}

/** Agrees on a secret with a recipient, and gives the ephemeral key or the salt that it needs to do the same. */
async function agree(
  { publicKey: peer, subject }: Certificate,
  senderKey: PrivateKey | undefined,
  digest: Uint8Array | undefined,
): Promise<[secret: Uint8Array, fresh: CborValue]> {
  const curve = curveOf(peer, quote(subject));
  if (senderKey === undefined) {
    const ephemeral = generateEphemeralKey(curve);
    try {
      return [ephemeral.deriveSecret(peer), toCoseKey(ephemeral.publicKey)];
    } finally {
      ephemeral.destroy();
    }
  }
  if (senderKey.publicKey.type !== curve) {
    throw new CoseC509Error('key-mismatch', `The sender's key is not on ${curve}, as that of ${quote(subject)} is`);
  }
  const secret = await deriveSecret(senderKey, peer);
  return [secret, createSalt(secret, senderKey.publicKey, digest)];
}

/** Validates a recipient, and gives its finished layer with the key derived for it. */
async function deriveFor(
  { certificate, issuers, layer, supplied }: Addressee,
  { algorithm, content, senderKey, validator, limits }: Scheme,
  digest?: Uint8Array,
): Promise<[layer: EncodedLayer, key: Uint8Array]> {
  // The recipients are the caller's choice, so each gets a work budget of its own.
  await new PathValidator(validator).validate(certificate, issuers, 'deciphering');
  const [secret, fresh] = await agree(certificate, senderKey, digest);
  try {
    const { protectedBytes } = layer;
    const protectedHeaders = decodeBucket(protectedBytes, 'protected', limits);
    const unprotectedHeaders = new Map(decodeBucket(layer.unprotected, 'unprotected', limits)).set(
      freshLabel(algorithm),
      fresh,
    );
    const key = deriveKey(
      secret,
      algorithm,
      content,
      { protectedBytes, protectedHeaders, unprotectedHeaders },
      supplied,
    );
    return [{ protectedBytes, unprotected: encodeCbor(unprotectedHeaders) }, key];
  } finally {
    secret.fill(0);
  }
}

/** What is encrypted, and how. */
interface Content {
  readonly plaintext: Uint8Array;
  readonly iv: Uint8Array;
  readonly aad: Uint8Array;
}

type Sealed = [ciphertext: Uint8Array, recipients: FilledLayer[]];

/** The key comes only after a wait, during which the caller may reuse its buffer. */
export async function sealDirectly(
  { plaintext, iv, aad }: Content,
  addressee: Addressee,
  scheme: Scheme,
): Promise<Sealed> {
  const copy = new Uint8Array(plaintext);
  let key = noBytes();
  try {
    const [layer, derived] = await deriveFor(addressee, scheme);
    key = derived;
    return [scheme.content.seal(key, iv, copy, aad), [[layer, noBytes()]]];
  } finally {
    key.fill(0);
    copy.fill(0);
  }
}

export async function sealAndWrap(
  { plaintext, iv, aad }: Content,
  addressees: readonly Addressee[],
  scheme: Scheme,
): Promise<Sealed> {
  const contentKey = randomBytes(scheme.content.keyLength);
  try {
    const ciphertext = scheme.content.seal(contentKey, iv, plaintext, aad);
    const digest = scheme.algorithm.isStatic ? contentDigest(iv, ciphertext, aad) : undefined;
    const recipients: FilledLayer[] = [];
    for (const addressee of addressees) {
      const [layer, key] = await deriveFor(addressee, scheme, digest);
      recipients.push([layer, wrapKey(key, contentKey)]);
      key.fill(0);
    }
    return [ciphertext, recipients];
  } finally {
    contentKey.fill(0);
  }
}
