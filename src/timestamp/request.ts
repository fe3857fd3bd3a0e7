import { type Certificate, decodeCertificate } from '../certificate/index.js';
import { hashOid } from '../crypto/hash-names.js';
import { hash, randomBytes } from '../crypto/index.js';
import { type DerReader, der, readDer, Tag } from '../der/index.js';
import { toBigInt } from '../support/bytes.js';
import { CoseC509Error } from '../support/errors.js';
import { checkLimit, type Limits } from '../support/limits.js';
import { quote } from '../support/text.js';
import { checkToken, invalid } from './check.js';
import { MALFORMED } from './token.js';

export const TIMESTAMP_HASHES = ['SHA-256', 'SHA-384', 'SHA-512'] as const;

// RFC 3161 2.4.2.
const STATUSES = ['granted', 'grantedWithMods', 'rejection', 'waiting', 'revocationWarning', 'revocationNotification'];
const FAILURES = {
  badAlg: 0,
  badRequest: 2,
  badDataFormat: 5,
  timeNotAvailable: 14,
  unacceptedPolicy: 15,
  unacceptedExtension: 16,
  addInfoNotAvailable: 17,
  systemFailure: 25,
};

function readStatus(reader: DerReader): void {
  const status = reader.uint('the status');
  const texts = reader.optional(Tag.sequence, () =>
    reader.list('statusString', (text) => text.string('statusString', 'utf8String')),
  );
  const bits = reader.optional(Tag.bitString, () => reader.bitString('failInfo').bytes);
  if (status <= 1) return;
  const failures = Object.entries(FAILURES).filter(([, bit]) => (bits?.[bit >> 3] ?? 0) & (0x80 >> (bit & 7)));
  const causes = [STATUSES[status] ?? `status ${status}`, ...failures.map(([name]) => name)];
  if (texts) causes.push(quote(texts.join(' ').slice(0, 200)));
  throw new CoseC509Error('timestamp-refused', `The authority gave no timestamp: ${causes.join(', ')}`);
}

/** One exchange with an authority (RFC 3161 2.2). */
export class TimestampRequest {
  /** The TimeStampReq. It has a nonce, and asks for the authority's certificate. */
  readonly bytes: Uint8Array;
  readonly #data: Uint8Array;
  readonly #hashOid: string;
  readonly #policy: string | undefined;
  readonly #nonce = toBigInt(randomBytes(8));

  /** `data` must not change. */
  constructor(data: Uint8Array, name: (typeof TIMESTAMP_HASHES)[number], policy: string | undefined) {
    this.#data = data;
    this.#hashOid = hashOid(name);
    this.#policy = policy;
    const algorithm = der.algorithm({ oid: this.#hashOid, parameters: der.nullValue() });
    this.bytes = der.sequence([
      der.integer(1),
      der.sequence([algorithm, der.octetString(hash(name, data))]),
      policy === undefined ? undefined : der.oid(policy),
      der.integer(this.#nonce),
      der.boolean(true),
    ]);
  }

  /** The token of a TimeStampResp, if it answers this request and is sound in itself. */
  tokenOf(response: Uint8Array, limits: Limits): Uint8Array {
    checkLimit(limits, 'fetchBytes', response.length, "Bytes in the authority's response");
    const readResponse = (reader: DerReader): Uint8Array => {
      reader.within('PKIStatusInfo', readStatus);
      return new Uint8Array(reader.element('timeStampToken').bytes);
    };
    const token = readDer(
      response,
      'TimeStampResp',
      (reader) => reader.within('TimeStampResp', readResponse),
      MALFORMED,
    );
    const decode = (bytes: Uint8Array): Certificate => decodeCertificate(bytes, 'x509', limits, undefined);
    const { info } = checkToken(token, this.#data, { limits, allowWeakAlgorithms: false, certificates: [], decode });
    if (info.imprint.oid !== this.#hashOid) throw invalid('has another hash than the one asked for');
    if (info.nonce !== this.#nonce) throw invalid('lacks the nonce of the request');
    if (info.policy !== (this.#policy ?? info.policy))
      throw invalid(`has the policy ${info.policy}, not ${this.#policy}`);
    return token;
  }
}
