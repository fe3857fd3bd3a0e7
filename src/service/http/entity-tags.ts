import { etagOf } from '../../coap/blockwise/bodies.js';
import { fromLatin1, toLatin1 } from '../../support/bytes.js';
import { BoundedTable } from '../../support/table.js';

/** What fits a CoAP ETag as it is, and can be put back between quotes. */
const SHORT = /^[!#-~]{1,8}$/;
const REMEMBERED_BYTES = 1024 * 1024;

/** A back end's entity tags as CoAP's, which have 8 bytes at most. Every instance maps them alike. */
export class EntityTags {
  readonly #long = new BoundedTable<string, string>({ maxBytes: REMEMBERED_BYTES });

  /** A weak tag has no equal in CoAP (RFC 7252 10.1.1). `owner` is the device that is about to learn this one. */
  toCoap(header: string | undefined, owner: string): Uint8Array | undefined {
    const opaque = header === undefined ? undefined : /^"([^"]*)"$/.exec(header)?.[1];
    if (opaque === undefined) return undefined;
    if (SHORT.test(opaque)) return fromLatin1(opaque);
    const bytes = fromLatin1(opaque);
    // The high bit keeps a hash apart from every short tag.
    const etag = etagOf(bytes).map((byte, index) => (index === 0 ? byte | 0x80 : byte));
    // A copy, since a slice of a string keeps all of it alive, and here that is the reply.
    this.#long.set(owner + toLatin1(etag), `"${toLatin1(bytes)}"`, { owner, bytes: 200 + opaque.length });
    return etag;
  }

  /** `undefined` for a hash that this process has not given to that device, or has forgotten. */
  toHttp(etag: Uint8Array, owner: string): string | undefined {
    const text = toLatin1(etag);
    return SHORT.test(text) ? `"${text}"` : this.#long.get(owner + text);
  }
}
