import { CoseC509Error } from './errors.js';

const KiB = 1024;
const MiB = 1024 * KiB;
const SECOND = 1000;
const MINUTE = 60 * SECOND;

// The tables of docs/limits.md are written from these headings, comments and values.
const defaults = {
  // Encodings

  /** Nesting of CBOR items. C509 needs 6 levels; headers of other applications are given room. */
  cborDepth: 32,
  /** CBOR items in one scan. The largest RPKI certificates hold some thousands of addresses. */
  cborItems: 100_000,
  /** A file of certificates, keys or requests. Mozilla's root bundle is about 220 kB. */
  fileBytes: 16 * MiB,
  /** One certificate or request. Large RPKI certificates reach about 100 kB. */
  certificateBytes: 256 * KiB,
  /** Certificates in one file. Public root bundles hold a few hundred. */
  fileCertificates: 10_000,

  // Keys

  /** Verification cost grows with the square of the modulus. Roots in use have at most 8,192 bits. */
  rsaModulusBits: 16_384,
  /** PBKDF2 rounds that an encrypted key may ask for. Common tools write 2,048 to 600,000. */
  passphraseIterations: 5_000_000,
  /** Memory that an scrypt-encrypted key may ask for. OpenSSL writes 16 MiB. */
  passphraseMemoryBytes: 128 * MiB,

  // Paths

  /** Certificates in a path, without the anchor. Deployed PKIs use 2 to 5. */
  pathLength: 12,
  /** Signatures checked in one call, over all candidate paths. A key that checks CRLs counts once. */
  pathSignatures: 100,
  /** Candidate issuers considered in one call. It ends searches that never reach a signature. */
  pathSteps: 10_000,
  /** Comparisons of a name with a name constraint, in one call. */
  nameComparisons: 250_000,
  /** Nodes and edges of the policy graph (RFC 9618) in one call. */
  policyNodes: 10_000,
  /** One CRL. 100,000 entries take about 4 MB, and its index at most twice as much. */
  crlBytes: 16 * MiB,
  /** Certificates that a trust store remembers having traced to an anchor, and keys that stay imported. */
  cachedCertificates: 10_000,
  /** Encoded size of those certificates together. */
  cachedCertificateBytes: 16 * MiB,

  // Headers and COSE messages

  /** One header bucket. It must hold a chain of the largest certificates in use. */
  headerBytes: 1 * MiB,
  /** Certificates in one chain or bag. The largest bags seen hold 8. */
  headerCertificates: 32,
  /** Certificates tried as the signer of one signature. Each costs a key import and a verification. */
  signerCandidates: 16,
  /**
   * Checks that `explain` makes in one call. A key takes about 30, and a certificate tried for a thumbprint one. Each
   * 64 KiB that a check hashes counts as one more.
   */
  explainAttempts: 128,
  /** Signatures in a COSE_Sign. */
  signatures: 16,
  /** Recipients in a COSE_Encrypt. */
  recipients: 256,
  /** Keys tried on one COSE_Encrypt. Each costs a key agreement. Left as it is, it rises with `recipients`. */
  decryptionAttempts: 256,

  // Known chains and kids

  /** Chains that one `known` keeps. */
  knownChains: 200_000,
  /** Their size together, with the index. A natively signed chain of two counts about 1.3 kB, and X.509 up to 5 kB. */
  knownChainBytes: 512 * MiB,
  /** Milliseconds for one call of `checkRevocation`, `kids`, `known.find` or `known.remember`. */
  lookupTimeout: 15 * SECOND,
  /** Calls of one `known.find` in flight for thumbprints that have not led to a peer here. Others wait their turn. */
  concurrentLookups: 32,
  /** Milliseconds that a verified message waits for `known.remember`, which then goes on without it. */
  rememberWait: 1 * SECOND,

  // Fetching c5u and x5u

  /** Length of a URI from a peer. */
  uriLength: 2048,
  /** One fetched body. A chain of four RSA certificates is about 5 kB, and one with ML-DSA 20 kB. */
  fetchBytes: 64 * KiB,
  /** Milliseconds for one fetch. It allows CoAP's first three transmissions. */
  fetchTimeout: 15 * SECOND,
  /** Fetches in flight at once, so that peers cannot use us to flood a server. */
  concurrentFetches: 16,
  /** Fetched bodies, and failures, that a fetcher remembers. */
  cachedFetches: 1000,
  /** Longest time that a fetched body is reused, whatever its Max-Age, in milliseconds. */
  fetchMaxAge: 60 * MINUTE,
  /** Milliseconds before a URI that failed, or was fetched again for a stale body, is tried again. */
  fetchCooldown: 30 * SECOND,
  /** HTTPS redirects followed in one fetch. */
  redirects: 3,

  // EDHOC

  /** One EDHOC message. It must hold a chain sent by value. */
  edhocMessageBytes: 64 * KiB,
  /** EAD items in one message, padding included. Applications use a handful. */
  edhocEadItems: 256,

  // CoAP

  /** One request or response body, after reassembly. */
  bodyBytes: 16 * MiB,
  /** Milliseconds that a client waits for a response: MAX_TRANSMIT_WAIT of RFC 7252 4.8.2. */
  requestTimeout: 93 * SECOND,
  /** Milliseconds that duplicates and unfinished transfers are kept: EXCHANGE_LIFETIME of RFC 7252 4.8.2. */
  exchangeLifetime: 247 * SECOND,
  /** Memory for one socket's answers to duplicate requests: once for strangers, and once for devices. */
  duplicateCacheBytes: 32 * MiB,
  /**
   * One budget for unfinished block-wise transfers, half for each direction. It is no total: a gateway has three, for
   * protected bodies, public bodies and outer blocks.
   */
  transferCacheBytes: 64 * MiB,
  /** Observations that one server keeps, over all its sockets. */
  observations: 10_000,
  /** Milliseconds that an observation lasts without a sign of life from its client (RFC 7641 4.5). */
  observationLifetime: 24 * 60 * MINUTE,
  /**
   * Requests served at once in each of three pools, separate responses that wait for an acknowledgement, and calls to
   * devices.
   */
  pendingRequests: 4096,

  // Gateway

  /** Handshakes waiting for their next message. */
  halfOpenHandshakes: 4096,
  /** Half-open handshakes above which a client must prove its address with Echo (RFC 9175). */
  echoThreshold: 256,
  /** Milliseconds that a half-open handshake is kept. It outlasts MAX_TRANSMIT_WAIT. */
  handshakeLifetime: 2 * MINUTE,
  /** One message in outer blocks, which the store holds for a server with `shareHandshakes`. */
  sharedMessageBytes: 16 * KiB,
  /** OSCORE contexts that one store keeps. */
  contexts: 200_000,
  /** Milliseconds after which a context is dropped and its peer runs EDHOC again. */
  contextLifetime: 24 * 60 * MINUTE,
  /** One protected message after outer reassembly: MAX_UNFRAGMENTED_SIZE of RFC 8613. It may hold message_3. */
  oscoreMessageBytes: 128 * KiB,
  /** Milliseconds before a context's peer is validated again, so that a revocation hook or a stale CRL is noticed. */
  revalidationInterval: 1 * MINUTE,

  // Authority

  /** Milliseconds that an authority waits for its ledger, for its key, or for its turn among other processes. */
  authorityTimeout: 30 * SECOND,
};

/** Every bound on size, depth, work and time. Pass any of them in a call's `limits` option to change it. */
export type Limits = Readonly<typeof defaults>;

/** The limits that apply unless a call sets its own. */
export const defaultLimits: Limits = Object.freeze(defaults);

/** The option shared by every call that reads untrusted input. */
export interface LimitOptions {
  /** Replacements for some of `defaultLimits`. */
  readonly limits?: Partial<Limits>;
}

const resolved = new WeakSet<Partial<Limits>>([defaultLimits]);

function isResolved(limits: Partial<Limits>): limits is Limits {
  return resolved.has(limits);
}

/** Lays the caller's limits over `base`. A result can be passed down as an option again at no cost. */
export function resolveLimits(overrides: Partial<Limits> | undefined, base: Limits = defaultLimits): Limits {
  if (overrides === undefined) return base;
  if (isResolved(overrides)) return overrides;
  const given = Object.entries(overrides).filter(([, value]) => value !== undefined);
  for (const [name, value] of given) {
    if (!Object.hasOwn(defaults, name)) throw new TypeError(`limits.${name} is not a limit`);
    if (!Number.isSafeInteger(value) || value < 0) throw new TypeError(`limits.${name} must be a non-negative integer`);
  }
  const limits = Object.freeze({ ...base, ...Object.fromEntries(given) });
  resolved.add(limits);
  return limits;
}

/** Refuses an `amount` above the named limit. Call it before doing the work. */
export function checkLimit(limits: Limits, name: keyof Limits, amount: number, what: string): void {
  if (amount > limits[name]) {
    throw new CoseC509Error('limit-exceeded', `${what}: ${amount} exceeds limits.${name} (${limits[name]})`);
  }
}

/**
 * The limits on a message that we create, so that our own readers do not refuse it. A lowered limit bounds what we
 * read, and not what a peer does, so none is below its default.
 */
export function creationLimits(overrides: Partial<Limits> | undefined): Limits {
  const limits = resolveLimits(overrides);
  if (limits === defaultLimits) return limits;
  const raised = Object.entries(limits).filter(([name, value]) => value > Reflect.get(defaults, name));
  return raised.length === 0 ? defaultLimits : resolveLimits(Object.fromEntries(raised));
}

/** `checkLimit` under the `creationLimits`. */
export function checkCreated(limits: Limits, name: keyof Limits, amount: number, what: string): void {
  if (amount > defaultLimits[name]) checkLimit(limits, name, amount, what);
}
