import { decodeUtf8, encodeUtf8, fromLatin1, toLatin1 } from '../support/bytes.js';
import { Tag } from './tags.js';

interface StringCodec {
  decode(content: Uint8Array): string | undefined;
  encode(text: string): Uint8Array | undefined;
}

// PrintableString is held to ASCII only: issuers have put '&', '@', '*' and '_' in it.
const ascii: StringCodec = {
  decode: (content) => (content.every((byte) => byte < 0x80) ? toLatin1(content) : undefined),
  encode: (text) => (/^\p{ASCII}*$/u.test(text) ? fromLatin1(text) : undefined),
};

/** Big-endian code points of a fixed width. */
const wide = (width: number): StringCodec => ({
  decode(content) {
    if (content.length % width !== 0) return undefined;
    let text = '';
    for (let i = 0; i < content.length; i += width) {
      const point = content.subarray(i, i + width).reduce((high, byte) => high * 256 + byte);
      if (point > 0x10ffff || (point >= 0xd800 && point <= 0xdfff)) return undefined;
      text += String.fromCodePoint(point);
    }
    return text;
  },
  encode(text) {
    const points = Array.from(text, (character) => character.codePointAt(0) ?? 0);
    if (points.some((point) => point >= 256 ** width)) return undefined;
    const octet = (i: number): number => (points[Math.floor(i / width)] ?? 0) >> (8 * (width - 1 - (i % width)));
    return Uint8Array.from({ length: points.length * width }, (_, i) => octet(i));
  },
});

/** The ASN.1 character string types. */
export type StringType =
  | 'utf8String'
  | 'printableString'
  | 'ia5String'
  | 'numericString'
  | 'visibleString'
  | 'teletexString'
  | 'bmpString'
  | 'universalString';

const CODECS: Readonly<Record<StringType, StringCodec>> = {
  utf8String: { decode: decodeUtf8, encode: (text) => (/\p{Cs}/u.test(text) ? undefined : encodeUtf8(text)) },
  printableString: ascii,
  ia5String: ascii,
  numericString: ascii,
  visibleString: ascii,
  teletexString: wide(1), // In practice it holds Latin-1, not T.61.
  bmpString: wide(2),
  universalString: wide(4),
};

const isStringType = (name: string): name is StringType => name in CODECS;
const TYPES_BY_TAG = new Map<number, StringType>(
  Object.keys(CODECS)
    .filter(isStringType)
    .map((type) => [Tag[type], type]),
);

export function stringTypeOf(tag: number): StringType | undefined {
  return TYPES_BY_TAG.get(tag);
}

/** Gives `undefined` if the octets are not text of this type. Encoding the result restores them. */
export function decodeString(type: StringType, content: Uint8Array): string | undefined {
  return CODECS[type].decode(content);
}

/** Gives `undefined` if the type cannot hold the text. */
export function encodeString(type: StringType, text: string): Uint8Array | undefined {
  return CODECS[type].encode(text);
}
