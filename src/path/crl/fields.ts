import {
  type DistributionPointName,
  EXTENSION_TABLE,
  type Extension,
  type Name,
  readDistributionPointName,
  readExtensions,
  readGeneralNames,
  readName,
} from '../../certificate/index.js';
import { type AlgorithmIdentifier, constructed, DerReader, primitive, readDer, Tag } from '../../der/index.js';
import { toLatin1 } from '../../support/bytes.js';
import { checkLimit, type Limits } from '../../support/limits.js';
import { nameKey } from '../names/distinguished.js';
import { directoryKey, generalNameKey } from '../names/general.js';

// TBSCertList (RFC 5280 section 5).

/** CRLReason (5.3.1), by value. */
const REASONS = [
  'unspecified',
  'keyCompromise',
  'cACompromise',
  'affiliationChanged',
  'superseded',
  'cessationOfOperation',
  'certificateHold',
  undefined,
  'removeFromCRL',
  'privilegeWithdrawn',
  'aACompromise',
] as const;

/** All the bits of ReasonFlags but `unused` (6.3.2). */
export const ALL_REASONS = 0x1fe;

const CRL_NUMBER = '2.5.29.20';
const REASON_CODE = '2.5.29.21';
const INVALIDITY_DATE = '2.5.29.24';
const DELTA_CRL_INDICATOR = '2.5.29.27';
const ISSUING_DISTRIBUTION_POINT = '2.5.29.28';
const CERTIFICATE_ISSUER = '2.5.29.29';
const { authorityKeyIdentifier, issuerAltName, freshestCRL } = EXTENSION_TABLE;

const ENTRY_EXTENSIONS = [REASON_CODE, INVALIDITY_DATE, CERTIFICATE_ISSUER];
const CRL_EXTENSIONS = [
  CRL_NUMBER,
  DELTA_CRL_INDICATOR,
  ISSUING_DISTRIBUTION_POINT,
  authorityKeyIdentifier.oid,
  issuerAltName.oid,
  freshestCRL.oid,
];

export interface CrlEntry {
  readonly reason: NonNullable<(typeof REASONS)[number]>;
  /** The revocationDate, or the invalidityDate if that is earlier. */
  readonly since: number;
}

/** An issuingDistributionPoint (5.2.5). */
export interface Scope {
  /** Equal for two CRLs of one issuer that have the same scope. */
  readonly key: string;
  /** The `generalNameKey` of each name of the distribution point. */
  readonly names: ReadonlySet<string> | undefined;
  readonly onlyUsers: boolean;
  readonly onlyAuthorities: boolean;
  readonly onlyAttributes: boolean;
  readonly reasons: number;
  readonly indirect: boolean;
}

export interface CrlFields {
  readonly signatureAlgorithm: AlgorithmIdentifier;
  readonly issuerName: Name;
  /** The `nameKey` of the issuer. */
  readonly issuer: string;
  /** POSIX seconds. */
  readonly thisUpdate: number;
  readonly nextUpdate: number | undefined;
  readonly number: bigint | undefined;
  /** Present in a delta CRL. */
  readonly baseNumber: bigint | undefined;
  readonly authorityKeyId: string | undefined;
  readonly scope: Scope;
  /** By the `nameKey` of the certificate's issuer, and then by `serialKey`. */
  readonly entries: ReadonlyMap<string, ReadonlyMap<string, CrlEntry>>;
  /** The OID of a critical extension that cannot be processed, which makes the whole CRL unusable (5.2, 5.3). */
  readonly unhandled: string | undefined;
}

const FULL_SCOPE: Scope = {
  key: '',
  names: undefined,
  onlyUsers: false,
  onlyAuthorities: false,
  onlyAttributes: false,
  reasons: ALL_REASONS,
  indirect: false,
};

/** Text, because engines hash only the low bits of a `bigint`, and serial numbers can share those. */
export function serialKey(serialNumber: bigint): string {
  return serialNumber.toString(16);
}

/** The `generalNameKey` of each name of a distribution point, whose CRLs have one of `issuers` (4.2.1.13). */
export function pointNames(point: DistributionPointName, issuers: readonly string[]): string[] | undefined {
  const { fullName, nameRelativeToCRLIssuer: relative } = point;
  return relative ? issuers.map((issuer) => directoryKey(issuer + nameKey([relative]))) : fullName?.map(generalNameKey);
}

/** A reader of the next element alone. Only the list of entries may be larger than a certificate. */
function bounded(reader: DerReader, what: string, limits: Limits): DerReader {
  const { bytes } = reader.element(what);
  checkLimit(limits, 'certificateBytes', bytes.length, `Bytes in a CRL's ${what}`);
  return new DerReader(bytes, 'crl-malformed');
}

export function readCrlFields(tbs: DerReader, limits: Limits): CrlFields {
  const version = tbs.optional(Tag.integer, () => tbs.uint('version'));
  if (version !== undefined && version !== 1) tbs.fail('version', 'is not that of a version 2 CRL');
  const signatureAlgorithm = tbs.algorithm('signature');
  const issuerName = readName(bounded(tbs, 'issuer', limits), 'issuer');
  if (issuerName.length === 0) tbs.fail('issuer', 'is empty');
  const issuer = nameKey(issuerName);
  const thisUpdate = tbs.time('thisUpdate');
  const hasNextUpdate = tbs.peek() === Tag.utcTime || tbs.peek() === Tag.generalizedTime;
  const nextUpdate = hasNextUpdate ? tbs.time('nextUpdate') : undefined;
  const readList = (reader: DerReader): Extension[] =>
    readExtensionList(bounded(reader, 'extensions', limits), version !== undefined);
  const list = tbs.optional(Tag.sequence, () => readEntries(tbs.enter('revokedCertificates'), issuer, readList));
  const extensions = tbs.optional(constructed(0), (tag) => tbs.within('crlExtensions', readList, tag)) ?? [];

  const readNumber = (reader: DerReader, what: string): bigint => {
    const value = reader.integer(what);
    return value >= 0n ? value : reader.fail(what, 'is negative');
  };
  const keyId = valueIn(extensions, authorityKeyIdentifier.oid, authorityKeyIdentifier.codec.readDer)?.keyIdentifier;
  const scope = valueIn(extensions, ISSUING_DISTRIBUTION_POINT, (reader) => readScope(reader, issuer)) ?? FULL_SCOPE;
  const misattributed = list?.namesIssuers && !scope.indirect ? CERTIFICATE_ISSUER : undefined;
  return {
    signatureAlgorithm,
    issuerName,
    issuer,
    thisUpdate,
    nextUpdate,
    number: valueIn(extensions, CRL_NUMBER, readNumber),
    baseNumber: valueIn(extensions, DELTA_CRL_INDICATOR, readNumber),
    authorityKeyId: keyId && toLatin1(keyId),
    scope,
    entries: list?.entries ?? new Map(),
    unhandled: unhandledIn(extensions, CRL_EXTENSIONS) ?? list?.unhandled ?? misattributed,
  };
}

function readExtensionList(reader: DerReader, allowed: boolean): Extension[] {
  if (!allowed) reader.fail('a version 1 CRL', 'has extensions');
  const extensions = readExtensions(reader, 'extensions');
  const isRepeated = extensions.length > 1 && new Set(extensions.map(({ oid }) => oid)).size < extensions.length;
  return isRepeated ? reader.fail('an extension', 'appears more than once') : extensions;
}

function valueIn<T>(
  extensions: readonly Extension[],
  oid: string,
  read: (reader: DerReader, what: string) => T,
): T | undefined {
  const extension = extensions.find((candidate) => candidate.oid === oid);
  return extension && readDer(extension.encoded, oid, (reader) => read(reader, `extension ${oid}`), 'crl-malformed');
}

function unhandledIn(extensions: readonly Extension[], handled: readonly string[]): string | undefined {
  return extensions.find(({ oid, critical }) => critical && !handled.includes(oid))?.oid;
}

function readScope(reader: DerReader, issuer: string): Scope {
  const what = 'issuingDistributionPoint';
  const start = reader.position;
  const scope = reader.within(what, (fields) => {
    const flag = (number: number): boolean =>
      fields.optional(primitive(number), (t) => fields.boolean(what, t)) ?? false;
    const names = pointNames(readDistributionPointName(fields, what), [issuer]);
    return {
      names: names && new Set(names),
      onlyUsers: flag(1),
      onlyAuthorities: flag(2),
      reasons: ALL_REASONS & (fields.optional(primitive(3), (tag) => fields.namedBits(what, tag)) ?? ALL_REASONS),
      indirect: flag(4),
      onlyAttributes: flag(5),
    };
  });
  return { key: toLatin1(reader.since(start)), ...scope };
}

interface EntryList extends Pick<CrlFields, 'entries' | 'unhandled'> {
  /** Whether an entry has a certificateIssuer, as only those of an indirect CRL may. */
  readonly namesIssuers: boolean;
}

function readEntries(list: DerReader, crlIssuer: string, readList: (reader: DerReader) => Extension[]): EntryList {
  let serials = new Map<string, CrlEntry>();
  const entries = new Map([[crlIssuer, serials]]);
  let unhandled: string | undefined;
  let namesIssuers = false;
  while (!list.done) {
    const fields = list.enter('an entry');
    const serial = serialKey(fields.integer('userCertificate'));
    const revocationDate = fields.time('revocationDate');
    const extensions = fields.done ? [] : readList(fields);
    fields.expectEnd('an entry');
    unhandled ??= unhandledIn(extensions, ENTRY_EXTENSIONS);

    // An entry's issuer holds for the entries after it too (5.3.3).
    const issuer = valueIn(extensions, CERTIFICATE_ISSUER, readCertificateIssuer);
    if (issuer !== undefined) {
      serials = entries.get(issuer) ?? new Map();
      entries.set(issuer, serials);
      namesIssuers = true;
    }
    const code = valueIn(extensions, REASON_CODE, (reader, what) => reader.uint(what, Tag.enumerated)) ?? 0;
    const invalidityDate = valueIn(extensions, INVALIDITY_DATE, (reader, what) => reader.time(what));
    const entry = {
      reason: REASONS[code] ?? 'unspecified',
      since: Math.min(revocationDate, invalidityDate ?? Infinity),
    };
    serials.set(serial, graver(entry, serials.get(serial)));
  }
  return { entries, unhandled, namesIssuers };
}

/** V8 hashes longer text by its length alone, so a Map of many such keys takes quadratic time. */
const LONGEST_KEY = 16_383;

function readCertificateIssuer(reader: DerReader, what: string): string {
  const [name, another] = readGeneralNames(reader, what).filter((candidate) => candidate.type === 'directoryName');
  const key =
    name && !another ? nameKey(name.value) : reader.fail(what, 'does not hold exactly one distinguished name');
  return key.length > LONGEST_KEY ? reader.fail(what, 'holds too long a name') : key;
}

/** Of two entries for one certificate, the one that is harder to undo. */
function graver(entry: CrlEntry, earlier: CrlEntry | undefined): CrlEntry {
  if (earlier === undefined || earlier.reason === 'removeFromCRL') return entry;
  if (entry.reason === 'removeFromCRL') return earlier;
  const { reason } = earlier.reason === 'certificateHold' ? entry : earlier;
  return { reason, since: Math.min(entry.since, earlier.since) };
}
