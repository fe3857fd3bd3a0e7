import { createRequest, parseRequestTemplate, type StatementOptions } from '../../entries/index.js';
import { type CallWith, ignore, type Options } from '../command.js';
import { defineCommand } from '../execute.js';
import { Failure } from '../failure.js';
import { openEncoded } from '../io/encoded.js';
import { FORMAT_OPTIONS, readFormat, readType, requestFile, TYPE_OPTION } from '../options/format.js';
import {
  CURVE_OPTION,
  KEY_MODULE_OPTION,
  PASSPHRASE_OPTIONS,
  passphraseNames,
  passphraseOptionsOf,
  readOwnKey,
  readOwnPublicKey,
  readPassword,
  readPrivateKey,
  requireKey,
} from '../options/keys.js';
import { ALGORITHM_OPTION, readAlgorithm, readSubject, SUBJECT_OPTIONS } from '../options/subject.js';
import { formatText, nameText } from '../views/certificate.js';
import { isText } from '../views/text.js';

const OPTIONS = {
  key: { value: 'KEY', input: true, help: 'The key to certify' },
  ...KEY_MODULE_OPTION,
  ...SUBJECT_OPTIONS,
  template: { value: 'FILE', input: true, help: "A CA's request template to fill in" },
  'challenge-file': {
    value: 'FILE',
    input: true,
    help: 'A challenge password, which the request carries in the clear',
  },
  recipient: {
    value: 'FILE',
    input: true,
    help: "Prove possession by key agreement with the CA's certificate in FILE (RFC 6955)",
  },
  signer: { value: 'CHAIN', input: true, help: 'Prove it by a statement under a certificate you hold (RFC 9883)' },
  'signer-key': { value: 'KEY', input: true, help: "That certificate's private key" },
  ...ALGORITHM_OPTION,
  ...CURVE_OPTION,
  ...PASSPHRASE_OPTIONS,
  ...passphraseOptionsOf('signer'),
  ...TYPE_OPTION,
  ...FORMAT_OPTIONS,
  to: { ...FORMAT_OPTIONS.to, help: 'C509 (default), or PKCS#10 as DER or PEM' },
} satisfies Options;

const KEY_USAGES = { signing: 'digitalSignature', 'key-agreement': 'keyAgreement' } as const;

async function readStatement(call: CallWith<typeof OPTIONS>): Promise<StatementOptions | undefined> {
  const { args, inputs } = call;
  if (!args.has('signer') && !args.has('signer-key')) return undefined;
  const [chain, key] = [args.required('signer'), args.required('signer-key')];
  return { chain: await inputs.certificates([chain]), key: await readPrivateKey(call, key, 'signer-') };
}

export const command = defineCommand({
  synopsis: '--key KEY --subject NAME',
  description:
    'Makes a certificate request, so that a CA can certify a key without ever seeing it. ' +
    'A key that cannot sign, such as X25519, needs --recipient or --signer.',
  options: OPTIONS,
  examples: [
    "c509 request --key device.key --subject 'CN=sensor 7,O=Example' -o device.req",
    "c509 request --key device.key --subject 'CN=sensor 7'\n--san dns:sensor.example --eku clientAuth --to pem",
  ],
  async run(call) {
    const { args, inputs, terminal, limits } = call;
    requireKey(call);
    if (!args.has('template') && !args.has('signer')) args.required('subject');
    args.atMostOne('recipient', 'signer');
    if (args.has('recipient')) args.forbid(['alg'], 'cannot be used with --recipient, whose proof is no signature');
    if (!args.has('signer-key')) ignore(call, passphraseNames('signer-'), 'needs --signer-key');
    const { to, c509 } = readFormat(call);
    const format = { ...c509, format: to === 'c509' ? to : 'pkcs10', type: readType(call, to) } as const;
    const { subject, extensions } = readSubject(call);
    const usage = args.choice('usage', SUBJECT_OPTIONS.usage.choices);
    if (usage !== undefined) extensions.unshift({ name: 'keyUsage', value: [KEY_USAGES[usage]] });
    const algorithm = readAlgorithm(call);
    const { write } = await openEncoded(call, to !== 'pem');

    const statement = await readStatement(call);
    const key = statement ? await readOwnPublicKey(call) : await readOwnKey(call);
    const [recipient] = await inputs.certificates(args.all('recipient'));
    if ('publicKey' in key && recipient === undefined && /^X\d/.test(key.publicKey.type ?? '')) {
      throw new Failure(
        `an ${key.publicKey.type} key cannot sign its request: add --recipient, or --signer and --signer-key`,
      );
    }
    const [templatePath, challengePath] = [args.text('template'), args.text('challenge-file')];
    const template =
      templatePath === undefined
        ? undefined
        : await inputs.parse(templatePath, (bytes) => parseRequestTemplate(bytes, { limits }));
    const challenge = challengePath === undefined ? undefined : await readPassword(inputs, challengePath);
    if (challenge && !isText(challenge)) throw new Failure(`${challengePath} is not text: save it as UTF-8`);

    const request = await createRequest({
      ...format,
      key,
      subject,
      extensions,
      algorithm,
      template,
      challengePassword: challenge && new TextDecoder().decode(challenge),
      agreement: recipient && { recipient },
      statement,
      limits,
    });
    await write(requestFile(request, to, limits));
    terminal.note(
      `Made a request for ${nameText(request.subject)} (${formatText(request)}, ${request.bytes.length} bytes)`,
    );
  },
});
