import { isArray } from '../cbor/index.js';
import { type Certificate, decodeCertificate } from '../certificate/index.js';
import type { PublicKey } from '../crypto/index.js';
import { equalBytes, isBytes } from '../support/bytes.js';
import { CoseC509Error } from '../support/errors.js';
import type { Limits } from '../support/limits.js';
import { isNamedBy, isSameCertificate } from './candidates.js';
import { type ClaimReader, type Claims, readClaims } from './claims.js';
import type { PublicIdentity } from './identity.js';
import type { HeaderBuckets, ParameterSet } from './parameters.js';

function judge(claims: Claims, { chain, uri, kid }: PublicIdentity): boolean | undefined {
  const [own] = chain;
  const isOwn = (certificate: Certificate | undefined): boolean =>
    certificate !== undefined && own !== undefined && isSameCertificate(certificate, own);
  const verdicts = [
    ...claims.chains.map(({ value }) => isOwn(value[0])),
    ...claims.thumbprints.map((thumbprint) => own !== undefined && isNamedBy(thumbprint, own)),
  ];
  if (verdicts.length > 0) return verdicts.every((verdict) => verdict);
  if (claims.bags.some(({ value }) => value.some(isOwn)) || claims.uris.some(({ value }) => value === uri)) return true;
  const named = claims.kid?.value;
  return isBytes(named) && isBytes(kid) ? equalBytes(named, kid) : undefined;
}

/** Whether the headers of a recipient name this identity, or `undefined` if only trying its key can tell. */
export function namesIdentity(
  headers: HeaderBuckets,
  identity: PublicIdentity,
  reader: Omit<ClaimReader, 'decode'>,
): boolean | undefined {
  const decode: ClaimReader['decode'] = (bytes, format) => decodeCertificate(bytes, format, reader.limits);
  return unlessUnreadable(() => judge(readClaims(headers, { ...reader, decode }), identity));
}

/** The key of the first certificate in a chain that the headers carry for one party. Nothing vouches for it. */
export function carriedKey(headers: HeaderBuckets, parameters: ParameterSet, limits: Limits): PublicKey | undefined {
  for (const [label, value] of [...headers.protectedHeaders, ...headers.unprotectedHeaders]) {
    const parameter = parameters.find(label);
    const first = isArray(value) ? value[0] : value;
    if (parameter?.form !== 'chain' || !isBytes(first)) continue;
    return unlessUnreadable(() => decodeCertificate(first, parameter.format, limits).publicKey);
  }
  return undefined;
}

/** Another party's parameters may use what we cannot read, or pass our limits, and must not stop us. */
function unlessUnreadable<T>(read: () => T): T | undefined {
  try {
    return read();
  } catch (error) {
    if (error instanceof CoseC509Error) return undefined;
    throw error;
  }
}
