import { decodeFile, diagnoseCbor, type Limits } from '../../entries/index.js';
import { ifReadable } from '../failure.js';
import { startsMessage } from '../io/messages.js';
import { isText } from './text.js';

/** In diagnostic notation: the secret of an EC2 or OKP, an RSA, an AKP or a symmetric COSE_Key, and a C509PrivateKey. */
const SECRETS = [
  [/[{ ]-4: /],
  [/[{ ]1: 3\b/, /[{ ]-3: /],
  [/[{ ]1: 7\b/, /[{ ]-2: /],
  [/[{ ]1: 4\b/, /[{ ]-1: /],
  [/(?:^|[[ ])\[[01], /],
];

/** Random bytes are now and then a well-formed CBOR sequence. */
const SCALAR_LENGTHS = [32, 48, 56, 57, 64, 66];
const DER_SEQUENCE = 0x30;

function diagnosticOf(bytes: Uint8Array, limits: Limits): string | undefined {
  if (bytes[0] === DER_SEQUENCE || (SCALAR_LENGTHS.includes(bytes.length) && !startsMessage(bytes))) return undefined;
  const text = diagnoseCbor(bytes, { limits });
  return SECRETS.some((signs) => signs.every((sign) => sign.test(text))) ? undefined : text;
}

/** A file as CBOR and nothing more, unless it is not well-formed or may hold a key that was too damaged to be known. */
export function bareCbor(file: Uint8Array, limits: Limits): string | undefined {
  if (file.length > limits.fileBytes) return undefined;
  // Short CBOR may have no byte that tells it from text.
  const blocks = ifReadable(() => decodeFile(file, { limits })) ?? (isText(file) ? undefined : [file]);
  const items = ifReadable(() => blocks?.map((bytes) => diagnosticOf(bytes, limits)));
  return items?.every((item) => item !== undefined) ? items.join(',\n\n') : undefined;
}
