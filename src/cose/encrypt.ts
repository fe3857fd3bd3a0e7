import { type AeadName, findAead, randomBytes } from '../crypto/index.js';
import {
  type CertificateHeaders,
  checkChain,
  checkIdentity,
  createCertificateHeaders,
  type HeaderPlacementOptions,
  type Identity,
  type PublicIdentity,
} from '../headers/index.js';
import { checkKeyUsage, PATH_OPTIONS, PathValidator, type ValidatePathOptions } from '../path/index.js';
import { assertObject, checkOptionalBytes } from '../support/arguments.js';
import { assertBytes, noBytes } from '../support/bytes.js';
import { checkLimit, creationLimits } from '../support/limits.js';
import { optionNames } from '../support/option-names.js';
import { type AgreementAlgorithm, checkKeyAlgorithm, chooseAgreement, type RecipientAlgorithm } from './agreement.js';
import { encStructure } from './crypto-input.js';
import { type KdfContextOption, readKdfContext } from './kdf.js';
import { Common } from './layer.js';
import { type BodyOptions, type HeaderOptions, LayerBuilder } from './layer-builder.js';
import { ENCRYPT } from './message.js';
import { type Addressee, freshLabel, type Scheme, sealAndWrap, sealDirectly, standIn } from './seal.js';
import { layerParts, MessageWriter, type TagOption } from './write.js';

/** One recipient, with the parameters of its layer. `send` defaults to `'thumbprint'`: it has its own certificate. */
export interface Recipient extends PublicIdentity, HeaderOptions, KdfContextOption {}

/** Options of `createEncrypt`. The path options apply to each recipient. */
export interface CreateEncryptOptions
  extends ValidatePathOptions,
    BodyOptions,
    HeaderPlacementOptions,
    KdfContextOption,
    TagOption {
  /** Who can decrypt. Each path is validated, and each key usage must allow key agreement for deciphering. */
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

// One configuration often serves both directions. What it demands of incoming messages asks nothing of a recipient.
const INCOMING = ['requireSender', 'recipientAlgorithms'];
const checkNames = optionNames('createEncrypt', [...PATH_OPTIONS, 'externalAad', 'kdfContext', ...INCOMING]);
const checkRecipientNames = optionNames(
  'A recipient',
  ['kdfContext', 'name'],
  Object.fromEntries([...PATH_OPTIONS, 'externalAad'].map((name) => [name, `pass ${name} beside recipients`])),
);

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

function readRecipient(recipient: Recipient, { algorithm, limits }: Scheme, options: CreateEncryptOptions): Addressee {
  assertObject(recipient, 'A recipient');
  checkRecipientNames(recipient);
  // As text, a name is the caller's own note.
  if ('name' in recipient && typeof recipient.name === 'object') {
    throw new TypeError('A recipient has no option "name": pass name beside recipients');
  }
  const [certificate, ...issuers] = checkChain(recipient.chain, "A recipient's chain");
  const { chain, send = 'thumbprint', uri, kid } = recipient;
  const placement = { ...options, limits, sender: false };
  const naming = createCertificateHeaders({ chain, send, uri, kid }, placement);
  if (options.sender !== undefined) addSender(naming, options.sender, placement);
  const builder = new LayerBuilder(recipient).protect(Common.alg, algorithm.id).add(naming);
  return {
    certificate,
    issuers,
    layer: builder.expose(freshLabel(algorithm), standIn(algorithm, certificate)).encode(),
    supplied: readKdfContext(recipient, readKdfContext(options)),
  };
}

function readScheme(options: CreateEncryptOptions): Scheme {
  const { sender } = options;
  const content = findAead(options.algorithm ?? 'A256GCM');
  if (content === undefined)
    throw new TypeError("algorithm must name a content encryption algorithm, such as 'A256GCM'");
  const algorithm = agreementFor(options);
  if (sender !== undefined) {
    checkKeyUsage(checkIdentity(sender, 'sender')[0], 'enciphering');
    checkKeyAlgorithm(sender.key.publicKey, algorithm);
  }
  const validator = new PathValidator(options);
  return { algorithm, content, senderKey: sender?.key, validator, limits: creationLimits(validator.limits) };
}

/**
 * Encrypts `plaintext` as a COSE_Encrypt to recipients named by their certificates.
 *
 * @example
 * ```js
 * const plaintext = new TextEncoder().encode('open the valve');
 * const message = await createEncrypt(plaintext, { recipients: [{ chain: recipient.chain }], trust });
 * ```
 * @throws {PathError} If a recipient has no valid path to `trust`, or its certificate forbids key agreement.
 * @throws {TypeError} If an option is missing, of the wrong type, or a misspelt demand.
 */
export async function createEncrypt(plaintext: Uint8Array, options: CreateEncryptOptions): Promise<Uint8Array> {
  assertBytes(plaintext, 'plaintext');
  assertObject(options, 'options');
  checkNames(options);
  if (!Array.isArray(options.recipients) || options.recipients.length === 0) {
    throw new TypeError('recipients must be a non-empty array of { chain }');
  }
  const writer = new MessageWriter(ENCRYPT, options);
  const externalAad = checkOptionalBytes(options.externalAad, 'externalAad') ?? noBytes();
  const scheme = readScheme(options);
  const { limits } = scheme;
  checkLimit(limits, 'recipients', options.recipients.length, 'Number of recipients');
  const iv = randomBytes(scheme.content.nonceLength);
  const body = new LayerBuilder(options).protect(Common.alg, scheme.content.id).expose(Common.IV, iv).encode();
  const addressees = Array.from(options.recipients, (recipient) => readRecipient(recipient, scheme, options));
  writer.checkReadable(
    body,
    addressees.map(({ layer }) => layer),
    limits,
    options,
  );

  const content = { plaintext, iv, aad: encStructure(body.protectedBytes, externalAad) };
  const direct = scheme.algorithm.wrap === undefined ? addressees[0] : undefined;
  const [ciphertext, recipients] = await (direct
    ? sealDirectly(content, direct, scheme)
    : sealAndWrap(content, addressees, scheme));
  return writer.write(body, [[ciphertext], ...layerParts(recipients)]);
}
