import { encodeCbor } from '../../cbor/index.js';
import { checkFlag } from '../../support/arguments.js';
import { equalBytes, isBytes, noBytes } from '../../support/bytes.js';
import { unlessRefused } from '../../support/errors.js';
import { signatureToCbor, signatureValueOf } from '../c509-signature.js';
import type { ConvertOptions } from '../convert.js';
import { notConvertible } from '../failures.js';
import { TRUSTED_LIMITS } from '../layout.js';
import { checkRevision, DEFAULT_REVISION, type Revision } from '../revision.js';
import { decodeC509Request, encodeC509Request, REQUEST_FIELDS, requestItems, scanRequest } from './c509.js';
import { readingRequest } from './failures.js';
import { pkcs10Layout } from './layout.js';
import { decodePkcs10, encodePkcs10, writeInfo } from './pkcs10.js';
import { assertRequest, type CertificateRequest } from './request.js';

/** The DER that a type 3 request stands for. */
function restoreDer({ fields, encoding: { signature }, publicKey }: CertificateRequest): Uint8Array {
  const value = isBytes(signature) ? signatureValueOf(fields.signatureAlgorithm, signature) : signature;
  return encodePkcs10(writeInfo(fields, publicKey), fields, value);
}

function refuseLoss(original: Uint8Array, restored: Uint8Array): never {
  const had = new Map(pkcs10Layout(original).map(({ field, bytes }) => [field, bytes]));
  const lost = pkcs10Layout(restored).find(
    ({ field, bytes }, n) => n > 0 && !equalBytes(bytes, had.get(field) ?? noBytes()),
  );
  const field = lost?.field ?? 'the request';
  return notConvertible(
    field,
    had.has(field) ? 'it would not come back byte for byte' : 'it is absent, which C509 cannot say',
  );
}

function reencode(request: CertificateRequest, revision: Revision, compressPoint?: boolean): CertificateRequest {
  const { fields, encoding, publicKey } = request;
  const original = request.type === 3 ? restoreDer(request) : encoding.bytes;
  const signature =
    request.type === undefined && isBytes(encoding.signature)
      ? signatureToCbor(fields.signatureAlgorithm, encoding.signature, 'signature')
      : encoding.signature;
  const context = { revision, native: false, compressPoint };
  const attempt = (compress: boolean): CertificateRequest => {
    const bytes = encodeC509Request(requestItems(fields, publicKey, context, compress), signature, context);
    const result = decodeC509Request(bytes, TRUSTED_LIMITS, revision);
    const restored = restoreDer(result);
    return equalBytes(restored, original) ? result : refuseLoss(original, restored);
  };
  const compress = compressPoint ?? (request.type === undefined || fields.subjectKey.expand === true);
  // A point that is not on its curve comes back only if it is left uncompressed.
  return (compress ? unlessRefused(() => attempt(true)) : undefined) ?? attempt(false);
}

/** The proof covers the items, so a native request passes only if none of them would have to change. */
function relabel({ fields, encoding, publicKey }: CertificateRequest, revision: Revision): CertificateRequest {
  const itemsIn = (target: Revision): Uint8Array[] =>
    requestItems(fields, publicKey, { revision: target, native: true, compressPoint: undefined }, false).map(
      encodeCbor,
    );
  const { items } = scanRequest(encoding.bytes, TRUSTED_LIMITS);
  // An array does not say which revision wrote it, so `encoding.revision` is not relied on here.
  const [old, current, wanted] = [itemsIn('draft-17'), itemsIn('draft-21'), itemsIn(revision)];
  const changed = wanted.findIndex(
    (item, n) => !equalBytes(item, items[n]?.bytes ?? item) && !equalBytes(old[n] ?? item, current[n] ?? item),
  );
  if (changed >= 0) {
    notConvertible(`${REQUEST_FIELDS[changed]}`, `it is natively signed, and ${revision} encodes it otherwise`);
  }
  return decodeC509Request(encodeCbor(items.map((item) => item.decode())), TRUSTED_LIMITS, revision);
}

/**
 * The C509 form of a request. PKCS#10 is re-encoded so that `toPkcs10` restores it byte for byte; if the format
 * cannot hold it, the error is `not-convertible` and names the field.
 */
export function toC509Request(request: CertificateRequest, options: ConvertOptions = {}): CertificateRequest {
  assertRequest(request);
  const { compressPoint } = options;
  const named = checkRevision(options.revision);
  checkFlag(compressPoint, 'compressPoint');
  if (request.type === 2) return named === undefined ? request : readingRequest(() => relabel(request, named));
  if (request.type === 3 && named === undefined && compressPoint === undefined) return request;
  return readingRequest(() => reencode(request, named ?? request.revision ?? DEFAULT_REVISION, compressPoint));
}

/** The PKCS#10 request that a re-encoded C509 one stands for. A natively signed one has none. */
export function toPkcs10(request: CertificateRequest): CertificateRequest {
  assertRequest(request);
  if (request.format === 'pkcs10') return request;
  if (request.type === 2) {
    notConvertible(REQUEST_FIELDS[0], 'a natively signed request has no PKCS#10 form, as its proof covers the CBOR');
  }
  return readingRequest(() => decodePkcs10(restoreDer(request), TRUSTED_LIMITS));
}
