import { encodeSequence } from '../../cbor/index.js';
import { type Certificate, encodeCoseCertificates, wireBytes } from '../../certificate/index.js';
import { checkRevision, REVISIONS, type Revision } from '../../certificate/revision.js';
import { type Chain, checkChain } from '../../headers/index.js';
import { assertObject, checkInteger } from '../../support/arguments.js';
import { etagOf } from '../blockwise/bodies.js';
import { parsePath } from '../path.js';
import type { CoapHandler } from '../server/handler.js';

/** The options of `chainHandler`. */
export interface ChainHandlerOptions {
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

/** Makes a handler that serves what c5u and x5u point to: `chains` maps paths such as `/certs/7` to chains. */
export function chainHandler(
  chains: Readonly<Record<string, readonly Certificate[]>>,
  options: ChainHandlerOptions = {},
): CoapHandler {
  assertObject(chains, 'chains');
  if (chains instanceof Map) throw new TypeError('chains must be an object with paths as its keys');
  const { maxAge = 3600, contentFormat = 0 } = options;
  checkRevision(options.revision);
  checkInteger(maxAge, 'maxAge', 0, 0xffffffff);
  checkInteger(contentFormat, 'contentFormat', 0, 0xffff);

  const responses = new Map<string, Representation & { etag: Uint8Array }>();
  for (const [path, certificates] of Object.entries(chains)) {
    const name = `chains[${JSON.stringify(path)}]`;
    const segments = parsePath(path, 'each key of chains');
    const chain = checkChain(certificates, name);
    if (chain.some(({ format }) => format !== chain[0].format)) {
      throw new TypeError(`${name} must be all C509 or all X.509`);
    }
    const representation = representationOf(chain, options);
    responses.set(JSON.stringify(segments), { ...representation, etag: etagOf(representation.payload) });
  }
  return ({ method, path }) => {
    const response = responses.get(JSON.stringify(path));
    if (response === undefined) return undefined;
    if (method !== 'GET') return { code: '4.05' };
    return { ...response, maxAge, payload: new Uint8Array(response.payload), etag: response.etag.slice() };
  };
}
