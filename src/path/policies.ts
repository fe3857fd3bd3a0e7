import { ANY_POLICY } from '../certificate/index.js';
import type { Budget } from './budget.js';
import { listed, PathError } from './errors.js';
import { isSelfIssued, type Link } from './facts.js';
import { addTo } from './multimap.js';

/** The policy inputs of RFC 5280 6.1.1. */
export interface PolicyOptions {
  /** The acceptable policies, as OIDs. Default: any. A path without one fails only if an explicit policy is required. */
  readonly initial?: readonly string[];
  /** Fail unless the path is valid for one of `initial`. */
  readonly requireExplicit?: boolean;
  /** Do not follow policy mappings. */
  readonly inhibitMapping?: boolean;
  /** Do not let a certificate's anyPolicy stand for other policies. */
  readonly inhibitAny?: boolean;
}

/** A node of the valid_policy_graph (RFC 9618 5.2). Qualifiers are not an output, so they are left out. */
interface PolicyNode {
  readonly policy: string;
  readonly parents: readonly PolicyNode[];
  readonly expected: readonly string[];
}

/**
 * The deepest nodes of the graph, by valid_policy. The rest hangs on their `parents`, so a node without children
 * drops out by itself and no pruning is needed. The graph is NULL when this is empty.
 */
type Level = Map<string, PolicyNode>;

const ROOT: PolicyNode = { policy: ANY_POLICY, parents: [], expected: [ANY_POLICY] };
const NEVER = Number.POSITIVE_INFINITY;

/** The policy steps of RFC 5280 6.1, as RFC 9618 rewrites them. Gives the user_constrained_policy_set. */
export function checkPolicies(links: readonly Link[], options: PolicyOptions, budget: Budget): string[] {
  let explicitPolicy = options.requireExplicit ? 0 : NEVER;
  let policyMapping = options.inhibitMapping ? 0 : NEVER;
  let inhibitAnyPolicy = options.inhibitAny ? 0 : NEVER;
  let { initial } = options;
  let level: Level | undefined;
  /** The certificate at which the last policy was lost. */
  let loser: Link | undefined;
  let lost: Level | undefined;

  for (const link of links) {
    const { extensions } = link.facts;
    const isLast = link.position === 0;
    if (!isLast && link.issuerKey === undefined) {
      // The anchor is not part of the graph, but its policies narrow the caller's (RFC 5937 3.2).
      if (extensions.certificatePolicies) initial = userPolicies(assertedPolicies(link), initial);
    } else {
      const counts = isLast || !isSelfIssued(link.facts);
      if (loser === undefined) {
        const previous = level;
        level = extensions.certificatePolicies && nextLevel(level, link, inhibitAnyPolicy > 0 || !counts, budget);
        if (level && !isLast) applyMappings(level, link, policyMapping > 0, budget);
        if (!level?.size) [loser, lost] = [link, previous];
      }
      if (!isLast) checkMappings(link);
      if (counts) {
        explicitPolicy--;
        policyMapping--;
        inhibitAnyPolicy--;
      }
    }
    explicitPolicy = Math.min(explicitPolicy, extensions.policyConstraints?.requireExplicitPolicy ?? NEVER);
    policyMapping = Math.min(policyMapping, extensions.policyConstraints?.inhibitPolicyMapping ?? NEVER);
    inhibitAnyPolicy = Math.min(inhibitAnyPolicy, extensions.inhibitAnyPolicy ?? NEVER);
    if (!isLast) continue;

    // explicit_policy only falls and the graph stays NULL, so 6.1.3 (f) is covered by this last test.
    const authorized = level?.size ? authorityPolicies(level) : [];
    const policies = userPolicies(authorized, initial);
    if (policies.length > 0 || explicitPolicy > 0) return policies;
    throw loser ? lostError(loser, lost) : unacceptableError(link, authorized, initial ?? []);
  }
  return [];
}

/** RFC 9618 5.3 (d). */
function nextLevel(level: Level | undefined, link: Link, allowsAny: boolean, budget: Budget): Level {
  const expecting = new Map<string, PolicyNode[]>();
  for (const node of level?.values() ?? [ROOT]) {
    budget.spendPolicyNodes(node.expected.length);
    for (const policy of node.expected) addTo(expecting, policy, node);
  }
  const asserted = assertedPolicies(link);
  const policies = asserted.filter((policy) => policy !== ANY_POLICY);
  const inherited = allowsAny && policies.length < asserted.length ? [...expecting.keys()] : [];
  budget.spendPolicyNodes(policies.length + inherited.length);
  const next: Level = new Map();
  for (const policy of policies.concat(inherited)) {
    const parents = expecting.get(policy) ?? expecting.get(ANY_POLICY);
    if (parents) next.set(policy, { policy, parents, expected: [policy] });
  }
  return next;
}

function assertedPolicies({ facts }: Link): string[] {
  return facts.extensions.certificatePolicies?.map(({ policy }) => policy) ?? [];
}

/** RFC 5280 6.1.4 (a). */
function checkMappings(link: Link): void {
  for (const { issuerDomainPolicy, subjectDomainPolicy } of link.facts.extensions.policyMappings ?? []) {
    if (issuerDomainPolicy !== ANY_POLICY && subjectDomainPolicy !== ANY_POLICY) continue;
    throw new PathError('policy-constraint', link, 'has a forbidden policy mapping', {
      expected: 'no mapping to or from anyPolicy',
      actual: `${issuerDomainPolicy} to ${subjectDomainPolicy}`,
    });
  }
}

/** RFC 9618 5.4 (b). */
function applyMappings(level: Level, link: Link, allowed: boolean, budget: Budget): void {
  const { policyMappings } = link.facts.extensions;
  if (policyMappings === undefined) return;
  budget.spendPolicyNodes(policyMappings.length);
  const equivalents = new Map<string, string[]>();
  for (const mapping of policyMappings) addTo(equivalents, mapping.issuerDomainPolicy, mapping.subjectDomainPolicy);
  for (const [policy, expected] of equivalents) {
    const parents = (level.get(policy) ?? level.get(ANY_POLICY))?.parents;
    if (!allowed) level.delete(policy);
    else if (parents) level.set(policy, { policy, parents, expected });
  }
}

/** RFC 9618 5.5 (g) (1) to (4): each policy as it was first named, before any mapping. */
function authorityPolicies(level: Level): string[] {
  const policies = new Set<string>(level.has(ANY_POLICY) ? [ANY_POLICY] : []);
  const reached = new Set(level.values());
  for (const { policy, parents } of reached) {
    if (policy !== ANY_POLICY && parents[0]?.policy === ANY_POLICY) policies.add(policy);
    for (const parent of parents) reached.add(parent);
  }
  return [...policies].sort();
}

/** RFC 9618 5.5 (g) (5) and (6). */
function userPolicies(authorized: string[], initial: readonly string[] | undefined): string[] {
  if (initial === undefined || initial.includes(ANY_POLICY)) return authorized;
  const allowed = new Set(authorized);
  return [...new Set(initial)].filter((oid) => allowed.has(oid) || allowed.has(ANY_POLICY)).sort();
}

function lostError(link: Link, previous: Level | undefined): PathError {
  const expected = [...(previous?.values() ?? [ROOT])].flatMap((node) => node.expected);
  return new PathError('policy-constraint', link, 'leaves no valid policy, and one is required', {
    expected: expected.includes(ANY_POLICY) ? 'a policy that is not inhibited' : `one of ${listed(expected)}`,
    actual: listed(assertedPolicies(link)),
  });
}

function unacceptableError(link: Link, authorized: readonly string[], initial: readonly string[]): PathError {
  return new PathError('policy-constraint', link, 'is not valid for an acceptable policy', {
    expected: `one of ${listed(initial)}`,
    actual: listed(authorized),
  });
}
