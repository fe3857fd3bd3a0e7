import type { CborValue } from '../cbor/index.js';
import { type AeadName, aead, findAead, randomBytes } from '../crypto/index.js';
import { findMac, type MacName } from '../crypto/mac.js';
import { assertSecretKey, type SecretKey, secretFor } from '../crypto/secret-key.js';
import { amend, type Explainer, type ExplainOption, explainerFor, type Guess } from '../headers/explain/index.js';
import type { HeaderBuckets } from '../headers/index.js';
import { assertObject, checkFlag, checkOptionalBytes } from '../support/arguments.js';
import { assertBytes, concatBytes, equalBytes, noBytes } from '../support/bytes.js';
import { CoseC509Error, unlessRefused } from '../support/errors.js';
import { creationLimits, type LimitOptions, type Limits, resolveLimits } from '../support/limits.js';
import { optionNames } from '../support/option-names.js';
import { adviceOnPaths } from './bare-keys.js';
import { encStructure, macStructure } from './crypto-input.js';
import {
  acceptLayer,
  algorithmOf,
  Common,
  type CriticalOption,
  decodeLayer,
  ivOf,
  type Layer,
  processedLabels,
} from './layer.js';
import { type BodyOptions, type EncodedLayer, LayerBuilder } from './layer-builder.js';
import {
  chooseContent,
  ENCRYPT0,
  type Envelope,
  type Fields,
  fieldsOf,
  MAC0,
  type MessageInput,
  readBytes,
  readEnvelope,
} from './message.js';
import { type TypeOptions, typeCheck } from './typing.js';
import { RESTRICTING_SIGNATURES } from './verifier.js';
import { MessageWriter, NIL, type TagOption } from './write.js';

/** What the four symmetric functions share. */
export interface SecretOptions extends LimitOptions {
  /** From `importSecretKey`. */
  readonly key: SecretKey;
  /** Data that is authenticated but not sent. Both sides must supply it. */
  readonly externalAad?: Uint8Array;
}

/** Options of `createMac0`. */
export interface CreateMac0Options extends SecretOptions, BodyOptions, TagOption {
  /** Default: the key's own, or else `'HMAC 256/256'`. */
  readonly algorithm?: MacName;
  /** Leave the payload out of the message. The verifier must supply it. */
  readonly detached?: boolean;
}

/** Options of `createEncrypt0`. */
export interface CreateEncrypt0Options extends SecretOptions, BodyOptions, TagOption {
  /** Default: the key's own, or else AES-GCM for its length. */
  readonly algorithm?: AeadName;
}

/** What `verifyMac0` and `decrypt0` share. */
export interface SecretReadOptions<Name> extends SecretOptions, CriticalOption, TypeOptions, ExplainOption {
  /** The only algorithms to accept. Default: all that fit the key, but AES-MAC only with a key that is bound to it. */
  readonly algorithms?: readonly Name[];
}

/** Options of `verifyMac0`. */
export interface VerifyMac0Options extends SecretReadOptions<MacName> {
  /** The payload of a detached message. */
  readonly payload?: Uint8Array;
}

/** Options of `decrypt0`. */
export interface Decrypt0Options extends SecretReadOptions<AeadName> {
  /** The ciphertext of a detached message. */
  readonly ciphertext?: Uint8Array;
}

/** A COSE_Mac0 that someone with the key made. */
export interface VerifiedMac0 extends HeaderBuckets {
  /** The bytes that were authenticated. */
  readonly payload: Uint8Array;
  /** The algorithm of the tag. */
  readonly algorithm: MacName;
}

/** A COSE_Encrypt0 that someone with the key made. */
export interface Decrypted0 extends HeaderBuckets {
  /** The content. */
  readonly plaintext: Uint8Array;
  /** The name of the content encryption algorithm. */
  readonly algorithm: string;
}

const aadOf = ({ externalAad }: SecretOptions): Uint8Array =>
  checkOptionalBytes(externalAad, 'externalAad') ?? noBytes();

/** The algorithm that the caller named, or else the one that the key is bound to. */
function choose<Algorithm>(
  { key, algorithm }: { readonly key: SecretKey; readonly algorithm?: string },
  find: (name: string) => Algorithm | undefined,
  usual: string,
): Algorithm {
  assertSecretKey(key, 'key');
  const found = find(algorithm ?? (key.algorithm !== undefined && find(key.algorithm) ? key.algorithm : usual));
  if (found === undefined) throw new TypeError(`algorithm must name an algorithm such as '${usual}'`);
  return found;
}

function encodeBody(options: SecretOptions & BodyOptions, id: number, iv?: Uint8Array): EncodedLayer {
  const builder = new LayerBuilder(options).protect(Common.alg, id);
  const { kid } = options.key;
  const hasKid = builder.protectedHeaders.has(Common.kid) || builder.unprotectedHeaders.has(Common.kid);
  if (kid && !hasKid) builder.expose(Common.kid, kid);
  if (iv) builder.expose(Common.IV, iv);
  return builder.encode();
}

/** Authenticates `payload` as a COSE_Mac0. */
export async function createMac0(payload: Uint8Array, options: CreateMac0Options): Promise<Uint8Array> {
  assertBytes(payload, 'payload');
  assertObject(options, 'options');
  const mac = choose(options, findMac, 'HMAC 256/256');
  const writer = new MessageWriter(MAC0, options);
  const detached = checkFlag(options.detached, 'detached');
  const body = encodeBody(options, mac.id);
  writer.checkReadable(body, [], creationLimits(options.limits), {});
  const toBeMaced = macStructure(body.protectedBytes, aadOf(options), payload);
  const tag = mac.compute(secretFor(options.key, mac, 'MAC create'), toBeMaced);
  return writer.write(body, [detached ? NIL : [payload], [tag]]);
}

/** Encrypts `plaintext` as a COSE_Encrypt0, under a random IV. */
export async function createEncrypt0(plaintext: Uint8Array, options: CreateEncrypt0Options): Promise<Uint8Array> {
  assertBytes(plaintext, 'plaintext');
  assertObject(options, 'options');
  const length = options.key?.length;
  const content = choose(options, findAead, length === 16 ? 'A128GCM' : length === 24 ? 'A192GCM' : 'A256GCM');
  const writer = new MessageWriter(ENCRYPT0, options);
  const iv = randomBytes(content.nonceLength);
  const body = encodeBody(options, content.id, iv);
  writer.checkReadable(body, [], creationLimits(options.limits), {});
  const aad = encStructure(body.protectedBytes, aadOf(options), 'Encrypt0');
  return writer.write(body, [[content.seal(secretFor(options.key, content, 'encrypt'), iv, plaintext, aad)]]);
}

/** `algorithm` is a creator's choice. With no list beside it, it is also the demand: a key should serve one algorithm. */
function acceptedAlgorithms(
  options: SecretReadOptions<string> & { readonly algorithm?: string },
): readonly string[] | undefined {
  const isKnown = (name: string): boolean => (findMac(name) ?? findAead(name))?.name === name;
  const { algorithm, algorithms = algorithm !== undefined && isKnown(algorithm) ? [algorithm] : undefined } = options;
  if (algorithms === undefined) return undefined;
  if (Array.isArray(algorithms) && algorithms.length > 0 && algorithms.every(isKnown)) return [...algorithms];
  throw new TypeError("algorithms must be a non-empty array of names such as 'HMAC 256/256' or 'A128GCM'");
}

/** Opens symmetric messages, by the options as they were when it was made. */
export class SecretReader {
  readonly #key: SecretKey;
  readonly #limits: Limits;
  readonly #aad: Uint8Array;
  readonly #accepted: readonly string[] | undefined;
  readonly #critical: readonly CborValue[];
  readonly #checkTypes: ReturnType<typeof typeCheck>;
  readonly #explainer: Explainer | undefined;

  constructor(options: SecretReadOptions<string>, limits: Limits) {
    assertSecretKey(options.key, 'key');
    this.#key = options.key;
    this.#limits = limits;
    this.#aad = new Uint8Array(aadOf(options));
    this.#accepted = acceptedAlgorithms(options);
    this.#critical = processedLabels(options);
    this.#checkTypes = typeCheck(options);
    this.#explainer = explainerFor(options, limits);
  }

  verify(envelope: Envelope, detached?: Uint8Array): VerifiedMac0 {
    const fields = fieldsOf(envelope, MAC0);
    const { protectedBytes, ...buckets } = this.#readBody(fields);
    const id = algorithmOf(buckets);
    const mac = findMac(id);
    if (mac === undefined) throw new CoseC509Error('algorithm-unsupported', `${id} is not a supported MAC algorithm`);
    // The sender picks the algorithm, and CBC-MAC is unsafe under a key that also encrypts (RFC 9053 3.2.1).
    this.#checkAccepted(mac.name, mac.keyLength === undefined || this.#key.algorithm !== undefined);
    const secret = secretFor(this.#key, mac, 'MAC verify');
    const tag = readBytes(fields[3], 'tag');
    const payload = concatBytes(chooseContent(fields[2], detached, 'payload', this.#limits));
    const isOver = (data: Uint8Array): boolean => equalBytes(mac.compute(secret, data), tag);
    if (isOver(macStructure(protectedBytes, this.#aad, payload))) return { payload, algorithm: mac.name, ...buckets };
    throw this.#explained(new CoseC509Error('mac-invalid', `The ${mac.name} tag does not verify with the given key`), [
      ['the tag is over the bare payload, not over a MAC_structure', () => isOver(payload), payload.length],
      ...this.#guesses(protectedBytes, 'MAC0', 'MAC', payload.length, (bucket, aad, context) =>
        isOver(macStructure(bucket, aad, payload, context)),
      ),
    ]);
  }

  decrypt(envelope: Envelope, detached?: Uint8Array): Decrypted0 {
    const fields = fieldsOf(envelope, ENCRYPT0);
    const { protectedBytes, ...buckets } = this.#readBody(fields, Common.IV);
    const content = aead(algorithmOf(buckets));
    this.#checkAccepted(content.name, true);
    const secret = secretFor(this.#key, content, 'decrypt');
    const iv = ivOf(buckets, content);
    const ciphertext = concatBytes(chooseContent(fields[2], detached, 'ciphertext', this.#limits));
    const open = (aad: Uint8Array): Uint8Array => content.open(secret, iv, ciphertext, aad);
    try {
      const plaintext = open(encStructure(protectedBytes, this.#aad, 'Encrypt0'));
      return { plaintext, algorithm: content.name, ...buckets };
    } catch (error) {
      if (!(error instanceof CoseC509Error)) throw error;
      const isOver = (aad: Uint8Array): boolean => unlessRefused(() => open(aad).fill(0)) !== undefined;
      throw this.#explained(error, [
        ['the AAD is the bare external AAD, not an Enc_structure', () => isOver(this.#aad), ciphertext.length],
        ...this.#guesses(protectedBytes, 'Encrypt0', 'Encrypt', ciphertext.length, (bucket, aad, context) =>
          isOver(encStructure(bucket, aad, context)),
        ),
      ]);
    }
  }

  #readBody(fields: Fields, processed?: number): Layer {
    const body = decodeLayer(fields, this.#limits);
    acceptLayer(body, (label) => label === processed || this.#critical.includes(label));
    this.#checkTypes(body.protectedHeaders);
    return body;
  }

  #checkAccepted(name: string, byDefault: boolean): void {
    if (this.#accepted?.includes(name) ?? byDefault) return;
    const cause = this.#accepted
      ? 'is not among the accepted algorithms'
      : 'must be named in algorithms, or by the key';
    throw new CoseC509Error('algorithm-unsupported', `${name} ${cause}`);
  }

  /** The mistakes that a MAC_structure and an Enc_structure have in common. */
  #guesses<Context extends string>(
    bucket: Uint8Array,
    right: Context,
    wrong: Context,
    size: number,
    fits: (bucket: Uint8Array, aad: Uint8Array, context: Context) => boolean,
  ): Guess[] {
    return [
      [`the context is "${wrong}", not "${right}"`, () => fits(bucket, this.#aad, wrong), size],
      ['the protected bucket was left out', () => fits(noBytes(), this.#aad, right), size],
      ['the external AAD was left out', () => fits(bucket, noBytes(), right), size],
    ];
  }

  #explained(error: CoseC509Error, guesses: readonly Guess[]): CoseC509Error {
    const otherwise = 'the sender used another key, content or external AAD';
    if (this.#explainer) amend(error, this.#explainer.judge(guesses, otherwise));
    return error;
  }
}

const READ_OPTIONS = ['key', 'externalAad', 'algorithms', 'criticalHeaders', 'contentType', 'typ', 'explain', 'limits'];
const RESTRICTING_SECRETS = { ...RESTRICTING_SIGNATURES, ciphertext: ['detachedCiphertext'] };
const ADVICE = { ...adviceOnPaths('verifySign1'), publicKey: 'a public key cannot check it, so use verifyWithKey' };

const checkMacNames = optionNames('verifyMac0', [...READ_OPTIONS, 'payload'], ADVICE, RESTRICTING_SECRETS);
const checkDecryptNames = optionNames('decrypt0', [...READ_OPTIONS, 'ciphertext'], ADVICE, RESTRICTING_SECRETS);

/** Checks that someone with `key` made a COSE_Mac0. */
export async function verifyMac0(message: MessageInput, options: VerifyMac0Options): Promise<VerifiedMac0> {
  assertObject(options, 'options');
  checkMacNames(options);
  const limits = resolveLimits(options.limits);
  const payload = checkOptionalBytes(options.payload, 'payload');
  return new SecretReader(options, limits).verify(readEnvelope(message, limits), payload);
}

/** Decrypts a COSE_Encrypt0. */
export async function decrypt0(message: MessageInput, options: Decrypt0Options): Promise<Decrypted0> {
  assertObject(options, 'options');
  checkDecryptNames(options);
  const limits = resolveLimits(options.limits);
  const ciphertext = checkOptionalBytes(options.ciphertext, 'ciphertext');
  return new SecretReader(options, limits).decrypt(readEnvelope(message, limits), ciphertext);
}
