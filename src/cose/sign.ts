import type { Part } from '../cbor/index.js';
import type { Certificate } from '../certificate/index.js';
import { sign } from '../crypto/index.js';
import { type HeaderBuckets, type Identity, PeerResolver } from '../headers/index.js';
import { assertObject, checkChoice, checkFlag, checkOptionalBytes } from '../support/arguments.js';
import { assertBytes, noBytes } from '../support/bytes.js';
import { CoseC509Error } from '../support/errors.js';
import { type HeaderOptions, LayerBuilder } from './layer.js';
import { type MessageInput, readEnvelope, SIGN } from './message.js';
import { SignStructures } from './sig-structure.js';
import type { VerifySign1Options } from './sign1.js';
import { readSign } from './signed.js';
import { type AlgorithmOption, prepareSigner, type SigningOptions } from './signer.js';
import { SignaturePolicy, type VerifiedSigner } from './verifier.js';
import { arrayHead, messageWriter, NIL } from './write.js';

/** One signer of a COSE_Sign: an identity, with the algorithm and parameters of its signature. */
export interface Signer extends Identity, AlgorithmOption, HeaderOptions {}

/** Options of `createSign`. Its own headers are those of the body, which every signature covers. */
export interface CreateSignOptions extends SigningOptions {
  /** Who signs, in order. */
  readonly signers: readonly Signer[];
}

/** Options of `verifySign`. */
export interface VerifySignOptions extends VerifySign1Options {
  /** Whether `'all'` (default) signatures in the message must verify, or `'any'` one. */
  readonly require?: 'all' | 'any';
}

/** A signature of a COSE_Sign that verified. */
export interface IndexedSigner extends VerifiedSigner {
  /** Its position among the signatures. */
  readonly index: number;
}

/** A signature of a COSE_Sign that did not. */
export interface RejectedSignature {
  /** Its position among the signatures. */
  readonly index: number;
  /** Why it failed. */
  readonly error: CoseC509Error;
}

/** All that `verifySign` established. The buckets are the body's. */
export interface VerifiedSign extends HeaderBuckets {
  /** The bytes that were signed. */
  readonly payload: Uint8Array;
  /** At least one, and each certificate once. Anyone can remove a signature, so check for those that you need. */
  readonly signers: readonly [IndexedSigner, ...IndexedSigner[]];
  /** The signatures that failed under `require: 'any'`. */
  readonly rejected: readonly RejectedSignature[];
}

/** Signs `payload` as a COSE_Sign with one signature for each signer. */
export async function createSign(payload: Uint8Array, options: CreateSignOptions): Promise<Uint8Array> {
  assertBytes(payload, 'payload');
  assertObject(options, 'options');
  if (!Array.isArray(options.signers) || options.signers.length === 0) {
    throw new TypeError('signers must be a non-empty array of identities');
  }
  const write = messageWriter(SIGN, options);
  const detached = checkFlag(options.detached, 'detached');
  const externalAad = checkOptionalBytes(options.externalAad, 'externalAad') ?? noBytes();
  const body = new LayerBuilder(options).encode();
  const signers = options.signers.map((signer, index) => prepareSigner(signer, `signers[${index}]`, signer, options));

  const buckets = signers.map(({ layer }) => layer.protectedBytes);
  const structure = new SignStructures(body.protectedBytes, buckets, externalAad, payload);
  const signatures: Part[] = [arrayHead(signers.length)];
  for (const { key, algorithm, layer } of signers) {
    const signature = await sign(key, algorithm, structure.toBeSigned(layer.protectedBytes));
    signatures.push(arrayHead(3), [layer.protectedBytes], layer.unprotected, [signature]);
  }
  return write([[body.protectedBytes], body.unprotected, detached ? NIL : [structure.payload], ...signatures]);
}

/** Bytes cannot tell: anyone can negate the s of an issuer's ECDSA signature, and so make a second valid certificate. */
function isSameSigner(a: Certificate, b: Certificate): boolean {
  return a.serialNumber === b.serialNumber && a.issuer === b.issuer && a.publicKey.equals(b.publicKey);
}

/** Verifies a COSE_Sign: all of its signatures or any, each with its signer's path to a trust anchor. */
export async function verifySign(message: MessageInput, options: VerifySignOptions): Promise<VerifiedSign> {
  const resolver = new PeerResolver(options, { use: 'signing' });
  const { limits } = resolver;
  const policy = new SignaturePolicy(options, limits);
  const needsAll = checkChoice(options.require, 'require', ['all', 'any']) === 'all';
  const { body, payload, signatures } = readSign(readEnvelope(message, limits), policy);

  const signers: IndexedSigner[] = [];
  const rejected: RejectedSignature[] = [];
  for (const [index, signature] of signatures.entries()) {
    try {
      const { algorithm, isBy } = policy.open(signature, resolver.parameters);
      const { certificate, path } = await resolver.resolve(signature.layer, ({ publicKey }) => isBy(publicKey));
      // Anyone can repeat a signature, and that must not help towards a quorum.
      if (signers.some(({ signer }) => isSameSigner(signer, certificate))) continue;
      const { protectedHeaders, unprotectedHeaders } = signature.layer;
      signers.push({ index, signer: certificate, path, algorithm, protectedHeaders, unprotectedHeaders });
    } catch (error) {
      if (needsAll || !(error instanceof CoseC509Error) || error.code === 'aborted') throw error;
      rejected.push({ index, error });
    }
  }
  const [first, ...others] = signers;
  if (first === undefined) throw rejected[0]?.error;
  const { protectedHeaders, unprotectedHeaders } = body;
  return { payload, signers: [first, ...others], rejected, protectedHeaders, unprotectedHeaders };
}
