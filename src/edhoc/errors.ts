import { type CborValue, encodeParts, encodeSequence, Major, scanSequence } from '../cbor/index.js';
import { assertBytes } from '../support/bytes.js';
import { CoseC509Error, type ErrorCode, unlessRefused } from '../support/errors.js';
import { checkLimit, type LimitOptions, resolveLimits } from '../support/limits.js';
import { escapeText, quote } from '../support/text.js';
import { TRUE } from './identifiers.js';
import { decodeSuites, encodeSuites } from './wire.js';

/** RFC 9528 Table 3. */
export const ErrCode = { unspecified: 1, wrongSuite: 2, unknownCredential: 3 } as const;

/** The wording of RFC 9528 6.2. */
export const METHOD_NOT_SUPPORTED = 'Method not supported';

/** Names a peer's suites in a message, however many it sent. */
export function listSuites(suites: readonly number[]): string {
  return `${suites.slice(0, 16).join(', ')}${suites.length > 16 ? ', …' : ''}`;
}

function describe(errorCode: number, info: CborValue): string {
  const suites = decodeSuites(info);
  if (errorCode === ErrCode.unspecified && typeof info === 'string') return quote(info);
  if (errorCode === ErrCode.wrongSuite && suites) return `it supports the cipher suites ${listSuites(suites)}`;
  if (errorCode === ErrCode.unknownCredential && info === true) return 'it does not know the credential we referred to';
  return 'its information is of an unknown kind';
}

/** The peer sent an EDHOC error message. Nothing protects these, so anyone on the path may have written it. */
export class EdhocPeerError extends CoseC509Error {
  override name = 'EdhocPeerError';
  /** ERR_CODE. 1: unspecified. 2: wrong cipher suite. 3: unknown credential. */
  readonly errorCode: number;
  /** With code 1, the peer's text, escaped for printing. */
  readonly diagnostic: string | undefined;
  /** With code 2, SUITES_R: cipher suites that the Responder supports. */
  readonly suites: readonly number[] | undefined;

  /** @internal */
  constructor(errorCode: number, info: CborValue) {
    super('edhoc-peer-error', `The peer sent EDHOC error ${errorCode}: ${describe(errorCode, info)}`);
    this.errorCode = errorCode;
    this.diagnostic = errorCode === ErrCode.unspecified && typeof info === 'string' ? escapeText(info) : undefined;
    this.suites = errorCode === ErrCode.wrongSuite ? decodeSuites(info) : undefined;
  }
}

/** The Responder's refusal of a cipher suite, with the SUITES_R to answer with. */
export class WrongSuiteError extends CoseC509Error {
  readonly supported: readonly number[];

  constructor(message: string, supported: readonly number[]) {
    super('edhoc-suite-unsupported', message);
    this.supported = supported;
  }
}

/** Reads an EDHOC error message (RFC 9528 6). Gives `undefined` for any other bytes. */
export function parseErrorMessage(message: Uint8Array, options: LimitOptions = {}): EdhocPeerError | undefined {
  assertBytes(message, 'message');
  const limits = resolveLimits(options.limits);
  checkLimit(limits, 'edhocMessageBytes', message.length, 'Bytes in the EDHOC message');
  if ((message[0] ?? 0xff) >> 5 > Major.negative) return undefined;
  return unlessRefused(() => {
    // ERR_INFO may be any item. message_1 starts with an integer too, but has at least four items.
    const items = scanSequence(message, { form: 'well-formed', limits });
    const errorCode = items[0]?.decode();
    if (items.length !== 2 || typeof errorCode !== 'number') return undefined;
    return new EdhocPeerError(errorCode, items[1]?.decode());
  });
}

/** An error message answers neither another one nor a handshake that is over (RFC 9528 5.1 and 6). */
const UNANSWERED: readonly ErrorCode[] = ['edhoc-peer-error', 'edhoc-step-spent', 'aborted'];

/** A reference that led to no credential. The peer cannot tell a refused URI from a failed fetch. */
const UNKNOWN_CREDENTIAL: readonly ErrorCode[] = ['certificate-unknown', 'uri-not-allowed', 'fetch-failed'];

export function isUnknownCredential(error: unknown): boolean {
  if (!(error instanceof CoseC509Error)) return false;
  // What a thumbprint led to may be another certificate, or lack an issuer. A bag that contradicts it is the peer's own.
  return (
    UNKNOWN_CREDENTIAL.includes(error.code) || (error.references !== undefined && error.code !== 'thumbprint-mismatch')
  );
}

/** Whether an error steers a handshake: it leaves the peer unanswered, or has one side try again. */
export function steersHandshake(error: CoseC509Error): boolean {
  return UNANSWERED.includes(error.code) || error instanceof WrongSuiteError || isUnknownCredential(error);
}

/** Only what the peer can tell from its own message. Every other refusal reads the same. */
const DIAGNOSTICS: Partial<Record<ErrorCode, string>> = {
  'cbor-malformed': 'Malformed message',
  'edhoc-malformed': 'Malformed message',
  'edhoc-method-unsupported': METHOD_NOT_SUPPORTED,
  'certificate-missing': 'Credential type not supported',
  'edhoc-ead-unhandled': 'Critical EAD item not supported',
  'edhoc-connection-id': 'Connection identifier not usable',
  'store-unavailable': 'Internal error',
  'store-corrupt': 'Internal error',
  'store-locked': 'Internal error',
};

/**
 * The EDHOC error message that tells the peer of a failed step, or `undefined` when none may be sent. It takes
 * whatever was thrown, and its text is one of a few fixed phrases, so it never holds local detail.
 */
export function errorMessageFor(error: unknown): Uint8Array | undefined {
  if (!(error instanceof CoseC509Error)) return encodeSequence([ErrCode.unspecified, 'Internal error']);
  if (UNANSWERED.includes(error.code)) return undefined;
  if (error instanceof WrongSuiteError) return encodeParts([ErrCode.wrongSuite, encodeSuites(error.supported)]);
  if (isUnknownCredential(error)) return encodeParts([ErrCode.unknownCredential, TRUE]);
  return encodeSequence([ErrCode.unspecified, DIAGNOSTICS[error.code] ?? 'Authentication failed']);
}
