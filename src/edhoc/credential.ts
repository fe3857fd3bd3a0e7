import { encodeCbor, encodeParts } from '../cbor/index.js';
import { type Certificate, c509Array, c509Sequence, type Revision, toC509 } from '../certificate/index.js';
import { assertPrivateKey, type PrivateKey } from '../crypto/index.js';
import {
  checkChain,
  checkIdentity,
  createCertificateHeaders,
  type Identity,
  type LabelOptions,
  type PublicIdentity,
  type ThumbprintAlgorithm,
} from '../headers/index.js';
import { assertObject, checkChoice } from '../support/arguments.js';
import { CoseC509Error } from '../support/errors.js';
import { defaultLimits, type LimitOptions, type Limits } from '../support/limits.js';
import { Ccs, type CcsIdentity } from './ccs.js';
import { identifierPart } from './identifiers.js';
import { KID, kccsMap, kidMap } from './messages.js';
import { keyTypeFor, noSuiteNote, type Proof, type Suite } from './suites.js';

/** A private key with its certificate chain, or with its CCS. */
export type EdhocIdentity = Identity | CcsIdentity;

/**
 * CRED_x for a C509 certificate, of which the standards give no example.
 * - `'array'`: the C509Certificate array.
 * - `'sequence'`: its bare items.
 * - `'wrapped-sequence'`: a byte string around the certificate's items, as in a c5c of draft-17.
 * - `'wrapped-array'`: a byte string around the array, as in a c5c of draft-21.
 */
export type C509Credential = 'array' | 'sequence' | 'wrapped-sequence' | 'wrapped-array';

/** The options of a handshake that decide how our credential is written. */
export interface EncodeCredentialOptions extends LabelOptions, LimitOptions {
  /** The framing of C509 certificates. Default: each certificate's own. */
  readonly revision?: Revision;
  /** The hash of c5t and x5t. Default `'SHA-256/64'`. */
  readonly thumbprintAlgorithm?: ThumbprintAlgorithm;
  /** The form of a C509 certificate as CRED_x. Default `'array'`. */
  readonly c509Credential?: C509Credential;
}

interface CredentialOptions extends EncodeCredentialOptions {
  readonly identity: EdhocIdentity | readonly EdhocIdentity[];
}

export const C509_CREDENTIALS = ['array', 'sequence', 'wrapped-sequence', 'wrapped-array'] as const;

export function c509CredentialOf(options: EncodeCredentialOptions): C509Credential {
  return checkChoice(options.c509Credential, 'c509Credential', C509_CREDENTIALS);
}

/** CRED_x (RFC 9528 3.5.2), from the certificate's own bytes. */
export function credOf(certificate: Certificate, form: C509Credential): Uint8Array {
  if (certificate.format === 'x509') return encodeParts([[certificate.encoded]]);
  if (form === 'array') return c509Array(certificate);
  if (form === 'sequence') return c509Sequence(certificate);
  return encodeParts([[form === 'wrapped-array' ? c509Array(certificate) : c509Sequence(certificate)]]);
}

/** A credential, as the CBOR that EDHOC covers and sends. */
export interface EncodedCredential {
  /** ID_CRED_x as MACs and signatures cover it: a map. */
  readonly idCred: Uint8Array;
  /** ID_CRED_x as it is sent. It differs only for a lone kid, which goes without its map. */
  readonly sentIdCred: Uint8Array;
  /** CRED_x. */
  readonly cred: Uint8Array;
}

/** One of our identities, ready for a handshake. */
export interface Credential extends EncodedCredential {
  readonly key: PrivateKey;
  /** What the key and its credential allow, the default first. */
  readonly proofs: readonly Proof[];
}

function byKid(kid: Uint8Array): Pick<Credential, 'idCred' | 'sentIdCred'> {
  return { idCred: kidMap(kid), sentIdCred: encodeParts([identifierPart(kid)]) };
}

function byMap(idCred: Uint8Array): Pick<Credential, 'idCred' | 'sentIdCred'> {
  return { idCred, sentIdCred: idCred };
}

function usable(key: PrivateKey, allowed: readonly Proof[]): Proof[] {
  return allowed.filter((proof) => typeof (proof === 'signature' ? key.sign : key.deriveSecret) === 'function');
}

function encodeChain(
  identity: PublicIdentity,
  options: EncodeCredentialOptions,
  limits?: Partial<Limits>,
): EncodedCredential {
  const { revision, labels, thumbprintAlgorithm = 'SHA-256/64' } = options;
  const header = createCertificateHeaders(identity, { revision, labels, thumbprintAlgorithm, limits }).protectedHeaders;
  const [certificate] = checkChain(identity.chain, 'identity.chain');
  const kid = header.size === 1 && header.has(KID) ? identity.kid : undefined;
  // A certificate that is sent in another revision is encoded anew, and CRED_x is what the peer gets.
  const isReframed = revision !== undefined && certificate.format === 'c509' && kid === undefined;
  return {
    cred: credOf(isReframed ? toC509(certificate, { revision }) : certificate, c509CredentialOf(options)),
    ...(kid === undefined ? byMap(encodeCbor(header)) : byKid(kid)),
  };
}

/** The ID_CRED_x and CRED_x that `initiate` and `respond` use for a chain, as firmware needs them. It takes no key. */
export function encodeCredential(identity: PublicIdentity, options: EncodeCredentialOptions = {}): EncodedCredential {
  assertObject(options, 'options');
  const { idCred, sentIdCred, cred } = encodeChain(identity, options, options.limits);
  return { idCred: new Uint8Array(idCred), sentIdCred: new Uint8Array(sentIdCred), cred: new Uint8Array(cred) };
}

function fromCertificate(identity: Identity, options: CredentialOptions, limits: Partial<Limits>): Credential {
  const [certificate] = checkIdentity(identity);
  const encoded = encodeChain(identity, options, limits);
  const usage = certificate.extension('keyUsage');
  const allowed: Proof[] = [];
  if (usage === undefined || usage.includes('digitalSignature')) allowed.push('signature');
  // The agreed keys serve both directions, which encipherOnly and decipherOnly forbid (RFC 5280 4.2.1.3).
  const isOneWay = usage?.some((bit) => bit === 'encipherOnly' || bit === 'decipherOnly');
  if (usage === undefined || (usage.includes('keyAgreement') && !isOneWay)) allowed.push('static-dh');
  return { key: identity.key, proofs: usable(identity.key, allowed), ...encoded };
}

function fromCcs({ key, ccs, send }: CcsIdentity): Credential {
  if (!(ccs instanceof Ccs)) throw new TypeError('identity.ccs must come from parseCcs or createCcs');
  assertPrivateKey(key, 'identity.key');
  if (!ccs.hasKey(key.publicKey)) {
    throw new CoseC509Error('key-mismatch', 'The private key is not that of the CCS');
  }
  const credential = { key, proofs: usable(key, ccs.proofs), cred: ccs.encoded };
  const { kid } = ccs;
  if (checkChoice(send, 'identity.send', kid === undefined ? ['ccs', 'kid'] : ['kid', 'ccs']) === 'ccs') {
    return { ...credential, ...byMap(kccsMap(ccs.encoded)) };
  }
  if (kid === undefined) throw new TypeError("identity.send is 'kid', but the CCS has none: give one to parseCcs");
  return { ...credential, ...byKid(kid) };
}

export function identitiesOf({ identity }: CredentialOptions): readonly EdhocIdentity[] {
  const identities: readonly EdhocIdentity[] = Array.isArray(identity) ? identity : [identity];
  if (identities.length === 0) throw new TypeError('identity must not be an empty array');
  for (const item of identities) assertObject(item, 'identity');
  return identities;
}

export function isCcsIdentity(identity: EdhocIdentity): identity is CcsIdentity {
  return 'ccs' in identity && identity.ccs !== undefined;
}

/** A gateway uses one identity for every handshake. Its credential is kept for as long as its inputs stay the same. */
const prepared = new WeakMap<Identity, { readonly inputs: readonly unknown[]; readonly credential: Credential }>();

function credentialOf(identity: EdhocIdentity, options: CredentialOptions, own: Limits): Credential {
  if (isCcsIdentity(identity)) return fromCcs(identity);
  // A lowered limit bounds what we read, and not what the peer does.
  const raised = (name: keyof Limits): number => Math.max(own[name], defaultLimits[name]);
  const limits = {
    headerCertificates: raised('headerCertificates'),
    certificateBytes: raised('certificateBytes'),
    uriLength: raised('uriLength'),
  };
  // A kid and labels can change in place, unseen by a comparison.
  if (identity.send === 'kid' || options.labels !== undefined) return fromCertificate(identity, options, limits);
  const { key, send, uri, chain } = identity;
  const { revision, thumbprintAlgorithm, c509Credential } = options;
  const inputs = [
    key,
    send,
    uri,
    revision,
    thumbprintAlgorithm,
    c509Credential,
    ...Object.values(limits),
    ...checkChain(chain, 'identity.chain'),
  ];
  const known = prepared.get(identity);
  if (known?.inputs.length === inputs.length && inputs.every((input, i) => input === known.inputs[i])) {
    return known.credential;
  }
  const credential = fromCertificate(identity, options, limits);
  prepared.set(identity, { inputs, credential });
  return credential;
}

export function credentialsOf(options: CredentialOptions, limits: Limits): readonly Credential[] {
  return identitiesOf(options).map((identity) => credentialOf(identity, options, limits));
}

/** A cipher suite that we can use, and with which of our identities. */
export interface Offer {
  readonly suite: Suite;
  readonly credential: Credential;
}

/** The suites in which one of our identities can give this proof, in their order. */
export function offersFor(credentials: readonly Credential[], suites: readonly Suite[], proof: Proof): Offer[] {
  const offers: Offer[] = [];
  for (const suite of suites) {
    const type = keyTypeFor(suite, proof);
    const credential = credentials.find(({ key, proofs }) => key.publicKey.type === type && proofs.includes(proof));
    if (credential !== undefined) offers.push({ suite, credential });
  }
  return offers;
}

/** The error for identities that fit none of the suites and methods that the caller allows. */
export function unfitError(credentials: readonly Credential[], wanted: string): CoseC509Error {
  const keys = credentials.map(({ key, proofs }) => `${key.publicKey.type} for ${proofs.join(' and ') || 'no use'}`);
  const note = noSuiteNote(credentials.map(({ key }) => key.publicKey.type));
  return new CoseC509Error(
    'key-mismatch',
    `No identity fits ${wanted}. Key and key usage give: ${keys.join('; ')}${note}`,
  );
}
