import { diagnose } from '../../cbor/index.js';
import { toHex } from '../../support/bytes.js';
import type { Extension } from '../extensions/extension.js';
import { extensionToCbor } from '../extensions/list-c509.js';
import { type GeneralName, writeGeneralName } from '../names/general-name.js';
import { formatName } from '../names/name-text.js';

// Keys that are equal for equal values, whatever their format. Native C509 keeps no string types, so these drop them.

export function generalNameKey(name: GeneralName): string {
  if (name.type === 'directoryName') return `${name.type} ${formatName(name.value)}`;
  return `${name.type} ${typeof name.value === 'string' ? name.value : toHex(writeGeneralName(name))}`;
}

/** For an extension's value, without its criticality. */
export function extensionKey(extension: Extension): string {
  const [id, value] = extensionToCbor(extension, { revision: 'draft-21', native: true });
  return id instanceof Uint8Array ? toHex(extension.encoded) : diagnose(value);
}
