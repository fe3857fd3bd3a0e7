import type { KeyInput } from '../crypto/index.js';
import { optionNames, type Vocabulary } from '../support/option-names.js';
import { adviceOnPaths } from './bare-keys.js';
import { SIGNER_OPTIONS, type VerifySign1Options } from './sign1.js';
import { RESTRICTING_SIGNATURES, SIGNATURE_OPTIONS } from './verifier.js';

/** For a call that checks a signature by `trust`, as `verifySign1` does, or by `publicKey`, as `verifyWithKey` does. */
export interface TrustOrKeyOptions extends Partial<Omit<VerifySign1Options, 'payload'>> {
  /** A key that the caller already trusts, in place of `trust`. No certificate is then looked at. */
  readonly publicKey?: KeyInput | string;
}

const notPayload = (name: string): boolean => name !== 'payload';

/** What such a call honours with each of the two. */
export const WITH_TRUST = /* @__PURE__ */ SIGNER_OPTIONS.filter(notPayload);
export const WITH_KEY = [.../* @__PURE__ */ SIGNATURE_OPTIONS.filter(notPayload), 'publicKey', 'limits'];

/** The check of its options' names. Without `trust`, a demand on the certificate cannot be met, and is refused. */
export function trustOrKeyNames(
  caller: string,
  own: readonly string[],
  advice: Readonly<Record<string, string>>,
  restricting: Vocabulary = {},
): (options: Pick<TrustOrKeyOptions, 'trust' | 'publicKey'>) => void {
  const vocabulary = { ...RESTRICTING_SIGNATURES, ...restricting };
  const withTrust = optionNames(caller, [...WITH_TRUST, ...own], advice, vocabulary);
  const withKey = optionNames(
    `Without trust, ${caller}`,
    [...WITH_KEY, ...own],
    { ...adviceOnPaths('trust'), ...advice },
    vocabulary,
  );
  return (options) => {
    if (options.trust === undefined) return withKey(options);
    if (options.publicKey !== undefined) throw new TypeError(`${caller} takes trust or publicKey, not both`);
    withTrust(options);
  };
}

/** Some of the options. A spread would lose those that they inherit. */
export function pick<Options extends object>(options: Options, names: readonly string[]): Options {
  return Object.fromEntries(names.map((name) => [name, Reflect.get(options, name)])) as Options;
}
