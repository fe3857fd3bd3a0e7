import { toLatin1 } from '../../bytes.js';
import type { Name, NameAttribute, RelativeDistinguishedName } from '../../certificate/index.js';
import { prepareString } from './prepare.js';

/**
 * Text that is equal for two names if they match by RFC 5280 7.1. Lengths delimit its parts, so one name is within
 * the subtree of another exactly if its key starts with the other's. The empty name has the empty key.
 */
export function nameKey(name: Name): string {
  let key = '';
  for (const rdn of name) key += rdnKey(rdn);
  return key;
}

export function rdnKey(rdn: RelativeDistinguishedName): string {
  const [first] = rdn;
  return `${first && rdn.length === 1 ? attributeKey(first) : rdn.map(attributeKey).sort().join('')};`;
}

/** A value that is not text, or that RFC 4518 prohibits, matches only itself. */
function attributeKey({ type, value }: NameAttribute): string {
  if (typeof value !== 'string') return `${type}#${value.length}:${toLatin1(value)}`;
  const prepared = prepareString(value);
  return prepared === undefined ? `${type}!${value.length}:${value}` : `${type}=${prepared.length}:${prepared}`;
}
