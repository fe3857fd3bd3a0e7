import { fromHex, toHex } from '../../support/bytes.js';

const IPV4 = /^(?:(?:25[0-5]|2[0-4]\d|1\d\d|[1-9]?\d)(?:\.(?!$)|$)){4}$/;
const EUI_64 = /^[\da-f]{2}([-:]?)(?:[\da-f]{2}\1){6}[\da-f]{2}$/i;

/** Reads an IPv4 or IPv6 address (RFC 4291 2.2), without brackets or a zone. */
export function parseIpAddress(text: string): Uint8Array | undefined {
  if (IPV4.test(text)) return Uint8Array.from(text.split('.'), Number);
  const cut = text.lastIndexOf(':') + 1;
  const embedded = IPV4.test(text.slice(cut)) ? parseIpAddress(text.slice(cut)) : undefined;
  const plain = embedded ? text.slice(0, cut) + toHex(embedded).replace(/^.{4}/, '$&:') : text;
  const [head = [], tail, extra] = plain.split('::').map((half) => (half === '' ? [] : half.split(':')));
  const missing = 8 - head.length - (tail?.length ?? 0);
  if (extra !== undefined || (tail === undefined ? missing !== 0 : missing < 1)) return undefined;
  const groups = [...head, ...Array.from({ length: missing }, () => '0'), ...(tail ?? [])];
  if (!groups.every((group) => /^[\da-f]{1,4}$/i.test(group))) return undefined;
  return fromHex(groups.map((group) => group.padStart(4, '0')).join(''));
}

export function formatIpAddress(bytes: Uint8Array): string {
  if (bytes.length === 4) return bytes.join('.');
  const groups = toHex(bytes).match(/.{1,4}/g) ?? [];
  return groups.map((group) => group.replace(/^0+(?=.)/, '')).join(':');
}

/** Reads `01-23-45-FF-FE-67-89-AB`, also in lower case, with colons, or as bare digits as LoRaWAN writes it. */
export function parseEui64(text: string): Uint8Array | undefined {
  return EUI_64.test(text) ? fromHex(text.replace(/[-:]/g, '')) : undefined;
}

export function formatMacAddress(bytes: Uint8Array): string {
  return toHex(bytes)
    .toUpperCase()
    .replace(/..(?!$)/g, '$&-');
}
