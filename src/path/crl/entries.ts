import {
  type CertificateList,
  CRL_OIDS,
  CRL_REASONS,
  type CrlReason,
  nonconformityOfEntry,
} from '../../certificate/crl/index.js';
import type { Extension, GeneralName } from '../../certificate/index.js';
import { CoseC509Error } from '../../support/errors.js';
import type { Steps } from '../../support/steps.js';
import { nameKey } from '../names/distinguished.js';

const HANDLED = [CRL_OIDS.reasonCode, CRL_OIDS.invalidityDate, CRL_OIDS.certificateIssuer];
/** Bytes of entries in one step. */
const STEP_BYTES = 8 * 1024;
/** Bytes of a CRL for each of its Maps. A Map grows by copying all that it holds, and nothing can pause that. */
const SHARD_BYTES = 128 * 1024;
/** V8 hashes longer text by its length alone, so a Map of many such keys takes quadratic time. */
const LONGEST_KEY = 16_383;

/** What a CRL says of one certificate. */
export interface CrlEntry {
  readonly reason: CrlReason;
  /** The revocationDate, or the invalidityDate if that is earlier. */
  readonly since: number;
}

/** The entries of one CRL, by the `nameKey` of the certificate's issuer and its serial number. */
export class CrlEntries {
  /** The OID of a critical entry extension that cannot be processed. */
  unhandled: string | undefined;
  nonconformity: string | undefined;
  /** Whether an entry has a certificateIssuer, as only those of an indirect CRL may. */
  namesIssuers = false;
  readonly #issuers = new Map<string, number>();
  readonly #shards: Map<string, CrlEntry>[];

  private constructor(crlBytes: number) {
    this.#shards = Array.from({ length: Math.ceil(crlBytes / SHARD_BYTES) | 1 }, () => new Map());
  }

  static *of(list: CertificateList, crlIssuer: string): Steps<CrlEntries> {
    const entries = new CrlEntries(list.encoded.length);
    let issuer = entries.#enrol(crlIssuer);
    let bytes = 0;
    for (const revoked of list.revokedCertificates ?? []) {
      const { serialNumber, revocationDate, invalidityDate = revocationDate, reasonCode = 0 } = revoked;
      entries.unhandled ??= unhandledIn(revoked.extensions, HANDLED);
      entries.nonconformity ??= nonconformityOfEntry(revoked);
      if (revoked.certificateIssuer) {
        issuer = entries.#enrol(certificateIssuerKey(revoked.certificateIssuer));
        entries.namesIssuers = true;
      }
      const entry = {
        reason: CRL_REASONS[reasonCode] ?? 'unspecified',
        since: Math.min(revocationDate, invalidityDate),
      };
      const [shard, key] = [entries.#shardOf(serialNumber), keyOf(issuer, serialNumber)];
      shard?.set(key, graver(entry, shard.get(key)));
      bytes += revoked.encoded.length;
      if (bytes < STEP_BYTES) continue;
      bytes = 0;
      yield;
    }
    return entries;
  }

  get size(): number {
    return this.#shards.reduce((sum, shard) => sum + shard.size, 0);
  }

  find(issuer: string, serialNumber: bigint): CrlEntry | undefined {
    const number = this.#issuers.get(issuer);
    return number === undefined ? undefined : this.#shardOf(serialNumber)?.get(keyOf(number, serialNumber));
  }

  #enrol(issuer: string): number {
    const number = this.#issuers.get(issuer) ?? this.#issuers.size;
    this.#issuers.set(issuer, number);
    return number;
  }

  #shardOf(serialNumber: bigint): Map<string, CrlEntry> | undefined {
    const { length } = this.#shards;
    return this.#shards[length === 1 ? 0 : Math.abs(Number(serialNumber % BigInt(length)))];
  }
}

/** Text, because engines hash only the low bits of a `bigint`, and serial numbers can share those. */
function keyOf(issuer: number, serialNumber: bigint): string {
  return issuer === 0 ? serialNumber.toString(16) : `${issuer} ${serialNumber.toString(16)}`;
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
function graver(entry: CrlEntry, earlier: CrlEntry | undefined): CrlEntry {
  if (earlier === undefined || earlier.reason === 'removeFromCRL') return entry;
  if (entry.reason === 'removeFromCRL') return earlier;
  const { reason } = earlier.reason === 'certificateHold' ? entry : earlier;
  return { reason, since: Math.min(entry.since, earlier.since) };
}
