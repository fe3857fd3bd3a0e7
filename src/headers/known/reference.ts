import {
  assertCertificate,
  type Certificate,
  type CertificateFormat,
  c509Array,
  c509Sequence,
} from '../../certificate/index.js';
import { assertObject } from '../../support/arguments.js';
import { isBytes, toLatin1 } from '../../support/bytes.js';
import { unlessRefused } from '../../support/errors.js';
import type { Claim } from '../claims.js';
import {
  CONVERSIONS,
  digestOf,
  HASHES,
  isThumbprintOf,
  type Thumbprint,
  type ThumbprintAlgorithm,
} from '../thumbprint.js';

/** What a c5t or x5t says. */
export interface CertificateReference {
  /** `'c509'` for c5t, `'x509'` for x5t. */
  readonly format: CertificateFormat;
  /** The name of the hash. */
  readonly algorithm: ThumbprintAlgorithm | 'SHA-1';
  /** The hash value. */
  readonly hash: Uint8Array;
}

declare module '../../support/errors.js' {
  interface CoseC509Error {
    /** The thumbprints that named the peer's certificate, if the chain itself might have been accepted. Ask for it. */
    readonly references?: readonly CertificateReference[];
  }
}

export function referenceOf({ parameter, value }: Claim<Thumbprint>): CertificateReference {
  return { format: parameter.format, algorithm: value.algorithm.name, hash: value.digest.slice() };
}

/** Checks a caller's reference, and gives a copy as a thumbprint. */
export function thumbprintIn(reference: CertificateReference): Thumbprint {
  assertObject(reference, 'reference');
  const { format, hash } = reference;
  const algorithm = HASHES.find(({ name }) => name === reference.algorithm);
  if ((format === 'c509' || format === 'x509') && isBytes(hash) && hash.length === algorithm?.length) {
    return { algorithm, digest: new Uint8Array(hash) };
  }
  throw new TypeError('reference must be { format, algorithm, hash }, as thumbprintsOf gives');
}

const twins = new WeakMap<Certificate, readonly Certificate[]>();

/** The same certificate as DER, and as C509 of each revision and point compression. Natively signed C509 has none. */
function twinsOf(certificate: Certificate): readonly Certificate[] {
  if (certificate.type === 2) return [];
  let found = twins.get(certificate);
  if (found === undefined) {
    const convert = (from: Certificate, to: CertificateFormat): Certificate[] =>
      CONVERSIONS[to].flatMap((conversion) => unlessRefused(() => conversion(from)) ?? []);
    found = convert(certificate, 'x509').flatMap((der) => [der, ...convert(der, 'c509')]);
    twins.set(certificate, found);
  }
  return found;
}

/** The certificate in the encoding that the thumbprint is over, which is the one that EDHOC's MAC covers. */
export function asNamedBy(
  thumbprint: Thumbprint,
  format: CertificateFormat,
  certificate: Certificate,
): Certificate | undefined {
  const isNamed = (encoding: Certificate): boolean =>
    encoding.format === format && isThumbprintOf(thumbprint, encoding);
  return isNamed(certificate) ? certificate : twinsOf(certificate).find(isNamed);
}

/**
 * Every reference by which a peer can name this certificate: under each hash, in both revisions, and as its X.509 or
 * re-encoded twin. A database of your own files the chain under all of them.
 */
export function thumbprintsOf(certificate: Certificate): CertificateReference[] {
  assertCertificate(certificate, 'certificate');
  const forms = new Map<string, readonly [CertificateFormat, Uint8Array]>();
  for (const encoding of [certificate, ...twinsOf(certificate)]) {
    const { format, encoded } = encoding;
    const framings = format === 'x509' ? [encoded] : [c509Sequence(encoding), c509Array(encoding)];
    for (const bytes of framings) forms.set(toLatin1(bytes), [format, bytes]);
  }
  return [...forms.values()].flatMap(([format, bytes]) =>
    HASHES.map((algorithm) => ({
      format,
      algorithm: algorithm.name,
      hash: new Uint8Array(digestOf(algorithm, bytes)),
    })),
  );
}
