import { EMPTY } from '../bytes.js';
import { assertPublicKey, type PublicKey, type SignatureAlgorithm } from '../crypto/index.js';
import { CoseC509Error } from '../errors.js';
import { assertObject, checkOptionalBytes, type HeaderBuckets } from '../headers/index.js';
import { type LimitOptions, type Limits, resolveLimits } from '../limits.js';
import { decodeLayer } from './layer.js';
import {
  chooseContent,
  type Fields,
  fieldsOf,
  type MessageInput,
  readBytes,
  readEnvelope,
  SIGN,
  SIGN1,
  structureOf,
} from './message.js';
import { SigStructure } from './sig-structure.js';
import { readSign, type SignedMessage } from './sign.js';
import { type SignatureOptions, SignaturePolicy } from './verifier.js';

/** Options of `verifyWithKey`. */
export interface VerifyWithKeyOptions extends SignatureOptions, LimitOptions {
  /** A key that the caller already trusts, such as `importPublicKey` gives. */
  readonly publicKey: PublicKey;
}

/** A message that the given key signed. No certificate in it was looked at. The buckets are the body's. */
export interface VerifiedSignature extends HeaderBuckets {
  /** The bytes that were signed. */
  readonly payload: Uint8Array;
  /** The algorithm of the signature. */
  readonly algorithm: SignatureAlgorithm;
}

/** A COSE_Sign1, seen as a body that is its own signature layer. */
function readSign1(fields: Fields, policy: SignaturePolicy, externalAad: Uint8Array, limits: Limits): SignedMessage {
  const signature = readBytes(fields[3], 'signature');
  const body = decodeLayer(fields, limits);
  const structure = new SigStructure(
    body.protectedBytes,
    externalAad,
    chooseContent(fields[2], policy.payload, 'payload'),
  );
  return { body, structure, signatures: [{ layer: body, signature }] };
}

/** Checks that `publicKey` signed a COSE_Sign1, or made one of the signatures of a COSE_Sign. */
export async function verifyWithKey(message: MessageInput, options: VerifyWithKeyOptions): Promise<VerifiedSignature> {
  assertObject(options, 'options');
  const key = options.publicKey;
  assertPublicKey(key, 'publicKey');
  const limits = resolveLimits(options.limits);
  const policy = new SignaturePolicy(options, limits);
  const externalAad = checkOptionalBytes(options.externalAad, 'externalAad') ?? EMPTY;

  const envelope = readEnvelope(message, limits);
  const { body, structure, signatures } =
    structureOf(envelope) === SIGN
      ? readSign(fieldsOf(envelope, SIGN), policy, externalAad, limits)
      : readSign1(fieldsOf(envelope, SIGN1), policy, externalAad, limits);

  let failure: CoseC509Error | undefined;
  for (const { layer, signature } of signatures) {
    try {
      policy.accept(layer);
      const algorithm = policy.algorithmOf(layer);
      const toBeSigned = structure.toBeSigned(layer === body ? undefined : layer.protectedBytes);
      if (policy.verify(key, algorithm, toBeSigned, signature)) {
        const { protectedHeaders, unprotectedHeaders } = body;
        return { payload: structure.payload, algorithm: algorithm.name, protectedHeaders, unprotectedHeaders };
      }
      failure = new CoseC509Error('signature-invalid', 'The signature does not verify with the given key');
    } catch (error) {
      // The other signatures of a COSE_Sign may use what we do not know.
      if (!(error instanceof CoseC509Error)) throw error;
      failure ??= error;
    }
  }
  throw failure;
}
