import { type Entry, Registry } from './registry.js';

interface AttributeEntry extends Entry {
  /** The short name in text, where there is a usual one. */
  readonly label?: string;
  /** The only string type that X.509 allows for it. */
  readonly stringType?: 'ia5String' | 'printableString';
}

export const COMMON_NAME = '2.5.4.3';
export const COUNTRY_NAME = '2.5.4.6';
export const EMAIL_ADDRESS = '1.2.840.113549.1.9.1';

/** C509 RDN Attributes (9.5). */
export const ATTRIBUTES: Registry<AttributeEntry> = new Registry<AttributeEntry>([
  { code: 0, oid: EMAIL_ADDRESS, name: 'emailAddress', stringType: 'ia5String' },
  { code: 1, oid: COMMON_NAME, name: 'commonName', label: 'CN' },
  { code: 2, oid: '2.5.4.4', name: 'surname', label: 'SN' },
  { code: 3, oid: '2.5.4.5', name: 'serialNumber', stringType: 'printableString' },
  { code: 4, oid: COUNTRY_NAME, name: 'countryName', label: 'C', stringType: 'printableString' },
  { code: 5, oid: '2.5.4.7', name: 'localityName', label: 'L' },
  { code: 6, oid: '2.5.4.8', name: 'stateOrProvinceName', label: 'ST' },
  { code: 7, oid: '2.5.4.9', name: 'streetAddress', label: 'STREET' },
  { code: 8, oid: '2.5.4.10', name: 'organizationName', label: 'O' },
  { code: 9, oid: '2.5.4.11', name: 'organizationalUnitName', label: 'OU' },
  { code: 10, oid: '2.5.4.12', name: 'title' },
  { code: 11, oid: '2.5.4.15', name: 'businessCategory' },
  { code: 12, oid: '2.5.4.17', name: 'postalCode' },
  { code: 13, oid: '2.5.4.42', name: 'givenName', label: 'GN' },
  { code: 14, oid: '2.5.4.43', name: 'initials' },
  { code: 15, oid: '2.5.4.44', name: 'generationQualifier' },
  { code: 16, oid: '2.5.4.46', name: 'dnQualifier', stringType: 'printableString' },
  { code: 17, oid: '2.5.4.65', name: 'pseudonym' },
  { code: 18, oid: '2.5.4.97', name: 'organizationIdentifier' },
  { code: 19, oid: '1.3.6.1.4.1.311.60.2.1.1', name: 'jurisdictionLocalityName', label: 'jurisdictionL' },
  { code: 20, oid: '1.3.6.1.4.1.311.60.2.1.2', name: 'jurisdictionStateOrProvinceName', label: 'jurisdictionST' },
  {
    code: 21,
    oid: '1.3.6.1.4.1.311.60.2.1.3',
    name: 'jurisdictionCountryName',
    label: 'jurisdictionC',
    stringType: 'printableString',
  },
  { code: 22, oid: '0.9.2342.19200300.100.1.25', name: 'domainComponent', label: 'DC', stringType: 'ia5String' },
  { code: 25, oid: '2.5.4.41', name: 'name' },
  { code: 26, oid: '2.5.4.20', name: 'telephoneNumber', stringType: 'printableString' },
  { code: 27, oid: '2.5.4.54', name: 'dmdName' },
  { code: 28, oid: '0.9.2342.19200300.100.1.1', name: 'userId', label: 'UID' },
  { code: 29, oid: '1.2.840.113549.1.9.2', name: 'unstructuredName' },
  { code: 30, oid: '1.2.840.113549.1.9.8', name: 'unstructuredAddress' },
]);
