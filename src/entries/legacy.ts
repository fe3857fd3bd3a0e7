export { LEGACY_FORMATS, LegacyCertificate, type LegacyFormat } from '../certificate/legacy/certificate.js';
export {
  isLegacySignedBy,
  type LegacyOptions,
  legacyToX509,
  parseLegacyCertificate,
} from '../certificate/legacy/read.js';
