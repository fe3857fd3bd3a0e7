import { type CborValue, encodeCbor } from '../cbor/index.js';
import type { Certificate } from '../certificate/index.js';
import {
  type Aead,
  type AeadName,
  deriveSecret,
  findAead,
  generateEphemeralKey,
  type PrivateKey,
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
import { checkKeyUsage, PATH_OPTIONS, PathValidator, type ValidatePathOptions } from '../path/index.js';
import { checkCertificates } from '../path/trust-store.js';
import { assertObject, checkOptionalBytes } from '../support/arguments.js';
import { assertBytes, noBytes } from '../support/bytes.js';
import { CoseC509Error, unlessRefused } from '../support/errors.js';
import { checkLimit, type Limits } from '../support/limits.js';
import { optionNames } from '../support/option-names.js';
import { quote } from '../support/text.js';
import {
  Agreement,
  type AgreementAlgorithm,
  checkKeyAlgorithm,
  chooseAgreement,
  curveOf,
  type RecipientAlgorithm,
} from './agreement.js';
import { encStructure } from './crypto-input.js';
import { deriveKey, type KdfContextOption, readKdfContext, type SuppliedContext } from './kdf.js';
import { Common, decodeBucket } from './layer.js';
import { type BodyOptions, type EncodedLayer, type HeaderOptions, LayerBuilder } from './layer-builder.js';
import { ENCRYPT } from './message.js';
import { contentDigest, createSalt, saltLength } from './salt.js';
import { type FilledLayer, layerParts, MessageWriter, type TagOption } from './write.js';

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

/** A recipient as it was when the call was made. */
interface Addressee {
  readonly certificate: Certificate;
  readonly issuers: readonly Certificate[];
  readonly validator: PathValidator;
  /** With a stand-in for the ephemeral key or the salt. */
  readonly layer: EncodedLayer;
  readonly supplied: SuppliedContext;
}

/** What all the recipients of a message share. */
interface Scheme {
  readonly algorithm: AgreementAlgorithm;
  readonly content: Aead;
  readonly senderKey: PrivateKey | undefined;
  readonly limits: Limits;
}

/** The parameter that makes each message's key its own. */
const freshLabel = ({ isStatic }: AgreementAlgorithm): number => Agreement[isStatic ? 'salt' : 'ephemeral key'];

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
    issuers: [...issuers, ...checkCertificates(options.intermediates, 'intermediates')],
    // The recipients are the caller's choice, so each gets a work budget of its own.
    validator: new PathValidator(options),
    layer: builder.expose(freshLabel(algorithm), standIn(algorithm, certificate)).encode(),
    supplied: readKdfContext(recipient, readKdfContext(options)),
  };
}

/** A value as large as the ephemeral key or the salt will be, so that limits are checked before any work is done. */
function standIn({ isStatic, wrap }: AgreementAlgorithm, { publicKey }: Certificate): CborValue {
  if (isStatic) return new Uint8Array(saltLength(wrap !== undefined));
  return unlessRefused(() => toCoseKey(publicKey)) ?? null;
}

/** Agrees on a secret with a recipient, and gives the ephemeral key or the salt that it needs to do the same. */
async function agree(
  { publicKey: peer, subject }: Certificate,
  senderKey: PrivateKey | undefined,
  digest: Uint8Array | undefined,
): Promise<[secret: Uint8Array, fresh: CborValue]> {
  const curve = curveOf(peer, quote(subject));
  if (senderKey === undefined) {
    const ephemeral = generateEphemeralKey(curve);
    try {
      return [ephemeral.deriveSecret(peer), toCoseKey(ephemeral.publicKey)];
    } finally {
      ephemeral.destroy();
    }
  }
  if (senderKey.publicKey.type !== curve) {
    throw new CoseC509Error('key-mismatch', `The sender's key is not on ${curve}, as that of ${quote(subject)} is`);
  }
  const secret = await deriveSecret(senderKey, peer);
  return [secret, createSalt(secret, senderKey.publicKey, digest)];
}

/** Validates a recipient, and gives its finished layer with the key derived for it. */
async function deriveFor(
  { certificate, issuers, validator, layer, supplied }: Addressee,
  { algorithm, content, senderKey, limits }: Scheme,
  digest?: Uint8Array,
): Promise<[layer: EncodedLayer, key: Uint8Array]> {
  await validator.validate(certificate, issuers, 'deciphering');
  const [secret, fresh] = await agree(certificate, senderKey, digest);
  try {
    const { protectedBytes } = layer;
    const protectedHeaders = decodeBucket(protectedBytes, 'protected', limits);
    const unprotectedHeaders = new Map(decodeBucket(layer.unprotected, 'unprotected', limits)).set(
      freshLabel(algorithm),
      fresh,
    );
    const key = deriveKey(
      secret,
      algorithm,
      content,
      { protectedBytes, protectedHeaders, unprotectedHeaders },
      supplied,
    );
    return [{ protectedBytes, unprotected: encodeCbor(unprotectedHeaders) }, key];
  } finally {
    secret.fill(0);
  }
}

/** What is encrypted, and how. */
interface Content {
  readonly plaintext: Uint8Array;
  readonly iv: Uint8Array;
  readonly aad: Uint8Array;
}

type Sealed = [ciphertext: Uint8Array, recipients: FilledLayer[]];

/** The key comes only after a wait, during which the caller may reuse its buffer. */
async function sealDirectly({ plaintext, iv, aad }: Content, addressee: Addressee, scheme: Scheme): Promise<Sealed> {
  const copy = new Uint8Array(plaintext);
  let key = noBytes();
  try {
    const [layer, derived] = await deriveFor(addressee, scheme);
    key = derived;
    return [scheme.content.seal(key, iv, copy, aad), [[layer, noBytes()]]];
  } finally {
    key.fill(0);
    copy.fill(0);
  }
}

async function sealAndWrap(
  { plaintext, iv, aad }: Content,
  addressees: readonly Addressee[],
  scheme: Scheme,
): Promise<Sealed> {
  const contentKey = randomBytes(scheme.content.keyLength);
  try {
    const ciphertext = scheme.content.seal(contentKey, iv, plaintext, aad);
    const digest = scheme.algorithm.isStatic ? contentDigest(iv, ciphertext, aad) : undefined;
    const recipients: FilledLayer[] = [];
    for (const addressee of addressees) {
      const [layer, key] = await deriveFor(addressee, scheme, digest);
      recipients.push([layer, wrapKey(key, contentKey)]);
      key.fill(0);
    }
    return [ciphertext, recipients];
  } finally {
    contentKey.fill(0);
  }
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
  return { algorithm, content, senderKey: sender?.key, limits: new PathValidator(options).limits };
}

/** Encrypts `plaintext` as a COSE_Encrypt to recipients named by their certificates. */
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
  checkLimit(scheme.limits, 'recipients', options.recipients.length, 'Number of recipients');
  const iv = randomBytes(scheme.content.nonceLength);
  const body = new LayerBuilder(options).protect(Common.alg, scheme.content.id).expose(Common.IV, iv).encode();
  const addressees = Array.from(options.recipients, (recipient) => readRecipient(recipient, scheme, options));
  writer.checkReadable(
    body,
    addressees.map(({ layer }) => layer),
    scheme.limits,
    options,
  );

  const content = { plaintext, iv, aad: encStructure(body.protectedBytes, externalAad) };
  const direct = scheme.algorithm.wrap === undefined ? addressees[0] : undefined;
  const [ciphertext, recipients] = await (direct
    ? sealDirectly(content, direct, scheme)
    : sealAndWrap(content, addressees, scheme));
  return writer.write(body, [[ciphertext], ...layerParts(recipients)]);
}
