import { type CborValue, isArray } from '../../cbor/index.js';
import { constructed, type DerReader, der, primitive } from '../../der/index.js';
import { groupsOf, listOf, nullable, oneOrMore, oneOrMoreOf, textOf, tupleOf } from '../cbor-shapes.js';
import { notConvertible } from '../failures.js';
import {
  type GeneralName,
  readGeneralName,
  readGeneralNames,
  writeGeneralName,
  writeGeneralNames,
} from '../names/general-name.js';
import { nameFromCbor, nameToCbor } from '../names/name-c509.js';
import { readRdn, writeRdn } from '../names/name-der.js';
import { ACCESS_METHODS } from '../registries/identifiers.js';
import { writeRegisteredOid } from '../registries/registry.js';
import type { C509Context } from '../revision.js';
import { bitsOfNames, type Codec, namedBitsFromCbor, namesOfBits } from './codec.js';
import { type AccessDescription, type DistributionPoint, type DistributionPointName, REASON_FLAGS } from './values.js';

// The extensions that say where to find CRLs, issuers and services.

function uriFromCbor(value: CborValue, what: string): GeneralName {
  return { type: 'uniformResourceIdentifier', value: textOf(value, what) };
}

function uriToCbor(name: GeneralName, what: string): string {
  return name.type === 'uniformResourceIdentifier' ? name.value : notConvertible(what, 'a location is not a URI');
}

export const infoAccess: Codec<readonly AccessDescription[]> = {
  readDer: (reader, what) =>
    reader.list(what, (list) =>
      list.within(what, (fields) => ({ method: fields.oid(what), location: readGeneralName(fields, what) })),
    ),
  writeDer: (list) =>
    der.sequence(
      list.map(({ method, location }) => der.sequence([writeRegisteredOid(method), writeGeneralName(location)])),
    ),
  fromCbor: (value, what) =>
    groupsOf(value, what, 2).map(([method, uri]) => ({
      method: ACCESS_METHODS.fromCbor(method, what),
      location: uriFromCbor(uri, what),
    })),
  toCbor: (list, what, { revision }) =>
    list.flatMap(({ method, location }) => [ACCESS_METHODS.toCbor(method, revision), uriToCbor(location, what)]),
};

/** Reads the optional `[0] DistributionPointName`, which a CRL's issuingDistributionPoint starts with too. */
export function readDistributionPointName(fields: DerReader, what: string): DistributionPointName {
  const read = (choice: DerReader): DistributionPointName =>
    choice.peek() === constructed(1)
      ? { nameRelativeToCRLIssuer: readRdn(choice, what, constructed(1)) }
      : { fullName: readGeneralNames(choice, what, constructed(0)) };
  return fields.optional(constructed(0), (tag) => fields.within(what, read, tag)) ?? {};
}

function readPoint(reader: DerReader, what: string): DistributionPoint {
  return reader.within(what, (fields) => ({
    ...readDistributionPointName(fields, what),
    reasons: fields.optional(primitive(1), (tag) => namesOfBits(REASON_FLAGS, fields.namedBits(what, tag))),
    cRLIssuer: fields.optional(constructed(2), (tag) => readGeneralNames(fields, what, tag)),
  }));
}

function writePoint({
  fullName,
  nameRelativeToCRLIssuer: relative,
  reasons,
  cRLIssuer,
}: DistributionPoint): Uint8Array {
  const name = fullName ? writeGeneralNames(fullName, constructed(0)) : relative && writeRdn(relative, constructed(1));
  return der.sequence([
    name && der.element(constructed(0), [name]),
    reasons && der.namedBits(bitsOfNames(REASON_FLAGS, reasons), primitive(1)),
    cRLIssuer && writeGeneralNames(cRLIssuer, constructed(2)),
  ]);
}

function pointFromCbor(value: CborValue, what: string, context: C509Context): DistributionPoint {
  // Appendix A.3 and A.4 still print the shape of draft-16, in which a point is its URIs alone.
  const urisAlone = !isArray(value) || value.every((item) => typeof item === 'string');
  const [uris, reasons, issuer] = urisAlone ? [value, null, null] : tupleOf(value, what, 3);
  return {
    fullName: oneOrMoreOf(uris, what).map((uri) => uriFromCbor(uri, what)),
    reasons: nullable(reasons, what, () => namedBitsFromCbor(REASON_FLAGS, reasons, what)),
    cRLIssuer: nullable(issuer, what, () => [{ type: 'directoryName', value: nameFromCbor(issuer, what, context) }]),
  };
}

function pointToCbor(point: DistributionPoint, what: string, context: C509Context): CborValue[] {
  const uris = point.fullName ?? notConvertible(what, 'a point has no fullName');
  const issuer = point.cRLIssuer?.[0];
  return [
    oneOrMore(uris.map((name) => uriToCbor(name, what))),
    point.reasons ? bitsOfNames(REASON_FLAGS, point.reasons) : null,
    issuer?.type === 'directoryName' ? nameToCbor(issuer.value, what, context) : null,
  ];
}

export const distributionPoints: Codec<readonly DistributionPoint[]> = {
  readDer: (reader, what) => reader.list(what, (points) => readPoint(points, what)),
  writeDer: (points) => der.sequence(points.map(writePoint)),
  fromCbor: (value, what, context) =>
    (typeof value === 'string' ? [value] : listOf(value, what)).map((point) => pointFromCbor(point, what, context)),
  toCbor(points, what, context) {
    const items = points.map((point) => pointToCbor(point, what, context));
    const [uri, reasons, issuer] = items[0] ?? [];
    return items.length === 1 && typeof uri === 'string' && reasons === null && issuer === null ? uri : items;
  },
};
