import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { toC509 } from '../../src/certificate/index.js';
import { generateKey } from '../../src/crypto/index.js';
import { createTrustStore, PathValidator, validatePath } from '../../src/path/index.js';
import { failure } from '../helpers/errors.js';
import { day, dns, makeCa, makeCertificate, makeChain } from '../helpers/hierarchy.js';
import { certificatesOf, judge, permutations, validate, verdictOf } from './support.js';

const ROOT = 'CN=Root,O=Example';
const CA = 'CN=CA 1,O=Example';
const times = (count, make) => Promise.all(Array.from({ length: count }, (_, n) => make(n)));
const keyId = (n) => Uint8Array.of(n);

test('the certificate judged is the argument, whatever the intermediates hold and in whatever order', async () => {
  const chain = await makeChain({ cas: [{}, {}] });
  const expired = await makeCertificate('CN=old', chain.ca, { to: -1 });
  for (const intermediates of permutations(certificatesOf(...chain.cas, chain.root, chain.leaf, expired))) {
    const { certificates } = await validate({ ...chain, intermediates });
    expect(certificates.map(({ subject }) => subject.slice(3, 7))).toEqual(['sens', 'CA 2', 'CA 1']);
    expect(await verdictOf(validate({ ...chain, intermediates, leaf: expired }))).toBe('certificate-expired at 0');
  }
});

test('issuers come from the store too, also after it was made', async () => {
  const { leaf, anchors, cas } = await makeChain({ cas: [{}, {}] });
  const trust = createTrustStore({ anchors, certificates: [cas[1].certificate] });
  expect(await verdictOf(validatePath(leaf.certificate, { trust }))).toBe('issuer-unknown at 1');
  trust.addCertificates([cas[0].certificate]);
  expect(await verdictOf(validatePath(leaf.certificate, { trust }))).toBe('valid');
});

test('all encodings of a certificate count as one', async () => {
  const chain = await makeChain({
    format: 'x509',
    leaf: { subjectAltName: [dns('a.example')] },
    cas: [{ nameConstraints: { excluded: [{ base: dns('example') }] } }],
  });
  const [ca] = chain.intermediates;
  const intermediates = [
    ca,
    ca,
    toC509(ca),
    toC509(ca, { compressPoint: false }),
    toC509(ca, { revision: 'draft-21' }),
  ];
  // Were they five issuers, each would be tried, and two signatures would not be enough.
  const verdict = await verdictOf(validate({ ...chain, intermediates }, { limits: { pathSignatures: 2 } }));
  expect(verdict).toBe('name-constraint at 0');
});

test('an expired twin, a same-name root and a cross-signed issuer are stepped past, in every order', async () => {
  const { root, ca, leaf } = await makeChain();
  const foreign = await makeCa('CN=Foreign', undefined, {
    nameConstraints: { excluded: [{ base: { type: 'directoryName', value: [] } }] },
  });
  const anchors = certificatesOf(
    root,
    foreign,
    await makeCa(ROOT, undefined, { key: root.key, to: -1 }),
    await makeCa(ROOT, undefined, { from: -1 }),
  );
  const issuers = certificatesOf(
    ca,
    await makeCa(CA, foreign, { key: ca.key, from: -1 }),
    await makeCa(CA, root, { key: ca.key, to: -1 }),
  );
  for (const shuffledAnchors of permutations(anchors)) {
    for (const intermediates of permutations(issuers)) {
      const path = await validate({ leaf, anchors: shuffledAnchors, intermediates });
      expect(path.anchor).toBe(root.certificate);
      expect(path.certificates[1]).toBe(ca.certificate);
    }
  }
});

test('the search backs out of a short path that fails, and takes a longer one', async () => {
  const { root, ca, leaf, anchors } = await makeChain({ cas: [{ keyUsage: ['cRLSign'] }] });
  const bridge = await makeCa('CN=Bridge', root);
  const intermediates = certificatesOf(ca, bridge, await makeCa(CA, bridge, { key: ca.key }));
  expect((await validate({ leaf, anchors, intermediates })).certificates).toHaveLength(3);
});

test('key identifiers pick one of hundreds of same-name CAs at once, and a wrong one does not bar a path', async () => {
  const roots = await times(150, (n) => makeCa(ROOT, undefined, { subjectKeyIdentifier: keyId(n) }));
  const issue = (n) => makeCertificate('CN=leaf', roots[77], { authorityKeyIdentifier: { keyIdentifier: keyId(n) } });
  const anchors = certificatesOf(...roots);
  expect(await verdictOf(validate({ leaf: await issue(77), anchors }, { limits: { pathSignatures: 1 } }))).toBe(
    'valid',
  );
  expect(await verdictOf(validate({ leaf: await issue(76), anchors: anchors.slice(75, 80) }))).toBe('valid');
});

describe('the cause reported', () => {
  test('is the check that failed on the real path, not a decoy with the wrong key', async () => {
    const chain = await makeChain({ cas: [{ to: -1 }] });
    const decoys = certificatesOf(await makeCa(CA, chain.root), await makeCa(CA, await makeCa('CN=Nobody')));
    for (const intermediates of permutations([...chain.intermediates, ...decoys])) {
      expect(await verdictOf(validate({ ...chain, intermediates }))).toBe('certificate-expired at 1');
    }
  });

  test('names the issuer that is missing', async () => {
    const chain = await makeChain({ cas: [{}, {}] });
    const validation = validate({ ...chain, intermediates: [chain.ca.certificate] });
    await expect(validation).rejects.toThrow(
      failure('issuer-unknown', /^Certificate 1 .*CA 2.* named "CN=CA 1,O=Example"/),
    );
  });

  test('tells another CA of the same name from a forgery, by key identifier', async () => {
    const chain = await makeChain({ cas: [], leaf: { authorityKeyIdentifier: { keyIdentifier: keyId(1) } } });
    const anchors = certificatesOf(await makeCa(ROOT, undefined, { subjectKeyIdentifier: keyId(2) }));
    const error = { code: 'issuer-unknown', expected: 'key identifier 01', actual: '02' };
    await expect(validate({ ...chain, anchors })).rejects.toMatchObject(error);
  });

  test('is the end entity that posed as a CA', async () => {
    const chain = await makeChain();
    const posing = await makeCa('CN=Posing', chain.leaf);
    const intermediates = certificatesOf(posing, chain.leaf, chain.ca);
    const leaf = await makeCertificate('CN=victim', posing);
    expect(await verdictOf(validate({ ...chain, intermediates, leaf }))).toBe('issuer-not-ca at 2');
  });
});

describe('work is bounded', () => {
  test('a cycle that reaches no anchor ends without one signature check', async () => {
    const { anchors } = await makeChain({ cas: [] });
    const a = await makeCa('CN=A', undefined, { issuerName: 'CN=B' });
    const intermediates = certificatesOf(a, await makeCa('CN=B', a));
    const validation = validate(
      { leaf: await makeCertificate('CN=leaf', a), anchors, intermediates },
      { limits: { pathSignatures: 0 } },
    );
    await expect(validation).rejects.toThrow(failure('issuer-unknown', /form a loop/));
  });

  test('same-name intermediates cost one step each, and hide no valid path', async () => {
    const chain = await makeChain();
    const key = await generateKey('ES256');
    const junk = certificatesOf(...(await times(300, () => makeCa(CA, undefined, { key }))));
    const alone = validate({ ...chain, intermediates: junk }, { limits: { pathSteps: 300, pathSignatures: 0 } });
    await expect(alone).rejects.toThrow(failure('issuer-unknown', /self-issued and not trusted/));
    const intermediates = [...junk, ...chain.intermediates];
    expect(await verdictOf(validate({ ...chain, intermediates }, { limits: { pathSignatures: 2 } }))).toBe('valid');
    expect(await verdictOf(validate({ ...chain, intermediates }, { limits: { pathSteps: 300 } }))).toBe(
      'limit-exceeded',
    );
  });

  test('a full mesh of cross-certificates gives its verdict, or ends at the budget', async () => {
    const roots = await times(9, (n) => makeCa(`CN=Mesh ${n}`));
    const cross = (to) =>
      roots.filter((from) => from !== to).map((from) => makeCa(to.certificate.subject, from, { key: to.key }));
    const mesh = {
      anchors: [roots[0].certificate],
      intermediates: certificatesOf(...(await Promise.all(roots.flatMap(cross)))),
    };
    const leaf = await makeCertificate('CN=leaf', roots[8]);
    expect((await validate({ ...mesh, leaf })).certificates).toHaveLength(2);
    expect(await verdictOf(validate({ ...mesh, leaf }, { name: { dns: 'a.example' } }))).toBe('name-mismatch at 0');
    const forged = await makeCertificate('CN=leaf', { ...roots[8], key: leaf.key });
    await expect(validate({ ...mesh, leaf: forged })).rejects.toThrow(failure('limit-exceeded', /limits\.pathS/));
  });

  test('what an end entity signs cannot multiply the paths', async () => {
    const chain = await makeChain();
    const names = Array.from({ length: 6 }, (_, n) => (n === 0 ? chain.leaf.certificate.subject : `CN=Fake ${n}`));
    const { key } = chain.leaf;
    const fakes = names
      .slice(1)
      .flatMap((subject) => names.map((issuerName) => makeCa(subject, undefined, { key, issuerName })));
    const intermediates = certificatesOf(...(await Promise.all(fakes)), chain.leaf, chain.ca);
    const leaf = await makeCertificate('CN=victim', undefined, { issuerName: 'CN=Fake 5' });
    const validation = validate({ ...chain, leaf, intermediates }, { limits: { pathSteps: 300, pathSignatures: 300 } });
    expect(await verdictOf(validation)).toBe('certificate-signature-invalid at 0');
  });

  test('limits.pathLength counts the certificates below the anchor', async () => {
    expect(await judge({ cas: Array(11).fill({}) })).toBe('valid');
    expect(await judge({ cas: Array(12).fill({}) })).toBe('limit-exceeded at 0');
    expect(await judge({ cas: Array(12).fill({}) }, { limits: { pathLength: 13 } })).toBe('valid');
  });

  test('one validator judges each candidate at the time given for it', async () => {
    const { leaf, anchors, intermediates } = await makeChain();
    const validator = new PathValidator({ trust: createTrustStore({ anchors }), time: day(999) });
    const at = (time?) => verdictOf(validator.validate(leaf.certificate, intermediates, undefined, time?.getTime()));
    expect([await at(day(1)), await at()]).toEqual(['valid', 'certificate-expired at 2']);
  });

  test('one validator has one budget for all its candidates', async () => {
    const { leaf, anchors, intermediates } = await makeChain();
    const validator = new PathValidator({ trust: createTrustStore({ anchors }), limits: { pathSignatures: 3 } });
    expect(await verdictOf(validator.validate(leaf.certificate, intermediates, 'signing'))).toBe('valid');
    expect(await verdictOf(validator.validate(leaf.certificate, intermediates))).toBe('limit-exceeded');
  });
});

test('in any tangle, order changes nothing, and more anchors break nothing', async () => {
  const keys = await times(4, () => generateKey('ES256'));
  const node = fc.record({ name: fc.nat(2), key: fc.nat(3) });
  const edge = fc.record({ from: node, to: node, expired: fc.nat(5).map((n) => n === 0) });
  const make = ({ from, to, expired }) =>
    makeCa(
      `CN=${to.name}`,
      { key: keys[from.key] },
      { key: keys[to.key], issuerName: `CN=${from.name}`, to: expired ? -1 : 9 },
    );
  const verdicts = new Set();
  const property = fc.asyncProperty(
    fc.array(edge, { minLength: 10, maxLength: 16, size: 'max' }),
    fc.nat(8),
    async (edges, pathSignatures) => {
      const [certificate, anchor, extra, ...intermediates] = certificatesOf(...(await Promise.all(edges.map(make))));
      const run = (anchors, pool, limits?) =>
        verdictOf(validate({ leaf: { certificate }, anchors, intermediates: pool }, { limits }));
      const verdict = await run([anchor], intermediates);
      verdicts.add(verdict.split(' ')[0]);
      if (verdict === 'valid') expect(await run([extra, anchor], intermediates)).toBe('valid');
      const tight = { pathSignatures };
      expect(await run([extra, anchor], intermediates.toReversed(), tight)).toBe(
        await run([anchor, extra], intermediates, tight),
      );
    },
  );
  await fc.assert(property, { seed: 5280, numRuns: 60 });
  expect([...verdicts]).toEqual(
    expect.arrayContaining(['valid', 'certificate-expired', 'certificate-signature-invalid']),
  );
});
