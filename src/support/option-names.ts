import { quote } from './text.js';

/** Options, each with other names for it. */
export type Vocabulary = Readonly<Record<string, readonly string[]>>;

/**
 * Every option that narrows what some function accepts from a peer, with what certificates, the command and other
 * libraries call the same thing. To ignore one of these would be to say yes where the caller meant no.
 */
export const RESTRICTING: Vocabulary = {
  time: ['at', 'asOf', 'currentDate', 'checkDate', 'validationTime', 'verificationTime', 'validAt'],
  crls: ['crlFile', 'crlList', 'revokedSerials', 'revocationList', 'certificateRevocationList'],
  revocation: ['requireRevocation', 'revocationMode', 'requireCrl', 'crlCheck', 'checkCrl'],
  checkRevocation: ['revocationCheck', 'revocationHook', 'isRevoked', 'checkRevoked'],
  policy: [
    'certificatePolicy',
    'policyOid',
    'initialPolicy',
    'requireExplicit',
    'requireExplicitPolicy',
    'inhibitAny',
    'inhibitMapping',
  ],
  keyUsage: ['requiredKeyUsage'],
  extendedKeyUsage: ['extKeyUsage', 'eku', 'purpose', 'keyPurpose', 'requiredExtendedKeyUsage'],
  requireExplicitPurpose: ['explicitPurpose', 'explicitEku', 'requireExplicitEku', 'requirePurpose', 'requireEku'],
  name: ['peerName', 'expectedName', 'signerName', 'senderName', 'expectedSubject', 'expectedSigner', 'allowedNames'],
  strict: [],
  limits: [],
  authorize: ['authorizer', 'authorizePeer', 'isAuthorized'],
  onUnverified: [],
  requireSender: ['senderRequired', 'requireSigner'],
  externalAad: ['aad', 'externalData', 'additionalData'],
  algorithms: ['allowedAlgorithms', 'acceptedAlgorithms', 'signatureAlgorithms', 'algs'],
  recipientAlgorithms: ['allowedRecipientAlgorithms', 'keyManagementAlgorithms'],
  senderPublicKey: ['senderKey', 'staticKey'],
  kdfContext: ['suppPubOther', 'suppPubInfo', 'suppPrivInfo', 'partyUIdentity', 'partyVIdentity'],
};

/** The same for a CA that judges a request. Elsewhere these words mean nothing, and pass. */
export const RESTRICTING_REQUESTS: Vocabulary = /* @__PURE__ */ Object.assign({}, RESTRICTING, {
  template: ['requestTemplate'],
  challengePassword: ['expectedPassword'],
  validateSigner: ['verifySigner', 'checkSigner'],
  grant: ['allowedExtensions', 'grantExtensions'],
  pathLength: ['pathLen', 'maxPathLength', 'pathLenConstraint'],
  notAfter: ['validUntil', 'validTo'],
});

/** Whole configuration objects carry these to every function. */
const HARMLESS = ['trust', 'identity'];
/** Words that are a slip away from an option, but have a meaning of their own. */
const UNRELATED = [
  'timer',
  'times',
  'named',
  'police',
  'polity',
  'script',
  'struct',
  'authorized',
  'authority',
  'relocation',
];
/** What a creator chooses, which is a slip away from what a reader accepts. */
const CHOICES = ['algorithm', 'alg', 'signatureAlgorithm', 'recipientAlgorithm'];

/** Without case, separators, a plural ending or a British "-ise". */
function stem(name: string): string {
  return name
    .toLowerCase()
    .replace(/[^a-z\d]/g, '')
    .replace('oris', 'oriz')
    .replace(/ies$/, 'y')
    .replace(/s$/, '');
}

/** Whether `slips` letters that are added, dropped, changed or swapped can make `a` into `b`. */
export function isWithin(slips: number, a: string, b: string): boolean {
  if (a === b) return true;
  if (slips === 0 || Math.abs(a.length - b.length) > slips) return false;
  if (a[0] === b[0]) return isWithin(slips, a.slice(1), b.slice(1));
  const skipping = (inA: number, inB: number): boolean => isWithin(slips - 1, a.slice(inA), b.slice(inB));
  return skipping(1, 0) || skipping(0, 1) || skipping(1, 1) || (a[0] === b[1] && a[1] === b[0] && skipping(2, 2));
}

/** Short names have real words for neighbours, such as `game` and `url`: there, only doubling and swapping count. */
function isSlip(given: string, right: string): boolean {
  if (right.length >= 5) return isWithin(right.length >= 13 ? 2 : 1, given, right);
  const sorted = (word: string): string => [...word].sort().join('');
  return given.replace(/(.)\1/, '$1') === right || (sorted(given) === sorted(right) && isWithin(1, given, right));
}

/**
 * The restricting option that `key` is, or was probably meant to be. Only slips in its own name count: those in its
 * other names are too often words such as `validate` or `requireTls`.
 */
function meaningOf(key: string, restricting: Vocabulary): string | undefined {
  if (HARMLESS.includes(key) || UNRELATED.includes(key) || CHOICES.includes(key)) return undefined;
  const given = stem(key);
  const known = Object.entries(restricting).find(([name, others]) => [name, ...others].map(stem).includes(given));
  return known?.[0] ?? Object.keys(restricting).find((name) => isSlip(given, stem(name)));
}

/** The keys of `options`, with the methods and getters of its class, which `for...in` does not show. */
function keysOf(options: object): string[] {
  const keys = Object.keys(options);
  for (
    let type = Object.getPrototypeOf(options);
    type && type !== Object.prototype;
    type = Object.getPrototypeOf(type)
  ) {
    keys.push(...Object.getOwnPropertyNames(type));
  }
  return keys;
}

/** Keys found harmless that one check remembers. Programs use a handful. */
const REMEMBERED = 256;

/**
 * The check for a function that judges a peer, given the options that it honours: a demand is met or refused, never
 * skipped. Unrelated keys pass. `advice` says how to get the effect of a sibling's option here.
 */
export function optionNames(
  caller: string,
  honoured: readonly string[],
  advice: Readonly<Record<string, string>> = {},
  restricting: Vocabulary = RESTRICTING,
): (options: unknown) => void {
  const passing = new Set(honoured);
  return (options) => {
    if (typeof options !== 'object' || options === null) return;
    for (const key of keysOf(options)) {
      if (passing.has(key)) continue;
      const meant = meaningOf(key, restricting);
      if (meant === undefined) {
        if (passing.size < REMEMBERED) passing.add(key);
        continue;
      }
      // A sibling's option that is switched off demands nothing.
      const value: unknown = Reflect.get(options, key);
      if (value === undefined || (key === meant && (value === false || value === null))) continue;
      // A `timestamp` that is a time is the caller's own data. A demand for one would be a flag or an object.
      if (key === 'timestamp' && (['number', 'bigint', 'string'].includes(typeof value) || value instanceof Date))
        continue;
      const remedy = honoured.includes(meant)
        ? `did you mean ${meant}?`
        : (advice[meant] ?? `it cannot enforce ${meant}, so leave that out`);
      throw new TypeError(`${caller} has no option ${quote(key)}: ${remedy}`);
    }
  };
}
