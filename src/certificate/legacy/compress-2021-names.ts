import { type CborValue, isArray, isTag } from '../../cbor/index.js';
import { bytesOf, derElementOf, groupsOf, intOf, listOf, oidOf, textOf, tupleOf } from '../cbor-shapes.js';
import { malformed } from '../failures.js';
import { type GeneralName, otherName } from '../names/general-name.js';
import type { Name, NameAttribute } from '../names/name.js';
import { EMAIL_ADDRESS } from '../registries/attributes.js';
import { commonName, lookUp } from './fields.js';

const OID_TAG = 111;

/** This format tags its OIDs (RFC 9090). */
export function taggedOid(value: CborValue, what: string): string {
  return isTag(value) && value.tag === OID_TAG ? oidOf(value.value, what) : malformed(what, 'must be a tagged OID');
}

/** By code. All but the first are under 2.5.4. */
const ATTRIBUTE_TYPES = [
  EMAIL_ADDRESS,
  ...[3, 4, 5, 6, 7, 8, 10, 11, 12, 42, 43, 44, 46, 65, 97].map((arc) => `2.5.4.${arc}`),
];

function attributeOf([id, value]: readonly CborValue[], what: string, native: boolean): NameAttribute {
  const code = intOf(id, what);
  const stringType = code === 0 ? 'ia5String' : code < 0 && !native ? 'printableString' : 'utf8String';
  return { type: lookUp(ATTRIBUTE_TYPES, Math.abs(code), what), value: textOf(value, what), stringType };
}

export function nameOf(value: CborValue, what: string, native: boolean): Name {
  if (!isArray(value)) return [[commonName(value, what)]];
  return listOf(value, what, 0).map((rdn) => groupsOf(rdn, what, 2).map((pair) => attributeOf(pair, what, native)));
}

type TextType = 'rfc822Name' | 'dNSName' | 'uniformResourceIdentifier';
type GeneralNameReader = (value: CborValue, what: string, native: boolean) => GeneralName;

export const textName =
  (type: TextType) =>
  (value: CborValue, what: string): GeneralName => ({ type, value: textOf(value, what) });

const GENERAL_NAMES: Readonly<Record<number, GeneralNameReader>> = {
  [-1]: (value, what) => {
    const [type, serial] = tupleOf(value, what, 2);
    return { type: 'hardwareModuleName', value: { hwType: taggedOid(type, what), hwSerialNum: bytesOf(serial, what) } };
  },
  0: (value, what) => {
    const [type, der] = tupleOf(value, what, 2);
    return otherName(taggedOid(type, what), derElementOf(der, what));
  },
  1: textName('rfc822Name'),
  2: textName('dNSName'),
  4: (value, what, native) => ({ type: 'directoryName', value: nameOf(value, what, native) }),
  6: textName('uniformResourceIdentifier'),
  7: (value, what) => ({ type: 'iPAddress', value: bytesOf(value, what) }),
  8: (value, what) => ({ type: 'registeredID', value: taggedOid(value, what) }),
};

/** `bare` is the type of name that text alone stands for. */
export function generalNamesOf(
  value: CborValue,
  what: string,
  native: boolean,
  bare: TextType = 'dNSName',
): GeneralName[] {
  if (!isArray(value)) return [textName(bare)(value, what)];
  return groupsOf(value, what, 2).map(([type, name]) => lookUp(GENERAL_NAMES, type, what)(name, what, native));
}
