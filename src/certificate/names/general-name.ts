import { constructed, type DerReader, der, primitive, readDer } from '../../der/index.js';
import { isBytes } from '../../support/bytes.js';
import { unlessRefused } from '../../support/errors.js';
import type { Name } from './name.js';
import { readName, writeName } from './name-der.js';

/** The value of each form of general name (RFC 5280 4.2.1.6). Three kinds of otherName have forms of their own. */
export interface GeneralNameValues {
  /** `der` is the whole DER of the value, without the `[0]` around it. */
  otherName: { readonly typeId: string; readonly der: Uint8Array };
  /** RFC 4108 section 5. */
  hardwareModuleName: { readonly hwType: string; readonly hwSerialNum: Uint8Array };
  /** RFC 9598. */
  smtpUtf8Mailbox: string;
  /** An EUI-48 or EUI-64 (RFC 10031). */
  macAddress: Uint8Array;
  rfc822Name: string;
  dNSName: string;
  /** The content octets, not interpreted. */
  x400Address: Uint8Array;
  directoryName: Name;
  /** The content octets, not interpreted. */
  ediPartyName: Uint8Array;
  uniformResourceIdentifier: string;
  /** 4 or 16 bytes. In a name constraint a mask of the same length follows. */
  iPAddress: Uint8Array;
  registeredID: string;
}

export type GeneralNameType = keyof GeneralNameValues;

/** A general name, such as `{ type: 'dNSName', value: 'sensor.example' }`. */
export type GeneralName<T extends GeneralNameType = GeneralNameType> = {
  [K in T]: { readonly type: K; readonly value: GeneralNameValues[K] };
}[T];

/** The type-id of each otherName that has a form of its own. */
export const OTHER_NAME_IDS = {
  hardwareModuleName: '1.3.6.1.5.5.7.8.4',
  smtpUtf8Mailbox: '1.3.6.1.5.5.7.8.9',
  macAddress: '1.3.6.1.5.5.7.8.12',
} as const;

/** The bytes in an address. In a name constraint a mask doubles them. */
export const ADDRESS_LENGTHS: Readonly<Record<'iPAddress' | 'macAddress', readonly number[]>> = {
  iPAddress: [4, 16],
  macAddress: [6, 8],
};

/** An IP mask is a CIDR prefix: ones, then zeros. */
export function hasPrefixMask(base: Uint8Array): boolean {
  const bits = Array.from(base.subarray(base.length / 2), (octet) => octet.toString(2).padStart(8, '0'));
  return /^1*0*$/.test(bits.join(''));
}

/** An empty name. No certificate may have one, and in a template the requester is to fill it in. */
export function isBlank({ value }: GeneralName): boolean {
  return (typeof value === 'string' || isBytes(value) || Array.isArray(value)) && value.length === 0;
}

const OTHER_NAME_READERS = new Map<string, (reader: DerReader, what: string) => GeneralName>([
  [
    OTHER_NAME_IDS.hardwareModuleName,
    (reader, what) => ({
      type: 'hardwareModuleName',
      value: reader.within(what, (fields) => ({ hwType: fields.oid(what), hwSerialNum: fields.octetString(what) })),
    }),
  ],
  [
    OTHER_NAME_IDS.smtpUtf8Mailbox,
    (reader, what) => ({ type: 'smtpUtf8Mailbox', value: reader.string(what, 'utf8String') }),
  ],
  [OTHER_NAME_IDS.macAddress, (reader, what) => ({ type: 'macAddress', value: reader.octetString(what) })],
]);

/** An otherName in its own form where it has one, so that a name has one model whatever its encoding. */
export function otherName(typeId: string, bytes: Uint8Array): GeneralName {
  const read = OTHER_NAME_READERS.get(typeId);
  const specific = read && unlessRefused(() => readDer(bytes, typeId, (reader) => read(reader, typeId)));
  return specific ?? { type: 'otherName', value: { typeId, der: bytes } };
}

export function readGeneralName(reader: DerReader, what: string): GeneralName {
  const tag = reader.peek();
  switch (tag) {
    case constructed(0): {
      const value = (fields: DerReader): Uint8Array => fields.within(what, (any) => any.element(what).bytes, tag);
      return reader.within(what, (fields) => otherName(fields.oid(what), value(fields)), tag);
    }
    case primitive(1):
      return { type: 'rfc822Name', value: reader.string(what, 'ia5String', tag) };
    case primitive(2):
      return { type: 'dNSName', value: reader.string(what, 'ia5String', tag) };
    case constructed(3):
      return { type: 'x400Address', value: reader.octetString(what, tag) };
    case constructed(4):
      return { type: 'directoryName', value: reader.within(what, (name) => readName(name, what), tag) };
    case constructed(5):
      return { type: 'ediPartyName', value: reader.octetString(what, tag) };
    case primitive(6):
      return { type: 'uniformResourceIdentifier', value: reader.string(what, 'ia5String', tag) };
    case primitive(7):
      return { type: 'iPAddress', value: reader.octetString(what, tag) };
    case primitive(8):
      return { type: 'registeredID', value: reader.oid(what, tag) };
    default:
      return reader.fail(what, 'is not a general name');
  }
}

function writeOtherName(typeId: string, value: Uint8Array): Uint8Array {
  return der.sequence([der.oid(typeId), der.element(constructed(0), [value])], constructed(0));
}

const WRITERS: { readonly [T in GeneralNameType]: (value: GeneralNameValues[T]) => Uint8Array } = {
  otherName: (value) => writeOtherName(value.typeId, value.der),
  hardwareModuleName: ({ hwType, hwSerialNum }) =>
    writeOtherName(OTHER_NAME_IDS.hardwareModuleName, der.sequence([der.oid(hwType), der.octetString(hwSerialNum)])),
  smtpUtf8Mailbox: (value) => writeOtherName(OTHER_NAME_IDS.smtpUtf8Mailbox, der.string('utf8String', value)),
  macAddress: (value) => writeOtherName(OTHER_NAME_IDS.macAddress, der.octetString(value)),
  rfc822Name: (value) => der.string('ia5String', value, primitive(1)),
  dNSName: (value) => der.string('ia5String', value, primitive(2)),
  x400Address: (value) => der.octetString(value, constructed(3)),
  directoryName: (value) => der.element(constructed(4), [writeName(value)]),
  ediPartyName: (value) => der.octetString(value, constructed(5)),
  uniformResourceIdentifier: (value) => der.string('ia5String', value, primitive(6)),
  iPAddress: (value) => der.octetString(value, primitive(7)),
  registeredID: (value) => der.oid(value, primitive(8)),
};

export function writeGeneralName<T extends GeneralNameType>(name: GeneralName<T>): Uint8Array {
  if (!Object.hasOwn(WRITERS, name.type)) throw new TypeError(`${name.type} is not a type of general name`);
  return WRITERS[name.type](name.value);
}

export function readGeneralNames(reader: DerReader, what: string, tag?: number): GeneralName[] {
  return reader.list(what, (names) => readGeneralName(names, what), tag);
}

export function writeGeneralNames(names: readonly GeneralName[], tag?: number): Uint8Array {
  return der.sequence(names.map(writeGeneralName), tag);
}
