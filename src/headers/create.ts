import type { CborValue } from '../cbor/index.js';
import { checkRevision, coseCertificates, type Revision, wireBytes } from '../certificate/index.js';
import { assertObject, checkChoice, checkFlag } from '../support/arguments.js';
import { isBytes } from '../support/bytes.js';
import { creationLimits, type LimitOptions } from '../support/limits.js';
import { type Chain, checkChain } from './chain.js';
import { checkParameterLimits } from './claims.js';
import { isAbsoluteUri } from './fetch.js';
import type { PublicIdentity } from './identity.js';
import { type Label, type LabelOptions, parameterSet, SEND_FORMS, type SendForm } from './parameters.js';
import { chooseHash, digestOf, type ThumbprintAlgorithm } from './thumbprint.js';

/** How a parameter's value is written. What a reader would refuse is not written, unless `limits` are raised. */
export interface HeaderEncodingOptions extends LabelOptions, LimitOptions {
  /** The framing of C509 certificates, and so the input of c5t. Default: each certificate's own. */
  readonly revision?: Revision;
  /** The hash of c5t and x5t. Default `'SHA-256'`, which every implementation must know. */
  readonly thumbprintAlgorithm?: ThumbprintAlgorithm;
}

/** Where a party's parameters go. */
export interface HeaderPlacementOptions extends HeaderEncodingOptions {
  /** Where a chain, bag or URI goes. Default `'protected'`. With `'unprotected'`, a protected thumbprint is added. */
  readonly bucket?: 'protected' | 'unprotected';
  /** With `bucket: 'unprotected'`, protect nothing, as ISO mdoc does. This leaves RFC 9360 section 2 unmet. */
  readonly allowUnprotectedCertificate?: boolean;
}

/** The option that selects the parameters of RFC 9360 section 3. */
export interface SenderOption {
  /** Use the `-sender` parameters, which name the static sender of an ECDH-SS recipient. */
  readonly sender?: boolean;
}

/** Header maps that the caller owns, and may add to. */
export interface CertificateHeaders {
  /** To be covered by the signature. */
  readonly protectedHeaders: Map<Label, CborValue>;
  /** Empty, unless `bucket` was `'unprotected'`. */
  readonly unprotectedHeaders: Map<Label, CborValue>;
}

function encodeValue(
  form: SendForm,
  identity: PublicIdentity,
  chain: Chain,
  options: HeaderEncodingOptions,
): CborValue {
  const algorithm = chooseHash(options.thumbprintAlgorithm);
  switch (form) {
    case 'thumbprint':
      return [algorithm.id, digestOf(algorithm, wireBytes(chain[0], options.revision))];
    case 'uri':
      if (isAbsoluteUri(identity.uri)) return identity.uri;
      throw new TypeError("identity.uri must be an absolute URI, in ASCII, for send: 'uri'");
    case 'kid':
      if (isBytes(identity.kid)) return new Uint8Array(identity.kid);
      throw new TypeError("identity.kid must be a Uint8Array for send: 'kid'");
    default:
      return coseCertificates(
        chain.filter(({ format }) => format === chain[0].format),
        options.revision,
      );
  }
}

/**
 * One parameter as a `Map` entry, for layouts that `createCertificateHeaders` does not make.
 * A chain or bag holds the certificates that have the end entity's format.
 */
export function certificateHeader(
  form: SendForm,
  identity: PublicIdentity,
  options: HeaderEncodingOptions & SenderOption = {},
): [label: Label, value: CborValue] {
  assertObject(identity, 'identity');
  const chain = checkChain(identity.chain, 'identity.chain');
  const checked = checkChoice(form, 'form', SEND_FORMS);
  checkRevision(options.revision);
  const parameter = parameterSet(options.labels, checkFlag(options.sender, 'sender')).of(chain[0].format, checked);
  const value = encodeValue(checked, identity, chain, options);
  checkParameterLimits(value, parameter, creationLimits(options.limits));
  return [parameter.label, value];
}

/** The parameters that name an identity, placed so that its end-entity certificate is integrity protected. */
export function createCertificateHeaders(
  identity: PublicIdentity,
  options: HeaderPlacementOptions & SenderOption = {},
): CertificateHeaders {
  assertObject(identity, 'identity');
  const send = checkChoice(identity.send, 'identity.send', SEND_FORMS);
  const exposed = checkChoice(options.bucket, 'bucket', ['protected', 'unprotected']) === 'unprotected';
  const bare = checkFlag(options.allowUnprotectedCertificate, 'allowUnprotectedCertificate') && exposed;
  const byValue = send === 'chain' || send === 'bag';
  if (send === 'bag' && options.sender) throw new TypeError("A static sender has no bag: use send: 'chain'");

  const headers: CertificateHeaders = { protectedHeaders: new Map(), unprotectedHeaders: new Map() };
  const chosen = exposed ? headers.unprotectedHeaders : headers.protectedHeaders;
  const binding = bare ? headers.unprotectedHeaders : headers.protectedHeaders;
  (byValue || send === 'uri' ? chosen : binding).set(...certificateHeader(send, identity, options));
  if (send === 'uri' || (byValue && exposed && !bare))
    binding.set(...certificateHeader('thumbprint', identity, options));

  // A parameter holds one format, so issuers in the other travel in that format's bag.
  const others = byValue ? identity.chain.filter(({ format }) => format !== identity.chain[0]?.format) : [];
  if (others.length > 0) chosen.set(...certificateHeader('bag', { chain: others }, options));
  return headers;
}
