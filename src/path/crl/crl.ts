import { CRL_REASONS, type CrlReason, decodeCrl } from '../../certificate/crl/index.js';
import { entriesOfKind, type FileInput, formatName, unpackFileInSteps } from '../../certificate/index.js';
import { type PublicKey, schemeOf, verifyOrWait } from '../../crypto/index.js';
import { isBytes, noBytes } from '../../support/bytes.js';
import { type LimitOptions, type Limits, resolveLimits } from '../../support/limits.js';
import { optionNames } from '../../support/option-names.js';
import { runAtOnce, type Steps } from '../../support/steps.js';
import { type CrlFields, fieldsOf } from './fields.js';

/** Bytes that are hashed in about a millisecond. A larger CRL is verified on another thread. */
const LONGEST_IN_THREAD = 256 * 1024;

/** One entry of a CRL, as its issuer wrote it. */
export interface RevokedEntry {
  readonly serialNumber: bigint;
  /** `'unspecified'` if it has none, or one that RFC 5280 does not know. */
  readonly reason: CrlReason;
  readonly revocationDate: Date;
  readonly invalidityDate: Date | undefined;
}

/** An immutable X.509 CRL, indexed by serial number. Its signature is checked when a path needs it. */
export class Crl {
  /** As RFC 4514 text, safe to print. */
  readonly issuer: string;
  /** The cRLNumber. */
  readonly number: bigint | undefined;
  /** For a delta CRL, the number of the complete CRL that it builds on. */
  readonly baseNumber: bigint | undefined;
  /** How many certificates it lists. */
  readonly size: number;
  readonly #fields: CrlFields;

  /** @internal */
  constructor(fields: CrlFields) {
    this.issuer = formatName(fields.list.issuer);
    this.number = fields.list.number;
    this.baseNumber = fields.list.baseNumber;
    this.size = fields.entries.size;
    this.#fields = fields;
    Object.freeze(this);
  }

  /** When it was issued. */
  get thisUpdate(): Date {
    return new Date(this.#fields.thisUpdate * 1000);
  }

  /** When it becomes stale. */
  get nextUpdate(): Date | undefined {
    const { nextUpdate } = this.#fields;
    return nextUpdate === undefined ? undefined : new Date(nextUpdate * 1000);
  }

  /** Its entries, in order. In an indirect CRL they may be those of other issuers. */
  *entries(): Generator<RevokedEntry, void, void> {
    for (const { serialNumber, reasonCode = 0, revocationDate, invalidityDate } of this.#fields.list
      .revokedCertificates ?? []) {
      yield {
        serialNumber,
        reason: CRL_REASONS[reasonCode] ?? 'unspecified',
        revocationDate: new Date(revocationDate * 1000),
        invalidityDate: invalidityDate === undefined ? undefined : new Date(invalidityDate * 1000),
      };
    }
  }

  /** @internal */
  get fields(): CrlFields {
    return this.#fields;
  }

  /** @internal Throws as `verify` does. */
  isSignedBy(
    key: PublicKey,
    { allowWeakAlgorithms, limits }: { allowWeakAlgorithms: boolean; limits: Limits },
  ): boolean | Promise<boolean> {
    // No key accepts the empty signature.
    const { signatureAlgorithm, tbs, signature = noBytes() } = this.#fields.list;
    const options = {
      encoding: 'der',
      allowWeakAlgorithms,
      limits,
      offThread: tbs.length > LONGEST_IN_THREAD,
    } as const;
    return verifyOrWait(key, schemeOf(signatureAlgorithm), tbs, signature, options);
  }
}

/** The CRLs may share memory with `input`, which must not change. */
export function* readCrls(input: FileInput, limits: Limits): Steps<Crl[]> {
  // A CRL may be larger than other files, and as text it is up to twice its size.
  const fileBytes = Math.max(limits.fileBytes, Math.min(2 * limits.crlBytes, Number.MAX_SAFE_INTEGER));
  const crls: Crl[] = [];
  for (const { bytes } of entriesOfKind(yield* unpackFileInSteps(input, { ...limits, fileBytes }), 'crl')) {
    yield;
    crls.push(new Crl(yield* fieldsOf(decodeCrl(bytes, limits))));
  }
  return crls;
}

/** Input that the caller can no longer change. What is neither bytes nor text is left for the reader to refuse. */
export function ownCopy<T>(input: T): T | Uint8Array {
  return isBytes(input) ? new Uint8Array(input) : input;
}

/** Parsing judges no peer, so of a whole configuration only a misspelt `limits` is refused. */
const checkParseNames = /* @__PURE__ */ optionNames('parseCrls', ['limits'], {}, { limits: [] });

/** Reads every CRL in a file: DER, PEM, base64 or PKCS#7. Certificates beside them are passed over. */
export function parseCrls(input: FileInput, options: LimitOptions = {}): Crl[] {
  checkParseNames(options);
  return runAtOnce(readCrls(ownCopy(input), resolveLimits(options.limits)));
}
