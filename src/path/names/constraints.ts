import { EMAIL_ADDRESS, type GeneralName, type GeneralSubtree } from '../../certificate/index.js';
import { quote } from '../../support/text.js';
import type { Budget } from '../budget.js';
import { listed, PathError, shortened } from '../errors.js';
import { isSelfIssued, type Link } from '../facts.js';
import { addTo } from '../multimap.js';
import { describeName } from './general.js';
import { comparableOf, enclosesMask, formOf, type Matcher, matcherOf } from './subtrees.js';

interface Subtree {
  readonly base: GeneralName;
  readonly matches: Matcher | undefined;
}

/** The subtrees of one list, by name form. */
type Subtrees = ReadonlyMap<string, readonly Subtree[]>;

interface Constraints {
  readonly authority: Link;
  readonly permitted: Subtrees;
  readonly excluded: Subtrees;
}

const NONE: Subtrees = new Map();
const prepared = new WeakMap<readonly GeneralSubtree[], Subtrees>();

/**
 * RFC 5280 6.1.3 (b) and (c), and 6.1.4 (g). A name is in the intersection of the permitted subtrees if it is in
 * those of each CA, so none is computed. `implied` are more names that the end entity is accepted under.
 */
export function checkNameConstraints(links: readonly Link[], implied: readonly GeneralName[], budget: Budget): void {
  const above: Constraints[] = [];
  for (const link of links) {
    const isLast = link.position === 0;
    if (above.length > 0 && (isLast || !isSelfIssued(link.facts))) {
      for (const name of namesOf(link, isLast ? implied : [])) checkName(name, link, above, budget);
    }
    const { nameConstraints } = link.facts.extensions;
    if (nameConstraints === undefined || isLast) continue;
    const permitted = narrowMacAddresses(subtreesOf(nameConstraints.permitted), above, budget);
    above.push({ authority: link, permitted, excluded: subtreesOf(nameConstraints.excluded) });
  }
}

function subtreesOf(list: readonly GeneralSubtree[] | undefined): Subtrees {
  if (list === undefined) return NONE;
  const known = prepared.get(list);
  if (known !== undefined) return known;
  const subtrees = new Map<string, Subtree[]>();
  for (const subtree of list)
    addTo(subtrees, formOf(subtree.base), { base: subtree.base, matches: matcherOf(subtree) });
  prepared.set(list, subtrees);
  return subtrees;
}

/** RFC 10031 3.4.2.2 is stricter than an intersection: a subtree that no earlier one encloses is dropped whole. */
function narrowMacAddresses(permitted: Subtrees, above: readonly Constraints[], budget: Budget): Subtrees {
  const requested = permitted.get('macAddress');
  const previous = above.findLast((earlier) => earlier.permitted.has('macAddress'))?.permitted.get('macAddress');
  if (requested === undefined || previous === undefined) return permitted;
  budget.spendComparisons(requested.length * previous.length);
  const isEnclosed = ({ base: inner }: Subtree): boolean =>
    inner.type === 'macAddress' &&
    previous.some(({ base: outer }) => outer.type === 'macAddress' && enclosesMask(outer.value, inner.value));
  const kept = requested.filter((subtree) => subtree.matches === undefined || isEnclosed(subtree));
  return new Map(permitted).set('macAddress', kept);
}

/** An emailAddress attribute is checked even beside a subjectAltName, since applications read it either way. */
function namesOf({ certificate, facts }: Link, implied: readonly GeneralName[]): GeneralName[] {
  const { subject } = certificate.fields;
  const names: GeneralName[] = subject.length > 0 ? [{ type: 'directoryName', value: subject }] : [];
  for (const rdn of subject) {
    for (const { type, value } of rdn) {
      if (type === EMAIL_ADDRESS) names.push({ type: 'rfc822Name', value: typeof value === 'string' ? value : '' });
    }
  }
  return names.concat(facts.extensions.subjectAltName ?? [], implied);
}

function checkName(name: GeneralName, link: Link, above: readonly Constraints[], budget: Budget): void {
  const form = formOf(name);
  for (const constraints of above) {
    const permitted = constraints.permitted.get(form);
    const excluded = constraints.excluded.get(form) ?? [];
    budget.spendComparisons(Math.max(1, (permitted?.length ?? 0) + excluded.length));
    if (permitted === undefined && excluded.length === 0) continue;

    const refusal = (problem: string, relation: string, subtrees: readonly Subtree[]): PathError =>
      new PathError(
        'name-constraint',
        link,
        `has a name that ${quote(constraints.authority.certificate.subject)} ${problem}`,
        {
          expected: `${form} ${relation} ${listed(subtrees, ({ base }) => describeName(base, true))}`,
          actual: shortened(describeName(name)),
        },
      );
    const comparable = comparableOf(name);
    const all = excluded.concat(permitted ?? []);
    if (comparable === undefined || all.some(({ matches }) => matches === undefined)) {
      throw refusal('constrains in a way that cannot be processed', 'comparable with', all);
    }
    const excluding = excluded.find(({ matches }) => matches?.(comparable, true));
    if (excluding) throw refusal('excludes', 'outside', [excluding]);
    if (permitted && !permitted.some(({ matches }) => matches?.(comparable, false))) {
      throw refusal('does not permit', 'within', permitted);
    }
  }
}
