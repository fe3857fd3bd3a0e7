import { type Certificate, decodeCertificate } from '../certificate/index.js';
import { TRUSTED_LIMITS } from '../certificate/layout.js';
import { type CertificateReference, thumbprintsOf } from '../headers/index.js';
import { toBase64, toBase64Url } from '../support/bytes.js';
import type { Revocation } from './types.js';

// What an authority writes in its ledger, and the keys that it finds each fact by. This is a stored format.
// Serial numbers are hex, times are POSIX seconds, and names and keys are the digests of identifiers.ts.

export const VERSION = 1;

/** The owner of a name that no factory's anchor has. */
export const OPERATOR = 'operator';

export interface StoredCertificate extends Pick<Certificate, 'format' | 'revision'> {
  readonly base64: string;
}

export interface Facts {
  /** A CA key that writes to this ledger. A rollover adds another. */
  authority: { key: string; chain: StoredCertificate[] };
  issued: {
    serial: string;
    certificate: StoredCertificate;
    /** The CA key that signed it. */
    issuer: string;
    subject: string;
    /** The subject's, then the others that it can be taken for. */
    names: [string, ...string[]];
    key: string;
    notAfter: number;
    /** The authority's own certificates that the device asked with. */
    parents: string[];
    /** The keys that the device asked with. */
    askers: string[];
    /** The subject of the factory's anchor. */
    factory?: string;
    /** The same for every retry of a device's request. */
    request?: string;
    /** When it was issued. Absent for one from before the CA was adopted. */
    date?: number;
  };
  /** The newest for a serial number holds. One without a reason releases a hold. */
  status: {
    serial: string;
    subject?: string;
    reason?: Revocation['reason'];
    date: number;
    invalidityDate?: number;
    /** When it may leave the CRL. Absent: never. */
    until?: number;
  };
  /** Some status is filed under this period. */
  period: { period: string };
  owner: { name: string; owner: string };
  block: { name: string; blocked: boolean };
  compromise: { key: string };
  /** How much of its burst a device had spent at a time, which is in milliseconds. */
  rate: { device: string; spent: number; time: number };
  /** The number is decimal. */
  crl: { number: string; thisUpdate: number };
}

export type FactType = keyof Facts;
export type Fact<T extends FactType = FactType> = { [K in T]: { readonly type: K } & Readonly<Facts[K]> }[T];

/** A status is filed by when it may leave the CRL, in steps of twelve days, so that a CRL reads hardly any that have. */
export const periodOf = (until: number | undefined): string =>
  until === undefined ? 'ever' : `${Math.floor(until / 2 ** 20)}`;

/** For each type of fact, the ways to look it up and the values that a fact is filed under. */
const INDEXES = {
  authority: { all: () => [''] },
  issued: {
    all: () => [''],
    serial: (fact) => [fact.serial],
    name: (fact) => fact.names,
    key: (fact) => [fact.key],
    parent: (fact) => fact.parents,
    asker: (fact) => fact.askers,
    request: (fact) => (fact.request === undefined ? [] : [fact.request]),
  },
  status: { all: () => [''], serial: (fact) => [fact.serial], period: (fact) => [periodOf(fact.until)] },
  period: { all: () => [''] },
  owner: { name: (fact) => [fact.name] },
  block: { all: () => [''], name: (fact) => [fact.name] },
  compromise: { key: (fact) => [fact.key] },
  rate: { device: (fact) => [fact.device] },
  crl: { all: () => [''] },
} satisfies Indexes;

type Indexes = { readonly [T in FactType]: Readonly<Record<string, (fact: Fact<T>) => readonly string[]>> };
export type Index<T extends FactType> = keyof (typeof INDEXES)[T] & string;

export const keyOf = (type: FactType, index: string, value: string): string =>
  index === 'all' ? type : `${type}.${index}:${value}`;

export function keysOf<T extends FactType>(fact: Fact<T>): string[] {
  const indexes: Indexes = INDEXES;
  return Object.entries(indexes[fact.type]).flatMap(([index, valuesOf]) =>
    valuesOf(fact).map((value) => keyOf(fact.type, index, value)),
  );
}

/** Eight bytes are all of the shortest thumbprint. */
export const thumbprintKey = ({ hash }: CertificateReference): string => toBase64Url(hash.subarray(0, 8));

export function thumbprintKeysOf(fact: Fact): string[] {
  return fact.type === 'issued' ? thumbprintsOf(restore(fact.certificate)).map(thumbprintKey) : [];
}

export function store({ format, revision, encoded }: Certificate): StoredCertificate {
  return { format, revision, base64: toBase64(encoded) };
}

export function restore({ format, revision, base64 }: StoredCertificate): Certificate {
  return decodeCertificate(Buffer.from(base64, 'base64'), format, TRUSTED_LIMITS, revision);
}
