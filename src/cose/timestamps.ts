import type { CborItem } from '../cbor/index.js';
import type { Certificate } from '../certificate/index.js';
import type { HeaderBuckets } from '../headers/index.js';
import {
  PATH_OPTIONS,
  type PathOptions,
  PathValidator,
  type ValidatedPath,
  type ValidatePathOptions,
} from '../path/index.js';
import { assertObject, checkFlag } from '../support/arguments.js';
import { CoseC509Error } from '../support/errors.js';
import type { Limits } from '../support/limits.js';
import { optionNames, RESTRICTING } from '../support/option-names.js';
import { readMoment } from '../support/time.js';
import { judgeToken } from '../timestamp/judge.js';
import { TIME_STAMPING } from '../timestamp/purpose.js';
import { Timestamp } from './layer.js';

/**
 * How a timestamp's authority is judged. Its path must be valid at the call's `time`. `crls`, `revocation`,
 * `checkRevocation`, `strict` and `allowWeakAlgorithms` are the call's own, unless they are given here.
 */
export interface TimestampTrust
  extends Omit<ValidatePathOptions, 'time' | 'limits' | 'extendedKeyUsage' | 'requireExplicitPurpose'> {
  /** Refuse a message that has no timestamp over its signature. Default: judge it at `time`. */
  readonly required?: boolean;
}

/** The option of the verifiers that validate a signer's path. */
export interface TimestampOption {
  /** Judge the signer's path at the time of the message's timestamp (RFC 9921), from an authority under this `trust`. */
  readonly timestamps?: TimestampTrust;
}

/** A trusted authority's word that the signature existed at a time. */
export interface VerifiedTimestamp {
  /** The time at which the signer's path was judged. */
  readonly time: Date;
  /** Milliseconds that the authority's clock may have been off, if it says. */
  readonly accuracy: number | undefined;
  /** The OID of the authority's policy. */
  readonly policy: string;
  /** The token's number at its authority. */
  readonly serialNumber: bigint;
  /** The authority's certificate. */
  readonly authority: Certificate;
  /** Its validated path. */
  readonly path: ValidatedPath;
}

/** The member of their results. */
export interface TimestampResult {
  /** Present if the call had `timestamps`, and the message a token over its signature. */
  readonly timestamp?: VerifiedTimestamp;
}

/** `signatures` is the last field of the message. Neither argument is read after the call returns. */
export type TimestampCheck = (body: HeaderBuckets, signatures: CborItem | undefined) => Promise<TimestampResult>;

const INHERITED = ['crls', 'revocation', 'checkRevocation', 'strict', 'allowWeakAlgorithms'];
const FIXED = ['time', 'limits', 'extendedKeyUsage', 'requireExplicitPurpose'];
const OWN = [...PATH_OPTIONS.filter((name) => !FIXED.includes(name)), 'intermediates', 'required'];

const checkNames = optionNames('timestamps', OWN, {}, { ...RESTRICTING, required: ['require'] });

/** Reads the option. */
export function timestampCheck(options: TimestampOption & PathOptions, limits: Limits): TimestampCheck | undefined {
  const { timestamps, time } = options;
  if (timestamps === undefined) return undefined;
  assertObject(timestamps, 'timestamps');
  const { trust } = timestamps;
  if (!trust) throw new TypeError('timestamps must be { trust }, with the TrustStore of the authorities');
  checkNames(timestamps);
  const option = (name: string): unknown =>
    Reflect.get(timestamps, name) ?? (INHERITED.includes(name) ? Reflect.get(options, name) : undefined);
  const own: Partial<TimestampTrust> = Object.fromEntries(OWN.map((name) => [name, option(name)]));
  const validator = new PathValidator({ ...own, trust, time, limits, extendedKeyUsage: TIME_STAMPING });
  const isRequired = checkFlag(own.required, 'timestamps.required');
  const judge = {
    validator,
    now: readMoment(time),
    allowWeakAlgorithms: own.allowWeakAlgorithms === true,
    decode: (bytes: Uint8Array) => trust.decode(bytes, 'x509', limits, undefined),
    certificates: [...(own.intermediates ?? []), ...trust.pinned],
  };
  return async ({ unprotectedHeaders }, signatures) => {
    const label = Timestamp['3161-ctt'];
    if (signatures && unprotectedHeaders.has(label)) {
      const signed = signatures.bytes.slice();
      return { timestamp: await judgeToken(unprotectedHeaders.get(label), signed, judge) };
    }
    if (isRequired) throw new CoseC509Error('timestamp-missing', 'The message has no timestamp over its signature');
    return {};
  };
}
