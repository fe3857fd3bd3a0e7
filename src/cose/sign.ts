import type { Certificate } from '../certificate/index.js';
import { sign } from '../crypto/index.js';
import { type HeaderBuckets, type Identity, PeerResolver, type ValidatedPeer } from '../headers/index.js';
import { assertObject, checkChoice, checkFlag, checkOptionalBytes } from '../support/arguments.js';
import { assertBytes, equalBytes, noBytes } from '../support/bytes.js';
import { CoseC509Error } from '../support/errors.js';
import { checkLimit, creationLimits } from '../support/limits.js';
import { run, type Task, wait } from '../support/tasks.js';
import { SignStructures } from './crypto-input.js';
import { type HeaderOptions, LayerBuilder } from './layer-builder.js';
import { type MessageInput, readEnvelope, SIGN } from './message.js';
import { signerOptionNames, type VerifySign1Options } from './sign1.js';
import { readSign } from './signed.js';
import { type AlgorithmOption, prepareSigner, type SigningOptions } from './signer.js';
import { type TimestampResult, timestampCheck } from './timestamps.js';
import { SignaturePolicy, type VerifiedSigner } from './verifier.js';
import { type FilledLayer, layerParts, MessageWriter, NIL } from './write.js';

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
export interface VerifiedSign extends HeaderBuckets, TimestampResult {
  /** The bytes that were signed. */
  readonly payload: Uint8Array;
  /** At least one, and each certificate once. Anyone can remove a signature, so check for those that you need. */
  readonly signers: readonly [IndexedSigner, ...IndexedSigner[]];
  /** The signatures that failed under `require: 'any'`. */
  readonly rejected: readonly RejectedSignature[];
}

/**
 * Signs `payload` as a COSE_Sign with one signature for each signer.
 *
 * @example
 * ```js
 * const message = await createSign(new TextEncoder().encode('approved'), { signers: [identity, gateway] });
 * ```
 * @throws {CoseC509Error} `key-mismatch` if the key does not fit its certificate or the algorithm.
 * @throws {TypeError} If there is no signer, or an argument is of the wrong type.
 */
export async function createSign(payload: Uint8Array, options: CreateSignOptions): Promise<Uint8Array> {
  assertBytes(payload, 'payload');
  assertObject(options, 'options');
  if (!Array.isArray(options.signers) || options.signers.length === 0) {
    throw new TypeError('signers must be a non-empty array of identities');
  }
  const limits = creationLimits(options.limits);
  checkLimit(limits, 'signatures', options.signers.length, 'Number of signatures');
  const writer = new MessageWriter(SIGN, options);
  const detached = checkFlag(options.detached, 'detached');
  const externalAad = checkOptionalBytes(options.externalAad, 'externalAad') ?? noBytes();
  const body = new LayerBuilder(options).encode();
  const signers = options.signers.map((signer, index) => prepareSigner(signer, `signers[${index}]`, signer, options));
  writer.checkReadable(
    body,
    signers.map(({ layer }) => layer),
    limits,
    options,
  );

  const buckets = signers.map(({ layer }) => layer.protectedBytes);
  const structure = new SignStructures(body.protectedBytes, buckets, externalAad, [payload]);
  const signatures: FilledLayer[] = [];
  for (const { key, algorithm, layer } of signers) {
    const signature = await sign(key, algorithm, structure.toBeSigned(layer.protectedBytes));
    signatures.push([layer, signature]);
  }
  return writer.write(body, [detached ? NIL : [structure.payload], ...layerParts(signatures)]);
}

/** A signature that holds. */
interface Counted {
  readonly certificate: Certificate;
  readonly protectedBytes: Uint8Array;
}

/**
 * Whether two signatures are one key's word twice: over the same bytes, whichever certificate an unprotected parameter
 * picks, or under one serial number. The certificates' bytes cannot tell: anyone can negate the s of an ECDSA signature.
 */
function isRepeat(first: Counted, second: Counted): boolean {
  const [a, b] = [first.certificate, second.certificate];
  const isOneCertificate = a.serialNumber === b.serialNumber && a.issuer === b.issuer;
  return (
    (isOneCertificate || equalBytes(first.protectedBytes, second.protectedBytes)) && a.publicKey.equals(b.publicKey)
  );
}

/** Bytes that take about as long to hash as a signature takes to check. */
const LARGE_INPUT = 64 * 1024;

const checkNames = signerOptionNames('verifySign');

/**
 * Verifies a COSE_Sign: all of its signatures or any, each with its signer's path to a trust anchor.
 *
 * @example
 * ```js
 * const message = await createSign(new TextEncoder().encode('approved'), { signers: [identity, gateway] });
 * const { signers } = await verifySign(message, { trust, require: 'all' });
 * console.log(signers.length); // 2
 * ```
 * @throws {CoseC509Error} As `verifySign1` does, if the signatures that `require` asks for do not hold.
 * @throws {TypeError} If an option is missing, of the wrong type, or a misspelt demand.
 */
export async function verifySign(message: MessageInput, options: VerifySignOptions): Promise<VerifiedSign> {
  return await run(verifyingSign(message, options));
}

export function* verifyingSign(message: MessageInput, options: VerifySignOptions): Task<VerifiedSign> {
  checkNames(options);
  const resolver = new PeerResolver(options, { use: 'signing' });
  const { limits } = resolver;
  const policy = new SignaturePolicy(options, limits, resolver.explainer);
  const needsAll = checkChoice(options.require, 'require', ['all', 'any']) === 'all';
  const checkTimestamp = timestampCheck(options, limits);
  const envelope = readEnvelope(message, limits);
  const { body, payload, signatures } = readSign(envelope, policy);
  resolver.readAhead(signatures.map(({ layer }) => layer));
  const stamp = checkTimestamp && (yield* wait(checkTimestamp(body, envelope.fields[3])));

  const counted: Counted[] = [];
  const signers: IndexedSigner[] = [];
  const rejected: RejectedSignature[] = [];
  // Each key costs a pass over the payload. If that is large, the signatures share one allowance of further keys.
  let retries = 0;
  const checkRetries = (): void => checkLimit(limits, 'signerCandidates', retries, 'Further keys for a large message');
  for (const [index, signature] of signatures.entries()) {
    try {
      const { algorithm, isBy, explained } = policy.open(signature, resolver.parameters);
      let tried = 0;
      const proof = ({ publicKey }: Certificate): boolean | Promise<boolean> => {
        if (tried++ > 0 && signature.toBeSigned().length > LARGE_INPUT) {
          retries++;
          checkRetries();
        }
        return isBy(publicKey);
      };
      let peer: ValidatedPeer;
      try {
        peer = yield* resolver.resolving(signature.layer, proof, stamp?.timestamp);
      } catch (error) {
        // The resolver reports the first key that failed, which hides that the right one may not have been tried.
        if (tried > 1) checkRetries();
        throw explained(error);
      }
      const { certificate, path } = peer;
      // Anyone can repeat a signature, and that must not help towards a quorum.
      const { protectedBytes, protectedHeaders, unprotectedHeaders } = signature.layer;
      const current = { certificate, protectedBytes };
      if (counted.some((earlier) => isRepeat(earlier, current))) continue;
      counted.push(current);
      signers.push({ index, signer: certificate, path, algorithm, protectedHeaders, unprotectedHeaders });
    } catch (error) {
      if (needsAll || !(error instanceof CoseC509Error) || error.code === 'aborted') throw error;
      rejected.push({ index, error });
    }
  }
  const [first, ...others] = signers;
  if (first === undefined) throw rejected[0]?.error;
  const { protectedHeaders, unprotectedHeaders } = body;
  return { payload, signers: [first, ...others], rejected, protectedHeaders, unprotectedHeaders, ...stamp };
}
