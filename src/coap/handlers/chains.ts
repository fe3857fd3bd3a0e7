import { encodeSequence } from '../../cbor/index.js';
import {
  assertCertificate,
  type Certificate,
  encodeCoseCertificates,
  toC509,
  toX509,
  wireBytes,
} from '../../certificate/index.js';
import { checkRevision, REVISIONS, type Revision } from '../../certificate/revision.js';
import { type Chain, checkChain } from '../../headers/index.js';
import { KnownGuard } from '../../headers/known/guard.js';
import { checkKnown, type KnownCertificates } from '../../headers/known/known.js';
import { parseChain } from '../../headers/known/record.js';
import { asNamedBy, type CertificateReference, thumbprintIn } from '../../headers/known/reference.js';
import { chooseHash, digestOf } from '../../headers/thumbprint.js';
import { assertObject, checkChoice, checkInteger } from '../../support/arguments.js';
import { toHex } from '../../support/bytes.js';
import { unlessRefused } from '../../support/errors.js';
import { checkCreated, type LimitOptions, resolveLimits } from '../../support/limits.js';
import { etagOf } from '../blockwise/bodies.js';
import { parsePath } from '../path.js';
import type { CoapHandler, CoapRequest } from '../server/handler.js';
import type { CoapResponseInit } from '../server/response.js';

/** The options of `chainHandler`. */
export interface ChainHandlerOptions extends LimitOptions {
  /** The framing of C509 certificates. Default: each certificate's own. */
  readonly revision?: Revision;
  /** The Content-Format of C509 bodies. None is registered yet, so by default none is sent. */
  readonly contentFormat?: number;
  /** Seconds for which clients may reuse a chain. Default 3600. */
  readonly maxAge?: number;
}

/** application/pkix-cert (RFC 9148 8.1). */
export const PKIX_CERT = 287;

interface Representation {
  readonly payload: Uint8Array;
  readonly contentFormat?: number;
}

function representationOf(chain: Chain, options: ChainHandlerOptions): Representation {
  const [first] = chain;
  if (first.format === 'x509') {
    if (chain.length === 1) return { payload: new Uint8Array(first.bytes), contentFormat: PKIX_CERT };
    // application/cose-x509; usage=chain (RFC 9360 2), which has no Content-Format.
    return { payload: encodeSequence(chain.map(({ bytes }) => bytes)) };
  }
  const { revision = first.revision, contentFormat } = options;
  // Where a certificate is an array, a single one is served as that array, not as COSE_C509.
  const isBare = chain.length === 1 && revision !== undefined && REVISIONS[revision].arrayFraming;
  const payload = isBare ? wireBytes(first, revision).slice() : encodeCoseCertificates(chain, options);
  return { payload, contentFormat };
}

function responseOf(chain: Chain, options: ChainHandlerOptions): CoapResponseInit {
  const representation = representationOf(chain, options);
  return { ...representation, maxAge: options.maxAge, etag: etagOf(representation.payload) };
}

const PARAMETERS = { c509: 'c5t', x509: 'x5t' } as const;
const FORMATS = ['c509', 'x509'] as const;

/** The path at which `chainHandler(known)` serves a certificate's chain: `/c5t/` or `/x5t/`, and its thumbprint in hex. */
export function chainPath(certificate: Certificate, algorithm: 'SHA-256/64' | 'SHA-256' = 'SHA-256/64'): string {
  assertCertificate(certificate, 'certificate');
  const hash = chooseHash(checkChoice(algorithm, 'algorithm', ['SHA-256/64', 'SHA-256']));
  return `/${PARAMETERS[certificate.format]}/${toHex(digestOf(hash, wireBytes(certificate)))}`;
}

function referenceAt([parameter, hex = '', ...rest]: readonly string[]): CertificateReference | undefined {
  const format = FORMATS.find((format) => PARAMETERS[format] === parameter);
  if (format === undefined || rest.length > 0 || !/^([\da-f]{16}|[\da-f]{64})$/i.test(hex)) return undefined;
  return {
    format,
    algorithm: hex.length === 16 ? 'SHA-256/64' : 'SHA-256',
    hash: new Uint8Array(Buffer.from(hex, 'hex')),
  };
}

/** A body has one format, so an issuer that does not convert to it is left out. */
function inFormatOf(first: Certificate, issuers: readonly Certificate[]): Chain {
  const convert = (issuer: Certificate): Certificate => {
    if (issuer.format === first.format) return issuer;
    return first.format === 'x509' ? toX509(issuer) : toC509(issuer, { revision: first.revision });
  };
  return [first, ...issuers.flatMap((issuer) => unlessRefused(() => convert(issuer)) ?? [])];
}

function knownHandler(known: KnownCertificates, options: ChainHandlerOptions): CoapHandler {
  checkKnown(known);
  const guard = KnownGuard.of(known);
  const limits = resolveLimits(options.limits);
  return async ({ method, path }) => {
    const reference = referenceAt(path);
    if (reference === undefined) return undefined;
    if (method !== 'GET') return { code: '4.05' };
    for (const stored of await guard.find(reference, limits, undefined)) {
      const [first, ...issuers] = parseChain(stored, limits) ?? [];
      const named = first && asNamedBy(thumbprintIn(reference), reference.format, first);
      if (named !== undefined) return responseOf(inFormatOf(named, issuers), options);
    }
    return undefined;
  };
}

type ChainsByPath = Readonly<Record<string, readonly Certificate[]>>;

const isKnown = (chains: ChainsByPath | KnownCertificates): chains is KnownCertificates =>
  typeof chains.find === 'function';

/**
 * Makes a handler that serves what c5u and x5u point to. `chains` maps paths such as `/certs/7` to chains, or is a
 * `known`, each of whose chains is then at its `chainPath`.
 */
export function chainHandler(
  chains: ChainsByPath | KnownCertificates,
  options: ChainHandlerOptions = {},
): CoapHandler<CoapRequest> {
  assertObject(chains, 'chains');
  if (chains instanceof Map || chains instanceof Promise || Array.isArray(chains)) {
    throw new TypeError('chains must be an object with paths as its keys, or a known');
  }
  const { maxAge = 3600, contentFormat, revision, limits } = options;
  checkRevision(revision);
  checkInteger(maxAge, 'maxAge', 0, 0xffffffff);
  if (contentFormat !== undefined) checkInteger(contentFormat, 'contentFormat', 0, 0xffff);
  const own = { maxAge, contentFormat, revision, limits };
  if (isKnown(chains)) return knownHandler(chains, own);

  const responses = new Map<string, Representation & { etag: Uint8Array }>();
  for (const [path, certificates] of Object.entries(chains)) {
    const name = `chains[${JSON.stringify(path)}]`;
    const segments = parsePath(path, 'each key of chains');
    const chain = checkChain(certificates, name);
    if (chain.some(({ format }) => format !== chain[0].format)) {
      throw new TypeError(`${name} must be all C509 or all X.509`);
    }
    const representation = representationOf(chain, options);
    checkCreated(resolveLimits(limits), 'headerCertificates', chain.length, `Certificates in ${name}`);
    checkCreated(resolveLimits(limits), 'fetchBytes', representation.payload.length, `Bytes in ${name}`);
    responses.set(JSON.stringify(segments), { ...representation, etag: etagOf(representation.payload) });
  }
  return ({ method, path }) => {
    const response = responses.get(JSON.stringify(path));
    if (response === undefined) return undefined;
    if (method !== 'GET') return { code: '4.05' };
    return { ...response, maxAge, payload: new Uint8Array(response.payload), etag: response.etag.slice() };
  };
}
