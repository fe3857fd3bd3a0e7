import { scanSequence } from '../../cbor/index.js';
import { assertPublicKey, type PublicKey, signatureToDer } from '../../crypto/index.js';
import { Tag } from '../../der/index.js';
import { viewOf } from '../../support/bytes.js';
import { CoseC509Error } from '../../support/errors.js';
import { checkLimit, type LimitOptions, type Limits, resolveLimits } from '../../support/limits.js';
import { optionNames } from '../../support/option-names.js';
import { C509_FIELDS, unframe } from '../c509.js';
import { checkUnpadded, isPair, signatureFromCbor } from '../c509-signature.js';
import { Certificate, type TbsFields } from '../certificate.js';
import { malformed, notConvertible } from '../failures.js';
import { onlyEntry } from '../files/entry.js';
import { unpackFile } from '../files/read.js';
import type { FileInput } from '../files/unpack.js';
import { isSignedBy, type SignatureOptions } from '../signature.js';
import { publicKeyOf } from '../subject-key.js';
import { decodeX509, writeSigned, writeTbs } from '../x509.js';
import { LEGACY_FORMATS, LegacyCertificate, type LegacyFormat } from './certificate.js';
import { readCompress02 } from './compress-02.js';
import { readCompress2021 } from './compress-2021.js';
import type { FieldReader } from './fields.js';

/** Options of `parseLegacyCertificate`. */
export interface LegacyOptions extends LimitOptions {
  /** Required: the same bytes can mean different things in different formats. */
  readonly format: LegacyFormat;
}

const READERS: Readonly<Record<LegacyFormat, FieldReader>> = {
  'compress-02': readCompress02,
  'compress-2021': readCompress2021,
};

/** Its signatures are a pair too, but today's registry, which `isPair` asks, does not have it. */
const ECDSA_WITH_SHA3 = /^2\.16\.840\.1\.101\.3\.4\.3\.(?:9|1[0-2])$/;

function restoreX509(fields: TbsFields, signature: Uint8Array): Certificate {
  const algorithm = fields.signatureAlgorithm;
  const paired = isPair(algorithm) || ECDSA_WITH_SHA3.test(algorithm.oid);
  const value = paired ? signatureToDer(checkUnpadded(signature, 'signatureValue')) : signature;
  return decodeX509(writeSigned(writeTbs(fields, publicKeyOf(fields.subjectKey)), algorithm, value));
}

function decodeLegacy(bytes: Uint8Array, format: LegacyFormat, limits: Limits): LegacyCertificate {
  const sequence = unframe(bytes);
  const items = scanSequence(sequence, { form: 'shortest', limits, what: `${format} certificate` });
  const [type, ...values] = items.map((item) => item.decode());
  if (type !== 0 && type !== 1) {
    const cause = `The certificate is not of type 0 or 1, so it is not ${format}. parseCertificate reads types 2 and 3.`;
    throw new CoseC509Error('certificate-type-unsupported', cause);
  }
  if (items.length !== C509_FIELDS.length) {
    malformed(`A ${format} certificate`, `must have ${C509_FIELDS.length} items, not ${items.length}`);
  }
  const fields = { version: 3, ...READERS[format](values, type === 0) };
  const signature = signatureFromCbor(fields.signatureAlgorithm, values.at(-1), 'signatureValue');
  const tbs = viewOf(sequence, 0, items.at(-1)?.start);
  const model =
    type === 1
      ? restoreX509(fields, signature)
      : new Certificate(fields, { type: 2, revision: undefined, bytes: sequence, tbs, signature });
  return new LegacyCertificate(format, type, bytes, model);
}

/** Reads the one certificate in a file, binary or text, as the format that the caller names. */
export function parseLegacyCertificate(input: FileInput, options: LegacyOptions): LegacyCertificate {
  if (!LEGACY_FORMATS.includes(options?.format)) throw new TypeError("format must be 'compress-02' or 'compress-2021'");
  const limits = resolveLimits(options.limits);
  const { bytes } = onlyEntry(unpackFile(input, { limits }), 'certificate');
  checkLimit(limits, 'certificateBytes', bytes.length, 'Bytes in a certificate');
  if (bytes[0] === Tag.sequence) {
    throw new CoseC509Error('input-wrong-kind', `Expected a ${options.format} certificate, but the input holds X.509`);
  }
  return decodeLegacy(new Uint8Array(bytes), options.format, limits);
}

function modelOf(certificate: LegacyCertificate): Certificate {
  if (certificate instanceof LegacyCertificate) return certificate.model;
  throw new TypeError('certificate must be a LegacyCertificate, as parseLegacyCertificate gives');
}

/** The X.509 certificate that type 1 stands for, to validate or to convert with `toC509`. Type 0 has none. */
export function legacyToX509(certificate: LegacyCertificate): Certificate {
  const model = modelOf(certificate);
  if (certificate.type === 1) return model;
  return notConvertible('type', 'a natively signed certificate has no X.509 form, as its signature covers the CBOR');
}

const checkNames = /* @__PURE__ */ optionNames('isLegacySignedBy', ['limits']);

/**
 * Whether the issuer's key made the certificate's signature. Nothing else is checked, not even the time. Throws if the
 * algorithm is unknown, weak or not for this key.
 */
export function isLegacySignedBy(
  certificate: LegacyCertificate,
  key: PublicKey,
  options: SignatureOptions = {},
): boolean {
  checkNames(options);
  assertPublicKey(key, 'key');
  return isSignedBy(modelOf(certificate), key, options);
}
