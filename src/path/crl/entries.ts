import {
  type CertificateList,
  CRL_OIDS,
  CRL_REASONS,
  type CrlReason,
  nonconformityOfEntry,
  type RevokedCertificate,
  type RevokedCertificates,
} from '../../certificate/crl/index.js';
import type { Extension, GeneralName } from '../../certificate/index.js';
import { CoseC509Error } from '../../support/errors.js';
import type { Steps } from '../../support/steps.js';
import { HashIndex } from '../hash-index.js';
import { nameKey } from '../names/distinguished.js';

const HANDLED = [CRL_OIDS.reasonCode, CRL_OIDS.invalidityDate, CRL_OIDS.certificateIssuer];
/** Bytes of entries in one step. */
const STEP_BYTES = 8 * 1024;
/** Bytes of an entry at the least: three heads, one octet of serial number, and a time without its seconds. */
const SHORTEST_ENTRY = 18;
const PRIME = 2 ** 31 - 1;
/** V8 hashes longer text by its length alone, so a Map of many such keys takes quadratic time. */
const LONGEST_KEY = 16_383;

/** What a CRL says of one certificate. */
export interface CrlEntry {
  readonly reason: CrlReason;
  /** The revocationDate, or the invalidityDate if that is earlier. */
  readonly since: number;
  /** From when another may have held the key. If it may be compromised, only an invalidityDate bounds that. */
  readonly suspectSince: number;
}

interface Found {
  readonly item: number;
  readonly serialNumber: bigint;
  readonly entry: CrlEntry;
}

/**
 * The entries of one CRL, by the `nameKey` of the certificate's issuer and its serial number. They stay in their DER,
 * and are read again when found.
 */
export class CrlEntries {
  /** The OID of a critical entry extension that cannot be processed. */
  unhandled: string | undefined;
  nonconformity: string | undefined;
  /** Whether an entry has a certificateIssuer, as only those of an indirect CRL may. */
  namesIssuers = false;
  readonly #revoked: RevokedCertificates | undefined;
  /** Issuers are numbered as they appear. */
  readonly #issuers = new Map<string, number>();
  /** Random, so that nobody can choose serial numbers that collide. */
  readonly #base = 2 ** 20 + Math.floor(Math.random() * 2 ** 20);
  readonly #index: HashIndex;
  /** For each item of the index, its issuer's number and its first entry's offset. */
  readonly #items: Uint32Array;
  /** The items that have more than one entry. */
  readonly #merged = new Map<number, Found>();

  private constructor(revoked: RevokedCertificates | undefined) {
    const most = Math.ceil((revoked?.encoded.length ?? 0) / SHORTEST_ENTRY);
    this.#revoked = revoked;
    this.#index = new HashIndex(most);
    this.#items = new Uint32Array(2 * most);
  }

  static *of({ revokedCertificates }: CertificateList, crlIssuer: string): Steps<CrlEntries> {
    const entries = new CrlEntries(revokedCertificates);
    let issuer = entries.#numberOf(crlIssuer);
    let pause = STEP_BYTES;
    for (const revoked of revokedCertificates ?? []) {
      entries.unhandled ??= unhandledIn(revoked.extensions, HANDLED);
      entries.nonconformity ??= nonconformityOfEntry(revoked);
      if (revoked.certificateIssuer) {
        issuer = entries.#numberOf(certificateIssuerKey(revoked.certificateIssuer));
        entries.namesIssuers = true;
      }
      entries.#add(issuer, revoked);
      if (revoked.offset < pause) continue;
      pause = revoked.offset + STEP_BYTES;
      yield;
    }
    return entries;
  }

  get size(): number {
    return this.#index.size;
  }

  find(issuer: string, serialNumber: bigint): CrlEntry | undefined {
    const number = this.#issuers.get(issuer);
    return number === undefined
      ? undefined
      : this.#find(number, serialNumber, this.#hashOf(number, serialNumber))?.entry;
  }

  #add(issuer: number, revoked: RevokedCertificate): void {
    const hash = this.#hashOf(issuer, revoked.serialNumber);
    const earlier = this.#find(issuer, revoked.serialNumber, hash);
    if (earlier !== undefined) {
      this.#merged.set(earlier.item, { ...earlier, entry: graver(entryOf(revoked), earlier.entry) });
      return;
    }
    this.#items[2 * this.size] = issuer;
    this.#items[2 * this.size + 1] = revoked.offset;
    this.#index.add(hash);
  }

  #find(issuer: number, serialNumber: bigint, hash: number): Found | undefined {
    for (const item of this.#index.find(hash)) {
      const found = this.#items[2 * item] === issuer ? (this.#merged.get(item) ?? this.#read(item)) : undefined;
      if (found?.serialNumber === serialNumber) return found;
    }
    return undefined;
  }

  #read(item: number): Found | undefined {
    const revoked = this.#revoked?.at(this.#items[2 * item + 1] ?? 0);
    return revoked && { item, serialNumber: revoked.serialNumber, entry: entryOf(revoked) };
  }

  /** The digits as a polynomial in `#base`. Every product stays below 2^53. */
  #hashOf(issuer: number, serialNumber: bigint): number {
    const digits = serialNumber.toString(16);
    let hash = issuer + 1;
    for (let i = 0; i < digits.length; i++) hash = (hash * this.#base + digits.charCodeAt(i)) % PRIME;
    return (hash * this.#base) % PRIME;
  }

  #numberOf(issuer: string): number {
    const number = this.#issuers.get(issuer) ?? this.#issuers.size;
    this.#issuers.set(issuer, number);
    return number;
  }
}

/** The reasons that cast no doubt on who held the key until then. */
const ORDERLY: readonly CrlReason[] = [
  'affiliationChanged',
  'superseded',
  'cessationOfOperation',
  'privilegeWithdrawn',
];

function entryOf({ reasonCode = 0, revocationDate, invalidityDate }: RevokedCertificate): CrlEntry {
  const reason = CRL_REASONS[reasonCode] ?? 'unspecified';
  const since = Math.min(revocationDate, invalidityDate ?? revocationDate);
  return { reason, since, suspectSince: invalidityDate === undefined && !ORDERLY.includes(reason) ? -Infinity : since };
}

export function unhandledIn(extensions: readonly Extension[], handled: readonly string[]): string | undefined {
  return extensions.find(({ oid, critical }) => critical && !handled.includes(oid))?.oid;
}

function certificateIssuerKey(names: readonly GeneralName[]): string {
  const [name, another] = names.filter((candidate) => candidate.type === 'directoryName');
  const key = name && !another ? nameKey(name.value) : undefined;
  if (key !== undefined && key.length <= LONGEST_KEY) return key;
  const cause = key === undefined ? 'does not hold exactly one distinguished name' : 'holds too long a name';
  throw new CoseC509Error('crl-malformed', `The certificateIssuer of a CRL entry ${cause}`);
}

/** Of two entries for one certificate, the one that is harder to undo. */
function graver(entry: CrlEntry, earlier: CrlEntry): CrlEntry {
  if (earlier.reason === 'removeFromCRL') return entry;
  if (entry.reason === 'removeFromCRL') return earlier;
  const { reason } = earlier.reason === 'certificateHold' ? entry : earlier;
  const suspectSince = Math.min(entry.suspectSince, earlier.suspectSince);
  return { reason, since: Math.min(entry.since, earlier.since), suspectSince };
}
