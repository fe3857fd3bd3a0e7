// The kinds of value in a configuration. Each has its JSON Schema and its reader side by side, so the two cannot part.

import { resolve } from 'node:path';
import { isWithin } from '../../support/option-names.js';
import { quote } from '../../support/text.js';
import type { Place } from './place.js';

export type JsonSchema = Readonly<Record<string, unknown>>;

export interface Field<T> {
  readonly schema: JsonSchema;
  /** Set if the key may be left out. `given` is then read in its place. */
  readonly absent?: { readonly given: unknown };
  /** The keys of a section, for a message about one that stands a level too high. */
  readonly keys?: readonly string[];
  /** Its value may hold a secret, and is never shown. */
  readonly isSecret?: boolean;
  /** A file gives every scalar as text, so that `0123` or `no` is never reinterpreted before its key is known. */
  read(given: unknown, at: Place): T;
}

export type ValueOf<F> = F extends Field<infer T> ? T : never;

/** A value that is looked at later, such as a file's name. */
export interface Placed<T = string> {
  readonly value: T;
  readonly at: Place;
}

function fail(at: Place, message: string): never {
  throw at.error(message);
}

const isMapping = (given: unknown): given is Readonly<Record<string, unknown>> =>
  typeof given === 'object' && given !== null && !Array.isArray(given);

/** Without a URL's credentials, or the next key and its value, which a missing comma or space joins to this one. */
const quoted = (text: string): string =>
  quote(text.replace(/(?<=\/\/).*@/s, '…@').replace(/(?<=\s[\w-]+[:=]|\b(?:token|password|passphrase)[:=\s]).+/s, '…'));

const shown = (given: unknown): string =>
  Array.isArray(given) ? 'a list' : isMapping(given) ? 'a mapping' : quoted(String(given));

/** The name that is fewest slips away, or else all of them. */
function advice(typed: string, names: readonly string[]): string {
  const plain = (name: string): string => name.toLowerCase().replace(/[\s_-]/g, '');
  const word = plain(typed);
  for (let slips = 0; slips <= Math.min(3, word.length / 3); slips++) {
    const near = names.find((name) => isWithin(slips, word, plain(name)));
    if (near !== undefined) return `did you mean ${near}?`;
  }
  const near = names.find((name) => word.length > 2 && (plain(name).startsWith(word) || word.startsWith(plain(name))));
  return near === undefined ? `use one of ${names.join(', ')}` : `did you mean ${near}?`;
}

/** `parse` gives `undefined` for text that is not what is `wanted`. */
export function scalar<T>(
  schema: JsonSchema,
  wanted: string,
  parse: (text: string, at: Place) => T | undefined,
  isSecret = false,
): Field<T> {
  return {
    schema,
    isSecret,
    read(given, at) {
      const value = ['string', 'number', 'boolean'].includes(typeof given) ? parse(String(given), at) : undefined;
      return value ?? fail(at, `must be ${wanted}${isSecret ? '' : `, not ${shown(given)}`}`);
    },
  };
}

const TEXT = { type: 'string', minLength: 1 };

export const text = scalar(TEXT, 'text', (value) => value);
export const placedText = scalar<Placed>(TEXT, 'text', (value, at) => ({ value, at }), true);

/** `${NAME}` taken as it stands would be a secret that anyone can guess. */
export const secretText = scalar<Placed>(
  TEXT,
  'text',
  (value, at) =>
    /\$\{[A-Za-z_]\w*(:?[-?][^}]*)?\}|^\$[A-Z_][A-Z\d_]*$/.test(value)
      ? fail(at, 'variables are not expanded; name one under a key that ends in Env, such as tokenEnv')
      : { value, at },
  true,
);

const variableName = scalar<Placed>(
  TEXT,
  "a variable's name, without $",
  (value, at) => (value.startsWith('$') ? undefined : { value, at }),
  true,
);

/** A key, or a URL with a password. Messages name a path in full. */
const CONTENT = /-----BEGIN|"kty"|^[a-z]+:\/\/.*@/s;

export const path = scalar<Placed>(TEXT, 'a path', (value, at) =>
  CONTENT.test(value)
    ? fail(at, 'must be a path, and not what the file would hold')
    : { value: resolve(at.source.directory, value), at },
);

export const flag = scalar({ type: 'boolean' }, 'true or false', (value) =>
  /^(true|yes|on)$/i.test(value) ? true : /^(false|no|off)$/i.test(value) ? false : undefined,
);

export function integer(minimum: number, maximum = Number.MAX_SAFE_INTEGER): Field<number> {
  const isBounded = maximum < Number.MAX_SAFE_INTEGER;
  const wanted = `a whole number ${isBounded ? `from ${minimum} to ${maximum}` : `of ${minimum} or more`}`;
  return scalar({ type: 'integer', minimum, ...(isBounded && { maximum }) }, wanted, (value) =>
    /^\d+$/.test(value) && Number(value) >= minimum && Number(value) <= maximum ? Number(value) : undefined,
  );
}

export const positive = scalar({ type: 'number', exclusiveMinimum: 0 }, 'a number above 0, such as 0.5', (value) =>
  /^\d*\.?\d+$/.test(value) && Number(value) > 0 ? Number(value) : undefined,
);

const UNITS: Readonly<Record<string, number>> = { ms: 1, s: 1000, m: 60_000, h: 3_600_000, d: 86_400_000 };
const DURATION = /^(\d{1,6}(?:\.\d+)?) ?(ms|s|m|h|d)$/;

/** Milliseconds. A bare number is refused, since it could as well be seconds. */
export const duration = (least = 1): Field<number> =>
  scalar(
    { type: 'string', pattern: DURATION.source },
    `a time${least > 1 ? ` of ${least}ms or more` : ''} with its unit, such as 500ms, 10s, 5m, 2h or 7d`,
    (value) => {
      const [, amount, unit = ''] = DURATION.exec(value) ?? [];
      const milliseconds = Math.round(Number(amount) * (UNITS[unit] ?? Number.NaN));
      return milliseconds >= least ? milliseconds : undefined;
    },
  );

export function choice<const Name extends string>(...names: readonly Name[]): Field<Name> {
  return scalar(
    { enum: names },
    `one of ${names.join(', ')}`,
    (value, at) =>
      names.find((name) => name.toLowerCase() === value.toLowerCase()) ??
      fail(at, `${quoted(value)} is not a choice; ${advice(value, names)}`),
  );
}

/** One item may stand for a list of one. */
export function list<T>(item: Field<T>): Field<readonly T[]> {
  return {
    schema: { anyOf: [{ type: 'array', items: item.schema }, item.schema] },
    keys: item.keys,
    isSecret: item.isSecret,
    read(given, at) {
      if (!Array.isArray(given)) return [item.read(given, at)];
      // A name such as CN=a,O=b, or a URL with a query.
      const runsOn = (before: string | number): boolean =>
        item.isSecret === true && String(given[Number(before)]).includes('=');
      return given.map((each, index) => {
        const place = at.guardedChild(index, runsOn);
        place.warnIfCut();
        return readValue(item, each, place);
      });
    },
  };
}

/** A mapping whose keys are the user's. */
export function dictionary<T>(value: Field<T>): Field<readonly (readonly [string, T])[]> {
  return {
    schema: { type: 'object', additionalProperties: value.schema },
    read(given, at) {
      if (!isMapping(given)) fail(at, 'must be a mapping of names to values');
      const isSecret = (): boolean => value.isSecret === true;
      return Object.entries(given).map(([name, each]) => [
        name,
        readValue(value, each, at.guardedChild(name, isSecret)),
      ]);
    },
  };
}

/** A scalar, or a mapping that says more. */
export function either<A, B>(short: Field<A>, long: Field<B>): Field<A | B> {
  return {
    schema: { anyOf: [short.schema, long.schema] },
    isSecret: short.isSecret,
    read: (given, at) => (isMapping(given) ? long : short).read(given, at),
  };
}

export const required = <T>(description: string, field: Field<T>): Field<T> => ({
  ...field,
  schema: { description, ...field.schema },
});

export const optional = <T>(description: string, field: Field<T>): Field<T | undefined> => ({
  ...required(description, field),
  absent: { given: undefined },
});

/** `given` is the default as a file would have it. */
export const defaulted = <T>(description: string, field: Field<T>, given: unknown): Field<T> => ({
  ...field,
  schema: { description, ...field.schema, ...(typeof given !== 'object' && { default: given }) },
  absent: { given },
});

/** A key whose value was forgotten or commented out must not pass for an absent one, which may allow more. */
function readValue<T>(field: Field<T>, given: unknown, at: Place): T {
  return given === '' || given === null || given === undefined ? fail(at, 'has no value') : field.read(given, at);
}

type Fields = Readonly<Record<string, Field<unknown>>>;
export type Section<F extends Fields> = { readonly [Key in keyof F]: ValueOf<F[Key]> } & { readonly at: Place };

function unknownKey(key: string, fields: Fields): string {
  const parents = Object.keys(fields).filter((name) => fields[name]?.keys?.includes(key));
  const guess = advice(key, Object.keys(fields));
  if (key.includes(':')) return 'unknown key; put a space after its colon';
  const isLost = parents.length > 0 && !guess.endsWith('?');
  return `unknown key; ${isLost ? `indent it under ${parents.join(' or ')}` : guess}`;
}

export function section<F extends Fields>(fields: F): Field<Section<F>> {
  const entries = Object.entries(fields);
  const needed = entries.filter(([, field]) => field.absent === undefined).map(([name]) => name);
  return {
    schema: {
      type: 'object',
      properties: Object.fromEntries(entries.map(([name, field]) => [name, field.schema])),
      ...(needed.length > 0 && { required: needed }),
      additionalProperties: false,
    },
    keys: Object.keys(fields),
    read(given, at) {
      if (!isMapping(given))
        fail(at, `must be a mapping with keys such as ${Object.keys(fields).slice(0, 3).join(', ')}`);
      // Before the missing ones, since a slip in a needed key is both.
      const unknown = Object.keys(given).filter((key) => !Object.hasOwn(fields, key));
      // A misspelt key may be that of a secret too.
      const isSecret = (before: string | number): boolean => fields[before]?.isSecret ?? true;
      for (const key of unknown) fail(at.guardedChild(key, isSecret), unknownKey(key, fields));
      const values = entries.map(([name, field]) => {
        if (given[name] !== undefined) return [name, readValue(field, given[name], at.child(name))];
        if (field.absent === undefined) fail(at, `${name} is missing`);
        return [name, field.absent.given === undefined ? undefined : field.read(field.absent.given, at.child(name))];
      });
      return { ...Object.fromEntries(values), at };
    },
  };
}

export type SecretKey<Name extends string> = Name | `${Name}File` | `${Name}Env`;

/** The three keys by which a secret can be given. */
export function secret<Name extends string>(
  name: Name,
  what: string,
): Record<SecretKey<Name>, Field<Placed | undefined>> {
  return Object.fromEntries([
    [name, optional(`${what}.`, secretText)],
    [`${name}File`, optional(`${what}, from this file.`, path)],
    [`${name}Env`, optional(`${what}, from this environment variable.`, variableName)],
  ]) as Record<SecretKey<Name>, Field<Placed | undefined>>;
}
