import { encodeString, isOid, stringTypeOf, Tag } from '../../der/index.js';
import { compareBytes, decodeUtf8, encodeUtf8, fromHex, isBytes, toHex } from '../../support/bytes.js';
import { CoseC509Error, unlessRefused } from '../../support/errors.js';
import { isPrintable, quote } from '../../support/text.js';
import { ATTRIBUTES, COUNTRY_NAME } from '../registries/attributes.js';
import type { Name, NameAttribute } from './name.js';
import { attributeFromDer, writeRdn } from './name-der.js';

// Names as RFC 4514 text: `CN=sensor 7,O=Example`, the most specific part first.

const MAY_NEED_ESCAPE = /^[ #]| $|["+,;<>\\]|[^ -~]/gu;
const PRINTABLE_STRING = /^[A-Za-z0-9 '()+,\-./:=?]*$/;

export const isPrintableString = (text: string): boolean => PRINTABLE_STRING.test(text);

function escapeCharacter(character: string): string {
  if (!isPrintable(character)) return toHex(encodeUtf8(character)).toUpperCase().replace(/../g, '\\$&');
  return character <= '~' ? `\\${character}` : character;
}

function formatAttribute({ type, value }: NameAttribute): string {
  const entry = ATTRIBUTES.byOid(type);
  const text = typeof value === 'string' ? value.replace(MAY_NEED_ESCAPE, escapeCharacter) : `#${toHex(value)}`;
  return `${entry?.label ?? entry?.name ?? type}=${text}`;
}

/** A name as RFC 4514 text. Control and invisible characters are escaped, so the result is safe to print. */
export function formatName(name: Name): string {
  let text = '';
  for (const rdn of name) text = rdn.map(formatAttribute).join('+') + (text && `,${text}`);
  return text;
}

function refuse(text: string, cause: string): never {
  throw new CoseC509Error('name-malformed', `The name ${quote(text)} ${cause}`);
}

export function attributeType(label: string): string | undefined {
  const wanted = label.toLowerCase();
  const matches = (name: string | undefined): boolean => name?.toLowerCase() === wanted;
  return isOid(label) ? label : ATTRIBUTES.entries.find((entry) => matches(entry.label) || matches(entry.name))?.oid;
}

function unescapeValue(raw: string, text: string): string {
  return raw.replace(/((?:\\[0-9a-f]{2})+)|\\([ "#+,;<=>\\])|\\/gi, (_, hex?: string, special?: string) => {
    const character = hex === undefined ? special : decodeUtf8(fromHex(hex.replaceAll('\\', '')));
    return character ?? refuse(text, 'has an invalid escape');
  });
}

/** The attribute that X.509 wants for this text, or a refusal if its type cannot hold it (3.1.4). */
export function textAttribute(type: string, value: string): NameAttribute {
  const entry = ATTRIBUTES.byOid(type);
  const stringType = entry?.stringType ?? 'utf8String';
  const attribute = { type, value, stringType } as const;
  const fits = stringType === 'printableString' ? isPrintableString(value) : encodeString(stringType, value);
  if (!fits) refuse(formatAttribute(attribute), `has characters that a ${stringType} cannot hold`);
  if (value === '') refuse(formatAttribute(attribute), 'has an empty value');
  if (type === COUNTRY_NAME && value.length !== 2)
    refuse(formatAttribute(attribute), 'needs a two-letter country code');
  return attribute;
}

function parseAttribute(part: string, text: string): NameAttribute {
  const equals = part.indexOf('=');
  if (equals < 0) refuse(text, 'must look like CN=sensor 7,O=Example, with \\ before any , or + in a value');
  const label = part.slice(0, equals).trim();
  const type = attributeType(label) ?? refuse(text, `has the unknown attribute ${quote(label)}`);
  // An escaped space is turned into hex first, so that trimming leaves it.
  const raw = part
    .slice(equals + 1)
    .replace(/\\./gs, (escaped) => (escaped === '\\ ' ? '\\20' : escaped))
    .replace(/^ +|(?<! ) +$/g, '');
  if (!raw.startsWith('#')) return textAttribute(type, unescapeValue(raw, text));
  const bytes = /^#(?:[0-9a-f]{2})+$/i.test(raw) ? fromHex(raw.slice(1)) : undefined;
  const attribute = bytes && unlessRefused(() => attributeFromDer(type, bytes, label));
  return attribute ?? refuse(text, 'has a value that starts with # but is not DER in hex');
}

/** Splits at each separator that is not escaped. */
function split(text: string, separator: string): string[] {
  const parts: string[] = [];
  let start = 0;
  for (let i = 0; i < text.length; i += text[i] === '\\' ? 2 : 1) {
    if (text[i] !== separator) continue;
    parts.push(text.slice(start, i));
    start = i + 1;
  }
  return [...parts, text.slice(start)];
}

/** Reads RFC 4514 text such as `CN=sensor 7,O=Example`. Spaces around the separators are ignored. */
export function parseName(text: string): Name {
  if (typeof text !== 'string') throw new TypeError('A name must be a string such as "CN=sensor 7,O=Example"');
  if (text.trim() === '') return [];
  const rdns = split(text, ',').map((rdn) => split(rdn, '+').map((part) => parseAttribute(part, text)));
  return rdns.reverse().map((rdn) => rdn.sort((a, b) => compareBytes(writeRdn([a]), writeRdn([b]))));
}

function isAttribute(attribute: NameAttribute | undefined): boolean {
  if (typeof attribute?.type !== 'string') return false;
  const { value, stringType } = attribute;
  return stringType === undefined
    ? isBytes(value)
    : typeof value === 'string' && stringTypeOf(Tag[stringType]) !== undefined;
}

function copyOf({ type, value, stringType }: NameAttribute): NameAttribute {
  return stringType === undefined ? { type, value: new Uint8Array(value) } : { type, value, stringType };
}

/** Takes a `subject` option, as text or as a parsed name. The result shares nothing with it. */
export function toName(name: string | Name, option: string): Name {
  if (typeof name === 'string') return parseName(name);
  if (Array.isArray(name) && name.every((rdn) => Array.isArray(rdn) && rdn.length > 0 && rdn.every(isAttribute)))
    return name.map((rdn) => rdn.map(copyOf));
  throw new TypeError(`${option} must be a name such as "CN=sensor 7,O=Example", or what parseName gives`);
}
