import { assertObject, checkInteger } from '../support/arguments.js';
import { quote } from '../support/text.js';

/** A CA does nothing on a guess: a misspelt `reason` or `renews` must not pass for an absent one. */
export function checkOptions(caller: string, options: object, names: readonly string[]): void {
  assertObject(options, 'options');
  const stray = Object.entries(options).find(([name, value]) => value !== undefined && !names.includes(name));
  if (stray) throw new TypeError(`${caller} has no option ${quote(stray[0])}: it has ${names.join(', ')}`);
}

/** Certificates and CRLs count in seconds, so less than one is a number in some other unit. */
export function checkLifetime<T extends number | undefined>(value: T, name: string): T {
  if (value !== undefined) checkInteger(value, `${name}, in milliseconds,`, 1000, Number.MAX_SAFE_INTEGER);
  return value;
}
