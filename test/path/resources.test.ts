import { expect, test } from 'vitest';
import { hex } from '../helpers/bytes.js';
import { makeChain } from '../helpers/hierarchy.js';
import { judge, validate } from './support.js';

const bits = (text, unusedBits = 0) => ({ bytes: hex(text), unusedBits });
const prefix = (text, unusedBits) => ({ prefix: bits(text, unusedBits) });
const v4 = (addresses, safi?) => ({ ipAddrBlocks: [{ afi: 1, safi, addresses }] });
const v6 = (addresses) => ({ ipAddrBlocks: [{ afi: 2, addresses }] });
const as = (asnum) => ({ autonomousSysIds: { asnum } });
const TEN = v4([prefix('0a')]);
const HUNDRED = as([{ min: 1, max: 100 }]);

test.each([
  ['nested prefixes', TEN, v4([prefix('0a00', 7)]), v4([prefix('0a7f01')]), 'valid'],
  ['a prefix just outside', TEN, v4([prefix('0a00', 7)]), v4([prefix('0a80')]), 0],
  ['a CA wider than the anchor', TEN, v4([prefix('0a', 1)]), v4([prefix('0a01')]), 1],
  [
    'a range over adjacent prefixes',
    TEN,
    v4([prefix('0a01'), prefix('0a02')]),
    v4([{ min: bits('0a0180', 7), max: bits('0a02') }]),
    'valid',
  ],
  ['a range over a gap', TEN, v4([prefix('0a01'), prefix('0a03')]), v4([{ min: bits('0a01'), max: bits('0a03') }]), 0],
  ['inherited addresses', TEN, v4('inherit'), v4([prefix('0a01')]), 'valid'],
  ['beyond inherited addresses', TEN, v4('inherit'), v4([prefix('0b')]), 0],
  ['an anchor that inherits', v4('inherit'), v4('inherit'), TEN, 0],
  ['an anchor without resources', {}, TEN, TEN, 1],
  ['a CA without resources', TEN, {}, v4('inherit'), 0],
  ['an end entity without resources', TEN, TEN, {}, 'valid'],
  ['another family', TEN, TEN, v6([prefix('0a')]), 0],
  ['another SAFI', TEN, TEN, v4([prefix('0a')], 1), 0],
  ['IPv6', v6([prefix('')]), v6([prefix('20010db8')]), v6([prefix('20010db80001')]), 'valid'],
  ['an unknown family', TEN, TEN, { ipAddrBlocks: [{ afi: 3, addresses: 'inherit' }] }, 0],
  ['an address that is too long', TEN, TEN, v4([prefix('0a00000000')]), 0],
  ['a reversed range', TEN, TEN, v4([{ min: bits('0a03'), max: bits('0a01') }]), 0],
  ['AS numbers', HUNDRED, as('inherit'), as([1, { min: 99, max: 100 }]), 'valid'],
  ['an AS number outside', HUNDRED, HUNDRED, as([5, 101]), 0],
  ['routing domains under AS numbers', HUNDRED, HUNDRED, { autonomousSysIds: { rdi: [5] } }, 0],
])('%s', async (_, root, ca, leaf, outcome) => {
  expect(await judge({ root, cas: [ca], leaf })).toBe(
    outcome === 'valid' ? outcome : `resource-constraint at ${outcome}`,
  );
});

test('a failure shows the ranges compared', async () => {
  const chain = await makeChain({ root: TEN, cas: [], leaf: v4([prefix('0b01')]) });
  const values = { expected: 'IPv4 within 10.0.0.0-10.255.255.255', actual: '11.1.0.0-11.1.255.255' };
  await expect(validate(chain)).rejects.toMatchObject(values);
});
