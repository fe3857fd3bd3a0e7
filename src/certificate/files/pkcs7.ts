import { type BerElement, berChildren, constructed, der, Tag } from '../../der/index.js';
import { compareBytes, equalBytes } from '../../support/bytes.js';
import { CoseC509Error } from '../../support/errors.js';
import { wrongKind } from './entry.js';

// SignedData as a carrier of certificates (RFC 5652 5.1). Streaming writers give its wrappers BER's indefinite lengths.

const DATA = '1.2.840.113549.1.7.1';
const SIGNED_DATA = '1.2.840.113549.1.7.2';

function childrenOf(parent: BerElement | undefined, tag: number): Generator<BerElement, undefined> {
  if (parent?.tag === tag) return berChildren(parent, 'PKCS#7');
  throw new CoseC509Error('der-malformed', 'The PKCS#7 structure is malformed or cut short');
}

/** The certificates and CRLs of a ContentInfo. */
export function* pkcs7Members(contentInfo: BerElement): Generator<['certificate' | 'crl', BerElement], undefined> {
  const [type, content] = childrenOf(contentInfo, Tag.sequence);
  if (type === undefined || !equalBytes(der.element(type.tag, [type.content]), der.oid(SIGNED_DATA))) {
    wrongKind('The input is PKCS#7, but not SignedData');
  }
  const [signedData] = childrenOf(content, constructed(0));
  for (const field of childrenOf(signedData, Tag.sequence)) {
    if (field.tag !== constructed(0) && field.tag !== constructed(1)) continue;
    for (const member of childrenOf(field, field.tag)) {
      if (member.tag !== Tag.sequence) wrongKind('The PKCS#7 bundle holds something other than certificates and CRLs');
      yield [field.tag === constructed(0) ? 'certificate' : 'crl', member];
    }
  }
}

/** A certs-only message (RFC 8551 3.8) of X.509 certificates: no content, no signer, and the set in DER's order. */
export function writeCertsOnly(certificates: readonly Uint8Array[]): Uint8Array {
  const none = der.sequence([], Tag.set);
  const members = der.sequence(certificates.toSorted(compareBytes), constructed(0));
  const signedData = der.sequence([der.integer(1), none, der.sequence([der.oid(DATA)]), members, none]);
  return der.sequence([der.oid(SIGNED_DATA), der.sequence([signedData], constructed(0))]);
}
