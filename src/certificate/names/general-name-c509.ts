import type { CborValue } from '../../cbor/index.js';
import { der, encodeOid } from '../../der/index.js';
import { bytesOf, derElementOf, groupsOf, intOf, oidOf, textOf, tupleOf } from '../cbor-shapes.js';
import { malformed, notConvertible } from '../failures.js';
import type { C509Context } from '../revision.js';
import {
  ADDRESS_LENGTHS,
  type GeneralName,
  type GeneralNameType,
  type GeneralNameValues,
  isBlank,
  OTHER_NAME_IDS,
  otherName,
} from './general-name.js';
import { nameFromCbor, nameToCbor } from './name-c509.js';

interface Form<T extends GeneralNameType> {
  readonly code: number;
  toCbor(value: GeneralNameValues[T], what: string, context: C509Context): CborValue;
  fromCbor(value: CborValue, what: string, context: C509Context): GeneralName;
}

type TextType = 'smtpUtf8Mailbox' | 'rfc822Name' | 'dNSName' | 'uniformResourceIdentifier';

const text = (type: TextType, code: number): Form<TextType> => ({
  code,
  toCbor: (value) => value,
  fromCbor: (value, what) => ({ type, value: textOf(value, what) }),
});

const bytes = (type: 'macAddress' | 'iPAddress', code: number): Form<typeof type> => ({
  code,
  toCbor: (value) => value,
  fromCbor: (value, what) => ({ type, value: bytesOf(value, what) }),
});

/** C509 General Names (9.12). */
const FORMS: { readonly [T in GeneralNameType]?: Form<T> } = {
  macAddress: bytes('macAddress', -3),
  smtpUtf8Mailbox: text('smtpUtf8Mailbox', -2),
  hardwareModuleName: {
    code: -1,
    toCbor: ({ hwType, hwSerialNum }) => [encodeOid(hwType), hwSerialNum],
    fromCbor(value, what) {
      const [type, serial] = tupleOf(value, what, 2);
      return { type: 'hardwareModuleName', value: { hwType: oidOf(type, what), hwSerialNum: bytesOf(serial, what) } };
    },
  },
  otherName: {
    code: 0,
    toCbor: ({ typeId, der }) => [encodeOid(typeId), der],
    fromCbor(value, what) {
      const [typeId, der] = tupleOf(value, what, 2);
      return otherName(oidOf(typeId, what), derElementOf(der, what));
    },
  },
  rfc822Name: text('rfc822Name', 1),
  dNSName: text('dNSName', 2),
  directoryName: {
    code: 4,
    toCbor: nameToCbor,
    fromCbor: (value, what, context) => ({ type: 'directoryName', value: nameFromCbor(value, what, context) }),
  },
  uniformResourceIdentifier: text('uniformResourceIdentifier', 6),
  iPAddress: bytes('iPAddress', 7),
  registeredID: {
    code: 8,
    toCbor: (value) => encodeOid(value),
    fromCbor: (value, what) => ({ type: 'registeredID', value: oidOf(value, what) }),
  },
};

const FORMS_BY_CODE = new Map(Object.values(FORMS).map((form) => [form.code, form]));

/** Code -3 is for 6 or 8 bytes (3.3), and for a template's blank (4.4). Any other MAC address is a plain otherName. */
function asWritten(name: GeneralName, { template }: C509Context): GeneralName {
  if (name.type !== 'macAddress' || ADDRESS_LENGTHS.macAddress.includes(name.value.length)) return name;
  if (template && isBlank(name)) return name;
  return { type: 'otherName', value: { typeId: OTHER_NAME_IDS.macAddress, der: der.octetString(name.value) } };
}

export function generalNamesToCbor(names: readonly GeneralName[], what: string, context: C509Context): CborValue[] {
  const written = names.map((name) => asWritten(name, context));
  return written.flatMap(<T extends GeneralNameType>(name: GeneralName<T>): CborValue[] => {
    const form: Form<T> = FORMS[name.type] ?? notConvertible(what, `C509 has no ${name.type}`);
    return [form.code, form.toCbor(name.value, what, context)];
  });
}

export function generalNamesFromCbor(value: CborValue, what: string, context: C509Context): GeneralName[] {
  return groupsOf(value, what, 2).map(([code, name]) => {
    const form = FORMS_BY_CODE.get(intOf(code, what)) ?? malformed(what, `has the unknown general name type ${code}`);
    return form.fromCbor(name, what, context);
  });
}
