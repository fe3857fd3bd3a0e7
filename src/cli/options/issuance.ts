import {
  type CertificateRequest,
  createTrustStore,
  type ExtensionInit,
  type IssueFromRequestOptions,
  type Issuer,
  parseRequest,
  parseRequestTemplate,
  validatePath,
} from '../../entries/index.js';
import { type Call, type CallWith, ignore, type Options } from '../command.js';
import { Failure, UsageError } from '../failure.js';
import { NO_EXPIRY } from '../views/certificate.js';
import { passphraseNames, passphraseOptionsOf, readPrivateKey } from './keys.js';
import { alternativeNames } from './names.js';
import { readCrls } from './trust.js';
import { absoluteUri, integer, oid, time } from './values.js';

const DAY = 86_400_000;

export const VALIDITY_OPTIONS = {
  days: {
    value: 'N',
    help: "The lifetime. Default: 20 years for a root, 10 for an intermediate, 2 for a device, within the issuer's",
  },
  'not-before': { value: 'TIME', help: 'Such as 2030-01-31. Default: five minutes ago' },
  'not-after': { value: 'TIME', help: 'The same, or never' },
} satisfies Options;

export function readValidity({ args }: CallWith<typeof VALIDITY_OPTIONS>): { notBefore?: Date; notAfter?: Date } {
  args.atMostOne('days', 'not-after');
  const notBefore = args.parse('not-before', time);
  if (notBefore !== undefined && notBefore.getTime() < 0) throw new UsageError('--not-before must be in 1970 or later');
  const start = notBefore?.getTime() ?? Date.now();
  const days = args.parse('days', integer(1, Math.floor((NO_EXPIRY.getTime() - start) / DAY)));
  const notAfter = args.parse('not-after', (text) => (text === 'never' ? NO_EXPIRY : time(text)));
  if (notAfter !== undefined && notAfter.getTime() < start) {
    throw new UsageError(`--not-after is ${notBefore ? 'before --not-before' : 'in the past: give --not-before too'}`);
  }
  return { notBefore, notAfter: days === undefined ? notAfter : new Date(start + days * DAY) };
}

/** What only the CA may say. */
export const CA_OPTIONS = {
  policy: { value: 'OID', repeatable: true, help: 'A certificate policy' },
  'crl-uri': { value: 'URI', repeatable: true, help: "Where the issuer's CRL is published" },
  permit: { value: 'TYPE:NAME', repeatable: true, help: 'Constrain a CA to names below this, such as dns:example.com' },
} satisfies Options;

export function readCaExtensions({ args }: CallWith<typeof CA_OPTIONS>): ExtensionInit[] {
  const policies = args.parseAll('policy', oid('anyPolicy')).map((policy) => ({ policy }));
  const points = args
    .parseAll('crl-uri', absoluteUri)
    .map((value) => ({ fullName: [{ type: 'uniformResourceIdentifier', value } as const] }));
  const permitted = args.parseAll('permit', (text) => {
    if (!/^(dns|subject):/i.test(text)) throw new UsageError('must start with dns: or subject:');
    return alternativeNames(text).map((base) => ({ base }));
  });
  const extensions: ExtensionInit[] = [];
  if (policies.length > 0) extensions.push({ name: 'certificatePolicies', value: policies });
  if (points.length > 0) extensions.push({ name: 'cRLDistributionPoints', value: points });
  if (permitted.length > 0) extensions.push({ name: 'nameConstraints', value: { permitted: permitted.flat() } });
  return extensions;
}

/** How a request is judged. */
export const REQUEST_OPTIONS = {
  grant: {
    value: 'EXTENSION',
    repeatable: true,
    help: 'Take only this extension from a request, by name or OID, or none. Default: what the profile allows',
  },
  template: { value: 'FILE', input: true, help: 'A template that the request must fit' },
  'allow-weak': { help: 'Accept a request signed with SHA-1, DSA, or RSA under 2048 bits' },
  recipient: { value: 'FILE', input: true, help: 'The certificate that a proof by key agreement was made for' },
  'recipient-key': { value: 'KEY', input: true, help: "That certificate's private key" },
  ...passphraseOptionsOf('recipient'),
  trust: {
    value: 'ROOTS',
    input: true,
    repeatable: true,
    help: 'Require a statement of possession, by a signer below these anchors',
  },
  known: { value: 'FILE', input: true, repeatable: true, help: 'Certificates that may be that signer or its issuers' },
  crl: { value: 'FILE', input: true, repeatable: true, help: "Revocation lists for that signer's path" },
  'allow-other-names': { help: 'Accept a statement for names that its signer does not have' },
} satisfies Options;

export function warnOfIdleOptions(call: CallWith<typeof REQUEST_OPTIONS>): void {
  const { args, terminal } = call;
  // Without anchors no statement is accepted, so there is no signer whose revocation could be missed.
  if (!args.has('trust')) ignore(call, ['crl'], 'needs --trust');
  if (!args.has('recipient-key')) ignore(call, passphraseNames('recipient-'), 'needs --recipient-key');
  const grants = args.all('grant');
  if (grants.includes('none') && grants.some((grant) => grant !== 'none')) {
    terminal.warn('Warning: --grant none is ignored beside another --grant');
  }
}

async function readRecipient(call: CallWith<typeof REQUEST_OPTIONS>): Promise<Issuer | undefined> {
  const { args, inputs } = call;
  if (!args.has('recipient') && !args.has('recipient-key')) return undefined;
  const [chain, key] = [args.required('recipient'), args.required('recipient-key')];
  return { chain: await inputs.certificates([chain]), key: await readPrivateKey(call, key, 'recipient-') };
}

export async function readRequest(
  { args, inputs, limits }: CallWith<typeof REQUEST_OPTIONS>,
  path: string,
): Promise<CertificateRequest> {
  const request = await inputs.parse(path, (bytes) => parseRequest(bytes, { limits }));
  if (request.proof === 'key-agreement' && !args.has('recipient')) {
    throw new Failure('the request proves its key by key agreement: give --recipient and --recipient-key');
  }
  if (request.proof !== 'statement' && args.has('trust')) {
    throw new Failure('--trust asks that a certificate vouch for the request, and it has no statement of possession');
  }
  return request;
}

export async function readRequestRules(
  call: Call<keyof typeof REQUEST_OPTIONS | 'strict'>,
  issuer: Pick<Issuer, 'chain'>,
): Promise<Omit<IssueFromRequestOptions, 'profile' | 'issuer'>> {
  const { args, inputs, limits } = call;
  const grants = args.parseAll('grant', (text) => (text === 'none' ? [] : oid('subjectAltName')(text)));
  const path = args.text('template');
  const anchors = await inputs.certificates(args.all('trust'));
  const signers = await inputs.certificates(args.all('known'));
  const trust = createTrustStore({
    anchors,
    certificates: [...signers, ...issuer.chain],
    crls: await readCrls(call),
    limits,
  });
  const allowWeakAlgorithms = args.has('allow-weak');
  return {
    grant: args.has('grant') ? grants.flat() : undefined,
    template:
      path === undefined ? undefined : await inputs.parse(path, (bytes) => parseRequestTemplate(bytes, { limits })),
    recipient: await readRecipient(call),
    signers,
    allowOtherNames: args.has('allow-other-names'),
    async validateSigner(signer) {
      if (anchors.length === 0)
        throw new Failure('another certificate vouches for this request: give its root with --trust');
      return validatePath(signer, { trust, allowWeakAlgorithms, strict: args.has('strict') });
    },
    allowWeakAlgorithms,
    limits,
  };
}
