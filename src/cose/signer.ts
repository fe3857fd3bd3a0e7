import type { Certificate } from '../certificate/index.js';
import {
  type CoseSignatureAlgorithm,
  coseSignatureAlgorithm,
  defaultSignatureAlgorithm,
  findCoseSignatureAlgorithm,
  type PrivateKey,
  SIGNATURE_ALGORITHMS,
  type SignatureAlgorithm,
} from '../crypto/index.js';
import {
  checkIdentity,
  createCertificateHeaders,
  type HeaderPlacementOptions,
  type Identity,
} from '../headers/index.js';
import { isBytes, toLatin1 } from '../support/bytes.js';
import { Common } from './layer.js';
import { type BodyOptions, type EncodedLayer, LayerBuilder } from './layer-builder.js';
import type { TagOption } from './write.js';

/** What `createSign1` and `createSign` share. */
export interface SigningOptions extends BodyOptions, HeaderPlacementOptions, TagOption {
  /** Leave the payload out of the message. The verifier must supply it. */
  readonly detached?: boolean;
  /** Data that is signed but not sent. The verifier must supply it. */
  readonly externalAad?: Uint8Array;
}

/** The choice of a signature algorithm. */
export interface AlgorithmOption {
  /** Default: the key's own preference, or else the usual one for its type. */
  readonly algorithm?: SignatureAlgorithm;
}

/** The algorithm that a caller named in `option`. */
export function chooseAlgorithm(name: SignatureAlgorithm, option: string): CoseSignatureAlgorithm {
  const algorithm = findCoseSignatureAlgorithm(name);
  if (algorithm !== undefined) return algorithm;
  throw new TypeError(`${option} must be among ${SIGNATURE_ALGORITHMS.filter(findCoseSignatureAlgorithm).join(', ')}`);
}

export interface PreparedSigner {
  readonly key: PrivateKey;
  readonly algorithm: SignatureAlgorithm;
  readonly layer: EncodedLayer;
}

/** The last layer written for a certificate, with all that went into it: identities are plain objects, and change. */
const lastLayers = new WeakMap<Certificate, { readonly inputs: readonly unknown[]; readonly layer: EncodedLayer }>();

/** Gives `undefined` where a mutable object goes into the layer. */
function inputsOf(
  identity: Identity,
  id: number,
  own: BodyOptions,
  placement: HeaderPlacementOptions,
): unknown[] | undefined {
  const { revision, thumbprintAlgorithm, bucket, allowUnprotectedCertificate, labels, limits } = placement;
  const objects = [own.protectedHeaders, own.unprotectedHeaders, own.criticalHeaders, labels, limits];
  if (objects.some((object) => object !== undefined)) return undefined;
  const kid = isBytes(identity.kid) ? toLatin1(identity.kid) : undefined;
  const { send, uri, chain } = identity;
  return [
    id,
    own.contentType,
    own.typ,
    revision,
    thumbprintAlgorithm,
    bucket,
    allowUnprotectedCertificate,
    send,
    uri,
    kid,
    ...chain,
  ];
}

/** Checks a signer, and encodes its buckets: `alg`, the parameters that name its certificate, and the caller's own. */
export function prepareSigner(
  identity: Identity,
  name: string,
  own: BodyOptions & AlgorithmOption,
  placement: HeaderPlacementOptions,
): PreparedSigner {
  const [certificate] = checkIdentity(identity, name);
  const { key } = identity;
  const { id, name: algorithm } =
    own.algorithm === undefined
      ? coseSignatureAlgorithm(defaultSignatureAlgorithm(key))
      : chooseAlgorithm(own.algorithm, 'algorithm');

  const inputs = inputsOf(identity, id, own, placement);
  const last = lastLayers.get(certificate);
  if (inputs && last?.inputs.length === inputs.length && last.inputs.every((input, i) => input === inputs[i])) {
    return { key, algorithm, layer: last.layer };
  }
  const headers = createCertificateHeaders(identity, { ...placement, sender: false });
  const layer = new LayerBuilder(own).protect(Common.alg, id).add(headers).encode();
  if (inputs) lastLayers.set(certificate, { inputs, layer });
  return { key, algorithm, layer };
}
