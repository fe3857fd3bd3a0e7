export { type Claims, type ClaimsInit, decodeClaimsSet, readClaims, writeClaims } from './claims.js';
export type { Confirmation } from './confirmation.js';
export { CLAIM_OPTIONS, ClaimDemands, type ClaimOptions, type Duration, readDuration } from './demands.js';
export { CWT_CLAIMS, headerClaimsOf, inspectClaims, mergeClaims, type UnverifiedClaim } from './header.js';
export { Claim, ClaimError, type ClaimKey, type ClaimsSet, Cnf, readClaimKeys, readNumericDate } from './registry.js';
export { type ClaimValue, encodeValue } from './values.js';
