import type { Buffer } from 'node:buffer';
import { scanCbor } from '../cbor/index.js';
import type { Certificate } from '../certificate/index.js';
import { type VerifiedSigner, type VerifySignOptions, verifySign, verifySign1 } from '../cose/index.js';
import { Common } from '../cose/layer.js';
import { type Envelope, fieldsOf, readBytes, readEnvelope, readLayers, SIGN, structureOf } from '../cose/message.js';
import { SIGNER_OPTIONS } from '../cose/sign1.js';
import { RESTRICTING_SIGNATURES } from '../cose/verifier.js';
import type { ValidatedPath } from '../path/index.js';
import { assertObject, checkOptionalBytes } from '../support/arguments.js';
import { assertBytes, isBytes, noBytes } from '../support/bytes.js';
import { CoseC509Error } from '../support/errors.js';
import { type Limits, resolveLimits } from '../support/limits.js';
import { optionNames } from '../support/option-names.js';
import { checkAlgorithm, checkSignedSize, copyToBuffer, toBuffer, toCoseJsKey } from './values.js';

/** What takes the place of a cose-js verifier: the options of `verifySign1` and `verifySign`, with `trust` for `key`. */
export interface CoseJsVerifyOptions extends Omit<VerifySignOptions, 'externalAad'> {
  /** Data that was signed but not sent, as cose-js spells it. */
  readonly externalAAD?: Uint8Array;
}

/** A verifier for `cose.sign.verify`, with what was established on the way. */
export interface CoseJsVerifier {
  /** The signer's public key, in the shape that cose-js wants for the message's algorithm. */
  readonly key: Record<string, unknown>;
  /** The external AAD that was given. */
  readonly externalAAD: Buffer;
  /** The signer's certificate. */
  readonly signer: Certificate;
  /** Its validated path. */
  readonly path: ValidatedPath;
}

const checkNames = optionNames(
  'The cose-js adapter',
  [...SIGNER_OPTIONS.filter((name) => name !== 'externalAad'), 'externalAAD'],
  { externalAad: 'it spells externalAad as cose-js does: externalAAD', publicKey: 'pin the certificate in trust' },
  RESTRICTING_SIGNATURES,
);

/** Checks the arguments, and takes the message apart. */
function readCall(
  message: Uint8Array,
  options: CoseJsVerifyOptions,
): { envelope: Envelope; externalAad: Uint8Array; limits: Limits; passedOn: VerifySignOptions } {
  assertBytes(message, 'message');
  assertObject(options, 'verifier');
  checkNames(options);
  const limits = resolveLimits(options.limits, options.trust?.limits);
  const { externalAAD, trust, ...own } = options;
  // A spread alone would lose the demands that the options inherit.
  const all = Object.fromEntries(SIGNER_OPTIONS.map((name) => [name, Reflect.get(options, name)]));
  const externalAad = new Uint8Array(checkOptionalBytes(externalAAD, 'externalAAD') ?? noBytes());
  return {
    envelope: readEnvelope(message, limits),
    externalAad,
    limits,
    passedOn: { ...own, ...all, trust, externalAad },
  };
}

async function verifyEither(
  message: Uint8Array,
  envelope: Envelope,
  options: VerifySignOptions,
): Promise<{ readonly payload: Uint8Array; readonly signers: readonly [VerifiedSigner, ...VerifiedSigner[]] }> {
  if (structureOf(envelope) === SIGN) return verifySign(message, options);
  const verified = await verifySign1(message, options);
  return { payload: verified.payload, signers: [verified] };
}

export async function verify(message: Uint8Array, options: CoseJsVerifyOptions): Promise<Buffer> {
  const { envelope, passedOn } = readCall(message, options);
  return toBuffer((await verifyEither(message, envelope, passedOn)).payload);
}

/** Refuses what cose-js would misread, or would check in another form than the one received. */
function checkReadable(message: Uint8Array, envelope: Envelope, externalAad: Uint8Array, limits: Limits): void {
  if (envelope.size !== message.length || envelope.tags.length > (envelope.structure === undefined ? 0 : 1)) {
    throw new CoseC509Error('message-wrong-type', 'cose-js reads only a binary message, with no tag but its own');
  }
  const structure = structureOf(envelope);
  const body = fieldsOf(envelope, structure);
  const signatures = structure === SIGN ? readLayers(body[3], 'signatures', limits).map(({ fields }) => fields) : [];
  if (signatures.length > 1) throw new CoseC509Error('message-wrong-type', 'cose-js checks one signature only');
  const buckets = [body, ...signatures].map(([item]) => readBytes(item, 'protected bucket'));
  checkSignedSize(buckets.reduce((sum, bucket) => sum + bucket.length, externalAad.length));
  for (const bucket of buckets) {
    if (bucket.length > 0) scanCbor(bucket, { form: 'shortest', limits, what: 'protected bucket for cose-js' });
  }
}

export async function resolveVerifier(message: Uint8Array, options: CoseJsVerifyOptions): Promise<CoseJsVerifier> {
  const { envelope, externalAad, limits, passedOn } = readCall(message, options);
  if (options.payload !== undefined) throw new TypeError('cose-js cannot check a detached payload: use verify');
  checkReadable(message, envelope, externalAad, limits);
  const [verified] = (await verifyEither(message, envelope, passedOn)).signers;
  const { signer, path, algorithm, unprotectedHeaders } = verified;
  checkAlgorithm(algorithm, signer.publicKey);

  const key = await toCoseJsKey(signer.publicKey, algorithm);
  if (structureOf(envelope) === SIGN) {
    const kid = unprotectedHeaders.get(Common.kid);
    if (!isBytes(kid)) throw new CoseC509Error('header-malformed', 'cose-js finds a signature by its unprotected kid');
    key.kid = copyToBuffer(kid);
  }
  return { key, externalAAD: toBuffer(externalAad), signer, path };
}
