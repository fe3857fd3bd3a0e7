import {
  type CheckedSignature,
  type Claims,
  CoseC509Error,
  importPublicKey,
  inspectMessage,
  type UnverifiedMessage,
  type VerifiedSigner,
  type VerifiedTimestamp,
  type VerifyCwtOptions,
  type VerifyHashEnvelopeOptions,
  verifyCwt,
  verifyDetachedSign1,
  verifyHashEnvelope,
  verifySign,
  verifySign1,
  verifyWithKey,
} from '../../entries/index.js';
import { type CallWith, namesOf, type Options } from '../command.js';
import { defineCommand } from '../execute.js';
import { blaming, UsageError } from '../failure.js';
import { largeSize, openChunks } from '../io/chunks.js';
import type { Text } from '../io/content.js';
import { messageIn } from '../io/messages.js';
import { OUTPUT_OPTIONS, Output } from '../io/output.js';
import { AAD_OPTIONS, readAad } from '../options/aad.js';
import { claimsJson, readClaimOptions, VERIFY_CWT_OPTIONS } from '../options/cwt.js';
import { CURVE_OPTION, readCurve } from '../options/keys.js';
import { KIDS_OPTION, REMEMBER_OPTION, readKids, withKnown } from '../options/send.js';
import { readTimestampTrust, TSA_TRUST_OPTIONS } from '../options/timestamps.js';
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
import { isoTime } from '../views/text.js';

/** What finds and judges the signer's certificate, none of which happens with `--public-key`. */
const SIGNER_OPTIONS = {
  ...TRUST_OPTIONS,
  ...TIME_OPTION,
  ...TSA_TRUST_OPTIONS,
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
  payload: {
    value: 'FILE',
    input: true,
    help: 'The payload of a detached message, which --quiet does not echo, or the file of a hash envelope',
  },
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
  /** Absent if it was streamed. */
  readonly payload?: Uint8Array;
  /** What a hash envelope says of the file. */
  readonly artefact?: object;
  /** Empty if only a key was checked. */
  readonly signers: readonly VerifiedSigner[];
  readonly claims?: Claims;
  readonly timestamp?: VerifiedTimestamp;
  readonly rejected: readonly { readonly index: number; readonly error: CoseC509Error }[];
}

/** Whether anybody gets the payload. With `--quiet`, a detached one is not echoed unless `-o` or `--json` asks for it. */
function wantsPayload({ args, terminal }: CallWith<typeof OPTIONS>): boolean {
  const output = args.text('output');
  return output === undefined ? !(args.has('payload') && terminal.isQuiet) || args.has('json') : output !== '/dev/null';
}

function outcomeOf({ signer, path, timestamp, ...rest }: CheckedSignature): Outcome {
  return { signers: signer && path ? [{ ...rest, signer, path }] : [], rejected: [], timestamp };
}

/** The check of a message whose payload is read in chunks, if this is one. */
function streamedCheck(
  call: CallWith<typeof OPTIONS>,
  message: Uint8Array,
  view: UnverifiedMessage,
): ((options: VerifyHashEnvelopeOptions) => Promise<Outcome>) | undefined {
  const path = call.args.text('payload');
  // Its signature says nothing of a file until that is hashed, so it must not pass as any other message.
  if ([view, ...view.signatures].some(({ headers }) => headers.some(({ name }) => name === 'payload-hash-alg'))) {
    if (path === undefined) {
      throw new CoseC509Error('payload-missing', 'The message is a hash envelope, and its file was not supplied');
    }
    if (call.args.has('output') && wantsPayload(call))
      throw new UsageError('-o has nothing to write for a hash envelope');
    return async (options) => {
      const verified = await verifyHashEnvelope(message, openChunks(call, path).chunks, options);
      const { hash, digest, size, contentType, location } = verified;
      return { ...outcomeOf(verified), artefact: { hash, digest, size, contentType, location } };
    };
  }
  // What is echoed must be the very bytes that were verified, and so is held in memory.
  const size = path === undefined || view.type !== 'COSE_Sign1' || wantsPayload(call) ? undefined : largeSize(path);
  if (path === undefined || size === undefined) return undefined;
  return async (options) => {
    const verified = await verifyDetachedSign1(message, openChunks(call, path).chunks, { ...options, size });
    return outcomeOf(verified);
  };
}

async function readSigned(call: CallWith<typeof OPTIONS>) {
  const { args, inputs, limits } = call;
  const { name, bytes } = await inputs.read(args.requiredOperand());
  const message = messageIn(bytes, limits);
  const view = await blaming(name, () => inspectMessage(message, { limits }));
  const { type, unverifiedClaims } = view;
  const cwt = await readClaimOptions(call);
  args.atMostOne('cwt', 'payload');
  if (cwt === undefined && unverifiedClaims.some(({ time }) => time !== undefined)) {
    call.terminal.note('The message looks like a CWT, whose claims are checked only with --cwt');
  }
  const types = (option: 'content-type' | 'typ') =>
    args.has(option) ? args.parseAll(option, numberOrText) : undefined;
  const streamed = cwt ? undefined : streamedCheck(call, message, view);
  const payloadPath = streamed ? undefined : args.text('payload');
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
  return { message, type, cwt, streamed, options };
}

async function checkToken(message: Uint8Array, options: VerifyCwtOptions): Promise<Outcome> {
  const { claims, payload, signer, path, algorithm, timestamp, ...buckets } = await verifyCwt(message, options);
  const signers = signer && path && algorithm ? [{ signer, path, algorithm, ...buckets }] : [];
  return { payload, claims, signers, rejected: [], timestamp };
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
  const { message, cwt, streamed, options } = await readSigned(call);
  if (streamed) return streamed({ ...options, publicKey });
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
    timestamps: await readTimestampTrust(call, trust.given),
    kids: await readKids(call),
    allowUnprotectedCertificate: args.has('allow-unprotected'),
  };
  const { message, type, cwt, streamed, options } = await readSigned(call);
  const require = args.has('any-signer') ? 'any' : 'all';
  return withKnown(call, async (known) => {
    if (streamed) {
      // A pipe cannot be read for a second try.
      trust.addTwins();
      return streamed({ ...signer, ...options, known });
    }
    const verify = async (): Promise<Outcome> => {
      if (cwt) return checkToken(message, { ...signer, ...options, ...cwt, known, require });
      if (type === 'COSE_Sign') return verifySign(message, { ...signer, ...options, known, require });
      const verified = await verifySign1(message, { ...signer, ...options, known });
      return { ...outcomeOf(verified), payload: verified.payload };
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

function outcomeJson(
  { signers, rejected, claims, artefact, timestamp }: Outcome,
  payload: Uint8Array | undefined,
): Text {
  return jsonPieces({
    valid: true,
    signers: signers.map(({ signer, algorithm, path }) => ({
      ...certificateSummary(signer),
      algorithm,
      path: pathJson(path),
    })),
    rejected: rejected.map(({ index, error }) => ({ index, error: errorJson(error) })),
    timestamp: timestamp && {
      ...timestamp,
      time: isoTime(timestamp.time),
      authority: certificateSummary(timestamp.authority),
      path: pathJson(timestamp.path),
    },
    artefact,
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
    "c509 verify firmware.cose --payload firmware.bin --trust root.c509\n--name 'CN=sensor 7' --quiet",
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
    const echoed = wantsPayload(call) ? outcome.payload : undefined;
    const payload = { untrusted: echoed ?? new Uint8Array(0) };
    if (args.has('json')) {
      if (output.path === undefined) return stdout.write({ text: outcomeJson(outcome, echoed) });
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
    const { timestamp } = outcome;
    if (timestamp) terminal.note(`Timestamp: ${isoTime(timestamp.time)}, by ${nameText(timestamp.authority.subject)}`);
    for (const { index, error } of outcome.rejected) terminal.note(`Signature ${index + 1} failed: ${error.message}`);
  },
});
