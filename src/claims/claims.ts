import { type CborValue, decodeCbor, isArray, isMap, Major } from '../cbor/index.js';
import type { PublicKey } from '../crypto/index.js';
import type { SecretKey } from '../crypto/secret-key.js';
import { END_OF_TIME } from '../der/index.js';
import { isBytes } from '../support/bytes.js';
import { CoseC509Error } from '../support/errors.js';
import type { Limits } from '../support/limits.js';
import { type Confirmation, readConfirmation, writeConfirmation } from './confirmation.js';
import {
  Claim,
  type ClaimName,
  type ClaimsSet,
  checkClaimsSet,
  isClaimName,
  isText,
  readNumericDate,
} from './registry.js';
import { type ClaimValue, isPlainObject, toCborValue, toClaimMap } from './values.js';

/** The claims of a CWT (RFC 8392 section 3). Text in them is not escaped. */
export interface Claims {
  /** Who says that it issued the token. */
  readonly iss: string | undefined;
  /** Whom it is about. */
  readonly sub: string | undefined;
  /** Whom it is for. */
  readonly aud: string | readonly string[] | undefined;
  /** The first moment at which it has expired. */
  readonly exp: Date | undefined;
  /** The first moment at which it is valid. */
  readonly nbf: Date | undefined;
  /** When it was issued. */
  readonly iat: Date | undefined;
  /** Its identifier. */
  readonly cti: Uint8Array | undefined;
  /** The key that its presenter must prove. */
  readonly cnf: Confirmation | undefined;
  /** Every claim by its key, the registered ones too. */
  readonly all: ReadonlyMap<ClaimValue, ClaimValue>;
}

/** The claims to write. Any other member is a claim with that text as its key. */
export interface ClaimsInit extends Partial<Pick<Claims, 'iss' | 'sub' | 'aud' | 'cti'>> {
  /** A `Date`, which is cut to whole seconds, or seconds since 1970. */
  readonly exp?: Date | number;
  /** As `exp`. */
  readonly nbf?: Date | number;
  /** As `exp`. */
  readonly iat?: Date | number;
  /** The key that the presenter must prove. */
  readonly cnf?: Confirmation | PublicKey | SecretKey | ReadonlyMap<unknown, unknown>;
  /** Claims by key, as those with integer keys must be given. The other members replace what it has. */
  readonly all?: ReadonlyMap<unknown, unknown>;
  readonly [name: string]: unknown;
}

export function decodeClaimsSet(payload: Uint8Array, limits: Limits): ClaimsSet {
  const what = 'The payload of a CWT';
  if ((payload[0] ?? 0) >> 5 !== Major.map) return checkClaimsSet(undefined, what);
  return checkClaimsSet(decodeCbor(payload, { form: 'well-formed', limits, what: 'CWT Claims Set' }), what);
}

/** `set` has passed `checkClaimsSet`. */
export function readClaims(set: ClaimsSet, isEncrypted: boolean, limits: Limits): Claims {
  const [iss, sub, aud, cti, cnf] = [Claim.iss, Claim.sub, Claim.aud, Claim.cti, Claim.cnf].map((key) => set.get(key));
  const date = (key: number): Date | undefined => {
    const time = readNumericDate(set.get(key));
    return time === undefined ? undefined : new Date(time);
  };
  return {
    iss: isText(iss) ? iss : undefined,
    sub: isText(sub) ? sub : undefined,
    aud: isText(aud) ? aud : isArray(aud) ? aud.filter(isText) : undefined,
    exp: date(Claim.exp),
    nbf: date(Claim.nbf),
    iat: date(Claim.iat),
    cti: isBytes(cti) ? cti : undefined,
    cnf: isMap(cnf) ? readConfirmation(cnf, isEncrypted, limits) : undefined,
    all: toClaimMap(set),
  };
}

function writeDate(value: unknown, name: ClaimName): number {
  const seconds = value instanceof Date ? Math.floor(value.getTime() / 1000) : value;
  // The bound catches Date.now(), which would make a token that never expires.
  if (typeof seconds === 'number' && Math.abs(seconds) <= END_OF_TIME) return seconds;
  throw new TypeError(`${name} must be a Date up to the year 9999, or seconds since 1970, not milliseconds`);
}

/** A caller's claims as a set that `readClaims` takes. */
export function writeClaims(
  claims: ClaimsInit | ReadonlyMap<unknown, unknown>,
  isEncrypted: boolean,
  limits: Limits,
): Map<CborValue, CborValue> {
  const members: unknown = claims instanceof Map ? { all: claims } : claims;
  if (!isPlainObject(members)) throw new TypeError('claims must be a plain object or a Map');
  const { all = new Map(), ...named } = members;
  if (!(all instanceof Map)) throw new TypeError('claims.all must be a Map');
  const given = new Map<unknown, unknown>(all);
  for (const [name, value] of Object.entries(named)) {
    if (value !== undefined) given.set(isClaimName(name) ? Claim[name] : name, value);
  }
  for (const name of ['exp', 'nbf', 'iat'] as const) {
    if (given.has(Claim[name])) given.set(Claim[name], writeDate(given.get(Claim[name]), name));
  }
  if (given.has(Claim.cnf)) given.set(Claim.cnf, writeConfirmation(given.get(Claim.cnf), limits));
  const value = toCborValue(given, limits);
  try {
    const set = checkClaimsSet(value, 'claims');
    readClaims(set, isEncrypted, limits);
    return new Map(set);
  } catch (error) {
    throw error instanceof CoseC509Error && error.code === 'claim-malformed' ? new TypeError(error.message) : error;
  }
}
