import type { CborValue } from '../cbor/index.js';
import type { Certificate } from '../certificate/index.js';
import {
  coseSignatureAlgorithm,
  isAead,
  type PublicKey,
  type SignatureAlgorithm,
  verifyOrWait,
} from '../crypto/index.js';
import type { VerifyOptions } from '../crypto/verify.js';
import { type Explainer, type ExplainOption, explainerFor } from '../headers/explain/index.js';
import type { HeaderBuckets, ParameterSet } from '../headers/index.js';
import type { ValidatedPath } from '../path/index.js';
import { checkFlag, checkOptionalBytes } from '../support/arguments.js';
import { noBytes } from '../support/bytes.js';
import { CoseC509Error } from '../support/errors.js';
import type { Limits } from '../support/limits.js';
import { RESTRICTING } from '../support/option-names.js';
import { explainSignature } from './explain.js';
import { acceptLayer, algorithmOf, type CriticalOption, type Layer, processedLabels } from './layer.js';
import { type AlgorithmOption, chooseAlgorithm } from './signer.js';
import { RESTRICTING_TYPES, type TypeOptions, typeCheck } from './typing.js';

/** What every call that checks a signature takes. */
export interface SignatureOptions extends CriticalOption, TypeOptions, ExplainOption {
  /** The payload of a detached message. */
  readonly payload?: Uint8Array;
  /** The data that the signer signed but did not send. */
  readonly externalAad?: Uint8Array;
  /** The only algorithms to accept for the message's signature. Default: all that fit the key. */
  readonly algorithms?: readonly SignatureAlgorithm[];
  /** Accept an unprotected `alg`, as some EU DCC have. Anyone can change it, so name just one in `algorithms`. */
  readonly allowUnprotectedAlgorithm?: boolean;
  /** Accept SHA-1, DSA, and RSA under 2048 bits. */
  readonly allowWeakAlgorithms?: boolean;
}

/** The names in `SignatureOptions`. */
export const SIGNATURE_OPTIONS: readonly (keyof SignatureOptions)[] = [
  'payload',
  'externalAad',
  'algorithms',
  'criticalHeaders',
  'contentType',
  'typ',
  'allowUnprotectedAlgorithm',
  'allowWeakAlgorithms',
  'explain',
];

/** With the everyday words that are demands only where a signature is checked. */
export const RESTRICTING_SIGNATURES = {
  ...RESTRICTING,
  ...RESTRICTING_TYPES,
  timestamps: ['tsaTrust'],
  audience: [],
  bindIssuer: [],
  requiredClaims: [],
  payload: ['detachedPayload', 'detachedContent', 'expectedPayload'],
  publicKey: ['signerKey', 'signerPublicKey', 'verificationKey'],
};

/** A signature that holds, by a certificate that leads to a trust anchor. The buckets are the signature's. */
export interface VerifiedSigner extends HeaderBuckets {
  /** The signer's certificate. */
  readonly signer: Certificate;
  /** Its validated path. */
  readonly path: ValidatedPath;
  /** The algorithm of the signature. */
  readonly algorithm: SignatureAlgorithm;
}

export interface ReceivedSignature {
  readonly layer: Layer;
  readonly value: Uint8Array;
  toBeSigned(): Uint8Array;
  /** The check of a key, where the signed bytes have streamed past and `toBeSigned` cannot give them. */
  isBy?(key: PublicKey, options: VerifyOptions): boolean;
  /** The payload is detached, though it is not the policy's. */
  readonly isDetached?: boolean;
}

interface OpenedSignature {
  readonly algorithm: SignatureAlgorithm;
  isBy(key: PublicKey): boolean | Promise<boolean>;
  /** Gives the error back. If it says that no key fitted, it then also says what is known of the cause. */
  explained<Thrown>(error: Thrown): Thrown;
}

/** `algorithm` chooses a signer's own. Without a signer beside it, it is a demand that lacks its last letter. */
function acceptedAlgorithms(options: SignatureOptions & AlgorithmOption): readonly SignatureAlgorithm[] | undefined {
  const { algorithms, algorithm } = options;
  if (algorithms !== undefined || algorithm === undefined) return algorithms;
  return 'identity' in options || 'signers' in options || isAead(algorithm) ? undefined : [algorithm];
}

/** The caller's rules for layers and signatures, checked once a call. */
export class SignaturePolicy {
  readonly payload: Uint8Array | undefined;
  readonly externalAad: Uint8Array;
  readonly limits: Limits;
  /** For the protected bucket of the body. */
  readonly checkTypes: ReturnType<typeof typeCheck>;
  readonly #critical: readonly CborValue[];
  readonly #algorithms: readonly number[] | undefined;
  readonly #allowsUnprotected: boolean;
  readonly #explainer: Explainer | undefined;
  readonly #verifyOptions: { encoding: 'fixed'; allowWeakAlgorithms: boolean; limits: Limits };

  constructor(
    options: SignatureOptions,
    limits: Limits,
    explainer = explainerFor(options, limits),
    processed: readonly number[] = [],
  ) {
    const algorithms = acceptedAlgorithms(options);
    if (algorithms !== undefined && !(Array.isArray(algorithms) && algorithms.length > 0)) {
      throw new TypeError('algorithms must be a non-empty array of algorithm names');
    }
    this.payload = checkOptionalBytes(options.payload, 'payload');
    this.externalAad = checkOptionalBytes(options.externalAad, 'externalAad') ?? noBytes();
    this.limits = limits;
    this.#explainer = explainer;
    this.checkTypes = typeCheck(options);
    this.#critical = [...processedLabels(options), ...processed];
    this.#algorithms = algorithms?.map((name) => chooseAlgorithm(name, 'algorithms').id);
    this.#allowsUnprotected = checkFlag(options.allowUnprotectedAlgorithm, 'allowUnprotectedAlgorithm');
    const allowWeakAlgorithms = checkFlag(options.allowWeakAlgorithms, 'allowWeakAlgorithms');
    this.#verifyOptions = { encoding: 'fixed', allowWeakAlgorithms, limits };
  }

  /** `processed` are the certificate parameters that this call acts on in this layer, if any. */
  accept(layer: HeaderBuckets, processed?: ParameterSet): void {
    acceptLayer(layer, (label) => processed?.find(label) !== undefined || this.#critical.includes(label));
  }

  /** Accepts a signature's layer and algorithm, and gives the test of a key. */
  open(signature: ReceivedSignature, processed?: ParameterSet): OpenedSignature {
    this.accept(signature.layer, processed);
    const { id, name, scheme } = coseSignatureAlgorithm(algorithmOf(signature.layer, this.#allowsUnprotected));
    if (this.#algorithms?.includes(id) === false) {
      throw new CoseC509Error('algorithm-unsupported', `${name} is not among the accepted algorithms`);
    }
    const options = this.#verifyOptions;
    const tried: PublicKey[] = [];
    const isBy = (key: PublicKey): boolean | Promise<boolean> => {
      const verdict =
        signature.isBy?.(key, options) ?? verifyOrWait(key, scheme, signature.toBeSigned(), signature.value, options);
      tried.push(key);
      return verdict;
    };
    const explained = <Thrown>(error: Thrown): Thrown => {
      if (!(error instanceof CoseC509Error) || error.code !== 'signature-invalid' || signature.isBy) return error;
      const failure = { scheme, toBeSigned: signature.toBeSigned(), signature: signature.value, options };
      const failures = tried.map((key) => ({ ...failure, key }));
      explainSignature(error, failures, this.#explainer, signature.isDetached ?? this.payload !== undefined);
      return error;
    };
    return { algorithm: name, isBy, explained };
  }
}
