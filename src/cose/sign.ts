import { assertBytes, EMPTY } from '../bytes.js';
import { sign } from '../crypto/index.js';
import { CoseC509Error } from '../errors.js';
import {
  assertObject,
  checkChoice,
  checkFlag,
  checkOptionalBytes,
  type HeaderBuckets,
  type Identity,
  isSameCertificate,
  PeerResolver,
} from '../headers/index.js';
import type { Limits } from '../limits.js';
import { decodeLayer, type HeaderOptions, type Layer, LayerBuilder } from './layer.js';
import {
  chooseContent,
  type Fields,
  fieldsOf,
  type MessageInput,
  readBytes,
  readEnvelope,
  readLayers,
  SIGN,
} from './message.js';
import { SigStructure } from './sig-structure.js';
import type { VerifySign1Options } from './sign1.js';
import { type AlgorithmOption, prepareSigner, type SigningOptions } from './signer.js';
import { SignaturePolicy, type VerifiedSigner } from './verifier.js';
import { arrayHead, messageWriter, NIL, type Part } from './write.js';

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

/** All that `verifySign` established. The buckets are the body's. */
export interface VerifiedSign extends HeaderBuckets {
  /** The bytes that were signed. */
  readonly payload: Uint8Array;
  /** At least one, and each certificate once. Anyone can remove a signature, so check for those that you need. */
  readonly signers: readonly (VerifiedSigner & { readonly index: number })[];
  /** The signatures that failed under `require: 'any'`, by their position in the message. */
  readonly rejected: readonly { readonly index: number; readonly error: CoseC509Error }[];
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
  const externalAad = checkOptionalBytes(options.externalAad, 'externalAad') ?? EMPTY;
  const body = new LayerBuilder(options).encode();
  const signers = options.signers.map((signer, index) => prepareSigner(signer, `signers[${index}]`, signer, options));

  const buckets = signers.map(({ layer }) => layer.protectedBytes);
  const structure = new SigStructure(body.protectedBytes, externalAad, payload, buckets);
  const signatures: Part[] = [arrayHead(signers.length)];
  for (const { key, algorithm, layer } of signers) {
    const signature = await sign(key, algorithm, structure.toBeSigned(layer.protectedBytes));
    signatures.push(arrayHead(3), layer.protectedBytes, layer.unprotected, signature);
  }
  return write([body.protectedBytes, body.unprotected, detached ? NIL : structure.payload, ...signatures]);
}

export interface SignedMessage {
  readonly body: Layer;
  readonly structure: SigStructure;
  readonly signatures: readonly { readonly layer: Layer; readonly signature: Uint8Array }[];
}

export function readSign(
  fields: Fields,
  policy: SignaturePolicy,
  externalAad: Uint8Array,
  limits: Limits,
): SignedMessage {
  const body = decodeLayer(fields, limits);
  policy.accept(body);
  const signatures = readLayers(fields[3], 'signatures', limits).map((item) => ({
    layer: decodeLayer(item, limits),
    signature: readBytes(item[2], 'signature'),
  }));
  const payload = chooseContent(fields[2], policy.payload, 'payload');
  const buckets = signatures.map(({ layer }) => layer.protectedBytes);
  return { body, signatures, structure: new SigStructure(body.protectedBytes, externalAad, payload, buckets) };
}

/** Verifies a COSE_Sign: all of its signatures or any, each with its signer's path to a trust anchor. */
export async function verifySign(message: MessageInput, options: VerifySignOptions): Promise<VerifiedSign> {
  const resolver = new PeerResolver(options, { use: 'signing' });
  const { limits } = resolver;
  const policy = new SignaturePolicy(options, limits);
  const needsAll = checkChoice(options.require, 'require', ['all', 'any']) === 'all';
  const fields = fieldsOf(readEnvelope(message, limits), SIGN);
  const { body, structure, signatures } = readSign(fields, policy, resolver.externalAad, limits);

  const signers: VerifiedSign['signers'][number][] = [];
  const rejected: VerifiedSign['rejected'][number][] = [];
  for (const [index, { layer, signature }] of signatures.entries()) {
    try {
      policy.accept(layer, resolver.parameters);
      const algorithm = policy.algorithmOf(layer);
      const toBeSigned = structure.toBeSigned(layer.protectedBytes);
      const { certificate, path } = await resolver.resolve(layer, ({ publicKey }) =>
        policy.verify(publicKey, algorithm, toBeSigned, signature),
      );
      // Anyone can repeat a signature, and that must not help towards a quorum.
      if (signers.some(({ signer }) => isSameCertificate(signer, certificate))) continue;
      const { protectedHeaders, unprotectedHeaders } = layer;
      signers.push({
        index,
        signer: certificate,
        path,
        algorithm: algorithm.name,
        protectedHeaders,
        unprotectedHeaders,
      });
    } catch (error) {
      if (needsAll || !(error instanceof CoseC509Error) || error.code === 'aborted') throw error;
      rejected.push({ index, error });
    }
  }
  if (signers.length === 0) throw rejected[0]?.error;
  const { protectedHeaders, unprotectedHeaders } = body;
  return { payload: structure.payload, signers, rejected, protectedHeaders, unprotectedHeaders };
}
