import { encodeTransient } from '../cbor/index.js';
import { sign } from '../crypto/index.js';
import {
  type Identity,
  PEER_OPTIONS,
  type PeerOptions,
  PeerResolver,
  PROTECTION_OPTIONS,
  type ProtectionOptions,
} from '../headers/index.js';
import { assertObject, checkFlag, checkOptionalBytes } from '../support/arguments.js';
import { assertBytes, noBytes } from '../support/bytes.js';
import { creationLimits } from '../support/limits.js';
import { optionNames } from '../support/option-names.js';
import { run, type Task, wait } from '../support/tasks.js';
import { sign1Structure } from './crypto-input.js';
import type { EncodedLayer } from './layer-builder.js';
import { type MessageInput, readEnvelope, SIGN1 } from './message.js';
import { readSign1 } from './signed.js';
import { type AlgorithmOption, type PreparedSigner, prepareSigner, type SigningOptions } from './signer.js';
import { type TimestampOption, type TimestampResult, timestampCheck } from './timestamps.js';
import {
  RESTRICTING_SIGNATURES,
  SIGNATURE_OPTIONS,
  type SignatureOptions,
  SignaturePolicy,
  type VerifiedSigner,
} from './verifier.js';
import { MessageWriter, NIL } from './write.js';

/** Options of `createSign1`. */
export interface CreateSign1Options extends SigningOptions, AlgorithmOption {
  /** Who signs, and how the message names its certificate. */
  readonly identity: Identity;
}

/** Options of `verifySign1`. */
export interface VerifySign1Options extends PeerOptions, ProtectionOptions, SignatureOptions, TimestampOption {}

/** All that `verifySign1` established. */
export interface VerifiedSign1 extends VerifiedSigner, TimestampResult {
  /** The bytes that were signed. */
  readonly payload: Uint8Array;
}

/** Layers that were read back. A signer's is reused for as long as its inputs stay the same. */
const readable = new WeakSet<EncodedLayer>();

/** Writes one COSE_Sign1. Its options are checked when it is made. */
export class Sign1Writer {
  readonly signer: PreparedSigner;
  externalAad: Uint8Array;
  readonly #writer: MessageWriter;
  readonly #detached: boolean;

  constructor(options: CreateSign1Options) {
    this.#writer = new MessageWriter(SIGN1, options);
    this.#detached = checkFlag(options.detached, 'detached');
    this.externalAad = checkOptionalBytes(options.externalAad, 'externalAad') ?? noBytes();
    this.signer = prepareSigner(options.identity, 'identity', options, options);
    const { layer } = this.signer;
    if (readable.has(layer)) return;
    this.#writer.checkReadable(layer, [], creationLimits(options.limits), options);
    readable.add(layer);
  }

  /** For a payload that comes after a wait, during which the caller may reuse its buffers. */
  keepOptions(): void {
    this.externalAad = new Uint8Array(this.externalAad);
  }

  async sign(payload: Uint8Array): Promise<Uint8Array> {
    const { key, algorithm, layer } = this.signer;
    const structure = sign1Structure(layer.protectedBytes, this.externalAad, [payload], encodeTransient);
    return this.write(await sign(key, algorithm, structure.toBeSigned), structure.payload);
  }

  write(signature: Uint8Array, payload?: Uint8Array): Uint8Array {
    return this.#writer.write(this.signer.layer, [this.#detached || !payload ? NIL : [payload], [signature]]);
  }
}

/**
 * Signs `payload` as a COSE_Sign1 whose protected bucket binds the signer's certificate.
 *
 * @example
 * ```js
 * const message = await createSign1(new TextEncoder().encode('21.5 C'), { identity });
 * ```
 * @throws {CoseC509Error} `key-mismatch` if the key does not fit its certificate or the algorithm.
 * @throws {TypeError} If an argument is missing or of the wrong type.
 */
export async function createSign1(payload: Uint8Array, options: CreateSign1Options): Promise<Uint8Array> {
  assertBytes(payload, 'payload');
  assertObject(options, 'options');
  return await new Sign1Writer(options).sign(payload);
}

/** What `verifySign1` and `verifySign` honour. One signature meets either value of `require`. */
export const SIGNER_OPTIONS = [...PEER_OPTIONS, ...PROTECTION_OPTIONS, ...SIGNATURE_OPTIONS, 'require', 'timestamps'];

/** The check of the options' names, for a function that verifies a signer's certificate. */
export function signerOptionNames(caller: string): (options: unknown) => void {
  const advice = {
    publicKey: 'use verifyWithKey, or pin the certificate in trust',
    authorize: 'pass name or extendedKeyUsage, or judge the signer that it gives',
  };
  return optionNames(caller, SIGNER_OPTIONS, advice, RESTRICTING_SIGNATURES);
}

const checkNames = signerOptionNames('verifySign1');

/**
 * Verifies a COSE_Sign1: its signature, and its signer's path to a trust anchor. Rejects unless both hold.
 *
 * @example
 * ```js
 * const message = await createSign1(new TextEncoder().encode('21.5 C'), { identity });
 * const { payload, signer } = await verifySign1(message, { trust });
 * console.log(signer.subject); // CN=sensor 7,O=Example
 * console.log(new TextDecoder().decode(payload)); // 21.5 C
 * ```
 * @throws {PathError} If the signer has no valid path to `trust`, such as `issuer-unknown` or `certificate-expired`.
 * @throws {CoseC509Error} `signature-invalid`, `message-malformed`, or another code that names the message's fault.
 * @throws {TypeError} If an option is missing, of the wrong type, or a misspelt demand.
 */
export async function verifySign1(message: MessageInput, options: VerifySign1Options): Promise<VerifiedSign1> {
  return await run(verifyingSign1(message, options));
}

export function* verifyingSign1(message: MessageInput, options: VerifySign1Options): Task<VerifiedSign1> {
  checkNames(options);
  const resolver = new PeerResolver(options, { use: 'signing' });
  const policy = new SignaturePolicy(options, resolver.limits, resolver.explainer);
  const checkTimestamp = timestampCheck(options, resolver.limits);
  const envelope = readEnvelope(message, resolver.limits);
  const { payload, signatures } = readSign1(envelope, policy);
  const { layer } = signatures[0];
  const { algorithm, isBy, explained } = policy.open(signatures[0], resolver.parameters);
  const { protectedHeaders, unprotectedHeaders } = layer;
  if (checkTimestamp) resolver.readAhead([layer]);
  const stamp = checkTimestamp && (yield* wait(checkTimestamp(layer, envelope.fields[3])));
  try {
    const { certificate, path } = yield* resolver.resolving(
      layer,
      ({ publicKey }) => isBy(publicKey),
      stamp?.timestamp,
    );
    return { payload, signer: certificate, path, algorithm, protectedHeaders, unprotectedHeaders, ...stamp };
  } catch (error) {
    throw explained(error);
  }
}
