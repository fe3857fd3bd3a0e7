// From errors to the response codes of RFC 9148 4.5.

import type { CoapResponseInit } from '../../coap/server/response.js';
import { CoseC509Error, type ErrorCode } from '../../support/errors.js';

/** Seconds after which a device should ask again while the ledger is away. */
const OUTAGE_RETRY = 10;
const LONGEST_DIAGNOSTIC = 200;

/** A request that gets no certificate, with what the device is told. */
export class Refusal extends Error {
  readonly error: CoseC509Error;
  readonly response: CoapResponseInit & { readonly code: string };

  constructor(code: string, error: CoseC509Error, diagnostic = error.message, maxAge?: number) {
    super(error.message);
    this.error = error;
    this.response = { code, payload: diagnostic.slice(0, LONGEST_DIAGNOSTIC), maxAge };
  }
}

export function forbid(code: ErrorCode, message: string): never {
  throw new Refusal('4.03', new CoseC509Error(code, message));
}

/** For what is thrown while the request itself is read and checked. */
export function asBadRequest(error: unknown): unknown {
  if (!(error instanceof CoseC509Error)) return error;
  return new Refusal(error.code === 'limit-exceeded' ? '4.13' : '4.00', error);
}

/** The authority's own messages may name other devices and factories, so they are for the operator alone. */
const FORBIDDEN: Partial<Record<ErrorCode, string>> = {
  'certificate-revoked': 'The certificate is revoked',
  'certificate-unknown': 'The certificate is not from this authority',
  'subject-blocked': 'The device is blocked',
  'key-compromised': 'The key is compromised',
  'name-taken': 'The name belongs to another',
  'name-mismatch': 'The name cannot change',
  'name-constraint': 'The name is outside those that the authority may certify',
  'issuance-refused': 'The authority does not issue this certificate',
};

const OUTAGES: readonly ErrorCode[] = ['store-unavailable', 'store-locked', 'store-corrupt', 'timeout'];

/** For what the authority throws at a sound request. Anything else is our own fault, and stays as it is. */
export function asRefusal(error: unknown): unknown {
  if (!(error instanceof CoseC509Error)) return error;
  const diagnostic = FORBIDDEN[error.code];
  if (diagnostic !== undefined) return new Refusal('4.03', error, diagnostic);
  if (OUTAGES.includes(error.code)) return new Refusal('5.03', error, 'The authority is unavailable', OUTAGE_RETRY);
  if (!('retryAfter' in error) || typeof error.retryAfter !== 'number') return error;
  // RFC 8516.
  const seconds = Math.min(Math.ceil(error.retryAfter / 1000), 0xffffffff);
  return new Refusal('4.29', error, 'Too many certificates for this device', seconds);
}
