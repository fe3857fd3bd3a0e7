import { encodeCredential } from '../../entries/edhoc.js';
import {
  type Certificate,
  CoseC509Error,
  encodeCoseCertificates,
  exportPrivateKey,
  type PrivateKey,
  type PublicIdentity,
  toRawKey,
} from '../../entries/index.js';
import { type CallWith, namesOf, type Options } from '../command.js';
import { defineCommand } from '../execute.js';
import { Failure, ifReadable, UsageError } from '../failure.js';
import { OUTPUT_OPTIONS, Output } from '../io/output.js';
import { C509_CREDENTIAL_OPTION, readC509Credential } from '../options/ccs.js';
import { readChain } from '../options/chain.js';
import { CURVE_OPTION, hasKey, KEY_MODULE_OPTION, PASSPHRASE_OPTIONS, readOwnKey } from '../options/keys.js';
import { readSending, SEND_OPTIONS } from '../options/send.js';
import { type Constant, cHeader } from '../views/c-header.js';
import { nameText } from '../views/certificate.js';
import { isoTime } from '../views/text.js';

const OPTIONS = {
  to: { choices: ['c'], help: 'The language of the header. Default: c' },
  trust: { value: 'ROOTS', input: true, repeatable: true, help: 'Add the anchors that the device is to trust' },
  key: { value: 'KEY', input: true, help: 'Add the private key, in the clear. The file gets mode 0600' },
  ...KEY_MODULE_OPTION,
  ...CURVE_OPTION,
  ...PASSPHRASE_OPTIONS,
  prefix: { value: 'NAME', help: 'What every identifier starts with. Default: c509' },
  ...SEND_OPTIONS,
  ...C509_CREDENTIAL_OPTION,
  ...OUTPUT_OPTIONS,
} as const satisfies Options;

function identifier(text: string): string {
  if (/^[a-z]\w*$/i.test(text)) return text;
  throw new UsageError('must be a C identifier that starts with a letter, such as sensor');
}

function describe({ subject, format, revision, notAfter }: Certificate): string {
  return `${format === 'c509' ? `C509 ${revision}` : 'X.509 DER'}, until ${isoTime(notAfter)}: ${nameText(subject)}`;
}

function publicKeyOf(name: string, { publicKey }: Certificate): Constant {
  const raw = ifReadable(() => toRawKey(publicKey));
  const form = raw === undefined ? 'the subjectPublicKey' : /^(Ed|X)\d/.test(publicKey.type ?? '') ? 'raw' : '04, x, y';
  const comment = `Its public key, ${publicKey.type ?? publicKey.algorithm.oid}: ${form}`;
  return { name, comment, value: raw ?? publicKey.bytes };
}

function listOf(name: string, what: string, certificates: readonly Certificate[]): Constant[] {
  return [
    { name: `${name}_count`, comment: what, value: certificates.length },
    ...certificates.flatMap((certificate, index) => [
      { name: `${name}_${index}`, comment: describe(certificate), value: certificate.bytes },
      publicKeyOf(`${name}_${index}_public_key`, certificate),
    ]),
  ];
}

function credentialOf(call: CallWith<typeof OPTIONS>, identity: PublicIdentity): Constant[] {
  const options = { c509Credential: readC509Credential(call), limits: call.limits };
  const { idCred, sentIdCred, cred } = encodeCredential(identity, options);
  const byThumbprint = encodeCredential({ ...identity, send: 'thumbprint' }, options).idCred;
  const sent = {
    name: 'id_cred_sent',
    comment: 'The same as it is sent: a kid goes without its map',
    value: sentIdCred,
  };
  return [
    { name: 'id_cred', comment: `EDHOC: ID_CRED_x by ${identity.send ?? 'chain'}`, value: idCred },
    ...(identity.send === 'kid' ? [sent] : []),
    { name: 'id_cred_thumbprint', comment: 'EDHOC: ID_CRED_x by thumbprint, SHA-256/64', value: byThumbprint },
    { name: 'cred', comment: 'EDHOC: CRED_x, with any ID_CRED_x', value: cred },
  ];
}

async function privateKeyOf(key: PrivateKey, leaf: Certificate): Promise<Constant> {
  if (!key.publicKey.equals(leaf.publicKey)) {
    const subject = nameText(leaf.subject);
    throw new CoseC509Error('key-mismatch', `The private key is not that of the chain's first certificate, ${subject}`);
  }
  const raw = ifReadable(() => toRawKey(key));
  const comment = `SECRET: the private key of the first certificate, ${raw === undefined ? 'as PKCS#8' : 'raw'}`;
  return { name: 'private_key', comment, value: raw ?? (await exportPrivateKey(key, { format: 'der' })) };
}

export const command = defineCommand({
  synopsis: 'CHAIN --to c [--trust ROOTS] [--key KEY]',
  description:
    "Writes a C header for a device's firmware: the chain, the anchors, their public keys, and EDHOC's ID_CRED_x " +
    'and CRED_x, each with its length. A private key goes in only with --key.',
  operand: 'CHAIN',
  options: OPTIONS,
  examples: [
    'c509 export device.c509 --to c --trust root.c509 -o credentials.h',
    'c509 export gateway.c509 --to c --prefix gateway -o gateway.h',
  ],
  async run(call) {
    const { args, inputs, limits } = call;
    const prefix = args.parse('prefix', identifier) ?? 'c509';
    const sending = readSending(call);
    if (!hasKey(call)) args.forbid(['curve', ...namesOf(PASSPHRASE_OPTIONS)], 'is for --key');
    const chain = await readChain(call);
    const [leaf] = chain;
    if (chain.some(({ format }) => format !== leaf.format)) {
      throw new Failure('the chain mixes C509 and X.509, and one header parameter holds one format: convert it first');
    }
    const anchors = await inputs.certificates(args.all('trust'));
    const output = await Output.open(call);
    const key = hasKey(call) ? await readOwnKey(call) : undefined;

    const parameter = leaf.format === 'c509' ? 'c5c' : 'x5chain';
    const constants = [
      {
        name: 'chain',
        comment: `The chain, as the CBOR value of ${parameter}`,
        value: encodeCoseCertificates(chain, { limits }),
      },
      ...listOf('certificate', 'The certificates of the chain, the end entity first', chain),
      ...listOf('anchor', 'The trust anchors', anchors),
      ...credentialOf(call, { chain, ...sending }),
      ...(key === undefined ? [] : [await privateKeyOf(key, leaf)]),
    ];
    const notes = [`Written by c509 export for ${nameText(leaf.subject)}`];
    if (key !== undefined) notes.push('It holds a private key: keep it out of version control');
    const content = { text: [cHeader(prefix, notes, constants)] };
    await Output.writeTogether(call, [{ output, content, secret: key !== undefined }]);
  },
});
