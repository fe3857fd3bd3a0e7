import { type CborItem, type CborValue, scanCbor } from '../cbor/index.js';
import { type Certificate, checkRevision, decodeCertificate, type Revision } from '../certificate/index.js';
import { CWT_CLAIMS, inspectClaims, type UnverifiedClaim } from '../claims/index.js';
import { findAead, findCoseSignatureAlgorithm } from '../crypto/index.js';
import { findMac } from '../crypto/mac.js';
import {
  type HeaderBuckets,
  type HeaderMap,
  type LabelOptions,
  type ParameterSet,
  parameterSet,
  splitCertificates,
} from '../headers/index.js';
import { assertObject } from '../support/arguments.js';
import { CoseC509Error } from '../support/errors.js';
import { type LimitOptions, type Limits, resolveLimits } from '../support/limits.js';
import { Agreement, findAgreement } from './agreement.js';
import { Common, decodeLayer, decodeLayers, HashEnvelope, type Layer, parameterOf, Timestamp } from './layer.js';
import {
  CWT_TAG,
  copyContent,
  ENCRYPT,
  ENCRYPT0,
  type Envelope,
  fieldsOf,
  type LayerItem,
  MAC,
  type MessageInput,
  type MessageType,
  readEnvelope,
  SIGN,
  type Structure,
  structureOf,
} from './message.js';
import { TYP } from './typing.js';

/** Options of `inspectMessage`. */
export interface InspectOptions extends LabelOptions, LimitOptions {
  /** Read C509 certificates as this revision. Default: told by their framing. */
  readonly revision?: Revision;
}

/** One header parameter, as received. */
export interface UnverifiedHeader {
  /** An integer or text. */
  readonly label: CborValue;
  /** The registered name, if it is one that this library knows. */
  readonly name: string | undefined;
  /** Where it stands. */
  readonly bucket: 'protected' | 'unprotected';
  /** Decoded, but not checked against its label. */
  readonly value: CborValue;
  /** Bytes that the label and the value take. */
  readonly size: number;
  /** What a chain or bag holds. Empty for other parameters. */
  readonly certificates: readonly Certificate[];
  /** Why a chain or bag could not be read. */
  readonly error: CoseC509Error | undefined;
}

/** The headers of a message, a signature or a recipient. Anyone could have written them. */
export interface UnverifiedLayer extends HeaderBuckets {
  /** Every parameter in the order received, the protected first. */
  readonly headers: readonly UnverifiedHeader[];
  /** The name of `alg`, if it is one that this library knows. */
  readonly algorithm: string | undefined;
  /** The certificates of every chain and bag in this layer. */
  readonly certificates: readonly Certificate[];
  /** The signature, MAC tag or encrypted key, if the layer has one. */
  readonly value: Uint8Array | undefined;
  /** Encoded bytes, heads included. `content` is that of the body, and 0 in other layers. */
  readonly sizes: Readonly<Record<'total' | 'protected' | 'unprotected' | 'content' | 'value', number>>;
}

/** A view of a message in which nothing has been verified. */
export interface UnverifiedMessage extends UnverifiedLayer {
  /** Always `false`: no signature, tag or certificate was checked. */
  readonly verified: false;
  /** Without a tag, a guess from the shape: a COSE_Mac0 is shown as a COSE_Sign1. */
  readonly type: MessageType;
  /** Whether the message has its type's tag. */
  readonly tagged: boolean;
  /** All tags around it, outermost first. */
  readonly tags: readonly number[];
  /** The payload or ciphertext, or `undefined` if it is detached. */
  readonly unverifiedContent: Uint8Array | undefined;
  /** The CWT claims of the body's headers, and of a payload that looks like a token's. */
  readonly unverifiedClaims: readonly UnverifiedClaim[];
  /** The signatures of a COSE_Sign. */
  readonly signatures: readonly UnverifiedLayer[];
  /** The recipients of a COSE_Encrypt or COSE_Mac, without any of their own. */
  readonly recipients: readonly UnverifiedLayer[];
}

interface Context {
  readonly parameters: ParameterSet;
  readonly senderParameters: ParameterSet;
  readonly revision: Revision | undefined;
  readonly limits: Limits;
}

const NAMES = { ...Common, 'CWT Claims': CWT_CLAIMS, typ: TYP, ...HashEnvelope, ...Timestamp };

const sizeOf = (item: CborItem | undefined): number => (item === undefined ? 0 : item.end - item.start);

const nameIn = (table: Readonly<Record<string, number>>, label: CborValue): string | undefined =>
  Object.keys(table).find((name) => table[name] === label);

function inspectBucket(
  map: CborItem,
  values: HeaderMap,
  bucket: UnverifiedHeader['bucket'],
  isEcdh: boolean,
  context: Context,
): UnverifiedHeader[] {
  const { limits, revision } = context;
  return map.entries().map(([key, item]) => {
    const label = key.decode();
    const value = values.get(label);
    // Negative labels belong to the layer's algorithm.
    const parameter = context.parameters.find(label) ?? (isEcdh ? context.senderParameters.find(label) : undefined);
    const name = parameter?.name ?? nameIn(NAMES, label) ?? (isEcdh ? nameIn(Agreement, label) : undefined);
    const header = { label, name, bucket, value, size: item.end - key.start, certificates: [], error: undefined };
    if (parameter?.form !== 'chain' && parameter?.form !== 'bag') return header;
    try {
      const items = splitCertificates(value, parameter, limits);
      return {
        ...header,
        certificates: items.map((bytes) => decodeCertificate(bytes, parameter.format, limits, revision)),
      };
    } catch (error) {
      if (!(error instanceof CoseC509Error)) throw error;
      return { ...header, error };
    }
  });
}

function inspectLayer(layer: Layer & LayerItem, value: CborItem | undefined, context: Context): UnverifiedLayer {
  const { fields } = layer;
  const alg = parameterOf(layer, Common.alg);
  const agreement = typeof alg === 'number' ? findAgreement(alg) : undefined;
  const algorithm =
    typeof alg === 'number'
      ? (agreement ?? findAead(alg) ?? findMac(alg) ?? findCoseSignatureAlgorithm(alg))
      : undefined;
  const isEcdh = agreement !== undefined;
  let headers = inspectBucket(fields[1], layer.unprotectedHeaders, 'unprotected', isEcdh, context);
  if (layer.protectedBytes.length > 0) {
    const map = scanCbor(layer.protectedBytes, { form: 'well-formed', limits: context.limits });
    headers = inspectBucket(map, layer.protectedHeaders, 'protected', isEcdh, context).concat(headers);
  }
  return {
    headers,
    protectedHeaders: layer.protectedHeaders,
    unprotectedHeaders: layer.unprotectedHeaders,
    algorithm: algorithm?.name,
    certificates: headers.flatMap(({ certificates }) => certificates),
    value: value === undefined ? undefined : copyContent(value, 'signature, tag or encrypted key', context.limits),
    sizes: {
      total: layer.size,
      protected: sizeOf(fields[0]),
      unprotected: sizeOf(fields[1]),
      content: 0,
      value: sizeOf(value),
    },
  };
}

/** COSE_Encrypt has the shape of COSE_Sign, but only its body has an algorithm. */
function guessStructure(envelope: Envelope, limits: Limits): Structure {
  const structure = structureOf(envelope);
  if (envelope.structure !== undefined || structure !== SIGN) return structure;
  const alg = parameterOf(decodeLayer(fieldsOf(envelope, SIGN), limits), Common.alg);
  return typeof alg === 'number' && findAead(alg) ? ENCRYPT : SIGN;
}

/** Decodes any COSE message without a key. It verifies nothing, and shows messages that verification would refuse. */
export function inspectMessage(message: MessageInput, options: InspectOptions = {}): UnverifiedMessage {
  assertObject(options, 'options');
  const { labels, revision } = options;
  checkRevision(revision);
  const limits = resolveLimits(options.limits);
  const context = { parameters: parameterSet(labels), senderParameters: parameterSet(labels, true), revision, limits };

  const envelope = readEnvelope(message, limits);
  const structure = guessStructure(envelope, limits);
  const fields = fieldsOf(envelope, structure);
  const layers = (what: 'signatures' | 'recipients'): UnverifiedLayer[] =>
    decodeLayers(envelope.fields.at(-1), what, limits).map((layer) => inspectLayer(layer, layer.fields[2], context));
  const layer = { ...decodeLayer(fields, limits), fields, size: envelope.size };
  const body = inspectLayer(layer, structure === SIGN || structure === ENCRYPT ? undefined : fields[3], context);
  const content = copyContent(fields[2], 'content', limits);
  const payload = structure === ENCRYPT || structure === ENCRYPT0 ? undefined : content;
  return {
    verified: false,
    type: structure.type,
    tagged: envelope.structure !== undefined,
    tags: envelope.tags,
    ...body,
    sizes: { ...body.sizes, content: sizeOf(fields[2]) },
    unverifiedContent: content,
    unverifiedClaims: inspectClaims(body, payload, envelope.tags.includes(CWT_TAG), limits),
    signatures: structure === SIGN ? layers('signatures') : [],
    recipients: structure === ENCRYPT || structure === MAC ? layers('recipients') : [],
  };
}
