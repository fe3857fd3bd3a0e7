import { Tag } from '../../der/index.js';
import { checkLimit, type Limits, resolveLimits } from '../../support/limits.js';
import { onlyEntry } from '../files/entry.js';
import { type ParseOptions, unpackFile } from '../files/read.js';
import type { FileInput } from '../files/unpack.js';
import { checkRevision } from '../revision.js';
import { decodeC509Request } from './c509.js';
import { readingRequest } from './failures.js';
import { decodePkcs10 } from './pkcs10.js';
import type { CertificateRequest } from './request.js';
import { decodeTemplate, type RequestTemplate } from './template.js';

function bytesIn(input: FileInput, kind: 'request' | 'template', limits: Limits): Uint8Array {
  const { bytes } = onlyEntry(unpackFile(input, { limits }), kind);
  checkLimit(limits, 'certificateBytes', bytes.length, `Bytes in a ${kind}`);
  return new Uint8Array(bytes);
}

/** Reads the one certificate request in a file, C509 or PKCS#10, binary or text. It is not verified. */
export function parseRequest(input: FileInput, options: ParseOptions = {}): CertificateRequest {
  const [limits, revision] = [resolveLimits(options.limits), checkRevision(options.revision)];
  const bytes = bytesIn(input, 'request', limits);
  return readingRequest(() =>
    bytes[0] === Tag.sequence ? decodePkcs10(bytes, limits) : decodeC509Request(bytes, limits, revision),
  );
}

/** Reads the one C509 Certificate Request Template in a file, binary or text. */
export function parseRequestTemplate(input: FileInput, options: ParseOptions = {}): RequestTemplate {
  const [limits, revision] = [resolveLimits(options.limits), checkRevision(options.revision)];
  return readingRequest(() => decodeTemplate(bytesIn(input, 'template', limits), limits, revision));
}
