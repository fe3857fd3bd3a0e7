// The files and secrets that a configuration names.

import { readFile, stat } from 'node:fs/promises';
import { dirname } from 'node:path';
import { getSystemErrorMap } from 'node:util';
import { type Certificate, parseCertificates } from '../../certificate/index.js';
import type { Limits } from '../../support/limits.js';
import type { Placed, SecretKey } from './fields.js';
import { type Place, reasonOf } from './place.js';

/** A configuration or a secret. The largest are lists of tens of thousands of subjects. */
const TEXT_BYTES = 16 * 1024 * 1024;

/** A failed system call in plain words. */
export function systemReason(error: unknown): string {
  const errno: unknown = error instanceof Error ? Reflect.get(error, 'errno') : undefined;
  return (typeof errno === 'number' ? getSystemErrorMap().get(errno)?.[1] : undefined) ?? reasonOf(error);
}

/** Only a regular file, since a pipe could keep a reload waiting for ever. */
export async function readBytes({ value, at }: Placed, maxBytes: number): Promise<Buffer> {
  try {
    const stats = await stat(value);
    if (!stats.isFile()) throw new Error('it is not a regular file');
    if (stats.size > maxBytes) throw new Error(`it is larger than ${maxBytes} bytes`);
    return await readFile(value);
  } catch (error) {
    throw at.error(`cannot read ${value}: ${systemReason(error)}`, error);
  }
}

export async function readText(file: Placed): Promise<string> {
  const bytes = await readBytes(file, TEXT_BYTES);
  try {
    const text = new TextDecoder('utf-8', { fatal: true }).decode(bytes);
    if (!text.includes('\0')) return text;
  } catch {
    // The same message serves.
  }
  throw file.at.error(`${file.value} is not UTF-8 text; save it as UTF-8`);
}

/** Reads a file and hands it to `parse`, whose errors get the file's key and name. */
export async function parseFile<T>(file: Placed, limits: Limits, parse: (bytes: Buffer) => T | Promise<T>): Promise<T> {
  const bytes = await readBytes(file, limits.fileBytes);
  try {
    return await parse(bytes);
  } catch (error) {
    throw file.at.error(`${file.value}: ${reasonOf(error)}`, error);
  }
}

export async function readCertificates(files: readonly Placed[], limits: Limits): Promise<Certificate[]> {
  const all: Certificate[][] = [];
  for (const file of files) all.push(await parseFile(file, limits, (bytes) => parseCertificates(bytes, { limits })));
  return all.flat();
}

type WithSecret<Name extends string> = Readonly<Record<SecretKey<Name>, Placed | undefined>> & { readonly at: Place };

/** A secret that was put under its `File` key by mistake must not come back as the name of a missing file. */
async function readSecretFile(file: Placed): Promise<string> {
  const { value, at } = file;
  const exists = (path: string): Promise<boolean> => stat(path).then(Boolean, () => false);
  const isInFolder = dirname(value) !== at.source.directory && (await exists(dirname(value)));
  if (isInFolder || /\.[a-z]{1,10}$/.test(value) || (await exists(value))) return readText(file);
  throw at.error(`cannot read the file that it names: no such file or directory, starting from ${at.source.directory}`);
}

/** The secret that a section gives in one of three ways. No message holds it. */
export async function readSecret<Name extends string>(
  section: WithSecret<NoInfer<Name>>,
  name: Name,
): Promise<Placed | undefined> {
  const keys: SecretKey<Name>[] = [name, `${name}File`, `${name}Env`];
  const given: Readonly<Record<SecretKey<Name>, Placed | undefined>> = section;
  const ways = keys.map((key): Placed | undefined => given[key]);
  const [literal, file, variable] = ways;
  const [first, second] = ways.filter((way) => way !== undefined);
  if (second !== undefined) throw second.at.error(`give only one of ${name}, ${name}File and ${name}Env`);
  if (first === undefined || literal !== undefined) return literal;
  const value = file ? (await readSecretFile(file)).replace(/[\r\n]+$/, '') : first.at.source.env[first.value];
  if (value?.trim()) return { value, at: first.at };
  throw first.at.error(variable ? 'that environment variable is empty or not set' : `${first.value} is empty`);
}

/** A secret that travels as a bearer token. */
export async function readToken(section: WithSecret<'token'>): Promise<Placed | undefined> {
  const token = await readSecret(section, 'token');
  if (token === undefined || /^[!-~]+$/.test(token.value.trim()))
    return token && { ...token, value: token.value.trim() };
  throw token.at.error('a token must be one word of printable ASCII');
}
