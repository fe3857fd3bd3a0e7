import {
  type Certificate,
  type ConvertOptions,
  CoseC509Error,
  type FieldSpan,
  layoutOf,
  layoutOfRequest,
  type PublicKey,
  parseCertificates,
  parseRequest,
  toC509,
  toC509Request,
  toPkcs10,
  toX509,
  unpackFile,
} from '../../entries/index.js';
import { LEGACY_FORMATS, legacyToX509, parseLegacyCertificate } from '../../entries/legacy.js';
import type { CallWith, Options } from '../command.js';
import { defineCommand } from '../execute.js';
import { blaming } from '../failure.js';
import { openEncoded } from '../io/encoded.js';
import type { Input } from '../io/inputs.js';
import { certificatesFile, FORMAT_OPTIONS, readFormat, requestFile, type Target } from '../options/format.js';
import { nameText } from '../views/certificate.js';
import { count } from '../views/text.js';

const OPTIONS = {
  ...FORMAT_OPTIONS,
  from: { choices: LEGACY_FORMATS, help: 'Read a certificate in one of the two formats that came before C509' },
  'keep-x509': { help: 'Keep as X.509 those certificates of a bundle that C509 cannot hold' },
} satisfies Options;

type Call = CallWith<typeof OPTIONS>;

interface Conversion {
  readonly file: Uint8Array | string;
  readonly what: string;
  /** Bytes before and after, without any container. */
  readonly sizes: readonly [number, number];
  readonly notes: readonly string[];
}

const sizeOf = (list: readonly Certificate[]): number => list.reduce((sum, { bytes }) => sum + bytes.length, 0);

const STAYS_COMPRESSED = 'Warning: natively signed C509 keeps its compressed point, despite --uncompressed';

function isCompressed(key: PublicKey, layout: readonly FieldSpan[]): boolean {
  const written = layout.find(({ field }) => field === 'subjectPublicKey')?.bytes;
  // After the two bytes of its head, a point starts with 4 unless it is compressed (SEC 1 2.3.3).
  return /^(P-|brainpool)/.test(key.type ?? '') && written?.[2] !== 4;
}

async function convertCertificates(
  { args, limits }: Call,
  certificates: readonly Certificate[],
  { to, c509 }: { to: Target; c509: ConvertOptions },
): Promise<Conversion> {
  const converted: Certificate[] = [];
  const notes: string[] = [];
  for (const [index, certificate] of certificates.entries()) {
    const convert = (): Certificate => (to === 'c509' ? toC509(certificate, c509) : toX509(certificate));
    const place = `certificate ${index + 1} of ${certificates.length} (${nameText(certificate.subject)})`;
    try {
      converted.push(certificates.length === 1 ? convert() : await blaming(place, convert));
    } catch (error) {
      if (!(error instanceof CoseC509Error) || certificate.format !== 'x509' || certificates.length === 1) throw error;
      if (!args.has('keep-x509'))
        throw new CoseC509Error(error.code, `${error.message}; --keep-x509 leaves it as it is`);
      converted.push(certificate);
      notes.push(`Kept as X.509: ${error.message}`);
    }
  }
  const staysCompressed = (one: Certificate): boolean => one.type === 2 && isCompressed(one.publicKey, layoutOf(one));
  if (args.has('uncompressed') && certificates.some(staysCompressed)) notes.push(STAYS_COMPRESSED);
  const what = count(certificates.length, 'certificate');
  return {
    file: certificatesFile(converted, to, limits),
    what,
    sizes: [sizeOf(certificates), sizeOf(converted)],
    notes,
  };
}

async function convert(call: Call, input: Input): Promise<Conversion> {
  const { args, inputs, limits } = call;
  const format = readFormat(call);
  const from = args.choice('from', LEGACY_FORMATS);
  if (from !== undefined) {
    const legacy = parseLegacyCertificate(input.bytes, { format: from, limits });
    const conversion = await convertCertificates(call, [legacyToX509(legacy)], format);
    return { ...conversion, sizes: [legacy.bytes.length, conversion.sizes[1]] };
  }
  const kinds = unpackFile(input.bytes, { limits }).map(({ kind }) => kind);
  if (kinds.includes('private-key')) inputs.protect(input);
  const wanted = kinds.includes('request') && !kinds.includes('certificate') ? 'request' : 'certificate';
  const leftOut = kinds.filter((kind) => kind !== wanted).map((kind) => `Left out: one item of the kind "${kind}"`);
  if (wanted === 'certificate') {
    const conversion = await convertCertificates(call, parseCertificates(input.bytes, { limits }), format);
    return { ...conversion, notes: [...leftOut, ...conversion.notes] };
  }
  const request = parseRequest(input.bytes, { limits });
  const staysCompressed =
    args.has('uncompressed') && request.type === 2 && isCompressed(request.publicKey, layoutOfRequest(request));
  const notes = staysCompressed ? [...leftOut, STAYS_COMPRESSED] : leftOut;
  const converted = format.to === 'c509' ? toC509Request(request, format.c509) : toPkcs10(request);
  const sizes = [request.bytes.length, converted.bytes.length] as const;
  return { file: requestFile(converted, format.to, limits), what: '1 request', sizes, notes };
}

export const command = defineCommand({
  synopsis: 'FILE [--to c509|der|pem] [--revision 17|21]',
  description:
    'Converts every certificate in FILE, or one certificate request, between X.509 and C509. ' +
    'What was X.509 converts back byte for byte; natively signed C509 has no X.509 form. ' +
    'One C509 certificate is written bare, and several as COSE_C509.',
  operand: 'FILE',
  options: OPTIONS,
  examples: [
    'c509 convert chain.pem -o chain.c509',
    'c509 convert chain.c509 --to pem',
    'c509 convert chain.c509 --revision 21 --encoding hex',
  ],
  async run(call) {
    const { args, inputs, terminal } = call;
    const { to } = readFormat(call);
    if (to !== 'c509') args.forbid(['keep-x509'], 'is for --to c509');
    const input = await inputs.read(args.requiredOperand(), 'fileBytes');
    const { file, what, sizes, notes } = await blaming(input.name, () => convert(call, input));
    const { write } = await openEncoded(call, to !== 'pem');
    await write(file);
    for (const note of notes) terminal.warn(note);
    terminal.note(
      `Converted ${what} to ${to.toUpperCase()}: ${sizes[0]} to ${sizes[1]} bytes${to === 'pem' ? ' of DER' : ''}`,
    );
  },
});
