import { type Certificate, decodeCertificate, identityOf } from '../../certificate/index.js';
import { hash } from '../../crypto/index.js';
import { nameKey } from '../../path/names/distinguished.js';
import { concatBytes, encodeUtf8, fromLatin1, toHex, toLatin1 } from '../../support/bytes.js';
import { unlessRefused } from '../../support/errors.js';
import { checkLimit, type Limits } from '../../support/limits.js';
import { checkChain } from '../chain.js';
import type { Encoded, RememberCall } from './known.js';
import { asNamedBy, type CertificateReference, thumbprintIn, thumbprintsOf } from './reference.js';

/** A chain is filed under this much of each hash, which is all of the shortest. */
export const KEY_BYTES = 8;
const NAME_BYTES = 16;

/** A chain as every store keeps it. */
export interface ChainRecord {
  /** Hex. The same for the X.509 and the re-encoded form of a chain. */
  readonly id: string;
  /** Hex, as long as `id`. */
  readonly owner: string;
  /** When the first of its certificates expires, in milliseconds. */
  readonly expires: number;
  /** Its keys, one after the other. */
  readonly keys: Uint8Array;
  readonly chain: readonly Encoded[];
}

const nameOf = (bytes: Uint8Array): string => toHex(hash('SHA-256', bytes).subarray(0, NAME_BYTES));

/** Without an owner, as for a chain that the application files itself, the issuer's name stands in for the anchor. */
export function recordOf(
  certificates: readonly Certificate[],
  call: RememberCall | undefined,
  limits: Limits,
): ChainRecord {
  const chain = checkChain(certificates, 'chain');
  checkLimit(limits, 'headerCertificates', chain.length, 'Certificates in a known chain');
  for (const { encoded } of chain) checkLimit(limits, 'certificateBytes', encoded.length, 'Bytes in a certificate');
  const { issuer, subject } = chain[0].fields;
  const { owner = JSON.stringify([nameKey(issuer), nameKey(subject)]) } = call ?? {};
  if (typeof owner !== 'string') throw new TypeError('owner must be a string');
  const prefixes = new Set(thumbprintsOf(chain[0]).map(({ hash }) => toLatin1(hash.subarray(0, KEY_BYTES))));
  const keys = fromLatin1([...prefixes].sort().join(''));
  return {
    // The keys are part of it, since an unusual re-encoding has thumbprints that its twins lack.
    id: nameOf(concatBytes([keys, ...chain.map((certificate) => fromLatin1(identityOf(certificate)))])),
    owner: nameOf(encodeUtf8(owner)),
    expires: 1000 * (Math.min(...chain.map(({ fields }) => fields.notAfter)) + 1),
    keys,
    chain: chain.map(({ format, revision, encoded }) => ({ format, revision, encoded })),
  };
}

/** About what a record takes in memory, with its index. */
export function sizeOf({ chain, keys }: ChainRecord): number {
  return chain.reduce((sum, { encoded }) => sum + encoded.length, 256 + 6 * keys.length);
}

/** `undefined` if it is damaged. */
export function parseChain(chain: readonly Encoded[], limits: Limits): Certificate[] | undefined {
  const parse = ({ encoded, format, revision }: Encoded): Certificate =>
    decodeCertificate(encoded, format, limits, revision);
  return chain.length === 0 ? undefined : unlessRefused(() => chain.map(parse));
}

/** A caller's reference, checked and copied. */
export class Query {
  readonly key: Uint8Array;
  readonly #names: (certificate: Certificate) => boolean;

  constructor(reference: CertificateReference) {
    const thumbprint = thumbprintIn(reference);
    const { format } = reference;
    this.key = thumbprint.digest.subarray(0, KEY_BYTES);
    this.#names = (certificate) => asNamedBy(thumbprint, format, certificate) !== undefined;
  }

  /** Of the chains under its key, those that it names. */
  select(chains: readonly (readonly Encoded[])[], limits: Limits): Certificate[][] {
    return chains.map((chain) => parseChain(chain, limits) ?? []).filter(([first]) => first && this.#names(first));
  }
}
