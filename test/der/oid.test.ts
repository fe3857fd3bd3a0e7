import fc from 'fast-check';
import { expect, test } from 'vitest';
import { decodeOid, encodeOid } from '../../src/der/oid.js';

test('an OID is read as itself, whichever were read before it', () => {
  const oids = fc.array(fc.nat(300), { maxLength: 5 }).map((arcs) => ['2.5', ...arcs].join('.'));
  const readBack = (oid) => decodeOid(Uint8Array.of(0xff, ...encodeOid(oid)), 1);
  const property = fc.property(fc.array(oids, { minLength: 300, maxLength: 300 }), (all) => {
    expect([...all, ...all].map(readBack)).toEqual([...all, ...all]);
  });
  fc.assert(property, { seed: 1, numRuns: 5 });
});
