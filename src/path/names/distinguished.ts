import type { Name, NameAttribute } from '../../certificate/index.js';
import { toLatin1 } from '../../support/bytes.js';
import { prepareString } from './prepare.js';

/** Characters in a name that is prepared. Real ones have a few hundred at most, and strangers choose what we prepare. */
const LONGEST_PREPARED = 1024;

/**
 * Text that is equal for two names if they match by RFC 5280 7.1. A name that cannot be prepared matches only the
 * same characters. The empty name has the empty key.
 */
export function nameKey(name: Name): string {
  return preparedNameKey(name) ?? `!${keyOf(name, (text) => text)}`;
}

/** Lengths delimit its parts, so a name is within the subtree of another exactly if its key starts with the other's. */
export function preparedNameKey(name: Name): string | undefined {
  let length = 0;
  for (const rdn of name) {
    for (const { value } of rdn) length += value.length;
  }
  return length > LONGEST_PREPARED ? undefined : keyOf(name, prepareString);
}

function keyOf(name: Name, prepare: (text: string) => string | undefined): string | undefined {
  let key = '';
  for (const rdn of name) {
    const keys = rdn.map((attribute) => attributeKey(attribute, prepare));
    if (keys.includes(undefined)) return undefined;
    key += `${keys.length === 1 ? keys[0] : keys.sort().join('')};`;
  }
  return key;
}

/** A value that is not text matches only the same DER. */
function attributeKey(
  { type, value }: NameAttribute,
  prepare: (text: string) => string | undefined,
): string | undefined {
  if (typeof value !== 'string') return `${type}#${value.length}:${toLatin1(value)}`;
  const text = prepare(value);
  return text === undefined ? undefined : `${type}=${text.length}:${text}`;
}
