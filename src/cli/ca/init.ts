import { createAuthority } from '../../entries/authority.js';
import { KEY_ALGORITHMS, parseCrls, parseName } from '../../entries/index.js';
import type { CallWith, Options } from '../command.js';
import { defineCommand } from '../execute.js';
import { UsageError } from '../failure.js';
import { choosePassphrase } from '../io/prompt.js';
import { CA_OPTIONS, readCaExtensions, readValidity, VALIDITY_OPTIONS } from '../options/issuance.js';
import {
  givenPassphrase,
  ISSUER_KEY_OPTIONS,
  KEY_MODULE_OPTION,
  passphraseNames,
  readIssuerKey,
  unlockKey,
} from '../options/keys.js';
import { absoluteUri, integer } from '../options/values.js';
import { expiryText } from '../views/certificate.js';
import { keyText } from '../views/key.js';
import { days, readLedger } from './open.js';

const OPTIONS = {
  subject: { value: 'NAME', help: "The new CA's name, such as 'CN=Example CA'" },
  alg: { value: 'NAME', help: 'What key to make, as for keygen. Default: ES256' },
  key: { value: 'KEY', input: true, help: 'Use this key instead. It is copied into DIR' },
  ...KEY_MODULE_OPTION,
  encrypt: { help: 'Encrypt the key under a passphrase typed at the terminal' },
  'passphrase-file': {
    value: 'FILE',
    input: true,
    help: 'Encrypt it under the first line of FILE, which opens --key too',
  },
  'passphrase-env': { value: 'NAME', help: 'The same, from an environment variable' },
  issuer: { value: 'CHAIN', input: true, help: 'Make an intermediate below this CA, whose key is not kept' },
  ...ISSUER_KEY_OPTIONS,
  days: { value: 'N', help: "The CA's lifetime. Default: 20 years for a root, 10 for an intermediate" },
  'not-before': VALIDITY_OPTIONS['not-before'],
  'not-after': { value: 'TIME', help: 'Its end, such as 2050-01-31, or never' },
  'path-length': { value: 'N', help: 'How many CAs may stand below it. Default: any number' },
  permit: CA_OPTIONS.permit,
  policy: CA_OPTIONS.policy,
  chain: { value: 'CHAIN', input: true, repeatable: true, help: "Adopt a CA: its key's certificate, then its issuers" },
  crl: { value: 'FILE', input: true, help: "The adopted CA's last CRL, whose entries and number carry on" },
  issued: { value: 'FILE', input: true, repeatable: true, help: 'Certificates that the adopted CA has issued' },
  succeeds: { value: 'DIR', help: 'Be the next key of the CA in that directory, and share its ledger' },
  ledger: { value: 'URL', help: 'Keep the ledger in PostgreSQL, for several machines. Default: files in DIR' },
  'device-days': { value: 'N', help: "The lifetime of a device's certificate. Default: 730" },
  'crl-days': { value: 'N', help: 'The lifetime of a CRL. Default: 7' },
  'crl-uri': { value: 'URI', help: 'Where its CRL is published, to be written in every certificate' },
  force: { help: 'Has no effect: a CA is never replaced' },
} satisfies Options;

type Call = CallWith<typeof OPTIONS>;

function checkOptions({ args }: Call): void {
  args.atMostOne('key', 'key-module', 'alg');
  if (args.has('key-module'))
    args.forbid(['encrypt', ...passphraseNames('')], 'is for a key in DIR, and that of --key-module is not');
  if (args.has('chain')) {
    args.forbid(
      ['subject', 'issuer', 'days', 'not-before', 'not-after', 'path-length', 'permit', 'policy'],
      'is for a new CA, and --chain adopts one',
    );
    if (!args.has('key') && !args.has('key-module')) throw new UsageError('--chain needs --key or --key-module');
  } else {
    args.forbid(['crl', 'issued'], 'is for a CA that is adopted, with --key and --chain');
    if (!args.has('subject') && !args.has('succeeds'))
      throw new UsageError('give --subject, or adopt a CA with --key and --chain');
  }
  if (args.has('issuer') !== (args.has('issuer-key') || args.has('issuer-key-module'))) {
    throw new UsageError('an intermediate needs both --issuer CHAIN and --issuer-key KEY');
  }
}

/** A key that was encrypted stays so. */
async function readKey(call: Call) {
  const path = call.args.text('key');
  const { key, passphrase } =
    path === undefined ? { passphrase: await givenPassphrase(call, '') } : await unlockKey(call, path, '');
  return {
    key,
    passphrase: passphrase ?? (call.args.has('encrypt') ? await choosePassphrase(call.terminal.host) : undefined),
  };
}

export const init = defineCommand({
  synopsis: 'DIR --subject NAME [--issuer CHAIN --issuer-key KEY]\nDIR --key KEY --chain CHAIN [--crl FILE]',
  description:
    'Makes a root, makes an intermediate below a root that stays offline, or adopts an existing CA. It never replaces a CA.',
  operand: 'DIR',
  options: OPTIONS,
  examples: [
    "c509 ca init root --subject 'CN=Example Root'",
    "c509 ca init ca --subject 'CN=Example CA' --issuer root/ca.c509\n--issuer-key root/ca.key",
    'c509 ca init ca-2 --succeeds ca --issuer root/ca.c509\n--issuer-key root/ca.key',
  ],
  async run(call) {
    const { args, inputs, terminal, limits } = call;
    const directory = args.requiredOperand();
    checkOptions(call);
    // Here --crl-uri is for what the CA issues, and not for its own certificate.
    const extensions = readCaExtensions(call).filter(
      (extension) => !('name' in extension) || extension.name !== 'cRLDistributionPoints',
    );
    const settings = {
      subject: args.parse('subject', parseName),
      algorithm: args.choice('alg', KEY_ALGORITHMS),
      ...readValidity(call),
      pathLength: args.parse('path-length', integer(0)),
      extensions: extensions.length > 0 ? extensions : undefined,
      succeeds: args.text('succeeds'),
      keyModule: args.text('key-module'),
      ledger: readLedger(call),
      lifetime: args.parse('device-days', days),
      crlLifetime: args.parse('crl-days', days),
      crlUri: args.parse('crl-uri', absoluteUri),
    };
    const certificates = (name: 'chain' | 'issued') =>
      args.has(name) ? inputs.certificates(args.all(name)) : undefined;
    const [chain, issued, crlPath] = [await certificates('chain'), await certificates('issued'), args.text('crl')];
    const crl =
      crlPath === undefined
        ? undefined
        : await inputs.parse(crlPath, (bytes) => parseCrls(bytes, { limits }) && bytes, 'crlBytes');
    const issuers = await inputs.certificates(args.all('issuer'));
    const issuerKey = await readIssuerKey(call);
    const issuer = issuerKey && { key: issuerKey, chain: issuers };

    const authority = await createAuthority(directory, {
      ...settings,
      ...(await readKey(call)),
      issuer,
      chain,
      issued,
      crl,
      limits,
    });
    await authority.close();
    const [ca = authority.root] = authority.chain;
    terminal.note(
      `${chain ? 'Adopted' : 'Made'} ${ca.subject} in ${directory} (${keyText(ca.publicKey)}, not after: ${expiryText(ca)})`,
    );
    if (chain && !crl && !settings.succeeds) {
      terminal.warn('Warning: without --crl, the CRLs start at number 1 and lack whatever this CA has revoked so far');
    }
  },
});
