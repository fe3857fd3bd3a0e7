export { assertCertificate, Certificate, type CertificateFormat } from './certificate.js';
export { type ConvertOptions, toC509, toX509 } from './convert.js';
export { namesOfBits } from './extensions/codec.js';
export { createExtension, Extension, type ExtensionInit } from './extensions/extension.js';
export { readExtensions, writeExtensions } from './extensions/list-der.js';
export { readDistributionPointName } from './extensions/locations.js';
export { EXTENSION_TABLE } from './extensions/table.js';
export * from './extensions/values.js';
export { type EntryKind, entriesOfKind, type FileEntry, onlyEntry } from './files/entry.js';
export { wrapInEnvelope } from './files/envelope.js';
export { type ExportedKeys, type ExportKeyOptions, exportPrivateKey } from './files/export-key.js';
export { importPrivateKey, importPublicKey } from './files/import-key.js';
export { type ParseOptions, parseCertificate, parseCertificates, unpackFile, unpackFileInSteps } from './files/read.js';
export { type FileInput, unpack } from './files/unpack.js';
export { coseCertificates, encodeCertificates, encodeCoseCertificates, toPem } from './files/write.js';
export {
  type FormatOptions,
  type IssueOptions,
  type Issuer,
  issueCertificate,
  signCertificate,
} from './issuing/issue.js';
export type { DeviceUsage, Profile } from './issuing/profiles.js';
export { type FieldSpan, layoutOf } from './layout.js';
export * from './names/general-name.js';
export * from './names/internet.js';
export type * from './names/name.js';
export { readName, writeName } from './names/name-der.js';
export { formatName, parseName } from './names/name-text.js';
export { COMMON_NAME, EMAIL_ADDRESS } from './registries/attributes.js';
export { ANY_EXTENDED_KEY_USAGE, ANY_POLICY } from './registries/identifiers.js';
export { registeredName, registeredOid } from './registries/names.js';
export { checkRevision, type Revision } from './revision.js';
export { isSignedBy, isSignedByOrWait } from './signature.js';
export { c509Array, c509Sequence, decodeCertificate, identityOf, wireBytes } from './wire.js';
export { readSigned, writeSigned } from './x509.js';
