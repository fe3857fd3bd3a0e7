import { coseSignatureAlgorithm, sign } from '../crypto/index.js';
import { digestOfScheme, startHash, startSigning, verifyDigest } from '../crypto/streams.js';
import { assertObject, checkInteger } from '../support/arguments.js';
import { isBytes, noBytes } from '../support/bytes.js';
import { type ByteSource, type Feed, withChunks } from '../support/chunks.js';
import { assertSignal } from '../support/deadline.js';
import { CoseC509Error } from '../support/errors.js';
import { sign1Prefix } from './crypto-input.js';
import { type TrustOrKeyOptions, trustOrKeyNames } from './either.js';
import { HashEnvelope } from './layer.js';
import { chooseContent, type MessageInput, readBytes } from './message.js';
import { type CreateSign1Options, Sign1Writer } from './sign1.js';
import { type CheckedSignature, Sign1Check, type WithSigner } from './sign1-check.js';

/** What the two functions on a detached payload in chunks share. */
export interface SourceOptions {
  /** Bytes in a source that is a stream. The signature covers that number before the first of them. */
  readonly size?: number;
  /** Ends the reading of the source. */
  readonly signal?: AbortSignal;
}

/** Options of `createDetachedSign1`. */
export interface CreateDetachedSign1Options extends Omit<CreateSign1Options, 'detached'>, SourceOptions {}

/** Options of `verifyDetachedSign1`. */
export interface VerifyDetachedSign1Options extends TrustOrKeyOptions, SourceOptions {}

/** The most that OpenSSL signs at once, with room for the headers. */
const LARGEST_WHOLE = 2 ** 31 - 2 ** 22;
/** Up to this size, a check with `explain` holds the payload, which the guesses need. */
const LARGEST_EXPLAINED = 2 ** 20;

/** The source, held to the size that was announced. */
class SizedSource {
  readonly size: number;
  readonly #feed: Feed;
  readonly #signal: AbortSignal | undefined;

  constructor(
    source: ByteSource,
    feed: Feed,
    { size = isBytes(source) ? source.length : Number.NaN, signal }: SourceOptions,
  ) {
    assertSignal(signal);
    this.size = checkInteger(size, 'size', 0, Number.MAX_SAFE_INTEGER);
    this.#feed = feed;
    this.#signal = signal;
  }

  async read(take: (chunk: Uint8Array, offset: number) => void): Promise<void> {
    const wrongSize = (found: string | number): CoseC509Error =>
      new CoseC509Error('payload-mismatch', `The payload should have ${this.size} bytes, but has ${found}`);
    let offset = 0;
    await this.#feed((chunk) => {
      if (offset + chunk.length > this.size) throw wrongSize('more');
      take(chunk, offset);
      offset += chunk.length;
    }, this.#signal);
    if (offset < this.size) throw wrongSize(offset);
  }

  /** All of it, behind `prefix`. */
  async whole(prefix: Uint8Array, algorithm: string): Promise<Uint8Array> {
    if (this.size > LARGEST_WHOLE) {
      const cause = `${algorithm} with this key needs all ${this.size} bytes in memory at once, which is too many`;
      throw new CoseC509Error('limit-exceeded', `${cause}: use a hash envelope`);
    }
    const bytes = new Uint8Array(prefix.length + this.size);
    bytes.set(prefix);
    await this.read((chunk, offset) => bytes.set(chunk, prefix.length + offset));
    return bytes;
  }
}

/**
 * `createSign1` with `detached`, for a payload in chunks. With ECDSA and RSA it is never held in memory.
 * A stream is closed however the call ends.
 */
export function createDetachedSign1(source: ByteSource, options: CreateDetachedSign1Options): Promise<Uint8Array> {
  return withChunks(source, async (feed) => {
    assertObject(options, 'options');
    const payload = new SizedSource(source, feed, options);
    const writer = new Sign1Writer({ ...options, detached: true });
    const { key, algorithm, layer } = writer.signer;
    const prefix = sign1Prefix(layer.protectedBytes, writer.externalAad, payload.size);
    const signing = startSigning(key, algorithm);
    if (signing === undefined) return writer.write(await sign(key, algorithm, await payload.whole(prefix, algorithm)));
    signing.update(prefix);
    await payload.read(signing.update);
    return writer.write(await signing.finish());
  });
}

const checkNames = trustOrKeyNames('verifyDetachedSign1', ['size', 'signal'], { payload: 'pass it as source' });

/**
 * `verifySign1` for a detached payload in chunks. With ECDSA and RSA it is never held in memory.
 * A stream is closed however the call ends.
 */
export function verifyDetachedSign1(
  message: MessageInput,
  source: ByteSource,
  options: VerifyDetachedSign1Options & Required<Pick<TrustOrKeyOptions, 'trust'>>,
): Promise<CheckedSignature & WithSigner>;
export function verifyDetachedSign1(
  message: MessageInput,
  source: ByteSource,
  options: VerifyDetachedSign1Options,
): Promise<CheckedSignature>;
export function verifyDetachedSign1(
  message: MessageInput,
  source: ByteSource,
  options: VerifyDetachedSign1Options,
): Promise<CheckedSignature> {
  return withChunks(source, async (feed) => {
    assertObject(options, 'options');
    checkNames(options);
    const payload = new SizedSource(source, feed, options);
    const check = new Sign1Check(message, options);
    const { layer, fields, limits } = check;
    if (layer.protectedHeaders.has(HashEnvelope['payload-hash-alg'])) {
      throw new CoseC509Error('message-wrong-type', 'The message is a hash envelope: use verifyHashEnvelope');
    }
    chooseContent(fields[2], noBytes(), 'payload', limits);
    check.policy.checkTypes(layer.protectedHeaders);
    const value = readBytes(fields[3], 'signature');
    const prefix = sign1Prefix(layer.protectedBytes, check.externalAad, payload.size);

    let read = noBytes();
    const whole = check.open({ value, toBeSigned: () => read, isDetached: true });
    const { scheme } = coseSignatureAlgorithm(whole.algorithm);
    const hash = digestOfScheme(scheme);
    if (hash === undefined || (options.explain && payload.size <= LARGEST_EXPLAINED)) {
      read = await payload.whole(prefix, whole.algorithm);
      return whole.verify();
    }
    const state = startHash(hash);
    state.update(prefix);
    await payload.read(state.update);
    const digest = state.finish();
    return check
      .open({ value, toBeSigned: noBytes, isBy: (key, rules) => verifyDigest(key, scheme, digest, value, rules) })
      .verify();
  });
}
