// The EDHOC resource in the CoRE Link Format (RFC 6690), with the target attributes of RFC 9668 section 6.

import { type CoapRequestOptions, createPlainClient } from '../../coap/client/client.js';
import type { CoapResponseInit } from '../../coap/server/response.js';
import type { CoapTransportOptions } from '../../coap/settings.js';
import { planInitiator } from '../../edhoc/initiator.js';
import { KCCS, KID } from '../../edhoc/messages.js';
import { planResponder } from '../../edhoc/responder.js';
import { headerLabels } from '../../headers/index.js';
import { concatBytes, decodeUtf8, encodeUtf8, noBytes } from '../../support/bytes.js';
import { CoseC509Error } from '../../support/errors.js';
import type { EdhocProfile } from '../profile.js';
import type { EdhocFlow } from '../wire.js';

export const CORE_PATH = '/.well-known/core';
/** application/link-format. */
const LINK_FORMAT = 40;

const RESOURCE_TYPE = 'core.edhoc';
/** From the registry of EDHOC Authentication Credential Types. */
const CredentialType = { ccs: 1, x509: 2, c509: 3 } as const;
/** A link-format document of a constrained server is a few kB. */
const MAX_DOCUMENT_BYTES = 64 * 1024;

type Attribute = readonly [name: string, value?: string];

/** A link, with its attributes in order. */
export interface Link {
  readonly href: string;
  readonly attributes: readonly Attribute[];
}

export function edhocLink(path: readonly string[], { options, roles }: EdhocProfile): Link {
  const isResponder = roles.includes('responder');
  const services = isResponder ? planResponder(options).services : [];
  const first = roles.includes('initiator') ? [planInitiator(options)] : [];
  const offers = [...services.flatMap(({ offers }) => offers), ...first.map(({ offer }) => offer)];
  const labels = { ...headerLabels, ...options.labels };
  const ofCertificates = [
    ...(options.kids ? [labels.kid] : []),
    ...[labels.c5t, labels.c5b, labels.c5c, labels.x5bag, labels.x5chain, labels.x5t],
    ...(options.fetch ? [labels.c5u, labels.x5u] : []),
  ].flat();
  const { trust, trustedCcs } = options;
  const identifiers = [...(trustedCcs ? [KID, KCCS] : []), ...(trust ? ofCertificates : [])];
  const types = [
    ...(trustedCcs ? [CredentialType.ccs] : []),
    ...(trust ? [CredentialType.x509, CredentialType.c509] : []),
  ];
  const each = (name: string, values: readonly (number | string)[]): Attribute[] =>
    [...new Set(values)].filter((value) => typeof value === 'number').map((value) => [name, String(value)]);
  const flag = (name: string, isSet: boolean): Attribute[] => (isSet ? [[name]] : []);
  return {
    href: `/${path.map(encodeURIComponent).join('/')}`,
    attributes: [
      ['rt', RESOURCE_TYPE],
      ...each(
        'ed-csuite',
        offers.map(({ suite }) => suite.id),
      ),
      ...each(
        'ed-method',
        [...services, ...first].map(({ method }) => method.id),
      ),
      ...each('ed-cred-t', types),
      ...each('ed-idcred-t', identifiers),
      ...each('ed-ead', options.handledEad ?? []),
      ...flag('ed-i', first.length > 0),
      ...flag('ed-r', isResponder),
      ...flag('ed-comb-req', isResponder && !options.message4),
    ],
  };
}

export function formatLink({ href, attributes }: Link): string {
  const written = attributes.map(([name, value]) =>
    value === undefined ? name : `${name}=${value.includes(' ') ? `"${value}"` : value}`,
  );
  return [`<${href}>`, ...written].join(';');
}

/** The query filter of RFC 6690 4.1. */
function matchesQuery({ href, attributes }: Link, query: readonly string[]): boolean {
  return query.every((argument) => {
    const [, wanted, pattern] = /^([^=]*)(?:=(.*))?$/s.exec(argument) ?? [];
    const fits = (value = ''): boolean =>
      pattern === undefined || (pattern.endsWith('*') ? value.startsWith(pattern.slice(0, -1)) : value === pattern);
    if (wanted === 'href') return fits(href);
    return attributes.some(([name, value = '']) => name === wanted && value.split(' ').some(fits));
  });
}

/** Adds our links to what the application answers for /.well-known/core, unless that is something else than links. */
export function withLinks(
  given: CoapResponseInit | undefined,
  links: readonly Link[],
  query: readonly string[],
): CoapResponseInit {
  const { code = '2.05', contentFormat, payload = noBytes() } = given ?? { code: '4.04' };
  const hasLinks = code === '2.05' && contentFormat === LINK_FORMAT && given?.body === undefined;
  if (given !== undefined && !hasLinks && code !== '4.01' && code !== '4.04') return given;
  const others = !hasLinks ? noBytes() : typeof payload === 'string' ? encodeUtf8(payload) : payload;
  const matching = links.filter((link) => matchesQuery(link, query)).map(formatLink);
  const own = (others.length > 0 && matching.length > 0 ? ',' : '') + matching.join(',');
  return { contentFormat: LINK_FORMAT, payload: concatBytes([others, encodeUtf8(own)]) };
}

/** What a server says about one of its EDHOC resources. Nothing authenticates it. */
export interface EdhocResource {
  /** The link's target as it was written: for a path, a value for `edhocPath`. It may hold any text. */
  readonly href: string;
  /** From ed-r and ed-i. */
  readonly flows: readonly EdhocFlow[];
  /** From ed-comb-req. */
  readonly combined: boolean;
  /** From ed-method. */
  readonly methods: readonly number[];
  /** From ed-csuite. */
  readonly suites: readonly number[];
  /** From ed-cred-t: 1 is CCS, 2 is X.509, and 3 is C509. */
  readonly credentialTypes: readonly number[];
  /** From ed-idcred-t: COSE header labels. */
  readonly credentialIdentifiers: readonly number[];
  /** From ed-ead. */
  readonly eadLabels: readonly number[];
}

export function parseLinks(document: string): Link[] {
  // A target, an attribute, or the comma between two links.
  const token = /\s*(?:<([^<>]*)>|;\s*([^\s;,="]+)(?:=(?:"((?:[^"\\]|\\.)*)"|([^\s;,"]*)))?|,)/gy;
  const links: { href: string; attributes: Attribute[] }[] = [];
  let end = 0;
  for (const [text, href, name, quoted, bare] of document.matchAll(token)) {
    if (href !== undefined) links.push({ href, attributes: [] });
    if (name !== undefined) links.at(-1)?.attributes.push([name, quoted ?? bare]);
    end += text.length;
  }
  if (document.slice(end).trim() === '') return links;
  throw new CoseC509Error('coap-malformed', `the link-format document is malformed at character ${end}`);
}

export function parseEdhocResources(document: string): EdhocResource[] {
  return parseLinks(document).flatMap(({ href, attributes }) => {
    const values = (wanted: string): string[] =>
      attributes.filter(([name]) => name === wanted).map(([, value = '']) => value);
    const numbers = (name: string): number[] => values(name).flatMap((v) => (/^-?\d{1,15}$/.test(v) ? Number(v) : []));
    const has = (name: string): boolean => values(name).length > 0;
    if (!values('rt').some((types) => types.split(' ').includes(RESOURCE_TYPE))) return [];
    return {
      href,
      flows: (['forward', 'reverse'] as const).filter((flow) => has(flow === 'forward' ? 'ed-r' : 'ed-i')),
      combined: has('ed-comb-req'),
      methods: numbers('ed-method'),
      suites: numbers('ed-csuite'),
      credentialTypes: numbers('ed-cred-t'),
      credentialIdentifiers: numbers('ed-idcred-t'),
      eadLabels: numbers('ed-ead'),
    };
  });
}

/** Options of `discoverEdhoc`. */
export interface DiscoveryOptions extends CoapTransportOptions, Pick<CoapRequestOptions, 'timeout' | 'signal'> {}

/** Asks the server of `uri` for its EDHOC resources, without protection. One that lists none gives an empty array. */
export async function discoverEdhoc(uri: string | URL, options: DiscoveryOptions = {}): Promise<EdhocResource[]> {
  if (!URL.canParse(String(uri))) throw new TypeError('uri must be a coap:// URI');
  const { timeout, signal } = options;
  const client = createPlainClient(options);
  try {
    const limits = { bodyBytes: options.limits?.bodyBytes ?? MAX_DOCUMENT_BYTES };
    const response = await client.request(new URL(`${CORE_PATH}?rt=${RESOURCE_TYPE}`, uri), {
      timeout,
      signal,
      limits,
    });
    if (!response.ok) return [];
    const document = decodeUtf8(response.payload);
    if (document === undefined) throw new CoseC509Error('coap-malformed', 'the link-format document is not UTF-8');
    return parseEdhocResources(document);
  } finally {
    await client.close();
  }
}
