import { type CborValue, expectBytes, expectMap } from '../cbor/index.js';
import {
  type Aead,
  aead,
  decodePublicKey,
  deriveSecret,
  type PrivateKey,
  type PublicKey,
  unwrapKey,
} from '../crypto/index.js';
import type { HeaderBuckets } from '../headers/index.js';
import { checkOptionalBytes } from '../support/arguments.js';
import { noBytes } from '../support/bytes.js';
import { CoseC509Error } from '../support/errors.js';
import { checkLimit, type Limits } from '../support/limits.js';
import {
  Agreement,
  type AgreementAlgorithm,
  checkKeyAlgorithm,
  chooseAgreement,
  curveOf,
  deriveKey,
  encStructure,
  findAgreement,
  hasFreshness,
  type RecipientAlgorithm,
} from './agreement.js';
import {
  acceptLayer,
  algorithmOf,
  Common,
  type CriticalOption,
  checkCriticalHeaders,
  decodeLayer,
  type Layer,
  parameterOf,
} from './layer.js';
import {
  chooseContent,
  ENCRYPT,
  type Fields,
  fieldsOf,
  type MessageInput,
  malformed,
  readContent,
  readEnvelope,
  readLayers,
} from './message.js';

/** What `decrypt` and `decryptWithKey` share. */
export interface DecryptionOptions extends CriticalOption {
  /** The ciphertext of a detached message. */
  readonly ciphertext?: Uint8Array;
  /** The data that the sender authenticated but did not send. */
  readonly externalAad?: Uint8Array;
  /** The only algorithms to accept for our recipient. Default: all. */
  readonly recipientAlgorithms?: readonly RecipientAlgorithm[];
}

/** A decrypted message. The buckets are the body's. */
export interface Decrypted extends HeaderBuckets {
  /** The content. */
  readonly plaintext: Uint8Array;
  /** The name of the content encryption algorithm. */
  readonly algorithm: string;
  /** How the content key reached us. With key wrap, any other recipient could have replaced the content. */
  readonly recipientAlgorithm: RecipientAlgorithm;
}

/** A COSE_recipient that uses ECDH. */
export interface EcdhRecipient extends Layer {
  readonly algorithm: AgreementAlgorithm;
  readonly fields: Fields;
}

const AGREEMENT_LABELS: readonly CborValue[] = Object.values(Agreement);

/** A COSE_Encrypt that is well-formed, and waits for a key. */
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
  #attempts = 0;

  constructor(message: MessageInput, options: DecryptionOptions, limits: Limits) {
    const { recipientAlgorithms: accepted } = options;
    if (accepted !== undefined && !(Array.isArray(accepted) && accepted.length > 0)) {
      throw new TypeError('recipientAlgorithms must be a non-empty array of algorithm names');
    }
    this.#accepted = accepted?.map((name) => chooseAgreement(name, 'recipientAlgorithms'));
    this.#critical = checkCriticalHeaders(options);
    this.#limits = limits;
    const externalAad = checkOptionalBytes(options.externalAad, 'externalAad') ?? noBytes();
    const detached = checkOptionalBytes(options.ciphertext, 'ciphertext');

    const fields = fieldsOf(readEnvelope(message, limits), ENCRYPT);
    this.#body = decodeLayer(fields, limits);
    acceptLayer(this.#body, (label) => label === Common.IV || this.#critical.includes(label));
    this.#content = aead(algorithmOf(this.#body));
    this.#iv = expectBytes(parameterOf(this.#body, Common.IV), 'IV', 'header-malformed');
    if (this.#iv.length !== this.#content.nonceLength) {
      throw new CoseC509Error(
        'header-malformed',
        `${this.#content.name} needs an IV of ${this.#content.nonceLength} bytes`,
      );
    }
    this.#ciphertext = chooseContent(fields[2], detached, 'ciphertext');
    this.#aad = encStructure(this.#body.protectedBytes, externalAad);

    const layers = readLayers(fields[3], 'recipients', limits);
    for (const item of layers) {
      const layer = decodeLayer(item, limits);
      const id = parameterOf(layer, Common.alg);
      const algorithm = typeof id === 'number' ? findAgreement(id) : undefined;
      if (algorithm === undefined) continue;
      if (algorithm.wrap === undefined && layers.length > 1) {
        throw malformed(`${algorithm.name} allows one recipient only (RFC 9052 8.5.4)`);
      }
      this.recipients.push({ ...layer, algorithm, fields: item });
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
          (label) => isProcessed(label) || [...AGREEMENT_LABELS, ...this.#critical].includes(label),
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
    checkLimit(this.#limits, 'decryptionAttempts', ++this.#attempts, 'Keys tried on the message');
    const { algorithm } = recipient;
    const peer = sender ?? ephemeralKeyOf(recipient);
    const curve = curveOf(key.publicKey, 'the recipient');
    if (peer.type !== curve) throw new CoseC509Error('key-mismatch', `The sender's key is not on ${curve}, as ours is`);
    for (const party of [key.publicKey, peer]) checkKeyAlgorithm(party, algorithm);

    const derived = deriveKey(await deriveSecret(key, peer), algorithm, this.#content, recipient);
    let contentKey = derived;
    try {
      if (algorithm.wrap !== undefined) contentKey = unwrapKey(derived, encryptedKeyOf(recipient));
      const plaintext = this.#content.open(contentKey, this.#iv, this.#ciphertext, this.#aad);
      const { protectedHeaders, unprotectedHeaders } = this.#body;
      const names = { algorithm: this.#content.name, recipientAlgorithm: algorithm.name };
      return { plaintext, ...names, protectedHeaders, unprotectedHeaders };
    } finally {
      derived.fill(0);
      contentKey.fill(0);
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
    if (encryptedKeyOf(recipient).length !== length || recipient.fields[3] !== undefined) {
      throw malformed(`An ${name} recipient has an encrypted key of ${length} bytes, and no recipients of its own`);
    }
    if (isStatic && wrap === undefined && !hasFreshness(recipient)) {
      throw new CoseC509Error('header-malformed', `${name} needs a salt or a PartyU nonce (RFC 9053 6.3.1)`);
    }
  }
}

function encryptedKeyOf({ fields }: EcdhRecipient): Uint8Array {
  return readContent(fields[2], 'encrypted key') ?? noBytes();
}

function ephemeralKeyOf(recipient: EcdhRecipient): PublicKey {
  const value = parameterOf(recipient, Agreement['ephemeral key']);
  return decodePublicKey(expectMap(value, 'The ephemeral key', 'header-malformed'));
}
