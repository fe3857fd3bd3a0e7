import {
  type Certificate,
  type ConvertOptions,
  createTrustStore,
  formatGeneralName,
  type IssueOptions,
  type Issuer,
  issueCertificate,
  issueFromRequest,
  type Limits,
  toC509,
  toX509,
  validatePath,
} from '../../entries/index.js';
import { type CallWith, ignore, namesOf, type Options } from '../command.js';
import { defineCommand } from '../execute.js';
import { blaming, Failure, ifReadable, UsageError } from '../failure.js';
import { openEncoded } from '../io/encoded.js';
import { certificatesFile, FORMAT_OPTIONS, readFormat, readType, type Target, TYPE_OPTION } from '../options/format.js';
import {
  CA_OPTIONS,
  REQUEST_OPTIONS,
  readCaExtensions,
  readRequest,
  readRequestRules,
  readValidity,
  VALIDITY_OPTIONS,
  warnOfIdleOptions,
} from '../options/issuance.js';
import {
  CURVE_OPTION,
  hasKey,
  ISSUER_KEY_OPTIONS,
  KEY_MODULE_OPTION,
  PASSPHRASE_OPTIONS,
  passphraseNames,
  readIssuerKey,
  readOwnKey,
  readOwnPublicKey,
} from '../options/keys.js';
import { ALGORITHM_OPTION, readAlgorithm, readSubject, SUBJECT_OPTIONS } from '../options/subject.js';
import { integer, serialNumber } from '../options/values.js';
import { expiryText, formatText, nameText } from '../views/certificate.js';

const PROFILES = ['root', 'intermediate', 'device'] as const;

const OPTIONS = {
  profile: { choices: PROFILES, help: 'A self-signed CA, a CA below another, or an end entity' },
  key: { value: 'KEY', input: true, help: "The subject's key. With an issuer, the public key is enough" },
  ...KEY_MODULE_OPTION,
  request: { value: 'FILE', input: true, help: 'Take the key and the names from a request, after checking its proof' },
  issuer: { value: 'CHAIN', input: true, help: "The CA's certificate, then its issuers" },
  ...ISSUER_KEY_OPTIONS,
  'self-signed': { help: 'Make a device certificate with no CA, for peers to --pin' },
  ...SUBJECT_OPTIONS,
  ...VALIDITY_OPTIONS,
  'path-length': { value: 'N', help: 'How many CAs may stand below this one. Default: any number' },
  ...CA_OPTIONS,
  serial: { value: 'HEX', help: 'The serial number. Default: random' },
  ...ALGORITHM_OPTION,
  strict: { help: "Refuse a chain, or a statement's signer, that validate --strict would refuse" },
  'no-issuers': { help: 'Write the new certificate alone' },
  ...TYPE_OPTION,
  ...FORMAT_OPTIONS,
  revision: { ...FORMAT_OPTIONS.revision, help: 'The draft of C509 to write. Default: 17' },
  ...CURVE_OPTION,
  ...PASSPHRASE_OPTIONS,
  ...REQUEST_OPTIONS,
} satisfies Options;

type Call = CallWith<typeof OPTIONS>;
type Content = Omit<IssueOptions, 'key' | 'issuer' | 'subject'> & Partial<Pick<IssueOptions, 'subject'>>;

/** Checks that the options fit together, and gives all that needs no file. */
function readContent(call: Call): Content {
  const { args } = call;
  const profile = args.choice('profile', PROFILES);
  if (profile === undefined) throw new UsageError('--profile is missing: root, intermediate or device');
  if (profile === 'device') args.forbid(['path-length', 'permit'], 'is for a CA');
  else args.forbid(['usage', 'self-signed'], 'is for --profile device');
  if (profile === 'root' || args.has('self-signed')) {
    args.forbid(
      ['issuer', 'issuer-key', 'issuer-key-module', 'request'],
      'cannot be used for a certificate that signs itself',
    );
    ignore(call, passphraseNames('issuer-'), 'needs --issuer-key');
  } else if (!args.has('issuer') || !(args.has('issuer-key') || args.has('issuer-key-module'))) {
    throw new UsageError(`--profile ${profile} needs --issuer CHAIN and --issuer-key KEY`);
  }
  args.atMostOne('key', 'key-module', 'request');
  if (!args.has('request')) {
    if (!hasKey(call) || !args.has('subject')) throw new UsageError('give --key and --subject, or --request');
    args.forbid(namesOf(REQUEST_OPTIONS), 'needs --request');
  } else {
    args.forbid(['curve'], 'is for --key');
    ignore(call, passphraseNames(''), "is for --key; for the CA's key, use --issuer-passphrase-file or -env");
    warnOfIdleOptions(call);
  }
  const { to, c509 } = readFormat(call);
  const { subject, extensions } = readSubject(call);
  return {
    ...c509,
    ...readValidity(call),
    format: to === 'c509' ? to : 'x509',
    type: readType(call, to),
    profile,
    limits: call.limits,
    subject,
    extensions: [...extensions, ...readCaExtensions(call)],
    usage: args.choice('usage', SUBJECT_OPTIONS.usage.choices),
    pathLength: args.parse('path-length', integer(0)),
    serialNumber: args.parse('serial', serialNumber),
    algorithm: readAlgorithm(call),
  };
}

async function issue(call: Call, content: Content, issuer: Issuer | undefined): Promise<Certificate> {
  const { args, terminal } = call;
  const { profile, subject = [] } = content;
  if (issuer === undefined || profile === 'root') {
    const key = await readOwnKey(call);
    return issueCertificate({ ...content, subject, key, issuer: 'self' });
  }
  const path = args.text('request');
  if (path === undefined) {
    return issueCertificate({ ...content, subject, key: await readOwnPublicKey(call), issuer });
  }
  const request = await readRequest(call, path);
  const rules = await readRequestRules(call, issuer);
  const { certificate, withheld } = await issueFromRequest(request, { ...rules, ...content, profile, issuer });
  for (const { extension, reason } of withheld)
    terminal.warn(`Not granted: ${extension.name ?? extension.oid}: ${reason}`);
  return certificate;
}

/** Validates a new certificate up to the last of its issuers, as of when all of them have begun. */
async function checkStrictly(certificate: Certificate, issuers: readonly Certificate[], limits: Limits): Promise<void> {
  const anchors = [issuers.at(-1) ?? certificate];
  const isPinned = issuers.length === 0 && !certificate.extension('basicConstraints')?.ca;
  const trust = createTrustStore({ ...(isPinned ? { pinned: anchors } : { anchors }), certificates: issuers, limits });
  const time = new Date(Math.max(...[certificate, ...issuers].map(({ notBefore }) => notBefore.getTime())));
  await blaming('with --strict', () => validatePath(certificate, { trust, time, strict: true }));
}

/** A CA that has changed its key is self-issued too, but names another key as its issuer's. */
function isRoot(certificate: Certificate): boolean {
  const own = certificate.extension('subjectKeyIdentifier');
  const issuers = certificate.extension('authorityKeyIdentifier')?.keyIdentifier;
  return certificate.subject === certificate.issuer && (!own || !issuers || Buffer.compare(own, issuers) === 0);
}

/** The issuers below the root, in the output's format. One that C509 cannot hold travels as it is. */
function issuersFor(chain: readonly Certificate[], to: Target, { revision }: ConvertOptions): Certificate[] {
  return chain
    .filter((certificate) => !isRoot(certificate))
    .map((certificate) => {
      if (to === 'c509') return ifReadable(() => toC509(certificate, { revision })) ?? certificate;
      if (certificate.type !== 2) return toX509(certificate);
      throw new Failure(
        `the issuer ${nameText(certificate.subject)} is natively signed, and has no X.509 form: add --no-issuers`,
      );
    });
}

export const command = defineCommand({
  synopsis:
    '(--key KEY --subject NAME | --request FILE)\n--profile root|intermediate|device\n[--issuer CHAIN --issuer-key KEY]',
  description:
    'Issues a certificate, and writes it with its issuers below the root: a chain that is ready for --chain. ' +
    "A request's extensions are granted only as far as the profile allows; whether it has a right to its names " +
    'is for you to judge, with c509 inspect.',
  options: OPTIONS,
  examples: [
    "c509 issue --profile root --key root.key --subject 'CN=Example Root'\n-o root.c509",
    "c509 issue --profile intermediate --key ca.key --subject 'CN=Example CA'\n--issuer root.c509 --issuer-key root.key -o ca.c509",
    "c509 issue --profile device --key device.key --subject 'CN=sensor 7'\n--san dns:sensor.example --days 90 --issuer ca.c509 --issuer-key ca.key\n-o device.c509",
    'c509 issue --profile device --request device.req --issuer ca.c509\n--issuer-key ca.key -o requested.c509',
  ],
  async run(call) {
    const { args, inputs, terminal, limits } = call;
    const content = readContent(call);
    const { to, c509 } = readFormat(call);
    const { write } = await openEncoded(call, to !== 'pem');
    const chain = await inputs.certificates(args.all('issuer'));
    const issuers = args.has('no-issuers') ? [] : issuersFor(chain, to, c509);
    const key = await readIssuerKey(call);
    const issuer = key && { chain, key };

    const certificate = await issue(call, content, issuer);
    if (args.has('strict')) await checkStrictly(certificate, chain, limits);
    await write(certificatesFile([certificate, ...issuers], to, limits));
    const names = [
      nameText(certificate.subject),
      ...(certificate.extension('subjectAltName') ?? []).map(formatGeneralName),
    ];
    const details = [
      formatText(certificate),
      `${certificate.bytes.length} bytes`,
      `not after: ${expiryText(certificate)}`,
    ];
    terminal.note(`Issued ${names.join(', ')} (${details.join(', ')})`);
    const outlived = chain.find(({ notAfter }) => notAfter < certificate.notAfter);
    if (outlived) terminal.warn(`Warning: ${nameText(outlived.subject)} expires first, at ${expiryText(outlived)}`);
  },
});
