import { Certificate, importPublicKey } from '../certificate/index.js';
import { type KeyInput, PublicKey, type SignatureAlgorithm } from '../crypto/index.js';
import type { HeaderBuckets } from '../headers/index.js';
import { assertObject } from '../support/arguments.js';
import { CoseC509Error } from '../support/errors.js';
import { type LimitOptions, type Limits, resolveLimits } from '../support/limits.js';
import { optionNames } from '../support/option-names.js';
import { run, type Task, wait } from '../support/tasks.js';
import { adviceOnPaths } from './bare-keys.js';
import { type MessageInput, readEnvelope, SIGN, structureOf } from './message.js';
import { readSign, readSign1 } from './signed.js';
import { RESTRICTING_SIGNATURES, SIGNATURE_OPTIONS, type SignatureOptions, SignaturePolicy } from './verifier.js';

/** Options of `verifyWithKey`. */
export interface VerifyWithKeyOptions extends SignatureOptions, LimitOptions {
  /** A key that the caller already trusts, in any form that `importPublicKey` takes. A `PublicKey` is imported only once. */
  readonly publicKey: KeyInput | string;
}

/** A message that the given key signed. No certificate in it was looked at. The buckets are the body's. */
export interface VerifiedSignature extends HeaderBuckets {
  /** The bytes that were signed. */
  readonly payload: Uint8Array;
  /** The algorithm of the signature. */
  readonly algorithm: SignatureAlgorithm;
}

export function keyOf(input: KeyInput | string, limits: Limits): PublicKey {
  if (input instanceof PublicKey) return input;
  if (input && !(input instanceof Certificate)) return importPublicKey(input, { limits });
  throw new TypeError("publicKey must be a key, such as a trusted certificate's publicKey");
}

/** A slip away from `require`, but a word of its own. */
const UNRELATED = ['required'];

const checkNames = optionNames(
  'verifyWithKey',
  [...SIGNATURE_OPTIONS, 'publicKey', 'limits', ...UNRELATED],
  { ...adviceOnPaths('verifySign1 or verifySign'), require: 'it checks the signature of one key, so use verifySign' },
  { ...RESTRICTING_SIGNATURES, require: [] },
);

/** Checks that `publicKey` signed a COSE_Sign1, or made one of the signatures of a COSE_Sign. */
export async function verifyWithKey(message: MessageInput, options: VerifyWithKeyOptions): Promise<VerifiedSignature> {
  return await run(verifyingWithKey(message, options));
}

export function* verifyingWithKey(message: MessageInput, options: VerifyWithKeyOptions): Task<VerifiedSignature> {
  assertObject(options, 'options');
  checkNames(options);
  const limits = resolveLimits(options.limits);
  const key = keyOf(options.publicKey, limits);
  const policy = new SignaturePolicy(options, limits);
  const envelope = readEnvelope(message, limits);
  const { body, payload, signatures } = (structureOf(envelope) === SIGN ? readSign : readSign1)(envelope, policy);
  const { protectedHeaders, unprotectedHeaders } = body;

  let failure: CoseC509Error | undefined;
  let explainFailure: (error: unknown) => unknown = (error) => error;
  for (const signature of signatures) {
    try {
      const { algorithm, isBy, explained } = policy.open(signature);
      if (yield* wait(isBy(key))) return { payload, algorithm, protectedHeaders, unprotectedHeaders };
      failure = new CoseC509Error('signature-invalid', 'The signature does not verify with the given key');
      explainFailure = explained;
    } catch (error) {
      // The other signatures of a COSE_Sign may use what we do not know.
      if (!(error instanceof CoseC509Error)) throw error;
      failure ??= error;
    }
  }
  throw explainFailure(failure);
}
