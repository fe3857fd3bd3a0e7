import {
  type Claims,
  CoseC509Error,
  importPublicKey,
  inspectMessage,
  type VerifiedSigner,
  type VerifyCwtOptions,
  verifyCwt,
  verifySign,
  verifySign1,
  verifyWithKey,
} from '../../entries/index.js';
import { type CallWith, namesOf, type Options } from '../command.js';
import { defineCommand } from '../execute.js';
import { blaming, UsageError } from '../failure.js';
import type { Text } from '../io/content.js';
import { messageIn } from '../io/messages.js';
import { OUTPUT_OPTIONS, Output } from '../io/output.js';
import { AAD_OPTIONS, readAad } from '../options/aad.js';
import { claimsJson, readClaimOptions, VERIFY_CWT_OPTIONS } from '../options/cwt.js';
import { CURVE_OPTION, readCurve } from '../options/keys.js';
import { KIDS_OPTION, REMEMBER_OPTION, readKids, withKnown } from '../options/send.js';
import {
  EXPLAIN_OPTION,
  FETCH_OPTION,
  readFetcher,
  readTime,
  readTrust,
  TIME_OPTION,
  TRUST_OPTIONS,
} from '../options/trust.js';
import { numberOrText } from '../options/values.js';
import { certificateSummary, nameText } from '../views/certificate.js';
import { jsonPieces } from '../views/json.js';
import { errorJson, pathJson, reportingRejection } from '../views/path.js';

/** What finds and judges the signer's certificate, none of which happens with `--public-key`. */
const SIGNER_OPTIONS = {
  ...TRUST_OPTIONS,
  ...TIME_OPTION,
  ...FETCH_OPTION,
  ...KIDS_OPTION,
  ...REMEMBER_OPTION,
  'allow-unprotected': { help: 'Accept a certificate that the signature does not cover, as mdoc needs' },
  'any-signer': { help: 'Accept a COSE_Sign if any one signature verifies. Default: all must' },
} satisfies Options;

const OPTIONS = {
  ...SIGNER_OPTIONS,
  'public-key': { value: 'FILE', input: true, help: 'Check only the signature, with a key that you already trust' },
  ...CURVE_OPTION,
  ...EXPLAIN_OPTION,
  payload: { value: 'FILE', input: true, help: 'The payload of a detached message' },
  ...AAD_OPTIONS,
  'content-type': {
    value: 'TYPE',
    repeatable: true,
    help: 'Require this protected content type, or any one of several',
  },
  typ: { value: 'TYPE', repeatable: true, help: 'The same for the type of the message as a whole' },
  ...VERIFY_CWT_OPTIONS,
  'handled-header': { value: 'LABEL', repeatable: true, help: 'Accept a critical header that you check yourself' },
  json: { help: 'Print the result as JSON, with the payload in hex unless -o takes it' },
  ...OUTPUT_OPTIONS,
} satisfies Options;

interface Outcome {
  readonly payload: Uint8Array;
  /** Empty if only a key was checked. */
  readonly signers: readonly VerifiedSigner[];
  readonly claims?: Claims;
  readonly rejected: readonly { readonly index: number; readonly error: CoseC509Error }[];
}

async function readSigned(call: CallWith<typeof OPTIONS>) {
  const { args, inputs, limits } = call;
  const { name, bytes } = await inputs.read(args.requiredOperand());
  const message = messageIn(bytes, limits);
  const { type, unverifiedClaims } = await blaming(name, () => inspectMessage(message, { limits }));
  const cwt = await readClaimOptions(call);
  args.atMostOne('cwt', 'payload');
  if (cwt === undefined && unverifiedClaims.some(({ time }) => time !== undefined)) {
    call.terminal.note('The message looks like a CWT, whose claims are checked only with --cwt');
  }
  const types = (option: 'content-type' | 'typ') =>
    args.has(option) ? args.parseAll(option, numberOrText) : undefined;
  const payloadPath = args.text('payload');
  const options = {
    payload: payloadPath === undefined ? undefined : (await inputs.read(payloadPath)).bytes,
    externalAad: await readAad(call),
    contentType: types('content-type'),
    typ: types('typ'),
    criticalHeaders: args.parseAll('handled-header', numberOrText),
    allowWeakAlgorithms: args.has('allow-weak'),
    explain: args.has('explain'),
    limits,
  };
  return { message, type, cwt, options };
}

async function checkToken(message: Uint8Array, options: VerifyCwtOptions): Promise<Outcome> {
  const { claims, payload, signer, path, algorithm, ...buckets } = await verifyCwt(message, options);
  const signers = signer && path && algorithm ? [{ signer, path, algorithm, ...buckets }] : [];
  return { payload, claims, signers, rejected: [] };
}

/** Without a `path`, the secret key of a token is all that there is. */
async function checkWithKey(call: CallWith<typeof OPTIONS>, path: string | undefined): Promise<Outcome> {
  const { args, inputs, limits } = call;
  const unused = namesOf(SIGNER_OPTIONS).filter((name) => name !== 'allow-weak' && !(name === 'at' && args.has('cwt')));
  const reason = `cannot be used with --${path === undefined ? 'secret' : 'public'}-key, which checks no certificate`;
  args.forbid([...unused, 'bind-issuer'], reason);
  const curve = readCurve(call, 'public');
  const readKey = (bytes: Uint8Array) => importPublicKey(bytes, { curve, limits });
  const publicKey = path === undefined ? undefined : await inputs.parse(path, readKey);
  const { message, cwt, options } = await readSigned(call);
  if (cwt || !publicKey) return checkToken(message, { ...options, ...cwt, publicKey, time: readTime(call) });
  const { payload } = await verifyWithKey(message, { ...options, publicKey });
  return { payload, signers: [], rejected: [] };
}

const isUnknown = (error: unknown): boolean => error instanceof CoseC509Error && error.code === 'certificate-unknown';

async function checkWithTrust(call: CallWith<typeof OPTIONS>): Promise<Outcome> {
  const { args } = call;
  args.forbid(['curve'], 'is for --public-key');
  const time = readTime(call);
  const fetch = await readFetcher(call);
  const trust = await readTrust(call);
  const signer = {
    time,
    fetch,
    ...trust.options,
    kids: await readKids(call),
    allowUnprotectedCertificate: args.has('allow-unprotected'),
  };
  const { message, type, cwt, options } = await readSigned(call);
  const require = args.has('any-signer') ? 'any' : 'all';
  return withKnown(call, async (known) => {
    const verify = async (): Promise<Outcome> => {
      if (cwt) return checkToken(message, { ...signer, ...options, ...cwt, known, require });
      if (type === 'COSE_Sign') return verifySign(message, { ...signer, ...options, known, require });
      const verified = await verifySign1(message, { ...signer, ...options, known });
      return { payload: verified.payload, signers: [verified], rejected: [] };
    };
    try {
      const outcome = await verify();
      if (!outcome.rejected.some(({ error }) => isUnknown(error))) return outcome;
    } catch (error) {
      if (!isUnknown(error)) throw error;
    }
    trust.addTwins();
    return verify();
  });
}

function outcomeJson({ signers, rejected, claims }: Outcome, payload: Uint8Array | undefined): Text {
  return jsonPieces({
    valid: true,
    signers: signers.map(({ signer, algorithm, path }) => ({
      ...certificateSummary(signer),
      algorithm,
      path: pathJson(path),
    })),
    rejected: rejected.map(({ index, error }) => ({ index, error: errorJson(error) })),
    claims: claims && claimsJson(claims),
    payload,
  });
}

export const command = defineCommand({
  synopsis: 'MESSAGE --trust ROOTS [--known FILE] [--at TIME]\n[--allow-fetch PREFIX]',
  description:
    "Checks the signature of a COSE_Sign1 or COSE_Sign, and the signer's path to a trust anchor. " +
    'The payload is printed only if both hold. Without --name, any certificate below the anchors may be the signer.',
  operand: 'MESSAGE',
  options: OPTIONS,
  examples: [
    'c509 verify reading.cose --trust root.c509',
    "c509 verify firmware.cose --payload firmware.bin --trust root.c509\n--name 'CN=sensor 7' -o /dev/null",
    'c509 verify by-uri.cose --trust root.c509 --allow-fetch coap://127.0.0.1/',
  ],
  async run(call) {
    const { args, terminal } = call;
    args.requiredOperand();
    const output = await Output.open(call);
    const stdout = Output.stdout(call);
    if (args.has('json') && output.collidesWith(stdout)) throw new UsageError('-o and stdout must be different files');
    const keyPath = args.text('public-key');
    const hasKeyOnly = keyPath !== undefined || (args.has('secret-key') && !args.has('trust') && !args.has('pin'));
    const outcome = await reportingRejection(terminal, args.has('json'), () =>
      hasKeyOnly ? checkWithKey(call, keyPath) : checkWithTrust(call),
    );
    const payload = { untrusted: outcome.payload };
    if (args.has('json')) {
      if (output.path === undefined) return stdout.write({ text: outcomeJson(outcome, outcome.payload) });
      return Output.writeTogether(call, [
        { output, content: payload },
        { output: stdout, content: { text: outcomeJson(outcome, undefined) } },
      ]);
    }
    await output.write(payload);

    if (hasKeyOnly) terminal.note('Verified with the given key; no certificate was checked');
    for (const { signer, path } of outcome.signers) {
      terminal.note(`Verified: signed by ${nameText(signer.subject)}, anchor ${nameText(path.anchor.subject)}`);
    }
    for (const { index, error } of outcome.rejected) terminal.note(`Signature ${index + 1} failed: ${error.message}`);
  },
});
