import { type AlgorithmIdentifier, constructed, DerReader, der, primitive, readDer, Tag } from '../../der/index.js';
import { padStart, stripLeadingZeros } from '../../support/bytes.js';
import { CoseC509Error } from '../../support/errors.js';
import {
  CURVE_NAMES,
  curveLength,
  equalAlgorithms,
  isWeierstrass,
  KeyOid,
  type KeyType,
  keyAlgorithmOf,
  keyTypeOf,
  WEIERSTRASS_CURVES,
} from '../key-types.js';
import type { PrivateMaterial } from '../primitives.js';
import { encodeRsaPrivateKey, readRsaPrivateKey, regularRsaPublicKey } from './rsa-keys.js';
import { fromBer, readSequence } from './sequence.js';

/** A private key as a file states it. Nothing has been checked against anything else yet. */
export interface StoredPrivateKey {
  readonly material: PrivateMaterial;
  /** Set where it says more than the material does, as id-RSASSA-PSS can. */
  readonly algorithm?: AlgorithmIdentifier;
  /** Every copy of the public half that the file holds, as subjectPublicKey content. */
  readonly claims: readonly (Uint8Array | undefined)[];
}

export function unsupportedKey({ oid, parameters }: AlgorithmIdentifier): CoseC509Error {
  let message = `The key algorithm ${oid} is not supported${parameters ? ' with these parameters' : ''}`;
  if (oid === KeyOid.ec) {
    message =
      parameters?.[0] === Tag.oid
        ? `The curve ${readDer(parameters, 'the curve', (reader) => reader.oid('the curve'))} is not supported`
        : 'The key does not name its curve (RFC 5480 2.1.1). Have it named: openssl ec -param_enc named_curve';
  }
  return new CoseC509Error('algorithm-unsupported', message);
}

type DerKeyKind = 'pkcs8' | 'encrypted' | 'sec1' | 'pkcs1' | 'pkcs1-public' | 'spki';

/** Tells the DER key structures apart by the tags of their first fields. */
export function derKeyKind(bytes: Uint8Array): DerKeyKind | undefined {
  const fields = new DerReader(bytes, 'key-invalid').enter('the key');
  const next = (): number | undefined => (fields.done ? undefined : fields.element('the key').tag);
  const [first, second, third] = [next(), next(), next()];
  if (first === Tag.sequence && third === undefined) {
    return second === Tag.bitString ? 'spki' : second === Tag.octetString ? 'encrypted' : undefined;
  }
  if (first !== Tag.integer) return undefined;
  if (second === Tag.integer) return third === undefined ? 'pkcs1-public' : 'pkcs1';
  if (second === Tag.octetString) return 'sec1';
  return second === Tag.sequence && third === Tag.octetString ? 'pkcs8' : undefined;
}

export function encodeSpki(algorithm: AlgorithmIdentifier, bytes: Uint8Array): Uint8Array {
  return der.sequence([der.algorithm(algorithm), der.bitString(bytes)]);
}

export function readSpki(spki: Uint8Array): { algorithm: AlgorithmIdentifier; bytes: Uint8Array } {
  return readSequence(spki, 'SubjectPublicKeyInfo', (fields) => {
    const algorithm = fields.algorithm('the key algorithm');
    return { algorithm, bytes: regularKeyBytes(algorithm, fields.bitStringBytes('the public key')) };
  });
}

/** A subjectPublicKey in the one encoding by which keys are compared. */
export function regularKeyBytes(algorithm: AlgorithmIdentifier, bytes: Uint8Array): Uint8Array {
  return algorithm.oid !== KeyOid.ec && keyTypeOf(algorithm) === 'RSA' ? regularRsaPublicKey(bytes) : bytes;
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
export function curveMaterial(type: Exclude<KeyType, 'RSA' | 'DSA'>, bytes: Uint8Array): PrivateMaterial {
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

    if (algorithm.oid === KeyOid.ec) {
      const { material, claims } = readSec1(fromBer(content, 'ECPrivateKey'), algorithm);
      return { material, claims: [...claims, claim] };
    }
    const type = keyTypeOf(algorithm);
    if (type === undefined) throw unsupportedKey(algorithm);
    if (type === 'DSA') throw new CoseC509Error('algorithm-unsupported', 'DSA keys can only verify');
    if (type === 'RSA') {
      const restricted = algorithm.oid === KeyOid.rsa ? undefined : algorithm;
      return { material: readRsaPrivateKey(fromBer(content, 'RSAPrivateKey')), algorithm: restricted, claims: [claim] };
    }
    const d = readDer(
      fromBer(content, 'CurvePrivateKey'),
      'CurvePrivateKey',
      (reader) => reader.octetString('CurvePrivateKey'),
      'key-invalid',
    );
    return { material: curveMaterial(type, d), claims: [claim] };
  });
}

function encodeContent(material: PrivateMaterial, point: Uint8Array | undefined): Uint8Array {
  if (material.type === 'RSA') return encodeRsaPrivateKey(material);
  if (!isWeierstrass(material.type)) return der.octetString(material.d);
  const publicKey = point && der.element(constructed(1), [der.bitString(point)]);
  return der.sequence([der.integer(1), der.octetString(material.d), publicKey]);
}

/** PrivateKeyInfo, in the form that OpenSSL writes. */
export function encodePkcs8(
  material: PrivateMaterial,
  algorithm = keyAlgorithmOf(material.type),
  point?: Uint8Array,
): Uint8Array {
  return der.sequence([der.integer(0), der.algorithm(algorithm), der.octetString(encodeContent(material, point))]);
}
