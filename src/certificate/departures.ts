import { der } from '../der/index.js';
import { compareBytes, equalBytes } from '../support/bytes.js';
import { unlessRefused } from '../support/errors.js';
import type { Certificate } from './certificate.js';
import type { Extension } from './extensions/extension.js';
import { EXTENSION_TABLE } from './extensions/table.js';
import type { ExtensionName } from './extensions/values.js';
import { x509Layout } from './layout.js';
import type { Name } from './names/name.js';
import { writeRdn } from './names/name-der.js';
import { isPrintableString } from './names/name-text.js';
import { writeSigned, writeTbs } from './x509.js';

// What the readers let through although DER or RFC 5280 4.1 forbids it. DER has one encoding for each value, so most
// of it shows when what was read is written again. Nothing is worked out until somebody asks.

/** The DER of an extension's value, or `undefined` if it is malformed, or has text that its type cannot hold. */
export function rewritten<N extends ExtensionName>(extension: Extension, name: N): Uint8Array | undefined {
  return unlessRefused(() => EXTENSION_TABLE[name].codec.writeDer(extension.typed(name)));
}

/** Whether a value that came as DER, and can be read, is not quite DER. */
export function departsFromDer(extension: Extension): boolean {
  const { name, received } = extension;
  if (name === undefined || received === undefined || extension.value === undefined) return false;
  const regular = rewritten(extension, name);
  return regular === undefined || !equalBytes(regular, received);
}

function nameDeparture(name: Name): string | undefined {
  if (name.flat().some(({ stringType, value }) => stringType === 'printableString' && !isPrintableString(value))) {
    return 'has a PrintableString with other characters';
  }
  const isUnsorted = (set: Uint8Array[]): boolean => set.some((one, n) => compareBytes(set[n - 1] ?? one, one) > 0);
  const unsorted = name.some((rdn) => rdn.length > 1 && isUnsorted(rdn.map((attribute) => writeRdn([attribute]))));
  return unsorted ? 'has a multi-valued RDN that is not sorted' : undefined;
}

function x509Departure({ fields, encoded, publicKey, encoding }: Certificate): string | undefined {
  const { version, extensions, signatureAlgorithm } = fields;
  if (version > 3) return `has version ${version}`;
  if (version < 3 && extensions.length > 0) return `has extensions in version ${version}`;
  const regular = writeSigned(writeTbs(fields, publicKey), signatureAlgorithm, encoding.signature);
  const expected = new Map(x509Layout(regular).map(({ field, bytes }) => [field, bytes]));
  const spans = x509Layout(encoded).slice(1, -2);
  for (const { field, bytes } of spans) {
    if (field.endsWith('UniqueID')) return 'has a unique identifier';
    if (field === 'version' && version === 2) continue;
    if (!equalBytes(bytes, expected.get(field) ?? regular)) return `does not have its ${field} in the prescribed form`;
  }
  const tbs = der.sequence(spans.map(({ bytes }) => bytes));
  return tbs.length === encoding.tbs?.length ? undefined : 'has a length that is not in its shortest form';
}

/** Completes a sentence that starts with the certificate. Extension values that cannot be read are not looked at. */
export function departureOf(certificate: Certificate): string | undefined {
  const { issuer, subject, extensions } = certificate.fields;
  const odd = extensions.find(departsFromDer);
  return (
    (certificate.format === 'x509' ? x509Departure(certificate) : undefined) ??
    nameDeparture([...issuer, ...subject]) ??
    (odd && `has a ${odd.name} that is not DER`)
  );
}
