import { type BerElement, berChildren, berElement, constructed, der, Tag, toDefiniteLengths } from '../../der/index.js';
import { CoseC509Error } from '../../support/errors.js';
import { type Collect, type EntryKind, wrongKind } from './entry.js';
import { pkcs7Members } from './pkcs7.js';

const WHAT = 'the input';

/** The first few elements inside a SEQUENCE, which are enough to tell what it is. */
function leadingElements(parent: BerElement): BerElement[] {
  const elements: BerElement[] = [];
  for (const child of berChildren(parent, WHAT)) if (elements.push(child) === 4) break;
  return elements;
}

const isTime = (element?: BerElement): boolean => element?.tag === Tag.utcTime || element?.tag === Tag.generalizedTime;

function kindOfSigned(tbs: BerElement): EntryKind {
  if (tbs.content[0] === constructed(0)) return 'certificate';
  const [, , third, fourth] = leadingElements(tbs);
  if (isTime(third) || isTime(fourth)) return 'crl';
  return fourth === undefined || fourth.tag === constructed(0) ? 'request' : 'certificate';
}

/** In one piece, or in several as BER allows. */
const isOctetString = (element?: BerElement): boolean => ((element?.tag ?? 0) & ~0x20) === Tag.octetString;

function kindOfKey([first, second, third]: readonly BerElement[]): EntryKind {
  if (first?.tag === Tag.integer && second !== undefined) {
    // PKCS#1's public key is two integers. Every private key starts with a version, and has more.
    return second.tag === Tag.integer && third === undefined ? 'public-key' : 'private-key';
  }
  if (first?.tag === Tag.sequence && second?.tag === Tag.bitString) return 'public-key';
  if (first?.tag === Tag.sequence && isOctetString(second)) return 'private-key';
  throw new CoseC509Error('input-unrecognized', 'The input is DER, but no certificate, request, key or CRL');
}

function hasDerLength({ bytes, content: { length } }: BerElement): boolean {
  return bytes[1] !== 0x80 && bytes.length - length === (length < 0x80 ? 2 : 6 - (Math.clz32(length) >> 3));
}

/**
 * A signed structure with DER around its signed part, which stays as it is. Nobody signs that wrapper, so in any other
 * form it would give one certificate many thumbprints.
 */
function inDerWrapper(signed: BerElement): Uint8Array {
  const [tbs, algorithm, signature, surplus] = leadingElements(signed);
  if (tbs === undefined || algorithm?.tag !== Tag.sequence || signature === undefined || surplus) return signed.bytes;
  if ([signed, algorithm, signature].every(hasDerLength)) return signed.bytes;
  return der.sequence([tbs.bytes, ...[algorithm, signature].map(({ bytes }) => toDefiniteLengths(bytes, WHAT))]);
}

/** Collects each of the DER structures that follow one another in `bytes`, and gives what is left. */
export function readDerEntries(bytes: Uint8Array, collect: Collect): Uint8Array {
  let rest = bytes;
  while (rest[0] === Tag.sequence) {
    const length = rest[1] ?? 0;
    const [tag, size, version] = rest.subarray(length < 0x80 ? 2 : 2 + length - 0x80);
    if (tag === Tag.integer && size === 1 && version === 3) {
      wrongKind('The input is a PKCS#12 file. Unpack it first: openssl pkcs12 -in FILE -noenc -out FILE.pem');
    }
    const element = berElement(rest, WHAT);
    const fields = leadingElements(element);
    const [first, second] = fields;
    if (first?.tag === Tag.oid) {
      for (const [kind, member] of pkcs7Members(element)) collect(kind, inDerWrapper(member));
    } else if (first?.tag === Tag.sequence && second?.tag === Tag.sequence) {
      collect(kindOfSigned(first), inDerWrapper(element));
    } else {
      collect(kindOfKey(fields), element.bytes);
    }
    rest = rest.subarray(element.bytes.length);
  }
  return rest;
}
