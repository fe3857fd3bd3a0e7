import { type CborValue, isArray, isInteger, isTag } from '../../cbor/index.js';
import { bytesOf, groupsOf, intOf, listOf, nullable, serialNumberOf, tupleOf } from '../cbor-shapes.js';
import { Extension } from '../extensions/extension.js';
import { EXTENSION_TABLE } from '../extensions/table.js';
import type { ExtensionName, ExtensionValues } from '../extensions/values.js';
import { malformed } from '../failures.js';
import { ANY_EXTENDED_KEY_USAGE } from '../registries/identifiers.js';
import { DEFAULT_REVISION } from '../revision.js';
import { generalNamesOf, taggedOid, textName } from './compress-2021-names.js';
import { keyPurpose, lookUp } from './fields.js';

type ValueReader<T> = (value: CborValue, what: string, native: boolean) => T;

interface Row {
  readonly name: ExtensionName;
  /** Gives the DER inside extnValue. */
  readonly read: ValueReader<Uint8Array>;
}

const opaque = (name: ExtensionName): Row => ({ name, read: bytesOf });

function typed<N extends ExtensionName>(name: N, read: ValueReader<ExtensionValues[N]>): Row {
  return { name, read: (value, what, native) => EXTENSION_TABLE[name].codec.writeDer(read(value, what, native)) };
}

/** An extension that C509 still writes the same way. */
function unchanged<N extends ExtensionName>(name: N): Row {
  const { codec } = EXTENSION_TABLE[name];
  return typed(name, (value, what, native) => codec.fromCbor(value, what, { revision: DEFAULT_REVISION, native }));
}

const KEY_USAGE = 2;
const PURPOSES = [ANY_EXTENDED_KEY_USAGE, ...[1, 2, 3, 4, 8, 9].map(keyPurpose)];
const ACCESS_METHODS = { 1: '1.3.6.1.5.5.7.48.1', 2: '1.3.6.1.5.5.7.48.2' };
const URI = 'uniformResourceIdentifier';

const EXTENSIONS: Readonly<Record<number, Row>> = {
  1: unchanged('basicConstraints'),
  [KEY_USAGE]: unchanged('keyUsage'),
  3: typed('extKeyUsage', (value, what) =>
    (isArray(value) ? listOf(value, what) : [value]).map((purpose) =>
      isTag(purpose) ? taggedOid(purpose, what) : lookUp(PURPOSES, purpose, what),
    ),
  ),
  4: typed('subjectAltName', generalNamesOf),
  5: typed('authorityKeyIdentifier', (value, what, native) => {
    if (!isArray(value)) return { keyIdentifier: bytesOf(value, what) };
    const [keyIdentifier, issuer, serialNumber] = tupleOf(value, what, 3);
    return {
      keyIdentifier: nullable(keyIdentifier, what, bytesOf),
      issuer: generalNamesOf(issuer, what, native),
      serialNumber: serialNumberOf(serialNumber, what),
    };
  }),
  6: unchanged('subjectKeyIdentifier'),
  7: opaque('certificatePolicies'),
  8: typed('cRLDistributionPoints', (value, what, native) =>
    generalNamesOf(value, what, native, URI).map((name) => ({ fullName: [name] })),
  ),
  9: typed('authorityInfoAccess', (value, what) =>
    groupsOf(value, what, 2).map(([method, uri]) => ({
      method: lookUp(ACCESS_METHODS, method, what),
      location: textName(URI)(uri, what),
    })),
  ),
  10: opaque('signedCertificateTimestamps'),
  248: opaque('nameConstraints'),
  249: opaque('policyConstraints'),
  250: opaque('inhibitAnyPolicy'),
  251: opaque('policyMappings'),
  252: typed('issuerAltName', generalNamesOf),
  253: opaque('subjectDirectoryAttributes'),
  254: opaque('freshestCRL'),
  255: opaque('subjectInfoAccess'),
};

/** The draft's text makes a critical extension positive, but its examples and their DER make it negative. */
function registered(id: CborValue, value: CborValue, native: boolean): Extension {
  const code = intOf(id, 'extensionID');
  const { name, read } = lookUp(EXTENSIONS, Math.abs(code), 'extensionID');
  return new Extension(EXTENSION_TABLE[name].oid, code < 0, { der: read(value, name, native) });
}

export function extensionsOf(value: CborValue, native: boolean): Extension[] {
  if (typeof value === 'number') return [registered(value < 0 ? -KEY_USAGE : KEY_USAGE, Math.abs(value), native)];
  const items = listOf(value, 'extensions', 0);
  const extensions: Extension[] = [];
  for (let n = 0; n < items.length; n += isInteger(items[n]) ? 2 : 3) {
    const [id, second, third] = items.slice(n, n + 3);
    if (isInteger(id)) {
      extensions.push(registered(id, second, native));
    } else {
      const oid = taggedOid(id, 'extensionID');
      if (typeof second !== 'boolean') malformed(`extension ${oid}`, 'must say whether it is critical');
      extensions.push(new Extension(oid, second, { der: bytesOf(third, `extension ${oid}`) }));
    }
  }
  return extensions;
}
