import { createTrustStore, PathError, parseCertificate, toC509, validatePath } from 'cose-c509';
import { describe, expect, test } from 'vitest';
import { readVector, readVectorJson } from '../support/vectors.js';

const { tests } = readVectorJson('pkits', 'manifest.json');
const convertible = tests.filter((entry) => entry.c509);

// Why NIST's invalid cases are invalid, by section or case: a rejection for another reason proves nothing.
const CAUSES = {
  '4.1': ['certificate-signature-invalid'],
  '4.2': ['certificate-expired', 'certificate-not-yet-valid'],
  '4.3': ['issuer-unknown'],
  '4.4': ['certificate-revoked', 'revocation-unknown'],
  '4.5': ['certificate-revoked'],
  '4.5.8': ['issuer-not-ca'],
  '4.6': ['path-length-exceeded'],
  '4.6.1': ['issuer-not-ca'],
  '4.6.2': ['issuer-not-ca'],
  '4.6.3': ['issuer-not-ca'],
  '4.7': ['key-usage'],
  '4.7.4': ['revocation-unknown'],
  '4.7.5': ['revocation-unknown'],
  '4.8': ['policy-constraint'],
  '4.9': ['policy-constraint'],
  '4.10': ['policy-constraint'],
  '4.11': ['policy-constraint'],
  '4.12': ['policy-constraint'],
  '4.13': ['name-constraint'],
  '4.14': ['certificate-revoked', 'revocation-unknown'],
  '4.15': ['certificate-revoked', 'revocation-unknown'],
  '4.16': ['critical-extension-unhandled'],
};

function inputsOf(entry, encode) {
  const read = (file) => encode(parseCertificate(readVector('pkits', file)));
  return {
    anchors: [read(entry.trustAnchor)],
    certificate: read(entry.endEntity),
    crls: entry.crls.map((file) => readVector('pkits', file)),
    options: {
      intermediates: [...entry.intermediates, ...entry.otherCertificates].map(read),
      time: new Date(entry.time),
      allowWeakAlgorithms: entry.needs.dsa,
      policy: {
        initial: entry.initialPolicySet,
        requireExplicit: entry.initialExplicitPolicy,
        inhibitMapping: entry.initialPolicyMappingInhibit,
        inhibitAny: entry.initialAnyPolicyInhibit,
      },
    },
  };
}

async function expectNistResult(entry, validation) {
  if (entry.valid) {
    expect((await validation).policies).toEqual(entry.userConstrainedPolicySet.toSorted());
    return;
  }
  const error = await validation.catch((caught) => caught);
  expect(error).toBeInstanceOf(PathError);
  const [, group] = /^(4\.\d+)/.exec(entry.section);
  expect(CAUSES[entry.section] ?? CAUSES[group], error.message).toContain(error.code);
}

test('the suite is whole', () => {
  expect([tests.length, convertible.length, tests.filter((entry) => entry.needs.dsa).length]).toEqual([249, 242, 3]);
});

describe.each([
  ['X.509', tests, (certificate) => certificate],
  ['C509', convertible, (certificate) => parseCertificate(toC509(certificate).bytes)],
])('PKITS as %s', (_, entries, encode) => {
  test.each(entries)('$id $name', async (entry) => {
    const { anchors, certificate, crls, options } = inputsOf(entry, encode);
    const trust = createTrustStore({ anchors, crls });
    await expectNistResult(entry, validatePath(certificate, { ...options, trust, revocation: 'require' }));
  });
});

describe('PKITS in other set-ups', () => {
  test('without CRLs, only the cases about revocation change', async () => {
    for (const entry of tests) {
      const { anchors, certificate, options } = inputsOf(entry, (same) => same);
      const valid = await validatePath(certificate, { ...options, trust: createTrustStore({ anchors }) }).then(
        () => true,
        () => false,
      );
      expect(valid, entry.id).toBe(entry.validWithoutRevocation);
    }
  });

  test('one long-lived store, with all input reversed, gives the same results twice', async () => {
    const trust = createTrustStore({ anchors: inputsOf(tests[0], (same) => same).anchors });
    for (const entry of [...tests, ...tests.toReversed()]) {
      const { certificate, crls, options } = inputsOf(entry, (same) => same);
      trust.replaceCrls(crls.toReversed());
      const intermediates = options.intermediates.toReversed();
      await expectNistResult(
        entry,
        validatePath(certificate, { ...options, intermediates, trust, revocation: 'require' }),
      );
    }
  });

  test.each(tests.filter((entry) => entry.needs.dsa && entry.valid))('$id needs allowWeakAlgorithms', async (entry) => {
    const { anchors, certificate, options } = inputsOf(entry, (same) => same);
    const validation = validatePath(certificate, {
      ...options,
      trust: createTrustStore({ anchors }),
      allowWeakAlgorithms: false,
    });
    await expect(validation).rejects.toMatchObject({ code: 'algorithm-weak' });
  });
});
