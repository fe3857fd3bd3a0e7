import { Registry } from './registry.js';

export const ANY_POLICY = '2.5.29.32.0';
export const ANY_EXTENDED_KEY_USAGE = '2.5.29.37.0';
export const CPS = '1.3.6.1.5.5.7.2.1';
export const USER_NOTICE = '1.3.6.1.5.5.7.2.2';

const RSP_ROLE = '2.23.146.1.2.1';

/** C509 Certificate Policies (9.8). */
export const POLICIES: Registry = new Registry([
  { code: 0, oid: ANY_POLICY, name: 'anyPolicy' },
  { code: 1, oid: '2.23.140.1.2.1', name: 'domain-validated' },
  { code: 2, oid: '2.23.140.1.2.2', name: 'organization-validated' },
  { code: 3, oid: '2.23.140.1.2.3', name: 'individual-validated' },
  { code: 4, oid: '2.23.140.1.1', name: 'ev-guidelines' },
  { code: 7, oid: '1.3.6.1.5.5.7.14.2', name: 'ipAddr-asNumber' },
  { code: 8, oid: '1.3.6.1.5.5.7.14.3', name: 'ipAddr-asNumber-v2' },
  { code: { 'draft-17': 10, 'draft-21': 24 }, oid: `${RSP_ROLE}.0`, name: 'rspRole-ci' },
  { code: { 'draft-17': 11, 'draft-21': 25 }, oid: `${RSP_ROLE}.1`, name: 'rspRole-euicc-v2' },
  { code: { 'draft-17': 12, 'draft-21': 27 }, oid: `${RSP_ROLE}.2`, name: 'rspRole-eum-v2' },
  { code: { 'draft-17': 13, 'draft-21': 29 }, oid: `${RSP_ROLE}.3`, name: 'rspRole-dp-tls-v2' },
  { code: { 'draft-17': 14, 'draft-21': 31 }, oid: `${RSP_ROLE}.4`, name: 'rspRole-dp-auth-v2' },
  { code: { 'draft-17': 15, 'draft-21': 33 }, oid: `${RSP_ROLE}.5`, name: 'rspRole-dp-pb-v2' },
  { code: { 'draft-17': 16, 'draft-21': 35 }, oid: `${RSP_ROLE}.6`, name: 'rspRole-ds-tls-v2' },
  { code: { 'draft-17': 17, 'draft-21': 37 }, oid: `${RSP_ROLE}.7`, name: 'rspRole-ds-auth-v2' },
  { code: { 'draft-21': 26 }, oid: `${RSP_ROLE}.0.0.0.0.0`, name: 'rspRole-euicc' },
  { code: { 'draft-21': 28 }, oid: `${RSP_ROLE}.0.0.0`, name: 'rspRole-eum' },
  { code: { 'draft-21': 30 }, oid: `${RSP_ROLE}.0.0.1.0`, name: 'rspRole-dp-tls' },
  { code: { 'draft-21': 32 }, oid: `${RSP_ROLE}.0.0.1.1`, name: 'rspRole-dp-auth' },
  { code: { 'draft-21': 34 }, oid: `${RSP_ROLE}.0.0.1.2`, name: 'rspRole-dp-pb' },
  { code: { 'draft-21': 36 }, oid: `${RSP_ROLE}.0.0.2.0`, name: 'rspRole-ds-tls' },
  { code: { 'draft-21': 38 }, oid: `${RSP_ROLE}.0.0.2.1`, name: 'rspRole-ds-auth' },
]);

/** C509 Policies Qualifiers (9.9). */
export const POLICY_QUALIFIERS: Registry = new Registry([
  { code: 1, oid: CPS, name: 'cps' },
  { code: 2, oid: USER_NOTICE, name: 'unotice' },
]);

/** C509 Information Access (9.10). */
export const ACCESS_METHODS: Registry = new Registry([
  { code: 1, oid: '1.3.6.1.5.5.7.48.1', name: 'ocsp' },
  { code: 2, oid: '1.3.6.1.5.5.7.48.2', name: 'caIssuers' },
  { code: 3, oid: '1.3.6.1.5.5.7.48.3', name: 'timeStamping' },
  { code: 5, oid: '1.3.6.1.5.5.7.48.5', name: 'caRepository' },
  { code: 10, oid: '1.3.6.1.5.5.7.48.10', name: 'rpkiManifest' },
  { code: 11, oid: '1.3.6.1.5.5.7.48.11', name: 'signedObject' },
  { code: 13, oid: '1.3.6.1.5.5.7.48.13', name: 'rpkiNotify' },
]);

/** C509 Extended Key Usages (9.11). */
export const KEY_PURPOSES: Registry = new Registry([
  { code: 0, oid: ANY_EXTENDED_KEY_USAGE, name: 'anyExtendedKeyUsage' },
  { code: 1, oid: '1.3.6.1.5.5.7.3.1', name: 'serverAuth' },
  { code: 2, oid: '1.3.6.1.5.5.7.3.2', name: 'clientAuth' },
  { code: 3, oid: '1.3.6.1.5.5.7.3.3', name: 'codeSigning' },
  { code: 4, oid: '1.3.6.1.5.5.7.3.4', name: 'emailProtection' },
  { code: 8, oid: '1.3.6.1.5.5.7.3.8', name: 'timeStamping' },
  { code: 9, oid: '1.3.6.1.5.5.7.3.9', name: 'OCSPSigning' },
  { code: 10, oid: '1.3.6.1.5.2.3.4', name: 'pkinitClientAuth' },
  { code: 11, oid: '1.3.6.1.5.2.3.5', name: 'pkinitKdc' },
  { code: 12, oid: '1.3.6.1.5.5.7.3.21', name: 'secureShellClient' },
  { code: 13, oid: '1.3.6.1.5.5.7.3.22', name: 'secureShellServer' },
  { code: 14, oid: '1.3.6.1.5.5.7.3.35', name: 'bundleSecurity' },
  { code: 15, oid: '1.3.6.1.5.5.7.3.27', name: 'cmcCA' },
  { code: 16, oid: '1.3.6.1.5.5.7.3.28', name: 'cmcRA' },
  { code: 17, oid: '1.3.6.1.5.5.7.3.29', name: 'cmcArchive' },
  { code: 18, oid: '1.3.6.1.5.5.7.3.32', name: 'cmKGA' },
  { code: { 'draft-17': 19 }, oid: '1.3.6.1.4.1.11129.2.4.4', name: 'certificateTransparency' },
  { code: { 'draft-21': 20 }, oid: '1.3.6.1.4.1.45605.1', name: 'wisunFanDevice' },
]);
