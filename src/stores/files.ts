import { mkdir, open, readFile, rename, rm } from 'node:fs/promises';
import { dirname, resolve } from 'node:path';
import { type CborValue, decodeSequence, encodeSequence } from '../cbor/index.js';
import { hash } from '../crypto/hash.js';
import { concatBytes, equalBytes } from '../support/bytes.js';
import { CoseC509Error } from '../support/errors.js';
import { defaultLimits } from '../support/limits.js';
import { quote } from '../support/text.js';

// Each file is a CBOR sequence (the format's name, its version, the fields), then the SHA-256 of that.
const FORMAT = 'cose-c509 store';
const VERSION = 1;
const CHECKSUM_BYTES = 32;

export const TEMPORARY_SUFFIX = '.tmp';

async function syncDirectory(path: string): Promise<void> {
  const directory = await open(path, 'r');
  try {
    await directory.sync();
  } finally {
    await directory.close();
  }
}

/** A directory's name is in its parent. Unless that is flushed too, a power cut can take the whole store. */
export async function makeDirectory(path: string): Promise<void> {
  const absolute = resolve(path);
  const first = await mkdir(absolute, { recursive: true, mode: 0o700 });
  if (first === undefined) return;
  for (let made = absolute; made.length >= first.length; made = dirname(made)) await syncDirectory(dirname(made));
}

/** After a crash the file is whole, and old or new. Once this resolves it is new. A failure leaves no draft. */
export async function writeDurably(path: string, content: Uint8Array | string): Promise<void> {
  const temporary = path + TEMPORARY_SUFFIX;
  await rm(temporary, { force: true });
  try {
    const file = await open(temporary, 'wx', 0o600);
    try {
      await file.writeFile(content);
      await file.sync();
    } finally {
      await file.close();
    }
    await rename(temporary, path);
  } catch (error) {
    await rm(temporary, { force: true }).catch(() => {});
    throw error;
  }
  await syncDirectory(dirname(path));
}

export function writeFields(path: string, fields: readonly CborValue[]): Promise<void> {
  const body = encodeSequence([FORMAT, VERSION, ...fields]);
  return writeDurably(path, concatBytes([body, hash('SHA-256', body)]));
}

export async function removeFile(path: string): Promise<void> {
  await rm(path, { force: true });
  await syncDirectory(dirname(path));
}

/** Hands the fields to `interpret`. Any fault in them is `store-corrupt`. */
export async function readFields<Result>(path: string, interpret: (fields: CborValue[]) => Result): Promise<Result> {
  const bytes = await readFile(path);
  try {
    const body = bytes.subarray(0, -CHECKSUM_BYTES);
    if (!equalBytes(hash('SHA-256', body), bytes.subarray(-CHECKSUM_BYTES))) throw new Error('its checksum is wrong');
    const fields = decodeSequence(body, { limits: { ...defaultLimits, cborItems: body.length } });
    if (fields[0] !== FORMAT || fields[1] !== VERSION) throw new Error(`it is not of version ${VERSION}`);
    return interpret(fields.slice(2));
  } catch (cause) {
    const reason = cause instanceof Error ? cause.message : 'it is damaged';
    throw new CoseC509Error('store-corrupt', `${quote(path)} cannot be used: ${reason}`, { cause });
  }
}
