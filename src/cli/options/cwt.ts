import { type ClaimOptions, type Claims, type Duration, importSecretKey, type SecretKey } from '../../entries/index.js';
import { type CallWith, namesOf, type Options } from '../command.js';
import { blaming, Failure, UsageError } from '../failure.js';
import { numberOrText } from './values.js';

function duration(text: string): Duration {
  if (!/^\d+[smhd]?$/.test(text)) throw new UsageError('must be a time such as 30s, 5m, 2h or 7d');
  return /\d$/.test(text) ? Number(text) : text;
}

export const SIGN_CWT_OPTIONS = {
  cwt: { help: 'Read FILE as claims in JSON, and sign them as a CWT' },
  'expires-in': { value: 'TIME', help: 'With --cwt: set iat to now, and exp to a time such as 5m or 7d later' },
} satisfies Options;

export function readExpiry({ args }: CallWith<typeof SIGN_CWT_OPTIONS>): Duration | undefined {
  if (!args.has('cwt')) args.forbid(['expires-in'], 'needs --cwt');
  return args.parse('expires-in', duration);
}

/** JSON has neither bytes nor integer keys, so `cti` is in hex, and a key that spells an integer is one. */
export function claimsFromJson(name: string, bytes: Uint8Array): Record<string, unknown> {
  let value: unknown;
  try {
    value = JSON.parse(new TextDecoder('utf-8', { fatal: true }).decode(bytes));
  } catch (error) {
    throw new Failure(`${name} is not JSON in UTF-8: ${error instanceof Error ? error.message : error}`);
  }
  if (typeof value !== 'object' || value === null || Array.isArray(value)) {
    throw new Failure(`${name} must hold a JSON object of claims`);
  }
  const all = new Map<unknown, unknown>();
  const named: [string, unknown][] = [];
  for (const [key, claim] of Object.entries(value)) {
    if (/^-?\d{1,15}$/.test(key)) all.set(Number(key), claim);
    else if (key === 'all') all.set(key, claim);
    else if (key !== 'cti') named.push([key, claim]);
    else if (typeof claim === 'string' && /^(?:[\da-f]{2})*$/i.test(claim))
      named.push([key, Buffer.from(claim, 'hex')]);
    else throw new Failure(`${name}: cti must be in hex`);
  }
  return { ...Object.fromEntries(named), all };
}

const DEMANDS = {
  issuer: { value: 'ISS', repeatable: true, help: 'Require this iss, or any one of several' },
  'bind-issuer': { help: "Require that iss is the subject or an alternative name of the signer's certificate" },
  audience: { value: 'AUD', repeatable: true, help: 'Require that aud names this, or any one of several' },
  subject: { value: 'SUB', repeatable: true, help: 'Require this sub, or any one of several' },
  'max-age': { value: 'TIME', help: 'Require an iat no older than a time such as 5m' },
  'clock-tolerance': { value: 'TIME', help: "Allow for an issuer's clock that is this far off" },
  'require-claim': { value: 'CLAIM', repeatable: true, help: 'Require this claim, such as exp or -70000' },
  'secret-key': { value: 'FILE', input: true, help: 'The raw key or COSE_Key of a token with a MAC or encryption' },
} satisfies Options;

export const VERIFY_CWT_OPTIONS = {
  cwt: { help: 'Verify it as a CWT: check exp and nbf. The next eight options need it' },
  ...DEMANDS,
} satisfies Options;

/** Gives `undefined` without `--cwt`. */
export async function readClaimOptions({
  args,
  inputs,
}: CallWith<typeof VERIFY_CWT_OPTIONS>): Promise<(ClaimOptions & { key?: SecretKey }) | undefined> {
  if (!args.has('cwt')) {
    args.forbid(namesOf(DEMANDS), 'needs --cwt');
    return undefined;
  }
  const list = (name: keyof typeof DEMANDS): readonly string[] | undefined =>
    args.has(name) ? args.all(name) : undefined;
  const keyPath = args.text('secret-key');
  const readKey = async (path: string): Promise<SecretKey> => {
    const input = await inputs.read(path, 'fileBytes');
    inputs.protect(input);
    return blaming(input.name, () => importSecretKey(input.bytes));
  };
  return {
    issuer: list('issuer'),
    bindIssuer: args.has('bind-issuer'),
    audience: list('audience'),
    subject: list('subject'),
    maxAge: args.parse('max-age', duration),
    clockTolerance: args.parse('clock-tolerance', duration),
    requiredClaims: args.parseAll('require-claim', numberOrText),
    key: keyPath === undefined ? undefined : await readKey(keyPath),
  };
}

/** The registered claims. The payload holds the rest. */
export function claimsJson({ iss, sub, aud, exp, nbf, iat, cti }: Claims): object {
  return { iss, sub, aud, exp: exp?.toISOString(), nbf: nbf?.toISOString(), iat: iat?.toISOString(), cti };
}
