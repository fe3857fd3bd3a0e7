import { constructed, type DerElement, DerReader, Tag } from '../../der/index.js';
import { CoseC509Error } from '../../support/errors.js';
import { type Collect, type EntryKind, wrongKind } from './entry.js';
import { readPkcs7 } from './pkcs7.js';

/** The first few elements inside a SEQUENCE, which are enough to tell what it is. */
function leadingElements(content: Uint8Array): DerElement[] {
  const reader = new DerReader(content);
  const elements: DerElement[] = [];
  while (!reader.done && elements.length < 4) elements.push(reader.element('the input'));
  return elements;
}

const isTime = (element?: DerElement): boolean => element?.tag === Tag.utcTime || element?.tag === Tag.generalizedTime;

function kindOfSigned(tbs: Uint8Array): EntryKind {
  if (tbs[0] === constructed(0)) return 'certificate';
  const [, , third, fourth] = leadingElements(tbs);
  if (isTime(third) || isTime(fourth)) return 'crl';
  return fourth === undefined || fourth.tag === constructed(0) ? 'request' : 'certificate';
}

function kindOf(content: Uint8Array): EntryKind {
  const [first, second, third] = leadingElements(content);
  if (first?.tag === Tag.integer && second !== undefined) {
    // PKCS#1's public key is two integers. Every private key starts with a version, and has more.
    return second.tag === Tag.integer && third === undefined ? 'public-key' : 'private-key';
  }
  if (first?.tag === Tag.sequence) {
    if (second?.tag === Tag.sequence) return kindOfSigned(first.content);
    if (second?.tag === Tag.bitString) return 'public-key';
    if (second?.tag === Tag.octetString) return 'private-key';
  }
  throw new CoseC509Error('input-unrecognized', 'The input is DER, but no certificate, request, key or CRL');
}

/** Collects each of the DER structures that follow one another in `bytes`, and gives what is left. */
export function readDerEntries(bytes: Uint8Array, collect: Collect): Uint8Array {
  let rest = bytes;
  while (rest[0] === Tag.sequence) {
    // PKCS#7 and PKCS#12 may be BER, so they are known by their first octets.
    const length = rest[1] ?? 0;
    const [tag, size, version] = rest.subarray(length < 0x80 ? 2 : 2 + length - 0x80);
    if (tag === Tag.integer && size === 1 && version === 3) {
      wrongKind('The input is a PKCS#12 file. Unpack it first: openssl pkcs12 -in FILE -noenc -out FILE.pem');
    }
    if (tag === Tag.oid) {
      rest = rest.subarray(readPkcs7(rest, collect));
    } else {
      const element = new DerReader(rest).element('the input');
      collect(kindOf(element.content), element.bytes);
      rest = rest.subarray(element.bytes.length);
    }
  }
  return rest;
}
