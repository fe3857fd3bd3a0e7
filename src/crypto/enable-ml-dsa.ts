import { ml_dsa44, ml_dsa65, ml_dsa87 } from '@noble/post-quantum/ml-dsa.js';
import * as backend from '#backend';
import { createSoftwareMlDsa } from './software/ml-dsa.js';

/**
 * Brings ML-DSA into a bundle. Call it once, before the first use of such a key. Node needs it only in a bundle that
 * runs where `node:crypto` has no ML-DSA.
 */
export function enableMlDsa(): void {
  backend.provideMlDsa(createSoftwareMlDsa({ ml_dsa44, ml_dsa65, ml_dsa87 }, backend.hash));
}
