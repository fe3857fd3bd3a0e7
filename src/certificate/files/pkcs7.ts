import { constructed, DerReader, der, Tag } from '../../der/index.js';
import { equalBytes } from '../../support/bytes.js';
import { CoseC509Error } from '../../support/errors.js';
import { type Collect, wrongKind } from './entry.js';

// SignedData as a carrier of certificates (RFC 5652 5.1). Streaming writers give its wrappers BER's indefinite
// lengths, so those are walked here. The certificates inside are DER all the same.

const SIGNED_DATA = der.oid('1.2.840.113549.1.7.2');
const INDEFINITE = 0x80;
const DEEPEST = 16;

interface BerElement {
  readonly tag: number;
  readonly bytes: Uint8Array;
  readonly content: Uint8Array;
}

function broken(): never {
  throw new CoseC509Error('der-malformed', 'The PKCS#7 structure is malformed or cut short');
}

function firstOf(bytes: Uint8Array, depth: number): BerElement {
  const tag = bytes[0] ?? broken();
  if (bytes[1] !== INDEFINITE) return new DerReader(bytes).element('PKCS#7');
  if (depth > DEEPEST) broken();
  let end = 2;
  while (bytes[end] !== 0 || bytes[end + 1] !== 0) end += firstOf(bytes.subarray(end), depth + 1).bytes.length;
  return { tag, bytes: bytes.subarray(0, end + 2), content: bytes.subarray(2, end) };
}

function* childrenOf(parent: BerElement | undefined, tag: number): Generator<BerElement, undefined> {
  if (parent?.tag !== tag) broken();
  for (let rest = parent.content; rest.length > 0; ) {
    const child = firstOf(rest, 0);
    rest = rest.subarray(child.bytes.length);
    yield child;
  }
}

/** Collects the certificates and CRLs of the ContentInfo at the start of `bytes`, and gives its length. */
export function readPkcs7(bytes: Uint8Array, collect: Collect): number {
  const contentInfo = firstOf(bytes, 0);
  const [type, content] = childrenOf(contentInfo, Tag.sequence);
  if (type === undefined || !equalBytes(type.bytes, SIGNED_DATA)) wrongKind('The input is PKCS#7, but not SignedData');
  const [signedData] = childrenOf(content, constructed(0));
  for (const field of childrenOf(signedData, Tag.sequence)) {
    if (field.tag !== constructed(0) && field.tag !== constructed(1)) continue;
    for (const member of childrenOf(field, field.tag)) {
      if (member.tag !== Tag.sequence) wrongKind('The PKCS#7 bundle holds something other than certificates and CRLs');
      collect(field.tag === constructed(0) ? 'certificate' : 'crl', member.bytes);
    }
  }
  return contentInfo.bytes.length;
}
