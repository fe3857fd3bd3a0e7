import { generateKey } from '../../src/crypto/index.js';
import { directory, dns, email, makeCa, makeCertificate, makeCrl, uri } from '../../test/helpers/hierarchy.js';

const ANY = '2.5.29.32.0';
const POLICIES = ['2.999.1', '2.999.2', '2.999.3'];
const ip = (...octets) => ({ type: 'iPAddress', value: Uint8Array.from(octets) });
const prefix = (...octets) => ({ prefix: { bytes: Uint8Array.from(octets), unusedBits: 0 } });

const SUBTREES = [
  ...['a.example', 'x.a.example', 'b.example', '.a.example', 'example'].map(dns),
  ...['a.example', '.a.example', 'ann@a.example'].map(email),
  ...['a.example', '.a.example'].map(uri),
  ip(10, 0, 0, 0, 255, 0, 0, 0),
  ip(10, 1, 0, 0, 255, 255, 0, 0),
  ...['O=Example', 'OU=A,O=Example', 'OU=b,O=example'].map(directory),
];
const NAMES = [
  ...['a.example', 'X.A.example', 'xa.example', 'y.x.a.example', 'b.example', '*.a.example'].map(dns),
  ...['ann@a.example', 'bob@A.example', 'ann@x.a.example', 'ann@b.example'].map(email),
  ...['coap://a.example/', 'coap://x.a.example:5683/s', 'https://b.example/'].map(uri),
  ip(10, 1, 2, 3),
  ip(10, 2, 2, 3),
  ip(192, 0, 2, 1),
  directory('CN=other,OU=A,O=Example'),
];
const ADDRESSES = [[prefix(10)], [prefix(10, 1)], [prefix(10, 1, 2)], [prefix(10, 1), prefix(11, 3)], 'inherit'];
const NUMBERS = [[{ min: 1, max: 100 }], [{ min: 10, max: 20 }], [15], [15, 101], 'inherit'];

/** A linear congruential generator: a seed gives the same hierarchy on every run, but for its keys. */
function diceOf(seed) {
  let state = Math.imul(seed, 0x9e3779b1);
  const next = () => {
    state = (Math.imul(state, 1_664_525) + 1_013_904_223) | 0;
    return (state >>> 8) / 2 ** 24;
  };
  const pick = (items) => items[Math.floor(next() * items.length)];
  return {
    pick,
    chance: (probability) => next() < probability,
    maybe: (probability, make) => (next() < probability ? make() : undefined),
    some: (items, most) => [...new Set(Array.from({ length: 1 + Math.floor(next() * most) }, () => pick(items)))],
    shuffle: (items) =>
      items
        .map((item) => [next(), item])
        .sort(([a], [b]) => a - b)
        .map(([, item]) => item),
  };
}

/** Each theme is dense in one kind of extension. Drawn all at once, nearly every path would be invalid. */
const THEMES = {
  basics: ({ maybe, pick, chance }, role) => ({
    ...maybe(0.08, () => pick([{ to: -10 }, { from: 10 }])),
    ...maybe(0.04, () => ({ extra: [{ oid: '2.999.9', der: Uint8Array.of(5, 0), critical: chance(0.7) }] })),
    ...(role !== 'leaf' && maybe(0.4, () => ({ basicConstraints: { ca: true, pathLength: pick([0, 1, 2]) } }))),
    ...(role !== 'leaf' && maybe(0.06, () => ({ basicConstraints: pick([undefined, { ca: false }]) }))),
    ...(role !== 'leaf' && maybe(0.1, () => ({ keyUsage: pick([undefined, ['digitalSignature'], ['keyCertSign']]) }))),
  }),
  names: ({ maybe, some }, role) => {
    const subtrees = () => some(SUBTREES, 3).map((base) => ({ base }));
    return {
      subjectAltName: maybe(role === 'leaf' ? 0.95 : 0.15, () => some(NAMES, 3)),
      ...(role !== 'leaf' &&
        maybe(0.6, () => ({
          nameConstraints: maybe(0.6, () => ({ permitted: subtrees(), excluded: maybe(0.3, subtrees) })) ?? {
            excluded: subtrees(),
          },
        }))),
    };
  },
  policies: ({ maybe, some, pick }, role) => ({
    certificatePolicies: maybe(role === 'root' ? 0.1 : 0.93, () =>
      some([...POLICIES, ANY, ANY], 3).map((policy) => ({ policy })),
    ),
    policyConstraints: maybe(role === 'root' ? 0.03 : 0.3, () => ({
      [pick(['requireExplicitPolicy', 'inhibitPolicyMapping'])]: pick([0, 1, 2]),
    })),
    ...(role === 'ca' && {
      inhibitAnyPolicy: maybe(0.2, () => pick([0, 1])),
      policyMappings: maybe(0.4, () =>
        some(POLICIES, 2).map((issuerDomainPolicy) => ({ issuerDomainPolicy, subjectDomainPolicy: pick(POLICIES) })),
      ),
    }),
  }),
  resources: ({ maybe, pick, chance }, role, depth) => {
    const draw = (sets) => (role === 'root' ? sets[0] : chance(0.7) ? sets[Math.min(depth, 2)] : pick(sets));
    return {
      ipAddrBlocks: maybe(0.93, () => [{ afi: 1, addresses: draw(ADDRESSES) }]),
      autonomousSysIds: maybe(0.93, () => ({ asnum: draw(NUMBERS) })),
    };
  },
  revocation: () => ({}),
  building: ({ maybe }) => ({ ...maybe(0.1, () => ({ to: -10 })) }),
};

const KEYS = await Promise.all(Array.from({ length: 6 }, () => generateKey('ES256')));
const idOf = (key) => Uint8Array.of(KEYS.indexOf(key));
const STRANGER = KEYS[5];

/**
 * The hierarchy of a seed, with its certificates in `form`. `shapes` has what was drawn for each, the root's first.
 * No two seeds share a subject.
 */
export async function randomHierarchy(seed, form) {
  const dice = diceOf(seed);
  const { pick, chance, maybe } = dice;
  const theme = Object.keys(THEMES)[seed % Object.keys(THEMES).length];
  const roles = ['root', ...Array.from({ length: pick([0, 1, 1, 2, 2, 3]) }, () => 'ca'), 'leaf'];
  const [parties, shapes, anchors, intermediates] = [[], [], [], []];

  for (const [depth, role] of roles.entries()) {
    const issuer = parties.at(-1);
    const isRollover = role === 'ca' && theme !== 'revocation' && chance(0.15);
    const subject = isRollover
      ? issuer.certificate.subject
      : `CN=${role} ${seed}.${depth},OU=${pick(['A', 'A', 'B'])},O=Example`;
    const shape = THEMES[theme](dice, role, depth);
    const make = (by, more) =>
      (role === 'leaf' ? makeCertificate : makeCa)(subject, by, {
        ...form,
        key: KEYS[depth],
        subjectKeyIdentifier: idOf(more?.key ?? KEYS[depth]),
        authorityKeyIdentifier: by && { keyIdentifier: by.certificate.extension('subjectKeyIdentifier') },
        ...shape,
        ...more,
      });
    const signer = issuer && theme === 'basics' && chance(0.04) ? { ...issuer, key: STRANGER } : issuer;
    const party = await make(signer, {
      issuerName: issuer && maybe(0.2, () => issuer.certificate.subject.toUpperCase()),
    });
    parties.push(party);
    shapes.push(shape);
    if (role === 'leaf') break;
    const pool = role === 'root' ? anchors : intermediates;
    if (theme !== 'building' || !chance(0.05) || role === 'root') pool.push(party.certificate);
    if (theme !== 'building') continue;
    if (chance(0.4)) pool.push((await make(issuer, { from: -200, to: -50 })).certificate);
    if (chance(0.4)) pool.push((await make(issuer, { key: STRANGER })).certificate);
    if (chance(0.3)) intermediates.push(party.certificate);
    if (chance(0.3)) {
      const other = await makeCa(`CN=other ${seed}.${depth}`, undefined, {
        ...form,
        key: STRANGER,
        subjectKeyIdentifier: idOf(STRANGER),
      });
      intermediates.push((await make(other, { to: 100 })).certificate);
      if (chance(0.5)) anchors.push(other.certificate);
    }
  }

  const crls = [];
  for (const [depth, issuer] of theme === 'revocation' ? parties.slice(0, -1).entries() : []) {
    const { certificate } = parties[depth + 1];
    const listing = maybe(0.2, () => [{ certificate, reason: pick([undefined, 'keyCompromise', 'certificateHold']) }]);
    const dates = maybe(0.08, () =>
      pick([
        { from: -9, to: -5 },
        { from: 5, to: 9 },
      ]),
    );
    const signer = chance(0.04) ? { ...issuer, key: STRANGER } : issuer;
    if (!chance(0.04)) crls.push(await makeCrl(signer, listing ?? [{ serial: 1n << 40n }], dates));
  }
  const policy = theme === 'policies' && {
    initial: maybe(0.5, () => dice.some(POLICIES, 2)) ?? [ANY],
    requireExplicit: chance(0.6),
    inhibitMapping: chance(0.2),
    inhibitAny: chance(0.2),
  };
  return {
    theme,
    shapes,
    leaf: parties.at(-1).certificate,
    anchors: dice.shuffle(anchors),
    intermediates: dice.shuffle(intermediates),
    crls,
    policy: policy || undefined,
  };
}
