import { type CborValue, encodeHead, Major } from '../cbor/index.js';
import {
  Claim,
  type ClaimKey,
  type ClaimsInit,
  type ClaimsSet,
  CWT_CLAIMS,
  type Duration,
  encodeValue,
  headerClaimsOf,
  mergeClaims,
  readClaimKeys,
  readDuration,
  readNumericDate,
  writeClaims,
} from '../claims/index.js';
import { type AeadName, isAead, type SignatureAlgorithm } from '../crypto/index.js';
import { findMac, type MacName } from '../crypto/mac.js';
import { assertSecretKey, type SecretKey } from '../crypto/secret-key.js';
import type { Identity, Label } from '../headers/index.js';
import { assertObject, checkFlag, checkOptionalBytes } from '../support/arguments.js';
import { concatBytes } from '../support/bytes.js';
import { CoseC509Error } from '../support/errors.js';
import { creationLimits } from '../support/limits.js';
import { optionNames } from '../support/option-names.js';
import { CWT_TAG } from './message.js';
import { type CreateSign1Options, createSign1 } from './sign1.js';
import { createEncrypt0, createMac0 } from './symmetric.js';

/** Options of `createCwt`. Headers and types go on the layer that holds the claims. */
export interface CreateCwtOptions extends Omit<CreateSign1Options, 'identity' | 'algorithm' | 'detached'> {
  /** Who signs, for a COSE_Sign1. */
  readonly identity?: Identity;
  /** For a COSE_Mac0, or with `encrypt` a COSE_Encrypt0. */
  readonly key?: SecretKey;
  /** Encrypt with `key`, after signing if there is an `identity`. Default: whether the algorithm is an AEAD. */
  readonly encrypt?: boolean;
  /** With both `identity` and `key`, it goes to the layer that it suits. Default: the usual one for the key. */
  readonly algorithm?: SignatureAlgorithm | MacName | AeadName;
  /** Sets `exp` to this long after `iat`, and `iat` to now unless it is given. */
  readonly expiresIn?: Duration;
  /** Claims to repeat in the protected bucket (RFC 9597) of the layer that holds the claims. */
  readonly headerClaims?: readonly ClaimKey[];
  /** Put the CWT tag, 61, in front. Default `false`. */
  readonly cwtTag?: boolean;
}

// To pass over one of these would make a token that lasts for ever, serves anyone or can be read by anyone.
const checkNames = optionNames(
  'createCwt',
  ['expiresIn', 'encrypt', 'externalAad'],
  { claims: 'put that among the claims, as iss, sub, aud, exp or nbf', detached: 'a token holds its claims' },
  {
    expiresIn: ['expires', 'expirationTime', 'lifetime', 'ttl'],
    encrypt: ['encrypted', 'encryption'],
    externalAad: ['aad'],
    claims: ['iss', 'aud', 'exp', 'nbf', 'notBefore'],
    detached: [],
  },
);

function setExpiry(set: Map<CborValue, CborValue>, expiresIn: Duration): void {
  if (set.has(Claim.exp)) throw new TypeError('Give exp or expiresIn, not both');
  if (!set.has(Claim.iat)) set.set(Claim.iat, Math.floor(Date.now() / 1000));
  const issued = (readNumericDate(set.get(Claim.iat)) ?? 0) / 1000;
  set.set(Claim.exp, Math.floor(issued + readDuration(expiresIn, 'expiresIn')));
}

function protectedHeadersOf(set: ClaimsSet, options: CreateCwtOptions): ReadonlyMap<Label, CborValue> | undefined {
  const { protectedHeaders = new Map(), unprotectedHeaders = new Map() } = options;
  try {
    mergeClaims([set, ...headerClaimsOf([{ protectedHeaders, unprotectedHeaders }])]);
  } catch (error) {
    throw error instanceof CoseC509Error ? new TypeError(error.message) : error;
  }
  const keys = readClaimKeys(options.headerClaims, 'headerClaims');
  if (keys.length === 0) return options.protectedHeaders;
  if (!keys.every((key) => set.has(key))) throw new TypeError('headerClaims must list only claims that the token has');
  if (keys.includes(Claim.cnf) && options.key)
    throw new TypeError('headerClaims would expose cnf, which may be secret');
  if (protectedHeaders.has(CWT_CLAIMS)) throw new TypeError('Give headerClaims or header 15, not both');
  return new Map(protectedHeaders).set(CWT_CLAIMS, new Map(keys.map((key) => [key, set.get(key)])));
}

const isAeadName = (name: string | undefined): name is AeadName => name !== undefined && isAead(name);

/**
 * Writes a CBOR Web Token (RFC 8392): signed by `identity`, or authenticated or encrypted with `key`.
 *
 * @example
 * ```js
 * const token = await createCwt({ aud: 'coap://gateway.example', battery: 0.75 }, { identity, expiresIn: '5m' });
 * ```
 * @throws {CoseC509Error} `key-mismatch` if the key does not fit its certificate or the algorithm.
 * @throws {TypeError} If an argument is missing or of the wrong type.
 */
export async function createCwt(
  claims: ClaimsInit | ReadonlyMap<unknown, unknown>,
  options: CreateCwtOptions,
): Promise<Uint8Array> {
  assertObject(options, 'options');
  checkNames(options);
  const { identity, key, algorithm, expiresIn, tagged } = options;
  if (key !== undefined) assertSecretKey(key, 'key');
  const byDefault =
    isAeadName(algorithm) || isAeadName(key?.algorithm) || (identity !== undefined && key !== undefined);
  const encrypts = checkFlag(options.encrypt, 'encrypt', byDefault);
  const cwtTag = checkFlag(options.cwtTag, 'cwtTag');
  if (cwtTag && tagged === false) throw new TypeError('cwtTag needs tagged (RFC 8392 section 6)');
  const limits = creationLimits(options.limits);
  const set = writeClaims(claims, encrypts, limits);
  if (expiresIn !== undefined) setExpiry(set, expiresIn);
  const payload = encodeValue(set);
  const common = { ...options, protectedHeaders: protectedHeadersOf(set, options) };

  // Each function refuses an algorithm of another kind.
  let token: Uint8Array;
  if (key === undefined) {
    if (identity === undefined || encrypts) throw new TypeError(`createCwt needs ${encrypts ? '' : 'identity or '}key`);
    token = await createSign1(payload, { ...common, identity, algorithm: algorithm as SignatureAlgorithm });
  } else if (identity === undefined) {
    token = await (encrypts
      ? createEncrypt0(payload, { ...common, key, algorithm: algorithm as AeadName })
      : createMac0(payload, { ...common, key, algorithm: algorithm as MacName }));
  } else {
    if (!encrypts || findMac(algorithm ?? '')) throw new TypeError('With identity, key can only encrypt');
    const aad = checkOptionalBytes(options.externalAad, 'externalAad');
    const sealing = { key, tagged, limits, externalAad: aad && new Uint8Array(aad) };
    const [signing, content] = isAeadName(algorithm) ? [undefined, algorithm] : [algorithm as SignatureAlgorithm];
    const signed = await createSign1(payload, { ...common, identity, algorithm: signing, tagged: true });
    token = await createEncrypt0(signed, { ...sealing, algorithm: content });
  }
  return cwtTag ? concatBytes([encodeHead(Major.tag, CWT_TAG), token]) : token;
}
