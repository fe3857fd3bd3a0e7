import { type Certificate, decodeCertificate } from '../certificate/index.js';
import { equalBytes, isBytes } from '../support/bytes.js';
import { unlessRefused } from '../support/errors.js';
import { isNamedBy, isSameCertificate } from './candidates.js';
import { type ClaimReader, type Claims, readClaims } from './claims.js';
import type { PublicIdentity } from './identity.js';
import type { HeaderBuckets } from './parameters.js';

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
  // Another recipient's parameters may use what we cannot read.
  return unlessRefused(() => judge(readClaims(headers, { ...reader, decode }), identity));
}
