import { type AlgorithmIdentifier, constructed, DerReader, der, primitive, readDer, Tag } from '../../der/index.js';
import { padStart, stripLeadingZeros } from '../../support/bytes.js';
import { CoseC509Error } from '../../support/errors.js';
import {
  CURVE_NAMES,
  type Curve,
  curveLength,
  equalAlgorithms,
  familyOf,
  isPrivateKeyType,
  isWeierstrass,
  KeyOid,
  type KeyType,
  keyAlgorithmOf,
  keyTypeOf,
  ML_DSA,
  ML_DSA_SEED_LENGTH,
  type MlDsaType,
  type PrivateKeyFamily,
  WEIERSTRASS_CURVES,
} from '../key-types.js';
import type { CurvePrivateMaterial, MlDsaPrivateMaterial, PrivateMaterial, RsaPrivateMaterial } from '../primitives.js';
import { encodeRsaPrivateKey, readRsaPrivateKey } from './rsa-keys.js';
import { fromBer, readSequence } from './sequence.js';
import { unsupportedKey } from './spki.js';

// Private keys in ASN.1: PKCS#8, and the SEC 1 structure inside it.

/** A private key as a file states it. Nothing has been checked against anything else yet. */
export interface StoredPrivateKey {
  readonly material: PrivateMaterial;
  /** Set where it says more than the material does, as id-RSASSA-PSS can. */
  readonly algorithm?: AlgorithmIdentifier;
  /** Every copy of the public half that the file holds, as subjectPublicKey content. */
  readonly claims: readonly (Uint8Array | undefined)[];
}

/** The curve whose order explicit parameters give (SEC 1 C.2). Only a public half that fits shows the rest to be its. */
function curveOfOrder(parameters: Uint8Array | undefined): KeyType | undefined {
  if (parameters?.[0] !== Tag.sequence) return undefined;
  const fields = new DerReader(parameters, 'key-invalid').enter('the curve');
  for (const what of ['its version', 'its field', 'its coefficients', 'its base point']) fields.element(what);
  const order = fields.integer('its order');
  return CURVE_NAMES.find((curve) => isWeierstrass(curve) && WEIERSTRASS_CURVES[curve].order === order);
}

/** Some encoders drop a scalar's leading zeros, and others add one. */
export function curveMaterial(type: Curve, bytes: Uint8Array): PrivateMaterial {
  const length = curveLength(type);
  const d = isWeierstrass(type) ? stripLeadingZeros(bytes) : bytes;
  if (isWeierstrass(type) ? d.length > length : d.length !== length) {
    throw new CoseC509Error('key-invalid', `A ${type} private key has ${length} bytes, not ${bytes.length}`);
  }
  return { type, d: padStart(d, length) };
}

/** ECPrivateKey (RFC 5915 section 3). `outer` is the algorithm of the PKCS#8 structure around it. */
export function readSec1(bytes: Uint8Array, outer?: AlgorithmIdentifier): StoredPrivateKey {
  return readSequence(bytes, 'ECPrivateKey', (fields) => {
    const explicit = (number: number, read: (reader: DerReader) => Uint8Array): Uint8Array | undefined =>
      fields.optional(constructed(number), (tag) => fields.within('ECPrivateKey', read, tag));
    if (fields.uint('the version') > 1) fields.fail('ECPrivateKey', 'has an unknown version');
    const d = fields.octetString('the private key');
    const inner = { oid: KeyOid.ec, parameters: explicit(0, (reader) => reader.element('the curve').bytes) };
    const point = explicit(1, (reader) => reader.bitStringBytes('the public key'));
    if (outer && inner.parameters && !equalAlgorithms(outer, inner)) fields.fail('the key', 'names two curves');
    const type = keyTypeOf(outer ?? inner) ?? (point && curveOfOrder((outer ?? inner).parameters));
    if (!isWeierstrass(type)) throw unsupportedKey(outer ?? inner);
    return { material: curveMaterial(type, d), claims: [point] };
  });
}

/** The privateKey octets of a family's keys. A row is only ever given the types and the material of its own. */
interface Pkcs8Family<M extends PrivateMaterial = PrivateMaterial> {
  read(content: Uint8Array, algorithm: AlgorithmIdentifier, type: M['type']): StoredPrivateKey;
  write(material: M, publicKey: Uint8Array | undefined): Uint8Array;
}

const weierstrass: Pkcs8Family<CurvePrivateMaterial> = {
  read: readSec1,
  write: ({ d }, point) =>
    der.sequence([der.integer(1), der.octetString(d), point && der.element(constructed(1), [der.bitString(point)])]),
};

/** RFC 8410 section 7. */
const okp: Pkcs8Family<CurvePrivateMaterial> = {
  read(content, _, type) {
    const what = 'CurvePrivateKey';
    const d = readDer(content, what, (reader) => reader.octetString(what), 'key-invalid');
    return { material: curveMaterial(type, d), claims: [] };
  },
  write: ({ d }) => der.octetString(d),
};

const rsa: Pkcs8Family<RsaPrivateMaterial> = {
  read: (content, algorithm) => ({
    material: readRsaPrivateKey(content),
    algorithm: algorithm.oid === KeyOid.rsa ? undefined : algorithm,
    claims: [],
  }),
  write: encodeRsaPrivateKey,
};

/** A copy of one part of an ML-DSA private key. */
export function mlDsaPart(type: MlDsaType, part: 'seed' | 'expanded key', bytes: Uint8Array): Uint8Array {
  const length = part === 'seed' ? ML_DSA_SEED_LENGTH : ML_DSA[type].expandedLength;
  if (bytes.length === length) return new Uint8Array(bytes);
  throw new CoseC509Error('key-invalid', `The ${part} of an ${type} key has ${length} bytes, not ${bytes.length}`);
}

/** RFC 9881 section 6. The tag tells the three forms apart, and a key is written in the form that it came in. */
const mlDsa: Pkcs8Family<MlDsaPrivateMaterial> = {
  read(content, _, type) {
    const what = `${type}-PrivateKey`;
    const part = (name: 'seed' | 'expanded key', reader: DerReader, tag?: number): Uint8Array =>
      mlDsaPart(type, name, reader.octetString(`the ${name}`, tag));
    const read = (reader: DerReader): MlDsaPrivateMaterial => {
      if (content[0] === primitive(0)) return { type, seed: part('seed', reader, primitive(0)) };
      if (content[0] !== Tag.sequence) return { type, expanded: part('expanded key', reader) };
      return reader.within(what, (both) => ({ type, seed: part('seed', both), expanded: part('expanded key', both) }));
    };
    return { material: readDer(content, what, read, 'key-invalid'), claims: [] };
  },
  write({ seed, expanded }) {
    if (seed === undefined) return der.octetString(expanded);
    if (expanded === undefined) return der.element(primitive(0), [seed]);
    return der.sequence([der.octetString(seed), der.octetString(expanded)]);
  },
};

const PKCS8_FAMILIES: Readonly<Record<PrivateKeyFamily, Pkcs8Family>> = {
  weierstrass,
  edwards: okp,
  montgomery: okp,
  rsa,
  'ml-dsa': mlDsa,
};

function readContent(content: Uint8Array, algorithm: AlgorithmIdentifier): StoredPrivateKey {
  const read = (): Uint8Array => fromBer(content, 'the private key');
  const type = keyTypeOf(algorithm);
  if (isPrivateKeyType(type)) return PKCS8_FAMILIES[familyOf(type)].read(read(), algorithm, type);
  if (type !== undefined) throw new CoseC509Error('algorithm-unsupported', `${type} keys can only verify`);
  // Explicit curve parameters name no type until the key has been read.
  if (algorithm.oid === KeyOid.ec) return readSec1(read(), algorithm);
  throw unsupportedKey(algorithm);
}

/** OneAsymmetricKey (RFC 5958 section 2), of which PKCS#8's PrivateKeyInfo is the first version. */
export function readPkcs8(bytes: Uint8Array): StoredPrivateKey {
  return readSequence(bytes, 'PrivateKeyInfo', (fields) => {
    if (fields.uint('the version') > 1) fields.fail('PrivateKeyInfo', 'has an unknown version');
    const algorithm = fields.algorithm('the key algorithm');
    const content = fields.octetString('the private key');
    fields.optional(constructed(0), (tag) => fields.element('the attributes', tag));
    const what = 'the public key';
    // The tag is implicit, but some libraries have written it as explicit.
    const claim =
      fields.optional(primitive(1), (tag) => fields.bitStringBytes(what, tag)) ??
      fields.optional(constructed(1), (tag) => fields.within(what, (inner) => inner.bitStringBytes(what), tag));

    const stored = readContent(content, algorithm);
    return { ...stored, claims: [...stored.claims, claim] };
  });
}

/** PrivateKeyInfo, in the form that OpenSSL writes. */
export function encodePkcs8(
  material: PrivateMaterial,
  algorithm = keyAlgorithmOf(material.type),
  point?: Uint8Array,
): Uint8Array {
  const content = PKCS8_FAMILIES[familyOf(material.type)].write(material, point);
  return der.sequence([der.integer(0), der.algorithm(algorithm), der.octetString(content)]);
}
