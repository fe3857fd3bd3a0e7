import { CoseC509Error } from '../../support/errors.js';
import type { MlDsa } from '../primitives.js';

let provided: MlDsa | undefined;

export function provideMlDsa(software: MlDsa): void {
  provided = software;
}

/** A bundle holds ML-DSA only if its application asks for it. */
export function mlDsa(): MlDsa {
  if (provided) return provided;
  throw new CoseC509Error('algorithm-unsupported', "ML-DSA is not enabled: call enableMlDsa() of 'cose-c509/ml-dsa'");
}
