import type { FileInput } from '../../certificate/index.js';
import { compareBytes, isBytes } from '../../support/bytes.js';
import type { Limits } from '../../support/limits.js';
import { runAtOnce, type Steps } from '../../support/steps.js';
import { isAtLeast } from '../cache.js';
import { addTo } from '../multimap.js';
import { Crl, ownCopy, readCrls } from './crl.js';

/** CRLs as `parseCrls` gives or takes them: one, or a list. */
export type CrlInput = Crl | FileInput | readonly (Crl | FileInput)[];

/** CRLs by the `nameKey` of their issuer, newest first. */
export type CrlIndex = ReadonlyMap<string, readonly Crl[]>;

export const NO_CRLS: CrlIndex = new Map();

function itemsOf(input: CrlInput): (Crl | FileInput)[] {
  const items = [input].flat();
  if (items.every((item) => item instanceof Crl || typeof item === 'string' || isBytes(item))) return items;
  throw new TypeError('crls must be DER or PEM as bytes or text, a Crl, or a list of these');
}

/** The CRLs of a store. `input` is copied before this returns, so the steps may be taken later. */
export function indexCrls(input: CrlInput, limits: Limits): Steps<CrlIndex> {
  return indexItems(itemsOf(input).map(ownCopy), limits);
}

/** The CRLs of one call. */
export function indexCallCrls(input: CrlInput, limits: Limits): CrlIndex {
  const items = itemsOf(input).flatMap<Crl | string>((item) => (isBytes(item) ? parseOnce(item, limits) : item));
  return runAtOnce(indexItems(items, limits));
}

function* indexItems(items: readonly (Crl | FileInput)[], limits: Limits): Steps<CrlIndex> {
  const files: Crl[][] = [];
  for (const item of items) files.push(item instanceof Crl ? [item] : yield* readCrls(item, limits));
  const index = new Map<string, Crl[]>();
  for (const crl of files.flat().sort(newestFirst)) addTo(index, crl.fields.issuer, crl);
  return index;
}

interface Parsed {
  readonly copy: Uint8Array;
  readonly limits: Limits;
  readonly crls: readonly Crl[];
}

/** Bytes that are passed call after call are parsed once. The caller may overwrite them, so a copy is compared. */
const parsed = new WeakMap<Uint8Array, Parsed>();

function parseOnce(input: Uint8Array, limits: Limits): readonly Crl[] {
  const known = parsed.get(input);
  if (known && isAtLeast(limits, known.limits) && compareBytes(known.copy, input) === 0) return known.crls;
  const copy = new Uint8Array(input);
  const crls = runAtOnce(readCrls(copy, limits));
  parsed.set(input, { copy, limits, crls });
  return crls;
}

/** A total order, so that the order in which CRLs were given never matters. */
function newestFirst({ fields: { list: a } }: Crl, { fields: { list: b } }: Crl): number {
  return (
    b.thisUpdate - a.thisUpdate ||
    Number((b.number ?? 0n) - (a.number ?? 0n)) ||
    compareBytes(a.signature ?? a.tbs, b.signature ?? b.tbs)
  );
}
