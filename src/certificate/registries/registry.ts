import { type CborValue, isInteger, narrowInteger } from '../../cbor/index.js';
import { der, encodeOid } from '../../der/index.js';
import { oidOf } from '../cbor-shapes.js';
import { notConvertible } from '../failures.js';
import type { Revision } from '../revision.js';

/** A row of a registry in section 9. */
export interface Entry {
  /** One value for every revision, or a value for each revision that has the entry. */
  readonly code: number | Readonly<Partial<Record<Revision, number>>>;
  readonly oid: string;
  readonly name: string;
}

/** Stands where an OID would, for an integer code that no registry here knows. */
const UNREGISTERED = 'c509:';

export function unregisteredId(code: number | bigint): string {
  return `${UNREGISTERED}${code}`;
}

export function unregisteredCode(id: string): number | bigint | undefined {
  return id.startsWith(UNREGISTERED) ? narrowInteger(BigInt(id.slice(UNREGISTERED.length))) : undefined;
}

/** Writes an OID that may have come from a registry. */
export function writeRegisteredOid(id: string): Uint8Array {
  return id.startsWith(UNREGISTERED) ? notConvertible(id, 'no OID is registered for this code') : der.oid(id);
}

export function codeIn(entry: Entry | undefined, revision: Revision): number | undefined {
  return typeof entry?.code === 'object' ? entry.code[revision] : entry?.code;
}

export class Registry<T extends Entry = Entry> {
  readonly entries: readonly T[];
  // No revision reuses a code, so one map reads them all.
  readonly #byCode = new Map<number | bigint, T>();
  readonly #byOid = new Map<string, T>();

  constructor(entries: readonly T[]) {
    this.entries = entries;
    for (const entry of entries) {
      this.#byOid.set(entry.oid, entry);
      const codes = typeof entry.code === 'number' ? [entry.code] : Object.values(entry.code);
      for (const code of codes) this.#byCode.set(code, entry);
    }
  }

  byCode(code: number | bigint): T | undefined {
    return this.#byCode.get(code);
  }

  byOid(oid: string): T | undefined {
    return this.#byOid.get(oid);
  }

  /** The integer for an OID in this revision, if it has one. */
  codeOf(oid: string, revision: Revision): number | bigint | undefined {
    return codeIn(this.byOid(oid), revision) ?? unregisteredCode(oid);
  }

  /** Reads `int / ~oid`. */
  fromCbor(value: CborValue, what: string): string {
    return isInteger(value) ? (this.byCode(value)?.oid ?? unregisteredId(value)) : oidOf(value, what);
  }

  toCbor(oid: string, revision: Revision): CborValue {
    return this.codeOf(oid, revision) ?? encodeOid(oid);
  }
}
