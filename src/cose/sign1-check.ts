import type { Certificate } from '../certificate/index.js';
import type { PublicKey, SignatureAlgorithm } from '../crypto/index.js';
import { type HeaderBuckets, PeerResolver } from '../headers/index.js';
import type { ValidatedPath } from '../path/index.js';
import { isBytes } from '../support/bytes.js';
import { CoseC509Error } from '../support/errors.js';
import { type Limits, resolveLimits } from '../support/limits.js';
import type { TrustOrKeyOptions } from './either.js';
import { decodeLayer, type Layer } from './layer.js';
import { type Fields, fieldsOf, type MessageInput, readEnvelope, SIGN1 } from './message.js';
import { type TimestampCheck, type TimestampResult, timestampCheck } from './timestamps.js';
import { type ReceivedSignature, SignaturePolicy } from './verifier.js';
import { keyOf } from './verify-with-key.js';

/** A signature that holds, by `trust` or by `publicKey`. */
export interface CheckedSignature extends HeaderBuckets, TimestampResult {
  /** The algorithm of the signature. */
  readonly algorithm: SignatureAlgorithm;
  /** The signer's certificate, if the call had `trust`. */
  readonly signer: Certificate | undefined;
  /** Its validated path. */
  readonly path: ValidatedPath | undefined;
}

/** What a result has for certain if the call had `trust`. */
export interface WithSigner {
  readonly signer: Certificate;
  readonly path: ValidatedPath;
}

const hasTrust = (
  options: TrustOrKeyOptions,
): options is TrustOrKeyOptions & Required<Pick<TrustOrKeyOptions, 'trust'>> => options.trust !== undefined;

/** A COSE_Sign1 whose payload takes a while to come. The message and the options are read when this is made. */
export class Sign1Check {
  readonly limits: Limits;
  readonly policy: SignaturePolicy;
  readonly externalAad: Uint8Array;
  readonly fields: Fields;
  readonly layer: Layer;
  readonly #signer: PeerResolver | PublicKey;
  readonly #checkTimestamp: TimestampCheck | undefined;

  /** `processed` are the labels that the caller acts on. */
  constructor(message: MessageInput, options: TrustOrKeyOptions, processed?: readonly number[]) {
    const resolver = hasTrust(options) ? new PeerResolver(options, { use: 'signing' }) : undefined;
    if (!resolver && options.publicKey === undefined) throw new TypeError('Give trust or publicKey');
    this.limits = resolver?.limits ?? resolveLimits(options.limits);
    this.#signer = resolver ?? keyOf(options.publicKey ?? '', this.limits);
    this.policy = new SignaturePolicy(options, this.limits, resolver?.explainer, processed);
    this.externalAad = new Uint8Array(this.policy.externalAad);
    this.#checkTimestamp = hasTrust(options) ? timestampCheck(options, this.limits) : undefined;
    this.fields = fieldsOf(readEnvelope(isBytes(message) ? new Uint8Array(message) : message, this.limits), SIGN1);
    this.layer = decodeLayer(this.fields, this.limits);
    resolver?.readAhead([this.layer]);
  }

  /** Refuses now what no payload could mend, and gives the check. */
  open(signature: Omit<ReceivedSignature, 'layer'>): {
    algorithm: SignatureAlgorithm;
    verify(): Promise<CheckedSignature>;
  } {
    const { layer } = this;
    const signer = this.#signer;
    const processed = signer instanceof PeerResolver ? signer.parameters : undefined;
    const { algorithm, isBy, explained } = this.policy.open({ ...signature, layer }, processed);
    const result = {
      algorithm,
      protectedHeaders: layer.protectedHeaders,
      unprotectedHeaders: layer.unprotectedHeaders,
    };
    const verify = async (): Promise<CheckedSignature> => {
      if (signer instanceof PeerResolver) {
        const stamp = await this.#checkTimestamp?.(layer, this.fields[3]);
        const { certificate, path } = await signer.resolve(layer, ({ publicKey }) => isBy(publicKey), stamp?.timestamp);
        return { ...result, ...stamp, signer: certificate, path };
      }
      if (await isBy(signer)) return { ...result, signer: undefined, path: undefined };
      throw new CoseC509Error('signature-invalid', 'The signature does not verify with the given key');
    };
    return { algorithm, verify: () => verify().catch((error: unknown) => Promise.reject(explained(error))) };
  }
}
