import { expect, test } from 'vitest';
import { decodeCrl } from '../../src/certificate/crl/index.js';
import { formatName } from '../../src/certificate/index.js';
import { defaultLimits } from '../../src/support/limits.js';
import { failure } from '../helpers/errors.js';
import { day, directory, makeCa, makeCrl, uri } from '../helpers/hierarchy.js';

const ca = await makeCa('CN=CA');
const seconds = (days) => day(days).getTime() / 1000;
const extra = [{ oid: '2.999.9', der: Uint8Array.of(5, 0) }];

test('keeps every field, and every entry in order', async () => {
  const entries = [
    { serial: 7n, on: -2, reason: 'keyCompromise', invalidSince: -5, extra },
    { serial: -7n, on: -3, issuer: 'CN=Else' },
    { serial: 7n, on: -4, reason: 11 },
  ];
  const scope = { fullName: [uri('u:1')], indirect: true, reasons: ['keyCompromise'] };
  const list = decodeCrl(await makeCrl(ca, entries, { number: 9, base: 8, scope, extra }), defaultLimits);
  expect(list).toMatchObject({
    version: 2,
    thisUpdate: seconds(-1),
    nextUpdate: seconds(1),
    number: 9n,
    baseNumber: 8n,
    issuingDistributionPoint: {
      fullName: [uri('u:1')],
      indirectCRL: true,
      onlySomeReasons: 2,
      onlyContainsCACerts: false,
    },
    extensions: ['2.5.29.20', '2.5.29.27', '2.5.29.28', '2.999.9'].map((oid) => ({ oid })),
  });
  expect(formatName(list.issuer)).toBe('CN=CA');
  const read = [...list.revokedCertificates];
  expect(read).toMatchObject([
    { serialNumber: 7n, revocationDate: seconds(-2), invalidityDate: seconds(-5), reasonCode: 1 },
    { serialNumber: -7n, invalidityDate: undefined, reasonCode: undefined, certificateIssuer: [directory('CN=Else')] },
    { serialNumber: 7n, revocationDate: seconds(-4), reasonCode: 11, certificateIssuer: undefined },
  ]);
  expect(read[0].extensions.at(-1).der).toEqual(extra[0].der);
  expect(list.revokedCertificates.at(read[1].offset)).toEqual(read[1]);
});

test('a version 1 CRL has none of the optional fields', async () => {
  const list = decodeCrl(await makeCrl(ca, [], { version: 1, number: null, to: null }), defaultLimits);
  expect(list).toMatchObject({ version: 1, nextUpdate: undefined, revokedCertificates: undefined, extensions: [] });
});

test('a malformed entry fails when it is read', async () => {
  const entries = [{ serial: 1n, extra: [{ oid: '2.5.29.21', der: Uint8Array.of(5, 0) }] }];
  const list = decodeCrl(await makeCrl(ca, entries), defaultLimits);
  expect(() => [...list.revokedCertificates]).toThrow(failure('crl-malformed', /2\.5\.29\.21/));
});
