import type { FileInput } from '../../certificate/index.js';
import { compareBytes, isBytes } from '../../support/bytes.js';
import type { Limits } from '../../support/limits.js';
import { isAtLeast } from '../cache.js';
import { addTo } from '../multimap.js';
import { Crl, parseCrls } from './crl.js';

/** CRLs as `parseCrls` gives or takes them: one, or a list. */
export type CrlInput = Crl | FileInput | readonly (Crl | FileInput)[];

/** CRLs by the `nameKey` of their issuer, newest first. */
export type CrlIndex = ReadonlyMap<string, readonly Crl[]>;

export const NO_CRLS: CrlIndex = new Map();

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
  const crls = parseCrls(input, { limits });
  parsed.set(input, { copy: new Uint8Array(input), limits, crls });
  return crls;
}

/** Reads a `crls` option. `isRepeated` says that the same bytes are likely to come again. */
export function indexCrls(input: CrlInput, limits: Limits, isRepeated: boolean): CrlIndex {
  const crls = [input].flat().flatMap((item) => {
    if (item instanceof Crl) return [item];
    if (typeof item === 'string' || (isBytes(item) && !isRepeated)) return parseCrls(item, { limits });
    if (isBytes(item)) return parseOnce(item, limits);
    throw new TypeError('crls must be DER or PEM as bytes or text, a Crl, or a list of these');
  });
  const index = new Map<string, Crl[]>();
  for (const crl of crls.sort(newestFirst)) addTo(index, crl.fields.issuer, crl);
  return index;
}

/** A total order, so that the order in which CRLs were given never matters. */
export function newestFirst(a: Crl, b: Crl): number {
  return (
    b.fields.thisUpdate - a.fields.thisUpdate ||
    Number((b.number ?? 0n) - (a.number ?? 0n)) ||
    compareBytes(a.signature, b.signature)
  );
}
