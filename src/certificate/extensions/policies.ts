import { type CborValue, isArray } from '../../cbor/index.js';
import { type DerReader, der, primitive, readDer, Tag } from '../../der/index.js';
import { unlessRefused } from '../../support/errors.js';
import { groupsOf, listOf, nullable, textOf, tupleOf, uintOf } from '../cbor-shapes.js';
import { notConvertible } from '../failures.js';
import { CPS, POLICIES, POLICY_QUALIFIERS, USER_NOTICE } from '../registries/identifiers.js';
import { writeRegisteredOid } from '../registries/registry.js';
import { type Codec, ifPresent } from './codec.js';
import type { ExtensionValues, PolicyInformation, PolicyQualifier } from './values.js';

interface TextQualifier {
  read(reader: DerReader, what: string): string;
  write(text: string): Uint8Array;
}

/** The qualifiers whose text has a known place in DER. */
const TEXT_QUALIFIERS = new Map<string, TextQualifier>([
  [CPS, { read: (reader, what) => reader.string(what, 'ia5String'), write: (text) => der.string('ia5String', text) }],
  [
    USER_NOTICE,
    {
      read: (reader, what) => reader.within(what, (notice) => notice.string(what, 'utf8String')),
      write: (text) => der.sequence([der.string('utf8String', text)]),
    },
  ],
]);

function readQualifier(fields: DerReader, what: string): PolicyQualifier {
  const id = fields.oid(what);
  const { bytes } = fields.element(what);
  const form = TEXT_QUALIFIERS.get(id);
  const text = form && unlessRefused(() => readDer(bytes, what, (reader) => form.read(reader, what)));
  return { id, value: text ?? bytes };
}

function writeQualifier({ id, value }: PolicyQualifier): Uint8Array {
  const qualifier = typeof value === 'string' ? TEXT_QUALIFIERS.get(id)?.write(value) : value;
  return der.sequence([writeRegisteredOid(id), qualifier ?? notConvertible(`qualifier ${id}`, 'its type is unknown')]);
}

function readPolicy(fields: DerReader, what: string): PolicyInformation {
  const read = (list: DerReader): PolicyQualifier => list.within(what, (pair) => readQualifier(pair, what));
  const policy = fields.oid(what);
  // An empty list is forbidden, but written.
  const qualifiers = fields.optional(Tag.sequence, (tag) => fields.list(what, read, tag, 0));
  return { policy, qualifiers: qualifiers ?? [] };
}

function writePolicy({ policy, qualifiers = [] }: PolicyInformation): Uint8Array {
  const list = qualifiers.length > 0 ? der.sequence(qualifiers.map(writeQualifier)) : undefined;
  return der.sequence([writeRegisteredOid(policy), list]);
}

function qualifiersFromCbor(value: CborValue, what: string): PolicyQualifier[] {
  return groupsOf(value, what, 2, 0).map(([id, text]) => ({
    id: POLICY_QUALIFIERS.fromCbor(id, what),
    value: textOf(text, what),
  }));
}

export const certificatePolicies: Codec<readonly PolicyInformation[]> = {
  readDer: (reader, what) => reader.list(what, (list) => list.within(what, (fields) => readPolicy(fields, what))),
  writeDer: (policies) => der.sequence(policies.map(writePolicy)),
  fromCbor(value, what) {
    const items = listOf(value, what);
    const policies: PolicyInformation[] = [];
    for (let i = 0; i < items.length; ) {
      const policy = POLICIES.fromCbor(items[i++], what);
      // Appendix A.3 and A.4 still print the shape of draft-16, which leaves out an empty qualifier array.
      policies.push({ policy, qualifiers: isArray(items[i]) ? qualifiersFromCbor(items[i++], what) : [] });
    }
    return policies;
  },
  toCbor: (policies, _, { revision }) =>
    policies.flatMap(({ policy, qualifiers = [] }) => [
      POLICIES.toCbor(policy, revision),
      qualifiers.flatMap(({ id, value }) => [POLICY_QUALIFIERS.toCbor(id, revision), value]),
    ]),
};

export const policyMappings: Codec<ExtensionValues['policyMappings']> = {
  readDer: (reader, what) =>
    reader.list(what, (list) =>
      list.within(what, (pair) => ({ issuerDomainPolicy: pair.oid(what), subjectDomainPolicy: pair.oid(what) })),
    ),
  writeDer: (mappings) =>
    der.sequence(
      mappings.map((pair) => der.sequence([pair.issuerDomainPolicy, pair.subjectDomainPolicy].map(writeRegisteredOid))),
    ),
  fromCbor: (value, what) =>
    groupsOf(value, what, 2).map(([issuer, subject]) => ({
      issuerDomainPolicy: POLICIES.fromCbor(issuer, what),
      subjectDomainPolicy: POLICIES.fromCbor(subject, what),
    })),
  toCbor: (mappings, _, { revision }) =>
    mappings
      .flatMap((pair) => [pair.issuerDomainPolicy, pair.subjectDomainPolicy])
      .map((policy) => POLICIES.toCbor(policy, revision)),
};

export const policyConstraints: Codec<ExtensionValues['policyConstraints']> = {
  readDer: (reader, what) =>
    reader.within(what, (fields) => ({
      requireExplicitPolicy: fields.optional(primitive(0), (tag) => fields.uint(what, tag)),
      inhibitPolicyMapping: fields.optional(primitive(1), (tag) => fields.uint(what, tag)),
    })),
  writeDer: ({ requireExplicitPolicy, inhibitPolicyMapping }) =>
    der.sequence([
      ifPresent(requireExplicitPolicy, (skip) => der.integer(skip, primitive(0))),
      ifPresent(inhibitPolicyMapping, (skip) => der.integer(skip, primitive(1))),
    ]),
  fromCbor(value, what) {
    const [require, inhibit] = tupleOf(value, what, 2).map((skip) => nullable(skip, what, uintOf));
    return { requireExplicitPolicy: require, inhibitPolicyMapping: inhibit };
  },
  toCbor: (value) => [value.requireExplicitPolicy ?? null, value.inhibitPolicyMapping ?? null],
};

export const inhibitAnyPolicy: Codec<number> = {
  readDer: (reader, what) => reader.uint(what),
  writeDer: (skip) => der.integer(skip),
  fromCbor: uintOf,
  toCbor: (skip) => skip,
};
