import { type CborValue, diagnose, isArray, isFloat, isInteger, isMap, narrowInteger } from '../cbor/index.js';
import { isBytes } from '../support/bytes.js';
import { CoseC509Error, type ErrorCode } from '../support/errors.js';

/** The registered claims of RFC 8392 section 4 and RFC 8747 3.1. */
export const Claim = { iss: 1, sub: 2, aud: 3, exp: 4, nbf: 5, iat: 6, cti: 7, cnf: 8 } as const;

/** The members of the cnf claim (RFC 8747 3.1). */
export const Cnf = { COSE_Key: 1, Encrypted_COSE_Key: 2, kid: 3 } as const;

export type ClaimName = keyof typeof Claim;

/** The key of a claim. `'1'` and `1` are different keys. */
export type ClaimKey = number | bigint | string;

/** A decoded CWT Claims Set. */
export type ClaimsSet = ReadonlyMap<CborValue, CborValue>;

export const isClaimName = (name: unknown): name is ClaimName => typeof name === 'string' && Object.hasOwn(Claim, name);

export const isClaimKey = (key: unknown): key is ClaimKey =>
  Number.isSafeInteger(key) || typeof key === 'bigint' || typeof key === 'string';

export function claimNameOf(key: CborValue): ClaimName | undefined {
  return Object.keys(Claim)
    .filter(isClaimName)
    .find((name) => Claim[name] === key);
}

/** A value for an error. A token can hold any amount of it. */
export function showValue(value: CborValue): string {
  const text = diagnose(value);
  return text.length > 200 ? `${text.slice(0, 200)}…` : text;
}

/** A claim of a CWT failed a check. `code` names the check. */
export class ClaimError extends CoseC509Error {
  override name = 'ClaimError';
  /** The claim's name, such as `'exp'`, or else its key. */
  readonly claim: ClaimKey;

  /** @internal `problem` completes a sentence that starts with the claim. */
  constructor(code: ErrorCode, key: ClaimKey, problem: string) {
    super(code, `The ${claimNameOf(key) ?? showValue(key)} claim ${problem}`);
    this.claim = claimNameOf(key) ?? key;
  }
}

/** The furthest that a `Date` reaches, in milliseconds. */
const LAST_DATE = 8.64e15;

/** A NumericDate in milliseconds, or `undefined` if the value is none. It has no tag (RFC 8392 section 2). */
export function readNumericDate(value: CborValue): number | undefined {
  const seconds = isFloat(value) ? value.float : isInteger(value) ? Number(value) : Number.NaN;
  return Number.isNaN(seconds) ? undefined : Math.max(-LAST_DATE, Math.min(seconds * 1000, LAST_DATE));
}

export const isText = (value: unknown): value is string => typeof value === 'string';
const isDate = (value: CborValue): boolean => isInteger(value) || (isFloat(value) && Number.isFinite(value.float));

const TYPES: Readonly<Record<ClaimName, readonly [type: string, test: (value: CborValue) => boolean]>> = {
  iss: ['text', isText],
  sub: ['text', isText],
  aud: ['text, or an array of it', (value) => isText(value) || (isArray(value) && value.every(isText))],
  exp: ['a number of seconds, without a tag', isDate],
  nbf: ['a number of seconds, without a tag', isDate],
  iat: ['a number of seconds, without a tag', isDate],
  cti: ['a byte string', isBytes],
  cnf: ['a map', isMap],
};

/** Refuses a key that is no integer or text, and a registered claim of the wrong type. */
export function checkClaimsSet(value: CborValue, what: string): ClaimsSet {
  if (!isMap(value)) throw new CoseC509Error('claim-malformed', `${what} must be a map of claims`);
  for (const [key, claim] of value) {
    if (!isClaimKey(key)) throw new CoseC509Error('claim-malformed', 'The key of a claim must be an integer or text');
    const name = typeof key === 'number' && key > 0 && key <= Claim.cnf ? claimNameOf(key) : undefined;
    if (name && !TYPES[name][1](claim)) throw new ClaimError('claim-malformed', key, `must be ${TYPES[name][0]}`);
  }
  return value;
}

/** An option that lists claims, each by its registered name or its key. */
export function readClaimKeys(list: readonly ClaimKey[] | undefined, option: string): ClaimKey[] {
  if (list === undefined) return [];
  if (!Array.isArray(list) || !list.every(isClaimKey)) {
    throw new TypeError(`${option} must be an array of claims, such as ['exp', -70000]`);
  }
  return list.map((key) => (isClaimName(key) ? Claim[key] : typeof key === 'bigint' ? narrowInteger(key) : key));
}
