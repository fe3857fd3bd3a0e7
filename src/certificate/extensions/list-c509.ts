import { type CborValue, isArray, isInteger } from '../../cbor/index.js';
import { encodeOid } from '../../der/index.js';
import { equalBytes } from '../../support/bytes.js';
import { unlessRefused } from '../../support/errors.js';
import { bytesOf, groupsOf, oidOf, tupleOf } from '../cbor-shapes.js';
import { malformed } from '../failures.js';
import { codeIn, unregisteredCode, unregisteredId } from '../registries/registry.js';
import type { C509Context } from '../revision.js';
import { Extension } from './extension.js';
import { EXTENSION_TABLE, EXTENSIONS } from './table.js';
import type { ExtensionName, ExtensionValues } from './values.js';

// The extensions field (3.1.10).

const KEY_USAGE = 2;

function typedFromCbor<N extends ExtensionName>(
  name: N,
  value: CborValue,
  context: C509Context,
): Partial<ExtensionValues> {
  const typed: Partial<ExtensionValues> = {};
  typed[name] = EXTENSION_TABLE[name].codec.fromCbor(value, name, context);
  return typed;
}

export function extensionFromCbor(id: CborValue, value: CborValue, context: C509Context): Extension {
  if (!isInteger(id)) {
    const oid = oidOf(id, 'extensionID');
    const what = `extension ${oid}`;
    return new Extension(oid, isArray(value), {
      der: bytesOf(isArray(value) ? tupleOf(value, what, 1)[0] : value, what),
    });
  }
  const code = id < 0 ? -id : id;
  const entry = EXTENSIONS.byCode(code);
  const critical = id < 0;
  if (value === undefined) malformed(`extension ${code}`, 'is undefined');
  if (entry === undefined) return new Extension(unregisteredId(code), critical, { unregistered: value });
  const read = (): Extension =>
    new Extension(entry.oid, critical, { typed: typedFromCbor(entry.name, value, context) });
  // A code that this revision dropped is read as the other has it, and is otherwise unregistered like any other.
  if (codeIn(entry, context.revision) === undefined) {
    return unlessRefused(read) ?? new Extension(unregisteredId(code), critical, { unregistered: value });
  }
  // Type 3 needs every value, to restore the DER that is signed.
  if (critical || !context.native || !EXTENSION_TABLE[entry.name].informative) return read();
  return unlessRefused(read) ?? new Extension(entry.oid, critical, { unregistered: value });
}

/** The compact value, if it leads back to exactly the extension's DER. */
function compactValue<N extends ExtensionName>(name: N, extension: Extension, context: C509Context): CborValue {
  const { codec } = EXTENSION_TABLE[name];
  const reencoded = { ...context, native: false };
  return unlessRefused(() => {
    const typed = extension.typed(name);
    const value = codec.toCbor(typed, name, reencoded);
    // A value with unregistered codes came from C509, and has no DER to be true to.
    const der = unlessRefused(() => extension.encoded);
    if (der && !equalBytes(codec.writeDer(codec.fromCbor(value, name, reencoded)), der)) return undefined;
    // The native form differs only in that names lose their string types.
    return context.native ? codec.toCbor(typed, name, context) : value;
  });
}

/** The compact form whenever it is exact (3.6), and the OID form otherwise. */
export function extensionToCbor(extension: Extension, context: C509Context): [id: CborValue, value: CborValue] {
  const { oid, name, critical } = extension;
  const code = name ? EXTENSIONS.codeOf(oid, context.revision) : unregisteredCode(oid);
  if (code !== undefined) {
    const { unregistered } = extension;
    const value = name && unregistered === undefined ? compactValue(name, extension, context) : unregistered;
    if (value !== undefined) return [critical ? -code : code, value];
  }
  return [encodeOid(oid), critical ? [extension.encoded] : extension.encoded];
}

export function extensionsFromCbor(value: CborValue, context: C509Context): Extension[] {
  if (typeof value === 'number')
    return [extensionFromCbor(value < 0 ? -KEY_USAGE : KEY_USAGE, Math.abs(value), context)];
  return groupsOf(value, 'extensions', 2, 0).map(([id, item]) => extensionFromCbor(id, item, context));
}

export function extensionsToCbor(extensions: readonly Extension[], context: C509Context): CborValue {
  const items = extensions.flatMap((extension) => extensionToCbor(extension, context));
  const [id, bits] = items;
  if (items.length !== 2 || typeof bits !== 'number') return items;
  // Zero has no sign to say that it is critical.
  return id === KEY_USAGE ? bits : id === -KEY_USAGE && bits > 0 ? -bits : items;
}
