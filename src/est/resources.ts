// The names and numbers of EST over OSCORE: draft-ietf-ace-coap-est-oscore-11 section 4, and RFC 9148 section 4.

import { assertObject, checkInteger } from '../support/arguments.js';

export const DEFAULT_PATH = '/.well-known/est';

/** The Content-Formats of table 2. */
export const Format = { certsOnly: 281, csrAttributes: 285, pkcs10: 286, certificate: 287 } as const;

export const METHODS = { crts: 'GET', sen: 'POST', sren: 'POST', att: 'GET' } as const;

export type Resource = keyof typeof METHODS;

export const isResource = (name: string | undefined): name is Resource => Object.hasOwn(METHODS, name ?? '');

/** The Content-Formats of table 4, which have no numbers yet. One that is left out is neither sent nor expected. */
export interface C509ContentFormats {
  /** application/cose-c509-cert. */
  readonly certificate?: number;
  /** application/cose-c509-pkcs10. */
  readonly request?: number;
  /** application/cose-c509-crtemplate. */
  readonly template?: number;
}

export function readContentFormats(given: C509ContentFormats = {}): C509ContentFormats {
  assertObject(given, 'contentFormats');
  const { certificate, request, template, ...others } = given;
  for (const name of Object.keys(others)) {
    throw new TypeError(`contentFormats has no member ${name}, only certificate, request and template`);
  }
  const taken: number[] = Object.values(Format);
  for (const [name, number] of Object.entries({ certificate, request, template })) {
    if (number === undefined) continue;
    checkInteger(number, `contentFormats.${name}`, 0, 0xffff);
    if (taken.includes(number)) throw new TypeError(`contentFormats.${name} is ${number}, which is another format`);
    taken.push(number);
  }
  return { certificate, request, template };
}
