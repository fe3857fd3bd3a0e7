import type { StringType } from '../../der/index.js';

/** One attribute of a name. `type` is a dotted OID. A value that is not text is given as its whole DER. */
export type NameAttribute =
  | { readonly type: string; readonly value: string; readonly stringType: StringType }
  | { readonly type: string; readonly value: Uint8Array; readonly stringType?: undefined };

/** Nearly always one attribute. C509 cannot hold more. */
export type RelativeDistinguishedName = readonly NameAttribute[];

/** A distinguished name in the order of its encoding, which is the reverse of its text. */
export type Name = readonly RelativeDistinguishedName[];
