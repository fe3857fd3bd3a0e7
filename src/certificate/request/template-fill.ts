import { checkLimit, type Limits } from '../../support/limits.js';
import { Extension } from '../extensions/extension.js';
import { EXTENSION_TABLE } from '../extensions/table.js';
import { isBlank, writeGeneralNames } from '../names/general-name.js';
import type { Name } from '../names/name.js';
import { textAttribute } from '../names/name-text.js';
import { ATTRIBUTES } from '../registries/attributes.js';
import { generalNameKey } from './comparison.js';
import { type AltName, type AttributeTemplate, type ExtensionTemplate, isAltName } from './template.js';
import { attributeKey, tally } from './template-check.js';

// Adds what a template fixes to what the requester chose. The result is checked against the template afterwards.

/** CBOR names without a sign read as UTF8String, but X.509 allows only another type for some, such as a country. */
export function withX509StringTypes(name: Name): Name {
  return name.map((rdn) =>
    rdn.map((attribute) =>
      attribute.stringType === 'utf8String' && ATTRIBUTES.byOid(attribute.type)?.stringType
        ? textAttribute(attribute.type, attribute.value)
        : attribute,
    ),
  );
}

/** The subject with the required values that it lacks, in the template's order of types. */
export function fillSubject(subject: Name, rows: readonly AttributeTemplate[], limits: Limits): Name {
  const given = tally(subject.flat().map(attributeKey));
  let size = 0;
  const added = rows.flatMap(({ attribute, minOccurs }) => {
    if (attribute === undefined) return [];
    const key = attributeKey(attribute);
    const present = Math.min(given.get(key) ?? 0, minOccurs);
    given.set(key, (given.get(key) ?? 0) - present);
    size += key.length * (minOccurs - present);
    checkLimit(limits, 'certificateBytes', size, 'Bytes in the subject that the template asks for');
    return Array.from({ length: minOccurs - present }, () => [attribute]);
  });
  const order = new Map(rows.map(({ type }, n) => [type, n]));
  const place = ([attribute]: Name[number]): number => order.get(attribute?.type ?? '') ?? rows.length;
  return [...withX509StringTypes(added), ...subject].sort((a, b) => place(a) - place(b));
}

/** The template's own names, then the requester's. */
function fillAltNames(name: AltName, own: Extension | undefined, fixed: Extension): Extension | undefined {
  const chosen = own?.typed(name) ?? [];
  const present = new Set(chosen.map(generalNameKey));
  const names = [...fixed.typed(name).filter((one) => !isBlank(one) && !present.has(generalNameKey(one))), ...chosen];
  if (names.length === 0) return undefined;
  return new Extension(fixed.oid, own?.critical ?? false, { der: writeGeneralNames(names) });
}

function fillExtension(own: Extension | undefined, { name, extension }: ExtensionTemplate): Extension | undefined {
  if (extension !== undefined && isAltName(name)) return fillAltNames(name, own, extension);
  if (own !== undefined || extension === undefined) return own;
  // A template has no criticality, so the extension gets the one that its standard recommends.
  const critical = name !== undefined && EXTENSION_TABLE[name].critical;
  return critical ? new Extension(extension.oid, true, { der: extension.encoded }) : extension;
}

/** The extensions with the required ones that have a value, in the template's order. */
export function fillExtensions(extensions: readonly Extension[], rows: readonly ExtensionTemplate[]): Extension[] {
  const rest = new Map(extensions.map((extension) => [extension.oid, extension]));
  const filled = rows.flatMap((row) => {
    const own = rest.get(row.oid);
    rest.delete(row.oid);
    return own === undefined && row.optional ? [] : (fillExtension(own, row) ?? []);
  });
  return [...filled, ...rest.values()];
}
