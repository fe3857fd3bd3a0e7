import type { Certificate } from '../certificate/index.js';
import { assertPrivateKey, assertPublicKey, type PrivateKey, type PublicKey } from '../crypto/index.js';
import {
  checkIdentity,
  type Identity,
  type LabelOptions,
  namesIdentity,
  PEER_OPTIONS,
  type PeerOptions,
  PeerResolver,
  PROTECTION_OPTIONS,
  type ProtectionOptions,
  parameterSet,
  type ValidatedPeer,
} from '../headers/index.js';
import { checkKeyUsage } from '../path/index.js';
import { assertObject, checkFlag } from '../support/arguments.js';
import { CoseC509Error } from '../support/errors.js';
import { type LimitOptions, resolveLimits } from '../support/limits.js';
import { optionNames, RESTRICTING } from '../support/option-names.js';
import { adviceOnPaths } from './bare-keys.js';
import {
  DECRYPTION_OPTIONS,
  type Decrypted,
  type DecryptionOptions,
  type EcdhRecipient,
  EncryptedMessage,
} from './encrypted.js';
import type { MessageInput } from './message.js';
import { RESTRICTING_TYPES } from './typing.js';

/** Options of `decrypt`. `trust` and the other path options apply to a static sender, and are needed only for one. */
export interface DecryptOptions extends Partial<PeerOptions>, ProtectionOptions, DecryptionOptions {
  /** Who we are. A recipient is ours if it names this chain's certificate, or this `kid` or `uri`. */
  readonly identity: Identity;
  /** Refuse ECDH-ES, which anyone can send, so that the result always has a `sender`. Default: whether any option makes a demand on the sender. */
  readonly requireSender?: boolean;
}

/** All that `decrypt` established. */
export interface DecryptedMessage extends Decrypted {
  /** The static sender, with its validated path. With ECDH-ES there is none: anyone could have made the message. */
  readonly sender: ValidatedPeer | undefined;
}

/** Options of `decryptWithKey`. */
export interface DecryptWithKeyOptions extends DecryptionOptions, LabelOptions, LimitOptions {
  /** The recipient's key. */
  readonly privateKey: PrivateKey;
  /** A static sender's key that the caller already trusts. With it only ECDH-SS is accepted, without it only ECDH-ES. */
  readonly senderPublicKey?: PublicKey;
  /** Insist on `senderPublicKey`, so that leaving it out cannot let in an anonymous message. */
  readonly requireSender?: boolean;
}

const RESTRICTING_DECRYPTION = {
  ...RESTRICTING,
  ...RESTRICTING_TYPES,
  ciphertext: ['detachedCiphertext', 'detachedContent'],
  senderPublicKey: ['senderKey', 'staticKey', 'publicKey'],
};
const ADVICE = { algorithms: 'did you mean recipientAlgorithms?' };

const checkNames = optionNames(
  'decrypt',
  [...PEER_OPTIONS, ...PROTECTION_OPTIONS, ...DECRYPTION_OPTIONS, 'requireSender'],
  { ...ADVICE, senderPublicKey: 'use decryptWithKey for senderPublicKey, or pass name' },
  RESTRICTING_DECRYPTION,
);
const checkKeyNames = optionNames(
  'decryptWithKey',
  [...DECRYPTION_OPTIONS, 'privateKey', 'senderPublicKey', 'requireSender', 'labels', 'limits'],
  { ...ADVICE, ...adviceOnPaths('decrypt') },
  RESTRICTING_DECRYPTION,
);

const isFilled = (value: unknown): boolean => (Array.isArray(value) ? value.length > 0 : Boolean(value));

/**
 * The first option that asks something of the sender, which an anonymous one would get round. `trust`, `time`, `crls`
 * and the like only say what a certificate is judged by, if there is one.
 */
function demandOnSender(options: DecryptOptions): string | undefined {
  const { name, keyUsage, extendedKeyUsage, requireExplicitPurpose, policy, revocation, checkRevocation, strict } =
    options;
  const demands = {
    name: name !== undefined,
    keyUsage: isFilled(keyUsage),
    extendedKeyUsage: isFilled(extendedKeyUsage),
    requireExplicitPurpose,
    policy: Object.values(policy ?? {}).some(Boolean),
    revocation: revocation !== undefined && revocation !== 'if-available',
    checkRevocation,
    strict,
  };
  return Object.entries(demands).find(([, isMade]) => isMade)?.[0];
}

function hasTrust(options: DecryptOptions): options is DecryptOptions & PeerOptions {
  return options.trust !== undefined;
}

function anonymous(reason = ''): CoseC509Error {
  return new CoseC509Error('certificate-missing', `The message uses ECDH-ES, and so has no sender${reason}`);
}

/** A tag that holds is the sender's proof of its key. Nothing is released before its path is validated too. */
async function openFromSender(
  encrypted: EncryptedMessage,
  recipient: EcdhRecipient,
  key: PrivateKey,
  resolver: PeerResolver,
): Promise<DecryptedMessage> {
  const opened = new Map<Certificate, Decrypted>();
  const openFrom = async (candidate: Certificate): Promise<Decrypted> =>
    opened.get(candidate) ?? encrypted.open(recipient, key, candidate.publicKey);
  const sender = await resolver.resolve(recipient, async (candidate) => {
    opened.set(candidate, await openFrom(candidate));
    return true;
  });
  return { ...(await openFrom(sender.certificate)), sender };
}

/**
 * Decrypts a COSE_Encrypt through the recipient that names `identity`, and validates a static sender's path.
 *
 * @example
 * ```js
 * const recipients = [{ chain: recipient.chain }];
 * const message = await createEncrypt(new TextEncoder().encode('open the valve'), { recipients, trust });
 * const { plaintext } = await decrypt(message, { identity: recipient });
 * console.log(new TextDecoder().decode(plaintext)); // open the valve
 * ```
 * @throws {CoseC509Error} `recipient-unknown` if it is not for `identity`; `decryption-failed` if it is not authentic.
 * @throws {PathError} If a static sender has no valid path to `trust`.
 * @throws {TypeError} If an option is missing, of the wrong type, or a misspelt demand.
 */
export async function decrypt(message: MessageInput, options: DecryptOptions): Promise<DecryptedMessage> {
  assertObject(options, 'options');
  checkNames(options);
  const { identity } = options;
  const [own] = checkIdentity(identity);
  // Whether a key agrees at all is for those who encrypt to it to judge. Only its holder can see to encipherOnly.
  if (own.extension('keyUsage')?.includes('keyAgreement')) checkKeyUsage(own, 'deciphering');
  const { key } = identity;
  const demand = demandOnSender(options);
  const requireSender = checkFlag(options.requireSender, 'requireSender', demand !== undefined);
  const reason = options.requireSender === undefined ? `, which ${demand} demands unless requireSender is false` : '';
  const allowWeakAlgorithms = checkFlag(options.allowWeakAlgorithms, 'allowWeakAlgorithms');
  const resolver = hasTrust(options) ? new PeerResolver(options, { use: 'keyAgreement', sender: true }) : undefined;
  const limits = resolver?.limits ?? resolveLimits(options.limits);
  const parameters = parameterSet(options.labels);
  const encrypted = new EncryptedMessage(message, options, limits);

  // Those that name us come first, then those that name nobody whom we can tell from ourselves.
  const verdicts = encrypted.recipients.map((layer) =>
    namesIdentity(layer, identity, { parameters, limits, allowWeakAlgorithms }),
  );
  const ours = [true, undefined].flatMap((verdict) => encrypted.recipients.filter((_, i) => verdicts[i] === verdict));
  resolver?.readAhead(ours.filter(({ algorithm }) => algorithm.isStatic));

  return encrypted.first(
    ours,
    (label) => (parameters.find(label) ?? resolver?.parameters.find(label)) !== undefined,
    async (recipient) => {
      if (!recipient.algorithm.isStatic) {
        if (requireSender) throw anonymous(reason);
        return { ...(await encrypted.open(recipient, key)), sender: undefined };
      }
      if (resolver === undefined) {
        throw new CoseC509Error(
          'no-trust-anchors',
          'The message has a static sender, whose path needs the trust option',
        );
      }
      return openFromSender(encrypted, recipient, key, resolver);
    },
  );
}

/** Decrypts a COSE_Encrypt with bare keys. No certificate in it is validated: each ECDH recipient is tried. */
export async function decryptWithKey(message: MessageInput, options: DecryptWithKeyOptions): Promise<Decrypted> {
  assertObject(options, 'options');
  checkKeyNames(options);
  const { privateKey, senderPublicKey: sender } = options;
  assertPrivateKey(privateKey, 'privateKey');
  if (sender !== undefined) assertPublicKey(sender, 'senderPublicKey');
  if (checkFlag(options.requireSender, 'requireSender') && sender === undefined) {
    throw new TypeError('requireSender needs senderPublicKey');
  }
  const encrypted = new EncryptedMessage(message, options, resolveLimits(options.limits));
  return encrypted.first(
    encrypted.recipients,
    () => false,
    async (recipient) => {
      if (recipient.algorithm.isStatic === (sender !== undefined)) return encrypted.open(recipient, privateKey, sender);
      if (sender !== undefined) throw anonymous();
      throw new CoseC509Error('certificate-unknown', 'The message has a static sender, so senderPublicKey is needed');
    },
  );
}
