import { entriesOfKind, type FileInput, formatName, readSigned, unpackFile } from '../../certificate/index.js';
import { equalAlgorithms, type PublicKey, schemeOf, verify } from '../../crypto/index.js';
import { type DerReader, readDer } from '../../der/index.js';
import { checkLimit, type LimitOptions, type Limits, resolveLimits } from '../../support/limits.js';
import { type CrlFields, readCrlFields } from './fields.js';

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
  readonly #tbs: Uint8Array;
  readonly #signature: Uint8Array;

  /** @internal The CRL keeps `bytes`. */
  constructor(bytes: Uint8Array, limits: Limits) {
    const read = (reader: DerReader) => {
      const signed = readSigned(reader, 'the CRL', (tbs) => readCrlFields(tbs, limits));
      if (!equalAlgorithms(signed.algorithm, signed.content.signatureAlgorithm)) {
        reader.fail('the CRL', 'names two signature algorithms');
      }
      return signed;
    };
    const { content, tbs, signature, whole } = readDer(bytes, 'the input', read, 'crl-malformed');
    this.issuer = formatName(content.issuerName);
    this.number = content.number;
    this.baseNumber = content.baseNumber;
    this.size = [...content.entries.values()].reduce((sum, serials) => sum + serials.size, 0);
    this.#fields = content;
    this.#tbs = tbs;
    // A signature that is not whole octets is wrong, not malformed. No key accepts the empty one.
    this.#signature = whole ? signature : signature.subarray(0, 0);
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

  /** @internal */
  get fields(): CrlFields {
    return this.#fields;
  }

  /** @internal */
  get signature(): Uint8Array {
    return this.#signature;
  }

  /** @internal Throws as `verify` does. */
  isSignedBy(
    key: PublicKey,
    { allowWeakAlgorithms, limits }: { allowWeakAlgorithms: boolean; limits: Limits },
  ): boolean {
    const scheme = schemeOf(this.#fields.signatureAlgorithm);
    return verify(key, scheme, this.#tbs, this.#signature, { encoding: 'der', allowWeakAlgorithms, limits });
  }
}

/** Reads every CRL in a file: DER, PEM, base64 or PKCS#7. Certificates beside them are passed over. */
export function parseCrls(input: FileInput, options: LimitOptions = {}): Crl[] {
  const limits = resolveLimits(options.limits);
  // A CRL may be larger than other files, and as text it is up to twice its size.
  const fileBytes = Math.max(limits.fileBytes, Math.min(2 * limits.crlBytes, Number.MAX_SAFE_INTEGER));
  return entriesOfKind(unpackFile(input, { limits: { ...limits, fileBytes } }), 'crl').map(({ bytes }) => {
    checkLimit(limits, 'crlBytes', bytes.length, 'Bytes in a CRL');
    return new Crl(new Uint8Array(bytes), limits);
  });
}
