import { expect, test } from 'vitest';
import { hex } from '../helpers/bytes.js';
import { dns } from '../helpers/hierarchy.js';
import { judge } from './support.js';

const ip = (text) => ({ type: 'iPAddress', value: hex(text) });

test.each([
  ['192.0.2.7', '192.0.2.7'],
  ['*.0.2.7', '192.0.2.7'],
  ['3221225991', '3221225991'],
  ['192.0.0X207', '192.0.0X207'],
])('the dNSName %s does not match the address %s', async (name, wanted) => {
  expect(await judge({ leaf: { subjectAltName: [dns(name)] } }, { name: { dns: wanted } })).toBe('name-mismatch at 0');
});

test('a host can be asked for as a name or an address, whichever it is', async () => {
  const leaf = { subjectAltName: [ip('c0000207'), dns('7.example')] };
  expect(await judge({ leaf }, { name: [{ dns: '192.0.2.7' }, { ip: '192.0.2.7' }] })).toBe('valid');
  expect(await judge({ leaf }, { name: { dns: '7.example' } })).toBe('valid');
});

test('an IPv4 address stays excluded when it is written as IPv6, and is not permitted by that', async () => {
  const subtrees = [{ base: ip('c0000200 ffffff00') }];
  const under = (nameConstraints, address) =>
    judge({ cas: [{ nameConstraints }], leaf: { subjectAltName: [ip(`00000000000000000000ffff ${address}`)] } });
  expect(await under({ excluded: subtrees }, 'c0000207')).toBe('name-constraint at 0');
  expect(await under({ excluded: subtrees }, 'c0000307')).toBe('valid');
  expect(await under({ permitted: subtrees }, 'c0000207')).toBe('name-constraint at 0');
});
