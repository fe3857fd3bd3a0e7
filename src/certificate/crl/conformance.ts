import type { Extension } from '../extensions/extension.js';
import { EXTENSION_TABLE } from '../extensions/table.js';
import { type CertificateList, CRL_OIDS, type IssuingDistributionPoint, type RevokedCertificate } from './model.js';

// What RFC 5280 section 5 forbids a CA to put in a CRL. Each result completes a sentence that starts with the CRL.

/** The extensions whose criticality is prescribed. */
const CRITICALITY: readonly (readonly [name: string, oid: string, critical: boolean])[] = [
  ['cRLNumber', CRL_OIDS.cRLNumber, false],
  ['deltaCRLIndicator', CRL_OIDS.deltaCRLIndicator, true],
  ['freshestCRL', EXTENSION_TABLE.freshestCRL.oid, false],
  ['authorityInfoAccess', EXTENSION_TABLE.authorityInfoAccess.oid, false],
  ['certificateIssuer', CRL_OIDS.certificateIssuer, true],
];

/** The first INTEGER that needs 21 octets. */
const NUMBER_LIMIT = 1n << 159n;

/** For all but the entries. */
export function nonconformityOfCrl(list: CertificateList): string | undefined {
  const { number, baseNumber, extensions, issuingDistributionPoint: point } = list;
  if (list.version !== 2) return 'is not version 2';
  if (list.nextUpdate === undefined) return 'has no nextUpdate';
  if (number === undefined) return 'has no cRLNumber';
  if (number >= NUMBER_LIMIT) return 'has a cRLNumber of more than 20 octets';
  if (list.authorityKeyId === undefined) return 'has no authorityKeyIdentifier with a keyIdentifier';
  if (list.revokedCertificates?.encoded.length === 0) return 'has an empty revokedCertificates';
  if (baseNumber !== undefined && extensions.some(({ name }) => name === 'freshestCRL')) {
    return 'is a delta CRL with freshestCRL';
  }
  return wrongCriticality(extensions) ?? (point && nonconformityOfPoint(point));
}

export function nonconformityOfEntry({ extensions }: RevokedCertificate): string | undefined {
  return wrongCriticality(extensions);
}

function wrongCriticality(extensions: readonly Extension[]): string | undefined {
  for (const extension of extensions) {
    const rule = CRITICALITY.find(([, oid, critical]) => oid === extension.oid && critical !== extension.critical);
    if (rule) return `has a ${extension.critical ? 'critical' : 'non-critical'} ${rule[0]}`;
  }
  return undefined;
}

/** 5.2.5. */
function nonconformityOfPoint(point: IssuingDistributionPoint): string | undefined {
  if (point.onlyContainsAttributeCerts) return 'is for attribute certificates';
  if (point.onlyContainsUserCerts && point.onlyContainsCACerts) return 'is only for end entities and only for CAs';
  const { encoded: _, ...fields } = point;
  const isEmpty = Object.values(fields).every((value) => value === undefined || value === false);
  return isEmpty ? 'has an empty issuingDistributionPoint' : undefined;
}
