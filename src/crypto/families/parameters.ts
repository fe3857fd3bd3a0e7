import { concatBytes, padStart, stripLeadingZeros } from '../../support/bytes.js';
import { CoseC509Error } from '../../support/errors.js';
import { curveMaterial, mlDsaPart } from '../formats/pkcs8.js';
import { collectRsaFields, encodeRsaPublicKey, multiPrimeError, readRsaPublicKey } from '../formats/rsa-keys.js';
import {
  type Curve,
  curveLength,
  familyOf,
  isMlDsa,
  type PrivateKeyFamily,
  type PrivateKeyType,
} from '../key-types.js';
import { decompressPoint } from '../points.js';
import {
  type CurvePrivateMaterial,
  type MlDsaPrivateMaterial,
  type PrivateMaterial,
  RSA_FIELDS,
  type RsaField,
  type RsaPrivateMaterial,
} from '../primitives.js';

// Each family's keys as named byte strings, of which JWK and COSE_Key are two spellings.

export type ParameterName = RsaField | 'x' | 'y' | 'pub' | 'priv';
export type ParameterValues = Partial<Record<ParameterName, Uint8Array>>;

export interface NamedParts<Type extends PrivateKeyType = PrivateKeyType> {
  readonly type: Type;
  readonly values: ParameterValues;
  /** The parity of y, which a COSE_Key may give in its place. */
  readonly yIsOdd?: boolean;
}

/** A row is only ever given the types and the material of its own family. Results share no memory with arguments. */
export interface ParameterFamily<M extends PrivateMaterial = PrivateMaterial> {
  /** The kty of RFC 7518 6.1 and RFC 8037, and that of RFC 9053 section 7 and RFC 8230 section 4. */
  readonly jwk: string;
  readonly cose: number;
  /** The member that names a key's type. Without one, `onlyType` is the type of all its keys. */
  readonly typeMember?: 'crv' | 'alg';
  readonly onlyType?: M['type'];
  /** A member that marks a kind of key that is not supported. */
  readonly refused?: { readonly jwk: string; readonly cose: number; error(): Error };
  /** Each parameter with its COSE label, in the order in which they are written. */
  readonly labels: readonly (readonly [ParameterName, number])[];
  /** The parameters that a public key has. */
  readonly publicNames: readonly ParameterName[];
  /** The subjectPublicKey. Throws `key-invalid`. */
  publicBytes(parts: NamedParts<M['type']>): Uint8Array;
  publicValues(type: M['type'], bytes: Uint8Array): ParameterValues;
  /** Throws `key-invalid`. */
  material(parts: NamedParts<M['type']>): PrivateMaterial;
  secretValues(material: M): ParameterValues;
  /** The bare bytes of the private key if `values` hold it, or else of the public key. */
  raw?(values: ParameterValues): Uint8Array | undefined;
}

function required({ type, values }: NamedParts, name: ParameterName): Uint8Array {
  const value = values[name];
  if (value === undefined) throw new CoseC509Error('key-invalid', `The ${type} key lacks the parameter ${name}`);
  return value;
}

function wrongLength({ type, values }: NamedParts<Curve>, name: ParameterName): never {
  const cause = `${name} of a ${type} key has ${curveLength(type)} bytes, not ${values[name]?.length}`;
  throw new CoseC509Error('key-invalid', cause);
}

/** RFC 9053 7.1.1 and RFC 7518 6.2.1.2 fix the width, but writers that go by way of an integer drop or add zeros. */
function coordinate(parts: NamedParts<Curve>, name: 'x' | 'y'): Uint8Array {
  const [value, length] = [required(parts, name), curveLength(parts.type)];
  const magnitude = stripLeadingZeros(value);
  return value.length > 0 && magnitude.length <= length ? padStart(magnitude, length) : wrongLength(parts, name);
}

const material = (parts: NamedParts<Curve>): PrivateMaterial => curveMaterial(parts.type, required(parts, 'd'));
const secretValues = ({ d }: CurvePrivateMaterial): ParameterValues => ({ d: d.slice() });

const ec2: ParameterFamily<CurvePrivateMaterial> = {
  jwk: 'EC',
  cose: 2,
  typeMember: 'crv',
  labels: [
    ['x', -2],
    ['y', -3],
    ['d', -4],
  ],
  publicNames: ['x', 'y'],
  publicBytes(parts) {
    const x = coordinate(parts, 'x');
    if (parts.yIsOdd !== undefined) return concatBytes([Uint8Array.of(parts.yIsOdd ? 3 : 2), x]);
    return concatBytes([Uint8Array.of(4), x, coordinate(parts, 'y')]);
  },
  publicValues(type, bytes) {
    const point = decompressPoint(type, bytes);
    return { x: point.slice(1, 1 + curveLength(type)), y: point.slice(1 + curveLength(type)) };
  },
  material,
  secretValues,
  raw: ({ d, x, y }) => d ?? (x && y && concatBytes([Uint8Array.of(4), x, y])),
};

const okp: ParameterFamily<CurvePrivateMaterial> = {
  jwk: 'OKP',
  cose: 1,
  typeMember: 'crv',
  labels: [
    ['x', -2],
    ['d', -4],
  ],
  publicNames: ['x'],
  publicBytes(parts) {
    const x = required(parts, 'x');
    return x.length === curveLength(parts.type) ? new Uint8Array(x) : wrongLength(parts, 'x');
  },
  publicValues: (_, bytes) => ({ x: bytes.slice() }),
  material,
  secretValues,
  raw: ({ d, x }) => d ?? x,
};

const rsa: ParameterFamily<RsaPrivateMaterial> = {
  jwk: 'RSA',
  cose: 3,
  onlyType: 'RSA',
  refused: { jwk: 'oth', cose: -9, error: multiPrimeError },
  labels: /* @__PURE__ */ RSA_FIELDS.map((name, n) => [name, -1 - n]),
  publicNames: ['n', 'e'],
  publicBytes: (parts) => encodeRsaPublicKey(required(parts, 'n'), required(parts, 'e')),
  publicValues(_, bytes) {
    const { n, e } = readRsaPublicKey(bytes);
    return { n: n.slice(), e: e.slice() };
  },
  material: (parts) => collectRsaFields((name) => new Uint8Array(stripLeadingZeros(required(parts, name)))),
  secretValues: (key) => Object.fromEntries(RSA_FIELDS.map((name) => [name, key[name].slice()])),
};

/** RFC 9964 sections 3 and 4. */
const akp: ParameterFamily<MlDsaPrivateMaterial> = {
  jwk: 'AKP',
  cose: 7,
  typeMember: 'alg',
  labels: [
    ['pub', -1],
    ['priv', -2],
  ],
  publicNames: ['pub'],
  publicBytes: (parts) => new Uint8Array(required(parts, 'pub')),
  publicValues: (_, bytes) => ({ pub: bytes.slice() }),
  material(parts) {
    required(parts, 'pub');
    return { type: parts.type, seed: mlDsaPart(parts.type, 'seed', required(parts, 'priv')) };
  },
  secretValues({ type, seed }) {
    if (seed) return { priv: seed.slice() };
    throw new CoseC509Error('not-convertible', `This ${type} key came without its seed, so only PKCS#8 can hold it`);
  },
};

const PARAMETER_FAMILIES: Readonly<Record<PrivateKeyFamily, ParameterFamily>> = {
  weierstrass: ec2,
  edwards: okp,
  montgomery: okp,
  rsa,
  'ml-dsa': akp,
};

export function parameterFamilyOf(type: PrivateKeyType): ParameterFamily {
  return PARAMETER_FAMILIES[familyOf(type)];
}

/** The type that a kty stands for: by itself, with the curve that `crv` names, or with the algorithm that `alg` names. */
export function typeOfKty(
  spelling: 'jwk' | 'cose',
  kty: unknown,
  crv: Curve | undefined,
  alg: string | undefined,
): PrivateKeyType | undefined {
  const family = Object.values(PARAMETER_FAMILIES).find((row) => row[spelling] === kty);
  const type = family?.typeMember ? { crv, alg: isMlDsa(alg) ? alg : undefined }[family.typeMember] : family?.onlyType;
  return type && parameterFamilyOf(type) === family ? type : undefined;
}
