import { type CborValue, isArray, isInteger, isTag } from '../../cbor/index.js';
import { encodeOid, type StringType } from '../../der/index.js';
import { fromHex, isBytes, toHex } from '../../support/bytes.js';
import { unlessRefused } from '../../support/errors.js';
import { bytesOf, groupsOf, oidOf, textOf } from '../cbor-shapes.js';
import { malformed, notConvertible } from '../failures.js';
import { ATTRIBUTES, COMMON_NAME } from '../registries/attributes.js';
import type { C509Context } from '../revision.js';
import type { Name, NameAttribute } from './name.js';
import { attributeFromDer, writeAttributeValue } from './name-der.js';

// Names as 3.1.4 writes them.

const MAC_ADDRESS_TAG = 48;
const LOWER_CASE_HEX = /^(?:[0-9a-f]{2})+$/;
const EUI_64 = /^[0-9A-F]{2}(?:-[0-9A-F]{2}){7}$/;
const UNSUPPORTED: readonly (StringType | undefined)[] = ['teletexString', 'universalString', 'bmpString'];

function specialTextToCbor(text: string): CborValue {
  if (LOWER_CASE_HEX.test(text)) return fromHex(text);
  if (!EUI_64.test(text)) return text;
  const digits = text.replaceAll('-', '');
  const fromMac48 = digits.slice(6, 10) === 'FFFE';
  return { tag: MAC_ADDRESS_TAG, value: fromHex(fromMac48 ? digits.slice(0, 6) + digits.slice(10) : digits) };
}

export function specialTextOf(value: CborValue, what: string): string {
  if (isBytes(value)) return toHex(value);
  if (!isTag(value)) return textOf(value, what);
  if (value.tag !== MAC_ADDRESS_TAG) malformed(what, `has the unknown tag ${value.tag}`);
  let digits = toHex(bytesOf(value.value, what)).toUpperCase();
  if (digits.length === 12) digits = `${digits.slice(0, 6)}FFFE${digits.slice(6)}`;
  if (digits.length !== 16) malformed(what, 'has a MAC address that is not 6 or 8 bytes');
  let text = digits.slice(0, 2);
  for (let i = 2; i < 16; i += 2) text += `-${digits.slice(i, i + 2)}`;
  return text;
}

/** The string type that a non-negative code stands for. */
function impliedStringType(type: string): StringType {
  return ATTRIBUTES.byOid(type)?.stringType === 'ia5String' ? 'ia5String' : 'utf8String';
}

export function attributeToCbor(attribute: NameAttribute, context: C509Context): [type: CborValue, value: CborValue] {
  const code = ATTRIBUTES.codeOf(attribute.type, context.revision);
  if (code !== undefined && attribute.stringType !== undefined) {
    const value = specialTextToCbor(attribute.value);
    if (context.native || attribute.stringType === impliedStringType(attribute.type)) return [code, value];
    if (attribute.stringType === 'printableString' && code > 0) return [-code, value];
  }
  return [encodeOid(attribute.type), writeAttributeValue(attribute)];
}

export function attributeFromCbor(
  code: CborValue,
  value: CborValue,
  what: string,
  context: C509Context,
): NameAttribute {
  if (!isInteger(code)) return attributeFromDer(oidOf(code, what), bytesOf(value, what), what);
  if (code < 0 && context.native) malformed(what, 'has a negative attribute type, which a native certificate must not');
  const type = ATTRIBUTES.fromCbor(code < 0 ? -code : code, what);
  return {
    type,
    value: specialTextOf(value, what),
    stringType: code < 0 ? 'printableString' : impliedStringType(type),
  };
}

export function nameToCbor(name: Name, what: string, context: C509Context): CborValue {
  const items = name.flatMap(([attribute, ...others]) => {
    if (attribute === undefined || others.length > 0) notConvertible(what, 'C509 has no multi-valued RDN');
    if (!context.native && UNSUPPORTED.includes(attribute.stringType)) {
      notConvertible(what, `C509 has no ${attribute.stringType}`);
    }
    const { type, value } = attribute;
    if (isBytes(value) && unlessRefused(() => attributeFromDer(type, value, what)) === undefined) {
      notConvertible(what, 'a value in it is not DER');
    }
    return attributeToCbor(attribute, context);
  });
  return items.length === 2 && items[0] === 1 ? items[1] : items;
}

export function nameFromCbor(value: CborValue, what: string, context: C509Context): Name {
  if (!isArray(value)) return [[{ type: COMMON_NAME, value: specialTextOf(value, what), stringType: 'utf8String' }]];
  return groupsOf(value, what, 2, 0).map(([code, text]) => [attributeFromCbor(code, text, what, context)]);
}
