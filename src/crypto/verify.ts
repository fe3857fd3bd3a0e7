import * as backend from '#backend';
import { CoseC509Error, unlessRefused } from '../support/errors.js';
import type { LimitOptions } from '../support/limits.js';
import { mayWait } from '../support/tasks.js';
import { transientBytes } from '../support/transient.js';
import type { PublicKey } from './public-key.js';
import type { SignatureScheme } from './schemes.js';
import { signatureFromDer } from './signature-encoding.js';
import { checkSuitable } from './suitability.js';
import { WaitingLine } from './waiting-line.js';

/** Enough to feed a thread pool while this thread waits for a core. File and DNS calls wait behind no more. */
const CHECKS_ASIDE = 128;
/** Another thread gets a copy of the data, which a large payload is spared. */
const LONGEST_ASIDE = 256 * 1024;

const line = /* @__PURE__ */ new WaitingLine(CHECKS_ASIDE);
/** Calls that start together must not all wait for their keys: one that runs straight through fills the caches. */
let isLoading = false;

export interface VerifyOptions extends LimitOptions {
  /** How r and s are written: side by side as in COSE and C509, or as in X.509. RSA and EdDSA have one form only. */
  readonly encoding: 'fixed' | 'der';
  /** Accepts SHA-1, DSA, and RSA under 2048 bits. */
  readonly allowWeakAlgorithms?: boolean;
}

export interface WaitingOptions extends VerifyOptions {
  /** Use another thread even for a lone check, and for data of any length. */
  readonly offThread?: boolean;
}

/** Whether the scheme's signatures are a pair (r, s), which X.509 wraps in DER. */
function isPairScheme({ family }: SignatureScheme): boolean {
  return family === 'ecdsa' || family === 'sm2' || family === 'dsa';
}

/** Makes every check that needs no imported key. Gives the signature as back ends take it, unless it is malformed. */
export function admit(
  key: PublicKey,
  scheme: SignatureScheme,
  signature: Uint8Array,
  options: VerifyOptions,
): Uint8Array | undefined {
  checkSuitable(key, scheme, options.allowWeakAlgorithms);
  if (key.operations?.sign === false) throw new CoseC509Error('key-mismatch', 'The key is not for verifying');
  const { family, material } = key;
  family.checkCost?.(material, options);
  const length = family.signatureLength(material);
  const isDer = options.encoding === 'der' && isPairScheme(scheme);
  const fixed = isDer ? unlessRefused(() => signatureFromDer(signature, length / 2)) : signature;
  return fixed?.length === length ? fixed : undefined;
}

/**
 * Gives `false` for a wrong or malformed signature. Throws `key-mismatch`, `key-invalid`, `algorithm-weak` or
 * `limit-exceeded` when no signature could be right.
 */
export function verify(
  key: PublicKey,
  scheme: SignatureScheme,
  data: Uint8Array,
  signature: Uint8Array,
  options: VerifyOptions,
): boolean {
  const fixed = admit(key, scheme, signature, options);
  const imported = key.imported(options);
  return fixed !== undefined && imported.verify(scheme, data, fixed);
}

/**
 * `verify` for a caller who can wait, with the same verdicts and errors. It gives a promise when that is faster: on
 * Node when checks pile up, and in browsers always. `data` and `options` must not change until it settles.
 */
export function verifyOrWait(
  key: PublicKey,
  scheme: SignatureScheme,
  data: Uint8Array,
  signature: Uint8Array,
  options: WaitingOptions,
): boolean | Promise<boolean> {
  const fixed = mayWait() ? admit(key, scheme, signature, options) : undefined;
  if (fixed === undefined) return verify(key, scheme, data, signature, options);
  if (options.offThread || (data.length <= LONGEST_ASIDE && (line.isBusy || backend.prefersAside()))) {
    const kept = keep(fixed);
    return line.run(() => verifyAside(key, scheme, data, kept, options));
  }
  const loading = isLoading ? undefined : key.preload();
  if (loading === undefined) return key.imported(options).verify(scheme, data, fixed);
  const kept = keep(fixed);
  isLoading = true;
  return loading.then(() => {
    isLoading = false;
    return key.imported(options).verify(scheme, data, kept);
  });
}

/** A signature may be a view of the caller's message, whose buffer can be reused while we wait. */
function keep(signature: Uint8Array): Uint8Array {
  const copy = transientBytes(signature.length);
  copy.set(signature);
  return copy;
}

/** The key is imported only when its turn comes, so that a burst of new keys does not stall the event loop. */
async function verifyAside(
  key: PublicKey,
  scheme: SignatureScheme,
  data: Uint8Array,
  signature: Uint8Array,
  options: LimitOptions,
): Promise<boolean> {
  const loading = key.preload();
  if (loading) await loading;
  const imported = key.imported(options);
  const verdict = await imported.verifyAside?.(scheme, data, signature)?.catch(() => undefined);
  return verdict ?? imported.verify(scheme, data, signature);
}
