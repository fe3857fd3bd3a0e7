import { optionNumbers } from './message.js';

/** The form that an option's value must have in a request, or in a response. */
export interface OptionFormat {
  readonly min: number;
  readonly max: number;
  readonly repeatable?: true;
}

export interface OptionDefinition {
  readonly name: string;
  readonly kind: 'opaque' | 'uint' | 'string' | 'block';
  /** An option that has neither format is checked by the layer that acts on it, or by the application. */
  readonly request?: OptionFormat;
  readonly response?: OptionFormat;
  /** A layer of ours writes it, and would break if a user did. */
  readonly managed?: true;
}

const once = (min: number, max: number): OptionFormat => ({ min, max });
const many = (min: number, max: number): OptionFormat => ({ min, max, repeatable: true });

// RFC 7252 5.10, RFC 7641 2 and RFC 7959 4.
const DEFINITIONS: Readonly<Record<keyof typeof optionNumbers, OptionDefinition>> = {
  ifMatch: { name: 'If-Match', kind: 'opaque', request: many(0, 8) },
  uriHost: { name: 'Uri-Host', kind: 'string', request: once(1, 255) },
  etag: { name: 'ETag', kind: 'opaque', request: many(1, 8), response: once(1, 8) },
  ifNoneMatch: { name: 'If-None-Match', kind: 'opaque', request: once(0, 0) },
  observe: { name: 'Observe', kind: 'uint', request: once(0, 3), response: once(0, 3), managed: true },
  uriPort: { name: 'Uri-Port', kind: 'uint', request: once(0, 2) },
  locationPath: { name: 'Location-Path', kind: 'string', response: many(0, 255) },
  oscore: { name: 'OSCORE', kind: 'opaque', managed: true },
  uriPath: { name: 'Uri-Path', kind: 'string', request: many(0, 255) },
  contentFormat: { name: 'Content-Format', kind: 'uint', request: once(0, 2), response: once(0, 2) },
  maxAge: { name: 'Max-Age', kind: 'uint', response: once(0, 4) },
  uriQuery: { name: 'Uri-Query', kind: 'string', request: many(0, 255) },
  hopLimit: { name: 'Hop-Limit', kind: 'uint' },
  accept: { name: 'Accept', kind: 'uint', request: once(0, 2) },
  locationQuery: { name: 'Location-Query', kind: 'string', response: many(0, 255) },
  edhoc: { name: 'EDHOC', kind: 'opaque', managed: true },
  block2: { name: 'Block2', kind: 'block', managed: true },
  block1: { name: 'Block1', kind: 'block', managed: true },
  size2: { name: 'Size2', kind: 'uint', request: once(0, 4), response: once(0, 4) },
  proxyUri: { name: 'Proxy-Uri', kind: 'string', request: once(1, 1034) },
  proxyScheme: { name: 'Proxy-Scheme', kind: 'string', request: once(1, 255) },
  size1: { name: 'Size1', kind: 'uint', request: once(0, 4), response: once(0, 4) },
  echo: { name: 'Echo', kind: 'opaque' },
  noResponse: { name: 'No-Response', kind: 'uint' },
  requestTag: { name: 'Request-Tag', kind: 'opaque', managed: true },
};

const numbers: Readonly<Record<string, number>> = optionNumbers;
const BY_NUMBER = new Map(Object.entries(DEFINITIONS).map(([key, definition]) => [numbers[key], definition]));

export function definitionOf(number: number): OptionDefinition | undefined {
  return BY_NUMBER.get(number);
}

// What an option's number tells of it (RFC 7252 5.4.6).
export const isCritical = (number: number): boolean => (number & 1) === 1;
export const isInCacheKey = (number: number): boolean => (number & 0x1e) !== 0x1c;
