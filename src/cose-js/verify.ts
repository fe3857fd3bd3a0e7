import type { Buffer } from 'node:buffer';
import { scanCbor } from '../cbor/index.js';
import type { Certificate } from '../certificate/index.js';
import { adviceOnPaths } from '../cose/bare-keys.js';
import { pick, WITH_KEY } from '../cose/either.js';
import type { VerifiedSigner, VerifySignOptions } from '../cose/index.js';
import { Common } from '../cose/layer.js';
import { type Envelope, fieldsOf, readBytes, readEnvelope, readLayers, SIGN, structureOf } from '../cose/message.js';
import { verifyingSign } from '../cose/sign.js';
import { SIGNER_OPTIONS, verifyingSign1 } from '../cose/sign1.js';
import { RESTRICTING_SIGNATURES } from '../cose/verifier.js';
import { type VerifyWithKeyOptions, verifyingWithKey } from '../cose/verify-with-key.js';
import type { PublicKey } from '../crypto/index.js';
import type { ValidatedPath } from '../path/index.js';
import { assertObject, checkOptionalBytes } from '../support/arguments.js';
import { assertBytes, isBytes, noBytes } from '../support/bytes.js';
import { CoseC509Error } from '../support/errors.js';
import { type Limits, resolveLimits } from '../support/limits.js';
import { optionNames } from '../support/option-names.js';
import { run, runNow, type Task } from '../support/tasks.js';
import { fromCoseJsKey, isForSigning, toCoseJsKey } from './keys.js';
import type { CoseJsReadOptions } from './types.js';
import { checkAlgorithm, checkSignedSize, copyToBuffer, toBuffer } from './values.js';

/** What takes the place of a cose-js verifier: the options of `verifySign1` and `verifySign`, with `trust` for `key`. */
export interface CoseJsVerifyOptions extends Omit<VerifySignOptions, 'externalAad'> {
  /** Data that was signed but not sent, as cose-js spells it. */
  readonly externalAAD?: Uint8Array;
  /** The public key that the signer's certificate must have as well. A private key is taken for a signer's, and ignored. */
  readonly key?: object | string;
}

/** A cose-js verifier as it is, which looks at no certificate. It also takes the options of `verifyWithKey`. */
export interface CoseJsKeyVerifier extends Omit<VerifyWithKeyOptions, 'publicKey' | 'externalAad'> {
  /** A key as cose-js takes it, such as `{ x, y }`, or as `importPublicKey` does. */
  readonly key: object | string;
  /** Data that was signed but not sent. */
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

const DEMANDS = {
  ...RESTRICTING_SIGNATURES,
  require: [],
  trust: ['trustStore', 'anchors', 'trustAnchors', 'roots', 'ca'],
};

const checkKeyNames = optionNames(
  'Without trust, the cose-js adapter',
  [
    ...WITH_KEY.filter((name) => name !== 'externalAad' && name !== 'publicKey'),
    'payload',
    'key',
    'externalAAD',
    'required',
  ],
  {
    ...adviceOnPaths('trust'),
    trust: 'did you mean trust?',
    externalAad: 'it spells externalAad as cose-js does: externalAAD',
    publicKey: 'it spells publicKey as cose-js does: key',
  },
  DEMANDS,
);

/** Nothing in the third argument is enforced. */
const checkReadNames = optionNames(
  "The third argument of the cose-js adapter's verify",
  ['defaultType', 'required'],
  Object.fromEntries(Object.keys(DEMANDS).map((name) => [name, 'it belongs in the verifier'])),
  DEMANDS,
);

/** Checks the arguments, and takes the message apart. */
function readCall(
  message: Uint8Array,
  options: CoseJsVerifyOptions,
): {
  envelope: Envelope;
  externalAad: Uint8Array;
  limits: Limits;
  passedOn: VerifySignOptions;
  key: PublicKey | undefined;
} {
  assertBytes(message, 'message');
  assertObject(options, 'verifier');
  checkNames(options);
  const limits = resolveLimits(options.limits, options.trust?.limits);
  const { externalAAD, trust, key, ...own } = options;
  // A spread alone would lose the demands that the options inherit.
  const all = Object.fromEntries(SIGNER_OPTIONS.map((name) => [name, Reflect.get(options, name)]));
  const externalAad = new Uint8Array(checkOptionalBytes(externalAAD, 'externalAAD') ?? noBytes());
  return {
    envelope: readEnvelope(message, limits),
    externalAad,
    limits,
    passedOn: { ...own, ...all, trust, externalAad },
    key: !key || isForSigning(key) ? undefined : fromCoseJsKey(key, limits),
  };
}

function* verifyingByTrust(
  message: Uint8Array,
  { envelope, passedOn, key }: ReturnType<typeof readCall>,
): Task<{ readonly payload: Uint8Array; readonly signers: readonly [VerifiedSigner, ...VerifiedSigner[]] }> {
  const verified = yield* (structureOf(envelope) === SIGN ? verifyingSign : verifyingSign1)(message, passedOn);
  const signers = 'signers' in verified ? verified.signers : ([verified] as const);
  if (key && !signers.some(({ signer }) => signer.publicKey.equals(key))) {
    throw new CoseC509Error('key-mismatch', "The signer's certificate is trusted, but is not for verifier.key");
  }
  return { payload: verified.payload, signers };
}

function verifyingByKey(message: Uint8Array, verifier: CoseJsKeyVerifier): Task<{ payload: Uint8Array }> {
  assertBytes(message, 'message');
  if (!verifier.key) throw new TypeError('verifier must have trust, a TrustStore, or else key');
  checkKeyNames(verifier);
  const limits = resolveLimits(verifier.limits);
  return verifyingWithKey(message, {
    ...pick(verifier, [...WITH_KEY, 'payload', 'algorithm']),
    publicKey: fromCoseJsKey(verifier.key, limits),
    externalAad: checkOptionalBytes(verifier.externalAAD, 'externalAAD'),
  });
}

type Verifier = CoseJsVerifyOptions | CoseJsKeyVerifier;

/** To have `trust` at all is to ask for a certificate. One that failed to load must not leave the key as the only check. */
function* verifying(
  message: Uint8Array,
  verifier: Verifier,
  options: CoseJsReadOptions | undefined,
  mayFetch: boolean,
): Task<Buffer> {
  assertObject(verifier, 'verifier');
  const isByKey = !('trust' in verifier);
  if (isByKey && 'trust' in Object(options)) throw new TypeError('trust belongs in the verifier, the second argument');
  if (!Object.is(options, verifier)) checkReadNames(options);
  if (isByKey) return toBuffer((yield* verifyingByKey(message, verifier)).payload);
  const call = readCall(message, verifier);
  const passedOn = mayFetch ? call.passedOn : { ...call.passedOn, fetch: undefined };
  return toBuffer((yield* verifyingByTrust(message, { ...call, passedOn })).payload);
}

export function verify(message: Uint8Array, verifier: Verifier, options?: CoseJsReadOptions): Promise<Buffer> {
  return run(verifying(message, verifier, options, true));
}

export function verifySync(message: Uint8Array, verifier: Verifier, options?: CoseJsReadOptions): Buffer {
  const refusal =
    'verifySync cannot wait for timestamps, or for a promise from kids, known or checkRevocation: use verify';
  return runNow(verifying(message, verifier, options, false), refusal);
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
  const call = readCall(message, options);
  const { envelope, externalAad, limits } = call;
  if (options.payload !== undefined) throw new TypeError('cose-js cannot check a detached payload: use verify');
  checkReadable(message, envelope, externalAad, limits);
  const [verified] = (await run(verifyingByTrust(message, call))).signers;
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
