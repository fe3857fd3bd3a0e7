import { type CborValue, expectMap, Major } from '../cbor/index.js';
import {
  type Aead,
  aead,
  decodePublicKey,
  deriveSecret,
  type PrivateKey,
  type PublicKey,
  unwrapKey,
} from '../crypto/index.js';
import {
  carriedKey,
  type HeaderBuckets,
  type LabelOptions,
  type ParameterSet,
  parameterSet,
} from '../headers/index.js';
import { checkOptionalBytes } from '../support/arguments.js';
import { concatBytes, equalBytes, noBytes } from '../support/bytes.js';
import { CoseC509Error } from '../support/errors.js';
import { checkLimit, defaultLimits, type Limits } from '../support/limits.js';
import {
  Agreement,
  type AgreementAlgorithm,
  checkKeyAlgorithm,
  chooseAgreement,
  curveOf,
  findAgreement,
  type RecipientAlgorithm,
} from './agreement.js';
import { encStructure } from './crypto-input.js';
import { deriveKey, hasFreshness, type KdfContextOption, readKdfContext, type SuppliedContext, saltOf } from './kdf.js';
import {
  acceptLayer,
  algorithmOf,
  Common,
  type CriticalOption,
  decodeLayer,
  decodeLayers,
  ivOf,
  type Layer,
  parameterOf,
  processedLabels,
} from './layer.js';
import {
  chooseContent,
  ENCRYPT,
  type Fields,
  fieldsOf,
  type MessageInput,
  malformed,
  readBytes,
  readEnvelope,
} from './message.js';
import { contentDigest, markedNonce } from './salt.js';
import { type TypeOptions, typeCheck } from './typing.js';

/** What `decrypt` and `decryptWithKey` share. */
export interface DecryptionOptions extends CriticalOption, TypeOptions, KdfContextOption {
  /** The ciphertext of a detached message. */
  readonly ciphertext?: Uint8Array;
  /** The data that the sender authenticated but did not send. */
  readonly externalAad?: Uint8Array;
  /** The only algorithms to accept for our recipient. Default: all. */
  readonly recipientAlgorithms?: readonly RecipientAlgorithm[];
}

/** The names in `DecryptionOptions`. */
export const DECRYPTION_OPTIONS: readonly (keyof DecryptionOptions)[] = [
  'ciphertext',
  'externalAad',
  'recipientAlgorithms',
  'criticalHeaders',
  'kdfContext',
  'contentType',
  'typ',
];

/** A decrypted message. The buckets are the body's. */
export interface Decrypted extends HeaderBuckets {
  /** The content. */
  readonly plaintext: Uint8Array;
  /** The name of the content encryption algorithm. */
  readonly algorithm: string;
  /** How the content key reached us. With key wrap from another library, any other recipient could have replaced the content. */
  readonly recipientAlgorithm: RecipientAlgorithm;
}

/** A COSE_recipient that uses ECDH. */
export interface EcdhRecipient extends Layer {
  readonly algorithm: AgreementAlgorithm;
  /** Absent if the recipient has something else there, or recipients of its own. */
  readonly encryptedKey: Uint8Array | undefined;
}

const AGREEMENT_LABELS: readonly CborValue[] = Object.values(Agreement);

/** `recipientAlgorithm` is a creator's choice. Without recipients beside it, it is a demand that lacks its last letter. */
function acceptedAlgorithms(
  options: DecryptionOptions & { readonly recipientAlgorithm?: RecipientAlgorithm },
): readonly RecipientAlgorithm[] | undefined {
  const { recipientAlgorithms, recipientAlgorithm } = options;
  if (recipientAlgorithms !== undefined || recipientAlgorithm === undefined) return recipientAlgorithms;
  return 'recipients' in options ? undefined : [recipientAlgorithm];
}

function reachingEveryRecipient(limits: Limits): Limits {
  const { decryptionAttempts, recipients } = limits;
  const follows = decryptionAttempts === defaultLimits.decryptionAttempts && recipients > decryptionAttempts;
  return follows ? { ...limits, decryptionAttempts: recipients } : limits;
}

/** A COSE_Encrypt that is well-formed, and waits for a key. It holds copies of all that it was given. */
export class EncryptedMessage {
  /** Recipients of other kinds are somebody else's, and must not stop us (RFC 9052 8.5.2). */
  readonly recipients: EcdhRecipient[] = [];
  readonly #body: Layer;
  readonly #content: Aead;
  readonly #iv: Uint8Array;
  readonly #ciphertext: Uint8Array;
  readonly #aad: Uint8Array;
  readonly #critical: readonly CborValue[];
  readonly #accepted: readonly AgreementAlgorithm[] | undefined;
  readonly #limits: Limits;
  readonly #supplied: SuppliedContext;
  readonly #parameters: readonly [recipient: ParameterSet, sender: ParameterSet];
  #digest: Uint8Array | undefined;
  #agreements = 0;
  #passes = 0;

  constructor(message: MessageInput, options: DecryptionOptions & LabelOptions, limits: Limits) {
    const accepted = acceptedAlgorithms(options);
    if (accepted !== undefined && !(Array.isArray(accepted) && accepted.length > 0)) {
      throw new TypeError('recipientAlgorithms must be a non-empty array of algorithm names');
    }
    this.#accepted = accepted?.map((name) => chooseAgreement(name, 'recipientAlgorithms'));
    this.#critical = processedLabels(options);
    const checkTypes = typeCheck(options);
    this.#limits = reachingEveryRecipient(limits);
    this.#supplied = readKdfContext(options);
    this.#parameters = [parameterSet(options.labels), parameterSet(options.labels, true)];
    const externalAad = checkOptionalBytes(options.externalAad, 'externalAad') ?? noBytes();
    const detached = checkOptionalBytes(options.ciphertext, 'ciphertext');

    const fields = fieldsOf(readEnvelope(message, limits), ENCRYPT);
    this.#body = decodeLayer(fields, limits);
    acceptLayer(this.#body, (label) => label === Common.IV || this.#critical.includes(label));
    checkTypes(this.#body.protectedHeaders);
    this.#content = aead(algorithmOf(this.#body));
    this.#iv = ivOf(this.#body, this.#content);
    this.#ciphertext = concatBytes(chooseContent(fields[2], detached, 'ciphertext', limits));
    this.#aad = encStructure(this.#body.protectedBytes, externalAad);

    const layers = decodeLayers(fields[3], 'recipients', limits);
    for (const { fields: own, ...layer } of layers) {
      const id = parameterOf(layer, Common.alg);
      const algorithm = typeof id === 'number' ? findAgreement(id) : undefined;
      if (algorithm === undefined) continue;
      if (algorithm.wrap === undefined && layers.length > 1) {
        throw malformed(`${algorithm.name} allows one recipient only (RFC 9052 8.5.4)`);
      }
      this.recipients.push({ ...layer, algorithm, encryptedKey: encryptedKeyOf(own) });
    }
  }

  /**
   * Gives the first result of `attempt`, or else the first failure.
   * `isProcessed` tells the certificate parameters that the caller acts on.
   */
  async first<T>(
    recipients: readonly EcdhRecipient[],
    isProcessed: (label: CborValue) => boolean,
    attempt: (recipient: EcdhRecipient) => Promise<T>,
  ): Promise<T> {
    let failure: CoseC509Error | undefined;
    for (const recipient of recipients) {
      try {
        acceptLayer(
          recipient,
          (label) => isProcessed(label) || AGREEMENT_LABELS.includes(label) || this.#critical.includes(label),
        );
        this.#check(recipient);
        return await attempt(recipient);
      } catch (error) {
        if (!(error instanceof CoseC509Error) || error.code === 'limit-exceeded' || error.code === 'aborted')
          throw error;
        failure ??= error;
      }
    }
    throw failure ?? new CoseC509Error('recipient-unknown', 'The message has no ECDH recipient that could be us');
  }

  /** Decrypts through one recipient. `sender` is the static key, and is left out for ECDH-ES. */
  async open(recipient: EcdhRecipient, key: PrivateKey, sender?: PublicKey): Promise<Decrypted> {
    checkLimit(this.#limits, 'decryptionAttempts', ++this.#agreements, 'Keys tried on the message');
    const { algorithm } = recipient;
    const peer = sender ?? ephemeralKeyOf(recipient);
    const curve = curveOf(key.publicKey, 'the recipient');
    if (peer.type !== curve) throw new CoseC509Error('key-mismatch', `The sender's key is not on ${curve}, as ours is`);
    for (const party of [key.publicKey, peer]) checkKeyAlgorithm(party, algorithm);

    const secret = await deriveSecret(key, peer);
    const keys = [secret];
    try {
      let contentKey = deriveKey(secret, algorithm, this.#content, recipient, this.#supplied);
      keys.push(contentKey);
      if (algorithm.wrap !== undefined) {
        contentKey = unwrapKey(contentKey, recipient.encryptedKey ?? noBytes());
        keys.push(contentKey);
      }
      // Anyone can wrap a key for us in every recipient, and each that unwraps costs a pass over the ciphertext.
      checkLimit(this.#limits, 'signerCandidates', ++this.#passes, 'Keys tried on the ciphertext');
      if (sender !== undefined) this.#checkOrigin(recipient, secret, key.publicKey, sender);
      const plaintext = this.#content.open(contentKey, this.#iv, this.#ciphertext, this.#aad);
      const { protectedHeaders, unprotectedHeaders } = this.#body;
      const names = { algorithm: this.#content.name, recipientAlgorithm: algorithm.name };
      return { plaintext, ...names, protectedHeaders, unprotectedHeaders };
    } finally {
      for (const each of keys) each.fill(0);
    }
  }

  /** Refuses what shows that `sender` did not make this message, though the secret is the one that we share with it. */
  #checkOrigin(recipient: EcdhRecipient, secret: Uint8Array, own: PublicKey, sender: PublicKey): void {
    const wraps = recipient.algorithm.wrap !== undefined;
    const salt = saltOf(recipient);
    const nonce = markedNonce(salt, secret, sender, wraps);
    if (nonce !== undefined) {
      if (!wraps) return;
      this.#digest ??= contentDigest(this.#iv, this.#ciphertext, this.#aad);
      if (equalBytes(nonce, this.#digest)) return;
      throw new CoseC509Error('decryption-failed', 'The content or the external AAD is not what the sender encrypted');
    }
    if (own.equals(sender)) return;
    const [to, from] = this.#parameters.map((parameters) => carriedKey(recipient, parameters, this.#limits));
    if (markedNonce(salt, secret, own, wraps) !== undefined || from?.equals(own) || to?.equals(sender)) {
      throw new CoseC509Error(
        'recipient-unknown',
        'The message is one that our own key sent, and is not from its recipient',
      );
    }
  }

  #check(recipient: EcdhRecipient): void {
    const { name, wrap, isStatic } = recipient.algorithm;
    algorithmOf(recipient);
    if (this.#accepted?.includes(recipient.algorithm) === false) {
      throw new CoseC509Error('algorithm-unsupported', `${name} is not among the accepted recipientAlgorithms`);
    }
    // AES key wrap adds 8 bytes.
    const length = wrap === undefined ? 0 : this.#content.keyLength + 8;
    if (recipient.encryptedKey?.length !== length) {
      throw malformed(`An ${name} recipient has an encrypted key of ${length} bytes, and no recipients of its own`);
    }
    if (isStatic && wrap === undefined && !hasFreshness(recipient, this.#supplied)) {
      throw new CoseC509Error('header-malformed', `${name} needs a salt or a PartyU nonce (RFC 9053 6.3.1)`);
    }
  }
}

function encryptedKeyOf([, , item, recipients]: Fields): Uint8Array | undefined {
  if (recipients !== undefined) return undefined;
  if (item.major === Major.bytes) return readBytes(item, 'encrypted key').slice();
  return item.major === Major.simple && item.decode() === null ? noBytes() : undefined;
}

function ephemeralKeyOf(recipient: EcdhRecipient): PublicKey {
  const value = parameterOf(recipient, Agreement['ephemeral key']);
  return decodePublicKey(expectMap(value, 'The ephemeral key', 'header-malformed'));
}
