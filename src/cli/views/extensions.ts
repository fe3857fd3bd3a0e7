import type { Extension } from '../../entries/index.js';
import { ifReadable } from '../failure.js';

export function extensionJson(extension: Extension, size: number | undefined): object {
  const { oid, name, critical, value } = extension;
  return { oid, name, critical, size, ...(value === undefined ? { der: ifReadable(() => extension.der) } : { value }) };
}
