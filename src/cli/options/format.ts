import {
  type Certificate,
  type CertificateRequest,
  type ConvertOptions,
  encodeCertificates,
  type Limits,
  type Revision,
  toPem,
} from '../../entries/index.js';
import { oneOf } from '../arguments.js';
import type { CallWith, Options } from '../command.js';
import { Failure } from '../failure.js';
import { ENCODING_OPTION } from '../io/encoded.js';
import { OUTPUT_OPTIONS } from '../io/output.js';
import { pem } from '../views/text.js';

export type Target = 'c509' | 'der' | 'pem';

export const REVISION_OPTION = {
  revision: { value: '17|21', help: 'The draft of C509 to write. Default: that of the input, or 17' },
} satisfies Options;

export const FORMAT_OPTIONS = {
  to: { choices: ['c509', 'der', 'pem'], help: 'C509 (default), or X.509 as DER or PEM' },
  ...REVISION_OPTION,
  uncompressed: { help: 'Leave curve points uncompressed in C509' },
  ...ENCODING_OPTION,
  ...OUTPUT_OPTIONS,
} as const satisfies Options;

export const TYPE_OPTION = {
  type: { choices: ['2', '3'], help: 'C509 that is natively signed (2, default), or that converts back to DER (3)' },
} as const satisfies Options;

export function readRevision({ args }: CallWith<typeof REVISION_OPTION>): Revision | undefined {
  return args.parse('revision', (text) => `draft-${oneOf(['17', '21'])(text.replace(/^draft-/, ''))}` as const);
}

export function readFormat(call: CallWith<typeof FORMAT_OPTIONS>): { to: Target; c509: ConvertOptions } {
  const { args } = call;
  const to = args.choice('to', FORMAT_OPTIONS.to.choices) ?? 'c509';
  if (to !== 'c509') args.forbid(['revision', 'uncompressed'], 'is for --to c509');
  return { to, c509: { revision: readRevision(call), compressPoint: args.has('uncompressed') ? false : undefined } };
}

export function readType({ args }: CallWith<typeof TYPE_OPTION>, to: Target): 2 | 3 | undefined {
  if (to !== 'c509') args.forbid(['type'], 'is for --to c509');
  const type = args.choice('type', TYPE_OPTION.type.choices);
  return type && (type === '2' ? 2 : 3);
}

function checkReadable({ length }: Uint8Array, what: string, { certificateBytes: max }: Limits): void {
  if (length <= max) return;
  throw new Failure(
    `the ${what} would have ${length} bytes, and only ${max} can be read back; raise that with --limit certificateBytes=BYTES`,
  );
}

export function certificatesFile(
  certificates: readonly Certificate[],
  to: Target,
  limits: Limits,
): Uint8Array | string {
  for (const { bytes } of certificates) checkReadable(bytes, 'certificate', limits);
  return to === 'pem' ? toPem(certificates) : encodeCertificates(certificates);
}

export function requestFile({ bytes }: CertificateRequest, to: Target, limits: Limits): Uint8Array | string {
  checkReadable(bytes, 'request', limits);
  return to === 'pem' ? pem('CERTIFICATE REQUEST', bytes) : bytes;
}
