import { CoseC509Error, createTrustStore, parseCertificate, validatePath } from 'cose-c509';
import { expect, test } from 'vitest';
import { readVectorJson } from '../support/vectors.js';

// The rfc5280, pathlen and crl groups of x509-limbo, by the Python Cryptographic Authority and contributors.
const { cases } = readVectorJson('limbo', 'cases.json');

const FORMS = { DNS: 'dns', IP: 'ip', RFC822: 'email' };
const PURPOSES = { serverAuth: '1.3.6.1.5.5.7.3.1', clientAuth: '1.3.6.1.5.5.7.3.2' };

async function isValid({ anchors, intermediates, endEntity, crls, time, names, extendedKeyUsage }, strict) {
  try {
    const options = {
      trust: createTrustStore({ anchors: anchors.map((pem) => parseCertificate(pem)) }),
      intermediates: intermediates.map((pem) => parseCertificate(pem)),
      time: new Date(time),
      extendedKeyUsage: extendedKeyUsage.map((purpose) => PURPOSES[purpose]),
      ...(crls.length > 0 && { crls, revocation: 'require' }),
      strict,
    };
    const wanted = names.map(({ kind, value }) => ({ [FORMS[kind]]: value }));
    for (const name of [undefined, ...wanted]) await validatePath(parseCertificate(endEntity), { ...options, name });
    return true;
  } catch (error) {
    if (error instanceof CoseC509Error) return false;
    throw error;
  }
}

/** It expects a CA without keyUsage to pass, as 6.3.3 has it. But 4.2.1.3 forbids issuing one, so strict refuses. */
const DISPUTED = 'crl::issuer-no-keyusage-extension';

test.each(cases)('strict on $id', async (limbo) => {
  expect(await isValid(limbo, true)).toBe(limbo.id === DISPUTED ? !limbo.valid : limbo.valid);
});

test("by default no valid case is refused, and 20 whose only fault is the CA's profile pass", async () => {
  const verdicts = await Promise.all(cases.map((limbo) => isValid(limbo, false)));
  const differing = cases.filter(({ valid }, index) => valid !== verdicts[index]);
  expect([cases.length, differing.length, differing.filter(({ valid }) => valid)]).toEqual([118, 20, []]);
});
