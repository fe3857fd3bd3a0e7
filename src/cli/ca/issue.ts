import type { Authority, AuthorityIssueOptions } from '../../entries/authority.js';
import { formatGeneralName, formatSerialNumber } from '../../entries/index.js';
import { type CallWith, namesOf, type Options } from '../command.js';
import { defineCommand } from '../execute.js';
import { Failure, UsageError } from '../failure.js';
import { openEncoded } from '../io/encoded.js';
import { certificatesFile, FORMAT_OPTIONS, readFormat, readType, TYPE_OPTION } from '../options/format.js';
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
import { CURVE_OPTION, passphraseOptionsOf, readPublicKey } from '../options/keys.js';
import { ALGORITHM_OPTION, readAlgorithm, readSubject, SUBJECT_OPTIONS } from '../options/subject.js';
import { integer } from '../options/values.js';
import { expiryText, formatText } from '../views/certificate.js';
import { protectAuthority, SIGNING_OPTIONS, withKey } from './open.js';

const PROFILES = ['device', 'intermediate'] as const;

const OPTIONS = {
  request: { value: 'FILE', input: true, help: 'A PKCS#10 or C509 request, whose proof is checked' },
  key: { value: 'KEY', input: true, help: "Or the subject's key. The public one is enough" },
  ...CURVE_OPTION,
  ...SUBJECT_OPTIONS,
  profile: { choices: PROFILES, help: 'Default: device' },
  ...VALIDITY_OPTIONS,
  days: { value: 'N', help: "The lifetime, within the CA's. Default: the CA's --device-days" },
  'path-length': { value: 'N', help: 'How many CAs may stand below an intermediate' },
  ...CA_OPTIONS,
  'take-over': { help: "Take the names from a factory's device, and revoke its certificates" },
  ...ALGORITHM_OPTION,
  ...TYPE_OPTION,
  ...FORMAT_OPTIONS,
  revision: { ...FORMAT_OPTIONS.revision, help: 'The draft of C509 to write. Default: 17' },
  ...SIGNING_OPTIONS,
  ...passphraseOptionsOf('subject', '--key'),
  ...REQUEST_OPTIONS,
  strict: { help: "Refuse a statement's signer that validate --strict would refuse" },
  grant: {
    ...REQUEST_OPTIONS.grant,
    help: 'Take only this extension from a request, by name or OID, or none. Default: subjectAltName',
  },
} satisfies Options;

type Call = CallWith<typeof OPTIONS>;

/** Checks that the options fit together, and gives all that needs no file. */
function readContent(call: Call): AuthorityIssueOptions {
  const { args } = call;
  const profile = args.choice('profile', PROFILES);
  if (profile === 'intermediate') args.forbid(['usage'], 'is for --profile device');
  else args.forbid(['path-length', 'permit'], 'is for --profile intermediate');
  args.atMostOne('request', 'key');
  if (args.has('request')) {
    args.forbid(['curve'], 'is for --key');
    warnOfIdleOptions(call);
  } else {
    if (!args.has('key') || !args.has('subject')) throw new UsageError('give --request, or --key and --subject');
    args.forbid([...namesOf(REQUEST_OPTIONS), 'strict'], 'needs --request');
  }
  const { to, c509 } = readFormat(call);
  const { subject, extensions } = readSubject(call);
  return {
    ...c509,
    ...readValidity(call),
    format: to === 'c509' ? to : 'x509',
    type: readType(call, to),
    profile,
    subject,
    extensions: [...extensions, ...readCaExtensions(call)],
    usage: args.choice('usage', SUBJECT_OPTIONS.usage.choices),
    pathLength: args.parse('path-length', integer(0)),
    algorithm: readAlgorithm(call),
    takeOver: args.has('take-over'),
  };
}

async function readAsked(call: Call, authority: Authority): Promise<AuthorityIssueOptions> {
  const path = call.args.text('request');
  if (path !== undefined)
    return { request: await readRequest(call, path), ...(await readRequestRules(call, authority)) };
  return { key: await readPublicKey(call, call.args.required('key'), 'subject-') };
}

export const issue = defineCommand({
  synopsis: 'DIR (--request FILE | --key KEY --subject NAME)\n[--to c509|der|pem]',
  description:
    'Issues a certificate, records it, and writes it with its issuers below the root. A request gives the key and ' +
    'the names, and whatever else it asks for is left out and reported. Whether it has a right to its names is for ' +
    'you to judge, with c509 inspect.',
  operand: 'DIR',
  options: OPTIONS,
  examples: [
    "c509 ca issue ca --key device.key --subject 'CN=sensor 7' -o device.c509",
    'c509 ca issue ca --request device.req --days 90 --to pem -o device.pem',
  ],
  async run(call) {
    const { terminal, limits } = call;
    const content = readContent(call);
    const { to } = readFormat(call);
    protectAuthority(call);
    const { write } = await openEncoded(call, to !== 'pem');
    const { certificate, chain, withheld } = await withKey(call, async (authority) =>
      authority.issue({ ...(await readAsked(call, authority)), ...content }),
    );
    for (const { extension, reason } of withheld)
      terminal.warn(`Not granted: ${extension.name ?? extension.oid}: ${reason}`);
    const written = chain.filter(({ format }) => format === certificate.format);
    for (const { subject } of chain.filter((member) => !written.includes(member))) {
      terminal.warn(`Warning: ${subject} does not exist in this format, and is left out of the chain`);
    }
    const serial = formatSerialNumber(certificate.serialNumber);
    try {
      await write(certificatesFile(written, to, limits));
    } catch (error) {
      if (!(error instanceof Failure)) throw error;
      throw new Failure(
        `${error.message}; the certificate is in the ledger, with serial number ${serial}`,
        error.exitCode,
      );
    }
    const names = [certificate.subject, ...(certificate.extension('subjectAltName') ?? []).map(formatGeneralName)];
    const details = [
      `serial number ${serial}`,
      formatText(certificate),
      `${certificate.bytes.length} bytes`,
      `not after: ${expiryText(certificate)}`,
    ];
    terminal.note(`Issued ${names.join(', ')} (${details.join(', ')})`);
  },
});
