import { type CoapMessage, codes, optionNumbers, uintOption } from '../coap-message/message.js';
import { encodeUtf8 } from '../support/bytes.js';
import { CoseC509Error } from '../support/errors.js';

// RFC 8613 7.4 and 8.2.
const REFUSALS = {
  'oscore-malformed': [codes.badOption, 'Failed to decode COSE'],
  'oscore-context-unknown': [codes.unauthorized, 'Security context not found'],
  'oscore-replay': [codes.unauthorized, 'Replay detected'],
  'decryption-failed': [codes.badRequest, 'Decryption failed'],
} as const;

/** The causes for which RFC 8613 defines an error response. */
export type OscoreErrorCode = keyof typeof REFUSALS;

/** The unprotected response with which a server refuses a request for this cause. Its Max-Age is 0. */
export function errorResponse(code: OscoreErrorCode): CoapMessage {
  if (!Object.hasOwn(REFUSALS, code)) throw new TypeError(`code must be one of ${Object.keys(REFUSALS).join(', ')}`);
  const [status, diagnostic] = REFUSALS[code];
  return { code: status, options: [uintOption(optionNumbers.maxAge, 0)], payload: encodeUtf8(diagnostic) };
}

/** A protected message was refused. */
export class OscoreError extends CoseC509Error {
  override name = 'OscoreError';
  declare readonly code: OscoreErrorCode;
  /** What a server sends back for a refused request. A client sends nothing for a refused response. */
  readonly response: CoapMessage;

  /** @internal */
  constructor(code: OscoreErrorCode, message: string, response = errorResponse(code)) {
    super(code, message);
    this.response = response;
  }
}

export const malformed = (reason: string): OscoreError => new OscoreError('oscore-malformed', `OSCORE: ${reason}`);
