import type { Part } from '../cbor/index.js';
import {
  type Aead,
  type AeadName,
  deriveSecret,
  findAead,
  generateEphemeralKey,
  type PublicKey,
  randomBytes,
  toCoseKey,
  wrapKey,
} from '../crypto/index.js';
import {
  type CertificateHeaders,
  checkChain,
  checkIdentity,
  createCertificateHeaders,
  type HeaderPlacementOptions,
  type Identity,
  type PublicIdentity,
} from '../headers/index.js';
import { checkKeyUsage, PathValidator, type ValidatePathOptions } from '../path/index.js';
import { checkCertificates } from '../path/trust-store.js';
import { assertObject, checkOptionalBytes } from '../support/arguments.js';
import { assertBytes, noBytes } from '../support/bytes.js';
import { CoseC509Error } from '../support/errors.js';
import { quote } from '../support/text.js';
import {
  Agreement,
  type AgreementAlgorithm,
  checkKeyAlgorithm,
  chooseAgreement,
  curveOf,
  deriveKey,
  encStructure,
  type RecipientAlgorithm,
} from './agreement.js';
import { type BodyOptions, Common, type HeaderOptions, LayerBuilder } from './layer.js';
import { ENCRYPT } from './message.js';
import { arrayHead, messageWriter, type TagOption } from './write.js';

/** One recipient, with the parameters of its layer. `send` defaults to `'thumbprint'`: it has its own certificate. */
export interface Recipient extends PublicIdentity, HeaderOptions {}

/** Options of `createEncrypt`. The path options apply to each recipient. */
export interface CreateEncryptOptions extends ValidatePathOptions, BodyOptions, HeaderPlacementOptions, TagOption {
  /** Who can decrypt. Each path is validated, and each key usage must allow key agreement. */
  readonly recipients: readonly Recipient[];
  /** The static sender, for ECDH-SS. Without it the message does not show who made it. */
  readonly sender?: Identity;
  /** The content encryption algorithm. Default `'A256GCM'`. */
  readonly algorithm?: AeadName;
  /** Default: HKDF-256 for one recipient and A256KW for several, with ECDH-SS if there is a `sender`. */
  readonly recipientAlgorithm?: RecipientAlgorithm;
  /** Data that is authenticated but not sent. The recipient must supply it. */
  readonly externalAad?: Uint8Array;
}

/** Enough that two messages between the same static keys never share a salt. */
const SALT_LENGTH = 16;

function agreementFor({ recipients, sender, recipientAlgorithm }: CreateEncryptOptions): AgreementAlgorithm {
  const usual =
    `ECDH-${sender === undefined ? 'ES' : 'SS'}+${recipients.length === 1 ? 'HKDF-256' : 'A256KW'}` as const;
  const algorithm = chooseAgreement(recipientAlgorithm ?? usual, 'recipientAlgorithm');
  if (algorithm.isStatic !== (sender !== undefined)) {
    throw new TypeError(`recipientAlgorithm ${algorithm.name} ${algorithm.isStatic ? 'needs a' : 'has no'} sender`);
  }
  if (algorithm.wrap === undefined && recipients.length > 1) {
    throw new TypeError(`recipientAlgorithm ${algorithm.name} serves one recipient only (RFC 9052 8.5.4)`);
  }
  return algorithm;
}

/** Agrees on a secret with `peer`, and adds to `layer` what the peer needs to do the same. */
async function agree(
  peer: PublicKey,
  whose: string,
  layer: LayerBuilder,
  options: CreateEncryptOptions,
): Promise<Uint8Array> {
  const curve = curveOf(peer, whose);
  const { sender } = options;
  if (sender === undefined) {
    const ephemeral = generateEphemeralKey(curve);
    try {
      layer.expose(Agreement['ephemeral key'], toCoseKey(ephemeral.publicKey));
      return ephemeral.deriveSecret(peer);
    } finally {
      ephemeral.destroy();
    }
  }
  if (sender.key.publicKey.type !== curve) {
    throw new CoseC509Error('key-mismatch', `The sender's key is not on ${curve}, as that of ${whose} is`);
  }
  layer.expose(Agreement.salt, randomBytes(SALT_LENGTH));
  return deriveSecret(sender.key, peer);
}

/** The one label that both parties can use is a bag's, which they share (RFC 9360 section 3). */
function addSender(naming: CertificateHeaders, sender: Identity, options: HeaderPlacementOptions): void {
  const added = createCertificateHeaders(sender, { ...options, sender: true });
  for (const bucket of ['protectedHeaders', 'unprotectedHeaders'] as const) {
    for (const [label, value] of added[bucket]) {
      const bag = naming[bucket].get(label);
      naming[bucket].set(label, bag === undefined ? value : [bag, value].flat());
    }
  }
}

/** Validates a recipient, and gives its buckets with the key derived for it. */
async function address(
  recipient: Recipient,
  algorithm: AgreementAlgorithm,
  content: Aead,
  options: CreateEncryptOptions,
): Promise<{ readonly buckets: Part[]; readonly key: Uint8Array }> {
  assertObject(recipient, 'A recipient');
  const [certificate, ...issuers] = checkChain(recipient.chain, "A recipient's chain");
  const { send = 'thumbprint', uri, kid } = recipient;
  const naming = createCertificateHeaders({ chain: recipient.chain, send, uri, kid }, { ...options, sender: false });
  if (options.sender !== undefined) addSender(naming, options.sender, options);
  const builder = new LayerBuilder(recipient).protect(Common.alg, algorithm.id).add(naming);
  issuers.push(...checkCertificates(options.intermediates, 'intermediates'));
  // The recipients are the caller's choice, so each gets a work budget of its own.
  await new PathValidator(options).validate(certificate, issuers, 'keyAgreement');

  const secret = await agree(certificate.publicKey, quote(certificate.subject), builder, options);
  const { protectedBytes, unprotected } = builder.encode();
  const key = deriveKey(secret, algorithm, content, { ...builder, protectedBytes });
  return { buckets: [arrayHead(3), [protectedBytes], unprotected], key };
}

/** Encrypts `plaintext` as a COSE_Encrypt to recipients named by their certificates. */
export async function createEncrypt(plaintext: Uint8Array, options: CreateEncryptOptions): Promise<Uint8Array> {
  assertBytes(plaintext, 'plaintext');
  assertObject(options, 'options');
  if (!Array.isArray(options.recipients) || options.recipients.length === 0) {
    throw new TypeError('recipients must be a non-empty array of { chain }');
  }
  const write = messageWriter(ENCRYPT, options);
  const externalAad = checkOptionalBytes(options.externalAad, 'externalAad') ?? noBytes();
  const content = findAead(options.algorithm ?? 'A256GCM');
  if (content === undefined)
    throw new TypeError("algorithm must name a content encryption algorithm, such as 'A256GCM'");
  const algorithm = agreementFor(options);
  if (options.sender !== undefined) {
    checkKeyUsage(checkIdentity(options.sender, 'sender')[0], 'keyAgreement');
    checkKeyAlgorithm(options.sender.key.publicKey, algorithm);
  }
  const iv = randomBytes(content.nonceLength);
  const body = new LayerBuilder(options).protect(Common.alg, content.id).expose(Common.IV, iv).encode();

  const contentKey = randomBytes(content.keyLength);
  try {
    const recipients: Part[] = [arrayHead(options.recipients.length)];
    for (const recipient of options.recipients) {
      const { buckets, key } = await address(recipient, algorithm, content, options);
      if (algorithm.wrap === undefined) contentKey.set(key);
      recipients.push(...buckets, [algorithm.wrap === undefined ? noBytes() : wrapKey(key, contentKey)]);
      key.fill(0);
    }
    const ciphertext = content.seal(contentKey, iv, plaintext, encStructure(body.protectedBytes, externalAad));
    return write([[body.protectedBytes], body.unprotected, [ciphertext], ...recipients]);
  } finally {
    contentKey.fill(0);
  }
}
