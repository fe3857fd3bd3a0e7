import { fstatSync, writeFileSync } from 'node:fs';

/** A standard stream. */
export type Stream<T> = T & { readonly isTTY?: boolean; readonly fd?: number };

/**
 * The descriptor of a stream that is a file or a device. Node's own streams are not to be trusted with those: they
 * pass over a short write, and take a block device or a directory for /dev/null.
 */
export function fileDescriptorOf({ fd, isTTY }: Stream<object>): number | undefined {
  if (fd === undefined || isTTY) return undefined;
  const stats = fstatSync(fd);
  return stats.isFile() || stats.isBlockDevice() || stats.isDirectory() ? fd : undefined;
}

/** Resolves once every byte is written. */
export async function writeAll(stream: Stream<NodeJS.WritableStream>, data: string | Uint8Array): Promise<void> {
  const fd = fileDescriptorOf(stream);
  if (fd !== undefined) return writeFileSync(fd, data);
  const error = await new Promise((resolve) => stream.write(data, resolve));
  if (error) throw error;
}
