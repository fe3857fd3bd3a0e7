import type { Buffer } from 'node:buffer';
import { inspectMessage, verifyWithKey } from '../cose/index.js';
import { assertPrivateKey, PublicKey } from '../crypto/index.js';
import {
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
import type { CoseJs, CoseJsCreateOptions, CoseJsHeaders } from './types.js';
import {
  checkAlgorithm,
  checkSignedSize,
  copyToBuffer,
  isPlainObject,
  recordWithBuffers,
  toCoseJsKey,
  withBuffers,
} from './values.js';

/** A cose-js signer, with the chain to send. `p` and `u` are those of a signature in a COSE_Sign. */
export interface CoseJsSigner extends PublicIdentity, Omit<HeaderPlacementOptions, 'labels'>, CoseJsHeaders {
  /** A key as cose-js takes it, such as `{ d }`, or a `PrivateKey` that can be exported. */
  readonly key: object | string;
  /** Data that is signed but not sent. */
  readonly externalAAD?: Uint8Array;
}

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

async function keyFor({ key }: CoseJsSigner, algorithm: string): Promise<unknown> {
  const isOurs = typeof key === 'object' && key !== null && 'publicKey' in key && key.publicKey instanceof PublicKey;
  if (!isOurs) return withBuffers(key);
  assertPrivateKey(key, 'signer.key');
  return toCoseJsKey(key, algorithm);
}

/** Nothing leaves that our own verifier refuses. That also catches a key that is not the certificate's. */
async function checkOutput(
  message: Buffer,
  publicKey: PublicKey,
  externalAad: Uint8Array,
  limits: Limits,
): Promise<void> {
  const view = inspectMessage(message, { limits });
  const layers = [view, ...view.signatures];
  checkSignedSize(layers.reduce((sum, { sizes }) => sum + sizes.protected, externalAad.length));
  const criticalHeaders = layers.flatMap(({ protectedHeaders }) => [...protectedHeaders.keys()].filter(isLabel));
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
  signers: CoseJsSigner | readonly CoseJsSigner[],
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
  const [{ publicKey }] = checkChain(signer.chain, 'signer.chain');
  const externalAad = checkOptionalBytes(signer.externalAAD, 'signer.externalAAD') ?? noBytes();
  const limits = resolveLimits(signer.limits);

  const [where, own] = isSign1 ? ['headers', headers] : ['signer', signer];
  const ours = createCertificateHeaders(signer, { ...signer, labels: undefined, sender: false });
  const layer = {
    p: merge(`${where}.p`, own.p, ours.protectedHeaders),
    u: merge(`${where}.u`, own.u, ours.unprotectedHeaders),
  };
  const { alg } = layer.p;
  if (typeof alg !== 'string') throw new TypeError(`${where}.p.alg must name the algorithm: alg must be protected`);
  checkAlgorithm(alg, publicKey);

  // cose-js reads its arguments only after a wait.
  const body = isSign1 ? layer : { p: merge('headers.p', headers.p), u: merge('headers.u', headers.u) };
  const [signed, externalAAD] = [copyToBuffer(content), copyToBuffer(externalAad)];
  const settings = { encodep: 'empty', ...options };
  const theirs = { key: await keyFor(signer, alg), externalAAD };
  const message = await cose.sign.create(body, signed, isSign1 ? theirs : [{ ...theirs, ...layer }], settings);
  await checkOutput(message, publicKey, externalAAD, limits);
  // A short message lies in Node's pool, beside other calls' data.
  return message.length === message.buffer.byteLength ? message : copyToBuffer(message);
}
