import type { Certificate } from '../certificate/index.js';
import { assertPrivateKey, assertPublicKey, type PrivateKey, type PublicKey } from '../crypto/index.js';
import {
  checkIdentity,
  type Identity,
  namesIdentity,
  type PeerOptions,
  PeerResolver,
  type ProtectionOptions,
  parameterSet,
  type ValidatedPeer,
} from '../headers/index.js';
import { assertObject, checkFlag } from '../support/arguments.js';
import { CoseC509Error } from '../support/errors.js';
import { type LimitOptions, resolveLimits } from '../support/limits.js';
import { type Decrypted, type DecryptionOptions, type EcdhRecipient, EncryptedMessage } from './encrypted.js';
import type { MessageInput } from './message.js';

/** Options of `decrypt`. `trust` and the other path options apply to a static sender, and are needed only for one. */
export interface DecryptOptions extends Partial<PeerOptions>, ProtectionOptions, DecryptionOptions {
  /** Who we are. A recipient is ours if it names this chain's certificate, or this `kid` or `uri`. */
  readonly identity: Identity;
  /** Refuse ECDH-ES, which anyone can send, so that the result always has a `sender`. Default: whether `name` is set. */
  readonly requireSender?: boolean;
}

/** All that `decrypt` established. */
export interface DecryptedMessage extends Decrypted {
  /** The static sender, with its validated path. With ECDH-ES there is none: anyone could have made the message. */
  readonly sender: ValidatedPeer | undefined;
}

/** Options of `decryptWithKey`. */
export interface DecryptWithKeyOptions extends DecryptionOptions, LimitOptions {
  /** The recipient's key. */
  readonly privateKey: PrivateKey;
  /** A static sender's key that the caller already trusts. With it only ECDH-SS is accepted, without it only ECDH-ES. */
  readonly senderPublicKey?: PublicKey;
}

function anonymous(): CoseC509Error {
  return new CoseC509Error('certificate-missing', 'The message uses ECDH-ES, and so has no sender');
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

/** Decrypts a COSE_Encrypt through the recipient that names `identity`, and validates a static sender's path. */
export async function decrypt(message: MessageInput, options: DecryptOptions): Promise<DecryptedMessage> {
  assertObject(options, 'options');
  const { identity, trust } = options;
  checkIdentity(identity);
  const requireSender = checkFlag(options.requireSender, 'requireSender', options.name !== undefined);
  const allowWeakAlgorithms = checkFlag(options.allowWeakAlgorithms, 'allowWeakAlgorithms');
  const resolver =
    trust === undefined ? undefined : new PeerResolver({ ...options, trust }, { use: 'keyAgreement', sender: true });
  const limits = resolver?.limits ?? resolveLimits(options.limits);
  const parameters = parameterSet(options.labels);
  const encrypted = new EncryptedMessage(message, options, limits);

  // Those that name us come first, then those that name nobody whom we can tell from ourselves.
  const verdicts = encrypted.recipients.map((layer) =>
    namesIdentity(layer, identity, { parameters, limits, allowWeakAlgorithms }),
  );
  const ours = [true, undefined].flatMap((verdict) => encrypted.recipients.filter((_, i) => verdicts[i] === verdict));

  return encrypted.first(
    ours,
    (label) => (parameters.find(label) ?? resolver?.parameters.find(label)) !== undefined,
    async (recipient) => {
      if (!recipient.algorithm.isStatic) {
        if (requireSender) throw anonymous();
        return { ...(await encrypted.open(recipient, identity.key)), sender: undefined };
      }
      if (resolver === undefined) {
        throw new CoseC509Error(
          'no-trust-anchors',
          'The message has a static sender, whose path needs the trust option',
        );
      }
      return openFromSender(encrypted, recipient, identity.key, resolver);
    },
  );
}

/** Decrypts a COSE_Encrypt with bare keys. No certificate or kid in it is looked at: each ECDH recipient is tried. */
export async function decryptWithKey(message: MessageInput, options: DecryptWithKeyOptions): Promise<Decrypted> {
  assertObject(options, 'options');
  const { privateKey, senderPublicKey: sender } = options;
  assertPrivateKey(privateKey, 'privateKey');
  if (sender !== undefined) assertPublicKey(sender, 'senderPublicKey');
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
