import { Major } from '../cbor/index.js';
import type { Certificate } from '../certificate/index.js';
import {
  CLAIM_OPTIONS,
  ClaimDemands,
  type ClaimOptions,
  type Claims,
  CWT_CLAIMS,
  decodeClaimsSet,
  headerClaimsOf,
  mergeClaims,
  readClaims,
} from '../claims/index.js';
import { type AeadName, isAead, isSignatureAlgorithm, type SignatureAlgorithm } from '../crypto/index.js';
import { findMac, type MacName } from '../crypto/mac.js';
import type { SecretKey } from '../crypto/secret-key.js';
import { type HeaderBuckets, isLabel } from '../headers/index.js';
import type { ValidatedPath } from '../path/index.js';
import { assertObject } from '../support/arguments.js';
import { CoseC509Error } from '../support/errors.js';
import { type Limits, resolveLimits } from '../support/limits.js';
import { pick, type TrustOrKeyOptions, trustOrKeyNames, WITH_KEY, WITH_TRUST } from './either.js';
import { Common, decodeLayer, HashEnvelope, parameterOf, processedLabels } from './layer.js';
import {
  ENCRYPT0,
  type Envelope,
  fieldsOf,
  MAC0,
  type MessageInput,
  readEnvelope,
  SIGN,
  SIGN1,
  type Structure,
  structureOf,
} from './message.js';
import { verifySign } from './sign.js';
import { verifySign1 } from './sign1.js';
import { SecretReader } from './symmetric.js';
import type { TimestampResult } from './timestamps.js';
import { typeCheck } from './typing.js';
import type { VerifiedSigner } from './verifier.js';
import { verifyWithKey } from './verify-with-key.js';

/** Options of `verifyCwt`. With `key` beside `trust` or `publicKey`, the token must have both layers. */
export interface VerifyCwtOptions extends Omit<TrustOrKeyOptions, 'algorithms'>, ClaimOptions {
  /** For a COSE_Mac0 or a COSE_Encrypt0. */
  readonly key?: SecretKey;
  /** The only algorithms to accept, in any layer. Default: all that fit the keys. */
  readonly algorithms?: readonly (SignatureAlgorithm | MacName | AeadName)[];
  /** Whether `'all'` (default) signatures of a COSE_Sign must verify, or `'any'` one. */
  readonly require?: 'all' | 'any';
}

/** All that `verifyCwt` established. The buckets are those of the layer that holds the claims. */
export interface VerifiedCwt extends HeaderBuckets, TimestampResult {
  /** Those of the payload, and of the protected bucket beside it. */
  readonly claims: Claims;
  /** The encoded claims. */
  readonly payload: Uint8Array;
  /** The algorithm of the signer's signature, if the call had `trust`. */
  readonly algorithm: SignatureAlgorithm | undefined;
  /** The signer's certificate, if the call had `trust`. */
  readonly signer: Certificate | undefined;
  /** Its validated path. */
  readonly path: ValidatedPath | undefined;
}

/** The same, from a call with `trust`. */
export interface SignedCwt extends VerifiedCwt {
  readonly algorithm: SignatureAlgorithm;
  readonly signer: Certificate;
  readonly path: ValidatedPath;
}

const checkNames = trustOrKeyNames(
  'verifyCwt',
  [...CLAIM_OPTIONS, 'key'],
  { payload: 'a token holds its claims' },
  {
    issuer: ['iss', 'expectedIssuer'],
    bindIssuer: ['issuerBinding', 'issuerIsSigner'],
    audience: ['aud', 'expectedAudience'],
    subject: ['sub'],
    maxAge: ['maxTokenAge'],
    requiredClaims: ['requireClaims'],
    key: ['secretKey', 'secret'],
  },
);

/** One layer, opened. */
interface Opened extends HeaderBuckets, TimestampResult {
  readonly payload: Uint8Array;
  readonly signers?: readonly [VerifiedSigner, ...VerifiedSigner[]];
}

/** Without a tag, only its algorithm tells a COSE_Mac0 from a COSE_Sign1. */
function structureOfToken(envelope: Envelope, limits: Limits): Structure {
  const structure = structureOf(envelope);
  if (envelope.structure !== undefined || structure !== SIGN1) return structure;
  const alg = parameterOf(decodeLayer(fieldsOf(envelope, SIGN1), limits), Common.alg);
  return typeof alg === 'number' && findMac(alg) ? MAC0 : SIGN1;
}

const isSecretAlgorithm = (name: string): boolean => findMac(name) !== undefined || isAead(name);

/** The options of each kind of layer. Types are demanded of the innermost, which is not known yet. */
function layerOptions(options: VerifyCwtOptions & { readonly algorithm?: string }) {
  const { algorithm, algorithms = algorithm === undefined || 'identity' in options ? undefined : [algorithm] } =
    options;
  const isKnown = (name: string): boolean => isSignatureAlgorithm(name) || isSecretAlgorithm(name);
  if (algorithms !== undefined && !(Array.isArray(algorithms) && algorithms.every(isKnown))) {
    throw new TypeError('algorithms must be an array of the names of signature, MAC or AEAD algorithms');
  }
  const criticalHeaders = [...processedLabels(options).filter(isLabel), CWT_CLAIMS];
  const common = { criticalHeaders, contentType: undefined, typ: undefined };
  const names: readonly string[] | undefined = algorithms;
  return {
    signed: {
      ...pick(options, options.trust === undefined ? WITH_KEY : WITH_TRUST),
      ...common,
      algorithms: names?.filter(isSignatureAlgorithm),
    },
    secret: { ...pick(options, ['externalAad', 'explain']), ...common, algorithms: names?.filter(isSecretAlgorithm) },
  };
}

async function verifySigned(message: MessageInput, structure: Structure, options: TrustOrKeyOptions): Promise<Opened> {
  const { trust, publicKey = '' } = options;
  if (trust === undefined) return verifyWithKey(message, { ...options, publicKey });
  if (structure === SIGN) return verifySign(message, { ...options, trust });
  const verified = await verifySign1(message, { ...options, trust });
  return { ...verified, signers: [verified] };
}

function wrongType(cause: string): CoseC509Error {
  return new CoseC509Error('message-wrong-type', cause);
}

/** Opens each layer, outermost first, until the payload is no tagged message (RFC 8392 7.2). Each key serves once. */
async function openLayers(
  token: MessageInput,
  options: VerifyCwtOptions,
  limits: Limits,
): Promise<{ inner: Opened; layers: Opened[]; isEncrypted: boolean }> {
  const { signed, secret } = layerOptions(options);
  let reader = options.key === undefined ? undefined : new SecretReader({ ...secret, key: options.key }, limits);
  let needsSignature = options.trust !== undefined || options.publicKey !== undefined;
  if (!needsSignature && !reader) throw new TypeError('verifyCwt needs trust, publicKey or key');
  const layers: Opened[] = [];
  let isEncrypted = false;
  // Only a signature is waited for, so the options are read as they were when the call was made.
  for (let message = token; ; ) {
    const envelope = readEnvelope(message, limits);
    const structure = structureOfToken(envelope, limits);
    let inner: Opened;
    if (structure === SIGN1 || structure === SIGN) {
      if (!needsSignature)
        throw wrongType(`The token has a ${structure.type} for which no trust or publicKey is given`);
      needsSignature = false;
      inner = await verifySigned(message, structure, signed);
    } else if (structure === MAC0 || structure === ENCRYPT0) {
      if (!reader) throw wrongType(`The token has a ${structure.type} for which no key is given`);
      const opened = structure === MAC0 ? reader.verify(envelope) : reader.decrypt(envelope);
      inner = 'plaintext' in opened ? { ...opened, payload: opened.plaintext } : opened;
      isEncrypted = structure === ENCRYPT0;
      reader = undefined;
    } else throw wrongType(`A token in a ${structure.type} is not supported`);
    if (inner.protectedHeaders.has(HashEnvelope['payload-hash-alg'])) throw wrongType('A hash envelope is not a token');
    layers.push(inner);
    message = inner.payload;
    if ((message[0] ?? 0) >> 5 === Major.tag) continue;
    if (needsSignature) throw wrongType('The token is not signed, as trust or publicKey demands');
    if (reader) throw wrongType('The token has no MAC and no encryption, as key demands');
    return { inner, layers, isEncrypted };
  }
}

/**
 * Verifies a CBOR Web Token (RFC 8392): its protection, its signer's path, `exp` and `nbf`, and each demand.
 *
 * @example
 * ```js
 * const audience = 'coap://gateway.example';
 * const token = await createCwt({ iss: identity.chain[0].subject, aud: audience }, { identity, expiresIn: '5m' });
 * const { claims } = await verifyCwt(token, { trust, audience, bindIssuer: true });
 * console.log(claims.iss); // CN=sensor 7,O=Example
 * ```
 * @throws {ClaimError} If a claim is at fault, such as `token-expired` or `claim-mismatch`.
 * @throws {CoseC509Error} As `verifySign1` does, if the signature or the signer's path does not hold.
 * @throws {TypeError} If an option is missing, of the wrong type, or a misspelt demand.
 */
export function verifyCwt(
  token: MessageInput,
  options: VerifyCwtOptions & Required<Pick<VerifyCwtOptions, 'trust'>>,
): Promise<SignedCwt>;
export function verifyCwt(token: MessageInput, options: VerifyCwtOptions): Promise<VerifiedCwt>;
export async function verifyCwt(token: MessageInput, options: VerifyCwtOptions): Promise<VerifiedCwt> {
  assertObject(options, 'options');
  checkNames(options);
  const demands = new ClaimDemands(options);
  if (demands.needsSigner && options.trust === undefined) {
    throw new TypeError('bindIssuer, or a function as issuer, needs trust: only then is there a certificate');
  }
  const checkTypes = typeCheck(options);
  const limits = resolveLimits(options.limits, options.trust?.limits);
  const { inner, layers, isEncrypted } = await openLayers(token, options, limits);
  const { protectedHeaders, unprotectedHeaders } = inner;
  checkTypes(protectedHeaders);

  // Only what is protected together with the payload adds to it. Other headers can refuse a token, and no more.
  const covered = headerClaimsOf([{ protectedHeaders, unprotectedHeaders: new Map() }]);
  const set = mergeClaims([decodeClaimsSet(inner.payload.slice(), limits), ...covered]);
  const { signers, timestamp } = layers.find((layer) => layer.signers) ?? {};
  demands.checkPeriod(mergeClaims([set, ...headerClaimsOf([...layers, ...(signers ?? [])])]));
  const claims = readClaims(set, isEncrypted, limits);
  demands.check(claims);
  const issuer = signers && demands.issuerAmong(signers, claims.iss);
  const { signer, path, algorithm } = issuer ?? {};
  return {
    claims,
    payload: inner.payload,
    algorithm,
    signer,
    path,
    protectedHeaders,
    unprotectedHeaders,
    ...(timestamp && { timestamp }),
  };
}
