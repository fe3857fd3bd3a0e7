import { type CborValue, decodeCbor, encodeCbor, expectBytes, expectMap, expectText } from '../cbor/index.js';
import { Claim, Cnf, readNumericDate } from '../claims/registry.js';
import {
  assertPublicKey,
  decodePublicKey,
  isPrivateCoseKey,
  isSignatureAlgorithm,
  type PrivateKey,
  type PublicKey,
  toCoseKey,
} from '../crypto/index.js';
import { assertObject, checkOptionalBytes } from '../support/arguments.js';
import { assertBytes, equalBytes, isBytes } from '../support/bytes.js';
import { CoseC509Error } from '../support/errors.js';
import { checkLimit, type LimitOptions, type Limits, resolveLimits } from '../support/limits.js';
import { escapeText } from '../support/text.js';
import type { Moment } from '../support/time.js';
import { type IdCred, KID } from './messages.js';
import type { Proof } from './suites.js';

// RFC 9052 7.1 and RFC 9053 7.1.1.
const KeyLabel = { kty: 1, kid: 2, x: -2, y: -3 } as const;
const KTY_EC2 = 2;

/** Static DH comes first, as it is what deployed CCS peers use. */
const PROOFS: readonly Proof[] = ['static-dh', 'signature'];

const MALFORMED = 'certificate-malformed';

/** A NumericDate, in milliseconds. */
function readTime(value: CborValue, name: string): number | undefined {
  if (value === undefined) return undefined;
  const time = readNumericDate(value);
  if (time === undefined) throw new CoseC509Error(MALFORMED, `The ${name} claim of a CCS must be a number`);
  return time;
}

/** A CWT Claims Set with a public key (RFC 9528 3.5.2). Nobody signs it: it is trusted by being provisioned. */
export class Ccs {
  /** The `sub` claim, escaped for printing. */
  readonly subject: string | undefined;
  /** The key in the `cnf` claim. */
  readonly publicKey: PublicKey;
  /** @internal CRED_x, not copied. */
  readonly encoded: Uint8Array;
  /** @internal */
  readonly proofs: readonly Proof[];
  /** @internal */
  readonly validity: { readonly from: number; readonly until: number };
  readonly #kid: Uint8Array | undefined;
  readonly #compactX: Uint8Array | undefined;

  /** @internal */
  constructor(bytes: Uint8Array, kid: Uint8Array | undefined, limits: Limits) {
    checkLimit(limits, 'certificateBytes', bytes.length, 'Bytes in the CCS');
    this.encoded = new Uint8Array(bytes);
    const claims = expectMap(
      decodeCbor(this.encoded, { form: 'well-formed', limits, what: 'CCS' }),
      'A CCS',
      MALFORMED,
    );
    const cnf = expectMap(claims.get(Claim.cnf), 'The cnf claim of a CCS', MALFORMED);
    const key = expectMap(cnf.get(Cnf.COSE_Key), 'The COSE_Key of a CCS', MALFORMED);
    if (isPrivateCoseKey(key)) throw new CoseC509Error(MALFORMED, 'The COSE_Key of a CCS must not hold a private key');

    // Without y, a point serves for ECDH alone (RFC 9528 3.7).
    const isCompact = key.get(KeyLabel.kty) === KTY_EC2 && !key.has(KeyLabel.y);
    this.#compactX = isCompact ? expectBytes(key.get(KeyLabel.x), 'The x of a CCS', MALFORMED) : undefined;
    this.publicKey = decodePublicKey(isCompact ? new Map(key).set(KeyLabel.y, false) : key, { limits });
    const { onlyFor, operations } = this.publicKey;
    const signs = isCompact ? false : onlyFor === undefined ? undefined : isSignatureAlgorithm(onlyFor);
    this.proofs = PROOFS.filter((proof) =>
      proof === 'signature'
        ? signs !== false && operations?.sign !== false
        : signs !== true && operations?.derive !== false,
    );

    const sub = claims.get(Claim.sub);
    this.subject = sub === undefined ? undefined : escapeText(expectText(sub, 'The sub claim of a CCS', MALFORMED));
    const ownKid = key.has(KeyLabel.kid)
      ? expectBytes(key.get(KeyLabel.kid), 'The kid of a CCS', MALFORMED)
      : undefined;
    this.#kid = kid === undefined ? ownKid : new Uint8Array(kid);
    this.validity = {
      from: readTime(claims.get(Claim.nbf), 'nbf') ?? Number.NEGATIVE_INFINITY,
      until: readTime(claims.get(Claim.exp), 'exp') ?? Number.POSITIVE_INFINITY,
    };
    Object.freeze(this);
  }

  /** A copy of the encoding, which both sides must hold byte for byte. */
  get bytes(): Uint8Array {
    return this.encoded.slice();
  }

  /** The kid that names this CCS: the one given to `parseCcs`, or else the one in its key. */
  get kid(): Uint8Array | undefined {
    return this.#kid?.slice();
  }

  /** @internal Without y, either point with that x is the key. */
  hasKey(key: PublicKey): boolean {
    if (this.#compactX === undefined || key.type !== this.publicKey.type) return this.publicKey.equals(key);
    const { length } = this.#compactX;
    return equalBytes(this.#compactX, key.encoded.subarray(1, 1 + length));
  }

  /** @internal */
  hasKid(kid: Uint8Array): boolean {
    return this.#kid !== undefined && equalBytes(this.#kid, kid);
  }
}

/** A private key with its CCS. */
export interface CcsIdentity {
  /** The private key of the CCS's public key. */
  readonly key: PrivateKey;
  /** Our credential. */
  readonly ccs: Ccs;
  /** What travels: `'kid'` (the default when the CCS has one), or `'ccs'` for the whole of it, as kccs. */
  readonly send?: 'kid' | 'ccs';
}

/** The option of `parseCcs`. */
export interface ParseCcsOptions extends LimitOptions {
  /** The kid that names the CCS, where its key holds none or another. */
  readonly kid?: Uint8Array;
}

/** Reads a CCS, and keeps its bytes as they are. */
export function parseCcs(bytes: Uint8Array, options: ParseCcsOptions = {}): Ccs {
  assertBytes(bytes, 'bytes');
  assertObject(options, 'options');
  return new Ccs(bytes, checkOptionalBytes(options.kid, 'kid'), resolveLimits(options.limits));
}

/** What `createCcs` writes. */
export interface CcsClaims {
  /** The authentication key. */
  readonly publicKey: PublicKey;
  /** The `sub` claim. */
  readonly subject?: string;
  /** The key's identifier. A single byte from 00 to 17 or from 20 to 37 takes one byte in a message. */
  readonly kid?: Uint8Array;
}

/** Writes a CCS in deterministic CBOR, as in RFC 9528 Figure 4. */
export function createCcs(claims: CcsClaims): Ccs {
  assertObject(claims, 'claims');
  const { publicKey, subject, kid } = claims;
  assertPublicKey(publicKey, 'publicKey');
  if (subject !== undefined && typeof subject !== 'string') throw new TypeError('subject must be a string');
  const key = toCoseKey(publicKey);
  if (checkOptionalBytes(kid, 'kid')) key.set(KeyLabel.kid, kid);
  const ccs = new Map<CborValue, CborValue>([[Claim.cnf, new Map([[Cnf.COSE_Key, key]])]]);
  if (subject !== undefined) ccs.set(Claim.sub, subject);
  return parseCcs(encodeCbor(ccs));
}

/** How an unauthenticated peer names its CCS: by exactly one of these. */
export interface CcsQuery {
  /** The kid that it sent. */
  readonly kid?: Uint8Array;
  /** The CCS that it sent as kccs. Giving this back unchecked lets anyone in. */
  readonly unverifiedCcs?: Ccs;
}

/** The CCS credentials that peers may use: a list, searched in linear time, or a function that looks them up. */
export type TrustedCcs =
  readonly Ccs[] | ((query: CcsQuery) => Ccs | readonly Ccs[] | undefined | Promise<Ccs | readonly Ccs[] | undefined>);

function checkCcsList(list: unknown): asserts list is readonly Ccs[] {
  if (Array.isArray(list) && list.every((item) => item instanceof Ccs)) return;
  throw new TypeError(
    'trustedCcs must be an array of what parseCcs or createCcs gives, or a function that gives such values',
  );
}

export function checkTrustedCcs(trusted: unknown): void {
  if (trusted !== undefined && typeof trusted !== 'function') checkCcsList(trusted);
}

/** The trusted credentials that ID_CRED_x may mean. A kid need not be unique (RFC 9528 3.5.3). */
export async function findCcs(trusted: TrustedCcs, { header, ccs }: IdCred, limits: Limits): Promise<readonly Ccs[]> {
  const lookUp = async (query: () => CcsQuery): Promise<readonly Ccs[]> => {
    if (typeof trusted !== 'function') return trusted;
    const found = [(await trusted(query())) ?? []].flat();
    checkCcsList(found);
    return found;
  };
  if (ccs !== undefined) {
    const found = await lookUp(() => ({ unverifiedCcs: new Ccs(ccs, undefined, limits) }));
    return found.filter((candidate) => equalBytes(candidate.encoded, ccs));
  }
  const kid = header.get(KID);
  if (!isBytes(kid)) return [];
  const found = await lookUp(() => ({ kid: kid.slice() }));
  return typeof trusted === 'function' ? found : found.filter((candidate) => candidate.hasKid(kid));
}

/** The checks of RFC 9528 D.1. */
export function checkCcsUse(ccs: Ccs, proof: Proof, { at, isBound }: Moment): void {
  const time = new Date(at);
  if (!ccs.proofs.includes(proof))
    throw new CoseC509Error('key-usage', `The key of the peer's CCS is not for ${proof}`);
  if (!isBound && at < ccs.validity.from) {
    throw new CoseC509Error('certificate-not-yet-valid', `The peer's CCS is not yet valid at ${time.toISOString()}`);
  }
  if (Math.max(at, ccs.validity.from) >= ccs.validity.until) {
    throw new CoseC509Error('certificate-expired', `The peer's CCS has expired at ${time.toISOString()}`);
  }
}
