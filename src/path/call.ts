import type { Certificate } from '../certificate/index.js';
import type { PublicKey } from '../crypto/index.js';
import type { Budget } from './budget.js';
import type { Settings } from './options.js';
import type { Pool } from './pool.js';
import { type Outcome, outcomeOf, type Signatures } from './signatures.js';

/** What the searches and checks of one validation share. */
export interface Call {
  readonly settings: Settings;
  readonly budget: Budget;
  readonly pool: Pool;
  readonly signatures: Signatures;
}

/**
 * A signature between two of the store's own certificates. No peer chooses either, and the outcome is worked out once
 * in the store's life, so this costs no budget.
 */
export function checkStoredSignature({ settings }: Call, certificate: Certificate, key: PublicKey): Outcome {
  try {
    return settings.trust.cache.isStoredSignedBy(certificate, key, settings);
  } catch (error) {
    return outcomeOf(error);
  }
}
