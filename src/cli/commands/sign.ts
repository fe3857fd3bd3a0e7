import {
  addTimestamp,
  type Certificate,
  type CreateSign1Options,
  createCwt,
  createDetachedSign1,
  createHashEnvelope,
  createSign1,
} from '../../entries/index.js';
import { ignore } from '../command.js';
import { defineCommand } from '../execute.js';
import { ifReadable } from '../failure.js';
import { largeSize, openChunks } from '../io/chunks.js';
import { ENCODING_OPTION, openEncoded } from '../io/encoded.js';
import { ANY_SIZE } from '../io/inputs.js';
import { OUTPUT_OPTIONS } from '../io/output.js';
import { AAD_OPTIONS, readAad } from '../options/aad.js';
import { claimsFromJson, readExpiry, SIGN_CWT_OPTIONS } from '../options/cwt.js';
import { REVISION_OPTION, readRevision } from '../options/format.js';
import { IDENTITY_OPTIONS, readIdentity } from '../options/keys.js';
import { readSending, SEND_OPTIONS } from '../options/send.js';
import { ALGORITHM_OPTION, readAlgorithm } from '../options/subject.js';
import { readAuthority, TSA_OPTION } from '../options/timestamps.js';
import { numberOrText } from '../options/values.js';
import { expiryText, nameText } from '../views/certificate.js';
import { count } from '../views/text.js';

const HASHES = ['SHA-256', 'SHA-256/64', 'SHA-384', 'SHA-512', 'SHA-512/256', 'SHAKE128', 'SHAKE256'] as const;

const ENVELOPE_HASHES = ['SHA-256', 'SHA-384', 'SHA-512', 'SHA-512/256'] as const;

/** Signing goes ahead all the same: tests of a verifier need such messages. */
function flawOf(certificate: Certificate): string | undefined {
  if (certificate.notAfter.getTime() < Date.now()) return `expired at ${expiryText(certificate)}`;
  const usages = ifReadable(() => certificate.extension('keyUsage'));
  const signs = usages?.some((usage) => usage === 'digitalSignature' || usage === 'nonRepudiation');
  return signs === false ? 'has a keyUsage that does not allow signing' : undefined;
}

export const command = defineCommand({
  synopsis: 'FILE --key KEY --chain CHAIN\n[--send chain|bag|thumbprint|uri|kid] [--uri URI]',
  description:
    'Signs FILE as a COSE_Sign1 whose protected header carries or names the certificate. ' +
    'A C509 chain goes in c5c, c5b, c5t or c5u, and an X.509 chain in x5chain, x5bag, x5t or x5u.',
  operand: 'FILE',
  options: {
    ...IDENTITY_OPTIONS,
    ...SEND_OPTIONS,
    thumbprint: { value: 'HASH', help: 'SHA-256 (default), SHA-256/64, SHA-384 or SHA-512' },
    detached: { help: 'Leave the payload out of the message' },
    'hash-envelope': { help: 'Sign the hash of FILE, which may have any size (RFC 9995)' },
    hash: { choices: ENVELOPE_HASHES, help: 'With --hash-envelope: the hash. Default: SHA-256' },
    location: { value: 'URI', help: 'With --hash-envelope: where FILE can be had' },
    ...AAD_OPTIONS,
    'content-type': { value: 'TYPE', help: "The payload's media type or CoAP Content-Format" },
    typ: { value: 'TYPE', help: 'The same for the message as a whole' },
    ...SIGN_CWT_OPTIONS,
    ...TSA_OPTION,
    ...ALGORITHM_OPTION,
    ...REVISION_OPTION,
    untagged: { help: 'Leave out the CBOR tag' },
    ...ENCODING_OPTION,
    ...OUTPUT_OPTIONS,
  },
  examples: [
    'c509 sign reading.txt --key device.key --chain device.c509 -o reading.cose',
    'c509 sign firmware.bin --detached --key device.key --chain device.c509\n-o firmware.cose',
    'c509 sign reading.txt --key device.key --chain device.c509 --send uri\n--uri coap://127.0.0.1/device.c509 -o by-uri.cose',
  ],
  async run(call) {
    const { args, inputs, terminal, limits } = call;
    const file = args.requiredOperand();
    const sending = readSending(call);
    if (sending.send !== 'thumbprint' && sending.send !== 'uri') {
      args.forbid(['thumbprint'], 'needs --send thumbprint or uri');
    }
    args.atMostOne('cwt', 'detached');
    args.atMostOne('cwt', 'hash-envelope');
    if (!args.has('hash-envelope')) args.forbid(['hash', 'location'], 'needs --hash-envelope');
    const expiresIn = readExpiry(call);
    const options = {
      thumbprintAlgorithm: args.choice('thumbprint', HASHES),
      contentType: args.parse('content-type', numberOrText),
      typ: args.parse('typ', numberOrText),
      algorithm: readAlgorithm(call),
      revision: readRevision(call),
      tagged: !args.has('untagged'),
    };
    const ask = await readAuthority(call);
    const { write } = await openEncoded(call, true, ANY_SIZE);
    const identity = { ...(await readIdentity(call)), ...sending };
    if (identity.chain.every(({ format }) => format === 'x509')) ignore(call, ['revision'], 'is for a chain in C509');
    const externalAad = await readAad(call);

    async function signFile(signing: CreateSign1Options): Promise<[message: Uint8Array, signed: number]> {
      const detached = args.has('detached');
      if (args.has('hash-envelope')) {
        const { chunks, read } = openChunks(call, file);
        const envelope = { hash: args.choice('hash', ENVELOPE_HASHES), location: args.text('location'), detached };
        return [await createHashEnvelope(chunks, { ...signing, ...envelope }), read()];
      }
      const size = detached ? largeSize(file) : undefined;
      if (size) return [await createDetachedSign1(openChunks(call, file).chunks, { ...signing, size }), size];
      const { name, bytes } = await inputs.read(file);
      const message = await (args.has('cwt')
        ? createCwt(claimsFromJson(name, bytes), { ...signing, expiresIn })
        : createSign1(bytes, { ...signing, detached }));
      return [message, bytes.length];
    }
    const [signed, size] = await signFile({ ...options, identity, externalAad, limits });
    const message = ask ? await addTimestamp(signed, ask, { limits }) : signed;
    await write(message);
    const [certificate] = identity.chain;
    const signer = nameText(certificate?.subject ?? '');
    const form = args.has('hash-envelope') ? 'hash envelope' : 'COSE_Sign1';
    terminal.note(`Signed ${count(size, 'byte')} as ${signer} (${form}, ${message.length} bytes)`);
    const flaw = certificate && flawOf(certificate);
    if (flaw) terminal.warn(`Warning: verifiers will refuse this message, as the certificate ${flaw}`);
  },
});
