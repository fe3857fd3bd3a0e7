import type { CborValue } from '../cbor/index.js';
import type { Certificate } from '../certificate/index.js';
import {
  type CoseSignatureAlgorithm,
  coseSignatureAlgorithm,
  type PublicKey,
  type SignatureAlgorithm,
  verify,
} from '../crypto/index.js';
import { CoseC509Error } from '../errors.js';
import { checkFlag, checkOptionalBytes, type HeaderBuckets, type ParameterSet } from '../headers/index.js';
import type { Limits } from '../limits.js';
import type { ValidatedPath } from '../path/index.js';
import { acceptLayer, algorithmOf, type CriticalOption, checkCriticalHeaders } from './layer.js';
import { chooseAlgorithm } from './signer.js';

/** What every call that checks a signature takes. */
export interface SignatureOptions extends CriticalOption {
  /** The payload of a detached message. */
  readonly payload?: Uint8Array;
  /** The data that the signer signed but did not send. */
  readonly externalAad?: Uint8Array;
  /** The only algorithms to accept for the message's signature. Default: all that fit the key. */
  readonly algorithms?: readonly SignatureAlgorithm[];
  /** Accept SHA-1, DSA, and RSA under 2048 bits. */
  readonly allowWeakAlgorithms?: boolean;
}

/** A signature that holds, by a certificate that leads to a trust anchor. The buckets are the signature's. */
export interface VerifiedSigner extends HeaderBuckets {
  /** The signer's certificate. */
  readonly signer: Certificate;
  /** Its validated path. */
  readonly path: ValidatedPath;
  /** The algorithm of the signature. */
  readonly algorithm: SignatureAlgorithm;
}

/** The caller's rules for layers and signatures, checked once a call. */
export class SignaturePolicy {
  readonly payload: Uint8Array | undefined;
  readonly #critical: readonly CborValue[];
  readonly #algorithms: readonly number[] | undefined;
  readonly #verifyOptions: { encoding: 'fixed'; allowWeakAlgorithms: boolean; limits: Limits };

  constructor(options: SignatureOptions, limits: Limits) {
    const { algorithms } = options;
    if (algorithms !== undefined && !(Array.isArray(algorithms) && algorithms.length > 0)) {
      throw new TypeError('algorithms must be a non-empty array of algorithm names');
    }
    this.payload = checkOptionalBytes(options.payload, 'payload');
    this.#critical = checkCriticalHeaders(options);
    this.#algorithms = algorithms?.map((name) => chooseAlgorithm(name, 'algorithms').id);
    const allowWeakAlgorithms = checkFlag(options.allowWeakAlgorithms, 'allowWeakAlgorithms');
    this.#verifyOptions = { encoding: 'fixed', allowWeakAlgorithms, limits };
  }

  /** `processed` are the certificate parameters that this call acts on in this layer, if any. */
  accept(layer: HeaderBuckets, processed?: ParameterSet): void {
    acceptLayer(layer, (label) => processed?.find(label) !== undefined || this.#critical.includes(label));
  }

  algorithmOf(layer: HeaderBuckets): CoseSignatureAlgorithm {
    const algorithm = coseSignatureAlgorithm(algorithmOf(layer));
    if (this.#algorithms === undefined || this.#algorithms.includes(algorithm.id)) return algorithm;
    throw new CoseC509Error('algorithm-unsupported', `${algorithm.name} is not among the accepted algorithms`);
  }

  verify(key: PublicKey, { scheme }: CoseSignatureAlgorithm, toBeSigned: Uint8Array, signature: Uint8Array): boolean {
    return verify(key, scheme, toBeSigned, signature, this.#verifyOptions);
  }
}
