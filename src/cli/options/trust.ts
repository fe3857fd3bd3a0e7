import {
  CoseC509Error,
  type Crl,
  createTrustStore,
  type Fetcher,
  type PathOptions,
  parseCrls,
  type TrustStoreOptions,
} from '../../entries/index.js';
import type { Call, CallWith, Options } from '../command.js';
import { blaming, quote, UsageError } from '../failure.js';
import { NAME_TYPES, requiredName } from './names.js';
import { twinsOf } from './twins.js';
import { oid, time } from './values.js';

export const TRUST_OPTIONS = {
  trust: { value: 'ROOTS', input: true, repeatable: true, help: 'Trust anchors' },
  pin: { value: 'FILE', input: true, repeatable: true, help: 'End-entity certificates to trust with no CA' },
  known: {
    value: 'FILE',
    input: true,
    repeatable: true,
    help: 'Certificates to use but not trust: intermediates, and targets of thumbprints',
  },
  crl: { value: 'FILE', input: true, repeatable: true, help: 'Revocation lists' },
  revocation: {
    choices: ['if-available', 'require'],
    help: 'Whether each certificate needs a current CRL. Default: if-available',
  },
  name: {
    value: 'TYPE:NAME',
    repeatable: true,
    help: `Require this name, or any one of several. It starts with ${NAME_TYPES}`,
  },
  eku: {
    value: 'PURPOSE',
    repeatable: true,
    help: 'Require that the path allows this purpose, such as clientAuth or an OID. A certificate that lists none allows all',
  },
  'explicit-eku': { help: 'Require that the end entity lists each --eku itself' },
  policy: { value: 'OID', repeatable: true, help: 'Require this certificate policy, or any one of several' },
  strict: { help: 'Also refuse what RFC 5280 forbids a CA to issue' },
  'handled-extension': { value: 'OID', repeatable: true, help: 'Accept a critical extension that you check yourself' },
  'allow-weak': { help: 'Accept SHA-1, DSA, and RSA under 2048 bits' },
} as const satisfies Options;

export const TIME_OPTION = {
  at: { value: 'TIME', help: 'Judge at a time such as 2030-01-31 or 2030-01-31T12:00:00Z. Default: now' },
} satisfies Options;

export const EXPLAIN_OPTION = {
  explain: { help: "After a refusal, try the usual mistakes of a peer's firmware, and name the one that fits" },
} satisfies Options;

export const FETCH_OPTION = {
  'allow-fetch': {
    value: 'PREFIX',
    repeatable: true,
    help: 'Fetch certificates (c5u, x5u) from below this coap:// or https:// URI',
  },
} satisfies Options;

const unlessEmpty = <T>(list: T[]): T[] | undefined => (list.length === 0 ? undefined : list);

export const readTime = ({ args }: CallWith<typeof TIME_OPTION>): Date | undefined => args.parse('at', time);

export async function readCrls({ args, inputs, limits }: Call<'crl'>): Promise<Crl[]> {
  const files: Crl[][] = [];
  for (const path of args.all('crl')) {
    files.push(await inputs.parse(path, (bytes) => parseCrls(bytes, { limits }), 'crlBytes'));
  }
  return files.flat();
}

export interface Trust {
  readonly options: PathOptions;
  /** What `--known` and `--crl` gave. */
  readonly given: Pick<TrustStoreOptions, 'certificates' | 'crls'>;
  /** Makes `--known` and `--pin` answer to thumbprints in their other encodings too. That converts every one of them. */
  addTwins(): void;
}

export async function readTrust(call: CallWith<typeof TRUST_OPTIONS>): Promise<Trust> {
  const { args, inputs, limits } = call;
  if (!args.has('trust') && !args.has('pin')) {
    throw new UsageError('--trust is missing: nothing is verified without trust anchors, or a certificate in --pin');
  }
  if (!args.has('trust')) {
    const required = args.choice('revocation', TRUST_OPTIONS.revocation.choices) === 'require';
    args.forbid(required ? ['crl', 'revocation'] : ['crl'], 'needs --trust: without an anchor, no CRL is authentic');
  }
  if (!args.has('eku')) args.forbid(['explicit-eku'], 'needs --eku');
  const initial = unlessEmpty(args.parseAll('policy', oid('domain-validated')));
  const rules = {
    revocation: args.choice('revocation', TRUST_OPTIONS.revocation.choices),
    name: unlessEmpty(args.parseAll('name', requiredName)),
    extendedKeyUsage: unlessEmpty(args.parseAll('eku', oid('clientAuth'))),
    requireExplicitPurpose: args.has('explicit-eku'),
    strict: args.has('strict'),
    policy: initial && { initial, requireExplicit: true },
    handledExtensions: args.parseAll('handled-extension', oid('tlsFeatures')),
    allowWeakAlgorithms: args.has('allow-weak'),
  };
  const anchors = await inputs.certificates(args.all('trust'));
  const pinned = await inputs.certificates(args.all('pin'));
  const certificates = await inputs.certificates(args.all('known'));
  const crls = await readCrls(call);
  const trust = createTrustStore({ anchors, pinned, certificates, crls, limits });
  const addTwins = (): void => trust.addCertificates(twinsOf([...pinned, ...certificates]));
  return { options: { ...rules, trust, limits }, given: { certificates, crls }, addTwins };
}

/** Network code is loaded only for the schemes that are allowed. */
const FETCHERS = {
  'coap://': async () => (await import('../../entries/coap.js')).coapFetcher,
  'https://': async () => (await import('../../entries/https.js')).httpsFetcher,
};

const schemeOf = (uri: string): string | undefined =>
  Object.keys(FETCHERS).find((scheme) => uri.toLowerCase().startsWith(scheme));

export async function readFetcher({ args, limits }: CallWith<typeof FETCH_OPTION>): Promise<Fetcher | undefined> {
  const prefixes = args.parseAll('allow-fetch', (prefix) => {
    if (schemeOf(prefix) === undefined) throw new UsageError('must start with coap:// or https://');
    return prefix;
  });
  if (prefixes.length === 0) return undefined;
  const fetchers = new Map<string | undefined, Fetcher>();
  for (const [scheme, load] of Object.entries(FETCHERS)) {
    const allow = prefixes.filter((prefix) => schemeOf(prefix) === scheme);
    if (allow.length > 0) fetchers.set(scheme, (await load())({ allow, limits }));
  }
  return async (uri, request) => {
    const fetch = fetchers.get(schemeOf(uri));
    if (fetch === undefined) throw new CoseC509Error('uri-not-allowed', `${quote(uri)} is not among the allowed URIs`);
    return blaming('fetching the certificate', () => fetch(uri, request));
  };
}
