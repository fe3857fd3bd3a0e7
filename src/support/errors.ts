import { escapeText } from './text.js';

/** Every cause of failure. A code keeps its meaning for good; docs/errors.md explains each. */
export type ErrorCode =
  // Any input
  | 'limit-exceeded'
  | 'cbor-malformed'
  | 'der-malformed'
  | 'input-unrecognized'
  | 'input-wrong-kind'
  // Keys and algorithms
  | 'algorithm-unsupported'
  | 'algorithm-weak'
  | 'key-invalid'
  | 'key-mismatch'
  | 'passphrase-required'
  | 'passphrase-wrong'
  | 'signature-invalid'
  | 'decryption-failed'
  // Certificates and requests
  | 'certificate-malformed'
  | 'certificate-type-unsupported'
  | 'name-malformed'
  | 'not-convertible'
  | 'request-malformed'
  | 'template-mismatch'
  | 'issuance-refused'
  | 'enrolment-refused'
  // Paths
  | 'no-trust-anchors'
  | 'issuer-unknown'
  | 'certificate-signature-invalid'
  | 'certificate-expired'
  | 'certificate-not-yet-valid'
  | 'certificate-nonconforming'
  | 'certificate-revoked'
  | 'revocation-unknown'
  | 'crl-malformed'
  | 'issuer-not-ca'
  | 'path-length-exceeded'
  | 'key-usage'
  | 'extended-key-usage'
  | 'critical-extension-unhandled'
  | 'name-constraint'
  | 'policy-constraint'
  | 'resource-constraint'
  | 'name-mismatch'
  // Headers and COSE messages
  | 'header-malformed'
  | 'header-conflict'
  | 'header-unprotected'
  | 'critical-header-unhandled'
  | 'certificate-missing'
  | 'certificate-unknown'
  | 'certificate-unprotected'
  | 'thumbprint-mismatch'
  | 'message-malformed'
  | 'message-wrong-type'
  | 'payload-missing'
  | 'payload-unexpected'
  | 'recipient-unknown'
  | 'payload-mismatch'
  | 'type-mismatch'
  | 'mac-invalid'
  // Tokens
  | 'claim-malformed'
  | 'claim-missing'
  | 'claim-mismatch'
  | 'token-expired'
  | 'token-not-yet-valid'
  // Timestamps
  | 'timestamp-malformed'
  | 'timestamp-invalid'
  | 'timestamp-missing'
  | 'timestamp-refused'
  // EDHOC
  | 'edhoc-malformed'
  | 'edhoc-method-unsupported'
  | 'edhoc-suite-unsupported'
  | 'edhoc-ead-unhandled'
  | 'edhoc-authentication-failed'
  | 'edhoc-peer-error'
  | 'edhoc-step-spent'
  | 'edhoc-connection-id'
  | 'peer-unauthorized'
  // OSCORE and stores
  | 'oscore-malformed'
  | 'oscore-context-unknown'
  | 'oscore-replay'
  | 'oscore-sequence-exhausted'
  | 'oscore-key-in-use'
  | 'response-unprotected'
  | 'store-unavailable'
  | 'store-corrupt'
  | 'store-locked'
  // Authorities
  | 'authority-exists'
  | 'subject-blocked'
  | 'key-compromised'
  | 'name-taken'
  | 'rate-limited'
  // The service
  | 'config-invalid'
  // Networks
  | 'uri-not-allowed'
  | 'fetch-failed'
  | 'coap-malformed'
  | 'transfer-failed'
  | 'network-failed'
  | 'peer-unknown'
  | 'peer-unreachable'
  | 'timeout'
  | 'aborted';

/** Base of every failure caused by input or a peer. A caller's own mistake is a `TypeError`. */
export class CoseC509Error extends Error {
  override name = 'CoseC509Error';
  /** The cause, as a stable string to branch on. */
  readonly code: ErrorCode;

  constructor(code: ErrorCode, message: string, options?: ErrorOptions) {
    // Messages quote certificates and peers, and end up in logs and terminals.
    super(escapeText(message), options);
    this.code = code;
  }
}

/** The result of `attempt`, or `undefined` if it refuses its input. A reached limit is never passed over. */
export function unlessRefused<T>(attempt: () => T): T | undefined {
  try {
    return attempt();
  } catch (error) {
    if (error instanceof CoseC509Error && error.code !== 'limit-exceeded') return undefined;
    throw error;
  }
}
