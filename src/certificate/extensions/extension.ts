import type { CborValue } from '../../cbor/index.js';
import { type DerReader, der, isOid, readDer } from '../../der/index.js';
import { assertBytes, equalBytes } from '../../support/bytes.js';
import { unlessRefused } from '../../support/errors.js';
import { malformed, notConvertible } from '../failures.js';
import { deepFreeze, handOut } from '../freeze.js';
import { EXTENSION_TABLE, EXTENSIONS, isExtensionName } from './table.js';
import type { ExtensionName, ExtensionValues } from './values.js';
import { checkWritten } from './written.js';

/** One extension of a certificate or request. */
export class Extension {
  /** The dotted OID, or `c509:N` for an integer code that no registry here knows. */
  readonly oid: string;
  /** Present if the extension has a typed value. */
  readonly name: ExtensionName | undefined;
  readonly critical: boolean;
  readonly #unregistered: CborValue;
  readonly #received: Uint8Array | undefined;
  #der: Uint8Array | undefined;
  readonly #typed: Partial<ExtensionValues>;

  /** @internal X.509 gives `der` and compact C509 gives `typed`. The other is worked out when first needed. */
  constructor(
    oid: string,
    critical: boolean,
    source: { der?: Uint8Array; typed?: Partial<ExtensionValues>; unregistered?: CborValue },
  ) {
    this.oid = oid;
    this.name = EXTENSIONS.byOid(oid)?.name;
    this.critical = critical;
    this.#unregistered = source.unregistered;
    this.#received = source.der;
    this.#der = source.der;
    this.#typed = source.typed ?? {};
    Object.freeze(this);
  }

  /** The typed value, or `undefined` if the extension is unknown or its value is malformed. */
  get value(): ExtensionValues[ExtensionName] | undefined {
    const { name } = this;
    return name && unlessRefused(() => handOut(this.typed(name)));
  }

  /** A copy of the DER inside extnValue. Throws `not-convertible` for a native value that has none. */
  get der(): Uint8Array {
    return this.encoded.slice();
  }

  /** @internal A C509 value that has no meaning here, as it was read: its code is unregistered, or it is malformed. */
  get unregistered(): CborValue {
    return this.#unregistered;
  }

  /** @internal The DER, if the value came as such. */
  get received(): Uint8Array | undefined {
    return this.#received;
  }

  /** @internal Whether validation can go on as if it were absent: it is not critical, and says nothing that binds. */
  get isNegligible(): boolean {
    const { name, critical } = this;
    if (critical || name === undefined) return false;
    const { informative, sameIfEmpty } = EXTENSION_TABLE[name];
    if (informative) return unlessRefused(() => this.typed(name)) === undefined;
    return sameIfEmpty === true && this.#received?.length === 2 && equalBytes(this.#received, der.sequence([]));
  }

  /** @internal */
  get encoded(): Uint8Array {
    const write = <N extends ExtensionName>(name: N): Uint8Array =>
      EXTENSION_TABLE[name].codec.writeDer(this.typed(name));
    this.#der ??= this.name ? write(this.name) : notConvertible(`extension ${this.oid}`, 'its code is not registered');
    return this.#der;
  }

  /** @internal `name` must be this extension's own. Throws if the value is malformed. */
  typed<N extends ExtensionName>(name: N): ExtensionValues[N] {
    const known = this.#typed[name];
    if (known !== undefined) return deepFreeze(known);
    if (this.#unregistered !== undefined) malformed(name, 'does not have the form that C509 gives it');
    const read = (reader: DerReader) => reader.leniently(() => EXTENSION_TABLE[name].codec.readDer(reader, name));
    const value = readDer(this.encoded, name, read, 'certificate-malformed');
    this.#typed[name] = value;
    return deepFreeze(value);
  }
}

/** The typed value of the one extension with this name. An empty list that says nothing counts as absent. */
export function findExtension<N extends ExtensionName>(
  extensions: readonly Extension[],
  name: N,
): ExtensionValues[N] | undefined {
  let found: Extension | undefined;
  for (const extension of extensions) {
    if (extension.name !== name) continue;
    if (found !== undefined) malformed(name, 'appears more than once'); // RFC 5280 4.2
    found = extension;
  }
  if (found === undefined && !isExtensionName(name)) throw new TypeError(`${name} is not the name of an extension`);
  return found?.isNegligible && !EXTENSION_TABLE[name].informative ? undefined : found?.typed(name);
}

type TypedExtensionInit<T extends ExtensionName = ExtensionName> = {
  [N in T]: { readonly name: N; readonly value: ExtensionValues[N]; readonly critical?: boolean };
}[T];

/**
 * An extension to put in a certificate or request: a typed value by name, DER by OID, or one that was read.
 * A typed one is critical by default if its standard recommends that.
 */
export type ExtensionInit =
  TypedExtensionInit | { readonly oid: string; readonly der: Uint8Array; readonly critical?: boolean } | Extension;

function typedExtension<N extends ExtensionName>(init: TypedExtensionInit<N>): Extension {
  if (!isExtensionName(init.name)) throw new TypeError(`${init.name} is not the name of an extension`);
  const { oid, codec, critical = false } = EXTENSION_TABLE[init.name];
  // Reading the DER back checks the caller's value, and leaves us sharing nothing with it.
  const extension = new Extension(oid, init.critical ?? critical, { der: codec.writeDer(init.value) });
  checkWritten(init.value, extension.typed(init.name), init.name);
  return extension;
}

export function createExtension(init: ExtensionInit): Extension {
  if (init instanceof Extension) return init;
  if (init.critical !== undefined && typeof init.critical !== 'boolean') {
    throw new TypeError("An extension's critical must be a boolean");
  }
  if (!('oid' in init)) return typedExtension(init);
  if (!isOid(init.oid)) throw new TypeError("An extension's oid must be a dotted OID");
  assertBytes(init.der, "An extension's der");
  return new Extension(init.oid, init.critical ?? false, { der: new Uint8Array(init.der) });
}
