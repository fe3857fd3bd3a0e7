import { type CborValue, decodeCbor, isMap, Major } from '../cbor/index.js';
import type { HeaderBuckets } from '../headers/index.js';
import { CoseC509Error } from '../support/errors.js';
import type { Limits } from '../support/limits.js';
import {
  ClaimError,
  type ClaimsSet,
  checkClaimsSet,
  claimNameOf,
  isClaimKey,
  readNumericDate,
  showValue,
} from './registry.js';
import { isSameValue } from './values.js';

/** The label of the CWT Claims parameter (RFC 9597 section 2). */
export const CWT_CLAIMS = 15;

/** The claims in each bucket of these layers that has any. */
export function headerClaimsOf(layers: readonly HeaderBuckets[]): ClaimsSet[] {
  return layers
    .flatMap(({ protectedHeaders, unprotectedHeaders }) => [protectedHeaders, unprotectedHeaders])
    .filter((bucket) => bucket.has(CWT_CLAIMS))
    .map((bucket) => checkClaimsSet(bucket.get(CWT_CLAIMS), 'The CWT Claims header'));
}

/** All claims of the sets together. Refuses one that has two values (RFC 9597 section 2). */
export function mergeClaims(sets: readonly ClaimsSet[]): ClaimsSet {
  const merged = new Map<CborValue, CborValue>();
  for (const [key, value] of sets.flatMap((set) => [...set])) {
    if (!merged.has(key)) merged.set(key, value);
    else if (isClaimKey(key) && !isSameValue(merged.get(key), value)) {
      const values = `${showValue(value)}, and also ${showValue(merged.get(key))}`;
      throw new ClaimError('claim-mismatch', key, `in a header disagrees with the rest of the token: it is ${values}`);
    }
  }
  return merged;
}

/** One claim, as received. Anyone could have written it. */
export interface UnverifiedClaim {
  /** An integer or text. */
  readonly key: CborValue;
  /** The registered name, if it is one that this library knows. */
  readonly name: string | undefined;
  /** Decoded, but not checked against its key. */
  readonly value: CborValue;
  /** What `exp`, `nbf` or `iat` stands for. */
  readonly time: Date | undefined;
  /** Where it stands: in the payload, or in the CWT Claims parameter of a bucket. */
  readonly place: 'payload' | 'protected' | 'unprotected';
}

/** Without the CWT tag, a payload counts as claims if it has a registered one, and each of those has its type. */
function payloadClaims(payload: Uint8Array | undefined, isTagged: boolean, limits: Limits): CborValue {
  if (payload === undefined || (payload[0] ?? 0) >> 5 !== Major.map || payload.length > limits.headerBytes) return null;
  try {
    const value = decodeCbor(payload.slice(), { form: 'well-formed', limits });
    return isTagged || [...checkClaimsSet(value, 'It').keys()].some(claimNameOf) ? value : null;
  } catch (error) {
    // A payload may be anything.
    if (error instanceof CoseC509Error) return null;
    throw error;
  }
}

export function inspectClaims(
  body: HeaderBuckets,
  payload: Uint8Array | undefined,
  isTagged: boolean,
  limits: Limits,
): UnverifiedClaim[] {
  const places = [
    ['payload', payloadClaims(payload, isTagged, limits)],
    ['protected', body.protectedHeaders.get(CWT_CLAIMS)],
    ['unprotected', body.unprotectedHeaders.get(CWT_CLAIMS)],
  ] as const;
  return places.flatMap(([place, set]) =>
    [...(isMap(set) ? set : [])].map(([key, value]) => {
      const name = typeof key === 'number' ? claimNameOf(key) : undefined;
      const time = name === 'exp' || name === 'nbf' || name === 'iat' ? readNumericDate(value) : undefined;
      return { key, name, value, time: time === undefined ? undefined : new Date(time), place };
    }),
  );
}
