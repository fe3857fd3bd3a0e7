import { expect, test } from 'vitest';
import { makeChain } from '../helpers/hierarchy.js';
import { validate, verdictOf } from './support.js';

const [A, B, C, ANY] = ['2.999.1', '2.999.2', '2.999.3', '2.5.29.32.0'];
const has = (...oids) => ({ certificatePolicies: oids.map((policy) => ({ policy })) });
const maps = (...pairs) => ({
  policyMappings: pairs.map(([issuerDomainPolicy, subjectDomainPolicy]) => ({
    issuerDomainPolicy,
    subjectDomainPolicy,
  })),
});
const explicit = { requireExplicit: true };
const rollover = { subject: 'CN=CA 1,O=Example' };

async function policiesOf(cas, leaf, options) {
  const validation = validate(await makeChain({ cas, leaf }), options);
  return validation.then(({ policies }) => policies).catch(() => verdictOf(validation));
}

test.each([
  ['the policies common to all', [has(A, B)], has(B, C), {}, [B]],
  ['none in common', [has(A)], has(B), {}, []],
  ['none in common, with one required', [has(A)], has(B), explicit, 'policy-constraint at 0'],
  ['a CA without policies', [{}], has(A), explicit, 'policy-constraint at 1'],
  ['anyPolicy throughout', [has(ANY)], has(ANY), {}, [ANY]],
  ['anyPolicy narrowed by the caller', [has(ANY)], has(ANY), { initial: [B, A] }, [A, B]],
  ['an unacceptable policy', [has(A)], has(A), { initial: [B] }, []],
  [
    'an unacceptable policy, with one required',
    [has(A)],
    has(A),
    { initial: [B], ...explicit },
    'policy-constraint at 0',
  ],
  ['no acceptable policy at all', [has(ANY)], has(ANY), { initial: [], ...explicit }, 'policy-constraint at 0'],
  ['a mapping, named as its issuer does', [{ ...has(A), ...maps([A, B]) }], has(B), {}, [A]],
  ['a mapped policy under its old name', [{ ...has(A), ...maps([A, B]) }], has(A), {}, []],
  ['a mapping out of anyPolicy', [{ ...has(ANY), ...maps([A, B]) }], has(B, C), {}, [A, C]],
  [
    'a mapping that the caller inhibits',
    [{ ...has(A, C), ...maps([A, B]) }],
    has(A, B, C),
    { inhibitMapping: true },
    [C],
  ],
  [
    'a mapping that a CA inhibits',
    [
      { ...has(A), policyConstraints: { inhibitPolicyMapping: 0 } },
      { ...has(A), ...maps([A, B]) },
    ],
    has(B),
    {},
    [],
  ],
  ['a mapping to anyPolicy', [maps([A, ANY])], has(A), {}, 'policy-constraint at 1'],
  ['anyPolicy that the caller inhibits', [has(ANY)], has(A), { inhibitAny: true }, []],
  ['anyPolicy that a CA inhibits', [{ ...has(A), inhibitAnyPolicy: 0 }], has(ANY), {}, []],
  [
    'anyPolicy in a self-issued CA',
    [
      { ...has(A), inhibitAnyPolicy: 0 },
      { ...rollover, ...has(ANY) },
    ],
    has(A),
    {},
    [A],
  ],
  [
    'an explicit policy required in time',
    [{ policyConstraints: { requireExplicitPolicy: 2 } }, {}],
    {},
    {},
    'policy-constraint at 2',
  ],
  ['an explicit policy required too late', [{ policyConstraints: { requireExplicitPolicy: 2 } }, rollover], {}, {}, []],
  [
    'an explicit policy required by the end entity',
    [{}],
    { policyConstraints: { requireExplicitPolicy: 0 } },
    {},
    'policy-constraint at 1',
  ],
])('%s', async (_, cas, leaf, policy, expected) => {
  expect(await policiesOf(cas, leaf, { policy })).toEqual(expected);
});

test("an anchor's policies narrow the acceptable ones", async () => {
  const under = async (root, policy) =>
    validate(await makeChain({ root, cas: [has(ANY)], leaf: has(A, B) }), { policy });
  expect((await under(has(B, C), {})).policies).toEqual([B]);
  expect((await under(has(ANY), {})).policies).toEqual([A, B]);
  expect(await verdictOf(under(has(B, C), { initial: [A], ...explicit }))).toBe('policy-constraint at 0');
});

test('mappings that would give a policy tree 10^11 leaves stay a small graph', async () => {
  const oids = Array.from({ length: 10 }, (_, n) => `2.999.${n}`);
  const cas = Array(11).fill({ ...has(...oids), ...maps(...oids.flatMap((from) => oids.map((to) => [from, to]))) });
  expect(await policiesOf(cas, has(oids[0]), { policy: explicit })).toEqual(oids);
  expect(await policiesOf(cas, has(oids[0]), { limits: { policyNodes: 1000 } })).toBe('limit-exceeded');
});
