// What no route serves. It is told by content, since a file may come at any time and under any name.

import { readFile, realpath, stat } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import { FILES } from '../authority/settings.js';
import { type FileEntry, importPrivateKey, parseCertificate, unpackFile } from '../certificate/index.js';
import { etagOf } from '../coap/blockwise/bodies.js';
import { toHex, toLatin1 } from '../support/bytes.js';
import { CoseC509Error } from '../support/errors.js';
import type { Limits } from '../support/limits.js';
import { SharedWork } from '../support/shared-work.js';
import { BoundedTable } from '../support/table.js';

/** No key file is longer. Of a longer file only the start is read, unless it is text. */
const SHORT_BYTES = 64 * 1024;
const REMEMBERED = 16_384;

const KEY = 'holds a private key';
const AUTHORITY = /^\s*\{\s*"format":\s*"cose-c509 authority"/;
const FORMATS: readonly (readonly [RegExp, string])[] = [
  [/^.cose-c509 store|^REDIS\d{4}/s, 'belongs to a store'],
  [/^cose-c509 (ledger|index) \d/, "belongs to a CA's ledger"],
  [AUTHORITY, "holds a CA's settings"],
];
/** With its content, since a program that reads PEM has the marker alone. */
const PEM_KEY = /-----BEGIN [A-Z\d ]{0,32}PRIVATE KEY[A-Z ]{0,8}-----(\s|\\[rn]){0,64}([A-Za-z\d+/]{40}|[\w-]{1,16}: )/;
const JWK_SECRET = /"(d|k|priv)"\s*:\s*"[\w-]{22}/;

/** `isPublished`: it holds nothing but certificates and CRLs. */
type Finding = { readonly why: string } | { readonly isPublished: boolean };

/** Firmware may hold keys, and is meant to be served all the same. A tar file keeps its members as they are. */
const isLegible = (head: string): boolean => !head.includes('\0') || head.startsWith('ustar', 257);

const holdsKey = (text: string): boolean => PEM_KEY.test(text) || (text.includes('"kty"') && JWK_SECRET.test(text));

/** Any bytes may break a rule or a limit of a reader, which only says that they are not its format. */
function ifReadable<T>(read: () => T): T | undefined {
  try {
    return read();
  } catch {
    return undefined;
  }
}

const isPublished = ({ kind, bytes }: FileEntry, limits: Limits): boolean =>
  kind === 'crl' || (kind === 'certificate' && ifReadable(() => parseCertificate(bytes, { limits })) !== undefined);

/** An entry's kind goes by its shape, which `[1, 2, 3]` has too. */
const isKey = ({ bytes }: FileEntry, limits: Limits): Promise<boolean> =>
  importPrivateKey(bytes, { limits }).then(
    () => true,
    (error) => error instanceof CoseC509Error && error.code === 'passphrase-required',
  );

async function readShort(path: string): Promise<Uint8Array | undefined> {
  const stats = await stat(path).catch(() => undefined);
  return stats?.isFile() && stats.size <= SHORT_BYTES ? readFile(path).catch(() => undefined) : undefined;
}

async function isInAuthority(file: string, root: string): Promise<boolean> {
  for (let folder = dirname(file); ; folder = dirname(folder)) {
    const settings = await readShort(join(folder, FILES.settings));
    if (settings !== undefined && AUTHORITY.test(toLatin1(settings))) return true;
    if (folder.length <= root.length) return false;
  }
}

/** One version of a file. */
interface Content {
  readonly size: number;
  readonly etag: Uint8Array;
  /** Its first bytes, or `undefined` if that version is gone. */
  read(length: number): Uint8Array | undefined | Promise<Uint8Array | undefined>;
}

export const contentOf = (bytes: Uint8Array, etag = etagOf(bytes)): Content => ({
  etag,
  size: bytes.length,
  read: () => bytes,
});

/** Judges the files of one folder. */
export class SecretFiles {
  readonly #folder: string;
  readonly #limits: Limits;
  /** By ETag, which is a hash of the content. */
  readonly #named: ReadonlyMap<string, string>;
  readonly #findings = new BoundedTable<string, Finding>({ maxEntries: REMEMBERED });
  readonly #reading = new SharedWork<string, Finding | undefined>();

  private constructor(folder: string, named: ReadonlyMap<string, string>, limits: Limits) {
    this.#folder = folder;
    this.#named = named;
    this.#limits = limits;
  }

  /** `secrets` has the path and the name of each that the configuration gives. */
  static async of(
    folder: string,
    secrets: readonly (readonly [string, string])[],
    limits: Limits,
  ): Promise<SecretFiles> {
    const named = new Map<string, string>();
    for (const [path, name] of secrets) {
      const bytes = await readShort(path);
      if (bytes?.length) named.set(toHex(etagOf(bytes)), `is a copy of ${name}`);
    }
    return new SecretFiles(folder, named, limits);
  }

  /** Why that file must be withheld, if it must. `null` if it has changed meanwhile. */
  async objection(names: readonly string[], content: Content): Promise<string | undefined | null> {
    const key = toHex(content.etag);
    const named = this.#named.get(key);
    if (named !== undefined) return named;
    const finding = this.#findings.get(key) ?? (await this.#reading.join(key, () => this.#examine(content)));
    if (finding === undefined) return null;
    this.#findings.set(key, finding);
    if ('why' in finding) return finding.why;
    if (finding.isPublished) return undefined;
    // A key module or a passphrase has no format to tell it by.
    const paths = [join(this.#folder, ...names), this.#folder];
    const [file, root] = await Promise.all(paths.map((path) => realpath(path).catch(() => undefined)));
    if (file === undefined || root === undefined) return null;
    return (await isInAuthority(file, root)) ? "is in a CA's folder" : undefined;
  }

  /** The same for a short file that is yet to be read. */
  async objectionTo(names: readonly string[]): Promise<string | undefined> {
    const bytes = await readShort(join(this.#folder, ...names));
    return (bytes && (await this.objection(names, contentOf(bytes)))) ?? undefined;
  }

  async #examine({ size, read }: Content): Promise<Finding | undefined> {
    const start = await read(Math.min(size, SHORT_BYTES));
    if (start === undefined) return undefined;
    const head = toLatin1(start);
    const format = FORMATS.find(([pattern]) => pattern.test(head));
    if (format !== undefined) return { why: format[1] };
    if (size > SHORT_BYTES) {
      if (head.includes('\0')) return { isPublished: false };
      const whole = await read(size);
      // An image of flash memory may start with a long erased stretch.
      return whole && (!whole.includes(0) && holdsKey(toLatin1(whole)) ? { why: KEY } : { isPublished: false });
    }
    if (isLegible(head) && holdsKey(head)) return { why: KEY };
    const entries = ifReadable(() => unpackFile(start, { limits: this.#limits })) ?? [];
    for (const entry of entries)
      if (entry.kind === 'private-key' && (await isKey(entry, this.#limits))) return { why: KEY };
    return { isPublished: entries.length > 0 && entries.every((entry) => isPublished(entry, this.#limits)) };
  }
}
