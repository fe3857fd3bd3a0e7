import { fromBigInt, toHex } from '../support/bytes.js';

const LINE_BYTES = 16;

export const colonHex = (bytes: Uint8Array): string => toHex(bytes).replace(/..(?!$)/g, '$&:');
export const isoTime = (date: Date): string => date.toISOString().replace('.000', '');

/** Bytes in rows of hex, as OpenSSL prints keys and signatures. */
export function hexLines(bytes: Uint8Array): string[] {
  const starts = Array.from({ length: Math.ceil(bytes.length / LINE_BYTES) }, (_, row) => row * LINE_BYTES);
  return starts.map((start) => colonHex(bytes.subarray(start, start + LINE_BYTES)));
}

/** A serial number in whole bytes of hex, such as `01:f5:0d`. */
export function formatSerialNumber(serialNumber: bigint): string {
  if (typeof serialNumber !== 'bigint') throw new TypeError('serialNumber must be a bigint');
  return serialNumber < 0n
    ? `-${formatSerialNumber(-serialNumber)}`
    : colonHex(fromBigInt(serialNumber, serialNumber === 0n ? 1 : 0));
}
