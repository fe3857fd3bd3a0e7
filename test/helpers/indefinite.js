import { encodeCbor, encodeHead, Major, scanCbor } from '../../src/cbor/index.js';
import { concatBytes } from '../../src/support/bytes.js';

function rewrite(item, opens) {
  const { major, argument } = item;
  if (major < Major.bytes || major === Major.simple) return [item.bytes];
  const open = major !== Major.tag && opens(item);
  const wrap = (parts) =>
    open ? [Uint8Array.of((major << 5) | 31), ...parts, Uint8Array.of(0xff)] : [encodeHead(major, argument), ...parts];
  if (major > Major.text) return wrap(item.children().flatMap((child) => rewrite(child, opens)));
  if (!open) return [item.bytes];
  const value = item.decode();
  const half = value.length >> 1;
  const chunks = major === Major.text ? [...value] : [value.slice(0, half), value.slice(half)];
  return wrap(chunks.map(encodeCbor));
}

/** The same CBOR item as a streaming encoder writes it: with an indefinite length wherever `opens(item)` says so. */
export function streamed(bytes, opens = () => true) {
  return concatBytes(rewrite(scanCbor(bytes, { form: 'well-formed' }), opens));
}
