export { LEGACY_FORMATS, LegacyCertificate, type LegacyFormat } from './certificate.js';
export { isLegacySignedBy, type LegacyOptions, legacyToX509, parseLegacyCertificate } from './read.js';
