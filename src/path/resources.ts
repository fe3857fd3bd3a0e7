import type { AsIdentifierChoice, IpAddressFamily } from '../certificate/index.js';
import type { BitString } from '../der/index.js';
import { fromBigInt, toBigInt } from '../support/bytes.js';
import { listed, PathError } from './errors.js';
import type { Facts, Link } from './facts.js';
import { formatIpAddress } from './names/addresses.js';

interface Range {
  readonly min: bigint;
  readonly max: bigint;
}

/** One kind of resource: an address family, AS numbers or routing domain identifiers. */
interface Holding {
  /** Ascending, with gaps between them. */
  readonly ranges: 'inherit' | readonly Range[];
  readonly format: (value: bigint) => string;
}

type Holdings = ReadonlyMap<string, Holding>;

const FAMILIES = new Map([
  [1, { name: 'IPv4', bytes: 4 }],
  [2, { name: 'IPv6', bytes: 16 }],
]);

const NOTHING: Holdings = new Map();
const read = new WeakMap<Facts, Holdings>();

/** RFC 3779 2.3 and 3.3: each certificate's resources lie within its issuer's, starting with the anchor's. */
export function checkResources(links: readonly Link[]): void {
  let above = NOTHING;
  for (const link of links) {
    const { ipAddrBlocks, autonomousSysIds } = link.facts.extensions;
    if (ipAddrBlocks === undefined && autonomousSysIds === undefined) {
      above = NOTHING;
      continue;
    }
    const own = read.get(link.facts) ?? holdingsOf(link);
    read.set(link.facts, own);
    if (link.issuerKey !== undefined) checkIssuerHasExtensions(link, links[links.length - link.position - 2]);
    const effective = new Map<string, Holding>();
    for (const [kind, holding] of own) {
      const granted = above.get(kind);
      if (holding.ranges !== 'inherit' && link.issuerKey !== undefined) checkWithin(link, kind, holding, granted);
      // Where the issuer has none of a kind, "inherit" gives none.
      const held = holding.ranges === 'inherit' ? granted : holding;
      if (held) effective.set(kind, held);
    }
    above = effective;
  }
}

function checkIssuerHasExtensions(link: Link, issuer: Link | undefined): void {
  for (const name of ['ipAddrBlocks', 'autonomousSysIds'] as const) {
    if (link.facts.extensions[name] === undefined || issuer?.facts.extensions[name] !== undefined) continue;
    throw new PathError('resource-constraint', link, 'claims resources, but its issuer has none', {
      expected: `${name} in the issuer's certificate`,
      actual: 'none',
    });
  }
}

const rangesOf = (holding: Holding | undefined): readonly Range[] =>
  holding === undefined || holding.ranges === 'inherit' ? [] : holding.ranges;

/** Both lists ascend, so one pass over them is enough. */
function checkWithin(link: Link, kind: string, holding: Holding, granted: Holding | undefined): void {
  const outer = rangesOf(granted);
  let index = 0;
  for (const range of rangesOf(holding)) {
    while ((outer[index]?.max ?? range.min) < range.min) index++;
    const around = outer[index];
    if (around !== undefined && around.min <= range.min && range.max <= around.max) continue;
    const describe = ({ min, max }: Range): string => [...new Set([min, max])].map(holding.format).join('-');
    throw new PathError('resource-constraint', link, 'claims resources that its issuer does not hold', {
      expected: `${kind} within ${listed(outer, describe)}`,
      actual: describe(range),
    });
  }
}

function holdingsOf(link: Link): Holdings {
  const { ipAddrBlocks = [], autonomousSysIds = {} } = link.facts.extensions;
  const holdings = new Map<string, Holding>();
  for (const family of ipAddrBlocks) {
    const { name, bytes } = FAMILIES.get(family.afi) ?? refuse(link, `the unknown address family ${family.afi}`);
    const kind = family.safi === undefined ? name : `${name} (SAFI ${family.safi})`;
    if (holdings.has(kind)) refuse(link, `${kind} twice`);
    const format = (value: bigint): string => formatIpAddress(fromBigInt(value, bytes));
    holdings.set(kind, { ranges: addressRanges(link, family, bytes), format });
  }
  const { asnum, rdi } = autonomousSysIds;
  if (asnum) holdings.set('AS numbers', { ranges: numberRanges(link, asnum), format: String });
  if (rdi) holdings.set('routing domains', { ranges: numberRanges(link, rdi), format: String });
  return holdings;
}

/** RFC 3779 2.1.2: the bits left out are zeros in a lowest address, and ones in a highest. */
function addressRanges(link: Link, { addresses }: IpAddressFamily, length: number): Holding['ranges'] {
  if (addresses === 'inherit') return addresses;
  const expand = ({ bytes, unusedBits }: BitString): Range => {
    if (bytes.length > length) refuse(link, 'an address that is too long');
    const missing = BigInt(8 * (length - bytes.length));
    const min = toBigInt(bytes) << missing;
    return { min, max: min | ((1n << (missing + BigInt(unusedBits))) - 1n) };
  };
  const ranges = addresses.map((block) =>
    'prefix' in block ? expand(block.prefix) : { min: expand(block.min).min, max: expand(block.max).max },
  );
  return merged(link, ranges);
}

function numberRanges(link: Link, choice: AsIdentifierChoice): Holding['ranges'] {
  if (choice === 'inherit') return choice;
  const ends = choice.map((item) => (typeof item === 'number' ? { min: item, max: item } : item));
  return merged(
    link,
    ends.map(({ min, max }) => ({ min: BigInt(min), max: BigInt(max) })),
  );
}

/** Issuers must sort and join their ranges. The set is the same if they do not. */
function merged(link: Link, ranges: Range[]): Range[] {
  const result: Range[] = [];
  for (const range of ranges.sort((a, b) => Number(a.min - b.min))) {
    if (range.min > range.max) refuse(link, 'a range that ends before it starts');
    const last = result.at(-1);
    if (last === undefined || range.min > last.max + 1n) result.push(range);
    else if (range.max > last.max) result[result.length - 1] = { min: last.min, max: range.max };
  }
  return result;
}

function refuse(link: Link, what: string): never {
  throw new PathError('resource-constraint', link, `has resources that cannot be processed, with ${what}`);
}
