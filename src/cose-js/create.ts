import type { Buffer } from 'node:buffer';
import { importPrivateKey } from '../certificate/index.js';
import { inspectMessage, verifyWithKey } from '../cose/index.js';
import { readEnvelope, SIGN, structureOf } from '../cose/message.js';
import { readSign, readSign1 } from '../cose/signed.js';
import { SignaturePolicy } from '../cose/verifier.js';
import { isCryptoKey } from '../crypto/formats/crypto-key.js';
import { assertPrivateKey, type PrivateKey, type PublicKey } from '../crypto/index.js';
import { LocalKey } from '../crypto/private-key.js';
import {
  type CertificateHeaders,
  checkChain,
  createCertificateHeaders,
  type HeaderPlacementOptions,
  headerLabels,
  isLabel,
  type Label,
  type PublicIdentity,
} from '../headers/index.js';
import { assertObject, checkOptionalBytes } from '../support/arguments.js';
import { encodeUtf8, isBytes, noBytes } from '../support/bytes.js';
import { CoseC509Error } from '../support/errors.js';
import { type Limits, resolveLimits } from '../support/limits.js';
import { isPrivateKey, toCoseJsKey } from './keys.js';
import { signWithOwnKey, type Unsigned } from './own-signature.js';
import type { CoseJs, CoseJsCreateOptions, CoseJsHeaders } from './types.js';
import {
  checkAlgorithm,
  checkSignedSize,
  copyToBuffer,
  isPlainObject,
  recordWithBuffers,
  toBuffer,
  withBuffers,
} from './values.js';

/** A cose-js signer, with the chain to send. `p` and `u` are those of a signature in a COSE_Sign. */
export interface CoseJsSigner extends PublicIdentity, Omit<HeaderPlacementOptions, 'labels'>, CoseJsHeaders {
  /** A key as cose-js takes it, such as `{ d }`, or any `PrivateKey` or `CryptoKey`, even one that cannot be exported. */
  readonly key: object | string;
  /** Data that is signed but not sent. */
  readonly externalAAD?: Uint8Array;
}

/** A cose-js signer as it is, which sends no certificate. */
export interface CoseJsKeySigner extends Pick<CoseJsSigner, 'key' | 'externalAAD' | 'limits'>, CoseJsHeaders {
  /** Never set. */
  readonly chain?: undefined;
}

export type CoseJsSigners = CoseJsSigner | CoseJsKeySigner | readonly (CoseJsSigner | CoseJsKeySigner)[];

/** The parameters of signed messages. Negative labels belong to key agreement. */
const PARAMETERS = Object.entries(headerLabels).filter(([, label]) => label > 0);

/** Teaches cose-js the names. Its table is shared by the whole process. */
export function registerParameters(cose: CoseJs): void {
  const table = cose?.common?.HeaderParameters;
  if (!isPlainObject(table) || typeof cose.sign?.create !== 'function') {
    throw new TypeError('cose must be the cose-js module');
  }
  Object.assign(table, Object.fromEntries(PARAMETERS));
}

/** The application's bucket, with ours added to it. */
function merge(
  name: string,
  own: object | undefined,
  added: ReadonlyMap<Label, unknown> = new Map(),
): Record<string, unknown> {
  // cose-js would take a Map for an empty bucket.
  if (own !== undefined && !isPlainObject(own)) throw new TypeError(`${name} must be a plain object`);
  const bucket = recordWithBuffers(own ?? {});
  for (const [parameter, label] of PARAMETERS) {
    if (!added.has(label)) continue;
    if (Object.hasOwn(bucket, parameter))
      throw new TypeError(`${name}.${parameter} is also set from the signer's chain`);
    bucket[parameter] = withBuffers(added.get(label));
  }
  return bucket;
}

/** The headers that name the signer's certificate, and the key in that. */
function certificateOf(
  signer: CoseJsSigner | CoseJsKeySigner,
): Partial<CertificateHeaders> & { publicKey?: PublicKey } {
  if (signer.chain !== undefined) {
    const [{ publicKey }] = checkChain(signer.chain, 'signer.chain');
    return { publicKey, ...createCertificateHeaders(signer, { ...signer, labels: undefined, sender: false }) };
  }
  const stray = ['send', 'uri'].find((name) => Reflect.get(signer, name) !== undefined);
  if (stray) throw new TypeError(`signer.${stray} needs signer.chain`);
  return {};
}

/** A key that cose-js does not know, as a `PrivateKey`. */
function ownKeyOf(key: unknown, publicKey: PublicKey | undefined): PrivateKey | Promise<PrivateKey> | undefined {
  if (isCryptoKey(key)) return importPrivateKey(key, { publicKey });
  if (!isPrivateKey(key)) return undefined;
  assertPrivateKey(key, 'signer.key');
  return key;
}

function signWithCoseJs(
  cose: CoseJs,
  { body, signature, payload, externalAad, options }: Unsigned,
  key: unknown,
): Promise<Buffer> {
  const signer = { key, externalAAD: toBuffer(externalAad) };
  return cose.sign.create(body, toBuffer(payload), signature ? [{ ...signer, ...signature }] : signer, options);
}

/** Nothing leaves that our own verifier refuses. That also catches a key that is not the certificate's. */
async function checkOutput(
  message: Uint8Array,
  publicKey: PublicKey | undefined,
  externalAad: Uint8Array,
  limits: Limits,
): Promise<void> {
  const view = inspectMessage(message, { limits });
  const layers = [view, ...view.signatures];
  checkSignedSize(layers.reduce((sum, { sizes }) => sum + sizes.protected, externalAad.length));
  const criticalHeaders = layers.flatMap(({ protectedHeaders }) => [...protectedHeaders.keys()].filter(isLabel));
  if (publicKey === undefined) {
    const policy = new SignaturePolicy({ externalAad, criticalHeaders }, limits);
    const envelope = readEnvelope(message, limits);
    const { signatures } = (structureOf(envelope) === SIGN ? readSign : readSign1)(envelope, policy);
    for (const signature of signatures) policy.open(signature);
    return;
  }
  try {
    await verifyWithKey(message, { publicKey, externalAad, criticalHeaders, limits });
  } catch (cause) {
    if (!(cause instanceof CoseC509Error) || cause.code !== 'signature-invalid') throw cause;
    throw new CoseC509Error('key-mismatch', "The signer's key is not that of the chain's first certificate", { cause });
  }
}

export async function create(
  cose: CoseJs,
  headers: CoseJsHeaders,
  payload: Uint8Array | string,
  signers: CoseJsSigners,
  options: CoseJsCreateOptions = {},
): Promise<Buffer> {
  if (!isPlainObject(headers)) throw new TypeError('headers must be a plain object: { p, u }');
  // cose-js would sign a string as CBOR text, which no other verifier reads.
  const content = typeof payload === 'string' ? encodeUtf8(payload) : payload;
  if (!isBytes(content)) throw new TypeError('payload must be a Uint8Array or a string');
  const isSign1 = !Array.isArray(signers);
  const [signer, ...others] = [signers].flat();
  if (signer === undefined || others.length > 0) throw new TypeError('cose-js takes exactly one signer');
  assertObject(signer, 'signer');
  const ours = certificateOf(signer);
  if (!signer.key) throw new TypeError('signer.key must be a key');
  const externalAad = checkOptionalBytes(signer.externalAAD, 'signer.externalAAD') ?? noBytes();
  const limits = resolveLimits(signer.limits);

  const [where, own] = isSign1 ? ['headers', headers] : ['signer', signer];
  const layer = {
    p: merge(`${where}.p`, own.p, ours.protectedHeaders),
    u: merge(`${where}.u`, own.u, ours.unprotectedHeaders),
  };
  const { alg } = layer.p;
  if (typeof alg !== 'string') throw new TypeError(`${where}.p.alg must name the algorithm: alg must be protected`);

  // Both ways of signing read their arguments only after a wait.
  const unsigned: Unsigned = {
    body: isSign1 ? layer : { p: merge('headers.p', headers.p), u: merge('headers.u', headers.u) },
    signature: isSign1 ? undefined : layer,
    payload: new Uint8Array(content),
    externalAad: new Uint8Array(externalAad),
    options: { ...options, encodep: options?.encodep ?? 'empty' },
  };
  const theirKey = isPrivateKey(signer.key) ? undefined : withBuffers(signer.key);
  const key = await ownKeyOf(signer.key, ours.publicKey);
  const publicKey = ours.publicKey ?? key?.publicKey;
  checkAlgorithm(alg, publicKey);
  const message =
    key === undefined || key instanceof LocalKey
      ? await signWithCoseJs(cose, unsigned, key ? await toCoseJsKey(key, alg) : theirKey)
      : await signWithOwnKey(cose, unsigned, key, alg);
  await checkOutput(message, publicKey, unsigned.externalAad, limits);
  // A short message lies in Node's pool, beside other calls' data.
  return message.length === message.buffer.byteLength ? toBuffer(message) : copyToBuffer(message);
}
